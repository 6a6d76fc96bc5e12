"""Runs the tree on a search, with the annealer beside it."""

import math

import numpy as np

from quadlin.heuristics.annealing import Annealer
from quadlin.methods.semidefinite.bounding import Tuning
from quadlin.methods.semidefinite.cardinality import penalized
from quadlin.methods.semidefinite.tree import Tree
from quadlin.search.state import Part, Search

# From this size on the root alone may take all the time there is, so the annealer gets a turn before it.
_SLOW_ROOT = 300


def solve_semidefinite(search: Search, annealer: Annealer) -> None:
    """The problem has no constraints but cardinality equations."""
    if search.problem.m:
        _solve_with_cardinalities(search, annealer)
    else:
        _branch(search, annealer, annealer)


def _branch(search: Search, polisher: Annealer, annealer: Annealer) -> None:
    """`annealer` may work on the same variables under constraints, whose moves it then keeps to."""
    effort = 1.0

    def improve() -> None:
        nonlocal effort
        effort *= 2
        annealer.run(effort)
        if annealer.search.x is not None:
            search.offer(annealer.search.x)
        search.run.stage = "semidefinite"

    if search.problem.n > _SLOW_ROOT:
        improve()
    Tree(search, polisher.polish, improve, Tuning()).solve()


def _solve_with_cardinalities(search: Search, annealer: Annealer) -> None:
    """Double the equations' weight until a feasible solution is the best one without them."""
    q = search.problem.couplings.data
    weight = float(np.sqrt((q**2).mean())) / 4 if len(q) else 1.0
    annealed_well = False
    while not search.done:
        weight *= 2
        x = np.zeros(search.problem.n, np.int64) if search.x is None else search.x
        relaxed = penalized(search.problem, x, weight, search.precision.step)
        inner = Search(relaxed, search.run, search.precision.for_part(relaxed))
        free = Annealer(inner)
        inner.offer(x)
        free.run()
        # Twice the first weight that seems to suffice gives a tighter bound; more slows the ascent.
        ready, annealed_well = annealed_well, _hands_over(inner, search)
        if ready and annealed_well:
            # Its values may be those of infeasible solutions, so only its bound counts for the whole.
            with search.working_on(Part(inner, lambda same: same, -math.inf, relaxed.offset)):
                search.run.stage = "semidefinite"
                _branch(inner, free, annealer)
                search.tighten(inner.bound + relaxed.offset)
                if _hands_over(inner, search):
                    return


def _hands_over(inner: Search, search: Search) -> bool:
    """Offer the relaxation's best solution, and say whether it is feasible."""
    assert inner.x is not None
    search.offer(inner.x)
    return not search.problem.violated(inner.x).any()
