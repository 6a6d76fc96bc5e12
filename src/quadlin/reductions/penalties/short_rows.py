"""Turns the penalties of very short rows back into products, without their slack bits."""

from functools import reduce

import numpy as np

from quadlin.base.arrays import all_points, from_entries, row_indices, sum_by
from quadlin.base.exact import exact_sum, plus, sum_error
from quadlin.model.problem import Problem
from quadlin.reductions.penalties.remainder import Remainder
from quadlin.reductions.reduction import Reduction

_LONGEST = 3
# Turns a function's values at `all_points` into its terms. Term k has the variables that are 1 at point k.
_TO_TERMS = reduce(np.kron, [np.array([[1, -1], [0, 1]])] * _LONGEST)
# The first and the last variable of the terms 1 to 6. Term 0 is the constant, and term 7 has all three.
_FIRST, _LAST = [0, 1, 0, 2, 0, 1], [0, 1, 1, 2, 2, 2]


def as_products(found: Remainder) -> Reduction | None:
    """The remainder less its penalties, with no rows. Cubic terms are left out, and count as error.

    They cancel where the two sides of a range were penalized one by one.
    """
    met, problem = found.step, found.step.problem
    A, n = problem.A.sorted_indices(), problem.n
    if not 0 < np.diff(A.indptr).max() <= _LONGEST:
        return None
    # A shorter row is filled up with zeros, whose terms are 0.
    variables, values = np.zeros((problem.m, _LONGEST), np.int64), np.zeros((problem.m, _LONGEST))
    places = row_indices(A), np.arange(A.nnz) - A.indptr[row_indices(A)]
    variables[places], values[places] = A.indices, A.data
    sums = all_points(_LONGEST) @ values.T
    beyond = np.stack([problem.row_lower - sums, sums - problem.row_upper], axis=1).clip(0)
    penalties = (found.first * beyond + found.weights * (beyond * (beyond - 1) / 2)).sum(axis=1)
    terms = -penalties.T @ _TO_TERMS
    triple = np.unique(variables, axis=0, return_inverse=True)[1].ravel()
    left_out = abs(sum_by(triple, terms[:, 7], problem.m)).sum()
    size = abs(problem.coefficients).sum() + 8 * penalties.sum()
    rounding = sum_error(size, np.bincount(variables.ravel()).max() + 16, not met.error)
    Q = from_entries(variables[:, _FIRST].ravel(), variables[:, _LAST].ravel(), terms[:, 1:7].ravel(), (n, n))
    constant = plus(met.constant, met.stretch(exact_sum(terms[:, 0])))
    error = met.error + float(left_out + rounding)
    return met._replace(problem=Problem(problem.Q + Q, problem.c, "max"), constant=constant, error=error)
