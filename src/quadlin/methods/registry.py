"""The methods, best first. Only a problem's structure decides which of them take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import row_indices, sum_by
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.combinatorial.assignment import Assignment
from quadlin.methods.combinatorial.cost_network import fits_network
from quadlin.methods.combinatorial.groups import Groups
from quadlin.methods.combinatorial.knapsack import Knapsack, is_knapsack
from quadlin.methods.combinatorial.packing import Packing, is_packing
from quadlin.methods.enumeration import exhaustive
from quadlin.methods.lp.cycles import CycleRelaxation
from quadlin.methods.lp.feasibility import Feasibility
from quadlin.methods.lp.milp import MilpMethod, root_work
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.sdp.bounding import Tuning
from quadlin.methods.sdp.driver import semidefinite_tree
from quadlin.methods.sdp.sparse.relaxation import SparseRelaxation
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem
from quadlin.rows.structure import clique_rows, disjoint_groups, find_assignment
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search
from quadlin.search.tree import Brancher, Tree

# Up to this many products for each variable, cycle inequalities are cheap and often enough.
_SPARSE = 4
# The semidefinite method holds full matrices, and one of its steps takes n² operations.
LARGEST_SEMIDEFINITE = 1500
# From this many variables, the sparse semidefinite bound comes much sooner than that of the cycles' LP.
_SLOW_LP = 1000
# Its root takes about this long for each entry of the matrix. Cuts that take longer are not worth it.
_SEMIDEFINITE_ROOT, _LEAST_CUTS_WORK = 4e-6, 0.3
# Up to this many variables, or with more rows than this for each, it also beats a solver on sparse problems.
_QUICK_ROOT, _FEW_ROWS = 200, 0.25
# The semidefinite bound is better with more long rows than this, and with groups of fewer members.
_LONG_ROWS, _LARGE_GROUP = 2, 9
# Without side rows, the knapsack method often ends long before its bound shows it. So its turns are long.
_KNAPSACK_TURN = 3.0
# The annealer's effort: little before the quick searches, and much before those that gain from it.
_LIGHT, _NORMAL, _THOROUGH = 0.15, 1.0, 2.5
# After this much work in a tree, the annealer gets another turn.
_FIRST_TURN = 2.0


@dataclass
class Job:
    """What the methods share on one reduced, connected problem. The incumbent and bound are the search's."""

    search: Search
    annealer: Annealer
    milp: MilpSolver
    names: tuple[str, ...]  # of all the methods that take part
    record: Record = field(default_factory=Record)
    strengthen: Callable[[LinearModel], LinearModel] = lambda model: model


# Works on until the search is done, or for about so many seconds. Returns whether it has more to try.
Advance = Callable[[float], bool]


class Method(NamedTuple):
    """A method is right on whatever it `accepts`, and likely to be quick on what it also `suits`."""

    name: str
    accepts: Callable[[Search], bool]
    start: Callable[[Job], Advance]
    effort: Callable[[Problem], float]  # of the annealer, before it starts
    suits: Callable[[Problem], bool] = lambda problem: True
    complete: bool = True  # given time, it proves the optimum
    lists: bool = False  # it offers every point above the cutoff, and not only one that beats them
    least_work: Callable[[Problem], float] = lambda problem: 0.0  # that one turn takes
    waits: Callable[[Problem], bool] = lambda problem: False  # until all the others have had a turn
    needed: Callable[[Search], bool] = lambda search: True  # still, as the search stands
    once: bool = False  # all that it leaves is its bound, so a resumed solve does not repeat it
    due: Callable[[Problem], float] = lambda problem: math.inf  # it takes over after this work of the others


def _is_dense(problem: Problem) -> bool:
    return bool(problem.couplings.nnz > _SPARSE * problem.n)


def _suits_knapsack(problem: Problem) -> bool:
    """Its bound is weak under a cardinality, and takes no account of other long rows."""
    A, lengths = problem.A, np.diff(problem.A.indptr)
    long = 2 * lengths > problem.n
    even = sum_by(row_indices(A), abs(A.data) != 1, problem.m) == 0
    return _is_dense(problem) and long.sum() <= _LONG_ROWS and not (long & even).any()


