"""`solve`: checks the arguments, supervises the work, and says only what was proved."""

import math
import time
from collections.abc import Callable, Mapping
from typing import Any

from quadlin import backends, kernels
from quadlin.arrays import Ints
from quadlin.backends.base import Settings
from quadlin.errors import InputError, check_amount, check_count, unknown
from quadlin.linearization.build import Builder
from quadlin.linearization.formulation import Formulation
from quadlin.methods.milp.runs import Milp, cross_check
from quadlin.methods.semidefinite.cardinality import has_only_cardinalities
from quadlin.methods.semidefinite.pool import MOST_VERTICES
from quadlin.problem import Problem, check_problem
from quadlin.result import Progress, Result, Status, relative_gap
from quadlin.search.control import Control, Stopped
from quadlin.search.state import Run, Search
from quadlin.search.supervision import GRACE_SECONDS, supervise
from quadlin.solving import decomposition
from quadlin.solving.route import Route

METHODS = ("auto", "milp", "semidefinite")
PROTOCOLS = ("default", "paper")
# The largest seed that all three solvers take.
_SEEDS = 2_000_000_000


def solve(
    problem: Problem,
    formulation: str | Formulation | None = None,
    weights: Any = "unit",
    *,
    solver: str | None = None,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 0.0,
    threads: int = 1,
    seed: int = 0,
    initial: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    callback: Callable[[Progress], object] | None = None,
    zero_weight: float | None = None,
    protocol: str = "default",
) -> Result:
    """The optimum with its proof, or at a limit or on Ctrl-C, the best solution and a valid bound.

    With a `formulation`, the `solver` ("highs", "scip" or "gurobi") gets exactly that model. Without one,
    quadlin reduces the problem and picks a method; naming a solver or its options picks "milp".
    `callback` gets a `Progress` about 20 times a second, and stops the solve by returning True.
    `protocol="paper"` turns the solver's presolve and cuts off.
    """
    control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
    check_problem(problem)
    if protocol not in PROTOCOLS:
        raise unknown("protocol", protocol, PROTOCOLS)
    if not isinstance(solver_options, Mapping | None):
        raise InputError(f"solver_options must be a dict, not {solver_options!r}")
    if not (callback is None or callable(callback)):
        raise InputError(f"callback must be a function, not {callback!r}")
    wants_milp = formulation is not None or solver is not None or bool(solver_options) or protocol == "paper"
    method = _method(problem, method, wants_milp)
    builder = None if formulation is None else Builder(problem, formulation, weights, zero_weight)
    if builder is None and not (isinstance(weights, str) and weights == "unit" and zero_weight is None):
        raise InputError("weights apply to an aggregated formulation; name one, such as ORGW-g-d")
    run = Run(control, check_count("seed", seed, 0), check_count("threads", threads))
    plain = protocol == "default"
    settings = Settings(
        run.threads, run.seed % _SEEDS, solver_options or {}, plain, plain, builder is not None
    )
    route = Route(method, Milp(backends.solver_name("highs" if solver is None else solver), settings))
    if solver is not None:
        backends.load(solver)
    start = None if initial is None else problem.vector(initial, "initial")
    if start is not None and not problem.is_feasible(start):
        raise InputError(f"initial breaks constraint {problem.violated(start).argmax()}")
    return _Solve(problem, run, route, builder, check_amount("gap", gap), callback).result(start)


def _method(problem: Problem, method: str, wants_milp: bool) -> str:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method != "semidefinite":
        return "milp" if wants_milp else method
    if wants_milp:
        raise InputError("the semidefinite method takes no formulation, solver, solver options or protocol")
    check_semidefinite(problem)
    return method


def check_semidefinite(problem: Problem) -> None:
    if not has_only_cardinalities(problem):
        raise InputError(
            "the semidefinite method cannot handle linear constraints other than disjoint cardinality "
            "equations; use the method auto or milp"
        )
    if problem.n >= MOST_VERTICES:
        raise InputError(
            f"the semidefinite method takes fewer than {MOST_VERTICES} variables; use the method auto"
        )


