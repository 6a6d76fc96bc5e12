"""Removes terms that dwarf the rest of the objective, so that rounding cannot swallow that rest."""

import math
from fractions import Fraction

import numpy as np

from quadlin.base.arrays import Floats, row_indices
from quadlin.base.common_factor import common_factor
from quadlin.base.exact import Exact, exact_sum, is_infinite, plus, round_up, sum_error
from quadlin.model.objective import split_coefficients
from quadlin.model.precision import Precision
from quadlin.model.problem import Problem
from quadlin.reductions.reduction import Reduction, all_values

# The new factor is this many times the span, which leaves room on both sides for tolerances.
_ROOM = 1.5
# A cap must divide the largest cost by at least this.
_WORTHWHILE = 8
# Terms of this many medians are outliers. Cases are worth it if no more variables than this have any.
_OUTLIER, _MOST_VARIABLES = 1e7, 8


def shrink(problem: Problem) -> Reduction | None:
    """Shrink a common factor K of the huge terms.

    With f = K·m + r for an integer m(x) and a rest whose values span less than K, solutions are ranked by
    m first and by r second. Every other factor above that span ranks them the same.
    """
    found = common_factor(problem.coefficients)
    if found is None:
        return None
    span = float(abs(found.rest).sum())
    factor = float(math.ceil(_ROOM * span)) if problem.integral else _ROOM * span
    values = factor * found.multiples + found.rest
    below_any_rest = exact_sum(found.rest.clip(max=0)) - Fraction(span) / 4

    def stretch(value: Exact) -> Exact:
        """Rises with the value, so it keeps bounds valid."""
        if is_infinite(value):
            return value
        multiple = (Fraction(value) - below_any_rest) // Fraction(factor)
        return plus(value, multiple * (Fraction(found.factor) - Fraction(factor)))

    error = sum_error(abs(values) + factor, 2 * (found.multiples != 0), problem.integral).sum()
    Q, c = split_coefficients(problem, values)
    smaller = problem.replace(Q=Q, c=c)
    return Reduction("smaller dominant terms", smaller, lambda x: x, lambda x: x, 0.0, error, stretch)


def cap(problem: Problem, value: Exact) -> Reduction | None:
    """Cut huge costs down to what puts any point that pays one below a solution of this `value`.

    That raises values and leaves the better points as they are, so bounds and the optimum carry over.
    """
    if is_infinite(value):
        return None
    room = round_up(plus(exact_sum(problem.coefficients.clip(0)), -value))
    enough = 2.0 * math.ceil(room) if problem.integral else 2 * room
    if not 0 < _WORTHWHILE * enough < -problem.coefficients.min():
        return None
    Q, c = split_coefficients(problem, problem.coefficients.clip(-enough))
    return Reduction("smaller penalties", problem.replace(Q=Q, c=c), lambda x: x, lambda x: x)


def largest_terms(problem: Problem) -> Floats:
    """The size of each variable's largest term."""
    largest, S = abs(problem.c), problem.symmetric
    np.maximum.at(largest, row_indices(S), abs(S.data))
    return np.asarray(largest)


def cases(problem: Problem, precision: Precision) -> list[Reduction]:
    """Both values of the variable with the largest term, if a few variables hold all the outliers.

    Where that would round a neighbour's huge term into its small ones, the neighbour is set too.
    """
    sizes = abs(problem.coefficients)
    if not sizes.any() or sizes.max() <= _OUTLIER * (median := np.median(sizes[sizes > 0])):
        return []
    largest = largest_terms(problem)
    outliers, chosen = largest > _OUTLIER * median, np.arange(problem.n) == largest.argmax()
    if outliers.sum() > _MOST_VARIABLES:
        return []
    while True:
        steps = all_values("cases of dominant terms", problem, np.flatnonzero(chosen).tolist())
        if all(step.error <= precision.error_budget() for step in steps):
            return steps
        neighbours = outliers & ~chosen & (abs(problem.symmetric) @ chosen > 0)
        if not neighbours.any():
            return []
        chosen |= neighbours
