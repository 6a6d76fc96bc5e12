"""A dense objective as a full matrix of small integers, for code on which no proof rests."""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from quadlin.base.arrays import largest_size
from quadlin.model.problem import Problem

# Rows that are converted at a time.
_BLOCK = 128


class FullMatrix(NamedTuple):
    """`S` is Q + Q', and `c` has the linear terms, both in whole multiples of `unit`.

    Small integers stay exact, with 16 bits in `S` and 32 in `c`. Other data is rounded to 32 and 64 bits.
    What one flip changes is below a quarter of the range of the type of `c`.
    """

    S: Any
    c: Any
    unit: float


_known = WeakKeyDictionary[Problem, FullMatrix]()


def full_matrix(problem: Problem) -> FullMatrix:
    if problem not in _known:
        _known[problem] = _converted(problem)
    return _known[problem]


def _converted(problem: Problem) -> FullMatrix:
    pairs, n = problem.couplings, problem.n
    product, linear = largest_size(pairs.data), largest_size(problem.c)
    is_narrow = problem.integral and product < 2**15 and n * product + linear < 2**29
    exponent = 0 if is_narrow else max(math.frexp(max(product / 2**30, linear / 2**45))[1], -1000)
    unit, (entry, total) = math.ldexp(1, exponent), ("int16", "int32") if is_narrow else ("int32", "int64")
    S = np.zeros((n, n), entry)
    for first in range(0, n, _BLOCK):
        rows = slice(first, first + _BLOCK)
        block = pairs[rows].toarray()[:, first:]
        S[rows, first:] = block if is_narrow else np.rint(block / unit)
        S[first:, rows] += S[rows, first:].T
    return FullMatrix(S, np.rint(problem.c / unit).astype(total), unit)
