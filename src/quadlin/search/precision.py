"""When a bound proves a solution optimal."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from quadlin.arrays import Floats
from quadlin.problem import Problem

# Without a step, a proof may leave this share of the median coefficient, or of their absolute sum if
# that is more: well below what the data can mean, and well above the rounding of a sum of them.
TOLERANCE_OF_MEDIAN = 1e-9
TOLERANCE_OF_SUM = 1e-12
# A bound this close below a multiple of the step counts as that multiple: it may carry rounding error.
STEP_GUARD = 0.01
# Integer sums are exact below 2^53; reductions need a few bits more.
_EXACT_SUM = 2.0**49
# Decimal steps are found up to this denominator, and only while rounding stays far below one step.
_LARGEST_DENOMINATOR = 10**6
_MOST_STEPS = 1e11


@dataclass(frozen=True)
class Precision:
    """For a maximization without offset: every value is a multiple of `step`, or `step` is 0."""

    step: float
    tolerance: float

    @staticmethod
    def of(problem: Problem) -> "Precision":
        sizes = np.abs(np.concatenate([problem.c[problem.c != 0], problem.couplings.data]))
        if not sizes.size:
            return Precision(1.0, 0.0)
        step = _step(sizes)
        tolerance = max(TOLERANCE_OF_MEDIAN * float(np.median(sizes)), TOLERANCE_OF_SUM * sizes.sum())
        return Precision(step, 0.0 if step else float(tolerance))

    @property
    def resolution(self) -> float:
        """The smallest difference of objective values that matters."""
        return self.step or self.tolerance

    def round_bound(self, bound: float) -> float:
        if self.step and math.isfinite(bound):
            return math.floor(bound / self.step + STEP_GUARD) * self.step
        return bound

    def cutoff(self, value: float) -> float:
        """A bound below this shows that nothing beats `value`."""
        return value + (self.step * (1 - 2 * STEP_GUARD) if self.step else self.tolerance)

    def contradicts(self, value: float, bound: float) -> bool:
        """Whether a solution of this value shows `bound` to be false."""
        return value > bound + (self.step / 2 if self.step else self.tolerance)

    def for_part(self, part: Problem, share: float = 1.0) -> "Precision":
        """The precision of a subproblem whose values are values of the whole, with a share of its error."""
        own = Precision.of(part)
        if own.step > self.step:
            return own
        return self if self.step else Precision(0.0, min(own.tolerance, self.tolerance * share))


def _step(sizes: Floats) -> float:
    total = sizes.sum()
    if total < _EXACT_SUM and (sizes == np.rint(sizes)).all():
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    step = float(sizes.min())
    while total < _MOST_STEPS * step:
        ratios = sizes / step
        off = np.flatnonzero(abs(ratios - np.rint(ratios)) > 16 * np.finfo(float).eps * ratios)
        if not off.size:
            return step
        denominator = Fraction(float(ratios[off[0]])).limit_denominator(_LARGEST_DENOMINATOR).denominator
        if denominator == 1:
            break
        step /= denominator
    return 0.0
