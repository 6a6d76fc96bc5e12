"""Tries every x, as a table with one half of the variables on each side."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.constraints import Constraints
from quadlin.exact import as_integers, is_infinite, sum_error
from quadlin.problem import Problem

# A million points take a few milliseconds.
MOST_VARIABLES = 20


def all_points(n: int) -> Floats:
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def quadratic_values(Q: Any, points: Any) -> Any:
    return ((points @ Q) * points).sum(axis=1)


def _table(Q: Any, left: Any, right: Any) -> Any:
    """x'Qx for each of `left` joined to each of `right`, in the arrays' own kind of number."""
    half = left.shape[1]
    values = left @ (Q[:half, half:] + Q[half:, :half].T) @ right.T
    values += quadratic_values(Q[:half, :half], left)[:, None]
    values += quadratic_values(Q[half:, half:], right)
    return values


def _integers(points: Floats) -> Any:
    return points.astype(int).astype(object)


def _subset_sums(terms: Any) -> Any:
    """In the order of `all_points`."""
    sums = np.zeros(1, terms.dtype)
    for term in terms:
        sums = np.concatenate([sums, sums + term])
    return sums


def _ranks(row: Any, half: int, *limits: Any) -> tuple[Any, list[Any]]:
    """The rank of each left sum, and for each limit the highest rank that each right sum leaves room for."""
    sums, loads = np.unique(_subset_sums(row[:half]), return_inverse=True)
    right, places = np.unique(_subset_sums(row[half:]), return_inverse=True)
    rooms = [np.searchsorted(sums, limit - right, "right")[places] - 1 for limit in limits]
    return loads.astype(np.int16), [room.astype(np.int16) for room in rooms]


def ranked_sides(rows: Constraints, half: int) -> Iterator[tuple[Any, Any]]:
    """For each limit, `loads` and `rooms`: a point meets it exactly if `loads[left] <= rooms[right]`.

    The left half of a point is its first `half` variables, which are at most 15.
    """
    for k, row in enumerate(rows.A.toarray()):
        for side, (sign, limit) in enumerate(zip((-1, 1), rows.exact_limits(k), strict=True)):
            if is_infinite(limit):
                continue
            loads, rooms = _ranks(sign * row, half, sign * rows.inner[side, k], sign * rows.outer[side, k])
            if not np.array_equal(*rooms):  # some sum is within rounding of the limit
                integers, unit = as_integers(sign * row)
                loads, rooms = _ranks(integers, half, sign * limit // unit)
            yield loads, rooms[0]


def best_point(problem: Problem) -> Ints | None:
    """An exact optimum of a maximization, or None if it is infeasible."""
    n, Q = problem.n, problem.Q.toarray() + np.diag(problem.c)
    left, right = all_points(n // 2), all_points(n - n // 2)
    values = _table(Q, left, right)
    if problem.m:
        broken = np.zeros(values.shape, bool)
        for loads, rooms in ranked_sides(problem.rows, n // 2):
            broken |= loads[:, None] > rooms
        values[broken] = -np.inf
    if (top := values.max()) == -np.inf:
        return None
    if error := float(sum_error(abs(Q).sum(), 2 * n + 2, problem.whole)):
        # Rounding may have put any of these first, so integers decide among them.
        near = values >= top - error
        some_left, some_right = near.any(axis=1), near.any(axis=0)
        left, right, near = left[some_left], right[some_right], near[some_left][:, some_right]
        if near.size > 1:
            values = np.where(near, _table(as_integers(Q)[0], _integers(left), _integers(right)), -np.inf)
        else:
            values = near
    a, b = divmod(int(values.argmax()), len(right))
    return np.concatenate([left[a], right[b]]).astype(np.int64)


def spin_values(C: Floats) -> tuple[Ints, Floats]:
    """All spins whose last one is +1, and s'Cs for each."""
    spins = np.c_[2 * all_points(len(C) - 1) - 1, np.ones(1 << (len(C) - 1))]
    return spins.astype(np.int64), np.einsum("ki,ki->k", spins @ C, spins)
