"""The cut pool: the model's rows and the cuts, of which the LP holds only those that it needs."""

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.rows.arrays import RowArrays


@subroutine(inline=True)
def violation(rows: RowArrays, row: int, x: Floats) -> float:
    total = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.values[entry] * x[rows.columns[entry]]
    return float(max(total - rows.upper[row], rows.lower[row] - total))


@kernel()
def _pool_violations(rows: RowArrays, chosen: Ints, x: Floats, violations: Floats) -> None:
    for k in range(len(chosen)):
        violations[k] = violation(rows, chosen[k], x)


class CutPool:
    """A row that is not `lasting` is forgotten when it leaves the LP: separating it again is as quick."""

    def __init__(self, rows: RowArrays, lasting: Bools, count: int) -> None:
        self.rows, self.lasting, self.count = rows, lasting, count

    @staticmethod
    def empty(rows: int, entries: int) -> "CutPool":
        return CutPool(RowArrays.empty(rows, entries), np.zeros(rows, bool), 0)

    def copy(self, keep: Ints, rows: int = 0, entries: int = 0) -> tuple["CutPool", Ints]:
        """With the lasting rows and these, in their order, and room for more. And the places of these."""
        is_kept = self.lasting[: self.count].copy()
        is_kept[keep] = True
        kept = self.rows.select(np.flatnonzero(is_kept))
        pool = CutPool.empty(rows + len(kept.upper) + 64, entries + 2 * len(kept.values) + 1024)
        pool.add(kept, self.lasting[: self.count][is_kept])
        return pool, (np.cumsum(is_kept) - 1)[keep]

    def has_room(self, cuts: RowArrays) -> bool:
        has_entries = self.rows.starts[self.count] + len(cuts.values) <= len(self.rows.values)
        return bool(has_entries and self.count + len(cuts.upper) <= len(self.lasting))

    def add(self, cuts: RowArrays, lasting: Bools | bool) -> Ints:
        """Returns their numbers."""
        rows, first, used = self.rows, self.count, self.rows.starts[self.count]
        self.count, entries = first + len(cuts.upper), slice(used, used + len(cuts.values))
        rows.starts[first : self.count + 1] = used + cuts.starts
        rows.columns[entries], rows.values[entries], self.lasting[first : self.count] = *cuts[1:3], lasting
        for own, given in zip(rows[3:], cuts[3:], strict=True):
            own[first : self.count] = given
        return np.arange(first, self.count)

    def violated(self, x: Floats, held: Ints, least: float, most: int) -> Ints:
        """The lasting rows that the point violates the most, of those that are not `held`."""
        is_outside = self.lasting[: self.count].copy()
        is_outside[held] = False
        if not len(outside := np.flatnonzero(is_outside)):
            return outside
        violations = np.empty(len(outside))
        _pool_violations.repeated(self.rows.starts[self.count])(self.rows, outside, x, violations)
        found = np.flatnonzero(violations > least)
        return outside[found if len(found) <= most else np.sort(found[np.argsort(-violations[found])[:most]])]
