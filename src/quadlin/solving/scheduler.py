"""Gives a reduced, connected problem to the methods that take it. One that stalls yields to the next."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from quadlin.backends.base import Settings
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.enumeration import exhaustive
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.registry import LARGEST_SEMIDEFINITE, METHODS, Advance, Job, Method
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.state import Search
from quadlin.search.validation import require

# The methods that each `method` of a route allows, but for "auto".
_CHOICES = {"milp": ("cuts", "milp"), "semidefinite": ("semidefinite",), "enumeration": ("enumeration",)}
# Each turn has twice the work of the last. A method has stalled if a turn leaves this share of the gap.
_FIRST_TURN, _STALLED = 1.0, 0.5
# What is left of a turn that was all but over at a checkpoint.
_LEAST_TURN = 1e-9
# An enumeration that takes this long is slower than splitting what a solver leaves in doubt.
_LONG = 10.0


@dataclass
class Scheduler:
    """It gives a problem up after the work of its `patience`, unless enumeration is due by then."""

    method: str
    milp: MilpSolver
    patience: float = math.inf
    memory: CheckpointState = field(default_factory=CheckpointState)

    @staticmethod
    def plain(seed: int, patience: float = math.inf) -> "Scheduler":
        """For a solve within another job: by the structure, with HiGHS on one thread."""
        return Scheduler("auto", MilpSolver("highs", Settings(1, seed)), patience)

    def methods(self, search: Search) -> list[Method]:
        if self.method in _CHOICES:
            return [m for m in METHODS if m.name in _CHOICES[self.method] and m.accepts(search)]
        methods = [m for m in METHODS if m.suits(search.problem) and m.accepts(search)]
        methods.sort(key=lambda method: method.waits(search.problem))
        # A method that only takes over needs others before it.
        covered = any(m.complete and m.due(search.problem) == math.inf for m in methods)
        return methods if covered else [*methods, METHODS[-1]]

    def enumeration_due(self, search: Search) -> float:
        """The work after which it tries every point. If that is none, no splitting could help."""
        fits = self.method == "auto" and exhaustive.suits(search.problem) and exhaustive.accepts(search)
        return exhaustive.due(search.problem) if fits else math.inf

    def solve(self, search: Search) -> None:
        methods, self.milp.unverified, problem = self.methods(search), None, search.problem
        last = min(methods, key=lambda method: method.due(problem))
        due = last.due(problem)
        others = [method for method in methods if method is not last or due == math.inf]
        with self.memory.of(search) as record:
            job = Job(search, Annealer(search), self.milp, tuple(method.name for method in methods), record)
            _take_turns(job, others, min(due, self.patience))
            if due < math.inf and due <= self.patience and not (self.milp.unverified and due > _LONG):
                _take_turns(job, [last], math.inf)


class _Turn(NamedTuple):
    """The turn under way, which a checkpoint keeps. The first of those `waiting` has it."""

    waiting: list[str]
    work: float
    spent: float  # by the turns before it
    began: float  # the run's work,
    gap: float  # and the search's gap, at its start


def _take_turns(job: Job, methods: list[Method], budget: float) -> None:
    """A method that has stalled keeps its tree, and gets its next turn when the others have stalled."""
    search, run, by_name = job.search, job.search.run, {method.name: method for method in methods}
    work = max([_FIRST_TURN, *(method.least_work(search.problem) for method in methods)])
    turn, note = _Turn(list(by_name), work, 0.0, run.work, _gap(search)), ", ".join(by_name)
    if note in job.record.notes:
        turn = job.record.note(note, turn._replace(waiting=[""]))
        require(by_name.keys() >= set(turn.waiting))
        again = [name for name, method in by_name.items() if name not in turn.waiting and not method.once]
        turn = turn._replace(waiting=again + turn.waiting)
    started: dict[str, Advance] = {}
    while turn.waiting and turn.spent < budget and not search.done:
        job.record.notes[note], (name, *others) = turn._asdict(), turn.waiting
        method, more = by_name[name], False
        if name not in started and name not in job.record.trees and method.needed(search):
            _anneal(job, method)
        length = min(turn.work if others else math.inf, budget - turn.spent)
        if not search.done and method.needed(search):
            run.begin(name)
            if name not in started:
                started[name] = method.start(job)
            more = started[name](max(length - (run.work - turn.began), _LEAST_TURN))
        if search.control.stopped:
            return
        if more:
            waiting = [*others, name] if _gap(search) >= _STALLED * turn.gap else turn.waiting
            turn = _Turn(waiting, 2 * turn.work, turn.spent + length, run.work, _gap(search))
        else:
            turn = turn._replace(waiting=others, gap=_gap(search))
    job.record.notes[note] = turn._asdict()


def _anneal(job: Job, method: Method) -> None:
    problem = job.search.problem
    if not method.effort(problem):
        return
    job.search.run.begin("annealing")
    # A proof is unlikely for a large problem, so there the solution gets most of the time.
    share = 0.6 if problem.n > LARGEST_SEMIDEFINITE else 0.3
    job.annealer.run(method.effort(problem), share, job.search.run.threads)


def _gap(search: Search) -> float:
    return float(search.bound) - float(search.reach)
