"""Orbital branching and fixing, for one-hot groups whose values are interchangeable.

Invariant: two values that a box treats alike can be swapped in any of its points, at no change of worth.
"""

import numpy as np

from quadlin.base.arrays import Floats, Ints


class Symmetry:
    """`table` has a group in each line, and a value in each column. It may be empty."""

    def __init__(self, table: Ints | None) -> None:
        self._table = np.empty((0, 0), np.int64) if table is None else table

    def _orbits(self, box: Floats) -> Ints:
        """A number for each value, which is the same for those that the box treats alike."""
        states, orbits = (2 * box[0] + box[1])[self._table], np.zeros(self._table.shape[1], np.int64)
        order = np.lexsort(states)
        orbits[order[1:]] = np.diff(states[:, order]).any(axis=0).cumsum()
        return orbits

    def holds_in(self, box: Floats) -> bool:
        """Whether two of the values that are still open in some group are alike."""
        if not self._table.size:
            return False
        is_open = (box[0] < box[1])[self._table].any(axis=0)
        return bool((np.bincount(self._orbits(box)[is_open]) > 1).any())

    def orbit(self, column: int, box: Floats) -> Ints:
        """If a solution has one of these columns at 1, another as good has this one at 1. It may be empty."""
        for group, value in zip(*np.nonzero(self._table == column), strict=True):
            orbits = self._orbits(box)
            return np.asarray(self._table[group, orbits == orbits[value]])
        return np.empty(0, np.int64)

    def spread(self, box: Floats, smaller: Floats) -> None:
        """`smaller` holds all the box's points above the cutoff. So do its images, and it shrinks to them."""
        if self._table.size:
            orbits = self._orbits(box)
            for side, tighter in enumerate((np.maximum, np.minimum)):
                by_orbit = np.full(self._table.T.shape, float(side))
                tighter.at(by_orbit, orbits, smaller[side, self._table.T])
                smaller[side, self._table.T] = by_orbit[orbits]
