"""Cardinality equations as terms of the objective, which lets the unconstrained method take them.

With r = Ax - b, the objective f(x) - prices'r - weight·r'r equals f wherever x is feasible. So its bounds
hold for any prices and weight. They are tight once the weight keeps infeasible points from the top.
"""

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints, row_indices
from quadlin.constraints import Constraints
from quadlin.exact import sum_error
from quadlin.problem import Problem


def has_only_cardinalities(rows: Constraints) -> bool:
    """Whether the constraints are disjoint, and each fixes how many of its literals are true."""
    A, equations = rows.A, (rows.whole & (rows.limits[0] == rows.limits[1])).all()
    return bool(equations and (abs(A.data) == 1).all() and np.bincount(A.indices, minlength=1).max() <= 1)


def first_solution(problem: Problem) -> Ints:
    """Make the first literals of each row true. That is feasible if anything is."""
    A, x = problem.A, np.zeros(problem.n, np.int64)
    row, true_literals = row_indices(A), problem.row_upper - problem.rows.activity_range[0]
    x[A.indices] = (np.arange(A.nnz) - A.indptr[row] < true_literals[row]) == (A.data > 0)
    return x


def _prices(problem: Problem, x: Ints) -> Floats:
    """For each row, midway between its worst chosen member and its best other one."""
    A = problem.A
    row, gains = row_indices(A), A.data * (problem.c + problem.symmetric @ x)[A.indices]
    chosen = (A.data > 0) == (x[A.indices] == 1)
    worst, best = np.full(problem.m, np.inf), np.full(problem.m, -np.inf)
    np.minimum.at(worst, row[chosen], gains[chosen])
    np.maximum.at(best, row[~chosen], gains[~chosen])
    return np.asarray((np.nan_to_num(worst, posinf=0) + np.nan_to_num(best, neginf=0)) / 2)


def penalized(problem: Problem, x: Ints, weight: float, step: float) -> Problem:
    """The maximization without its constraints, priced at the good solution `x`. It keeps the `step`.

    Its offset includes a margin for the rounding, so it underrates no feasible point.
    """
    A, counts, prices = problem.A, problem.row_upper, _prices(problem, x)
    if step:
        prices, weight = np.rint(prices / step) * step, np.ceil(weight / step) * step
    Q = problem.Q - weight * sp.csr_array(A.T @ A)
    c = problem.c + A.T @ (2 * weight * counts - prices)
    spans = np.diff(A.indptr) + abs(counts)
    size = abs(problem.coefficients).sum() + (spans * (abs(prices) + weight * spans)).sum()
    return Problem(Q, c, "max", counts @ (prices - weight * counts) + sum_error(size, problem.m + 8))
