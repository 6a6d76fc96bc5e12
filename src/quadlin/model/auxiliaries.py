"""Auxiliary variables, which stand for products of other bits."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Ints, from_entries
from quadlin.model.constraints import Constraints


class Auxiliaries(NamedTuple):
    """They follow the `originals`. The k-th is the product of the two earlier variables `factors[k]`."""

    originals: int
    factors: Ints

    @staticmethod
    def none(originals: int) -> "Auxiliaries":
        return Auxiliaries(originals, np.empty((0, 2), np.int64))

    @property
    def n(self) -> int:
        return self.originals + len(self.factors)

    def completed(self, x: Ints) -> Ints:
        """A point, or each row of several, with the auxiliary variables that its original ones imply."""
        full = np.empty((self.n, *x.shape[:-1]), np.int64)
        full[: self.originals] = x.T[: self.originals]
        for auxiliary, (a, b) in enumerate(self.factors.tolist(), self.originals):
            full[auxiliary] = full[a] & full[b]
        return full.T

    def masks(self) -> Ints:
        """For each bit, the original bits whose product it is, as a binary number."""
        masks = [1 << k for k in range(self.originals)]
        for a, b in self.factors.tolist():
            masks.append(masks[a] | masks[b])
        return np.array(masks, np.int64)

    def definitions(self) -> Constraints:
        """y <= a, y <= b and a + b - y <= 1: the precise linearization, whatever the signs around y are."""
        (a, b), count = self.factors.T, len(self.factors)
        y, row = self.originals + np.arange(count), 3 * np.arange(count)
        rows = np.r_[row, row, row + 1, row + 1, row + 2, row + 2, row + 2]
        columns = np.r_[y, a, y, b, a, b, y]
        A = from_entries(rows, columns, np.repeat([1, -1, 1, -1, 1, 1, -1], count), (3 * count, self.n))
        return Constraints.strict(A, -np.inf, np.tile([0, 0, 1], count))

    def without_definitions(self, rows: Constraints) -> Constraints:
        """A problem's rows, less those that define its auxiliary variables."""
        return rows.select(np.arange(len(rows) - 3 * len(self.factors)))


Helpers = Auxiliaries  # earlier releases pickled it by this name
