"""Lawler's method: a subcube's other points fall into subcubes, and plain solving finds the best of each.

That needs only one optimum at a time, so every reduction and every method may take part.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Ints, all_points
from quadlin.exact import Exact, is_infinite, round_up
from quadlin.listing.state import Listing
from quadlin.problem import Problem
from quadlin.reductions.chain import Chain
from quadlin.reductions.step import substitute
from quadlin.search.state import Run, Search
from quadlin.search.tree import Expansion
from quadlin.solving import decomposition
from quadlin.solving.route import Route

# A subcube with so few free variables is offered whole.
_LEAF = 10
_FREE = -1
# What a solve takes beside its trees: in any case, and for each term.
_SECONDS_PER_SOLVE, _SECONDS_PER_TERM = 5e-3, 1e-5


def solved(problem: Problem, listing: Listing, above: Exact, rng: np.random.Generator) -> Search:
    """Plain solving for a listing, with a run of its own. Points worth `above` or less are of no use."""
    run = Run(listing.control, int(rng.integers(2**30)))
    search = Search(problem, run, listing.precision)
    search.aim_above(above)
    decomposition.solve(search, Route.plain(run.seed))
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
    def __init__(self, listing: Listing, leaf: int = _LEAF) -> None:
        self.listing, self.leaf, points = listing, leaf, listing.entries()[1]
        # Variables on which the good points agree are fixed first, so that those end up in small subcubes.
        self._spread = points.std(axis=0) if len(points) else np.zeros(listing.problem.n)

    def root(self) -> Subcube:
        return Subcube(math.inf, np.full(self.listing.problem.n, _FREE, np.int8), self.listing.x)

    def expand(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        free = np.flatnonzero(node.values == _FREE)
        if len(free) <= self.leaf:
            points = np.tile(node.values, (1 << len(free), 1))
            points[:, free] = all_points(len(free))
            self.listing.offer_all(points)
            return Expansion((), 1, _SECONDS_PER_SOLVE)
        if node.centre is None:
            return self._solve(node, rng)
        # A 1 goes before a 0, for the rows then often force many others.
        variable = free[(self._spread[free] - node.centre[free] * (self.listing.problem.m > 0)).argmin()]
        same, other = node.values.copy(), node.values.copy()
        same[variable], other[variable] = node.centre[variable], 1 - node.centre[variable]
        return Expansion([Subcube(node.bound, other, None), node._replace(values=same)], 0, 0.0)

    def _solve(self, node: Subcube, rng: np.random.Generator) -> Expansion[Subcube]:
        listing = self.listing
        step = substitute("partition", listing.problem, node.values != _FREE, node.values == 1)
        inner = solved(step.problem, listing, Chain.of(step).lower(listing.useless), rng)
        work = inner.run.work + _SECONDS_PER_SOLVE + _SECONDS_PER_TERM * len(step.problem.coefficients)
        closed: Expansion[Subcube] = Expansion((), 1 + inner.run.nodes, work)
        bound, centre = step.lift_bound(inner.bound), node.values.clip(0)
        if inner.x is not None:
            listing.offer(centre := step.restore(inner.x).astype(np.int8))
        if bound <= listing.cutoff:
            return closed
        # Ties of floats would otherwise be split to the last: their bound has a margin above the cutoff.
        precise = step.error <= listing.precision.allowance(listing.value) and not is_infinite(listing.value)
        if inner.closed and precise and step.lift_value(inner.value) <= listing.reach:
            listing.waive(bound)
            return closed
        child = Subcube(min(node.bound, round_up(bound)), node.values, centre)
        return closed._replace(children=[child])
