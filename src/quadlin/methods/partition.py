"""Lawler's method: a subcube's other points fall into subcubes, and plain solving finds the best of each.

That needs only one optimum at a time, so every reduction and every method may take part.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Ints, all_points
from quadlin.base.exact import Exact, is_infinite, round_up
from quadlin.model.problem import Problem
from quadlin.reductions.chain import ReductionChain
from quadlin.reductions.reduction import substitute
from quadlin.search.pool import SolutionPool
from quadlin.search.run import Run
from quadlin.search.state import Search
from quadlin.search.tree import Expansion
from quadlin.solving import decomposition
from quadlin.solving.scheduler import Scheduler

# A subcube with so few free variables is offered whole.
_LEAF = 10
_FREE = -1
# What a solve takes beside its trees: in any case, and for each term.
_SECONDS_PER_SOLVE, _SECONDS_PER_TERM = 5e-3, 1e-5


def solved(problem: Problem, pool: SolutionPool, above: Exact, rng: np.random.Generator) -> Search:
    """Plain solving for a listing, with a run of its own. Points worth `above` or less are of no use."""
    run = Run(pool.control, int(rng.integers(2**30)))
    search = Search(problem, run, pool.precision)
    search.set_objective_limit(above)
    decomposition.solve(search, Scheduler.plain(run.seed))
    return search


class Subcube(NamedTuple):
    """The points with these `values`, but for the free ones. `centre` is one that was offered, if known."""

    bound: float
    values: Ints
    centre: Ints | None

    @property
    def bytes(self) -> int:
        return 2 * self.values.nbytes


class Partition:
    def __init__(self, pool: SolutionPool, leaf: int = _LEAF) -> None:
        self.pool, self.leaf, points = pool, leaf, pool.entries()[1]
        # Variables on which the good points agree are fixed first, so that those end up in small subcubes.
        self._spread = points.std(axis=0) if len(points) else np.zeros(pool.problem.n)

    def root(self) -> Subcube:
        return Subcube(math.inf, np.full(self.pool.problem.n, _FREE, np.int8), self.pool.x)

    def expand(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        free = np.flatnonzero(node.values == _FREE)
        if len(free) <= self.leaf:
            points = np.tile(node.values, (1 << len(free), 1))
            points[:, free] = all_points(len(free))
            self.pool.offer_all(points)
            return Expansion((), 1, _SECONDS_PER_SOLVE)
        if node.centre is None:
            return self._solve(node, rng)
        # A 1 goes before a 0, for the rows then often force many others.
        variable = free[(self._spread[free] - node.centre[free] * (self.pool.problem.m > 0)).argmin()]
        same, other = node.values.copy(), node.values.copy()
        same[variable], other[variable] = node.centre[variable], 1 - node.centre[variable]
        return Expansion([Subcube(node.bound, other, None), node._replace(values=same)], 0, 0.0)

    def _solve(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        pool = self.pool
        step = substitute("partition", pool.problem, node.values != _FREE, node.values == 1)
        inner = solved(step.problem, pool, ReductionChain.of(step).lower(pool.useless), rng)
        work = inner.run.work + _SECONDS_PER_SOLVE + _SECONDS_PER_TERM * len(step.problem.coefficients)
        closed: Expansion[Subcube] = Expansion((), 1 + inner.run.nodes, work)
        bound, centre = step.lift_bound(inner.bound), node.values.clip(0)
        if inner.x is not None:
            pool.offer(centre := step.restore(inner.x).astype(np.int8))
        if bound <= pool.cutoff:
            return closed
        # Ties of floats would otherwise be split to the last: their bound has a margin above the cutoff.
        precise = step.error <= pool.precision.error_budget(pool.value) and not is_infinite(pool.value)
        if inner.closed and precise and step.lift_value(inner.value) <= pool.reach:
            pool.waive(bound)
            return closed
        child = Subcube(min(node.bound, round_up(bound)), node.values, centre)
        return closed._replace(children=[child])
