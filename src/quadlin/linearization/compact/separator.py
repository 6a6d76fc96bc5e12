"""Separates a compact model's own cuts: those of its squares, and the aggregated rows of its blocks."""

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.kernels import kernel, subroutine
from quadlin.linearization.compact.blocks import NONE
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.squares import SquareColumns, square_cuts
from quadlin.linearization.compact.transport import Aggregator, aggregated_rows
from quadlin.rows.arrays import RowArrays


@subroutine()
def separation(
    squares: SquareColumns,
    aggregator: Aggregator,
    points: Floats,
    box: Floats,
    least: float,
    cuts: RowArrays,
    found: int,
) -> int:
    """Append to the `found` cuts, as far as there is room. Returns their new number."""
    return aggregated_rows(
        aggregator, points, box, least, cuts, square_cuts(squares, points, least, cuts, found)
    )


_separation = kernel()(separation)
_square_cuts = kernel()(square_cuts)


class CutSeparator:
    """For one thread. A call takes about so many `steps`, and finds at most so many `rows` and `entries`."""

    def __init__(self, model: CompactModel) -> None:
        terms, self.squares = model.terms, model.squares
        self.aggregator = Aggregator.of(terms, len(model.milp.costs))
        lengths = model.groups.sizes[terms.first] + model.groups.sizes[terms.second]
        self.rows = len(terms.columns) + len(self.squares.sums)
        self.entries = 2 * self.rows + len(self.squares.sums) + int(lengths.sum())
        self.steps = self.entries + 10 * int(lengths[terms.factors[:, 0] == NONE].sum())
        self._cuts = RowArrays.empty(self.rows, self.entries)

    def tangents(self, point: Floats) -> RowArrays:
        """The cuts of the squares alone."""
        find = _square_cuts.repeated(10 * self.rows)
        return self._cuts.first(find(self.squares, np.stack([point, point]), 0.0, self._cuts, 0))

    def separate(self, x: Floats, centre: Floats, box: Floats, least_violation: float) -> RowArrays:
        """Cuts that are best at the `centre`, and violated at `x`. The next call overwrites them."""
        separate, points = _separation.repeated(self.steps), np.stack([x, centre])
        return self._cuts.first(
            separate(self.squares, self.aggregator, points, box, least_violation, self._cuts, 0)
        )
