"""Lawler's method: a subcube's other points fall into subcubes, and plain solving finds the best of each.

That needs only one optimum at a time, so every reduction and every method may take part.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Ints, all_points
from quadlin.base.exact import is_infinite, round_up
from quadlin.base.parameters import ParameterSet
from quadlin.methods.interface import Subsolver
from quadlin.reductions.chain import ReductionChain
from quadlin.reductions.reduction import substitute
from quadlin.search.pool import SolutionPool
from quadlin.search.state import Search
from quadlin.search.tree import Expansion

_FREE = -1


class PartitionParameters(ParameterSet):
    leaf_size: int = 10  # a subcube with so few free variables is enumerated
    seconds_per_solve: float = 5e-3  # the work of a solve beside its trees
    seconds_per_term: float = 1e-5  # and what each term adds to that


class Subcube(NamedTuple):
    """The points with these `values`, but for the free ones. `centre` is one that was offered, if known."""

    bound: float
    values: Ints
    centre: Ints | None


class Partition:
    def __init__(self, pool: Search, subsolver: Subsolver) -> None:
        assert isinstance(pool, SolutionPool)
        self.pool, self._subsolver, points = pool, subsolver, pool.entries()[1]
        self._parameters = pool.parameters[PartitionParameters]
        # Variables on which the good points agree are fixed first, so that those end up in small subcubes.
        self._spread = points.std(axis=0) if len(points) else np.zeros(pool.problem.n)

    def root(self) -> Subcube:
        return Subcube(math.inf, np.full(self.pool.problem.n, _FREE, np.int8), self.pool.x)

    def expand(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        free = np.flatnonzero(node.values == _FREE)
        if len(free) <= self._parameters.leaf_size:
            points = np.tile(node.values, (1 << len(free), 1))
            points[:, free] = all_points(len(free))
            self.pool.offer_all(points)
            return Expansion((), 1, self._parameters.seconds_per_solve)
        if node.centre is None:
            return self._solve(node, rng)
        # A 1 goes before a 0, for the rows then often force many others.
        variable = free[(self._spread[free] - node.centre[free] * (self.pool.problem.m > 0)).argmin()]
        same, other = node.values.copy(), node.values.copy()
        same[variable], other[variable] = node.centre[variable], 1 - node.centre[variable]
        return Expansion([Subcube(node.bound, other, None), node._replace(values=same)], 0, 0.0)

    def _solve(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        pool, tuning = self.pool, self._parameters
        step = substitute("partition", pool.problem, node.values != _FREE, node.values == 1)
        inner = self._subsolver(step.problem, pool, ReductionChain.of(step).lower(pool.objective_limit), rng)
        work = inner.stats.work + tuning.seconds_per_solve
        work += tuning.seconds_per_term * len(step.problem.coefficients)
        closed: Expansion[Subcube] = Expansion((), 1 + inner.stats.nodes, work)
        bound, centre = step.lift_bound(inner.bound), node.values.clip(0)
        if inner.x is not None:
            pool.offer(centre := step.restore(inner.x).astype(np.int8))
        if bound <= pool.cutoff:
            return closed
        # Ties of floats would otherwise be split to the last: their bound has a margin above the cutoff.
        precise = step.error <= pool.precision.error_budget(pool.value) and not is_infinite(pool.value)
        if inner.closed and precise and step.lift_value(inner.value) <= pool.exact_cutoff:
            pool.note_tolerated(bound)
            return closed
        child = Subcube(min(node.bound, round_up(bound)), node.values, centre)
        return closed._replace(children=[child])
