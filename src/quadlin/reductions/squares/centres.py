"""Guesses from the linear terms at which value of its sum each squared penalty is least."""

import numpy as np

from quadlin.arrays import Bools, Floats, Sparse, row_indices
from quadlin.problem import Problem
from quadlin.reductions.squares.peeling import Squares, solved

_EXACT = 1e-6


def centres(problem: Problem, squares: Squares, products: Sparse, lone: Bools) -> Floats:
    """`products` are those that the squares leave. `lone` variables have none, and are in one row only."""
    A, weights = squares
    diagonal = A.power(2).T @ weights
    # The best real point in the rows' directions from the middle of the cube. A penalty that is large
    # enough holds each sum there within a half of its centre.
    gram, middle = A @ A.T, np.full(problem.n, 0.5)
    curvature = gram @ (gram * weights[:, None]) - A @ products @ A.T
    found = A @ middle + gram @ solved(curvature, A @ (problem.c + problem.symmetric @ middle))
    # The linear term of a slack bit is the penalty's alone, so it gives the centre exactly.
    row, column = row_indices(A), A.indices
    doubled = (2 * problem.c[column] + diagonal[column]) / (weights[row] * A.data)
    telling = lone[column] & (abs(doubled - np.rint(doubled)) < _EXACT)
    votes, counts = np.unique(np.c_[row, np.rint(doubled)][telling], axis=0, return_counts=True)
    for k, vote in votes[np.argsort(counts, kind="stable")]:
        found[int(k)] = vote / 2
    return np.asarray(found)
