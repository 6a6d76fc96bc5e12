"""Steepest ascent by single flips in plain NumPy, for checks that must not wait for a compiler."""

import numpy as np

from quadlin.base.arrays import Ints, row_indices
from quadlin.model.problem import Problem

# Each flip looks at every variable and constraint entry; this many looks take a few milliseconds.
_WORK = 2_000_000


def climb(problem: Problem, start: Ints) -> Ints:
    """Improve `start` in a maximization, by flips that violate no constraint."""
    S, x = problem.symmetric, start.copy()
    gain = problem.c + S @ x
    G, h = problem.rows.at_most() if problem.m else (problem.A, problem.row_upper)
    row = row_indices(G)
    for _ in range(min(2 * problem.n, 1 + _WORK // (1 + problem.n + G.nnz))):
        direction = 1 - 2 * x
        change = direction * gain
        if G.nnz:
            change[G.indices[G.data * direction[G.indices] > (h - G @ x)[row].clip(0)]] = -np.inf
        best = change.argmax()
        if change[best] <= 0:
            break
        span = slice(S.indptr[best], S.indptr[best + 1])
        gain[S.indices[span]] += direction[best] * S.data[span]
        x[best] ^= 1
    return x
