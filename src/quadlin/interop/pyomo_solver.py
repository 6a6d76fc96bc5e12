"""What `SolverFactory("quadlin")` returns."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import quadlin
from quadlin.base.errors import require, unknown
from quadlin.base.files import check_target, write_lines
from quadlin.interop.pyomo_models import Translated, translated
from quadlin.model.result import Result, Status
from quadlin.modeling.binarization import to_problem
from quadlin.modeling.mixed import MixedProblem
from quadlin.solving.api import solve

opt, core = require("pyomo.opt", "pyomo"), require("pyomo.core", "pyomo")

_OPTIONS = ("time_limit", "gap", "target", "threads", "seed", "method", "formulation", "weights", "solver")
# Pyomo's arguments for solvers that work through files. They mean nothing here.
_IGNORED = (
    *("keepfiles", "symbolic_solver_labels", "file_determinism", "skip_trivial_constraints", "labeler"),
    *("output_fixed_variable_bounds", "warmstart_file", "available", "select"),
)
# Pyomo's status of the solver, and its termination condition.
_OUTCOMES = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.UNBOUNDED: ("warning", "unbounded"),
    Status.GAP_LIMIT: ("ok", "feasible"),
    Status.TARGET: ("ok", "feasible"),
    Status.TIME_LIMIT: ("aborted", "maxTimeLimit"),
    Status.INTERRUPTED: ("aborted", "userInterrupt"),
    Status.NUMERICAL: ("warning", "other"),
}


class PyomoSolver(opt.OptSolver):  # type: ignore[name-defined, misc]
    """`options` holds arguments of `quadlin.solve` for every call."""

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        super().__init__(type="quadlin", options=options)
        capabilities = "linear", "integer", "quadratic_objective", "quadratic_constraint", "sos1", "sos2"
        self._capabilities.update(dict.fromkeys(capabilities, True))

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", quadlin.__version__)))

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        warmstart: bool = False,
        load_solutions: bool = True,
        tee: bool = False,
        options_string: str = "",
        logfile: str | None = None,
        solnfile: str | None = None,
        suffixes: Sequence[str] = (),
        report_timing: bool = False,
        **more: Any,
    ) -> Any:
        """Solve a model of polynomials, which is convex and quadratic in its continuous variables.

        Args:
            model: A constructed Pyomo model, one of its blocks, or a block of `pyomo.kernel`.
            options, **more: `time_limit`, `gap`, `target`, `threads`, `seed`, `method`, `formulation`,
                `weights` and `solver`, as for `quadlin.solve`.
            timelimit: Pyomo's name for `time_limit`.
            warmstart: Start from the variables' values, which are completed or repaired if need be.
            load_solutions: Set the variables. Otherwise `model.solutions.load_from(results)` does that.
            tee, report_timing: Print the outcome, and the time.
            options_string: More options, such as "seed=1 threads=2".
            logfile, solnfile: Files for the outcome, and for the solution as `Result.save` writes it.
            suffixes: As with Pyomo's other solvers of integer models, there are no duals to fill them with.

        Returns:
            Pyomo's results, with the bounds. The termination condition is "optimal" only after a proof.

        Raises:
            InputError: An option is unknown, or a variable, term or component is not supported.
            SolverError: As for `quadlin.solve`.
        """
        given = {**self.options, **(options or {}), **self._options_string_to_dict(options_string)}
        given |= {name: value for name, value in more.items() if name not in _IGNORED}
        for name in given.keys() - _OPTIONS:
            raise unknown("option", name, _OPTIONS)
        if timelimit is not None:
            given["time_limit"] = timelimit
        for path in filter(None, (logfile, solnfile)):
            check_target(path)
        found = translated(model)
        # Pyomo wants the value of every continuous variable, also of one that is only a slack.
        problem = MixedProblem._of(found.model) if found.model.continuous.any() else to_problem(found.model)
        result = solve(problem, initial=_start(found.variables) if warmstart else None, **given)
        results = _results(model, found, result)
        _deliver(model, results, load_solutions)
        if tee:
            print(result)
        if report_timing:
            print(f"      {result.seconds:6.2f} seconds required for solver")
        if logfile:
            write_lines(logfile, [repr(result), f"steps: {', '.join(result.steps)}"])
        if solnfile and result.x is not None:
            result.save(solnfile)
        return results


def _start(variables: list[Any]) -> dict[str, float] | None:
    """A solver may have left an integer a little off, and its bounds may have changed since."""
    start = {}
    for own in variables:
        if (value := own.value) is not None and math.isfinite(value):
            start[own.name] = value if own.is_continuous() else _nearest_integer(value, *own.bounds)
    return start or None


def _nearest_integer(value: float, lower: float | None, upper: float | None) -> int:
    nearest = round(value) if lower is None else max(round(value), math.ceil(lower))
    return nearest if upper is None else min(nearest, math.floor(upper))


def _results(model: Any, found: Translated, result: Result) -> Any:
    results, (status, condition) = opt.SolverResults(), _OUTCOMES[result.status]
    solver, problem = results.solver, results.problem
    solver.name, solver.message, solver.wallclock_time = "quadlin", repr(result), result.seconds
    solver.status = opt.SolverStatus(status)
    solver.termination_condition = opt.TerminationCondition(condition)
    solver.time, solver.error_rc = result.seconds, 0
    problem.name, problem.sense = model.name, core.maximize if result.sense == "max" else core.minimize
    problem.number_of_variables = len(found.variables) + len(found.pinned)
    problem.number_of_binary_variables = int(found.model.bits.sum())
    problem.number_of_integer_variables = int((~found.model.continuous).sum())
    problem.number_of_continuous_variables = int(found.model.continuous.sum()) + len(found.pinned)
    problem.number_of_constraints = len(found.model.constants) - 1
    problem.number_of_objectives = len(found.objectives)
    entries = {(term.row, k) for term in found.model.terms if term.row for k in term.factors}
    problem.number_of_nonzeros = len(entries)
    lower, upper = (result.objective, result.bound)[:: 1 if result.sense == "max" else -1]
    problem.lower_bound = float("-inf") if lower is None else lower
    problem.upper_bound = float("inf") if upper is None else upper
    results._smap = core.SymbolMap()  # where `load_from` looks for it
    if result.sample is not None:
        results.solution.insert(_solution(found, result, list(result.sample.values()), results._smap))
    return results


def _solution(found: Translated, result: Result, values: list[Any], symbols: Any) -> Any:
    solution = opt.Solution()
    solution.status = opt.SolutionStatus("optimal" if result.status == Status.OPTIMAL else "feasible")
    bound, best = result.bound, result.objective
    solution.gap = None if bound is None or best is None else abs(bound - best)
    pinned = [(variable, variable.lb) for variable in found.pinned]
    for variable, value in (*zip(found.variables, values, strict=True), *pinned):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    for objective in found.objectives:
        symbols.addSymbol(objective, objective.name)
        solution.objective[objective.name] = {"Value": result.objective}
    return solution


def _deliver(model: Any, results: Any, load: bool) -> None:
    """As `OptSolver.solve` leaves a model and its results."""
    if isinstance(model, require("pyomo.core.kernel.block", "pyomo").IBlock):
        for solution in results.solution:
            solution.symbol_map, solution.default_variable_value = results._smap, None
            if load:
                model.load_solution(solution)
        return
    if not hasattr(model, "solutions"):  # a block gets them when it is first written for a solver
        model.solutions = require("pyomo.core.base.PyomoModel", "pyomo").ModelSolutions(model)
    if load and len(results.solution):
        model.solutions.load_from(results)
        results.solution.clear()
    elif load:
        model.solutions.clear(clear_symbol_maps=False)
