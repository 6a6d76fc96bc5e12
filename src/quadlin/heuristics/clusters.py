"""Moves that flip whole clusters of spins, for sparse problems without constraints.

A few short annealing runs are each good in some regions and poor in others. Neighbours that agree in all of
them form a cluster. With one spin for each cluster, the problem is smaller, and is treated in the same way.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Ints, from_entries
from quadlin.heuristics.flips import Sweeper
from quadlin.model.objective import rough_value
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, to_binary, to_spins
from quadlin.reductions.elimination import eliminate


def _clustered(problem: Problem, points: list[Ints]) -> tuple[Problem, Ints]:
    """A problem whose point of all ones is the first of `points`, and the cluster of each spin."""
    (size, i, j, w, _), spins = SpinGraph.of(problem), to_spins(points[0])
    turned = np.array([to_spins(x) != spins for x in points[1:]])
    agree = (turned[:, i] == turned[:, j]).all(axis=0)
    links = from_entries(i[agree], j[agree], np.ones(agree.sum()), (size, size))
    count, cluster = connected_components(links, directed=False)
    between = SpinGraph(count, cluster[i[~agree]], cluster[j[~agree]], (w * spins[i] * spins[j])[~agree], 0.0)
    return between.to_problem()[0], cluster


def move_clusters(sweeper: Sweeper, x: Ints, time_is_up: Callable[[], bool], inner: bool = False) -> Ints:
    """A point that is as good as `x` or better, but for rounding."""
    problem, tuning = sweeper.problem, sweeper.tuning
    runs = tuning.inner_runs if inner else tuning.cluster_runs
    points = [x, *(sweeper.quench(tuning.cluster_sweeps, time_is_up) for _ in range(runs))]
    points.sort(key=lambda point: -rough_value(problem, point))
    smaller, cluster = _clustered(problem, points)
    if time_is_up() or not 0 < smaller.n <= tuning.cluster_share * problem.n:
        return points[0]
    # Elimination solves trees of clusters exactly, and often leaves nothing.
    kept, step = np.ones(smaller.n, np.int64), eliminate(smaller, time_is_up)
    smaller, kept = (step.problem, step.project(kept)) if step else (smaller, kept)
    if smaller.n:
        kept = move_clusters(Sweeper(smaller, sweeper.rng, tuning), kept, time_is_up, inner=True)
    return to_binary(to_spins(points[0]) * to_spins(step.restore(kept) if step else kept)[cluster])
