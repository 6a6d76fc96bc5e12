"""The form of a model whose objective has a convex part, for branch and cut."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.backends.qp import solve_qp
from quadlin.backends.simplex import Simplex
from quadlin.base.arrays import Floats, Sparse
from quadlin.base.exact import EPS
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.squares import SquareColumns
from quadlin.linearization.convex.diagonal import Roles
from quadlin.linearization.convex.on_off import find_on_off
from quadlin.linearization.convex.outer import as_squares, with_square_columns
from quadlin.methods.mixed.milp_form import MilpForm
from quadlin.model.linear import LinearModel
from quadlin.search.state import SearchState


class ConvexForm(MilpForm):
    """The objective is the costs less x'Qx."""

    def __init__(
        self, search: SearchState, linear: LinearModel, restore: Callable[[Floats], Floats], box: Floats
    ) -> None:
        assert linear.products is not None
        super().__init__(search, linear, restore, box)
        self._Q: Sparse = sp.csr_array((linear.products + linear.products.T) / -2)
        self._on_off = find_on_off(self.model, self.box)

    def with_squares(self, milp: Milp) -> tuple[Milp, SquareColumns]:
        is_switched = np.isin(np.arange(len(self.costs)), self._on_off.variable)
        found = as_squares(self._Q, Roles.for_branching(self._Q, self.box, self.integer, is_switched))
        if found is None:  # so nothing is known of the objective
            return milp._replace(offset=math.inf), SquareColumns.none()
        return with_square_columns(milp, *found, self._on_off)

    def complete(self, x: Floats, costs: Floats | None = None) -> float:
        """Cuts leave the LP's point near the best one. A QP finds its last digits, if that is quick."""
        fixed = self.fixed_at(x, self.model.bounds)
        value = self.offer(np.clip(x, *fixed))
        is_open = (fixed[0] < fixed[1]) & (x != 0)
        if self.integer.all() or self.search.control.stopped:
            return value
        if costs is None and is_open.sum() <= self.parameters.largest_qp:
            (lower, upper), (left, right) = fixed, self.rows.sides_at(fixed)
            qp = replace(
                self.linear, matrix=self.rows.A, row_lower=left, row_upper=right, lower=lower, upper=upper
            )
            if (point := solve_qp(qp, self.search.control).values) is not None:
                value = max(value, self.offer(point.clip(*fixed)))
        return value if value > -math.inf else super().complete(x, costs)

    def round_quickly(self, x: Floats) -> None:
        """Each variable that is not 0 gets its switch on."""
        (variable, switch, off, _), point = self._on_off, np.clip(x, *self.fixed_at(x, self.model.bounds))
        is_used = point[variable] != 0
        point[switch[is_used]] = 1 - off[is_used]
        self.offer(point)

    def ray(self, bounds: Floats) -> Floats | None:
        """One along which the objective has no curvature but for rounding."""
        Q, sides = self._Q[np.flatnonzero(np.diff(self._Q.indptr))], self.rows.sides_at(bounds)
        A = sp.vstack([self.rows.A, sp.diags_array(1 / abs(Q).sum(axis=1)) @ Q], format="csr")
        lp = Simplex(A, np.zeros(A.shape[0]), self.search.control)
        if (ray := lp.ray(self.costs, np.c_[sides, np.zeros((2, Q.shape[0]))], bounds)) is None:
            return None
        return ray if ray @ (self._Q @ ray) <= 4 * EPS * abs(ray) @ (abs(self._Q) @ abs(ray)) else None
