"""Runs the tree on a search, with the annealer beside it."""

from quadlin.heuristics.annealing import Annealer
from quadlin.methods.sdp.bounding import SLOW_ROOT, Bounder, Branch, Tuning
from quadlin.methods.sdp.certificate_model import CertificateModel
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search
from quadlin.search.tree import Tree

# The annealer gets its next turn after this many rounds, which is about eight nodes.
_FIRST_TURN = 120


def semidefinite_tree(
    search: Search,
    annealer: Annealer,
    tuning: Tuning,
    record: Record,
    certified: CertificateModel | None = None,
) -> Tree[Branch]:
    size = search.problem.n + 1
    bounder = Bounder(search, annealer.polish, tuning, certified)
    tree = Tree(search, bounder, annealer.run_harder, _FIRST_TURN * bounder.round_work(size))
    if not record.grown("semidefinite", tree).begun and size > SLOW_ROOT:
        annealer.run_harder()  # the root alone may take all the time there is
    return tree
