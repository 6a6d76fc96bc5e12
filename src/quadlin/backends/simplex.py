"""One LP in HiGHS that is solved again and again with other bounds, and our own check of its answers."""

import math
from typing import NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Sparse
from quadlin.base.exact import EPS
from quadlin.model.result import Status
from quadlin.runtime.control import Control

_STATUS = {"kOptimal": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE, "kUnbounded": Status.UNBOUNDED}
_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off", "simplex_iteration_limit": 2000}
_OPTIONS |= {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# Where a variable has no bound below `_FAR`, a reduced cost up to this share of its terms counts as 0.
_NOISE, _FAR = 1e-11, 1e6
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
        self.A, self.iterations, self._tolerance, self._control = A, 0, tolerance, control
        self._transposed, (m, n) = sp.csr_array(A.T), A.shape
        self._sizes, self._lengths = abs(self._transposed), np.diff(self._transposed.indptr) + 2
        self._costs, self._sides, self._bounds = np.zeros(n), np.zeros((2, m)), np.zeros((2, n))
        self._factor = 1.0  # by which HiGHS's costs are scaled
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        shape = n, m, A.nnz, int(highspy.MatrixFormat.kRowwise)
        data = self._costs, *self._bounds, *self._sides, A.indptr, A.indices, A.data, np.zeros(n, np.int32)
        self._is_refused = self._highs.passModel(*shape, -1, 0.0, *data) == highspy.HighsStatus.kError

    def solve(self, costs: Floats, sides: Floats, bounds: Floats, box: Floats | None = None) -> LpSolution:
        """The proof is for the points within `box`, which may be tighter than the bounds."""
        box = bounds if box is None else box
        if self._is_refused:  # the bounds alone still give a bound
            no_duals = np.zeros(self.A.shape[0])
            return LpSolution(Status.NUMERICAL, self.dual_bound(no_duals, costs, sides, box)[0])
        if not self.A.nnz:
            return self._without_entries(costs, sides, bounds, box)
        self._change(costs, sides, bounds)
        found = self._checked(costs, sides, box)
        if found.bound == math.inf and found.status != Status.UNBOUNDED and not self._control.stopped:
            self._highs.clearSolver()  # a fresh factorization and scaling often help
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
        highs = self._highs
        if not np.array_equal(costs, self._costs):
            sizes = abs(costs[costs != 0]) if costs.any() else np.ones(1)
            self._factor = math.ldexp(1, -math.frexp(max(np.median(sizes), 1e-7 * sizes.max()))[1])
            highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), self._factor * costs)
        columns = np.flatnonzero((bounds != self._bounds).any(axis=0)).astype(np.int32)
        highs.changeColsBounds(len(columns), columns, bounds[0, columns], bounds[1, columns])
        for row in np.flatnonzero((sides != self._sides).any(axis=0)).tolist():
            highs.changeRowBounds(row, *sides[:, row])
        self._costs, self._sides, self._bounds = costs.copy(), sides.copy(), bounds.copy()

    def _run(self) -> Status:
        """In short runs, so that it stops in time."""
        highs, most = self._highs, self.iterations + 100 * sum(self.A.shape) + 10_000
        while not self._control.stopped and self.iterations < most:
            highs.run()
            self.iterations += max(0, highs.getInfoValue("simplex_iteration_count")[1])
            if (name := highs.getModelStatus().name) != "kIterationLimit":
                return _STATUS.get(name, Status.NUMERICAL)
        return Status.NUMERICAL

    def _checked(self, costs: Floats, sides: Floats, box: Floats) -> LpSolution:
        status = self._run()
        if status == Status.INFEASIBLE:
            ray = -np.asarray(self._highs.getDualRay()[2])
            is_proof = len(ray) == len(sides[0]) and self.dual_bound(ray, 0 * costs, sides, box)[0] < 0
            return LpSolution(status, -math.inf, duals=ray) if is_proof else LpSolution(Status.NUMERICAL)
        if status != Status.OPTIMAL:
            return LpSolution(status)
        solution = self._highs.getSolution()
        duals = np.array(solution.row_dual) / self._factor
        bound, reduced_costs = self.dual_bound(duals, costs, sides, box)
        return LpSolution(status, bound, np.clip(solution.col_value, *self._bounds), duals, reduced_costs)

    def dual_bound(self, duals: Floats, costs: Floats, sides: Floats, box: Floats) -> tuple[float, Floats]:
        """Weak duality, which holds for any duals, with a margin for its rounding. And the reduced costs."""
        side = np.where(duals > 0, sides[1], sides[0])
        counts = np.isfinite(side) & (abs(duals) > 64 * EPS * abs(duals).max(initial=0))
        y, side = duals * counts, np.where(counts, side, 0)
        reduced, sizes = costs - self._transposed @ y, abs(costs) + self._sizes @ abs(y)
        reach = abs(box).max(axis=0)
        reduced[(reach > _FAR) & (abs(reduced) <= _NOISE * sizes)] = 0
        end = np.where(reduced > 0, box[1], np.where(reduced < 0, box[0], 0))
        if np.isinf(end).any():
            return math.inf, reduced
        terms = np.r_[y * side, reduced * end, abs(y) @ self._tolerance]
        error = (self._lengths * sizes) @ np.where(reach > _FAR, abs(end), reach) + 32 * abs(terms).sum()
        return float(terms.sum() + EPS * error), reduced

    def ray(self, costs: Floats, sides: Floats, bounds: Floats) -> Floats | None:
        """A direction along which the objective grows for ever, if one is found and stands our check."""
        cone, box = np.where(np.isinf(sides), sides, 0), np.where(np.isinf(bounds), np.sign(bounds), 0)
        if (ray := self.solve(costs, cone, box).x) is None:
            return None
        ray = np.where(abs(ray) > 64 * EPS, ray, 0)
        sums, slack = self.A @ ray, _NOISE * (self._sizes.T @ abs(ray))
        is_met = ((cone[0] - slack <= sums) & (sums <= cone[1] + slack)).all()
        return ray if is_met and costs @ ray > _LEAST_GAIN * (abs(costs) @ abs(ray)) else None
