"""The incumbent and the bound of a maximization, shared by all the stages that work on it."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Ints
from quadlin.problem import Problem
from quadlin.search.control import Control
from quadlin.search.precision import Precision


@dataclass
class Run:
    """What one solve shares across its subproblems."""

    control: Control = field(default_factory=Control)
    seed: int = 0
    threads: int = 1
    on_change: Callable[[], None] = lambda: None
    nodes: int = 0
    stage: str = "starting"
    steps: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)

    def note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)


class Part(NamedTuple):
    """A subproblem under way. The shifts turn its value and bound into those of the whole."""

    search: "Search"
    lift: Callable[[Ints], Ints]
    value_shift: float
    bound_shift: float


def maximization(problem: Problem) -> Problem:
    """The problem as every search takes it: to maximize, with no offset."""
    if problem.sense == "max" and not problem.offset:
        return problem
    sign = problem.sign
    return problem.replace(Q=sign * problem.Q, c=sign * problem.c, sense="max", offset=0.0, names=None)


class Search:
    """`value` is -inf without a solution, and `bound` is -inf once the problem is proved infeasible."""

    def __init__(self, problem: Problem, run: Run, precision: Precision | None = None) -> None:
        self.problem, self.run, self.control = maximization(problem), run, run.control
        self.precision = precision or Precision.of(problem)
        self.x: Ints | None = None
        self.value, self.bound = -math.inf, math.inf
        self.claim = math.inf  # a running solver's bound, not yet checked
        self._part: Part | None = None
        self._lock = threading.Lock()

    @property
    def cutoff(self) -> float:
        return self.precision.cutoff(self.value)

    @property
    def closed(self) -> bool:
        return self.bound <= self.cutoff

    @property
    def done(self) -> bool:
        return self.closed or self.control.stopped

    def value_of(self, x: Ints) -> float:
        """The objective at `x`, or -inf if it breaks a constraint."""
        problem, point = self.problem, x.astype(float)
        if problem.m and problem.violated(x).any():
            return -math.inf
        return float((point * (problem.Q @ point + problem.c)).sum())

    def offer(self, x: Ints) -> None:
        value = self.value_of(x)
        with self._lock:
            if value <= self.value:
                return
            self.x, self.value = x.astype(np.int64), value
        self.run.on_change()

    def tighten(self, bound: float) -> None:
        with self._lock:
            self.bound = min(self.bound, self.precision.round_bound(bound))
        self.run.on_change()

    def close(self) -> None:
        """Record that an exhaustive search found nothing better than the incumbent."""
        self.tighten(self.value)

    @contextmanager
    def working_on(self, part: Part) -> Iterator["Search"]:
        self._part = part
        try:
            yield part.search
        finally:
            self._part = None

    def standing(self, with_claims: bool = True) -> tuple[float, float]:
        """The value and the bound, with the subproblems under way. Any thread may ask."""
        part, value, bound = self._part, self.value, self.bound
        if with_claims and not self.precision.contradicts(value, self.claim):
            bound = min(bound, self.claim)
        if part:
            inner_value, inner_bound = part.search.standing(with_claims)
            value = max(value, inner_value + part.value_shift)
            bound = min(bound, inner_bound + part.bound_shift)
        return value, self.precision.round_bound(bound)

    def solution(self) -> Ints | None:
        """The best x, with the subproblems under way."""
        part, x = self._part, self.x
        if part and (inner := part.search.solution()) is not None:
            lifted = part.lift(inner)
            if self.value_of(lifted) > self.value:
                return lifted
        return x
