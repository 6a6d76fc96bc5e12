"""Simulated annealing on a search's problem."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints, Sparse, row_indices, sum_by
from quadlin.constraints import largest_entries
from quadlin.heuristics import moves
from quadlin.search.state import Search
from quadlin.search.supervision import on_threads

# The clock is read after about this many inner steps.
_CHUNK = 2_000_000
# From the temperature at which a random spin glass freezes, cool by this factor; then sweep greedily.
_COOLING = 10.0
_CONSTRAINED_COOLING = 50.0
_GREEDY_SWEEPS = 5
# Short restarts beat one long run on small problems.
_RESTARTS = 4
_SPARE_DRAWS = 4096
# Only knapsacks, whose coefficients differ, have a price; it stays within this factor of the temperature.
_PRICE_RANGE = 1e4
# Room for the rounding of the rows' running sums. The search itself judges every point that it is offered.
_DRIFT = 1e-11


def _lists(matrix: Sparse, index: Any = np.int64) -> moves.Lists:
    return moves.Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(index), matrix.data.copy())


class Annealer:
    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        S, n = problem.symmetric, problem.n
        self._pairs = _lists(S, np.uint32)
        self._noise = search.run.rng.exponential(size=n + _SPARE_DRAWS + moves.LONGEST_MOVE)
        spread = np.sqrt(sum_by(row_indices(S), S.data**2, n) + (problem.c**2 if problem.m else 0)) / 4
        self._hot = float(np.median(spread[spread > 0])) if spread.any() else 1.0
        self._sweep_work = 1 + n + S.nnz // 8
        self._effort = 1.0
        if problem.m:
            G, h = problem.rows.at_most()
            scale = 1 / largest_entries(G).clip(1e-100)
            self._G = sp.diags_array(scale, format="csr") @ G
            self._h = scale * h + np.minimum(_DRIFT, scale / 4)
            self._rows = _lists(self._G), _lists(self._G.T.tocsr())
            self._uneven = sum_by(row_indices(G), abs(self._G.data) < 0.999, len(h)) > 0
            self._prices = np.full(len(h), self._hot)
            self._sweep_work += 20 * G.nnz

    def run(self, effort: float = 1.0, share: float = 0.3, threads: int = 1) -> None:
        """Anneal for a time that suits the problem's size, within a `share` of the time left."""
        search, n = self.search, self.search.problem.n
        restarts = _RESTARTS if n < 2000 else 1
        sweeps = math.ceil(effort * min(n * n / 16 + 20, 1e9 / self._sweep_work + 20) / restarts)
        threads = min(threads, restarts) if sweeps * self._sweep_work > _CHUNK else 1
        in_turn = math.ceil(restarts / threads)
        search.run.stage = "annealing"

        def restart_in_turn(_: int) -> None:
            for restart in range(in_turn):
                if not search.done:
                    self._cool(sweeps, share / (in_turn - restart * share))

        on_threads(restart_in_turn, threads)

    def run_harder(self) -> None:
        """Anneal twice as long as the last call of this did, in the midst of another stage."""
        stage, self._effort = self.search.run.stage, 2 * self._effort
        self.run(self._effort)
        self.search.run.stage = stage

    def polish(self, x: Ints) -> None:
        """Offer the local optimum nearest to `x`."""
        self._sweep(x.copy(), np.zeros(_GREEDY_SWEEPS), self.search.run.rng, _GREEDY_SWEEPS)

    def _cool(self, sweeps: int, share: float) -> None:
        search, problem, control = self.search, self.search.problem, self.search.control
        rng = search.run.rng
        x = rng.integers(0, 2, problem.n)
        if problem.m:
            x = 0 * x if search.x is None else search.x.copy()
        cooling = _CONSTRAINED_COOLING if problem.m else _COOLING
        start, allowed = control.elapsed, max(share * control.remaining, 1e-9)
        chunk, done = max(1, _CHUNK // self._sweep_work), 0
        while done < sweeps and not control.stopped:
            part = np.arange(done, min(done + chunk, sweeps)) / sweeps
            self._sweep(x, self._hot * cooling**-part, rng, sweeps)
            # Behind the clock, skip ahead: a run that never gets cold is worth nothing.
            done = max(done + chunk, int(sweeps * (control.elapsed - start) / allowed))
        self.polish(x)

    def _sweep(self, x: Ints, temperatures: Floats, rng: np.random.Generator, planned: int) -> None:
        problem = self.search.problem
        gain = problem.c + problem.symmetric @ x
        value, known = (x * (gain + problem.c)).sum() / 2, float(self.search.value)
        walk = moves.Walk(x, gain, np.array([value]), x.copy(), np.array([known]))
        schedule = moves.Schedule(temperatures, self._noise, rng.integers(0, _SPARE_DRAWS, len(temperatures)))
        work = planned * self._sweep_work
        if problem.m:
            self._prices = self._uneven * self._prices.clip(
                self._hot / _PRICE_RANGE, self._hot * _PRICE_RANGE
            )
            prices = self._prices if temperatures[0] else 0 * self._prices
            move = np.empty(moves.LONGEST_MOVE, np.int64)
            loads = moves.Loads(*self._rows, self._h - self._G @ x, prices, move)
            moves.constrained_annealing.sized(work)(self._pairs, walk, schedule, loads)
            self.search.offer(x)
        else:
            moves.annealing.sized(work)(self._pairs, walk, schedule)
        if walk.best_value[0] > known:
            self.search.offer(walk.best)
