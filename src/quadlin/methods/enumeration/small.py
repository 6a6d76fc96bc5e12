"""Tries every x of a small problem in NumPy, which needs no compiler."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, all_points
from quadlin.base.exact import are_integral, as_integers, sum_error
from quadlin.methods.enumeration.meet_in_the_middle import quadratic_values, ranked_sides
from quadlin.model.constraints import Constraints
from quadlin.runtime.control import Stopped
from quadlin.search.state import Search

# So many sides of rows take about as long, and then it looks at the clock.
_SIDES_PER_LOOK = 32
# Callers only read these.
_points = cache(all_points)


def _table(Q: Any, left: Any, right: Any) -> Any:
    """x'Qx for each of `left` joined to each of `right`, in the arrays' own kind of number."""
    half = left.shape[1]
    values = left @ (Q[:half, half:] + Q[half:, :half].T) @ right.T
    values += quadratic_values(Q[:half, :half], left)[:, None]
    values += quadratic_values(Q[half:, half:], right)
    return values


def _integers(points: Floats) -> Any:
    return points.astype(int).astype(object)


def _violated(rows: Constraints, left: Floats, right: Floats, stopped: Callable[[], bool]) -> Bools:
    violated = np.zeros((len(left), len(right)), bool)
    for count, (loads, rooms) in enumerate(ranked_sides(rows, left.shape[1]), 1):
        violated |= loads[:, None] > rooms
        if not count % _SIDES_PER_LOOK and stopped():
            raise Stopped
    return violated


def best_point(Q: Floats, rows: Constraints, stopped: Callable[[], bool]) -> Ints | None:
    """An exact maximum of x'Qx, or None if no x meets the rows. It raises `Stopped` if told to."""
    n = len(Q)
    left, right = _points(n // 2), _points(n - n // 2)
    values = _table(Q, left, right)
    if len(rows):
        values[_violated(rows, left, right, stopped)] = -np.inf
    if (top := values.max()) == -np.inf:
        return None
    if error := float(sum_error(abs(Q).sum(), 2 * n + 2, are_integral(Q.ravel()))):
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


def best_of(search: Search) -> Ints | None:
    problem = search.problem
    return best_point(problem.Q.toarray() + np.diag(problem.c), problem.rows, lambda: search.control.stopped)


def enumerate_all(search: Search) -> None:
    with suppress(Stopped):
        if (x := best_of(search)) is not None:
            search.offer(x)
        search.tighten(search.value)
