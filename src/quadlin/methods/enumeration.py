"""Tries every x, as a table with one half of the variables on each side."""

from typing import Any

import numpy as np

from quadlin.arrays import Bools, Floats, Ints
from quadlin.constraints import Constraints
from quadlin.exact import Exact, as_integers, is_infinite, sum_error
from quadlin.problem import Problem

# A million points take a few milliseconds.
MOST_VARIABLES = 20


def _points(n: int) -> Floats:
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def _table(Q: Any, left: Any, right: Any) -> Any:
    """x'Qx for each of `left` joined to each of `right`, in the arrays' own kind of number."""
    half = left.shape[1]
    values = left @ (Q[:half, half:] + Q[half:, :half].T) @ right.T
    values += ((left @ Q[:half, :half]) * left).sum(axis=1)[:, None]
    values += ((right @ Q[half:, half:]) * right).sum(axis=1)
    return values


def _integers(points: Floats) -> Any:
    return points.astype(int).astype(object)


def _feasible(rows: Constraints, left: Floats, right: Floats) -> Bools:
    half, feasible = left.shape[1], np.ones((len(left), len(right)), bool)
    for k, row in enumerate(rows.A.toarray()):
        for sign, limit in zip((-1, 1), rows.exact_limits(k), strict=True):
            if is_infinite(limit):
                continue
            if rows.whole[k]:
                load, room = left @ (sign * row[:half]), sign * (float(limit) - right @ row[half:])
            else:  # exact sums are slow to compare, so their ranks stand in for them
                load, room = _ranks(sign * row, sign * limit, left, right)
            feasible &= load[:, None] <= room
    return feasible


def _ranks(row: Floats, limit: Exact, left: Floats, right: Floats) -> tuple[Any, Any]:
    (integers, unit), half = as_integers(row), left.shape[1]
    sums = np.concatenate(
        [_integers(left) @ integers[:half], limit // unit - _integers(right) @ integers[half:]]
    )
    ranks = np.unique(sums, return_inverse=True)[1]
    return ranks[: len(left)], ranks[len(left) :]


def best_point(problem: Problem) -> Ints | None:
    """An exact optimum of a maximization, or None if it is infeasible."""
    n, Q = problem.n, problem.Q.toarray() + np.diag(problem.c)
    left, right = _points(n // 2), _points(n - n // 2)
    values = _table(Q, left, right)
    if problem.m:
        values[~_feasible(problem.rows, left, right)] = -np.inf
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
    spins = np.c_[2 * _points(len(C) - 1) - 1, np.ones(1 << (len(C) - 1))]
    return spins.astype(np.int64), np.einsum("ki,ki->k", spins @ C, spins)
