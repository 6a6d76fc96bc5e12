"""One LP in HiGHS, which changes between runs and starts each from the last one's basis."""

import math
from typing import Any

import highspy
import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.model.result import Status
from quadlin.runtime.control import Control

_STATUS = {"kOptimal": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE, "kUnbounded": Status.UNBOUNDED}
_STATUS |= {"kObjectiveBound": Status.GAP_LIMIT}
_OPTIONS = {"output_flag": False, "threads": 1, "presolve": "off"}
_OPTIONS |= {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
# It looks at the clock after so many iterations.
_SHORT_RUN = 2000


class Lp:
    """A maximization. Nothing that it returns is checked yet."""

    def __init__(self, columns: int, control: Control, **options: Any) -> None:
        self.rows, self.iterations, self.control = 0, 0, control
        self.is_refused = False  # whether HiGHS would not take some rows, for the size of their numbers
        self._costs: Floats = np.zeros(columns)
        self._bounds: Floats = np.zeros((2, columns))
        self._factor = -1.0  # from our costs to HiGHS's, which it minimizes
        self._highs = highspy.Highs()
        for name, value in (_OPTIONS | options).items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(columns, *self._bounds)

    def set_costs(self, costs: Floats) -> None:
        if not np.array_equal(costs, self._costs):
            sizes = abs(costs[costs != 0]) if costs.any() else np.ones(1)
            self._factor = -math.ldexp(1, -math.frexp(max(np.median(sizes), 1e-7 * sizes.max()))[1])
            self._highs.changeColsCost(
                len(costs), np.arange(len(costs), dtype=np.int32), self._factor * costs
            )
            self._costs = costs.copy()

    def set_bounds(self, bounds: Floats) -> None:
        changed = np.flatnonzero((bounds != self._bounds).any(axis=0)).astype(np.int32)
        self._highs.changeColsBounds(len(changed), changed, bounds[0, changed], bounds[1, changed])
        self._bounds = bounds.copy()

    def set_sides(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        for row, *sides in zip(rows.tolist(), lower.tolist(), upper.tolist(), strict=True):
            self._highs.changeRowBounds(row, *sides)

    def add_rows(self, starts: Ints, columns: Ints, values: Floats, lower: Floats, upper: Floats) -> None:
        count, entries = len(upper), int(starts[len(upper)])
        status = self._highs.addRows(count, lower, upper, entries, starts[:count], columns, values)
        self.rows += count
        self.is_refused |= status == highspy.HighsStatus.kError

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
        self.rows -= len(rows)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def run(self, cutoff: float = -math.inf, most_iterations: float = math.inf) -> Status:
        """It ends with GAP_LIMIT once its value is below the cutoff, or after the most iterations."""
        highs, end = self._highs, self.iterations + most_iterations
        hopeless = self.iterations + 100 * (self.rows + len(self._costs)) + 10_000
        highs.setOptionValue("objective_bound", self._factor * cutoff)
        while not (self.is_refused or self.control.stopped) and self.iterations < hopeless:
            highs.setOptionValue("simplex_iteration_limit", int(min(_SHORT_RUN, end - self.iterations)))
            if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus().name == "kNotset":
                highs.setOptionValue("threads", 0)  # the caller's thread has used HiGHS with another number
                highs.run()
            self.iterations += max(0, highs.getInfoValue("simplex_iteration_count")[1])
            if (name := highs.getModelStatus().name) != "kIterationLimit":
                return _STATUS.get(name, Status.NUMERICAL)
            if self.iterations >= end:
                return Status.GAP_LIMIT
        return Status.NUMERICAL

    def solution(self, with_point: bool = True) -> tuple[Floats | None, Floats]:
        """The point, and the duals of the rows."""
        found = self._highs.getSolution()
        x = np.array(found.col_value).clip(*self._bounds) if with_point else None
        return x, np.array(found.row_dual, float) / self._factor

    def farkas_ray(self) -> Floats:
        ray = -np.asarray(self._highs.getDualRay()[2])
        return ray if len(ray) == self.rows else np.zeros(self.rows)

    def slack_rows(self) -> Bools:
        """Those whose slack is basic, so that the basis survives their deletion."""
        basic, is_slack = self._highs.getBasicVariables()[1], np.zeros(self.rows, bool)
        is_slack[-1 - basic[basic < 0]] = True
        return is_slack
