"""Tables over the two halves of a point, with which a row takes one comparison of small integers.

The left half is the first `half` variables, at most 15. Each limit of a row gives `loads` and `rooms`, and
a point that meets it has `loads[left] <= rooms[right]`.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from quadlin.arrays import Floats
from quadlin.constraints import Constraints
from quadlin.exact import as_integers

_RANGE = 2**14


def all_points(n: int) -> Floats:
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def quadratic_values(Q: Any, points: Any) -> Any:
    return ((points @ Q) * points).sum(axis=1)


def _subset_sums(terms: Any) -> Any:
    """In the order of `all_points`."""
    sums = np.zeros(1 << len(terms), terms.dtype)
    for bit, term in enumerate(terms):
        np.add(sums[: 1 << bit], term, out=sums[1 << bit : 2 << bit])
    return sums


def _limits(rows: Constraints) -> Iterator[tuple[int, int, int, Floats]]:
    """The row, side and sign of each limit, and the coefficients that make it an upper one."""
    A = rows.A.toarray()
    for k, side in np.argwhere(np.isfinite(rows.limits.T)).tolist():
        yield k, side, 2 * side - 1, (2 * side - 1) * A[k]


def rounded_sides(rows: Constraints, half: int) -> Iterator[tuple[Any, Any]]:
    """Quick to make. Unless a row is of small integers, a point that just breaks it may pass too."""
    for k, side, sign, row in _limits(rows):
        # A power of two, which rounds nothing, keeps the left sums within the range.
        scale = _RANGE / 2.0 ** math.frexp(max(abs(row[:half]).sum(), 1e-50))[1]
        loads = _subset_sums(scale * row[:half])
        rooms = scale * sign * rows.outer[side, k] - _subset_sums(scale * row[half:])
        yield np.floor(loads).astype(np.int16), np.floor(rooms).clip(-_RANGE - 2, _RANGE).astype(np.int16)


def _ranks(row: Any, half: int, *limits: Any) -> tuple[Any, list[Any]]:
    """The rank of each left sum, and for each limit the highest rank that each right sum leaves room for."""
    sums, loads = np.unique(_subset_sums(row[:half]), return_inverse=True)
    right, places = np.unique(_subset_sums(row[half:]), return_inverse=True)
    rooms = [np.searchsorted(sums, limit - right, "right")[places] - 1 for limit in limits]
    return loads.astype(np.int16), [room.astype(np.int16) for room in rooms]


def ranked_sides(rows: Constraints, half: int) -> Iterator[tuple[Any, Any]]:
    """No point that breaks a limit passes."""
    for k, side, sign, row in _limits(rows):
        loads, rooms = _ranks(row, half, sign * rows.inner[side, k], sign * rows.outer[side, k])
        if not np.array_equal(*rooms):  # some sum is within rounding of the limit
            integers, unit = as_integers(row)
            loads, rooms = _ranks(integers, half, sign * rows.exact_limits(k)[side] // unit)
        yield loads, rooms[0]
