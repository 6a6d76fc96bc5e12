"""Large neighbourhood search: most variables keep their values, and the exact methods solve for the rest."""

import math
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
    growth: float = 1.4  # of their number, after a neighbourhood was searched to the end
    shrinkage: float = 1.2  # of that number after one that was not and gave nothing; the time grows alike
    least_seconds: float = 0.1  # that one neighbourhood may take
    short_row: float = 0.35  # only a row with at most this share of the integers makes them neighbours
    near_products: float = 20  # and products do if there are at most so many for each variable


class Restrictions(ABC):
    """A search's problem with some variables fixed. `A` has the problem's rows."""

    def __init__(self, search: SearchState, A: Sparse, products: Sparse, is_fixable: Bools) -> None:
        self.search, self._products, self.is_fixable = search, products, is_fixable
        self.A, self.tuning = A, search.parameters[NeighbourhoodParameters]

    @abstractmethod
    def _solved(self, x: Any, is_fixed: Bools, control: Control) -> SearchState: ...

    def solve(self, x: Any, is_fixed: Bools, control: Control) -> bool:
        """Offer solutions with these values of `x`. Returns whether the best of them is proved.

        With no variable fixed, the problem is the search's own, and so is the bound.
        """
        inner = self._solved(x, is_fixed, control)
        if not is_fixed.any():
            if inner.x is not None:  # invariant: the search has a solution as good as the one that is proved
                self.search.offer(inner.x)
            decomposition.finish(self.search, inner.bound, inner.closed)
        return inner.closed

    @abstractmethod
    def violated(self, x: Any) -> Bools:
        """Which rows of `A`."""

    @cached_property
    def short_rows(self) -> Sparse:
        rows = abs(self.A).sign()
        return rows[np.flatnonzero(rows @ self.is_fixable <= self.tuning.short_row * self.is_fixable.sum())]

    @cached_property
    def _graph(self) -> Sparse:
        """Of the variables, and then the short rows."""
        n = len(self.is_fixable)
        is_sparse = self._products.nnz <= self.tuning.near_products * n
        pairs = abs(self._products) if is_sparse else sp.csr_array((n, n))
        return sp.block_array([[pairs, self.short_rows.T], [self.short_rows, None]], format="csr")

    def shuffled(self, x: Any) -> Ints:
        """The variables that can be fixed. Of the first ones half are 0, however rare or common that is."""
        variables = np.flatnonzero(self.is_fixable)
        is_zero = x[variables] == 0
        alike = np.where(is_zero, is_zero.sum(), (~is_zero).sum())
        return variables[np.argsort(alike * self.search.run.rng.random(len(variables)))]

    def nearest_first(self, variables: Ints, centres: Ints) -> Ints:
        if not len(centres):
            return variables
        distances = dijkstra(self._graph, directed=False, indices=centres, unweighted=True, min_only=True)
        return variables[np.argsort(distances[variables], kind="stable")]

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

    def _solved(self, x: Ints, is_fixed: Bools, control: Control) -> SearchState:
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
        self._restrictions, self._scattered, tuning = restrictions, scattered, restrictions.tuning
        self._size, self._seconds = float(tuning.first_size), tuning.least_seconds

    def run(self, budget: Budget) -> float:
        """Without an incumbent, the neighbourhood is the whole problem."""
        search, began = self._restrictions.search, budget.control.elapsed
        seconds = budget.steps / STEPS_PER_SECOND
        if search.x is None:
            nothing = np.zeros(len(self._restrictions.is_fixable), np.int64)
            self._restrictions.solve(nothing, nothing > 0, search.control.within(max(seconds, self._seconds)))
        while search.x is not None and not search.done and budget.control.elapsed < began + seconds:
            self._search_once()
        return max((budget.control.elapsed - began) * STEPS_PER_SECOND, budget.steps * search.closed)

    def _search_once(self) -> None:
        restrictions, tuning = self._restrictions, self._restrictions.tuning
        x, value = restrictions.search.x, restrictions.search.value
        order = restrictions.shuffled(x)
        order = order if self._scattered else restrictions.nearest_first(order, order[:1])
        is_fixed = restrictions.fixed_beside(x, order[: math.ceil(self._size)])
        if restrictions.solve(x, is_fixed, restrictions.search.control.within(self._seconds)):
            self._size = min(self._size * tuning.growth, len(order))
        elif restrictions.search.value == value:
            self._size, self._seconds = self._size / tuning.shrinkage, self._seconds * tuning.shrinkage
