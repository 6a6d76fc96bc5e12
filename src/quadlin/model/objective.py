"""A problem's objective: its value at points, and bounds on what each variable can add."""

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import INTEGER_RANGE, Bools, Floats, Ints, Sparse, row_indices, sum_by
from quadlin.base.exact import Exact, leading_parts, plus, sum_error
from quadlin.model.problem import Problem

# A full matrix multiplies faster than a sparse one unless it has this many times the entries.
_DENSE = 30


def rough_value(problem: Problem, x: Ints) -> float:
    """The objective at `x` in floats, without the offset."""
    point = x.astype(float)
    return float((point * (problem.Q @ point + problem.c)).sum())


def exact_values(problem: Problem, points: Ints) -> list[Exact]:
    """`exact_value` for each row of `points`, in much less time than one by one."""
    Q, n, X = problem.Q, problem.n, points.astype(float)
    rest, layers = np.r_[problem.c, Q.data, problem.offset], []
    while rest.any():
        part = leading_parts(rest)
        matrix = sp.csr_array((part[n:-1], Q.indices, Q.indptr), Q.shape)
        gains = X @ (matrix.toarray() if n < len(X) and n * n < _DENSE * Q.nnz else matrix) + part[:n]
        layers.append((np.einsum("ki,ki->k", gains, X) + part[-1]).tolist())
        rest = rest - part
    if len(layers) < 2:
        return list(layers[0]) if layers else [0.0] * len(X)
    return [plus(*parts) for parts in zip(*layers, strict=True)]


def split_coefficients(problem: Problem, values: Floats) -> tuple[Sparse, Floats]:
    """Q and c for values that stand in the order of the problem's `coefficients`."""
    pairs, n = problem.couplings, problem.n
    return sp.csr_array((values[n:], pairs.indices, pairs.indptr), pairs.shape), values[:n]


def termwise_bounds(problem: Problem) -> Floats:
    """The most that each variable can add, with half of each product that it takes part in."""
    pairs, ones = problem.couplings, np.ones(problem.n)
    positive = sp.csr_array((pairs.data.clip(0), pairs.indices, pairs.indptr), pairs.shape)
    rewards = positive @ ones + positive.T @ ones
    additions = np.where(rewards > 0, problem.degrees + 1, 0)
    doubled = 2 * problem.c + rewards + sum_error(2 * abs(problem.c) + rewards, additions, problem.integral)
    return np.asarray((doubled / 2).clip(0))


def gain_range(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most that setting each variable to 1 can add, rounded outward."""
    low, low_error = gains_with_error(problem, problem.symmetric.data < 0)
    high, high_error = gains_with_error(problem, problem.symmetric.data > 0)
    return low - low_error, high + high_error


def gains_with_error(problem: Problem, active: Bools) -> tuple[Floats, Floats]:
    """Each variable's linear term plus its `active` entries of Q + Q', and a bound on the rounding."""
    S, n = problem.symmetric, problem.n
    row, terms = row_indices(S), S.data * active
    gains = problem.c + sum_by(row, terms, n)
    if problem.integral and abs(problem.coefficients).sum() < INTEGER_RANGE:
        return gains, np.zeros(n)
    sizes = abs(problem.c) + sum_by(row, abs(terms), n)
    return gains, sum_error(sizes, np.bincount(row[active], minlength=n), problem.integral)