def _suits_groups(problem: Problem) -> bool:
    """Mostly large groups, of which each must have a member."""
    groups = [row for row in disjoint_groups(problem) if problem.row_lower[row] == 1]
    count = len(groups) + problem.n - np.diff(problem.A.indptr)[groups].sum()
    return bool(problem.couplings.nnz and problem.n >= _LARGE_GROUP * count and not find_assignment(problem))


def _wants_lp_first(problem: Problem) -> bool:
    """Large and sparse, with few rows that are not just disjoint equations."""
    if problem.n <= _QUICK_ROOT or _is_dense(problem) or problem.m > _FEW_ROWS * problem.n:
        return False
    return bool((problem.row_lower < problem.row_upper).any() or problem.A.nnz > problem.n)


def _on_tree(
    name: str, brancher: Callable[[Search], Brancher[Any]], first_turn: float = _FIRST_TURN
) -> Callable[[Job], Advance]:
    def start(job: Job) -> Advance:
        tree = Tree(job.search, brancher(job.search), job.annealer.run_harder, first_turn)
        return job.record.grown(name, tree).grow

    return start


def _cuts(job: Job) -> Advance:
    search, relaxation = job.search, CycleRelaxation(job.search)
    job.strengthen = relaxation.strengthen
    budget = max(_LEAST_CUTS_WORK, _SEMIDEFINITE_ROOT * search.problem.n**2)

    def advance(_: float) -> bool:
        time_is_up = search.control.timer(0.5)
        relaxation.tighten(
            job.annealer.polish, time_is_up, budget if "semidefinite" in job.names else math.inf
        )
        return False

    return advance


def _sparse_bound(job: Job) -> Advance:
    def advance(_: float) -> bool:
        SparseRelaxation(job.search).tighten()
        return False

    return advance


SEMIDEFINITE = Method(
    "semidefinite",
    lambda _: True,
    lambda job: semidefinite_tree(job.search, job.annealer, Tuning(), job.record).grow,
    lambda problem: _THOROUGH if problem.m else _NORMAL,
    suits=lambda problem: problem.couplings.nnz > 0 and problem.n <= LARGEST_SEMIDEFINITE,
    lists=True,
    waits=_wants_lp_first,
)
METHODS = (
    Method(
        "feasibility",
        lambda search: search.problem.m > 0,
        lambda job: Feasibility(job.search, job.milp, job.annealer.polish).advance,
        lambda _: _NORMAL,
        suits=lambda problem: problem.couplings.nnz > 0,
        complete=False,
        needed=lambda search: search.x is None,
    ),
    Method(
        "packing",
        is_packing,
        _on_tree("packing", Packing),
        lambda _: _LIGHT,
        suits=lambda problem: len(clique_rows(problem)) > 0,
    ),
    Method(
        "assignment",
        lambda search: find_assignment(search.problem) is not None,
        _on_tree("assignment", Assignment),
        lambda _: _LIGHT,
        lists=True,
    ),
    Method(
        "knapsack",
        is_knapsack,
        _on_tree("knapsack", Knapsack),
        lambda _: _THOROUGH,
        suits=_suits_knapsack,
        least_work=lambda problem: _KNAPSACK_TURN * (problem.m == 1),
    ),
    Method(
        "groups", fits_network, _on_tree("groups", Groups), lambda _: _NORMAL, suits=_suits_groups, lists=True
    ),
    Method(
        "sparse semidefinite",
        lambda search: not search.problem.m,
        _sparse_bound,
        lambda _: _NORMAL,
        suits=lambda problem: problem.n > (LARGEST_SEMIDEFINITE if _is_dense(problem) else _SLOW_LP),
        complete=False,
        once=True,
    ),
    Method(
        "cuts",
        lambda search: not search.problem.m,
        _cuts,
        lambda _: _NORMAL,
        suits=lambda problem: not _is_dense(problem),
        complete=False,
    ),
    SEMIDEFINITE,
    Method(
        "enumeration",
        exhaustive.accepts,
        _on_tree("enumeration", exhaustive.Exhaustive, math.inf),
        lambda _: 0.0,
        suits=exhaustive.suits,
        due=exhaustive.due,
    ),
    # The last one takes anything, and also stands in where no complete method suits.
    Method(
        "milp",
        lambda _: True,
        lambda job: MilpMethod(job.search, job.milp, _is_dense(job.search.problem), job.strengthen).advance,
        lambda problem: _THOROUGH if problem.m else _NORMAL,
        suits=lambda problem: not _is_dense(problem),
        least_work=root_work,
    ),
)
