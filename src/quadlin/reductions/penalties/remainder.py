"""Writes an objective as a remainder less penalties for rows. That is an identity for any guessed rows."""

from fractions import Fraction
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, row_indices
from quadlin.base.common_factor import common_factor
from quadlin.base.exact import EPS, Exact, is_infinite, sum_error
from quadlin.model.constraints import Constraints
from quadlin.model.objective import split_coefficients
from quadlin.model.problem import Problem
from quadlin.reductions.penalties.slack import Bits
from quadlin.reductions.reduction import Reduction
from quadlin.rows.squares import Squares, solved
from quadlin.rows.structure import one_hot_rows, unit_rows

# A centre this near to a half lies between two sums that cost the same. One this near to an integer is clear.
_HALF, _CLEAR = 0.1, 0.25
# Twice the centre that a slack bit gives is this near to an integer.
_EXACT = 1e-6
# What floats leave of a term, against the penalties that were in it, is rounding up to this share.
_NOISE = 32 * EPS


class Remainder(NamedTuple):
    """`step` leads to the remainder under the rows, without slack bits. A point of it is worth its penalties
    less in the original, once those bits have their best values, and to within the step's error.

    Row k costs `first[side, k] · d + weights[k] · d (d - 1) / 2` for a sum that is d beyond a side.
    `clear` says that each penalty plainly has one best sum.
    """

    step: Reduction
    weights: Floats
    first: Floats
    clear: bool


def _centres(problem: Problem, squares: Squares, products: Sparse, lone: Bools) -> Floats:
    """Guess the sum at which each penalty is least. `lone` variables are in one row, and in no `products`."""
    A, weights = squares
    # The best real point in the rows' directions from the middle of the cube. A penalty that is large
    # enough holds each sum there within a half of its centre.
    gram, middle = A @ A.T, np.full(problem.n, 0.5)
    curvature = gram @ (gram * weights[:, None]) - A @ products @ A.T
    centres = A @ middle + gram @ solved(curvature, A @ (problem.c + problem.symmetric @ middle))
    # The linear term of a slack bit is the penalty's alone, so it gives the centre exactly.
    row, column = row_indices(A), A.indices
    doubled = 2 * problem.c[column] / (weights[row] * A.data) + A.data
    telling = lone[column] & (abs(doubled - np.rint(doubled)) < _EXACT)
    votes, counts = np.unique(np.c_[row, np.rint(doubled)][telling], axis=0, return_counts=True)
    for k, vote in votes[np.argsort(counts, kind="stable")]:
        centres[int(k)] = vote / 2
    return np.asarray(centres)


def _drop_noise(values: Floats, sizes: Floats, integral: bool) -> float:
    """Returns the total size of what was set to 0."""
    noise = (abs(values) <= _NOISE * sizes) & (not integral)
    dropped, values[noise] = float(abs(values[noise]).sum()), 0
    return dropped


def _in_units(left: Problem, error: float) -> tuple[Problem, float, float]:
    """Penalties in floats blur a remainder of integers or decimals, and a search would resolve that blur.

    Returns the remainder, in whole multiples of a unit if it is that near to them; the unit; and the error.
    """
    found = common_factor(left.coefficients) if error else None
    if found is None or abs(found.rest).sum() > error:
        return left, 1.0, error
    Q, c = split_coefficients(left, found.multiples)
    return left.replace(Q=Q, c=c), found.factor, error + 2 * float(abs(found.rest).sum())


def _times(unit: float, value: Exact) -> Exact:
    return value if is_infinite(value) else Fraction(unit) * Fraction(value)


def remainder(problem: Problem, squares: Squares) -> Remainder:
    (A, weights), integral = squares, problem.integral
    products, dropped = sp.csr_array(problem.symmetric + squares.products()), 0.0
    if products.nnz:
        sizes = Squares(abs(A), weights).products()[row_indices(products), products.indices]
        dropped = _drop_noise(products.data, sizes, integral)
        products.eliminate_zeros()
    rows_of = np.bincount(A.indices, minlength=problem.n)
    lone = (np.diff(products.indptr) == 0) & (rows_of == 1)
    centres = _centres(problem, squares, products, lone)

    # With d = A x - base, a row's penalty is weight · d (d - 1) / 2 + slope · d, so integers stay integers.
    between = abs(centres % 1 - 0.5) < _HALF
    base = np.where(between, np.floor(centres), np.rint(centres))
    slopes = np.where(between, 0, weights // 2 if integral else weights / 2)
    halves = sp.csr_array((A.data * (A.data - 1) / 2, A.indices, A.indptr), A.shape)
    c = problem.c + halves.T @ weights + A.T @ (slopes - weights * base)
    constant = sum(
        Fraction(weight) * (int(low) * (int(low) + 1) // 2) - Fraction(slope) * int(low)
        for weight, slope, low in zip(weights.tolist(), slopes.tolist(), base.tolist(), strict=True)
    )
    spans = abs(A).sum(axis=1) + abs(base) + 1
    dropped += _drop_noise(c, abs(A).T @ (weights * spans), integral)
    size = abs(problem.coefficients).sum() + weights @ spans**2
    # Half of these additions are made here. The others cover the rounding of the sums that show a side safe.
    error = float(sum_error(size, 4 * rows_of.max() + 12, integral)) + dropped

    slack = Bits.among(A, lone & (c == 0))
    kept = np.setdiff1d(np.arange(problem.n), slack.column)
    sides = np.stack([base, base + (slopes == 0)]) - slack.extremes(len(base))[::-1]
    rows = Constraints.strict(A[:, kept], *sides)
    left = Problem(sp.triu(products[kept][:, kept], format="csr"), c[kept], "max", 0, rows)
    left, unit, error = _in_units(left, error)

    def restore(x: Ints) -> Ints:
        point = np.zeros(problem.n, np.int64)
        point[kept], point[slack.column] = x, slack.nearest(base - rows.A @ x)
        return point

    name, stretch = _name(rows, len(slack.row)), partial(_times, unit)
    step = Reduction(name, left, restore, lambda x: x[kept], constant, error / unit, stretch)
    first = np.stack([weights - slopes, np.where(slopes > 0, slopes, weights)])
    clear = bool((abs(centres - np.rint(centres)) < _CLEAR).all())
    return Remainder(step, weights / unit, first / unit, clear)


def _name(rows: Constraints, slack_bits: int) -> str:
    unit = unit_rows(rows.A)
    one_hot = unit & one_hot_rows(rows)
    counts = {
        ("one-hot group", "one-hot groups"): one_hot.sum(),
        ("cardinality", "cardinalities"): (unit & ~one_hot).sum(),
        ("weighted sum", "weighted sums"): (~unit).sum(),
        ("slack bit", "slack bits"): slack_bits,
    }
    found = ", ".join(f"{count} {names[int(count > 1)]}" for names, count in counts.items() if count)
    return f"squared penalties ({found})"
