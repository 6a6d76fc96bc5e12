"""Cuts from a node's inequalities.

A factor is a vector f for which f's has the sign of the reference spin, or is 0, at every feasible point.
Each bound 0 <= x <= 1 is one, and so is each side of a row. Any two factors give the cut f'Xh >= 0.
"""

from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, sum_by
from quadlin.base.exact import EPS
from quadlin.methods.sdp.cut_pool import NONE, WIDTH, strongest
from quadlin.methods.sdp.equations import Equations
from quadlin.rows.integer import IntegerRows, KnapsackForm
from quadlin.rows.structure import triangle_rows

_LEAST_VIOLATION = 0.002
# A side has length 1, apart from its constant: longer ones converge faster but less steadily. It loses its
# part along the equations if that leaves less than this share of it, and may then be this much longer.
_WORTH_REDUCING, _STRETCH = 0.97, 2.0
# New products in a round, for each spin.
_NEW = 2
# The factors are a full matrix. Sides beyond this are only propagated.
_MOST_ENTRIES = 2_000_000
_NAME_BITS = 31


class Products(NamedTuple):
    """Distinct pairs of factors, with multipliers of at least 0.

    A factor keeps its name down the tree. A bound's is its literal. A side's is NONE + 2·origin, and the next
    number names that side less 1, which is no factor: it makes a cut only with the side itself, because
    a slack is a whole number.
    """

    names: Ints
    multipliers: Floats

    @staticmethod
    def of(names: Ints, multipliers: Floats) -> "Products":
        keys = (np.maximum(*names.T) << _NAME_BITS) | np.minimum(*names.T)
        _, first, copy = np.unique(keys, return_index=True, return_inverse=True)
        return Products(names[first], np.bincount(copy, multipliers, len(first)).astype(np.float32))

    @staticmethod
    def empty() -> "Products":
        return Products(np.empty((0, 2), np.int64), np.empty(0, np.float32))

    def where(self, chosen: Any) -> "Products":
        return Products(self.names[chosen], self.multipliers[chosen])

    def extended(self, names: Ints) -> "Products":
        multipliers = np.concatenate([self.multipliers, np.zeros(len(names))])
        return Products.of(np.concatenate([self.names, names]), multipliers)

    def renamed(self, literal_of: Ints) -> "Products":
        bound = self.names < NONE
        names = self.names.copy()
        names[bound] = literal_of[names[bound] >> 1] ^ (names[bound] & 1)
        return Products.of(names, self.multipliers)


