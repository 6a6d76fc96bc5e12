"""A subproblem: some spins have been merged, each as equal or opposite to another."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints
from quadlin.methods.sdp.cut_pool import NONE, WIDTH, CutPool
from quadlin.methods.sdp.factors import Products
from quadlin.search.validation import are_indices


class Multipliers(NamedTuple):
    """Any values give a valid bound, so a child starts from its parent's."""

    pool: CutPool
    tight: CutPool  # triangles that hold with equality, so their multipliers may be negative
    products: Products
    equations: Ints  # the rows that have
    prices: Floats  # these prices

    @staticmethod
    def none() -> "Multipliers":
        no_equations = np.empty(0, np.int64), np.empty((0, 0))
        return Multipliers(CutPool.empty(), CutPool.empty(), Products.empty(), *no_equations)

    def fit(self, size: int) -> bool:
        """Whether their arrays agree with each other, and with a node of so many vertices."""
        pools, (names, weights) = (self.pool, self.tight), self.products
        return (
            all(pool.literals.shape == (len(pool.keys), WIDTH) for pool in pools)
            and all(pool.multipliers.shape == pool.keys.shape for pool in pools)
            and are_indices(self.literals[self.literals < NONE], 2 * size)
            and are_indices(self.literals, NONE + 2)
            and names.shape == (len(weights), 2)
            and are_indices(names[names < NONE], 2 * size)
            and (not len(self.equations) or self.prices.shape == (len(self.equations), size))
        )

    @property
    def literals(self) -> Any:
        """Of the tight triangles, and then of the pool."""
        return np.concatenate([self.tight.literals, self.pool.literals])

    @property
    def weights(self) -> Floats:
        """The multipliers of those."""
        return np.concatenate([self.tight.multipliers, self.pool.multipliers])

    def active(self) -> "Multipliers":
        products = self.products.where(self.products.multipliers > 0)
        return self._replace(pool=self.pool.active(), products=products)

    def renamed(self, literal_of: Ints) -> "Multipliers":
        prices = np.zeros((len(self.prices), (literal_of[-1] >> 1) + 1))
        if len(prices):
            np.add.at(prices.T, literal_of >> 1, (self.prices * (1 - 2 * (literal_of & 1))).T)
        tight = self.tight.renamed(literal_of) if len(self.tight.keys) else self.tight
        products = self.products.renamed(literal_of) if len(self.products.names) else self.products
        return self._replace(
            pool=self.pool.renamed(literal_of), tight=tight, products=products, prices=prices
        )


class Node(NamedTuple):
    """`literal_of` gives each original spin as 2·vertex + (negated). V and the multipliers are a warm start.

    Invariant: the reference spin is the last vertex, and is not negated.
    """

    literal_of: Ints
    V: Floats
    multipliers: Multipliers
    limits: tuple[float, float] = (-math.inf, math.inf)  # the sides of `Count`; a stored name

    @property
    def size(self) -> int:
        return len(self.V)

    def costs(self, C: Floats) -> tuple[Floats, float]:
        """The node's matrix, with a zero diagonal, and its constant."""
        count = len(C)
        signs = 1.0 - 2 * (self.literal_of & 1)
        P = sp.csc_array((signs, self.literal_of >> 1, np.arange(count + 1)), (self.size, count))
        merged = np.ascontiguousarray(P @ (P @ C).T)
        constant = float(merged.trace())
        np.fill_diagonal(merged, 0)
        return (merged + merged.T) / 2, constant

    def expand(self, spins: Ints) -> Ints:
        """The original spins, from those of the node: for one point, or for each row of several."""
        return np.asarray(spins[..., self.literal_of >> 1] * (1 - 2 * (self.literal_of & 1)))

    def merged(self, renaming: Ints) -> "Node":
        """The node in which each vertex has become this literal. Merged spins keep the last one's vector."""
        V = np.empty(((renaming[-1] >> 1) + 1, self.V.shape[1]), np.float32)
        V[renaming >> 1] = self.V * (1 - 2 * (renaming & 1))[:, None]
        return Node(renamed(self.literal_of, renaming), V, self.multipliers.renamed(renaming), self.limits)


def renamed(literals: Ints, renaming: Ints) -> Ints:
    return np.asarray(renaming[literals >> 1] ^ (literals & 1))


def equating(size: int, pairs: Ints) -> Ints | None:
    """The renaming that makes each pair of literals equal, or None if a spin would be its own opposite."""
    parent = list(range(2 * size))  # a literal points to an equal one of a later vertex

    def last(literal: int) -> int:
        while parent[literal] != literal:
            parent[literal] = literal = parent[parent[literal]]
        return literal

    for pair in pairs.tolist():
        first, second = sorted(map(last, pair))
        if first == second ^ 1:
            return None
        parent[first], parent[first ^ 1] = second, second ^ 1
    literals = np.array([last(literal) for literal in range(0, 2 * size, 2)])
    places = np.cumsum(literals >> 1 == np.arange(size)) - 1
    return renamed(literals, 2 * places)
