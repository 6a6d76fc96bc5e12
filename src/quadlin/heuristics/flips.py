"""Annealing by single flips, which pays no heed to constraints.

A flip is taken if its change exceeds -temperature × an exponential draw.
"""

import math
from collections.abc import Callable

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.heuristics.walk import Lists, Walk, freezing_point
from quadlin.kernels import kernel
from quadlin.search.state import Search

# From the freezing point, cool by this factor; then sweep greedily.
_COOLING, _GREEDY_SWEEPS = 10.0, 5
_SPARE_DRAWS = 4096


@kernel()
def _annealing(pairs: Lists, walk: Walk, temperatures: Floats, noise: Floats, offsets: Ints) -> None:
    """Sweep k has `temperatures[k]`, and takes its draws from `noise[offsets[k]:]`."""
    x, gain, value = walk.x, walk.gain, walk.value[0]
    for sweep in range(len(temperatures)):
        draws, temperature = noise[offsets[sweep] :], temperatures[sweep]
        for i in range(len(x)):
            direction = 1 - 2 * x[i]
            if direction * gain[i] > -temperature * draws[i]:
                value += direction * gain[i]
                x[i] += direction
                for a in range(pairs.starts[i], pairs.starts[i + 1]):
                    gain[pairs.indices[a]] += direction * pairs.values[a]
        if value > walk.best_value[0]:
            walk.best_value[0] = value
            for i in range(len(x)):
                walk.best[i] = x[i]


class Flips:
    """`best_value` is the highest value that was seen, whether or not its point is feasible."""

    growth = 2.0  # of the effort from one turn to the next

    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        self._pairs, self._hot = Lists.of(problem.symmetric), freezing_point(problem, linear=False)
        self._noise = search.run.rng.exponential(size=problem.n + _SPARE_DRAWS)
        self.sweeps, self.sweep_work = problem.n**2 / 16, 1 + problem.n + problem.symmetric.nnz // 8
        self.best_value = -math.inf

    def cooling(self, sweeps: int) -> Callable[[int, int], None]:
        """A run from a random point, as a function that does the sweeps from a first up to a last."""
        x = self.search.run.rng.integers(0, 2, self.search.problem.n)

        def advance(first: int, last: int) -> None:
            self._sweep(x, self._hot * _COOLING ** -(np.arange(first, last) / sweeps), sweeps)
            if last == sweeps or self.search.control.stopped:
                self.polish(x)

        return advance

    def polish(self, x: Ints) -> None:
        self._sweep(x.copy(), np.zeros(_GREEDY_SWEEPS), _GREEDY_SWEEPS)

    def _sweep(self, x: Ints, temperatures: Floats, planned: int) -> None:
        search, known = self.search, float(self.search.value)
        walk = Walk.at(search.problem, x, known)
        offsets = search.run.rng.integers(0, _SPARE_DRAWS, len(temperatures))
        _annealing.sized(planned * self.sweep_work)(self._pairs, walk, temperatures, self._noise, offsets)
        self.best_value = max(self.best_value, walk.best_value[0])
        if walk.best_value[0] > known:
            search.offer(walk.best)
