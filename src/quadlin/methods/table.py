"""The methods, best first. Only a problem's structure decides which of them take it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from quadlin.heuristics.annealing import Annealer
from quadlin.methods.assignment import Assignment, is_assignment
from quadlin.methods.cycles import CycleRelaxation
from quadlin.methods.knapsack import Knapsack, is_knapsack
from quadlin.methods.milp.driver import MilpMethod, root_work
from quadlin.methods.milp.runs import Milp
from quadlin.methods.packing import Packing, is_packing
from quadlin.methods.semidefinite.bounding import Tuning
from quadlin.methods.semidefinite.driver import semidefinite_tree
from quadlin.model import LinearModel
from quadlin.problem import Problem
from quadlin.search.state import Search
from quadlin.search.tree import Brancher, Tree

# Up to this many products for each variable, cycle inequalities are cheap and often enough.
_SPARSE = 4
# The semidefinite method holds full matrices, and one of its steps takes n² operations.
LARGEST_SEMIDEFINITE = 1500
# Its root takes about this long for each entry of the matrix. Cuts that take longer are not worth it.
_SEMIDEFINITE_ROOT, _LEAST_CUTS_WORK = 4e-6, 0.3
# The annealer's effort: little before the quick searches, and much before those that gain from it.
_LIGHT, _NORMAL, _THOROUGH = 0.15, 1.0, 3.0
# After this much work in a tree, the annealer gets another turn.
_FIRST_TURN = 2.0


@dataclass
class Job:
    """What the methods share on one reduced, connected problem. The incumbent and bound are the search's."""

    search: Search
    annealer: Annealer
    milp: Milp
    names: tuple[str, ...]  # of all the methods that take part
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
    least_work: Callable[[Problem], float] = lambda problem: 0.0  # that one turn takes


def _is_dense(problem: Problem) -> bool:
    return bool(problem.couplings.nnz > _SPARSE * problem.n)


def _on_tree(brancher: Callable[[Search], Brancher[Any]]) -> Callable[[Job], Advance]:
    return lambda job: Tree(job.search, brancher(job.search), job.annealer.run_harder, _FIRST_TURN).grow


def _cuts(job: Job) -> Advance:
    search, relaxation = job.search, CycleRelaxation(job.search)
    job.strengthen = relaxation.strengthen
    budget = max(_LEAST_CUTS_WORK, _SEMIDEFINITE_ROOT * search.problem.n**2)

    def advance(_: float) -> bool:
        late = search.control.allowance(0.5)
        relaxation.tighten(job.annealer.polish, late, budget if "semidefinite" in job.names else math.inf)
        return False

    return advance


METHODS = (
    Method("packing", is_packing, _on_tree(Packing), lambda _: _LIGHT),
    Method("assignment", is_assignment, _on_tree(Assignment), lambda _: _LIGHT),
    Method("knapsack", is_knapsack, _on_tree(Knapsack), lambda _: _THOROUGH, suits=_is_dense),
    Method(
        "cuts",
        lambda search: not search.problem.m,
        _cuts,
        lambda _: _NORMAL,
        suits=lambda problem: not _is_dense(problem) or problem.n > LARGEST_SEMIDEFINITE,
        complete=False,
    ),
    Method(
        "semidefinite",
        lambda _: True,
        lambda job: semidefinite_tree(job.search, job.annealer, Tuning()).grow,
        lambda problem: _THOROUGH if problem.m else _NORMAL,
        suits=lambda problem: problem.couplings.nnz > 0 and problem.n <= LARGEST_SEMIDEFINITE,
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
