"""Guesses one row `a` and its weight W from a block of products that look like W·a_i·a_j."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints

# Two variables are a pair, which other rules handle.
SHORTEST = 3
# A member of a row of ±1 has the expected product with this share of the others.
_AGREEING = 0.85
# Such a row is sought among the products above each of these shares of one that it holds.
_LEVELS = (0.75, 0.4, 0.05)
# Variables that have fewer of the expected products than this share are not looked at more closely.
_HOPELESS = 0.35
# Any graph has small cliques. One counts if it has this many members, or this share of the candidates.
_RARE, _MOSTLY = 11, 0.75
# Coefficients are read up to these sizes: from exact products, and from those with an objective on top.
_LARGEST_EXACT, _LARGEST_NOISY = 10**7, 2000
# An estimated coefficient is at most this far from its integer. Fewer variables would fit by chance.
_DEVIATION, _SHORTEST_NOISY = 0.25, 6
_POWER_STEPS = 6
# Ratios that differ by less than this share count as equal.
SAME = 1e-11


class Square(NamedTuple):
    """The penalty `weight / 2 · (values · x[members] - anything)²`. The values are integers."""

    members: Ints
    values: Floats
    weight: float

    def products(self) -> Floats:
        products = self.weight * np.outer(self.values, self.values)
        np.fill_diagonal(products, 0)
        return products

    def gain(self, block: Floats) -> float:
        """By how much the sum of the block's squares falls when these products are taken out."""
        products = self.products()
        return float((products * (2 * block - products)).sum())


def exact_square(members: Ints, ratios: Floats, square: float) -> Square | None:
    """From each coefficient's ratio to that of a variable whose W·a² is `square`."""
    values = ratios / abs(ratios).min()
    while abs(values).max() <= _LARGEST_EXACT:
        off = np.flatnonzero(abs(values - np.rint(values)) > SAME * abs(values))
        if not len(off):
            return Square(members, np.rint(values), square * (ratios[0] / round(values[0])) ** 2)
        denominator = Fraction(float(values[off[0]])).limit_denominator(_LARGEST_NOISY**2 // 4).denominator
        if denominator == 1:
            break
        values *= denominator
    return None


def _clique(near: Bools) -> Ints:
    """Nearly a clique, by dropping those with the fewest neighbours. Empty if that looks hopeless."""
    inside, agrees = np.arange(len(near)), near
    while len(inside) >= max(SHORTEST, min(_RARE, _MOSTLY * len(near))):
        counts = agrees.sum(axis=1)
        if not (few := np.count_nonzero(counts < _AGREEING * (len(inside) - 1))):
            return inside
        if counts.mean() < _HOPELESS * (len(inside) - 1):
            break
        kept = counts.argsort()[1 + few // 4 :]
        inside, agrees = inside[kept], agrees[np.ix_(kept, kept)]
    return inside[:0]


def unit_squares(block: Floats) -> Iterator[Square]:
    """Rows of ±1 among the variables that have large products with the block's first two."""
    signs = np.r_[1, np.sign(block[0, 1:])]
    signed = block * np.outer(signs, signs)
    links, tried = np.r_[np.inf, np.inf, signed[:2, 2:].min(axis=0)], 0
    for least in signed[0, 1] * np.array(_LEVELS):
        if len(near := np.flatnonzero(links > least)) > tried:
            tried, inside = len(near), near[_clique(signed[np.ix_(near, near)] > least)]
            if len(inside):
                products = signed[np.ix_(inside, inside)][~np.eye(len(inside), dtype=bool)]
                yield Square(inside, signs[inside], float(np.median(products)))


def weighted_square(block: Floats) -> Square | None:
    """The block's leading eigenvector, if that is most of it and is near to integers."""
    if len(block) < _SHORTEST_NOISY:
        return None
    u = block[0] / abs(block[0]).max()
    u[0] = 1
    for _ in range(_POWER_STEPS):  # least squares for each entry in turn, as the diagonal is unknown
        u = block @ u / (u @ u - u**2).clip(SAME)
        u /= abs(u).max() or 1
    fit = _fitted(np.arange(len(u)), u, block)
    left = ((block - fit.products()) ** 2).sum()
    if fit.weight <= 0 or left > (1 - _AGREEING) * (block**2).sum():
        return None
    # What is left blurs each entry of u by about this much, which rules out finer integers.
    blur = math.sqrt(left / (u @ u)) / (len(u) * fit.weight)
    largest = np.arange(1, 2 + min(_LARGEST_NOISY, int(_DEVIATION / (blur + SAME))))
    deviations = abs((scaled := np.outer(largest, u)) - np.rint(scaled)).max(axis=1)
    # The finer the integers, the more ways there are to come near some by chance.
    best = ((deviations + SAME) * largest ** (2 / (len(u) - 1))).argmin()
    inside = np.flatnonzero(values := np.rint(scaled[best]))
    if deviations[best] > _DEVIATION or len(inside) < SHORTEST:
        return None
    return _fitted(inside, values[inside], block)


def _fitted(members: Ints, values: Floats, block: Floats) -> Square:
    """With the weight that leaves the least."""
    pairs = (values @ values) ** 2 - (values**4).sum()
    weight = values @ block[np.ix_(members, members)] @ values / max(pairs, SAME)
    return Square(members, values, float(weight))
