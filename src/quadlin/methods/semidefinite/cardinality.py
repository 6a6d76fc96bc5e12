"""Cardinality equations as terms of the objective, which lets the unconstrained method take them.

With r = Ax - b, the objective f(x) - prices'r - weight·r'r equals f wherever x is feasible. So its maximum
bounds the problem for any prices and weight, and is the optimum if a feasible x attains it.
"""

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints, row_indices
from quadlin.problem import Problem


def has_only_cardinalities(problem: Problem) -> bool:
    """Whether the constraints are disjoint, and each fixes how many of its literals are true."""
    A, counts = problem.A, problem.row_upper
    whole = (problem.row_lower == counts).all() and (counts == np.rint(counts)).all()
    return bool(whole and (abs(A.data) == 1).all() and np.bincount(A.indices, minlength=1).max() <= 1)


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
    """The maximization without its constraints, priced at the good solution `x`. It keeps the `step`."""
    A, counts, prices = problem.A, problem.row_upper, _prices(problem, x)
    if step:
        prices, weight = np.rint(prices / step) * step, np.ceil(weight / step) * step
    Q = problem.Q - weight * sp.csr_array(A.T @ A)
    c = problem.c + A.T @ (2 * weight * counts - prices)
    return Problem(Q, c, "max", float(counts @ (prices - weight * counts)))
