"""Simulated annealing on a search's problem: how long, how often, and on how many threads."""

import math
from collections.abc import Callable

from quadlin.base.arrays import Ints
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.chains import Chains
from quadlin.heuristics.clusters import move_clusters
from quadlin.heuristics.flips import CHUNK, Flips
from quadlin.runtime.threads import on_threads
from quadlin.search.state import Search


class AnnealingParameters(ParameterSet):
    enabled: bool = True  # whether it anneals at all
    polishing: bool = True  # whether it improves the points that methods hand to it
    most_steps: float = 1e9  # in the inner loops, at an effort of 1
    restarts: int = 4  # short ones beat one long run on small problems
    cluster_variables: int = 400  # from this many, cluster moves get half the effort
    cluster_degree: float = 6  # if there are at most so many products for each
    brief_share: float = 0.15  # of the effort, for a run without the rows, or in a case that cannot win


class Annealer:
    def __init__(self, search: Search, effort: float = 1.0) -> None:
        """`run_harder` goes on from that effort."""
        self.search, self._effort, self._flips = search, effort, Flips(search)
        self._parameters = search.parameters[AnnealingParameters]
        self._moves: Chains | Flips = Chains(search) if search.problem.m else self._flips

    def run(self, effort: float = 1.0, share: float = 0.3, threads: int = 1) -> None:
        """Anneal for a time that suits the problem's size, within a `share` of the time left."""
        search, problem, tuning = self.search, self.search.problem, self._parameters
        if not tuning.enabled:
            return
        search.stats.stage = "annealing"
        is_sparse = problem.couplings.nnz <= tuning.cluster_degree * problem.n
        if search.is_dominated:
            effort *= tuning.brief_share
        if problem.m:
            self._restart(self._flips, tuning.brief_share * effort, tuning.brief_share * share, threads)
            if search.x is not None and search.value >= self._flips.best_value:  # no constraint is in the way
                effort *= tuning.brief_share
        elif problem.n >= tuning.cluster_variables and is_sparse:
            time_is_up = search.control.timer(share)
            self._restart(self._flips, effort / 2, share / 2, threads)
            per_move = 2 * self._flips.tuning.cluster_runs * self._flips.tuning.cluster_sweeps
            self._move_clusters(self._sweeps(self._flips, effort / 2) / per_move, time_is_up, threads)
            return
        self._restart(self._moves, effort, share, threads)

    def run_harder(self) -> None:
        """Anneal longer than the last call of this did, in the midst of another stage."""
        stage, self._effort = self.search.stats.stage, self._moves.growth * self._effort
        self.run(self._effort)
        self.search.stats.stage = stage

    def polish(self, x: Ints) -> None:
        """Offer a local optimum near `x`, which need not be feasible."""
        (self._moves.polish if self._parameters.polishing else self.search.offer)(x)

    def _sweeps(self, moves: Chains | Flips, effort: float) -> float:
        return effort * (min(moves.sweeps, self._parameters.most_steps / moves.sweep_work) + 20)

    def _move_clusters(self, moves: float, time_is_up: Callable[[], bool], threads: int) -> None:
        search = self.search

        def move_in_turn(_: int) -> None:
            for _ in range(round(moves / threads)):
                if search.x is not None and not (search.done or time_is_up()):
                    search.offer(move_clusters(self._flips.sweeper, search.x, time_is_up))

        on_threads(move_in_turn, threads)

    def _restart(self, moves: Chains | Flips, effort: float, share: float, threads: int) -> None:
        restarts = self._parameters.restarts if self.search.problem.n < 2000 else 1
        sweeps = math.ceil(self._sweeps(moves, effort) / restarts)
        threads = min(threads, restarts) if sweeps * moves.sweep_work > CHUNK else 1
        in_turn = math.ceil(restarts / threads)

        def restart_in_turn(_: int) -> None:
            for restart in range(in_turn):
                if not self.search.done:
                    self._cool(moves, sweeps, share / (in_turn - restart * share))

        on_threads(restart_in_turn, threads)

    def _cool(self, moves: Chains | Flips, sweeps: int, share: float) -> None:
        control, advance = self.search.control, moves.cooling(sweeps)
        start, allowed = control.elapsed, max(share * control.remaining, 1e-9)
        chunk, first = max(1, CHUNK // moves.sweep_work), 0
        while first < sweeps:
            advance(first, last := min(first + chunk, sweeps))
            if control.stopped:
                return
            # Behind the clock, skip ahead: a run that never gets cold is worth nothing.
            first = max(last, min(int(sweeps * (control.elapsed - start) / allowed), sweeps - 1))
