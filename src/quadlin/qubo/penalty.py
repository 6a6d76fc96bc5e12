"""The penalty function of the rows: a quadratic function of a problem's bits and of slack bits, in integers.

Invariant: it is 0 at a feasible point with the right slack bits, and at least 1 at any infeasible point.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.base.errors import InputError
from quadlin.base.exact import INTEGER_RANGE
from quadlin.base.size_limits import SizeLimits
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.constraints import largest_entries
from quadlin.model.problem import Problem
from quadlin.reductions.penalties.slack import Bits
from quadlin.rows.integer import IntegerRows, duplicates_merged


def integer_rows(problem: Problem) -> IntegerRows:
    """The user's rows and those of integers' ranges, in their places, in small integers with finite sides."""
    given, repeats = duplicates_merged(problem.auxiliaries.without_definitions(problem.rows).in_integers())
    (least, most), (lower, upper) = given.activity_range, given.inner
    idle = (lower <= least) & (most <= upper)
    idle[repeats] = True
    for k in np.flatnonzero(~given.integral & ~idle)[:1]:
        raise InputError(
            f"{problem.row_label(k)} is no row of integers at any scale, so slack bits cannot make it exact; "
            "round its coefficients to fewer digits"
        )
    row = row_indices(given.A).astype(np.int64)
    entries = (part[~idle[row]] for part in (row, given.A.indices.astype(np.int64), given.A.data))
    rows = IntegerRows.normalized(*entries, *np.where(idle, 0.0, given.sides)).in_lowest_terms()
    for k in np.flatnonzero(rows.lower > rows.upper)[:1]:
        raise InputError(f"no point meets {problem.row_label(k)}, so no penalty can stand for it")
    return rows


class PenaltyFunction(NamedTuple):
    """Slack bit k follows the original bits in `problem`, and belongs to row `slack.row[k]`."""

    problem: Problem
    rows: IntegerRows
    slack: Bits

    @staticmethod
    def of(problem: Problem) -> "PenaltyFunction":
        """With d for a row's sum less its lower side and its slack, the row costs d².

        One that allows just two sums needs no slack bit: it costs d (d - 1) / 2.
        """
        rows, n = integer_rows(problem), problem.n
        count, two_sums = len(rows.lower), rows.upper - rows.lower == 1
        slack = Bits.up_to((rows.upper - rows.lower) * ~two_sums)
        slack = slack._replace(column=n + slack.column)
        size = n + len(slack.row)
        A = from_entries(rows.row, rows.column, rows.value, (count, size))
        A = sp.csr_array(A - from_entries(*slack, (count, size)))
        _check_size(problem, A, rows.lower)
        squares, slopes = np.where(two_sums, 0.5, 1.0), np.where(two_sums, -0.5, 0.0)
        products = sp.csr_array(A.T @ (A * squares[:, None]))
        c = products.diagonal() + A.T @ (slopes - 2 * squares * rows.lower)
        Q = 2 * sp.triu(products, 1) + _auxiliary_penalty(problem.auxiliaries, size)
        constant = (squares * rows.lower**2 - slopes * rows.lower).sum()
        return PenaltyFunction(Problem(Q, c, "min", constant), rows, slack)

    def with_slack(self, x: Ints) -> Ints:
        """A point of the problem, and the slack bits with which its penalty is least."""
        rows = self.rows
        sums = sum_by(rows.row, rows.value * x[rows.column], len(rows.lower))
        return np.concatenate([x, self.slack.nearest(sums - rows.lower)])


def _check_size(problem: Problem, A: Sparse, lower: Floats) -> None:
    lengths, sizes = np.diff(A.indptr).astype(np.int64), largest_entries(A) + abs(lower)
    if (products := lengths * (lengths - 1) // 2).sum() > (limit := SizeLimits.of().terms):
        raise InputError(
            f"{problem.row_label(lengths.argmax())} has {lengths.max():,} terms, and the squares of all have "
            f"{products.sum():,}; raise the limit of {limit:,} with QUADLIN_MAX_TERMS"
        )
    if 4 * (sizes**2).sum() >= INTEGER_RANGE:
        raise InputError(
            f"{problem.row_label(sizes.argmax())} reaches {sizes.max():.3g} as a row of integers, "
            "so its square needs more than 16 digits; round its coefficients"
        )


def _auxiliary_penalty(auxiliaries: Auxiliaries, size: int) -> Sparse:
    """Rosenberg's ab - 2ay - 2by + 3y, which is 0 if y = ab and at least 1 otherwise."""
    (a, b), y = auxiliaries.factors.T, np.arange(auxiliaries.originals, auxiliaries.n)
    return from_entries(np.r_[a, a, b, y], np.r_[b, y, y, y], np.repeat([1, -2, -2, 3], len(y)), (size, size))
