"""Bits that spell a number for each row: slack in a penalty, or the distance beyond a side."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, row_indices
from quadlin.model.constraints import activity_bounds


class Bits(NamedTuple):
    """Invariant: the bits of a row can make every sum between their extremes.

    For that, each `value` is at most 1 more in size than those before it in its row together.
    """

    row: Ints
    column: Ints
    value: Floats

    @staticmethod
    def among(A: Sparse, idle: Bools) -> "Bits":
        """As many as possible of the `idle` variables, each of which is in one row."""
        entries, rows = np.flatnonzero(idle[A.indices]), row_indices(A)
        entries = entries[np.lexsort((abs(A.data[entries]), rows[entries]))]
        reached, chosen = np.zeros(A.shape[0]), np.zeros(len(entries), bool)
        for k, (row, size) in enumerate(zip(rows[entries], abs(A.data[entries]), strict=True)):
            chosen[k] = size <= reached[row] + 1
            reached[row] += size * chosen[k]
        entries = entries[chosen]
        return Bits(rows[entries], A.indices[entries], A.data[entries])

    @staticmethod
    def up_to(largest: Floats) -> "Bits":
        """The fewest bits for the numbers from 0 to each row's `largest`."""
        row = np.repeat(np.arange(len(largest)), np.frexp(largest)[1])
        powers = 2.0 ** (np.arange(len(row)) - np.searchsorted(row, row))
        return Bits(row, np.arange(len(row)), np.minimum(powers, largest[row] - powers + 1))

    def extremes(self, rows: int) -> Floats:
        return np.stack(activity_bounds(self.row, self.value, rows))

    def nearest(self, wanted: Floats) -> Ints:
        """The values with which each row's sum is nearest to the `wanted` one."""
        left, bits = wanted - self.extremes(len(wanted))[0], np.zeros(len(self.row), np.int64)
        for k in reversed(range(len(bits))):
            taken = abs(self.value[k]) <= left[self.row[k]]
            left[self.row[k]] -= taken * abs(self.value[k])
            bits[k] = taken == (self.value[k] > 0)
        return bits
