"""Annealing by single flips, which pays no heed to constraints.

A flip is taken if its change exceeds -temperature × an exponential draw.
"""

import math

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.walk import SPARE_DRAWS, Lists, Walk, freezing_point, spread
from quadlin.search.state import Search


class FlipParameters(ParameterSet):
    cooling: float = 10.0  # a run cools by this factor, from the freezing point
    greedy_sweeps: int = 5  # at the temperature 0, which end each run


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
                spread(i, direction, pairs, gain)
        if value > walk.best_value[0]:
            walk.best_value[0] = value
            for i in range(len(x)):
                walk.best[i] = x[i]
    walk.value[0] = value


class Flips:
    """`best_value` is the highest value that a run has seen, whether or not its point is feasible."""

    def __init__(self, search: Search) -> None:
        self.search, self._tuning, problem = search, search.parameters[FlipParameters], search.problem
        self._pairs, self._hot = Lists.of(problem.symmetric), freezing_point(problem, linear=False)
        self._noise = search.run.rng.exponential(size=problem.n + SPARE_DRAWS)
        self._sweep_steps: int = 1 + 2 * problem.n + problem.symmetric.nnz // 10
        self.best_value, self.usual_steps = -math.inf, (problem.n**2 / 16 + 20) * self._sweep_steps

    def run(self, budget: Budget) -> float:
        """From a random point."""
        walk = self._walk_from(self.search.run.rng.integers(0, 2, self.search.problem.n))
        count = math.ceil(budget.steps / self._sweep_steps)
        for first, last in budget.sweeps(count, self._sweep_steps):
            self._sweep(walk, self._hot * self._tuning.cooling ** -(np.arange(first, last) / count), count)
        self._descend(walk)
        self.best_value = max(self.best_value, walk.value[0], walk.best_value[0])
        return (count + self._tuning.greedy_sweeps) * self._sweep_steps

    def polish(self, x: Ints) -> None:
        self._descend(self._walk_from(x.copy()))

    def _walk_from(self, x: Ints) -> Walk:
        return Walk.at(self.search.problem, x, float(self.search.value))

    def _descend(self, walk: Walk) -> None:
        self._sweep(walk, np.zeros(self._tuning.greedy_sweeps), self._tuning.greedy_sweeps)

    def _sweep(self, walk: Walk, temperatures: Floats, planned: int) -> None:
        offsets, known = self.search.run.rng.integers(0, SPARE_DRAWS, len(temperatures)), walk.best_value[0]
        _annealing.sized(planned * self._sweep_steps / 2)(
            self._pairs, walk, temperatures, self._noise, offsets
        )
        if walk.best_value[0] > known:
            self.search.offer(walk.best)
