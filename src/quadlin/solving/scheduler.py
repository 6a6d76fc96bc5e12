"""Runs the methods that the registry chooses: they share the time in slices, and a fallback ends the rest."""

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial

from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.annealing import Annealer
from quadlin.heuristics.neighbours import offer_neighbours
from quadlin.methods import registry
from quadlin.methods.interface import Job, Method, S, Stage, Subsolver
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.registry import SelectionParameters
from quadlin.model.result import Status
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.pool import SolutionPool
from quadlin.search.state import Search, SearchState
from quadlin.search.tree import Tree
from quadlin.search.validation import require
from quadlin.solving.slices import Account, Slices

# A time slice counts as no less and no more.
_LEAST_WORK, _LONGEST_WORK = 1e-9, 1e9
# The method of a time slice, its work, its own bound, the search's bound before, and whether it has more to try.
_Ended = tuple[Account, float, float, float, bool]


class SchedulerParameters(ParameterSet):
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


def _accounts(job: Job[S], methods: list[Method[S]]) -> list[Account]:
    """A resumed solve repeats the methods that had ended, for the sake of what they leave to the others."""
    names = [method.name for method in methods]
    ended, works = job.record.note("ended", [""]), job.record.note(f"work of {', '.join(names)}", [0.0])
    works = works if len(works) == len(names) else [0.0] * len(names)
    require(all(0 <= work < math.inf for work in works))
    accounts = [Account(method, work * (method.name not in ended)) for method, work in zip(methods, works, strict=True)]
    return [own for own in accounts if not (own.method.once and own.method.name in ended)]


def _share_time(job: Job[S], methods: list[Method[S]], limit: float) -> None:
    """A tree goes on where its last slice ended. With several threads, rivals have their slices side by side."""
    search, accounts = job.search, _accounts(job, methods)
    slices, running = Slices(search, accounts.copy()), set[Future[_Ended]]()
    threads = 1 if search.is_pool or search.run.distribute else search.run.threads
    with ThreadPoolExecutor(threads, "quadlin-method") as pool:
        while not (search.done or (isinstance(search, SolutionPool) and search.overflows)):
            own = slices.choose(threads) if slices.spent < limit else None
            if own:
                work = partial(_advance, job, own, min(slices.length(own), limit - slices.spent), own.threads * search.run.threads // threads)
                if own.threads < threads:
                    running.add(pool.submit(work))
                    continue
                slices.note(*work())
            elif running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    slices.note(*_result(future, search))
            else:
                break
            by_name = {own.method.name: own.work for own in accounts}
            job.record.notes[f"work of {', '.join(job.names)}"] = [by_name.get(name, 0.0) for name in job.names]
            if not search.control.stopped:
                job.record.notes["ended"] = sorted(set(job.names) - {own.method.name for own in slices.accounts})
    for future in running:
        future.result()


def _result(future: Future[_Ended], search: SearchState) -> _Ended:
    if future.exception():  # which the other methods must not wait out
        search.control.stop(Status.INTERRUPTED)
    return future.result()


def _advance(job: Job[S], own: Account, length: float, threads: int) -> _Ended:
    """One time slice."""
    search, method, before, has_more = job.search, own.method, float(job.search.bound), False
    is_new = own.advance is None and method.name not in job.record.trees and not search.is_pool
    if is_new and method.needed(search) and (effort := method.annealing(search)):
        _anneal(job.annealer, effort, threads)
    work = min(length, _LONGEST_WORK)
    if not search.done and method.needed(search):
        search.stats.begin(method.step or method.name)
        own.advance = advance = own.advance or method.start(job)
        if isinstance(advance, Tree):
            work, has_more = advance.work, advance.grow(length, threads)
            work = max(advance.work - work, _LEAST_WORK)
        else:
            has_more = advance(length)
        if search.closed and getattr(advance, "bound", -math.inf) <= search.bound:
            search.stats.begin(method.step or method.name)
    if isinstance(search, SolutionPool) and not search.done:
        offer_neighbours(search)
    return own, work * has_more, getattr(own.advance, "bound", float(search.bound)), before, has_more


def _anneal(annealer: Annealer, effort: float, threads: int) -> None:
    search, parameters = annealer.search, annealer.search.parameters[SchedulerParameters]
    large = search.problem.n > search.parameters[SelectionParameters].largest_semidefinite
    share = parameters.large_annealing_share if large else parameters.annealing_share
    search.stats.begin("annealing")
    annealer.run(effort, share, threads)
