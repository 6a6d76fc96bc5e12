"""Removes terms that dwarf the rest of the objective, so that rounding cannot swallow that rest."""

import math
from fractions import Fraction

import numpy as np

from quadlin.arrays import row_indices
from quadlin.exact import Exact, exact_sum, is_infinite, plus, sum_error
from quadlin.problem import Problem, split_coefficients
from quadlin.reductions.step import Step, substitute
from quadlin.search.precision import levels

# The new factor is this many times the span, which leaves room on both sides for tolerances.
_ROOM = 1.5
# Terms of this many medians are outliers. Cases are worth it if no more variables than this have any.
_OUTLIER, _MOST_VARIABLES = 1e7, 8


def shrink(problem: Problem) -> Step | None:
    """Shrink a common factor K of the huge terms.

    With f = K·m + r for an integer m(x) and a rest whose values span less than K, solutions are ranked by
    m first and by r second. Every other factor above that span ranks them the same.
    """
    found = levels(problem.coefficients)
    if found is None:
        return None
    span = float(abs(found.rest).sum())
    factor = float(math.ceil(_ROOM * span)) if problem.whole else _ROOM * span
    values = factor * found.multiples + found.rest
    below_any_rest = exact_sum(found.rest.clip(max=0)) - Fraction(span) / 4

    def stretch(value: Exact) -> Exact:
        """Rises with the value, so it keeps bounds valid."""
        if is_infinite(value):
            return value
        multiple = (Fraction(value) - below_any_rest) // Fraction(factor)
        return plus(value, multiple * (Fraction(found.factor) - Fraction(factor)))

    error = sum_error(abs(values) + factor, 2 * (found.multiples != 0), problem.whole).sum()
    Q, c = split_coefficients(problem, values)
    smaller = problem.replace(Q=Q, c=c)
    return Step("smaller dominant terms", smaller, lambda x: x, lambda x: x, 0.0, error, stretch)


def cases(problem: Problem, allowance: float) -> list[Step]:
    """Both values of the variable with the largest term, if a few variables hold all the outliers."""
    sizes, S = abs(problem.coefficients), problem.symmetric
    if not sizes.any() or sizes.max() <= _OUTLIER * (median := np.median(sizes[sizes > 0])):
        return []
    largest = abs(problem.c)
    np.maximum.at(largest, row_indices(S), abs(S.data))
    if (largest > _OUTLIER * median).sum() > _MOST_VARIABLES:
        return []
    chosen = np.arange(problem.n) == largest.argmax()
    steps = [substitute("cases of dominant terms", problem, chosen, ones) for ones in (chosen, ~chosen)]
    return steps if all(step.error <= allowance for step in steps) else []
