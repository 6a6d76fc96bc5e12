"""One solve: checks the arguments, supervises the work, and says only what was proved."""

import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin import backends, kernels
from quadlin.arrays import Ints
from quadlin.backends.base import Settings
from quadlin.errors import InputError, SolverError, WriteError, check_amount, check_count, unknown
from quadlin.exact import Exact, plus, round_up
from quadlin.linearization.build import Builder
from quadlin.linearization.formulation import Formulation
from quadlin.methods.milp.runs import Milp
from quadlin.methods.semidefinite.pool import MOST_VERTICES
from quadlin.problem import Problem, check_problem, used_variables
from quadlin.result import Progress, Result, Status, relative_gap
from quadlin.search.control import Control
from quadlin.search.forecast import Forecast
from quadlin.search.state import Run, Search
from quadlin.search.supervision import GRACE_SECONDS, supervise
from quadlin.search.units import Units
from quadlin.solving import decomposition
from quadlin.solving.long_run import LongRun
from quadlin.solving.named import Named
from quadlin.solving.route import Route
from quadlin.solving.targets import Targets

METHODS = ("auto", "milp", "semidefinite")
PROTOCOLS = ("default", "paper")
# The largest seed that all three solvers take.
_SEEDS = 2_000_000_000
# A node that is stopped gets this long to hand in the bound that it has.
_CERTIFYING_GRACE = 5.0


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
    if problem.n >= MOST_VERTICES:
        raise InputError(
            f"the semidefinite method takes fewer than {MOST_VERTICES} variables; use the method auto"
        )


