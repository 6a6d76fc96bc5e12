"""The incumbent and the bound of a maximization, shared by all the methods that work on it."""

import hashlib
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, exact_sum, plus, round_down, sum_error, total_size
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.digest import digest
from quadlin.model.objective import rough_value, termwise_bounds
from quadlin.model.precision import Precision
from quadlin.model.problem import Problem
from quadlin.search.run import Run


class Subproblem(NamedTuple):
    """A subproblem under way, and what its solution, value and bound mean for the whole.

    The points of the whole that it does not stand for are bounded by `elsewhere`, or beat its own by `lead`
    at most.
    """

    search: "SearchState"
    restore: Callable[[Any], Any]
    lift_value: Callable[[Exact], Exact]
    lift_bound: Callable[[Exact], Exact]
    elsewhere: Exact = -math.inf
    lead: Exact = 0.0

    def whole_bound(self, bound: Exact) -> Exact:
        return max(plus(self.lift_bound(bound), self.lead), self.elsewhere)


class SearchState(ABC):
    """Holds a maximization. It evaluates every solution itself, and nothing here is rounded.

    `value` is -inf without a solution, and `bound` is -inf once the problem is proved infeasible.
    A method may discard whatever a valid bound shows to be worth at most `cutoff`, which only rises.
    A bound of `exact_cutoff` or less closes the search.
    """

    is_pool = False  # whether more than one solution is wanted

    def __init__(self, run: Run, precision: Any) -> None:
        self.precision = precision  # a Precision, or one with its methods
        self.reset(run)

    def reset(self, run: Run) -> None:
        """With no solution and no bound."""
        self.run, self.control, self.parameters, self.stats = run, run.control, run.parameters, run.stats
        self.x: Any = None
        self.value: Exact = -math.inf
        self.bound: Exact = math.inf
        self.cutoff = -math.inf
        self._unverified: Exact = math.inf
        self.exact_cutoff: Exact = -math.inf
        self._limit: Exact = -math.inf
        self.depth = 0  # among the subproblems under way
        self._part: Subproblem | None = None
        self._is_beaten_outside: Callable[[Exact], bool] = lambda bound: False
        self._lock = threading.Lock()

    @property
    @abstractmethod
    def key(self) -> str:
        """What a checkpoint knows its problem by."""

    @abstractmethod
    def fits(self, x: Any) -> bool:
        """Whether a saved array has the form of a point."""

    @abstractmethod
    def value_of(self, x: Any, above: Exact = -math.inf) -> Exact:
        """The objective at `x`, or -inf if it violates a constraint or is clearly not `above`."""

    @abstractmethod
    def stored(self, x: Any) -> Any:
        """A copy, as the incumbent."""

    @property
    def closed(self) -> bool:
        return self.bound <= self.exact_cutoff

    @property
    def done(self) -> bool:
        return self.closed or self.control.stopped

    @property
    def objective_limit(self) -> Exact:
        """Points worth no more are of no use. That leaves out the tolerance: a subproblem's may be finer."""
        return self.cutoff if self.precision.step else max(self.value, self._limit)

    @property
    def is_dominated(self) -> bool:
        """Whether a search that this one is part of has a better solution."""
        return bool(self.exact_cutoff > self.precision.exact_cutoff(self.value))

    def is_beaten(self, bound: Exact) -> bool:
        """Whether points with this bound are of no use, here or to a search that this one is part of."""
        return bound <= self.cutoff or self._is_beaten_outside(bound)

    def offer(self, x: Any) -> None:
        value = self.value_of(x, self.value)
        with self._lock:
            if value <= self.value:
                return
            self.x, self.value = self.stored(x), value
            self.exact_cutoff = max(self.exact_cutoff, self.precision.exact_cutoff(value))
            self.cutoff = max(self.cutoff, self.precision.cutoff(value))
        self.run.on_change()

    def offer_all(self, points: Ints) -> int:
        """Returns how many of them are in the list, where one is kept."""
        for x in points:
            self.offer(x)
        return 0

    def set_objective_limit(self, value: Exact) -> None:
        """Record that points worth `value` or less are of no use. The search may then close without one."""
        self._limit = value
        self.exact_cutoff = max(self.exact_cutoff, self.precision.round_bound(value))
        self.cutoff = max(self.cutoff, round_down(value))

    def tighten(self, bound: Exact) -> None:
        """Record that no solution is worth more than `bound`."""
        if bound < self.bound:
            with self._lock:
                self.bound = min(self.bound, self.precision.round_bound(bound))
            self.run.on_change()

    def show_unverified(self, bound: Exact) -> None:
        """A bound for the progress alone, such as that of a running MILP solver."""
        self._unverified = bound

    def close(self) -> None:
        """Record that every solution was offered, or shown to be worth at most the cutoff."""
        self.tighten(self.exact_cutoff)

    def conclude(self, bound: Exact) -> None:
        """Close on a proof with a tolerance of its own. The result reports the distance to `bound`."""
        self.tighten(bound)
        if self.x is not None:
            self.exact_cutoff = max(self.exact_cutoff, self.bound)

    def is_within_rounding(self, bound: Exact) -> bool:
        """Whether only rounding, or a solver's margin, can be what keeps this bound above the cutoff."""
        return self.x is not None and bound <= plus(self.value, self.precision.error_budget(self.value))

    def settle(self) -> None:
        """Close if that is so for the search's bound."""
        if self.is_within_rounding(self.bound):
            self.conclude(self.bound)

    @contextmanager
    def working_on(self, part: Subproblem) -> Iterator["SearchState"]:
        self._part, inner, lift = part, part.search, part.lift_bound
        inner.depth, inner.precision.lift = self.depth + 1, part.lift_value
        inner._is_beaten_outside = lambda bound: self.is_beaten(lift(bound))
        try:
            yield part.search
        finally:
            self._part = None

    def value_and_bound(self, with_unverified: bool = True) -> tuple[Exact, Exact]:
        """The value and the bound, with the subproblems under way. Any thread may ask."""
        part, value, bound, unverified = self._part, self.value, self.bound, self._unverified
        if with_unverified and unverified >= value:
            bound = min(bound, unverified)
        if part:
            inner_value, inner_bound = part.search.value_and_bound(with_unverified)
            value, bound = max(value, part.lift_value(inner_value)), min(bound, part.whole_bound(inner_bound))
        return value, self.precision.round_bound(bound)

    def solution(self) -> Any:
        """The best x, with the subproblems under way."""
        part, x = self._part, self.x
        if part and (inner := part.search.solution()) is not None:
            restored = part.restore(inner)
            if self.value_of(restored) > self.value:
                return restored
        return x


