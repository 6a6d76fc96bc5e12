"""Runs the methods that the registry chooses: they share the time in slices, and a fallback ends the rest."""

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace

from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.neighbours import offer_neighbours
from quadlin.heuristics.registry import Heuristics
from quadlin.methods import registry
from quadlin.methods.interface import Job, Method, S, Stage, Subsolver
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.registry import SelectionParameters
from quadlin.model.result import Status
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.pool import SolutionPool
from quadlin.search.state import Search
from quadlin.search.tree import Tree
from quadlin.search.validation import require
from quadlin.solving.slices import Account, Slice, Slices

# A time slice counts as no less and no more.
_LEAST_WORK, _LONGEST_WORK = 1e-9, 1e9


class SchedulerParameters(ParameterSet):
    long_fallback: float = 10.0  # a longer one is slower than splitting on a solver's unverified bound
    heuristic_share: float = 0.3  # of the time left, at most
    large_heuristic_share: float = 0.6  # the same where a problem is too large for a proof to be likely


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
        (fallback, delay), self.milp.unverified = registry.fallback(search, stage, self.choice), None
        methods = registry.select(search, stage, self.choice) if delay else []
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
    accounts = []
    for method in methods:
        saved = job.record.note(f"time of {method.name}", (0.0, False))
        require(len(saved) == 2 and 0 <= saved[0] < math.inf)
        work, has_ended = saved
        if not (has_ended and method.once):
            patience, least_weight = method.patience(job.search), method.least_weight(job.search)
            accounts.append(Account(method, 0.0 if has_ended else work, patience, least_weight))
    return accounts


def _share_time(job: Job[S], methods: list[Method[S]], limit: float) -> None:
    """A tree goes on where its last slice ended. With several threads, rivals run side by side."""
    search, running = job.search, dict[Future[Slice], Account]()
    threads = 1 if search.is_pool or search.run.distribute else search.run.threads
    slices = Slices(search, _accounts(job, methods), threads)

    def note(own: Account, ended: Slice) -> None:
        slices.note(own, ended)
        has_ended = not (ended.has_more or search.control.stopped)
        job.record.notes[f"time of {own.method.name}"] = own.work, has_ended

    with ThreadPoolExecutor(threads, "quadlin-method") as pool:
        while not (search.done or (isinstance(search, SolutionPool) and search.overflows)):
            if slices.spent < limit and (own := slices.choose()):
                length = min(slices.length(own), limit - slices.spent)
                if own.threads == threads:
                    note(own, _advance(job, own, length, search.run.threads))
                else:
                    running[pool.submit(_advance, job, own, length, own.threads)] = own
            elif running:
                for future in _first_to_end(running, slices):
                    note(running.pop(future), future.result())
            else:
                break
    for future in running:
        future.result()


def _first_to_end(running: dict[Future[Slice], Account], slices: Slices) -> set[Future[Slice]]:
    for own in running.values():
        if slices.idle and isinstance(own.advance, Tree):  # it can go on with the idle threads too
            own.advance.pause()
    done = wait(running, return_when=FIRST_COMPLETED).done
    if any(future.exception() for future in done):  # which the other methods must not wait out
        slices.search.control.stop(Status.INTERRUPTED)
    return done


def _advance(job: Job[S], own: Account, length: float, threads: int) -> Slice:
    """One time slice."""
    search, method, before = job.search, own.method, float(job.search.bound)
    is_new = not (own.work or method.name in job.record.trees or search.is_pool)
    if is_new and method.needed(search) and (effort := method.effort(search)):
        _run_heuristics(job.heuristics, effort, threads)
    if search.done or not method.needed(search):
        return Slice(0.0, before, before, has_more=False)
    search.stats.begin(method.step or method.name)
    own.advance = advance = own.advance or method.start(job)
    if isinstance(advance, Tree):
        earlier, has_more = advance.work, advance.grow(length, threads)
        length = advance.work - earlier
    else:
        has_more = advance(length)
    bound = getattr(advance, "bound", float(search.bound))
    if search.closed and search.precision.round_bound(bound) <= search.exact_cutoff:  # and not by a rival
        search.stats.begin(method.step or method.name)
    if isinstance(search, SolutionPool) and not search.done:
        offer_neighbours(search)
    return Slice(has_more * min(max(length, _LEAST_WORK), _LONGEST_WORK), before, bound, has_more)


def _run_heuristics(heuristics: Heuristics, effort: float, threads: int) -> None:
    search, parameters = heuristics.search, heuristics.search.parameters[SchedulerParameters]
    large = search.problem.n > search.parameters[SelectionParameters].largest_semidefinite
    share = parameters.large_heuristic_share if large else parameters.heuristic_share
    search.stats.begin("annealing")
    heuristics.run(effort, share, threads)