class _Solve:
    """The work runs on a thread of its own, so that the caller's can always return on time."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        route: Route,
        builder: Builder | None,
        gap: float,
        callback: Callable[[Progress], object] | None,
    ) -> None:
        self.problem, self.run, self.route, self.builder = problem, run, route, builder
        self.gap, self.callback, self.control = gap, callback, run.control
        self.search: Search | None = None
        if gap:
            run.on_change = self._check_gap

    def result(self, start: Ints | None) -> Result:
        with self.control.catching_interrupts():
            poll = self._report if self.callback else None
            supervise(lambda: self._work(start), self._cancel, self.control, poll, 2 * GRACE_SECONDS)
        result = self._summary(start)
        if self.callback:
            self.callback(Progress(result.seconds, result.objective, result.bound, result.nodes, "done"))
        return result

    def _cancel(self) -> None:
        if not self.control.stopped:
            self.control.stop(Status.INTERRUPTED)

    def _work(self, start: Ints | None) -> None:
        self.search = search = Search(self.problem, self.run)
        if start is not None:
            search.offer(start)
        if self.builder is None:
            decomposition.solve(search, self.route)
            return
        self.run.stage, began = "building", time.perf_counter()
        try:
            model = self.builder.build(self.route.milp.solver, self.control)
        except Stopped:
            return
        finally:
            self.route.build_seconds = time.perf_counter() - began
        self.run.note("milp")
        self.route.milp.solve(search, model, cross_check)

    def _outward(self, value: float) -> float | None:
        return float(self.problem.sign * value + self.problem.offset) if math.isfinite(value) else None

    def _progress(self) -> Progress:
        value, bound = self.search.standing() if self.search else (-math.inf, math.inf)
        stage = "compiling" if kernels.compiling.is_set() else self.run.stage
        objective, limit = self._outward(value), self._outward(max(bound, value))
        return Progress(self.control.elapsed, objective, limit, self.run.nodes, stage)

    def _report(self) -> None:
        if self.callback and self.callback(self._progress()) is True:
            self.control.stop(Status.INTERRUPTED)

    def _check_gap(self) -> None:
        gap = self._progress().gap
        if gap is not None and gap <= self.gap:
            self.control.stop(Status.GAP_LIMIT)

    def _verdict(self, start: Ints | None) -> tuple[Status, Ints | None, float | None]:
        search, reason = self.search, self.control.reason
        if search is None:
            return reason or Status.TIME_LIMIT, start, None
        bound, x = search.standing(with_claims=False)[1], search.solution()
        value = -math.inf if x is None else search.value_of(x)
        if search.precision.contradicts(value, bound):
            return Status.NUMERICAL, x, None
        if x is None and bound == -math.inf:
            return Status.INFEASIBLE, None, None
        if bound <= search.precision.cutoff(value):
            return Status.OPTIMAL, x, None
        return reason or Status.NUMERICAL, x, self._outward(bound)

    def _summary(self, start: Ints | None) -> Result:
        problem, route, builder, milp = self.problem, self.route, self.builder, self.route.milp
        status, x, bound = self._verdict(start)
        objective = None if x is None else problem.evaluate(x)
        if status == Status.OPTIMAL:
            bound = objective
        gap = relative_gap(objective, bound)
        if status == Status.GAP_LIMIT and (gap is None or gap > self.gap * (1 + 1e-9)):
            status = Status.NUMERICAL  # the bound that met the gap did not survive its check
        seconds = self.control.elapsed
        return Result(
            status=status,
            objective=objective,
            bound=bound,
            gap=gap,
            x=x,
            names=problem.names,
            spin=problem.spin,
            model_objective=milp.objective + problem.offset
            if builder and milp.objective is not None
            else None,
            sense=problem.sense,
            method=route.last_method if route.method == "auto" else route.method,
            formulation=builder.entry.name if builder else milp.formulation,
            weights=builder.weighting if builder else None,
            solver=milp.solver if route.method == "milp" or milp.formulation else "quadlin",
            steps=tuple(self.run.steps),
            nodes=self.run.nodes,
            seconds=seconds,
            build_seconds=route.build_seconds,
            weight_seconds=builder.weight_seconds if builder else 0.0,
            solve_seconds=seconds - route.build_seconds,
        )
