"""Fills a solution pool with neighbours of its points, so that its cutoff is high before a tree starts."""

import math

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.parameters import ParameterSet
from quadlin.search.pool import SolutionPool


class NeighbourParameters(ParameterSet):
    most_batches: float = math.inf  # in one call; the first takes the best solution alone
    batch_entries: int = 200_000  # that one batch looks at
    certain_batches: int = 10  # these are done even after a limit, for a longer list
    most_paired: int = 300  # solutions that get pairs of flips too, as one flip violates most equations
    most_pair_entries: int = 2_000_000  # in the rows, for all the pairs at one solution


def offer_neighbours(pool: SolutionPool) -> None:
    """Of the best points first, until those of every solution in the pool are offered."""
    problem, parameters, batches = pool.problem, pool.parameters[NeighbourParameters], 0
    n, m = problem.n, problem.m
    pairs = parameters.most_paired * (0 < m * n * n <= parameters.most_pair_entries)
    while batches < parameters.most_batches and not pool.closed:
        if batches >= parameters.certain_batches and pool.control.stopped:
            return
        # Early batches are small, for most of what they offer is soon pushed out again.
        size = 1 if batches < pairs else 1 + min(batches, parameters.batch_entries // (1 + n))
        if not len(points := pool.take_fresh(size)):
            return
        values, changes = _after_flips(pool, points)
        _offer_flips(pool, points, values[:, None] + changes)
        if batches < pairs:
            _offer_pairs(pool, points[0], values[0], changes[0])
        batches += 1


def _after_flips(pool: SolutionPool, points: Ints) -> tuple[Floats, Floats]:
    """The value of each point, and what each flip adds to it."""
    problem = pool.problem
    gains = problem.c + points @ problem.symmetric
    return (points * (gains + problem.c)).sum(axis=1) / 2, (1 - 2 * points) * gains


def _most_promising(pool: SolutionPool, values: Floats) -> Ints:
    """Places in `values`: no more than fit into the list, or into a batch."""
    places = np.flatnonzero(values > pool.cutoff)
    entries = pool.parameters[NeighbourParameters].batch_entries
    most = 1 + min(pool.count + len(pool), 10 * entries // (1 + pool.problem.n))
    return places[np.argsort(-values.ravel()[places], kind="stable")[:most]]


def _offer_flips(pool: SolutionPool, points: Ints, values: Floats) -> None:
    """`values` has that of each point after each flip."""
    owner, variable = np.divmod(_most_promising(pool, values), max(pool.problem.n, 1))
    flipped = points[owner]
    flipped[np.arange(len(owner)), variable] ^= 1
    pool.offer_all(flipped)


def _offer_pairs(pool: SolutionPool, x: Ints, value: float, changes: Floats) -> None:
    problem, direction = pool.problem, 1 - 2 * x
    values = value + changes[:, None] + changes + problem.symmetric.toarray() * np.outer(direction, direction)
    i, j = np.nonzero(np.triu(values > pool.cutoff, 1))
    steps = problem.A.toarray().T * direction[:, None]
    sums, (lower, upper) = problem.A @ x + steps[i] + steps[j], problem.rows.outer
    met = ((lower <= sums) & (sums <= upper)).all(axis=1)
    chosen = _most_promising(pool, np.where(met, values[i, j], -np.inf))
    flipped = np.tile(x, (len(chosen), 1))
    flipped[np.arange(len(chosen)), [i[chosen], j[chosen]]] ^= 1
    pool.offer_all(flipped)