class Solve:
    """Takes the arguments of `solve`. The work runs on a thread of its own, so that it returns on time."""

    def __init__(
        self,
        problem: Problem,
        formulation: str | Formulation | None,
        weights: Any,
        *,
        solver: str | None,
        time_limit: float | None,
        threads: int,
        seed: int,
        protocol: str,
        method: str = "auto",
        gap: float = 0.0,
        initial: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        callback: Callable[[Progress], object] | None = None,
        zero_weight: float | None = None,
        long_run: LongRun | None = None,
    ) -> None:
        self.control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
        self.problem, self.callback = check_problem(problem), callback
        if protocol not in PROTOCOLS:
            raise unknown("protocol", protocol, PROTOCOLS)
        if not isinstance(solver_options, Mapping | None):
            raise InputError(f"solver_options must be a dict, not {solver_options!r}")
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function, not {callback!r}")
        named, plain = formulation is not None, protocol == "default"
        method = _method(problem, method, named or solver is not None or bool(solver_options) or not plain)
        self._long = long_run or LongRun()
        method = self._long.method(problem, method)
        self.named = (
            None if formulation is None else Named(Builder(problem, formulation, weights, zero_weight))
        )
        if not named and not (isinstance(weights, str) and weights == "unit" and zero_weight is None):
            raise InputError("weights apply to an aggregated formulation; name one, such as ORGW-g-d")
        self.run = Run(self.control, check_count("seed", seed, 0), check_count("threads", threads))
        name = backends.solver_name("highs" if solver is None else solver)
        if solver is not None:
            backends.load(solver)
        self.targets, options = Targets.of(check_amount("gap", gap), name, solver_options or {})
        if self.targets != Targets(0.0):
            self.run.on_change = self._check_targets
        settings = Settings(self.run.threads, self.run.seed % _SEEDS, options, plain, plain, named)
        self.route = Route(method, Milp(name, settings))
        self.start = None if initial is None else problem.vector(initial, "initial")
        if self.start is not None and (broken := problem.rows.violated(self.start)).any():
            raise InputError(f"initial breaks constraint {broken.argmax()}")
        self._state: tuple[Units, Search] | None = None
        self._forecast = Forecast()

    def result(self) -> Result:
        try:
            self._supervise()
        except (WriteError, SolverError) as error:  # a full disk or a lost cluster must not cost the solution
            self._cancel()
            if self._state and self.run.steps and (isinstance(error, WriteError) or self.run.spread):
                error.result = self._summary()
            raise
        result = self._summary()
        if self.callback:
            self.callback(Progress(result.seconds, result.objective, result.bound, result.nodes, "done"))
        return result

    def _supervise(self) -> None:
        with ExitStack() as stack:
            units = self._long.open(stack, self.problem, self.run)
            checkpoint, certifier = self._long.checkpoint, self._long.certifier
            if checkpoint:
                self.route.memory = checkpoint.memory
            grace = _CERTIFYING_GRACE if certifier else 2 * GRACE_SECONDS
            if units:
                self._begin(units)
            with self.control.catching_interrupts():
                with self._long.saving():
                    supervise(self._work, self._cancel, self.control, self._poll, grace)
                if certifier:
                    certifier.write(self._begin()[1])

    def _cancel(self) -> None:
        if not self.control.stopped:
            self.control.stop(Status.INTERRUPTED)

    def _poll(self) -> None:
        if self._long.checkpoint:
            self._long.checkpoint.save_if_due()
        if self.callback:
            left = self._forecast.seconds_left(self.run.tree, self.control.elapsed)
            answer = self.callback(replace(self._progress(), seconds_left=left))
            if answer is True or answer is np.True_:
                self.control.stop(Status.INTERRUPTED)

    def _begin(self, units: Units | None = None) -> tuple[Units, Search]:
        """A checkpoint or a certificate brings its own `units`."""
        if self._state is None:
            units = units or Units.of(self.problem)
            search = Search(units.problem, self.run)
            if self.start is not None:
                search.offer(self.start)
            self._state = units, search
        return self._state

    def _work(self) -> None:
        units, search = self._begin()
        with self.route.memory.of(search) as record:
            if search.closed:  # by a checkpoint
                return
            if self._long.certifier:
                self._long.certifier.solve(search, record)
            else:
                self._search(units, search)

    def _search(self, units: Units, search: Search) -> None:
        if self.named:
            self.named.solve(search, units, self.route)
        else:
            decomposition.solve_with_helpers(search, self.route, self.problem.helpers)

    def _progress(self) -> Progress:
        objective = bound = None
        if self._state:
            units, search = self._state
            value, limit = search.standing()
            objective, bound = units.outward(value), units.outward(max(limit, value))
        stage = "compiling" if kernels.compiling.is_set() else self.run.stage
        return Progress(self.control.elapsed, objective, bound, self.run.nodes, stage)

    def _check_targets(self) -> None:
        if reason := self.targets.reached(self._progress(), self.problem.sign):
            self.control.stop(reason)

    def _verdict(self) -> tuple[Status, Ints | None, float | None, float]:
        """The status, the solution, the bound unless that is optimal, and the tolerance if it is."""
        reason = self.control.reason
        if self._state is None:
            return reason or Status.TIME_LIMIT, self.start, None, 0.0
        units, search = self._state
        closed, bound, x = search.closed, search.standing(with_claims=False)[1], search.solution()
        if self._long.certifier and self._long.certifier.written:
            closed, (x, bound) = False, self._long.certifier.written
        value = -math.inf if x is None else search.value_of(x)
        if x is not None and not self.problem.is_feasible(x):  # a last guard: the rows were only restated
            return Status.NUMERICAL, None, None, 0.0
        if value > bound:
            return Status.NUMERICAL, x, None, 0.0
        if x is None and bound == -math.inf:
            return Status.INFEASIBLE, None, None, 0.0
        if x is not None and (closed or bound <= search.precision.reach(value)):
            return Status.OPTIMAL, x, None, proof_tolerance(units, search, x, plus(bound, -value))
        return reason or Status.NUMERICAL, x, units.outward_bound(bound), 0.0

    def _summary(self) -> Result:
        problem, route, milp = self.problem, self.route, self.route.milp
        builder = self.named.builder if self.named else None
        status, x, bound, tolerance = self._verdict()
        x = None if x is None else x * used_variables(problem)
        objective = None if x is None else problem.evaluate(x)
        if status == Status.OPTIMAL:
            bound = objective
        gap = relative_gap(objective, bound)
        if status == Status.GAP_LIMIT and (gap is None or gap > self.targets.gap * (1 + 1e-9)):
            status = Status.NUMERICAL  # the bound that met the gap did not survive its check
        reported = None if builder is None or milp.objective is None else milp.objective + problem.offset
        seconds = self.control.elapsed
        return Result(
            status=status,
            objective=objective,
            bound=bound,
            gap=gap,
            x=x,
            names=problem.names,
            spin=problem.spin,
            model_objective=reported,
            sense=problem.sense,
            method=self.run.method if route.method == "auto" else route.method,
            formulation=builder.entry.name if builder else milp.formulation,
            weights=builder.weighting if builder else None,
            solver=milp.solver if route.method == "milp" or milp.formulation else "quadlin",
            steps=tuple(self.run.steps),
            nodes=self.run.nodes,
            seconds=seconds,
            build_seconds=milp.build_seconds,
            weight_seconds=builder.weight_seconds if builder else 0.0,
            solve_seconds=seconds - milp.build_seconds,
            tolerance=tolerance,
            _encoding=problem.encoding,
        )


def proof_tolerance(units: Units, search: Search, x: Ints, gap: Exact) -> float:
    """What the proof leaves, plus the rounding of the objective where a double cannot hold its steps."""
    exact = units.original.exact_value(x)
    left = plus(
        units.unit * Fraction(gap), 2 * units.error, 2 * units.noise * bool(gap or units.has_lost_data(exact))
    )
    if not left and search.precision.step and math.ulp(float(exact)) <= units.unit:
        return 0.0
    return round_up(plus(left, abs(exact - Fraction(float(exact)))))