class Search(SearchState):
    """Of a binary problem without offset."""

    precision: Precision
    x: Ints | None

    def __init__(
        self,
        problem: Problem,
        run: Run,
        whole: Precision | None = None,
        auxiliaries: Auxiliaries | None = None,
    ) -> None:
        assert problem.sense == "max" and not problem.offset
        super().__init__(run, Precision(problem, whole))
        self.problem = problem
        self.auxiliaries = auxiliaries or Auxiliaries.none(problem.n)  # presolve loses sight of them
        size = total_size(problem.c, problem.Q.data)
        self._rounding = float(sum_error(size, 2 * problem.n + 2, problem.integral))

    @property
    def key(self) -> str:
        return key_of(self.problem)

    def fits(self, x: Any) -> bool:
        return bool(x.dtype.kind == "i" and len(x) == self.problem.n and np.isin(x, (0, 1)).all())

    def stored(self, x: Ints) -> Ints:
        return x.astype(np.int64)

    def value_of(self, x: Ints, above: Exact = -math.inf) -> Exact:
        problem, estimate = self.problem, rough_value(self.problem, x)
        if estimate + self._rounding <= above or (problem.m and problem.rows.violated(x).any()):
            return -math.inf
        return problem.exact_value(x) if self._rounding else estimate

    def start_trivially(self) -> None:
        """Offer all zeros, or else all ones, and bound each term on its own."""
        self.offer(np.zeros(self.problem.n, np.int64))
        if self.x is None:
            self.offer(np.ones(self.problem.n, np.int64))
        self.tighten(exact_sum(termwise_bounds(self.problem)))


def key_of(problem: Problem) -> str:
    return hashlib.sha256(f"{digest(problem)}{problem.rows.tolerance.tolist()}".encode()).hexdigest()
