"""Rows that a MILP solver can be trusted with: small integers, which no tolerance can blur.

Any other row is relaxed to such rows. Writing it out exactly, as digits with carries, is no way round: the LP
is then as ill-conditioned as before, and Gurobi and SCIP lose the optimum of about one such model in 300.

Invariant: nothing here loses a feasible point.
"""

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from quadlin import integer_rows
from quadlin.arrays import Bools, Floats, from_entries
from quadlin.constraints import Constraints
from quadlin.exact import Exact, exact_sum, is_infinite, is_whole, plus, round_down, round_up, sum_error
from quadlin.model import Block, LinearModel
from quadlin.search.precision import levels

# Against such coefficients, a violation of 1 is well above the solvers' tolerances of 1e-6.
_LARGEST_BITS = 16


def untrusted(rows: Constraints) -> Bools:
    return integer_rows.too_fine(rows, _LARGEST_BITS)


def is_trusted_as_given(rows: Constraints) -> bool:
    """Whether a user's rows are small integers with integer limits, on which their slack has no effect."""
    return not untrusted(Constraints.strict(rows.A, *rows.limits)).any()


def rounded(rows: Constraints) -> Constraints:
    """Trusted rows that lose no feasible point."""
    return integer_rows.rounded(rows, _LARGEST_BITS)


def with_finer_rows(model: LinearModel, rows: Constraints) -> LinearModel:
    """`model`, with trusted rows on its first columns for the small parts that `rounded` loses."""
    sides, limits = [], []
    for k in np.flatnonzero(untrusted(rows)):
        columns, values = rows.entries(k)
        for sign, limit in zip((-1, 1), rows.exact_limits(k), strict=True):
            if not is_infinite(limit):
                smaller, room = _without_big_m(*_without_common_factor(sign * values, sign * limit))
                if (smaller != sign * values).any():
                    sides.append(from_entries(0 * columns, columns, smaller, (1, len(model.objective))))
                    limits.append(round_up(room))
    if not sides:
        return model
    finer = rounded(Constraints.strict(sp.vstack(sides, format="csr"), -np.inf, limits).in_integers())
    return model.with_rows(Block.at_most("finer", finer.A, finer.limits[1]))


def _without_common_factor(values: Floats, limit: Exact) -> tuple[Floats, Exact]:
    """`K·m + r <= limit` with a smaller K. Any K above the span of r ranks the points by m, and then by r."""
    if (found := levels(values)) is None:
        return values, limit
    least, most = exact_sum(found.rest.clip(max=0)), exact_sum(found.rest.clip(0))
    factor = math.ldexp(1, math.frexp(round_up(most - least))[1])
    multiple, rest = divmod(Fraction(limit) - least, Fraction(found.factor))
    smaller = factor * found.multiples + found.rest
    error = float(sum_error(abs(smaller).sum(), 1, is_whole(found.rest).all()))
    return smaller, plus(multiple * Fraction(factor), min(least + rest, most), error)


def _without_big_m(values: Floats, limit: Exact) -> tuple[Floats, Exact]:
    """The largest sum must fall by some excess, and a variable can do no more than bring all of that."""
    excess = round_down(plus(exact_sum(values.clip(0)), -limit))
    if not 0 < excess < abs(values).max(initial=0):
        return values, limit
    smaller = values.clip(-excess, excess)
    return smaller, plus(exact_sum(smaller.clip(0)), -excess)
