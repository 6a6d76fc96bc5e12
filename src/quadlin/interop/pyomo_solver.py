"""What `SolverFactory("quadlin")` returns."""

import re
from collections.abc import Mapping
from typing import Any, Self

import quadlin
from quadlin.errors import require, unknown
from quadlin.interop.pyomo_models import stated
from quadlin.problem import Problem
from quadlin.result import Result, Status
from quadlin.solving.api import solve
from quadlin.stated.binary import to_problem

opt = require("pyomo.opt", "pyomo")

_OPTIONS = ("time_limit", "gap", "threads", "seed", "method", "formulation", "weights", "solver")
# Pyomo's arguments for solvers that work through files. They mean nothing here.
_IGNORED = ("keepfiles", "symbolic_solver_labels", "report_timing")
# Pyomo's status of the solver, and its termination condition.
_OUTCOMES = {
    Status.OPTIMAL: ("ok", "optimal"),
    Status.INFEASIBLE: ("warning", "infeasible"),
    Status.GAP_LIMIT: ("ok", "feasible"),
    Status.TIME_LIMIT: ("aborted", "maxTimeLimit"),
    Status.INTERRUPTED: ("aborted", "userInterrupt"),
    Status.NUMERICAL: ("warning", "other"),
}


class PyomoSolver:
    """`options` holds arguments of `quadlin.solve` for every call."""

    name = "quadlin"

    def __init__(self, options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.options = require("pyomo.common.collections", "pyomo").Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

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
        **more: Any,
    ) -> Any:
        """Solve a model of polynomials in binary and bounded integer variables.

        Args:
            model: The Pyomo model.
            options, **more: `time_limit`, `gap`, `threads`, `seed`, `method`, `formulation`, `weights` and
                `solver`, as for `quadlin.solve`.
            timelimit: Pyomo's name for `time_limit`.
            warmstart: Start from the variables' values, if they are a solution.
            load_solutions: Set the variables. Otherwise `model.solutions.load_from(results)` does that.
            tee: Print the outcome.

        Returns:
            Pyomo's results, with the bounds. The termination condition is "optimal" only after a proof.

        Raises:
            InputError: An option is unknown, or a variable, term or component is not supported.
            SolverError: As for `quadlin.solve`.
        """
        given = {**self.options, **(options or {}), **{k: v for k, v in more.items() if k not in _IGNORED}}
        for name in given.keys() - _OPTIONS:
            raise unknown("option", name, _OPTIONS)
        if timelimit is not None:
            given["time_limit"] = timelimit
        found, variables = stated(model)
        problem = to_problem(found)
        result = solve(problem, initial=_start(problem, variables) if warmstart else None, **given)
        if tee:
            print(result)
        results = _results(model, result)
        if (sample := result.sample) is not None:
            _add_solution(results, result, variables, list(sample.values()))
            if load_solutions:
                model.solutions.load_from(results)
        return results


def _start(problem: Problem, variables: list[Any]) -> Any:
    """Pyomo's other solvers also pass over a start that is no solution."""
    if any(v.value is None or not v.lb <= v.value <= v.ub or v.value % 1 for v in variables):
        return None
    start = {variable.name: variable.value for variable in variables}
    return start if problem.is_feasible(start) else None


def _results(model: Any, result: Result) -> Any:
    results, (status, condition) = opt.SolverResults(), _OUTCOMES[result.status]
    solver, problem = results.solver, results.problem
    solver.name, solver.message, solver.wallclock_time = "quadlin", repr(result), result.seconds
    solver.status, solver.termination_condition = (
        opt.SolverStatus(status),
        opt.TerminationCondition(condition),
    )
    problem.name, problem.sense = model.name, f"{result.sense}imize"
    lower, upper = (result.objective, result.bound)[:: 1 if result.sense == "max" else -1]
    problem.lower_bound = float("-inf") if lower is None else lower
    problem.upper_bound = float("inf") if upper is None else upper
    return results


def _add_solution(results: Any, result: Result, variables: list[Any], values: list[int]) -> None:
    solution, symbols = opt.Solution(), require("pyomo.core", "pyomo").SymbolMap()
    solution.status = opt.SolutionStatus("optimal" if result.status == Status.OPTIMAL else "feasible")
    for variable, value in zip(variables, values, strict=True):
        symbols.addSymbol(variable, variable.name)
        solution.variable[variable.name] = {"Value": value}
    results.solution.insert(solution)
    results._smap = symbols  # where `load_from` looks for it
