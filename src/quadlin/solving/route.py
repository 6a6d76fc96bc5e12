"""Gives a reduced, connected problem to the methods that take it. One that stalls yields to the next."""

import math
from collections import deque
from dataclasses import dataclass

from quadlin.backends.base import Settings
from quadlin.heuristics.annealing import Annealer
from quadlin.methods import exhaustive
from quadlin.methods.milp.runs import Milp
from quadlin.methods.table import LARGEST_SEMIDEFINITE, METHODS, Advance, Job, Method
from quadlin.search.state import Search

# The methods that each `method` of a route allows, but for "auto".
_CHOICES = {"milp": ("cuts", "milp"), "semidefinite": ("semidefinite",), "enumeration": ("enumeration",)}
# Each turn has twice the work of the last. A method has stalled if a turn leaves this share of the gap.
_FIRST_TURN, _STALLED = 1.0, 0.5
# An enumeration that takes this long is slower than splitting what a solver leaves in doubt.
_LONG = 10.0


@dataclass
class Route:
    """It gives a problem up after the work of its `patience`, unless enumeration is due by then."""

    method: str
    milp: Milp
    patience: float = math.inf

    @staticmethod
    def plain(seed: int, patience: float = math.inf) -> "Route":
        """For a solve within another job: by the structure, with HiGHS on one thread."""
        return Route("auto", Milp("highs", Settings(1, seed)), patience)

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
        methods, self.milp.doubt, problem = self.methods(search), None, search.problem
        job = Job(search, Annealer(search), self.milp, tuple(method.name for method in methods))
        last = min(methods, key=lambda method: method.due(problem))
        due = last.due(problem)
        others = [method for method in methods if method is not last or due == math.inf]
        _take_turns(job, others, min(due, self.patience))
        if due < math.inf and due <= self.patience and not (self.milp.doubt and due > _LONG):
            _take_turns(job, [last], math.inf)


def _take_turns(job: Job, methods: list[Method], budget: float) -> None:
    """A method that has stalled keeps its tree, and gets its next turn when the others have stalled."""
    search, waiting = job.search, deque(methods)
    work = max([_FIRST_TURN, *(method.least_work(search.problem) for method in waiting)])
    started: dict[str, Advance] = {}
    spent = 0.0
    while waiting and spent < budget and not search.done:
        method, gap = waiting[0], _gap(search)
        if method.name not in started and method.needed(search):
            _anneal(job, method)
        if search.done or not method.needed(search):
            waiting.popleft()
            continue
        search.run.begin(method.name)
        if method.name not in started:
            started[method.name] = method.start(job)
        turn = min(work if len(waiting) > 1 else math.inf, budget - spent)
        if not started[method.name](turn):
            waiting.popleft()
            continue
        if _gap(search) >= _STALLED * gap:
            waiting.rotate(-1)
        spent, work = spent + turn, 2 * work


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
