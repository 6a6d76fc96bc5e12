"""Runs the tree on a search, with the annealer beside it."""

import math

import numpy as np

from quadlin.arrays import Ints
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.semidefinite.bounding import SECONDS_PER_ENTRY, SLOW_ROOT, Bounder, Branch, Tuning
from quadlin.methods.semidefinite.cardinality import first_solution, penalized
from quadlin.search.state import Search
from quadlin.search.tree import Tree

# The annealer gets its next turn after this many rounds, which is about eight nodes.
_FIRST_TURN = 120


class Semidefinite:
    """The problem has no constraints but cardinality equations."""

    def __init__(self, search: Search, annealer: Annealer, tuning: Tuning) -> None:
        self.search, self.annealer, self.tuning = search, annealer, tuning
        self._tree: Tree[Branch] | None = None
        # Under equations: their weight, and the annealer on the problem that has them in its objective.
        self._weight, self._free, self._too_light = _first_weight(search), annealer, False
        search.offer(first_solution(search.problem))
        if search.x is None:
            search.close()
        elif search.problem.n + 1 > SLOW_ROOT:  # the root alone may take all the time there is
            annealer.run_harder()

    def advance(self, work: float = math.inf) -> bool:
        """Search until the search is done, or for about this much work. Returns whether nodes are left."""
        search = self.search
        while not search.done:
            self._tree = self._tree or self._plant()
            self._tree.grow(work)
            if not self._too_light:
                break
            self._tree, self._too_light = None, False
        return not search.closed

    def _plant(self) -> Tree[Branch]:
        search, objective = self.search, self.search.problem
        # Twice the first weight that seems to suffice gives a tighter bound; more slows the ascent.
        sufficed = 0
        while search.problem.m and sufficed < 2 and not search.done:
            assert search.x is not None
            self._weight *= 2
            objective = penalized(search.problem, search.x, self._weight, search.precision.step)
            self._free = Annealer(Search(objective.replace(offset=0.0), search.run))
            self._free.search.offer(search.x)
            self._free.run()
            sufficed = sufficed + 1 if self._passes_on_feasible() else 0
        bounder = Bounder(search, objective, self._polish, self.tuning)
        first_turn = _FIRST_TURN * (objective.n + 1) ** 2 * SECONDS_PER_ENTRY
        return Tree(search, bounder, self.annealer.run_harder, first_turn)

    def _passes_on_feasible(self) -> bool:
        """Offer the best point without the equations, and say whether it meets them."""
        x = self._free.search.x
        assert x is not None
        self.search.offer(x)
        return not self.search.problem.rows.violated(x).any()

    def _polish(self, x: Ints) -> None:
        """An infeasible point on top would have to be branched away; a larger weight is quicker."""
        if self.search.problem.m and self.search.x is not None:
            self._free.search.offer(self.search.x)
        self._free.polish(x)
        if self.search.problem.m and not self._passes_on_feasible() and self._tree:
            self._too_light = True
            self._tree.pause()


def _first_weight(search: Search) -> float:
    """Well below what is likely to suffice, in the objective's own scale."""
    problem = search.problem
    terms = problem.couplings.data if problem.couplings.nnz else problem.c / problem.n
    return float(np.sqrt((terms**2).mean())) / 4 or 1.0
