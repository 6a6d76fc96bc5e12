"""Meet in the middle: with tables over both halves of a point, a row takes one comparison of integers.

The low half is the first `half` variables, at most 15. Each side of a row gives `loads` and `rooms`, and
a point that meets it has `loads[low] <= rooms[high]`.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, all_points
from quadlin.base.exact import as_integers
from quadlin.model.constraints import Constraints

_RANGE = 2**14
# So many of the rows that a point violates join a search at once.
_NEW_ROWS = 8


def quadratic_values(Q: Any, points: Any) -> Any:
    return ((points @ Q) * points).sum(axis=1)


def _subset_sums(terms: Any) -> Any:
    """In the order of `all_points`."""
    sums = np.zeros(1 << len(terms), terms.dtype)
    for bit, term in enumerate(terms):
        np.add(sums[: 1 << bit], term, out=sums[1 << bit : 2 << bit])
    return sums


def all_values(Q: Floats) -> Floats:
    """x'Qx of a triangular Q in that order, from the two halves of x."""
    half = len(Q) // 2
    low, high = all_points(half), all_points(len(Q) - half)
    values = high @ Q[:half, half:].T @ low.T
    values += quadratic_values(Q[:half, :half], low)
    values += quadratic_values(Q[half:, half:], high)[:, None]
    return np.asarray(values.ravel())


def _upper_forms(rows: Constraints) -> Iterator[tuple[int, int, int, Floats]]:
    """The row, side and sign of each side, and the coefficients that make it an upper one."""
    A = rows.A.toarray()
    for k, side in np.argwhere(np.isfinite(rows.sides.T)).tolist():
        yield k, side, 2 * side - 1, (2 * side - 1) * A[k]


def _rounded_sides(rows: Constraints, half: int) -> Iterator[tuple[Any, Any]]:
    """Quick to make. Unless a row is of small integers, a point that just violates it may pass too."""
    for k, side, sign, row in _upper_forms(rows):
        # A power of two, which rounds nothing, keeps the low sums within the range.
        scale = _RANGE / 2.0 ** math.frexp(max(abs(row[:half]).sum(), 1e-50))[1]
        loads = _subset_sums(scale * row[:half])
        rooms = scale * sign * rows.outer[side, k] - _subset_sums(scale * row[half:])
        yield np.floor(loads).astype(np.int16), np.floor(rooms).clip(-_RANGE - 2, _RANGE).astype(np.int16)


def _ranks(row: Any, half: int, *sides: Any) -> tuple[Any, list[Any]]:
    """The rank of each low sum, and for each side the highest rank that each high sum leaves room for."""
    sums, loads = np.unique(_subset_sums(row[:half]), return_inverse=True)
    right, places = np.unique(_subset_sums(row[half:]), return_inverse=True)
    rooms = [np.searchsorted(sums, bound - right, "right")[places] - 1 for bound in sides]
    return loads.astype(np.int16), [room.astype(np.int16) for room in rooms]


def ranked_sides(rows: Constraints, half: int) -> Iterator[tuple[Any, Any]]:
    """No point that violates a side passes."""
    for k, side, sign, row in _upper_forms(rows):
        loads, rooms = _ranks(row, half, sign * rows.inner[side, k], sign * rows.outer[side, k])
        if not np.array_equal(*rooms):  # some sum is within rounding of the side
            integers, unit = as_integers(row)
            loads, rooms = _ranks(integers, half, sign * rows.exact_sides(k)[side] // unit)
        yield loads, rooms[0]


class SideTables(NamedTuple):
    """A point meets side k if `loads[k, low] <= rooms[k, high]`."""

    loads: Any
    rooms: Any
    least: Any  # of the loads in each block
    most: Any  # of all the loads
    room: Any  # on the present line
    order: Ints  # sides that rule out whole blocks drift to the front


class LazyRows:
    """A row joins the `sides` when a point violates it: first rounded, and exactly if that lets one through.

    The tables are over the first `size` variables. The others are as in `base`.
    """

    def __init__(self, rows: Constraints, base: Ints, size: int, block_bits: int) -> None:
        self._rows, self._shifted = rows, rows.shifted(base, rows.A[:, :size])
        self._half, self._width, self._unused = size - size // 2, 1 << block_bits, np.ones(len(rows), bool)
        self._make(np.empty((0, 1 << self._half), np.int16), np.empty((0, 1 << size // 2), np.int16))

    def add_violated(self, x: Ints) -> bool:
        """Returns whether `x` violates any row. The sides rule it out after two such calls at most."""
        violated, unused = self._rows.violated(x), self._unused
        if (violated & unused).any():
            # Once many rows were needed, others join unasked, so that lines are not searched too often.
            count = max(min(violated.sum(), _NEW_ROWS), (~unused).sum())
            joining = np.flatnonzero(unused)[np.argsort(~violated[unused], kind="stable")][:count]
            self._add(_rounded_sides(self._shifted.select(joining), self._half))
            unused[joining] = False
        elif violated.any():
            self._add(ranked_sides(self._shifted.select(np.flatnonzero(violated)), self._half))
        return bool(violated.any())

    def _add(self, sides: Iterable[tuple[Any, Any]]) -> None:
        loads, rooms = zip(*sides, strict=True)
        self._make(np.vstack([self.sides.loads, *loads]), np.vstack([self.sides.rooms, *rooms]))

    def _make(self, loads: Any, rooms: Any) -> None:
        count, width = len(loads), self._width
        least = loads.reshape(count, loads.shape[1] // width, width).min(axis=2)
        room, order = np.zeros(count, np.int16), np.arange(count)
        self.sides = SideTables(loads, rooms, least, loads.max(axis=1), room, order)
