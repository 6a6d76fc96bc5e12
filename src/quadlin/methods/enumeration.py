"""Tries every x, as a table with one half of the variables on each side."""

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.problem import Problem

# A million points take a few milliseconds.
MOST_VARIABLES = 20


def _points(n: int) -> Floats:
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def best_point(problem: Problem) -> Ints | None:
    """An optimum of a maximization, or None if it is infeasible."""
    half, Q = problem.n // 2, problem.Q.toarray() + np.diag(problem.c)
    left, right = _points(half), _points(problem.n - half)
    values = left @ (Q[:half, half:] + Q[half:, :half].T) @ right.T
    values += ((left @ Q[:half, :half]) * left).sum(axis=1)[:, None]
    values += ((right @ Q[half:, half:]) * right).sum(axis=1)
    if problem.m:
        G, h = problem.at_most_rows()
        for row, limit in zip(G.toarray(), h, strict=True):
            values[(left @ row[:half])[:, None] > limit - right @ row[half:]] = -np.inf
    a, b = divmod(int(values.argmax()), len(right))
    return None if values[a, b] == -np.inf else np.concatenate([left[a], right[b]]).astype(np.int64)
