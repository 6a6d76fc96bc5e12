"""A node's cuts. Each is b'Xb >= 1 for a vector b with 3, 5 or 7 entries of ±1, which ss' always meets.

A cut lists its literals 2·vertex + (b < 0), and is padded with NONE.
"""

from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints

WIDTH = 7
MOST_VERTICES = 4096
NONE = 2 * MOST_VERTICES

# A cut's key is the size of the sum of its literals' numbers: the same in any order, and for -b.
_NUMBERS = np.zeros(NONE + 2, np.int64)
_NUMBERS[:NONE:2] = np.random.default_rng(0).integers(1 << 52, size=MOST_VERTICES)
_NUMBERS[1::2] = -_NUMBERS[::2]
_SIZE_BIT = 56  # above any such sum
_ONES = np.ones(WIDTH, np.int64)


def sizes(literals: Any) -> Ints:
    return np.asarray((literals < NONE) @ _ONES)


def keys(literals: Any) -> Ints:
    """One number for each distinct cut, in the order of their sizes."""
    return np.asarray(abs(_NUMBERS[literals] @ _ONES) | (sizes(literals) << _SIZE_BIT))


def strongest(violations: Any, least: float, most: int) -> Ints:
    """The places of the `most` largest violations above `least`."""
    chosen = np.flatnonzero(violations > least)
    return chosen[np.argpartition(violations[chosen], -most)[-most:]] if len(chosen) > most else chosen


class CutPool(NamedTuple):
    """Distinct cuts in the order of their keys, with multipliers of at least 0."""

    literals: Any
    multipliers: Floats
    keys: Ints

    @staticmethod
    def of(literals: Any, multipliers: Floats) -> "CutPool":
        distinct, first, copy = np.unique(keys(literals), return_index=True, return_inverse=True)
        sums = np.bincount(copy, multipliers, len(first)).astype(np.float32)
        return CutPool(literals[first], sums, distinct)

    @staticmethod
    def empty() -> "CutPool":
        return CutPool(np.empty((0, WIDTH), np.int16), np.empty(0, np.float32), np.empty(0, np.int64))

    @property
    def counts(self) -> Ints:
        """How many cuts have 3, 5 and 7 literals."""
        return np.asarray(np.diff(np.searchsorted(self.keys, np.array([3, 5, 7, 9]) << _SIZE_BIT)))

    def _take(self, chosen: Ints) -> "CutPool":
        return CutPool(self.literals.take(chosen, axis=0), self.multipliers[chosen], self.keys[chosen])

    def active(self) -> "CutPool":
        return self._take(np.flatnonzero(self.multipliers > 0))

    def among(self, keys: Ints) -> "CutPool":
        return self._take(np.flatnonzero(np.isin(self.keys, keys)))

    def on(self, grid: float) -> "CutPool":
        """With each multiplier rounded to a multiple of this power of two."""
        rounded = np.rint(self.multipliers / np.float64(grid)) * grid
        return self._replace(multipliers=rounded.astype(np.float32))

    def binding_at(self, spins: Ints) -> "CutPool":
        values = np.zeros(NONE + 1, np.int64)
        values[: 2 * len(spins)] = np.stack([spins, -spins], axis=1).ravel()
        return self._take(np.flatnonzero(abs(values[self.literals] @ _ONES) == 1))

    def extended(self, literals: Any) -> "CutPool":
        """With more cuts, at a multiplier of 0."""
        new = CutPool(literals, np.zeros(len(literals), np.float32), keys(literals))
        both = CutPool._make(map(np.concatenate, zip(self, new, strict=True)))
        return both._take(np.unique(both.keys, return_index=True)[1])

    def renamed(self, literal_of: Ints) -> "CutPool":
        """After vertices have merged. Opposite literals cancel; a cut with a repeated one is dropped."""
        table = np.full(NONE + 1, NONE, np.int16)
        table[: 2 * len(literal_of)] = np.stack([literal_of, literal_of ^ 1], axis=1).ravel()
        literals = np.sort(table[self.literals], axis=1)
        for k in range(WIDTH - 1):
            literals[literals[:, k] ^ 1 == literals[:, k + 1], k : k + 2] = NONE
        literals.sort(axis=1)
        repeats = ((literals[:, 1:] >> 1 == literals[:, :-1] >> 1) & (literals[:, 1:] < NONE)).any(axis=1)
        keep = ~repeats & (literals[:, 2] < NONE)
        return CutPool.of(literals[keep], self.multipliers[keep])
