"""Moves that flip whole clusters of spins, for sparse problems without constraints.

Short annealing runs are each good in some regions and poor in others. Neighbours that agree in several of
them form a cluster. With one spin for each cluster, the problem is smaller, and is treated in the same way.
This follows Houdayer and Martin's genetic renormalization.
"""

import math
from collections import deque

import numpy as np
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.walk import SPARE_DRAWS, Lists, freezing_point
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, to_binary, to_spins
from quadlin.reductions.elimination import eliminate
from quadlin.search.state import Search

# So many runs go side by side, each in its own lane of the vector instructions.
_REPLICAS = 64
# A variable takes its draws this far from those of the one before it.
_STRIDE = _REPLICAS + 3


class ClusterParameters(ParameterSet):
    cooling: float = 6.0  # a run cools by this factor, from the freezing point
    least_sweeps: int = 30  # in a run
    most_sweeps: int = 500  # the same
    greedy_sweeps: int = 5  # at the temperature 0, which end it
    parents: int = 16  # points that are compared, at most
    inner_share: float = 0.3  # of the sweeps, for the runs on the smaller problem of their clusters
    cluster_share: float = 0.7  # with more clusters than this share of the spins, fewer points are compared


@kernel(reorder=True)
def _replica_annealing(
    pairs: Lists, c: Floats, X: Ints, gain: Floats, temperatures: Floats, noise: Floats, offsets: Ints
) -> None:
    """Each column of X is a run. A flip is taken if it loses less than the temperature times a draw."""
    for sweep in range(len(temperatures)):
        temperature = temperatures[sweep]
        for i in range(len(X)):
            for r in range(len(gain)):
                gain[r] = c[i]
            for a in range(pairs.starts[i], pairs.starts[i + 1]):
                weight, other = pairs.values[a], X[pairs.indices[a]]
                for r in range(len(gain)):
                    gain[r] += weight * np.float32(other[r])
            own, draws = X[i], noise[(offsets[sweep] + _STRIDE * i) % SPARE_DRAWS :]
            for r in range(len(gain)):
                loss = temperature * draws[r]
                own[r] = gain[r] > (loss if own[r] else -loss)


def _best_first(problem: Problem, points: Ints) -> Ints:
    values = np.einsum("ki,ik->k", points, problem.Q @ points.T.astype(float)) + points @ problem.c
    return points[np.argsort(-values, kind="stable")]


def _clustered(graph: SpinGraph, points: Ints) -> tuple[SpinGraph, Ints]:
    """A graph in which equal spins stand for the first of the `points`, and the cluster of each spin."""
    (size, i, j, w, _), spins = graph, to_spins(points[0].astype(np.int64))
    turned = np.append((1 << np.arange(len(points))) @ (points != points[0]), 0)  # a bit for each point
    agree = turned[i] == turned[j]
    links = from_entries(i[agree], j[agree], np.ones(agree.sum()), (size, size))
    count, cluster = connected_components(links, directed=False)
    weights = (w * spins[i] * spins[j])[~agree]
    return SpinGraph(count, cluster[i[~agree]], cluster[j[~agree]], weights, 0.0), cluster


class _Round:
    """Runs of one length and the moves between their ends, with a count of their `steps`."""

    def __init__(self, search: Search, budget: Budget, sweeps: int) -> None:
        self._rng, self._tuning = search.run.rng, search.parameters[ClusterParameters]
        self._budget, self._sweeps, self.steps = budget, sweeps, 0.0

    def annealed(self, problem: Problem, share: float = 1.0) -> Ints:
        """The ends of runs from random points, the best first. They work in single precision."""
        tuning, rng, count = self._tuning, self._rng, math.ceil(share * self._sweeps)
        hot, pairs = freezing_point(problem, linear=False), Lists.of(problem.symmetric)
        c, values = ((part / hot).clip(-1e30, 1e30).astype(np.float32) for part in (problem.c, pairs.values))
        X, gain = rng.integers(0, 2, (problem.n, _REPLICAS), np.int8), np.zeros(_REPLICAS, np.float32)
        noise = rng.standard_exponential(SPARE_DRAWS + _REPLICAS, np.float32)
        for first, last in self._budget.sweeps(count, _sweep_steps(problem)):
            falling = tuning.cooling ** -(np.arange(first, last) / count)
            temperatures = np.pad(falling, (0, tuning.greedy_sweeps * (last == count))).astype(np.float32)
            offsets = rng.integers(0, SPARE_DRAWS, len(temperatures))
            _replica_annealing(pairs._replace(values=values), c, X, gain, temperatures, noise, offsets)
        self.steps += (count + 30) * _sweep_steps(problem) + 500_000
        return _best_first(problem, X.T)

    def merged(self, problem: Problem, graph: SpinGraph, points: Ints) -> Ints:
        """A point that is as good as the first or better, but for rounding."""
        between, cluster = _clustered(graph, points)
        self.steps += 100 * len(graph.w) + 500_000
        if between.size > self._tuning.cluster_share * problem.n and len(points) > 2:
            return self.merged(problem, graph, points[: (len(points) + 1) // 2])
        if self._budget.is_over() or not 1 < between.size <= self._tuning.cluster_share * problem.n:
            return np.asarray(points[0])
        # Elimination solves trees of clusters exactly, and often leaves nothing.
        smaller = between.to_problem()[0]
        kept, step = np.ones(smaller.n, np.int64), eliminate(smaller, self._budget.is_over)
        self.steps += 500 * smaller.couplings.nnz + 1_000_000
        smaller, kept = (step.problem, step.project(kept)) if step else (smaller, kept)
        if smaller.n:
            others = self.annealed(smaller, self._tuning.inner_share)[: self._tuning.parents - 1]
            kept = self.merged(smaller, SpinGraph.of(smaller), _best_first(smaller, np.r_[[kept], others]))
        return to_binary(to_spins(points[0]) * to_spins(step.restore(kept) if step else kept)[cluster])


def _sweep_steps(problem: Problem) -> int:
    return int(20 * problem.n + 9 * problem.couplings.nnz)


class ClusterMoves:
    def __init__(self, search: Search) -> None:
        self.search, self._tuning = search, search.parameters[ClusterParameters]
        self.usual_steps = self._tuning.most_sweeps * _sweep_steps(search.problem)
        self._recent = deque[Ints](maxlen=self._tuning.parents - 1)

    def run(self, budget: Budget) -> float:
        """Each round merges new runs in groups, and then the recent results of that with the incumbent."""
        search, problem, tuning = self.search, self.search.problem, self._tuning
        sweeps = min(max(budget.steps / _sweep_steps(problem) / 3, tuning.least_sweeps), tuning.most_sweeps)
        moves, graph = _Round(search, budget, int(sweeps)), SpinGraph.of(problem)
        while moves.steps < budget.steps and not (search.closed or budget.is_over()):
            points = moves.annealed(problem)
            for first in range(0, len(points), tuning.parents):
                if not first or not (moves.steps >= budget.steps or budget.is_over()):
                    self._recent.append(
                        x := moves.merged(problem, graph, points[first : first + tuning.parents])
                    )
                    search.offer(x)
            search.offer(
                moves.merged(problem, graph, _best_first(problem, np.array([search.x, *self._recent])))
            )
        return moves.steps
