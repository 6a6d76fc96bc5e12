"""The user's objective as the searches take it: to maximize, without offset, and in integers if it can be."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Floats, row_indices, sum_by
from quadlin.exact import EPS, WHOLE_RANGE, Exact, common_step, is_infinite, is_whole, plus, round_up
from quadlin.problem import LARGEST_COEFFICIENT, Problem, split_coefficients

# Binary fractions down to this are short decimals. Longer ones, as in single precision, count as floats.
_SHORT_FRACTION = 2.0**-10
# A coefficient this near to a multiple of the step, against its own size, means that multiple: 7 * 0.01.
_MEANT = 4 * EPS
# Against the step, that may never be more than this.
_MOST_DRIFT = 2.0**-10
# Other steps, such as 1/3, are found up to this denominator, and only for a sum of this many of them.
_LARGEST_DENOMINATOR, _MOST_STEPS = 10**6, 1e11
_MOST_DIGITS = 16


class Units(NamedTuple):
    """`original` is worth `offset + sign · unit · v`, give or take `error`, where `problem` is worth v.

    Decimals count as the decimals that they print as. Their doubles differ from those by `noise` in all.
    """

    original: Problem
    problem: Problem
    unit: Fraction
    error: float
    noise: float

    @staticmethod
    def of(original: Problem) -> "Units":
        values, unit, noise = _in_units(original.sign * original.coefficients, _meant(original))
        problem = Problem(
            *split_coefficients(original, values), "max", constraints=original.rows.in_integers()
        )
        lost = _pairing_error(original) + (original.encoding.rounding if original.encoding else 0.0)
        if problem.whole and lost <= _MOST_DRIFT * unit:  # what was added up were decimals
            return Units(original, problem, unit, 0.0, noise + lost)
        return Units(original, problem, unit, lost, noise)

    def outward(self, value: Exact) -> float | None:
        """A value of `problem` in the user's terms, or None if it is infinite."""
        if is_infinite(value):
            return None
        return float(plus(int(self.original.sign) * self.unit * Fraction(value), self.original.offset))

    def outward_bound(self, bound: Exact) -> float | None:
        """The same for a bound, which must stay one."""
        if is_infinite(bound):
            return None
        sign, offset = self.original.sign, self.original.offset
        return sign * round_up(plus(self.unit * Fraction(bound), self.error, self.noise, sign * offset)) + 0.0


def _pairing_error(problem: Problem) -> float:
    """What rounding lost where Q gives a product in two halves, by Knuth's exact formula for it."""
    Q, S = problem.Q, problem.symmetric
    if S.nnz == 2 * Q.nnz or (is_whole(Q.data).all() and abs(Q.data).max() < WHOLE_RANGE / 2):
        return 0.0
    second = S - Q
    return float(abs((Q - (S - second)) + (Q.T - second)).sum())


def _meant(problem: Problem) -> Floats:
    """How far each coefficient may be from a multiple of the step.

    A linear term is often a sum over its products, as in max-cut, and then has the rounding of them all.
    """
    S, sizes = problem.symmetric, abs(problem.coefficients)
    if not problem.whole:
        inexact = ~is_whole(S.data / _SHORT_FRACTION)
        sizes[: problem.n] += sum_by(row_indices(S), abs(S.data) * inexact, problem.n)
    return _MEANT * sizes


def _in_units(values: Floats, meant: Floats) -> tuple[Floats, Fraction, float]:
    """The values in a unit, the unit, and the most by which they moved in all."""
    sizes = abs(values[values != 0])
    if not len(sizes):
        return values, Fraction(1), 0.0
    step, largest = common_step(sizes), float(sizes.max())
    if step >= max(_SHORT_FRACTION, largest / LARGEST_COEFFICIENT) or sizes.sum() < _MOST_STEPS * step:
        return values / step, Fraction(step), 0.0
    sample = slice(None, None, 1 + len(values) // 64)
    for unit in _likely_units(values, meant):
        if _multiples(values[sample], meant[sample], unit) is None:
            continue
        if (multiples := _multiples(values, meant, unit)) is not None and multiples.any():
            divisor = common_step(multiples[multiples != 0])
            return multiples / divisor, unit * Fraction(divisor), 2 * float(meant.sum())
    scale = math.ldexp(1, min(0, math.frexp(largest)[1] - 1))  # tiny floats would underflow when squared
    return values / scale, Fraction(scale), 0.0


def _likely_units(values: Floats, meant: Floats) -> Iterator[Fraction]:
    """Powers of ten, coarsest first; then a fraction of the smallest value that divides the others."""
    leading = max(0, -math.floor(math.log10(abs(values[~is_whole(values)]).max())) - 1)
    yield from (Fraction(1, 10**digits) for digits in range(leading, min(leading + _MOST_DIGITS + 1, 300)))
    sizes = abs(values)
    # The smallest of those that are known to their last few bits.
    step, total = float(sizes[(sizes > 0) & (meant <= _MEANT * sizes)].min(initial=sizes.max())), sizes.sum()
    while total < _MOST_STEPS * step:
        ratios = sizes / step
        off = np.flatnonzero(abs(ratios - np.rint(ratios)) > meant / step)
        if not off.size:
            yield Fraction(step)
            return
        denominator = Fraction(float(ratios[off[0]])).limit_denominator(_LARGEST_DENOMINATOR).denominator
        if denominator == 1:
            return
        step /= denominator


def _multiples(values: Floats, meant: Floats, unit: Fraction) -> Floats | None:
    """The values as multiples of `unit`, unless one is too far from any."""
    if not abs(values).max() < LARGEST_COEFFICIENT * unit or unit < 1e-300:
        return None
    per_unit = float(1 / unit)
    multiples = np.rint(values * per_unit)
    if (abs(multiples / per_unit - values) > meant.clip(max=_MOST_DRIFT / per_unit)).any():
        return None
    # Doubles tell decimals apart only so far. Beyond that, a value must be its multiple exactly.
    fractional = ~is_whole(values)
    huge = np.unique(values[~fractional & (abs(multiples) >= WHOLE_RANGE)])
    if abs(multiples[fractional]).sum() >= WHOLE_RANGE or any(
        Fraction(value) / unit != round(value * per_unit) for value in huge.tolist()
    ):
        return None
    return np.asarray(multiples)
