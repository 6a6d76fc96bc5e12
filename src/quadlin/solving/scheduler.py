"""Runs the methods that the registry chooses: they share the time in slices, and a fallback ends the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.annealing import Annealer
from quadlin.heuristics.neighbours import offer_neighbours
from quadlin.methods import registry
from quadlin.methods.interface import Advance, Job, Method, S, Stage, Subsolver
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.registry import SelectionParameters
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.pool import SolutionPool
from quadlin.search.state import Search, SearchState
from quadlin.search.validation import require

# What is left of a time slice that was all but over at a checkpoint.
_LEAST_WORK = 1e-9


class SchedulerParameters(ParameterSet):
    first_slice: float = 1.0  # the work of the first time slice; later ones double
    stalled_share: float = 0.5  # a slice that leaves this share of the gap lets the next method in
    pool_share: float = 0.25  # for the k best, all methods but the first get this share of a slice
    long_fallback: float = 10.0  # a longer one is slower than splitting on a solver's unverified bound
    annealing_share: float = 0.3  # of the time left, at most
    large_annealing_share: float = 0.6  # the same where a problem is too large for a proof to be likely


@dataclass(frozen=True)
class Scheduler:
    """It gives a problem up after `work_limit`, unless a fallback is due by then."""

    milp: MilpSolver
    subsolver: Subsolver
    choice: str = "auto"  # the user's `method`
    work_limit: float = math.inf
    state: CheckpointState = field(default_factory=CheckpointState)

    def delay(self, search: Search) -> float:
        """The work after which a component is enumerated. If that is none, no splitting could help."""
        return registry.fallback(search, Stage.COMPONENT, self.choice)[1]

    def run(self, search: Search, stage: Stage) -> None:
        """Let the methods of this stage share the time, until one ends the search or the fallback is due."""
        methods, self.milp.unverified = registry.select(search, stage, self.choice), None
        fallback, delay = registry.fallback(search, stage, self.choice)
        with self.state.of(search) as record:
            job = Job(search, self.milp, self.subsolver, record, tuple(method.name for method in methods))
            if limit := min(delay, self.work_limit):
                _share_time(job, methods, limit)
            is_long = delay > search.parameters[SchedulerParameters].long_fallback
            if fallback and delay <= self.work_limit and not (self.milp.unverified and is_long):
                _run_to_the_end(fallback, job)

    def share(self, search: S, methods: list[Method[S]]) -> None:
        """Let these methods share the time, until one ends the search or none has more to try."""
        with self.state.of(search) as record:
            names = tuple(method.name for method in methods)
            _share_time(Job(search, self.milp, self.subsolver, record, names), methods, math.inf)

    def with_fallback(self, search: Search, stage: Stage, work: Callable[["Scheduler"], None]) -> None:
        """Do other `work` on the search, with a scheduler that gives up when this stage's fallback is due."""
        fallback, delay = registry.fallback(search, stage, self.choice)
        if fallback is None:
            return work(self)
        with (CheckpointState() if fallback.instant else self.state).of(search) as record:
            if delay and fallback.name not in record.trees:
                work(replace(self, work_limit=min(delay, self.work_limit)))
            _run_to_the_end(fallback, Job(search, self.milp, self.subsolver, record))


def _run_to_the_end(method: Method[Search], job: Job[Search]) -> None:
    if method.instant or not job.search.done:
        job.search.stats.begin(method.step or method.name)
        method.start(job)(math.inf)


class _Slice(NamedTuple):
    """The time slice under way, which the first of those `waiting` has. Checkpoints store these fields."""

    waiting: list[str]
    work: float
    spent: float  # by the slices before it
    began: float  # the solve's work,
    gap: float  # and the search's gap, at its start


def _first_slice(job: Job[S], methods: list[Method[S]], key: str) -> _Slice:
    """A resumed solve repeats the methods that had ended, for the sake of what they leave to the others."""
    search = job.search
    work = max([search.parameters[SchedulerParameters].first_slice, *(m.least_work(search) for m in methods)])
    fresh = _Slice(list(job.names), work, 0.0, search.stats.work, _gap(search))
    if key not in job.record.notes:
        return fresh
    saved: _Slice = job.record.note(key, fresh._replace(waiting=[""]))
    require(set(job.names) >= set(saved.waiting))
    again = [method.name for method in methods if method.name not in saved.waiting and not method.once]
    return saved._replace(waiting=again + saved.waiting)


def _share_time(job: Job[S], methods: list[Method[S]], limit: float) -> None:
    """A method that has stalled keeps its tree, and goes on when the others have stalled too.

    The gap of a pool says little, so there the methods simply alternate, and the slices double once a round.
    """
    search, parameters = job.search, job.search.parameters[SchedulerParameters]
    key, started = ", ".join(job.names), dict[str, Advance]()
    now = _first_slice(job, methods, key)
    while now.waiting and now.spent < limit and not search.done:
        job.record.notes[key], (name, *others) = now._asdict(), now.waiting
        method, more = methods[job.names.index(name)], False
        if search.is_pool:
            length = now.work * (1 if method is methods[0] else parameters.pool_share)
        else:
            length = now.work if others else math.inf
            is_new = name not in started and name not in job.record.trees
            if is_new and method.needed(search) and (effort := method.annealing(search)):
                _anneal(job.annealer, effort)
        length = min(length, limit - now.spent)
        if not search.done and method.needed(search):
            search.stats.begin(method.step or name)
            if name not in started:
                started[name] = method.start(job)
            more = started[name](max(length - (search.stats.work - now.began), _LEAST_WORK))
        if isinstance(search, SolutionPool) and not search.done:
            offer_neighbours(search)
        if search.control.stopped or (isinstance(search, SolutionPool) and search.overflows):
            return
        if more:
            stalled = search.is_pool or _gap(search) >= parameters.stalled_share * now.gap
            waiting = [*others, name] if stalled else now.waiting
            growth = 1 if search.is_pool and waiting[0] != job.names[0] else 2
            now = _Slice(waiting, growth * now.work, now.spent + length, search.stats.work, _gap(search))
        else:
            now = now._replace(waiting=others, gap=_gap(search))
    job.record.notes[key] = now._asdict()


def _anneal(annealer: Annealer, effort: float) -> None:
    search, parameters = annealer.search, annealer.search.parameters[SchedulerParameters]
    large = search.problem.n > search.parameters[SelectionParameters].largest_semidefinite
    share = parameters.large_annealing_share if large else parameters.annealing_share
    search.stats.begin("annealing")
    annealer.run(effort, share, search.run.threads)


def _gap(search: SearchState) -> float:
    return float(search.bound) - float(search.exact_cutoff)
