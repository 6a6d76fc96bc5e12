"""Every method, and the rules that say which ones get a problem. They go by structure, never by name."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import STEPS_PER_SECOND
from quadlin.heuristics.registry import HeuristicParameters, Heuristics
from quadlin.methods.combinatorial.assignment import Assignment, is_assignment
from quadlin.methods.combinatorial.groups import Groups, has_groups
from quadlin.methods.combinatorial.knapsack import Knapsack, is_knapsack
from quadlin.methods.combinatorial.packing import Packing, is_packing
from quadlin.methods.enumeration import exhaustive
from quadlin.methods.enumeration.exhaustive import Exhaustive, ExhaustiveParameters
from quadlin.methods.enumeration.original_variables import OriginalVariables, OriginalVariablesParameters
from quadlin.methods.enumeration.small import enumerate_all
from quadlin.methods.interface import Advance, Job, Method, Stage
from quadlin.methods.lp.cycles import CycleRelaxation
from quadlin.methods.lp.feasibility import Feasibility
from quadlin.methods.lp.milp import MilpMethod, root_work
from quadlin.methods.partition import Partition
from quadlin.methods.sdp.bounding import semidefinite_tree
from quadlin.methods.sdp.sparse.relaxation import SparseRelaxation
from quadlin.model.problem import Problem
from quadlin.rows.structure import clique_rows, disjoint_groups, disjoint_rows, one_hot_rows, unit_rows
from quadlin.search.state import Search
from quadlin.search.tree import Brancher, Tree

BRANCH_AND_CUT, CONVEX = "branch and cut", "convex"


class SelectionParameters(ParameterSet):
    forced: str = ""  # wherever the method of this name accepts a problem, no other is chosen
    small: int = 20  # up to this many variables are enumerated before presolve, in milliseconds
    quick: int = 30  # up to this many, no other method comes before enumeration
    enumerable: int = 42  # up to this many, it is the fallback; that takes a quarter of an hour at worst
    enumerable_originals: int = 36  # the same for the original variables alone, which takes minutes
    start_seconds: float = 1e-4  # what other methods take to get going, for each pair of variables
    long_seconds: float = 15.0  # an enumeration shows no progress, so others go before a longer one anyway
    sparse_degree: float = 4  # products for each variable, up to which cycle cuts are cheap and often enough
    largest_semidefinite: int = 1500  # variables; the method holds full matrices
    full_density: float = 0.1  # a larger problem with this share of all pairs gets only a bound from one
    largest_linear_pool: int = 200  # the same for the k best of a problem without products
    slow_lp: int = 1000  # from this many variables, the sparse semidefinite bound comes before the LP's
    root_seconds: float = 4e-6  # of a semidefinite root, for each entry; cuts that take longer do not pay
    least_cut_seconds: float = 0.3  # that the cuts get in any case
    quick_root: int = 200  # up to this many variables, the semidefinite method beats a MILP solver
    quick_tree: int = 100  # and up to this many, it comes before branch and cut too
    many_rows: float = 2.5  # and so it does with more rows than this for each variable
    pairs_of_groups: float = 20  # for each variable, up to which a dense objective suits branch and cut
    lp_patience: float = 5  # the work that branch and cut may have before the others, in semidefinite roots
    least_patience: float = 0.4  # and at least this
    long_root: int = 10_000  # with more variables, its root may take all the time, so annealing is first
    few_rows: float = 0.25  # rows for each variable, from which it beats a MILP solver at any size
    long_rows: int = 2  # the knapsack method gets no problem with more rows that hold most variables
    large_group: float = 9  # with smaller groups on average, the groups method waits for the others
    small_group: float = 3  # and with still smaller ones, it gets no time at all
    convex_rows: int = 10  # the convex method gets a choice of a few items under at most so many rows,
    convex_share: float = 0.25  # if no more than this share of the items is chosen,
    convex_skew: float = 0.4  # and the skewness of the eigenvalues is at least this
    knapsack_slice: float = 3.0  # a pure knapsack often ends long before its bound shows it
    diving_weight: float = 0.5  # the least weight of a depth-first search, whose gap shows little progress
    light: float = 0.15  # the heuristics' effort before a quick search
    thorough: float = 2.5  # and before one that gains much from it; otherwise it is 1
    first_heuristic: float = 2.0  # the work of a tree after which the heuristics run again


def _rules(search: Search) -> SelectionParameters:
    return search.parameters[SelectionParameters]


def _is_dense(search: Search) -> bool:
    return bool(search.problem.couplings.nnz > _rules(search).sparse_degree * search.problem.n)


def _suits_knapsack(search: Search) -> bool:
    """Its bound is weak under a cardinality, and takes no account of other long rows."""
    long = 2 * np.diff(search.problem.A.indptr) > search.problem.n
    few = long.sum() <= _rules(search).long_rows
    return _is_dense(search) and few and not (long & unit_rows(search.problem.A)).any()


def _choices(problem: Problem, groups: list[int]) -> int:
    """One for each of these disjoint rows, and one for each variable in none."""
    return int(len(groups) + problem.n - np.diff(problem.A.indptr)[groups].sum())


def _group_count(problem: Problem) -> int:
    """As the groups method sees them: only a group that must have a member counts as one."""
    return _choices(problem, [row for row in disjoint_groups(problem) if problem.row_lower[row] == 1])


def _has_large_groups(search: Search) -> bool:
    return search.problem.n >= _rules(search).large_group * _group_count(search.problem)


def _suits_groups(search: Search) -> bool:
    problem, rules = search.problem, _rules(search)
    least = rules.large_group if search.is_pool else rules.small_group
    return bool(
        problem.couplings.nnz and problem.n >= least * _group_count(problem) and not is_assignment(search)
    )


def _suits_semidefinite(search: Search) -> bool:
    """For the k best it also does well without products, as its decoder follows the rows."""
    if search.problem.couplings.nnz:
        return search.problem.n <= _rules(search).largest_semidefinite
    return search.is_pool and search.problem.n <= _rules(search).largest_linear_pool


def _is_large_and_full(search: Search) -> bool:
    problem, rules = search.problem, _rules(search)
    is_full = 2 * problem.couplings.nnz >= rules.full_density * problem.n**2
    return bool(is_full and problem.n > rules.largest_semidefinite and not problem.m)


def _suits_sparse_bound(search: Search) -> bool:
    rules = _rules(search)
    least = rules.largest_semidefinite if _is_dense(search) else rules.slow_lp
    return search.problem.n > least and not _is_large_and_full(search)


def _wants_lp_first(search: Search) -> bool:
    """Large and sparse, with few rows that are not just disjoint equations."""
    problem, rules = search.problem, _rules(search)
    if problem.n <= rules.quick_root or _is_dense(search) or problem.m > rules.few_rows * problem.n:
        return False
    return bool((problem.row_lower < problem.row_upper).any() or problem.A.nnz > problem.n)


def _needs_no_presolve(search: Search) -> bool:
    """It would take longer than the enumeration."""
    problem, rules = search.problem, _rules(search)
    is_small = problem.n <= min(rules.quick, rules.enumerable)
    return is_small and not (problem.m or rules.forced) and _is_dense(search)


def _exhaustive_delay(search: Search) -> float:
    """As much work as it needs itself, unless that is next to nothing."""
    work = search.parameters[ExhaustiveParameters].seconds_per_point * 2.0**search.problem.n
    return 0.0 if search.problem.n <= _rules(search).quick else work


def _originals_delay(search: Search) -> float:
    """The same, unless the other methods would hardly have begun by then."""
    rules, per_point = _rules(search), search.parameters[OriginalVariablesParameters].seconds_per_point
    work = per_point * 2.0**search.auxiliaries.originals
    return work if work > min(rules.start_seconds * (search.problem.n + 1) ** 2, rules.long_seconds) else 0.0


def _general_effort(search: Search) -> float:
    return _rules(search).thorough if search.problem.m else 1.0


def _diving_weight(search: Search) -> float:
    return _rules(search).diving_weight


def _on_tree(name: str, brancher: Callable[[Search], Brancher[Any]]) -> Callable[[Job[Search]], Advance]:
    def start(job: Job[Search]) -> Advance:
        search = job.search
        tree = Tree(search, brancher(search), job.heuristics.run_harder, _rules(search).first_heuristic)
        return job.record.resumed(name, tree)

    return start


def _in_one_go(work: Callable[[Job[Search]], object]) -> Callable[[Job[Search]], Advance]:
    """For work that returns None, and then has nothing more to try."""
    return lambda job: lambda _: bool(work(job))


def has_small_lp(problem: Problem, rules: SelectionParameters) -> bool:
    """Whether the products are few, or lie between few groups, or are squares."""
    is_one_hot = one_hot_rows(problem.rows)  # also with complemented variables
    count = _choices(problem, disjoint_rows(problem.A, np.flatnonzero(is_one_hot), is_one_hot))
    is_sparse = problem.couplings.nnz <= rules.sparse_degree * problem.n
    if is_sparse or count**2 <= rules.pairs_of_groups * problem.n:
        return True
    from quadlin.linearization.compact.squares import may_have_squares

    return may_have_squares(problem)


def lp_patience(problem: Problem, rules: SelectionParameters) -> float:
    """A large semidefinite root also takes more rounds."""
    root = rules.root_seconds * problem.n**2 * max(1, problem.n / rules.quick_root)
    return max(rules.least_patience, rules.lp_patience * root)


def _has_quick_tree(search: Search) -> bool:
    return search.problem.n <= _rules(search).quick_tree


def _has_slow_lp(search: Search) -> bool:
    """Slower than the semidefinite root, which takes many short rows in its stride."""
    return search.problem.m > _rules(search).many_rows * search.problem.n and _suits_semidefinite(search)


def _patience(search: Search) -> float:
    """By the cost of the root that would come next."""
    if not _suits_semidefinite(search):
        return max(root_work(search), _rules(search).least_patience)
    return lp_patience(search.problem, _rules(search)) * (not _has_slow_lp(search))


def _suits_branch_and_cut(search: Search) -> bool:
    """For the k best, the optimum is proved first, and the method that did so is the best evidence."""
    if search.is_pool:
        return search.stats.method == BRANCH_AND_CUT
    is_special = any(method.suits(search) and method.accepts(search) for method in _SPECIAL)
    return search.problem.m > 0 and not is_special and has_small_lp(search.problem, _rules(search))


def _branch_and_cut(job: Job[Search]) -> Advance:
    from quadlin.methods.branch_and_cut.binary import branch_and_cut

    search, rules = job.search, _rules(job.search)
    heuristics = Heuristics(search, rules.light / 3)
    brancher = branch_and_cut(search, heuristics.polish)
    tree = Tree(search, brancher, heuristics.run_harder, rules.first_heuristic / 2)
    return job.record.resumed(f"{BRANCH_AND_CUT} {brancher.key}", tree)


def _suits_convex(search: Search) -> bool:
    """As in a portfolio: few items are chosen, and a small shift makes the products convex.

    The eigenvalues then have a long tail on the convex side, once the mean of each row is taken out.
    """
    problem, rules = search.problem, _rules(search)
    is_sized = rules.enumerable < problem.n <= rules.largest_semidefinite
    if not (is_sized and 0 < problem.m <= rules.convex_rows and _is_dense(search)):
        return False
    is_count = unit_rows(problem.A) & (2 * np.diff(problem.A.indptr) > problem.n)
    if not (is_count & (problem.row_upper <= rules.convex_share * problem.n)).any():
        return False
    S = -problem.symmetric.toarray()
    np.fill_diagonal(S, S.sum(axis=1) / (problem.n - 1))
    S = S - S.mean(axis=0) - S.mean(axis=1)[:, None] + S.mean()
    S = (S - np.diag(S.diagonal())) / (abs(S).max() or 1)
    return bool((S @ S * S).sum() * problem.n**0.5 > rules.convex_skew * (S * S).sum() ** 1.5)


def _convex(job: Job[Search]) -> Advance:
    from quadlin.methods.convex.binary import binary_brancher

    return job.record.resumed(CONVEX, Tree(job.search, binary_brancher(job.search)))


def _dense_bound(job: Job[Search]) -> None:
    from quadlin.methods.sdp.dense_bound import DenseBound

    DenseBound(job.search).tighten()


def _heuristics(job: Job[Search]) -> Advance:
    def advance(work: float) -> bool:
        job.heuristics.run_for(work * STEPS_PER_SECOND, 1.0, job.search.run.threads)
        return job.search.parameters[HeuristicParameters].enabled

    return advance


def _cuts(job: Job[Search]) -> None:
    search, rules = job.search, _rules(job.search)
    budget = max(rules.least_cut_seconds, rules.root_seconds * search.problem.n**2)
    budget = budget if "semidefinite" in job.names else math.inf
    CycleRelaxation(search, job.cut_pool).tighten(job.heuristics.polish, search.control.timer(0.5), budget)


SEMIDEFINITE: Method[Search] = Method(
    "semidefinite",
    Stage.COMPONENT | Stage.POOL,
    lambda job: semidefinite_tree(job.search, job.heuristics, job.record),
    suits=_suits_semidefinite,
    effort=_general_effort,
    chosen_by="semidefinite",
    waits=_wants_lp_first,
)
MILP: Method[Search] = Method(
    "milp",
    Stage.COMPONENT,
    lambda job: MilpMethod(job.search, job.milp, _is_dense(job.search), job.cut_pool),
    suits=lambda search: not _is_dense(search),
    effort=_general_effort,
    chosen_by="milp",
    least_work=root_work,
    restarts=True,
)
# It takes the place of a MILP solver, which could not even solve the root.
_HEURISTICS: Method[Search] = Method(
    "annealing", Stage.COMPONENT, _heuristics, effort=lambda _: 0.0, complete=False
)
_ENUMERATION: Method[Search] = Method(
    "enumeration",
    Stage.COMPONENT,
    lambda job: job.record.resumed("enumeration", Tree(job.search, Exhaustive(job.search))),
    accepts=exhaustive.accepts,
    suits=lambda search: search.problem.n <= _rules(search).enumerable,
    delay=_exhaustive_delay,
)
_SPECIAL: tuple[Method[Search], ...] = (
    Method(
        "packing",
        Stage.COMPONENT,
        _on_tree("packing", Packing),
        accepts=is_packing,
        suits=lambda search: len(clique_rows(search.problem)) > 0,
        effort=lambda search: _rules(search).light,
        least_weight=_diving_weight,
    ),
    Method(
        "assignment",
        Stage.COMPONENT | Stage.POOL,
        _on_tree("assignment", Assignment),
        accepts=is_assignment,
        effort=lambda search: _rules(search).light,
        least_weight=_diving_weight,
    ),
    Method(
        "knapsack",
        Stage.COMPONENT,
        _on_tree("knapsack", Knapsack),
        accepts=is_knapsack,
        suits=_suits_knapsack,
        effort=lambda search: _rules(search).thorough,
        least_work=lambda search: _rules(search).knapsack_slice * (search.problem.m == 1),
        least_weight=_diving_weight,
    ),
)
# In the order in which they get their time. Of the fallbacks, only the first that fits is used.
METHODS: tuple[Method[Search], ...] = (
    Method(
        "own bits",  # enumerates the original variables; the name is that in stored checkpoints
        Stage.BEFORE_PRESOLVE | Stage.POOL,
        lambda job: job.record.resumed("own bits", Tree(job.search, OriginalVariables(job.search))),
        accepts=lambda search: search.auxiliaries.originals <= _rules(search).enumerable_originals,
        suits=lambda search: search.is_pool or len(search.auxiliaries.factors) > 0,
        step="enumeration",
        delay=_originals_delay,
    ),
    Method(
        "small enumeration",
        Stage.BEFORE_PRESOLVE,
        _in_one_go(lambda job: enumerate_all(job.search)),
        accepts=lambda search: search.problem.n <= _rules(search).small,
        step="enumeration",
        instant=True,
        delay=lambda _: 0.0,
    ),
    _ENUMERATION._replace(
        name="dense enumeration", stages=Stage.BEFORE_PRESOLVE, suits=_needs_no_presolve, step="enumeration"
    ),
    Method(
        BRANCH_AND_CUT,
        Stage.COMPONENT | Stage.POOL,
        _branch_and_cut,
        suits=_suits_branch_and_cut,
        effort=lambda search: _general_effort(search) * (search.problem.n > _rules(search).long_root),
        patience=_patience,
        waits=lambda search: not search.is_pool and (_has_slow_lp(search) or _has_quick_tree(search)),
    ),
    Method(
        "feasibility",
        Stage.COMPONENT,
        lambda job: Feasibility(job.search, job.milp, job.heuristics.polish).advance,
        accepts=lambda search: search.problem.m > 0,
        suits=lambda search: search.problem.couplings.nnz > 0,
        complete=False,
        restarts=True,
        starts_quickly=True,
        needed=lambda search: search.x is None,
    ),
    *_SPECIAL,
    Method(
        CONVEX,
        Stage.COMPONENT,
        _convex,
        accepts=lambda search: search.problem.n + search.problem.m <= _rules(search).largest_semidefinite,
        suits=_suits_convex,
        effort=lambda search: _rules(search).light,
        patience=_patience,
    ),
    Method(
        "groups",
        Stage.COMPONENT | Stage.POOL,
        _on_tree("groups", Groups),
        accepts=has_groups,
        suits=_suits_groups,
        effort=lambda search: float(_has_large_groups(search)),
        waits=lambda search: not _has_large_groups(search),
        least_weight=lambda search: _diving_weight(search) / (2 if _has_large_groups(search) else 3),
        starts_quickly=True,
    ),
    Method(
        "sparse semidefinite",
        Stage.COMPONENT,
        _in_one_go(lambda job: SparseRelaxation(job.search).tighten()),
        accepts=lambda search: not search.problem.m,
        suits=_suits_sparse_bound,
        complete=False,
        once=True,
    ),
    Method(
        "dense semidefinite",
        Stage.COMPONENT,
        _in_one_go(_dense_bound),
        accepts=lambda search: not search.problem.m and search.problem.couplings.nnz > 0,
        suits=_is_large_and_full,
        step="semidefinite",
        complete=False,
        once=True,
    ),
    Method(
        "cuts",
        Stage.COMPONENT,
        _in_one_go(_cuts),
        accepts=lambda search: not search.problem.m,
        suits=lambda search: not _is_dense(search),
        chosen_by="milp",
        complete=False,
    ),
    SEMIDEFINITE,
    _ENUMERATION,
    MILP,
    Method(
        "partition",
        Stage.POOL,
        lambda job: Tree(job.search, Partition(job.search, job.subsolver)),
        waits=lambda _: True,
    ),
)


def _forced(search: Search, stage: Stage) -> list[Method[Search]]:
    name = _rules(search).forced
    return [m for m in METHODS if m.name == name and stage in m.stages and m.accepts(search)]


def _fitting(search: Search, stage: Stage, choice: str, fallbacks: bool) -> Iterator[Method[Search]]:
    for method in METHODS:
        if stage in method.stages and (method.delay is not None) == fallbacks:
            wanted = method.suits(search) if choice == "auto" else method.chosen_by == choice
            if wanted and method.accepts(search):
                yield method


def select(search: Search, stage: Stage, choice: str = "auto") -> list[Method[Search]]:
    """The methods that share the time, under the user's `choice`. The MILP stands in if none is complete."""
    if forced := _forced(search, stage):
        return [method for method in forced if method.delay is None]
    methods = sorted(_fitting(search, stage, choice, fallbacks=False), key=lambda m: m.waits(search))
    if any(method.complete for method in methods):
        return methods
    return [*methods, _HEURISTICS if _is_large_and_full(search) else MILP]


def fallback(search: Search, stage: Stage, choice: str = "auto") -> tuple[Method[Search] | None, float]:
    """The method that takes over in the end, if there is one, and the work that all else gets before."""
    if forced := _forced(search, stage):
        return (forced[0], 0.0) if forced[0].delay else (None, math.inf)
    method = next(_fitting(search, stage, choice, fallbacks=True), None)
    return method, method.delay(search) if method and method.delay else math.inf
