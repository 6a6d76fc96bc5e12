"""Helper bits, which stand for products of other bits."""

from typing import NamedTuple

import numpy as np

from quadlin.arrays import Ints, from_entries
from quadlin.constraints import Constraints


class Helpers(NamedTuple):
    """They follow the `own` bits. Helper k is the product of the two earlier bits `factors[k]`."""

    own: int
    factors: Ints

    @staticmethod
    def none(own: int) -> "Helpers":
        return Helpers(own, np.empty((0, 2), np.int64))

    @property
    def n(self) -> int:
        return self.own + len(self.factors)

    def completed(self, x: Ints) -> Ints:
        """The own bits of a point, or of each row of several, and the helpers that they imply."""
        full = np.empty((self.n, *x.shape[:-1]), np.int64)
        full[: self.own] = x.T[: self.own]
        for helper, (a, b) in enumerate(self.factors.tolist(), self.own):
            full[helper] = full[a] & full[b]
        return full.T

    def masks(self) -> Ints:
        """For each bit, the own bits whose product it is, as a binary number."""
        masks = [1 << k for k in range(self.own)]
        for a, b in self.factors.tolist():
            masks.append(masks[a] | masks[b])
        return np.array(masks, np.int64)

    def definitions(self) -> Constraints:
        """y <= a, y <= b and a + b - y <= 1: the precise linearization, whatever the signs around y are."""
        (a, b), count = self.factors.T, len(self.factors)
        y, row = self.own + np.arange(count), 3 * np.arange(count)
        A = from_entries(
            np.r_[row, row, row + 1, row + 1, row + 2, row + 2, row + 2],
            np.r_[y, a, y, b, a, b, y],
            np.repeat([1, -1, 1, -1, 1, 1, -1], count),
            (3 * count, self.n),
        )
        return Constraints.strict(A, -np.inf, np.tile([0, 0, 1], count))

    def without_products(self, rows: Constraints) -> Constraints:
        """A problem's rows, less those that define its helpers."""
        return rows.select(np.arange(len(rows) - 3 * len(self.factors)))
