"""The annealer and the tabu search of dwave-samplers, on one thread. Only their sampling counts as time."""

import math
from typing import Any

import numpy as np

import quadlin as ql

# The tabu search holds several full matrices of doubles.
LARGEST_FOR_TABU = 10_000
_LONGEST_ANNEALING = 100_000


class Samplers:
    """Of one problem. Its rows must be equations, which are squared and multiplied by the `penalty`."""

    def __init__(self, problem: ql.Problem, penalty: float = 0.0) -> None:
        import dimod

        self.problem, A, sides = problem, problem.A, problem.row_upper
        Q, c = (
            -problem.sign * problem.Q + penalty * A.T @ A,
            -problem.sign * problem.c - 2 * penalty * sides @ A,
        )
        qubo = ql.Problem(Q, c, "min")
        pairs = qubo.couplings.tocoo()
        self._bqm = dimod.BQM.from_numpy_vectors(qubo.c, (pairs.row, pairs.col, pairs.data), 0, "BINARY")
        self._betas: Any = None
        self._sweep_seconds = 0.0

    def _best(self, samples: Any) -> float | None:
        points = samples.record.sample[:, np.argsort(list(samples.variables))]
        values = [self.problem.evaluate(x) for x in points if self.problem.is_feasible(x)]
        return max(values, key=lambda value: self.problem.sign * value, default=None)

    def _anneal(self, sweeps: int, reads: int, seed: int) -> tuple[Any, float]:
        from dwave.samplers import SimulatedAnnealingSampler

        options = {"num_sweeps": sweeps, "num_reads": reads, "seed": seed, "beta_range": self._betas}
        samples = SimulatedAnnealingSampler().sample(self._bqm, **options)
        self._betas, seconds = samples.info["beta_range"], samples.info["timing"]["sampling_ns"] / 1e9
        return samples, seconds

    def annealing(self, limit: float, seed: int) -> float | None:
        """With as many sweeps as fit into the limit, by the time of further sweeps in two trial runs."""
        if not self._sweep_seconds:
            few = 2 + int(3e8 / (self._bqm.num_interactions + 30 * self.problem.n))
            self._sweep_seconds = (self._anneal(3 * few, 1, 0)[1] - self._anneal(few, 1, 0)[1]) / (2 * few)
        sweeps = limit / self._sweep_seconds
        reads = math.ceil(sweeps / _LONGEST_ANNEALING)
        return self._best(self._anneal(math.ceil(sweeps / reads), reads, seed)[0])

    def tabu(self, limit: float, seed: int) -> float | None:
        from dwave.samplers import TabuSampler

        return self._best(TabuSampler().sample(self._bqm, timeout=int(1000 * limit), seed=seed))