def tight_triangles(rows: IntegerRows, sides: KnapsackForm, size: int) -> tuple[Any, Ints]:
    """The cuts that hold with equality, and for each the row by which its literals are never all equal."""
    (pairs, side), is_triangle = sides.conflicts(), triangle_rows(rows)
    triples = (2 * rows.column + (rows.value < 0))[is_triangle[rows.row]]
    literals = np.full((len(pairs) + len(triples) // 3, WIDTH), NONE, np.int16)
    literals[: len(pairs), :2], literals[: len(pairs), 2] = pairs, 2 * (size - 1)
    literals[len(pairs) :, :3] = triples.reshape(-1, 3)
    return literals, np.concatenate([sides.origin[side] >> 1, np.flatnonzero(is_triangle)])


class Factors:
    """The rows of `F` are the factors with these sorted `names`: the bounds, then two rows for each side.

    Each is a vector of integers, less its `parts` of the equations `E`, over its entry of `lengths`.
    """

    def __init__(
        self, rows: IntegerRows, sides: KnapsackForm, size: int, equations: Equations | None
    ) -> None:
        # Equations and tight triangles say all that the other sides do.
        kept = ((rows.lengths > 2) & (rows.lower < rows.upper) & ~triangle_rows(rows))[sides.origin >> 1]
        kept &= np.cumsum(kept) * size <= _MOST_ENTRIES
        entries, bounds = kept[sides.side], np.arange(2 * size)
        side, literals = (np.cumsum(kept) - 1)[sides.side[entries]], sides.literals[entries]
        self.names = np.concatenate([bounds, (NONE + 2 * sides.origin[kept][:, None] + (0, 1)).ravel()])
        self.size, self.F = size, np.zeros((len(self.names), size))
        self.F[bounds, bounds >> 1] = 1 - 2 * (bounds & 1)
        self.F[: 2 * size, -1] += 1
        slacks = self.F[2 * size :: 2]  # twice the room that is left, once the spins are put in
        slacks[side, literals >> 1] = sides.weights[entries] * (2 * (literals & 1) - 1)
        lengths, drifts = np.linalg.norm(slacks, axis=1), np.zeros(len(slacks))
        slacks[:, -1] = 2 * sides.room[kept] - abs(slacks).sum(axis=1)
        self.E = equations.E if equations else np.empty((0, size))
        self.parts = np.zeros((len(self.names), len(self.E)))
        if equations and len(slacks):
            reduced, parts, errors = equations.reduced(slacks)
            shorter = np.linalg.norm(reduced[:, :-1], axis=1).clip(lengths / 100)
            better = shorter < _WORTH_REDUCING * lengths
            slacks[better], drifts[better] = reduced[better], errors[better]
            lengths[better] = shorter[better] / _STRETCH
            self.parts[2 * size :] = np.repeat(parts * better[:, None], 2, axis=0)
        self.F[2 * size + 1 :: 2] = slacks
        self.F[2 * size + 1 :: 2, -1] -= 2
        self.lengths = np.concatenate([np.ones(2 * size), np.repeat(lengths, 2)])
        self.F[2 * size :] /= self.lengths[2 * size :, None]
        # Invariant: at any spins, f's is within a few times eps · its size of the exact factor's value.
        self._sizes = abs(self.F).sum(axis=1)
        self._sizes[2 * size :] += np.repeat(drifts / lengths, 2) / EPS

    @property
    def has_sides(self) -> bool:
        return len(self.names) > 2 * self.size

    def used(self, products: Products) -> tuple[Floats, Ints]:
        """The factors of these products, and each product as two places among those."""
        places = np.searchsorted(self.names, products.names)
        used = np.bincount(places.ravel(), minlength=len(self.names)) > 0
        return self.F[used], (np.cumsum(used) - 1)[places]

    def known(self, products: Products) -> Products:
        """Those whose factors the node still has. The reference's complement is 0, and so is of no use."""
        names = products.names
        found = self.names.take(np.searchsorted(self.names, names), mode="clip") == names
        return products.where((found & (names != 2 * self.size - 1)).all(axis=1))

    def binding_at(self, products: Products, spins: Ints) -> Products:
        F, pairs = self.used(products)
        return products.where((abs(F @ spins) < 1e-11)[pairs].any(axis=1))

    def pressure(self, products: Products, V: Floats) -> Floats:
        """A product's first factor is a side. Its price is the multiplier times the other's value."""
        F, pairs = self.used(products)
        prices = products.multipliers * (F @ (V @ V[-1]))[pairs[:, 1]].clip(0)
        return np.asarray(sum_by(pairs[:, 0], prices, len(F)) @ abs(F))

    def violated(self, V: Floats) -> Ints:
        """The names of the most violated products of a side."""
        size, vectors = self.size, self.F @ V
        sides = np.arange(2 * size, len(vectors), 2)
        if len(sides) > size:  # a side that is far from the reference has the most negative products
            nearness = vectors[sides] @ V[-1] - np.linalg.norm(vectors[sides], axis=1)
            sides = sides[np.argpartition(nearness, size)[:size]]
        partners = np.concatenate([np.arange(2 * size - 1), sides])
        violations = -vectors[sides] @ vectors[partners].T
        first, second = np.divmod(strongest(violations.ravel(), _LEAST_VIOLATION, _NEW * size), len(partners))
        split = sides[(vectors[sides] * vectors[sides + 1]).sum(axis=1) < -_LEAST_VIOLATION]
        pairs = np.concatenate([sides[first], split]), np.concatenate([partners[second], split + 1])
        return np.asarray(self.names[np.stack(pairs, axis=1)])

    def added(self, C: Floats, products: Products) -> tuple[Floats, float]:
        """C plus the weighted cuts, and the most by which rounding changes what they add to any s'Cs."""
        (F, pairs), weights = self.used(products), products.multipliers.astype(float)
        sides, side = np.unique(pairs[:, 0], return_inverse=True)
        W = sum_by(side * len(F) + pairs[:, 1], weights / 2, len(sides) * len(F)).reshape(len(sides), len(F))
        half = F[sides].T @ (W @ F)
        sizes = self._sizes[np.searchsorted(self.names, products.names)].prod(axis=1)
        return C + (half + half.T), EPS * (len(weights) + 8) * float(weights @ sizes)
