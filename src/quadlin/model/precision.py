"""Defines "better": how near a bound must come to a solution to prove it optimal.

Every bound that is compared here already carries the margin for its own rounding.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.common_factor import CommonFactor, common_factor
from quadlin.base.exact import INTEGER_RANGE, Exact, is_infinite, just_below, plus, round_down
from quadlin.model.problem import Problem

# Without a step, a proof may leave this share of the median coefficient, or of their absolute sum if
# that is more: well below what the data can mean, and well above the rounding of a sum of them.
_OF_MEDIAN, _OF_SUM = 1e-9, 1e-12
# Terms this many times the next smaller one are huge, and then only those below them count.
_GAP = 1e4
# That takes one of those for this many variables: fewer are just stray small terms.
_FEW = 8
# But many huge terms that span more than this are no penalties, and a rest this far below them is noise.
_WIDEST_PENALTIES, _NOISE = 1e8, 1e-15
# A common factor counts only if unrelated numbers would have one so good at most this often.
_CHANCE = 1e-4
# Nor may a proof leave more than this share of the solution's value, however large the penalties are.
_OF_VALUE = 1e-9
# A reduction's rounding, or a solver's margin, may add this many times the tolerance.
_ERROR_BUDGET = 1e4


class _Scales(NamedTuple):
    tolerance: float
    ceiling: float  # for the error budget, and for all subproblems
    small: float  # a solution's value counts as at least this


def _is_chance(found: CommonFactor, coefficients: Floats) -> bool:
    """A few unrelated numbers always lie near multiples of some factor, as π and 1 do with 1/113."""
    others, nearness = len(np.unique(abs(coefficients))) - 1, 2 * abs(found.rest).max() / found.factor
    return bool(abs(found.multiples).max() * nearness**others > _CHANCE)


def _without_huge_terms(coefficients: Floats, variables: int) -> Floats:
    """The part of these nonzero coefficients that a tolerance must not swallow."""
    if (found := common_factor(coefficients)) is not None and not _is_chance(found, coefficients):
        coefficients = found.rest[found.rest != 0]
    sizes = np.sort(abs(coefficients))
    for last in np.flatnonzero(sizes[1:] > _GAP * sizes[:-1])[::-1]:
        rest, huge = sizes[: last + 1], sizes[last + 1 :]
        penalties = huge[-1] < _WIDEST_PENALTIES * huge[0] and rest[-1] > _NOISE * huge[0]
        if _FEW * len(rest) >= variables and (penalties or 2 * len(huge) <= variables):
            return np.asarray(coefficients[abs(coefficients) <= rest[-1]])
    return coefficients


class Precision:
    """For a maximization without offset. Every value is a multiple of `step`, or `step` is 0.

    A subproblem may hide small terms in huge sums, so the precision of the `whole` limits its tolerance.
    It has none at a value that is exact there, once `lift` has carried it over.
    """

    def __init__(self, problem: Problem, whole: "Precision | None" = None) -> None:
        self._problem, self._whole, self.step = problem, whole, problem.step
        self.lift: Callable[[Exact], Exact] = lambda value: value

    def _telling(self) -> Floats:
        coefficients = self._problem.coefficients
        return _without_huge_terms(coefficients[coefficients != 0], self._problem.n)

    @cached_property
    def _scales(self) -> _Scales:
        telling = self._telling()
        sizes, gains = abs(telling), telling[telling > 0]
        tolerance = max(_OF_MEDIAN * float(np.median(sizes)), _OF_SUM * float(sizes.sum()))
        ceiling = min(_ERROR_BUDGET * tolerance, self._whole._scales.ceiling if self._whole else math.inf)
        small = float(np.median(gains) if len(gains) else sizes.min())
        return _Scales(min(tolerance, ceiling), ceiling, small)

    @property
    def largest_term(self) -> float:
        """Without the huge ones, such as penalties."""
        return float(abs(self._telling()).max(initial=0))

    def _is_exact(self, value: Exact) -> bool:
        if not self.step:
            return False
        fits = -INTEGER_RANGE < value < INTEGER_RANGE
        return fits or bool(self._whole and self._whole._is_exact(self.lift(value)))

    def tolerance(self, value: Exact = 0.0) -> float:
        """What a proof may leave above a solution of this value."""
        if is_infinite(value) or self._is_exact(value):
            return 0.0
        return min(self._scales.tolerance, _OF_VALUE * max(abs(float(value)), self._scales.small))

    def error_budget(self, value: Exact = 0.0) -> float:
        """What a reduction's rounding or a solver's margin may add to that."""
        tolerance = self.tolerance(value)
        return tolerance and min(_ERROR_BUDGET * tolerance, self._scales.ceiling)

    @property
    def resolution(self) -> float:
        """The smallest difference of objective values that matters."""
        return self.step or self._scales.tolerance

    def round_bound(self, bound: Exact) -> Exact:
        if not self.step or is_infinite(bound):
            return bound
        return Fraction(math.floor(bound) // int(self.step) * int(self.step))

    def exact_cutoff(self, value: Exact) -> Exact:
        """The highest bound that proves a solution of this value optimal."""
        return self.round_bound(plus(value, self.tolerance(value)))

    def cutoff(self, value: Exact) -> float:
        return self.highest_rounding_to(self.exact_cutoff(value))

    def highest_rounding_to(self, bound: Exact) -> float:
        """The highest float that `round_bound` takes to this rounded bound or below."""
        if not self.step or is_infinite(bound):
            return round_down(bound)
        return just_below(plus(bound, self.step))
