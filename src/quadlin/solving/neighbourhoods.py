"""Large neighbourhood search: most variables keep their values, and the exact methods solve for the rest."""

from abc import ABC, abstractmethod
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from quadlin.base.arrays import Bools, Ints, Sparse
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import STEPS_PER_SECOND, Budget
from quadlin.reductions.reduction import Reduction, substitute
from quadlin.runtime.control import Control
from quadlin.search.relay import relaying
from quadlin.search.state import Search, SearchState
from quadlin.solving import decomposition


class NeighbourhoodParameters(ParameterSet):
    first_size: int = 40  # variables that the first neighbourhood leaves free
    growth: float = 1.4  # of their number after one that was solved; it shrinks alike after any other
    least_seconds: float = 0.1  # that one neighbourhood may take
    run_share: float = 0.25  # or this share of a longer run
    short_row: float = 0.35  # only a row with at most this share of the variables makes them neighbours
    near_products: float = 20  # and products do if there are at most so many for each variable


class Restrictions(ABC):
    """A search's problem with some variables fixed. `A` has the problem's rows."""

    def __init__(self, search: SearchState, A: Sparse, products: Sparse, is_fixable: Bools) -> None:
        self.search, self._products, self.is_fixable = search, products, is_fixable
        self.A, self.tuning = A, search.parameters[NeighbourhoodParameters]

    @abstractmethod
    def solve(self, x: Any, is_fixed: Bools, control: Control) -> SearchState:
        """Offer solutions with these values of `x`. Returns the search of what was left free."""

    @abstractmethod
    def violated(self, x: Any) -> Bools:
        """Which rows of `A`."""

    @cached_property
    def short_rows(self) -> Sparse:
        return abs(self.A[np.flatnonzero(np.diff(self.A.indptr) <= self.tuning.short_row * self.A.shape[1])])

    @cached_property
    def _graph(self) -> Sparse:
        """Of the variables, and then the short rows."""
        n = len(self.is_fixable)
        is_sparse = self._products.nnz <= self.tuning.near_products * n
        pairs = abs(self._products) if is_sparse else sp.csr_array((n, n))
        return sp.block_array([[pairs, self.short_rows.T], [self.short_rows, None]], format="csr")

    def nearest(self, centres: Ints) -> Ints:
        """The variables that can be fixed, by their distance from these. Ties are in a random order."""
        order = self.search.run.rng.permutation(np.flatnonzero(self.is_fixable))
        if not len(centres):
            return order
        distances = dijkstra(self._graph, directed=False, indices=centres, unweighted=True, min_only=True)
        return order[np.argsort(distances[order], kind="stable")]

    def fixed_beside(self, x: Any, free: Ints) -> Bools:
        """A free variable that is not 0 also frees the zeros in its short rows, which may take its place."""
        is_free = np.isin(np.arange(len(x)), free)
        is_free |= (x == 0) & ((self.short_rows @ (is_free & (x != 0))) @ self.short_rows > 0)
        return np.asarray(self.is_fixable & ~is_free)


class BinaryRestrictions(Restrictions):
    """Auxiliary variables follow the others."""

    search: Search

    def __init__(self, search: Search) -> None:
        problem = search.problem
        super().__init__(
            search, problem.A, problem.couplings, np.arange(problem.n) < search.auxiliaries.originals
        )

    def solve(self, x: Ints, is_fixed: Bools, control: Control) -> SearchState:
        search, step = self.search, Reduction("neighbourhood", self.search.problem, np.asarray, np.asarray)
        step = substitute(step.name, step.problem, is_fixed, x == 1) if is_fixed.any() else step
        auxiliaries = None if is_fixed.any() else search.auxiliaries
        create = partial(Search, step.problem, whole=search.precision, auxiliaries=auxiliaries)
        inner = relaying(search, create, step.restore, control)
        inner.offer(step.project(x))
        decomposition.solve(inner, decomposition.plain_scheduler(inner.run.seed))
        return inner

    def violated(self, x: Ints) -> Bools:
        return self.search.problem.rows.violated(x)


class Neighbourhoods:
    """The free variables are scattered, or else near each other. Its work is measured by the clock."""

    def __init__(self, restrictions: Restrictions, scattered: bool) -> None:
        self._restrictions, self._scattered = restrictions, scattered
        self._size = float(restrictions.tuning.first_size)

    def run(self, budget: Budget) -> float:
        """Without an incumbent, the neighbourhood is the whole problem."""
        restrictions, search, tuning = (
            self._restrictions,
            self._restrictions.search,
            self._restrictions.tuning,
        )
        began, seconds, n = (
            budget.control.elapsed,
            budget.steps / STEPS_PER_SECOND,
            len(restrictions.is_fixable),
        )
        if search.x is None:
            solve_whole(restrictions, search.control.within(max(seconds, tuning.least_seconds)))
        while search.x is not None and not search.done and budget.control.elapsed < began + seconds:
            control = search.control.within(max(tuning.run_share * seconds, tuning.least_seconds))
            x, order = search.x, restrictions.nearest(search.run.rng.integers(0, n, int(not self._scattered)))
            is_fixed = restrictions.fixed_beside(x, order[: round(self._size)])
            inner = (
                restrictions.solve(x, is_fixed, control)
                if is_fixed.any()
                else solve_whole(restrictions, control)
            )
            self._size = max(min(self._size, len(order)) * tuning.growth ** (1 if inner.closed else -1), 2)
        return max((budget.control.elapsed - began) * STEPS_PER_SECOND, budget.steps * search.closed)


def solve_whole(restrictions: Restrictions, control: Control) -> SearchState:
    """With no variable fixed, the bound holds for the search too."""
    search, nothing = restrictions.search, np.zeros_like(restrictions.is_fixable)
    inner = restrictions.solve(nothing.astype(np.int64) if search.x is None else search.x, nothing, control)
    (search.conclude if inner.closed else search.tighten)(inner.bound)
    return inner
