"""Annealing by single flips, which pays no heed to constraints.

A flip is taken if its change exceeds -temperature × an exponential draw.
"""

import math
from collections.abc import Callable

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.walk import Lists, Walk, freezing_point
from quadlin.model.problem import Problem
from quadlin.search.state import Search

# The clock is read after about this many inner steps.
CHUNK = 2_000_000
_SPARE_DRAWS = 4096


class FlipParameters(ParameterSet):
    cooling: float = 10.0  # a run cools by this factor, from the freezing point
    quenching: float = 4.0  # the same for the short runs of a cluster move
    greedy_sweeps: int = 5  # at the temperature 0, which end each run
    cluster_runs: int = 5  # short runs that a cluster move compares
    inner_runs: int = 3  # the same on the smaller problem of its clusters
    cluster_sweeps: int = 200  # in each of those runs
    cluster_share: float = 0.8  # clusters are no smaller problem if they number over this share of the spins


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

    def __init__(self, problem: Problem, rng: np.random.Generator, tuning: FlipParameters) -> None:
        self.problem, self.rng, self.work = problem, rng, 1 + problem.n + problem.symmetric.nnz // 8
        self.tuning, self.hot = tuning, freezing_point(problem, linear=False)
        self._pairs, self._noise = Lists.of(problem.symmetric), rng.exponential(size=problem.n + _SPARE_DRAWS)

    def sweep(self, walk: Walk, temperatures: Floats, planned: int) -> None:
        offsets = self.rng.integers(0, _SPARE_DRAWS, len(temperatures))
        _annealing.sized(planned * self.work)(self._pairs, walk, temperatures, self._noise, offsets)

    def quench(self, sweeps: int, time_is_up: Callable[[], bool]) -> Ints:
        """The end of a short run from a random point."""
        walk = Walk.at(self.problem, self.rng.integers(0, 2, self.problem.n), math.inf)
        falling = self.hot * self.tuning.quenching ** -(np.arange(sweeps) / sweeps)
        temperatures = np.r_[falling, np.zeros(self.tuning.greedy_sweeps)]
        for part in np.array_split(temperatures, 1 + min(sweeps, sweeps * self.work // CHUNK)):
            if not time_is_up():
                self.sweep(walk, part, sweeps)
        return walk.x


class Flips:
    """`best_value` is the highest value that was seen, whether or not its point is feasible."""

    growth = 2.0  # of the effort from one call to the next

    def __init__(self, search: Search) -> None:
        self.search, self.tuning = search, search.parameters[FlipParameters]
        self.sweeper = Sweeper(search.problem, search.run.rng, self.tuning)
        self.sweeps, self.sweep_work = search.problem.n**2 / 16, self.sweeper.work
        self.best_value = -math.inf

    def cooling(self, sweeps: int) -> Callable[[int, int], None]:
        """A run from a random point, as a function that does the sweeps from a first up to a last."""
        x = self.search.run.rng.integers(0, 2, self.search.problem.n)

        def advance(first: int, last: int) -> None:
            factors = self.tuning.cooling ** -(np.arange(first, last) / sweeps)
            self._sweep(x, self.sweeper.hot * factors, sweeps)
            if last == sweeps or self.search.control.stopped:
                self.polish(x)

        return advance

    def polish(self, x: Ints) -> None:
        self._sweep(x.copy(), np.zeros(self.tuning.greedy_sweeps), self.tuning.greedy_sweeps)

    def _sweep(self, x: Ints, temperatures: Floats, planned: int) -> None:
        search, known = self.search, float(self.search.value)
        walk = Walk.at(search.problem, x, known)
        self.sweeper.sweep(walk, temperatures, planned)
        self.best_value = max(self.best_value, walk.best_value[0])
        if walk.best_value[0] > known:
            search.offer(walk.best)
