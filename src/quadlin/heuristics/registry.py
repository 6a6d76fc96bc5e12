"""Which heuristics fit a binary problem, and how much work a solve gives them."""

from functools import cached_property
from typing import Any

from quadlin.base.arrays import Ints
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.chains import Chains
from quadlin.heuristics.clusters import ClusterMoves
from quadlin.heuristics.flips import Flips
from quadlin.heuristics.groups import GroupMoves, has_only_groups
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.portfolio import Portfolio
from quadlin.heuristics.swaps import Swaps
from quadlin.heuristics.tabu import Tabu
from quadlin.rows.structure import find_assignment
from quadlin.search.state import Search

# Each has `usual_steps`, which it needs for a good solution of a problem that can be solved exactly.
_Kernel = Chains | ClusterMoves | Flips | GroupMoves | Swaps | Tabu


class HeuristicParameters(ParameterSet):
    enabled: bool = True  # whether any of them runs
    polishing: bool = True  # whether the points that methods hand over are improved
    most_steps: float = 1e9  # at an effort of 1
    growth: float = 3.0  # of the effort, each time that a tree asks for more
    dominated_share: float = 0.15  # of the effort, in a case that another one beats so far
    trial_share: float = 0.3  # of a usual run, for one that ignores the rows, to see if they are in the way
    trial_steps: float = 1e7  # at most, for that run
    density: float = 0.05  # from this share of all pairs as products, tabu search is the only one
    largest_tabu: int = 4000  # variables, up to which it also gets a sparser problem
    cluster_variables: int = 400  # from this many, there are cluster moves,
    cluster_degree: float = 12  # if there are at most so many products for each
    first_entries: int = 5000  # with more terms and entries of rows, a solution comes before presolve
    first_steps: float = 100  # for each of those


class Heuristics:
    """Of one search. They are set up when they first run."""

    def __init__(self, search: Search, effort: float = 1.0) -> None:
        """`run_harder` goes on from that effort."""
        self.search, self._effort, self._tuning = search, effort, search.parameters[HeuristicParameters]

    def __getstate__(self) -> dict[str, Any]:
        """A worker of a cluster only polishes."""
        return {name: value for name, value in vars(self).items() if name not in ("fitting", "_portfolio")}

    @cached_property
    def _local_search(self) -> Chains | Flips:
        return Chains(self.search) if self.search.problem.m else Flips(self.search)

    @cached_property
    def fitting(self) -> list[_Kernel]:
        """The most promising comes first."""
        search, problem, tuning = self.search, self.search.problem, self._tuning
        n, products = problem.n, problem.couplings.nnz
        if problem.m:
            if has_only_groups(problem):
                return [GroupMoves(search)]
            if (grid := find_assignment(problem)) and not len(grid.others):
                return [Swaps(search, grid)]
            flips = Flips(search)
            flips.run(Budget(min(tuning.trial_share * flips.usual_steps, tuning.trial_steps), search.control))
            rows_are_slack = float(search.value) >= flips.best_value - search.precision.resolution / 2
            return [flips, self._local_search] if rows_are_slack else [self._local_search]
        if products and 2 * products >= tuning.density * n * n:
            return [Tabu(search)]
        has_clusters = n >= tuning.cluster_variables and 0 < products <= tuning.cluster_degree * n
        found: list[_Kernel] = [self._local_search]
        found += [ClusterMoves(search)] if has_clusters else []
        found += [Tabu(search)] if products and n <= tuning.largest_tabu else []
        return found

    @cached_property
    def _portfolio(self) -> Portfolio:
        return Portfolio(self.search, self.fitting)

    @property
    def _may_run(self) -> bool:
        return self._tuning.enabled and self.search.problem.n > 0 and not self.search.done

    def run_for(self, steps: float, share: float = 0.3, threads: int = 1) -> None:
        """Within a `share` of the time left."""
        if self._may_run:
            stage, self.search.stats.stage = self.search.stats.stage, "annealing"
            self._portfolio.run(steps, share, threads)
            self.search.stats.stage = stage

    def run_first(self) -> None:
        """A short run, where presolve may take a while."""
        problem = self.search.problem
        if (entries := problem.n + problem.couplings.nnz + problem.A.nnz) > self._tuning.first_entries:
            self.run_for(self._tuning.first_steps * entries, 1.0, self.search.run.threads)

    def run(self, effort: float = 1.0, share: float = 0.3, threads: int = 1) -> None:
        """For as long as suits the problem's size."""
        if self._may_run:
            effort *= self._tuning.dominated_share if self.search.is_dominated else 1
            self.run_for(effort * min(self.fitting[0].usual_steps, self._tuning.most_steps), share, threads)

    def run_harder(self) -> None:
        """For longer than the last call of this."""
        self._effort *= self._tuning.growth
        self.run(self._effort)

    def polish(self, x: Ints) -> None:
        """Offer a local optimum near `x`, which need not be feasible."""
        (self._local_search.polish if self._tuning.polishing else self.search.offer)(x)
