"""HiGHS, through highspy."""

from typing import Any

import highspy
import numpy as np

from quadlin.backends.base import WITHOUT_BOUND, Outcome, Settings, finite_or_none
from quadlin.base.arrays import Floats, Ints, Sparse
from quadlin.base.errors import InputError, SolverError
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status

_STATUS = {
    "kOptimal": Status.OPTIMAL,
    "kInfeasible": Status.INFEASIBLE,
    "kUnbounded": Status.UNBOUNDED,
    "kUnboundedOrInfeasible": Status.UNBOUNDED,  # of a MILP whose LP is unbounded
    "kTimeLimit": Status.TIME_LIMIT,
    "kInterrupt": Status.INTERRUPTED,
    "kHighsInterrupt": Status.INTERRUPTED,
    # Limits that only solver_options can set.
    "kIterationLimit": Status.INTERRUPTED,
    "kSolutionLimit": Status.INTERRUPTED,
    "kObjectiveBound": Status.INTERRUPTED,
    "kObjectiveTarget": Status.INTERRUPTED,
    "kMemoryLimit": Status.INTERRUPTED,
    "kUnknown": Status.NUMERICAL,
    "kSolveError": Status.NUMERICAL,
}
_HEURISTICS = ("feasibility_jump", "rens", "rins", "root_reduced_cost")


def _options(settings: Settings) -> dict[str, Any]:
    options: dict[str, Any] = {"output_flag": False, "threads": settings.threads}
    options |= {"random_seed": settings.seed, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
    if not settings.presolve:
        options["presolve"] = "off"
    if not settings.cuts:  # the root's cuts cannot be turned off
        options["mip_allow_cut_separation_at_nodes"] = False
    if not settings.heuristics:
        options["mip_heuristic_effort"] = 0.0
        options |= {f"mip_heuristic_run_{name}": False for name in _HEURISTICS}
    if settings.node_limit is not None:
        options["mip_max_nodes"] = settings.node_limit
    return options


class Solver:
    def __init__(self, model: LinearModel, settings: Settings, start: Floats | None) -> None:
        self.live = Outcome()
        self._cancelled = False
        self._integer = not settings.relaxed and bool(model.integrality.any())
        self._highs = highs = highspy.Highs()
        for name, value in _options(settings).items():
            highs.setOptionValue(name, value)
        for name, value in settings.options.items():
            try:
                refused = highs.setOptionValue(name, value) == highspy.HighsStatus.kError
            except TypeError:
                refused = True
            if refused:
                raise InputError(f"HiGHS refuses the option {name}={value!r}")
        self._own_seconds = highs.getOptions().time_limit
        matrix = model.matrix
        shape = *matrix.shape[::-1], matrix.nnz, int(highspy.MatrixFormat.kRowwise)
        objective = -int(model.sign), model.offset, model.objective
        bounds = model.lower, model.upper, model.row_lower, model.row_upper
        entries = matrix.indptr, matrix.indices, matrix.data
        status = highs.passModel(*shape, *objective, *bounds, *entries, model.integrality & self._integer)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refuses the model; its coefficients may span too wide a range")
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start)), start)
        if self._integer:
            highs.cbMipInterrupt.subscribe(self._on_node)
            highs.cbMipImprovingSolution.subscribe(self._on_solution)
        else:
            highs.cbSimplexInterrupt.subscribe(self._on_iteration)
            highs.cbIpmInterrupt.subscribe(self._on_iteration)

    def _on_iteration(self, event: Any) -> None:
        if self._cancelled:
            event.interrupt()

    def _on_node(self, event: Any) -> None:
        self.live.bound = finite_or_none(event.data_out.mip_dual_bound)
        self.live.nodes = max(0, event.data_out.mip_node_count)
        self._on_iteration(event)

    def _on_solution(self, event: Any) -> None:
        self.live.values = np.array(event.data_out.mip_solution)
        self.live.objective = event.data_out.objective_function_value

    def cancel(self) -> None:
        self._cancelled = True

    def run(self, seconds: float) -> Outcome:
        highs = self._highs
        # An LP's clock goes on from the last run on this object.
        highs.setOptionValue("time_limit", min(min(seconds, self._own_seconds) + highs.getRunTime(), 1e30))
        highs.run()
        name = highs.getModelStatus().name
        if name == "kUnboundedOrInfeasible":
            highs.setOptionValue("presolve", "off")
            highs.run()
            name = highs.getModelStatus().name
        highs.resetThreadScheduler(False)
        if name not in _STATUS:
            name = highs.modelStatusToString(highs.getModelStatus())
            raise SolverError(f"HiGHS stopped with the status '{name}'")
        outcome, info, solution = Outcome(_STATUS[name]), highs.getInfo(), highs.getSolution()
        outcome.iterations = max(0, info.simplex_iteration_count)
        if name == "kOptimal" or info.primal_solution_status == highspy.kSolutionStatusFeasible:
            outcome.values, outcome.objective = np.array(solution.col_value), info.objective_function_value
        if self._integer:
            outcome.nodes = max(0, info.mip_node_count)
            if info.valid and outcome.status not in WITHOUT_BOUND:
                outcome.bound = finite_or_none(info.mip_dual_bound)
        elif name == "kOptimal":
            outcome.bound, outcome.duals = outcome.objective, np.array(solution.row_dual)
        return outcome

    def add_rows(self, matrix: Sparse, upper: Floats) -> None:
        """Add `matrix @ v <= upper`. Like `delete_rows`, this keeps the LP's basis for the next run."""
        lower = np.full(len(upper), -np.inf)
        entries = matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addRows(len(upper), lower, upper, matrix.nnz, *entries)

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))
