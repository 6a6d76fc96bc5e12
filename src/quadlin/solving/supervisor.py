"""One solve of any problem: checks the arguments, supervises the work, and puts the result together."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from quadlin import backends
from quadlin.backends.base import Settings
from quadlin.base import kernels
from quadlin.base.errors import InputError, SolverError, WriteError, check_amount, check_count, unknown
from quadlin.base.parameters import Parameters
from quadlin.linearization.build import Builder
from quadlin.linearization.formulation import Formulation
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.sdp.cut_pool import MOST_VERTICES
from quadlin.model.problem import Problem
from quadlin.model.result import Progress, Result, Status, relative_gap
from quadlin.modeling.mixed import AnyProblem
from quadlin.runtime.control import Control
from quadlin.runtime.threads import GraceParameters, supervise
from quadlin.search.checkpoint_state import Record
from quadlin.search.run import Run, Statistics
from quadlin.search.time_estimate import TimeEstimator
from quadlin.solving import decomposition
from quadlin.solving.heuristic import HeuristicMethodParameters
from quadlin.solving.long_run import File, LongRun, long_run_method
from quadlin.solving.neighbourhoods import Restrictions
from quadlin.solving.scheduler import Scheduler
from quadlin.solving.start import Start
from quadlin.solving.targets import Targets

P = TypeVar("P", bound=AnyProblem)

METHODS = ("auto", "milp", "semidefinite", "heuristic")
PROTOCOLS = ("default", "paper")
# The largest seed that all three solvers take.
_SEEDS = 2_000_000_000


def _method(problem: AnyProblem, method: str, wants_milp: bool) -> str:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method in ("auto", "milp"):
        return "milp" if wants_milp else method
    if wants_milp:
        raise InputError(f"the {method} method takes no formulation, solver, solver options or protocol")
    if method == "semidefinite" and isinstance(problem, Problem):
        check_semidefinite(problem)
    return method


def check_semidefinite(problem: Problem) -> None:
    if problem.n >= MOST_VERTICES:
        raise InputError(
            f"the semidefinite method takes fewer than {MOST_VERTICES} variables; use the method auto"
        )


class Supervisor(ABC, Generic[P]):
    """Takes the arguments of `solve`, and `parameters`. It works on another thread, so it returns on time."""

    def __init__(
        self,
        problem: P,
        formulation: str | Formulation | None = None,
        weights: Any = "unit",
        *,
        solver: str | None = None,
        time_limit: float | None = None,
        threads: int = 1,
        seed: int = 0,
        protocol: str = "default",
        method: str = "auto",
        gap: float = 0.0,
        target: float | None = None,
        initial: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        callback: Callable[[Progress], object] | None = None,
        zero_weight: float | None = None,
        checkpoint: File = None,
        scheduler: str | None = None,
        certificate: File = None,
        parameters: Parameters | None = None,
    ) -> None:
        parameters = parameters or Parameters()
        if time_limit is None and method == "heuristic":
            time_limit = parameters[HeuristicMethodParameters].seconds
        self.control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
        self.problem, self.callback = self._checked(problem), callback
        if protocol not in PROTOCOLS:
            raise unknown("protocol", protocol, PROTOCOLS)
        if not isinstance(solver_options, Mapping | None):
            raise InputError(f"solver_options must be a dict, not {solver_options!r}")
        if not (callback is None or callable(callback)):
            raise InputError(f"callback must be a function, not {callback!r}")
        named, plain = formulation is not None, protocol == "default"
        method = _method(problem, method, named or solver is not None or bool(solver_options) or not plain)
        method = long_run_method(problem, method, checkpoint, scheduler, certificate)
        self.builder = None if formulation is None else Builder(problem, formulation, weights, zero_weight)
        if not named and not (isinstance(weights, str) and weights == "unit" and zero_weight is None):
            raise InputError("weights apply to an aggregated formulation; name one, such as ORGW-g-d")
        seed, threads = check_count("seed", seed, 0), check_count("threads", threads)
        name = backends.solver_name("highs" if solver is None else solver)
        if solver is not None:
            backends.load(solver)
        self.targets, options = Targets.of(check_amount("gap", gap), target, name, solver_options or {})
        settings = Settings(threads, seed % _SEEDS, options, plain, plain, named)
        self._initial = None if initial is None else Start.of(problem, initial)
        self.start = self._initial.x if self._initial and not self._initial.flaw else None
        self._estimator, self.stats = TimeEstimator(), Statistics()
        this = weakref.proxy(self)  # a cycle would keep the problem in memory after the solve
        run = Run(self.control, seed, threads, parameters, self.stats, lambda: this.on_change())
        with ExitStack() as stack:
            self._long = LongRun(stack, problem, run, checkpoint, scheduler, certificate)
            self.run, self._resources = self._long.run, stack.pop_all()
        milp = MilpSolver(name, settings)
        self.scheduler = Scheduler(milp, decomposition.subsolve, method, state=self._long.state)

    @abstractmethod
    def _checked(self, problem: object) -> P: ...

    @abstractmethod
    def _begin(self) -> Any:
        """The search, which the first call sets up."""

    @abstractmethod
    def _restrictions(self) -> Restrictions: ...

    @abstractmethod
    def _solve(self, record: Record) -> None: ...

    @abstractmethod
    def _value_and_bound(self) -> tuple[float | None, float | None]:
        """So far, in the user's terms."""

    @abstractmethod
    def verdict(self) -> tuple[Status, Any, float | None, float]:
        """The status, the solution, the bound unless that is optimal, and the tolerance if it is."""

    def result(self) -> Result:
        try:
            self._supervise()
        except (WriteError, SolverError) as error:  # a full disk or a lost cluster must not cost the solution
            self._cancel()
            if self.stats.steps and (isinstance(error, WriteError) or self.run.distribute):
                error.result = self._summary()
            raise
        result = self._summary()
        if self.callback:
            self.callback(Progress(result.seconds, result.objective, result.bound, result.nodes, "done"))
        return result

    def _supervise(self) -> None:
        certifier, graces = self._long.certifier, self.run.parameters[GraceParameters]
        grace = graces.certificate_seconds if certifier else graces.solve_seconds
        with self._resources:
            if self._long.checkpoint or certifier:
                self._begin()
            with self.control.catching_interrupts():
                with self._long.saving():
                    supervise(self._work, self._cancel, self.control, self._poll, grace, is_whole=True)
                if certifier:
                    certifier.write(self._begin())

    def _work(self) -> None:
        search = self._begin()
        if self._initial and self._initial.flaw:
            self._initial.repair(self._restrictions())
        with self.scheduler.state.of(search) as record:
            if not search.closed:  # by a checkpoint
                self._solve(record)

    def _cancel(self) -> None:
        if not self.control.has_ended:
            self.control.stop(Status.INTERRUPTED)

    def _poll(self) -> None:
        if self._long.checkpoint:
            self._long.checkpoint.save_if_due()
        if self.callback:
            left = self._estimator.seconds_left(self.stats.tree, self.control.elapsed)
            answer = self.callback(replace(self._progress(), seconds_left=left))
            if answer is True or answer is np.True_:
                self.control.stop(Status.INTERRUPTED)

    def _progress(self) -> Progress:
        objective, bound = self._value_and_bound()
        stage = "compiling" if kernels.compiling.is_set() else self.stats.stage
        return Progress(self.control.elapsed, objective, bound, self.stats.nodes, stage)

    def on_change(self) -> None:
        """The incumbent or the bound has changed."""
        has_targets = self.targets != Targets(0.0)
        if has_targets and (reason := self.targets.reached(self._progress(), self.problem.sign)):
            self.control.stop(reason)

    def _reported(self, objective: float) -> float:
        """A MILP solver's objective in the user's terms."""
        return objective + self.problem.offset

    def _summary(self) -> Result:
        problem, scheduler, milp = self.problem, self.scheduler, self.scheduler.milp
        builder, (status, x, bound, tolerance) = self.builder, self.verdict()
        objective = None if x is None else problem.evaluate(x)
        if status == Status.OPTIMAL:
            bound = objective
        gap = relative_gap(objective, bound)
        if status == Status.GAP_LIMIT and (gap is None or gap > self.targets.gap * (1 + 1e-9)):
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
            model_objective=None
            if builder is None or milp.objective is None
            else self._reported(milp.objective),
            sense=problem.sense,
            method=self.stats.method if scheduler.choice == "auto" else scheduler.choice,
            formulation=builder.entry.name if builder else milp.formulation,
            weights=builder.weighting if builder else None,
            solver=milp.solver if scheduler.choice == "milp" or milp.formulation else "quadlin",
            steps=tuple(self.stats.steps),
            nodes=self.stats.nodes,
            seconds=seconds,
            build_seconds=milp.build_seconds,
            weight_seconds=builder.weight_seconds if builder else 0.0,
            solve_seconds=seconds - milp.build_seconds,
            tolerance=tolerance,
            _encoding=problem.encoding,
        )
