"""Annealing by single flips, which pays no heed to constraints.

A flip is taken if its change exceeds -temperature × an exponential draw.
"""

import math
from collections.abc import Callable

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel
from quadlin.heuristics.walk import Lists, Walk, freezing_point
from quadlin.model.problem import Problem
from quadlin.search.state import Search

# From the freezing point, cool by this factor, or by the second in a short run; then sweep greedily.
_COOLING, _QUENCHING, _GREEDY_SWEEPS = 10.0, 4.0, 5
# The clock is read after about this many inner steps.
CHUNK = 2_000_000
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


class Sweeper:
    """Sweeps over one problem's variables, each of which takes about `work` inner steps."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.work = problem, rng, 1 + problem.n + problem.symmetric.nnz // 8
        self.hot = freezing_point(problem, linear=False)
        self._pairs, self._noise = Lists.of(problem.symmetric), rng.exponential(size=problem.n + _SPARE_DRAWS)

    def sweep(self, walk: Walk, temperatures: Floats, planned: int) -> None:
        offsets = self.rng.integers(0, _SPARE_DRAWS, len(temperatures))
        _annealing.sized(planned * self.work)(self._pairs, walk, temperatures, self._noise, offsets)

    def quench(self, sweeps: int, time_is_up: Callable[[], bool]) -> Ints:
        """The end of a short run from a random point."""
        walk = Walk.at(self.problem, self.rng.integers(0, 2, self.problem.n), math.inf)
        temperatures = np.r_[self.hot * _QUENCHING ** -(np.arange(sweeps) / sweeps), np.zeros(_GREEDY_SWEEPS)]
        for part in np.array_split(temperatures, 1 + min(sweeps, sweeps * self.work // CHUNK)):
            if not time_is_up():
                self.sweep(walk, part, sweeps)
        return walk.x


class Flips:
    """`best_value` is the highest value that was seen, whether or not its point is feasible."""

    growth = 2.0  # of the effort from one call to the next

    def __init__(self, search: Search) -> None:
        self.search, self.sweeper = search, Sweeper(search.problem, search.run.rng)
        self.sweeps, self.sweep_work = search.problem.n**2 / 16, self.sweeper.work
        self.best_value = -math.inf

    def cooling(self, sweeps: int) -> Callable[[int, int], None]:
        """A run from a random point, as a function that does the sweeps from a first up to a last."""
        x = self.search.run.rng.integers(0, 2, self.search.problem.n)

        def advance(first: int, last: int) -> None:
            self._sweep(x, self.sweeper.hot * _COOLING ** -(np.arange(first, last) / sweeps), sweeps)
            if last == sweeps or self.search.control.stopped:
                self.polish(x)

        return advance

    def polish(self, x: Ints) -> None:
        self._sweep(x.copy(), np.zeros(_GREEDY_SWEEPS), _GREEDY_SWEEPS)

    def _sweep(self, x: Ints, temperatures: Floats, planned: int) -> None:
        search, known = self.search, float(self.search.value)
        walk = Walk.at(search.problem, x, known)
        self.sweeper.sweep(walk, temperatures, planned)
        self.best_value = max(self.best_value, walk.best_value[0])
        if walk.best_value[0] > known:
            search.offer(walk.best)
