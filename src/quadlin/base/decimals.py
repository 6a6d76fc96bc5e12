"""Sums of the numbers that a user wrote, in which large terms may cancel: 25000000.3 - 25000000 is 0.3.

A sum stays that of the doubles unless their rounding could matter. Stored files know a problem by a hash of
its doubles, so a harmless last bit must not change either.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.base.exact import EPS, INTEGER_RANGE, as_written, is_integral

# Terms up to this many times a scale round by about a thousandth of the tolerance of a row of that scale.
_CANCELLING = 1e3
# A step has at most so many decimals, and a value at most so many steps: any longer number may fit by chance.
_MOST_DECIMALS, _MOST_STEPS = 6, 1e10


def corrected_sums(sums: Floats, scales: Floats, index: Ints, *factors: Floats) -> Floats:
    """Each of the `sums` adds up the products of the `factors` with its `index`, in doubles.

    Where those dwarf its scale, it is added again exactly, with decimals as they print, and rounded once.
    """
    terms, count = np.prod(factors, axis=0), len(sums)
    sizes = sum_by(index, abs(terms), count)
    fractional = sum_by(index, (~is_integral(np.array(factors))).sum(axis=0), count) > 0
    wrong = (sizes > _CANCELLING * scales) & (fractional | (sizes >= INTEGER_RANGE)) & np.isfinite(sizes)
    exact: dict[int, Fraction] = defaultdict(Fraction)
    for k, *numbers in zip(*(part[wrong[index]].tolist() for part in (index, *factors)), strict=True):
        exact[k] += math.prod(map(as_written, numbers))
    sums = sums.copy()
    sums[list(exact)] = list(map(float, exact.values()))
    return sums


def difference(first: Floats, second: Floats, scales: Floats) -> Floats:
    """`first - second`, as `corrected_sums` adds. The three are broadcast to one shape."""
    first, second, scales = np.broadcast_arrays(first, second, scales)
    both = np.flatnonzero((first != 0) & (second != 0))
    terms = np.r_[first.flat[both], -second.flat[both]]
    sums = corrected_sums((first - second).ravel(), scales.ravel(), np.r_[both, both], terms)
    return sums.reshape(first.shape)


def corrected_entries(matrix: Sparse, i: Any, j: Any, *factors: Any) -> Sparse:
    """The same for a matrix that adds up terms at the places (i, j). Each entry is its own scale."""
    columns = matrix.shape[1]
    keys = np.asarray(i, np.int64) * columns + np.asarray(j, np.int64)
    places, index = np.unique(keys, return_inverse=True)
    sums: Floats = np.zeros(len(places))
    filled = row_indices(matrix).astype(np.int64) * columns + matrix.indices
    sums[np.searchsorted(places, filled)] = matrix.data
    sums = corrected_sums(sums, abs(sums), index, *(np.asarray(part, float) for part in factors))
    return from_entries(*np.divmod(places, max(columns, 1)), sums, matrix.shape)


def from_terms(i: Any, j: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """`from_entries` for a user's terms, of which repeats may cancel."""
    matrix = from_entries(i, j, values, shape)
    return matrix if matrix.nnz == len(values) else corrected_entries(matrix, i, j, values)


def decimal_steps(index: Ints, values: Floats, count: int) -> Floats:
    """For each index, the coarsest of 1, 0.1, 0.01, ... that all its values are multiples of, or else 0."""
    steps = np.zeros(count)
    for digits in reversed(range(_MOST_DECIMALS + 1)):
        scaled = values * 10.0**digits
        is_off = abs(scaled - np.rint(scaled)) > (4 * EPS * abs(scaled)).clip(max=1e-6) * bool(digits)
        is_off |= ~(abs(scaled) < (_MOST_STEPS if digits else INTEGER_RANGE)) & ~is_integral(values)
        steps[sum_by(index, is_off, count) == 0] = 10.0**-digits
    return steps
