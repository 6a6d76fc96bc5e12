"""An LP with a fixed matrix that is solved again and again, and our own check of its answers."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.duality import NOISE, dual_bound
from quadlin.backends.lp import Lp
from quadlin.base.arrays import Floats, Sparse
from quadlin.base.exact import EPS
from quadlin.model.result import Status
from quadlin.rows.arrays import RowArrays
from quadlin.runtime.control import Control

# A ray must gain this share of its terms.
_LEAST_GAIN = 1e-7


class LpSolution(NamedTuple):
    """`bound` holds whatever the status is. It is -inf if the LP is proved infeasible, and +inf if unknown.

    The `duals` prove it. For an infeasible LP they are a Farkas ray.
    """

    status: Status
    bound: float = math.inf
    x: Floats | None = None
    duals: Floats | None = None
    reduced_costs: Floats | None = None


class Simplex:
    """Maximizes `costs @ x` with `A x` within `sides` and x within `bounds`, from the last run's basis.

    Its proofs also cover the points that miss each row by its `tolerance`.
    """

    def __init__(self, A: Sparse, tolerance: Floats, control: Control) -> None:
        self.A, self._tolerance, self._control = A, tolerance, control
        self._rows, self._lp = RowArrays.of(A, np.zeros((2, A.shape[0])), tolerance), Lp(A.shape[1], control)
        self._lp.add_rows(*self._rows[:5])

    def solve(self, costs: Floats, sides: Floats, bounds: Floats, box: Floats | None = None) -> LpSolution:
        """The proof is for the points within `box`, which may be tighter than the bounds."""
        box = bounds if box is None else box
        if self._lp.is_refused:  # the bounds alone still give a bound
            no_duals = np.zeros(self.A.shape[0])
            return LpSolution(Status.NUMERICAL, self.dual_bound(no_duals, costs, sides, box)[0])
        if not self.A.nnz:
            return self._without_entries(costs, sides, bounds, box)
        self._change(costs, sides, bounds)
        found = self._checked(costs, sides, box)
        if found.bound == math.inf and found.status != Status.UNBOUNDED and not self._control.stopped:
            self._lp.forget_basis()  # a fresh factorization and scaling often help
            found = self._checked(costs, sides, box)
        return found

    def _without_entries(self, costs: Floats, sides: Floats, bounds: Floats, box: Floats) -> LpSolution:
        """HiGHS gives no ray for such a matrix."""
        missed = np.maximum(sides[0], -sides[1]) > self._tolerance + 1e-9
        if missed.any():
            return LpSolution(Status.INFEASIBLE, -math.inf, duals=np.where(sides[0] > 0, -1.0, 1.0) * missed)
        x = np.where(costs > 0, bounds[1], np.where(costs < 0, bounds[0], np.clip(0, *bounds)))
        duals = np.zeros(len(missed))
        bound, reduced_costs = self.dual_bound(duals, costs, sides, box)
        if np.isinf(x).any():
            return LpSolution(Status.UNBOUNDED, bound)
        return LpSolution(Status.OPTIMAL, bound, x, duals, reduced_costs)

    def _change(self, costs: Floats, sides: Floats, bounds: Floats) -> None:
        changed = np.flatnonzero((sides != [self._rows.lower, self._rows.upper]).any(axis=0))
        self._lp.set_costs(costs)
        self._lp.set_bounds(bounds)
        self._lp.set_sides(changed, *sides[:, changed])
        self._rows.lower[:], self._rows.upper[:] = sides

    def _checked(self, costs: Floats, sides: Floats, box: Floats) -> LpSolution:
        status = self._lp.run()
        if status == Status.INFEASIBLE:
            ray = self._lp.farkas_ray()
            is_proof = self.dual_bound(ray, 0 * costs, sides, box)[0] < 0
            return LpSolution(status, -math.inf, duals=ray) if is_proof else LpSolution(Status.NUMERICAL)
        if status != Status.OPTIMAL:
            return LpSolution(status)
        x, duals = self._lp.solution()
        bound, reduced_costs = self.dual_bound(duals, costs, sides, box)
        return LpSolution(status, bound, x, duals, reduced_costs)

    def dual_bound(self, duals: Floats, costs: Floats, sides: Floats, box: Floats) -> tuple[float, Floats]:
        rows = self._rows._replace(lower=sides[0].copy(), upper=sides[1].copy())
        return dual_bound(rows, np.arange(len(duals)), duals, costs, box)

    def ray(self, costs: Floats, sides: Floats, bounds: Floats) -> Floats | None:
        """A direction along which the objective grows for ever, if one is found and stands our check."""
        cone, box = np.where(np.isinf(sides), sides, 0), np.where(np.isinf(bounds), np.sign(bounds), 0)
        if (ray := self.solve(costs, cone, box).x) is None:
            return None
        ray = np.where(abs(ray) > 64 * EPS, ray, 0)
        sums, slack = self.A @ ray, NOISE * (abs(self.A) @ abs(ray))
        is_met = ((cone[0] - slack <= sums) & (sums <= cone[1] + slack)).all()
        return ray if is_met and costs @ ray > _LEAST_GAIN * (abs(costs) @ abs(ray)) else None
