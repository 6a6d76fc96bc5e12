"""The cycle relaxation of an unconstrained search, on the spin products alone.

That LP starts with no row at all, and its optimum is that of the linearization with the same cuts.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.base.exact import plus
from quadlin.linearization.cuts.pricing import priced
from quadlin.linearization.cuts.rounds import CutParameters, Round, SpinProducts, rounds
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, spin_error, to_binary
from quadlin.search.state import Search


class CycleRelaxation:
    def __init__(self, search: Search, cut_pool: list[Round]) -> None:
        self.search, self.graph, self._cut_pool = search, SpinGraph.of(search.problem), cut_pool

    def tighten(
        self, polish: Callable[[Ints], None], time_is_up: Callable[[], bool], budget: float = math.inf
    ) -> None:
        """Add cuts until they close the search or stall. Each LP optimum is rounded for `polish`.

        The rounds also end once they have taken a `budget` of work.
        """
        search, (size, i, j, w, constant) = self.search, self.graph
        count, none = len(w), np.empty(0)
        box = -np.ones(count), np.ones(count), np.zeros(count, bool)
        no_rows = sp.csr_array((0, count)), none, none
        model = LinearModel(w, 0.0, "max", *no_rows, *box, np.empty((0, 2), int), 0)
        products = SpinProducts(size, i, j, sp.eye_array(count, format="csr"), np.zeros(count))
        error, tuning = spin_error(search.problem), search.parameters[CutParameters]
        for last in rounds(model, products, ["cycles"], search.control, time_is_up, tuning):
            work, X, cuts, rhs, duals = last
            self._cut_pool[:] = [last]
            weights, offset = priced(w, cuts, rhs, duals)
            search.tighten(plus(constant, error, offset, float(abs(weights).sum())))
            polish(self._round(X))
            budget -= work
            if search.closed or budget < 0:
                return

    def _round(self, X: Floats) -> Ints:
        """The spins that follow the surest products along a spanning tree."""
        size, i, j = self.graph[:3]
        tree = minimum_spanning_tree(from_entries(i, j, 2 - abs(X).clip(max=1), (size, size))).tocoo()
        products = from_entries(np.r_[i, j], np.r_[j, i], np.r_[X, X], (size, size))
        first, second = 2 * tree.row, 2 * tree.col + (products[tree.row, tree.col] < 0)
        links = np.r_[first, first ^ 1], np.r_[second, second ^ 1]
        graph = from_entries(*links, np.ones(2 * tree.nnz), (2 * size,) * 2)
        side = connected_components(graph, directed=False)[1]
        return to_binary(side[0::2] < side[1::2])


def with_pooled_cuts(model: LinearModel, problem: Problem, cut_pool: list[Round]) -> LinearModel:
    """Add the binding cuts to a model with one y for each unordered pair."""
    for found in cut_pool:
        products, pairs = SpinProducts.of(model), len(model.pairs)
        edges = np.r_[np.arange(pairs), pairs + SpinGraph.of(problem).i[pairs:]]
        own = products._replace(matrix=products.matrix[edges], shift=products.shift[edges])
        model = model.with_rows(own.rows(found.cuts, found.rhs))
    return model
