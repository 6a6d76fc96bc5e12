"""Runs the tree on a search, with the annealer beside it."""

from quadlin.heuristics.annealing import Annealer
from quadlin.methods.semidefinite.bounding import SLOW_ROOT, Bounder, Branch, Tuning
from quadlin.search.state import Search
from quadlin.search.tree import Tree

# The annealer gets its next turn after this many rounds, which is about eight nodes.
_FIRST_TURN = 120


def semidefinite_tree(search: Search, annealer: Annealer, tuning: Tuning) -> Tree[Branch]:
    size = search.problem.n + 1
    if size > SLOW_ROOT:  # the root alone may take all the time there is
        annealer.run_harder()
    bounder = Bounder(search, annealer.polish, tuning)
    return Tree(search, bounder, annealer.run_harder, _FIRST_TURN * bounder.round_work(size))
