"""Guesses one row `a` and its weight W from a block of products that look like W·a_i·a_j."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Floats, Ints

# Two variables are a pair, which other rules handle.
SHORTEST = 3
# A member of a row of ±1 has the expected product with this share of the others.
_AGREEING = 0.85
# Products that show less of a pattern than this share are not looked at more closely.
_PROMISING = 0.6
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


def unit_square(members: Ints, block: Floats, least: float) -> Square | None:
    """A row of ±1 through the first two members, most of whose products are above `least`."""
    signs = np.sign(block[0])
    signs[0] = 1
    signed = block * np.outer(signs, signs)
    agrees = signed > least
    inside = np.flatnonzero((agrees[0] & agrees[1]) | (np.arange(len(block)) < 2))
    agrees = agrees[np.ix_(inside, inside)]
    counts, kept = agrees.sum(axis=1), np.ones(len(inside), bool)
    size = len(inside)
    if counts.sum() < _PROMISING * size * (size - 1):
        return None
    while counts[worst := np.where(kept, counts, len(inside)).argmin()] < _AGREEING * (size - 1):
        kept[worst], counts, size = False, counts - agrees[worst], size - 1
    if len(inside := inside[kept]) < SHORTEST:
        return None
    weight = np.median(signed[np.ix_(inside, inside)][np.triu_indices(size, 1)])
    return Square(members[inside], signs[inside], float(weight))


def weighted_square(members: Ints, block: Floats) -> Square | None:
    """The block's leading eigenvector, if that is most of it and is near to integers."""
    if len(members) < _SHORTEST_NOISY:
        return None
    u = block[0] / abs(block[0]).max()
    u[0] = 1
    for _ in range(_POWER_STEPS):  # least squares for each entry in turn, as the diagonal is unknown
        u = block @ u / (u @ u - u**2).clip(SAME)
        u /= abs(u).max() or 1
    pairs = (u @ u) ** 2 - (u**4).sum()
    if (along := u @ block @ u) <= 0 or along**2 < _PROMISING * pairs * (block**2).sum():
        return None
    largest = np.arange(1, _LARGEST_NOISY + 1)
    deviations = abs((scaled := np.outer(largest, u)) - np.rint(scaled)).max(axis=1)
    # The finer the integers, the more ways there are to come near some by chance.
    best = ((deviations + SAME) * largest ** (2 / (len(u) - 1))).argmin()
    inside = np.flatnonzero(values := np.rint(scaled[best]))
    if deviations[best] > _DEVIATION or len(inside) < SHORTEST:
        return None
    pairs = (values @ values) ** 2 - (values**4).sum()
    return Square(members[inside], values[inside], float(values @ block @ values / pairs))
