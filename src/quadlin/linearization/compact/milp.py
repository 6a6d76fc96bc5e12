"""A mixed-integer linear maximization as plain arrays, from which the compact linearization starts."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, widened
from quadlin.model.constraints import row_scales
from quadlin.model.problem import Problem
from quadlin.rows.arrays import RowArrays
from quadlin.rows.integer import IntegerRows


class Milp(NamedTuple):
    """Maximize `costs @ x + offset`, with `A x` within `sides` but for each row's `tolerance`.

    Proofs hold for the points within `box`. The LP gets the `bounds`, which may be wider. The sides of a row
    that `is_switched` change from node to node, and are the loosest here.
    """

    costs: Floats
    offset: float
    A: Sparse
    sides: Floats
    tolerance: Floats
    is_switched: Bools
    box: Floats
    bounds: Floats
    integer: Bools

    @staticmethod
    def of(problem: Problem) -> "Milp":
        """Its linear part, without its offset. Rounded rows may admit points that the problem does not."""
        rows = IntegerRows.of(problem.rows).in_lowest_terms()
        count, box = len(rows.lower), np.repeat([[0.0], [1.0]], problem.n, axis=1)
        is_binding = np.stack([rows.lower > rows.least, rows.upper < rows.most]) | (rows.lower == rows.upper)
        sides = np.where(is_binding, [rows.lower, rows.upper], [[-np.inf], [np.inf]])
        A = from_entries(rows.row, rows.column, rows.value, (count, problem.n))
        A.eliminate_zeros()
        scales = row_scales(A)
        is_negative = A.maximum(0).sum(axis=1) == 0
        scales[is_negative], sides[:, is_negative] = -scales[is_negative], sides[::-1, is_negative]
        A = sp.csr_array(sp.diags_array(scales) @ A)
        plain = np.zeros(count), np.zeros(count, bool)
        return Milp(
            problem.sign * problem.c, 0.0, A, sides * scales, *plain, box, box, np.ones(problem.n, bool)
        )

    @property
    def bits(self) -> Bools:
        return np.asarray(self.integer & (self.box[0] >= 0) & (self.box[1] <= 1))

    @property
    def is_plain(self) -> bool:
        """Whether its box is of moderate size, and its sides never change."""
        return bool((abs(self.box) <= FAR).all() and not self.is_switched.any())

    def restricted(self, rows: Ints, columns: Ints) -> "Milp":
        box, bounds = (np.ascontiguousarray(part[:, columns]) for part in (self.box, self.bounds))
        by_row = self.A[rows][:, columns], self.sides[:, rows], self.tolerance[rows], self.is_switched[rows]
        return Milp(self.costs[columns], self.offset, *by_row, box, bounds, self.integer[columns])

    def rows(self) -> RowArrays:
        return RowArrays.of(self.A, self.sides, self.tolerance)

    def with_columns(self, costs: Floats, box: Floats, is_integer: bool = False) -> "Milp":
        return self._replace(
            costs=np.r_[self.costs, costs],
            A=widened(self.A, len(self.costs) + len(costs)),
            box=np.c_[self.box, box],
            bounds=np.c_[self.bounds, box],
            integer=np.r_[self.integer, np.full(len(costs), is_integer)],
        )

    def with_rows(self, rows: RowArrays) -> "Milp":
        return self._replace(
            A=sp.vstack([self.A, rows.matrix(len(self.costs))], format="csr"),
            sides=np.c_[self.sides, [rows.lower, rows.upper]],
            tolerance=np.r_[self.tolerance, rows.tolerance],
            is_switched=np.r_[self.is_switched, np.zeros(len(rows.upper), bool)],
        )
