"""Coefficient tightening: smaller coefficients for a row, so that rounding keeps its small ones.

Invariant: nothing here loses a feasible point.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base import exact
from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.base.common_factor import common_factor
from quadlin.base.exact import Exact, exact_sum, is_infinite, is_integral, plus
from quadlin.model.constraints import Constraints


def tighten(row: Ints, value: Any, excess: Any) -> tuple[Any, Any]:
    """New entries and right sides for rows `Σ value·x <= rhs` whose largest sums are `excess` too large.

    A variable can do no more than remove all of that excess, so no coefficient need be larger. The sums are
    exact for small integers, and for arrays of Python's integers or fractions.
    """
    value, rhs = value.clip(-excess[row], excess[row]), -excess
    np.add.at(rhs, row, np.maximum(value, 0))
    return value, rhs


def tighten_exactly(values: Sequence[Fraction | int], excess: Fraction | int) -> tuple[Any, Any]:
    """`tighten` for one row of numbers of any size."""
    smaller, rhs = tighten(np.zeros(len(values), int), np.array(values, object), np.array([excess], object))
    return smaller, rhs[0]


def without_big_ms(rows: Constraints) -> Constraints:
    """A `<=` row for each side of `rows` that smaller coefficients can state."""
    width = rows.A.shape[1]
    blocks, sides = [sp.csr_array((0, width))], []
    for k in range(len(rows)):
        columns, values = rows.entries(k)
        for sign, rhs in zip((-1, 1), rows.exact_sides(k), strict=True):
            if not is_infinite(rhs):
                smaller, room = _clipped(*_without_common_factor(sign * values, sign * rhs))
                if (smaller != sign * values).any():
                    blocks.append(from_entries(0 * columns, columns, smaller, (1, width)))
                    sides.append(exact.round_up(room))
    return Constraints.strict(sp.vstack(blocks, format="csr"), -np.inf, sides).in_integers()


def _without_common_factor(values: Floats, rhs: Exact) -> tuple[Floats, Exact]:
    """`K·m + r <= rhs` with a smaller K. Any K above the span of r ranks the points by m, and then by r."""
    if (found := common_factor(values)) is None:
        return values, rhs
    least, most = exact_sum(found.rest.clip(max=0)), exact_sum(found.rest.clip(0))
    factor = math.ldexp(1, math.frexp(exact.round_up(most - least))[1])
    multiple, rest = divmod(Fraction(rhs) - least, Fraction(found.factor))
    smaller = factor * found.multiples + found.rest
    error = float(exact.sum_error(abs(smaller).sum(), 1, is_integral(found.rest).all()))
    return smaller, plus(multiple * Fraction(factor), min(least + rest, most), error)


def _clipped(values: Floats, rhs: Exact) -> tuple[Floats, Exact]:
    excess = exact.round_down(plus(exact_sum(values.clip(0)), -rhs))
    if not 0 < excess < abs(values).max(initial=0):
        return values, rhs
    smaller, new_rhs = tighten_exactly(list(map(Fraction, values.tolist())), Fraction(excess))
    return smaller.astype(float), new_rhs
