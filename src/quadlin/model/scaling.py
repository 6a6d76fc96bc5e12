"""The user's objective as the searches take it: to maximize, without offset, and in integers if it can be."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base import exact
from quadlin.base.arrays import Floats, largest_size, row_indices, sum_by
from quadlin.base.exact import EPS, INTEGER_RANGE, Exact, is_infinite, is_integral, plus, round_up
from quadlin.model.objective import split_coefficients
from quadlin.model.problem import LARGEST_COEFFICIENT, Problem, maximization

# Binary fractions down to this are short decimals. Longer ones, as in single precision, count as floats.
_SHORT_FRACTION = 2.0**-10
# A coefficient this near to a multiple of the step, against its own size, means that multiple: 7 * 0.01.
_MEANT = 4 * EPS
# Against the step, that may never be more than this.
_MOST_DRIFT = 2.0**-10
# A larger move than this, or than `_MEANT`, may have taken data for noise. The tolerance then covers it,
_LARGEST_NOISE = 1e-9
# unless all such moves are below this share of the solution's value.
_LAST_DIGITS = 1e-14
# Other steps, such as 1/3, are found up to this denominator, and only for a sum of this many of them.
_LARGEST_DENOMINATOR, _MOST_STEPS = 10**6, 1e11
_MOST_DIGITS = 16
# A step is first tried on about so many of the values.
_SAMPLE = 64
# With so many products, it is not sought any further if those have none.
_MANY = 100_000


class Scaling(NamedTuple):
    """`original` is worth `offset + sign · unit · v`, give or take `error`, where `problem` is worth v.

    Decimals count as the decimals that they print as. Their doubles differ from those by `noise` in all.
    Of that, `moved` is more than the last bits of a coefficient, and may be data.
    """

    original: Problem
    problem: Problem
    unit: Fraction
    error: float
    noise: float
    moved: float = 0.0

    @staticmethod
    def of(original: Problem, halves: bool = True) -> "Scaling":
        """With `halves`, the two entries of Q for a product may have a step that their rounded sum hides."""
        sign, rows, pairs = original.sign, original.rows.in_integers(), original.couplings
        if plain := _plain_unit(original):
            if (factor := sign * plain[0]) != 1:
                pairs = sp.csr_array((pairs.data / factor, pairs.indices, pairs.indptr), pairs.shape)
            problem = maximization(pairs, original.c / factor + 0.0, rows)
            return Scaling(original, problem, Fraction(plain[0]), plain[1], 0.0)
        lost = _pairing_error(original)
        values, unit, noise, moved = _in_units(sign * original.coefficients, _meant(original))
        problem = Problem(*split_coefficients(original, values), "max", constraints=rows)
        if halves and lost and not problem.integral:
            n, Q = original.n, original.Q
            entries = np.r_[original.c, Q.data]
            found = _in_units(sign * entries, np.r_[_meant(original)[:n], _MEANT * abs(Q.data)])
            if is_integral(found.values).all() and abs(found.values).max() < INTEGER_RANGE / 2:
                (values, unit, noise, moved), lost = found, 0.0
                apart = Problem(sp.csr_array((values[n:], Q.indices, Q.indptr), Q.shape), sense="max")
                problem = Problem(apart.couplings, values[:n], "max", constraints=rows)
        lost += original.rounding
        if problem.integral and lost <= _MOST_DRIFT * unit:  # what was added up were decimals
            exact = original.encoding is not None and original.encoding.denominator
            moved += 0.0 if exact or lost <= _LARGEST_NOISE else lost
            return Scaling(original, problem, unit, 0.0, noise + lost, moved)
        return Scaling(original, problem, unit, lost, noise, moved)

    def has_lost_data(self, value: Exact) -> bool:
        """Whether the `noise` may be more than that, beside a solution of this value in the user's terms."""
        return bool(self.error) or self.moved > _LAST_DIGITS * abs(float(value))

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


def _plain_unit(problem: Problem) -> tuple[float, float] | None:
    """The unit and the error in two usual cases that need no copies: integers, and many arbitrary floats."""
    if problem.adds_exactly and not problem.rounding:
        return problem.step, 0.0
    Q, pairs = problem.Q, problem.couplings
    if pairs.nnz < _MANY:
        return None
    for values in (Q.data, pairs.data):
        sample = values[:: len(values) // _SAMPLE]
        if exact.are_integral(_in_units(sample, _MEANT * abs(sample)).values):
            return None
    pairing = EPS * exact.total_size(pairs.data) * (pairs.nnz < Q.nnz)
    return _float_unit(max(largest_size(problem.c), largest_size(pairs.data))), pairing + problem.rounding


def _float_unit(largest: float) -> float:
    """Tiny floats would underflow when squared."""
    return math.ldexp(1, min(0, math.frexp(largest)[1] - 1))


def scaled_matrix(problem: Problem) -> tuple[Floats, Fraction] | None:
    """For a tiny problem: the signed objective as a full matrix, and a step of its values or 0.

    It has the same optimum as the problem. There is none where it takes a `Scaling` to tell data from noise.
    """
    Q = problem.Q.toarray()
    Q.flat[:: problem.n + 1] = problem.c
    Q *= problem.sign
    if problem.adds_exactly and not problem.rounding:
        return Q, Fraction(1)
    sizes = abs(Q)
    sizes.flat[:: problem.n + 1] = sizes.sum(axis=0) + sizes.sum(axis=1)
    values, unit, _, moved = _in_units(Q.ravel(), _MEANT * sizes.ravel())
    has_step = exact.are_integral(values)
    is_long = exact.total_size(values) >= INTEGER_RANGE
    if moved or (has_step and (is_long or problem.rounding > min(_LARGEST_NOISE, _MOST_DRIFT * unit))):
        return None
    return values.reshape(Q.shape), unit * has_step


def _pairing_error(problem: Problem) -> float:
    """What rounding lost where Q gives a product in two halves."""
    Q = problem.Q
    if problem.couplings.nnz == Q.nnz or (
        is_integral(Q.data).all() and abs(Q.data).max() < INTEGER_RANGE / 2
    ):
        return 0.0
    return exact.addition_error(Q, Q.T)


def _meant(problem: Problem) -> Floats:
    """How far each coefficient may be from a multiple of the step.

    A linear term is often a sum over its products, as in max-cut, and then has the rounding of them all.
    """
    S, sizes = problem.symmetric, abs(problem.coefficients)
    if not problem.integral:
        inexact = ~is_integral(S.data / _SHORT_FRACTION)
        sizes[: problem.n] += sum_by(row_indices(S), abs(S.data) * inexact, problem.n)
    return _MEANT * sizes


class _Scaled(NamedTuple):
    values: Floats
    unit: Fraction
    noise: float = 0.0
    moved: float = 0.0


def _in_units(values: Floats, meant: Floats) -> _Scaled:
    sizes = abs(values[values != 0])
    if not len(sizes):
        return _Scaled(values, Fraction(1))
    step, largest = exact.common_step(sizes), float(sizes.max())
    if step >= max(_SHORT_FRACTION, largest / LARGEST_COEFFICIENT) or sizes.sum() < _MOST_STEPS * step:
        return _Scaled(values / step, Fraction(step))
    sample = slice(None, None, 1 + len(values) // _SAMPLE)
    for unit in _likely_units(values, meant):
        if len(values) > _SAMPLE and _multiples(values[sample], meant[sample], unit) is None:
            continue
        if (multiples := _multiples(values, meant, unit)) is not None and multiples.any():
            divisor, noise = exact.common_step(multiples[multiples != 0]), 2 * float(meant.sum())
            moved = _moved(values, multiples, unit)
            return _Scaled(multiples / divisor, unit * Fraction(divisor), noise, moved)
    scale = _float_unit(largest)
    return _Scaled(values / scale, Fraction(scale))


def _is_decimal(unit: Fraction) -> bool:
    return unit.numerator == 1 and str(unit.denominator).rstrip("0") == "1"


def _moved(values: Floats, multiples: Floats, unit: Fraction) -> float:
    """The sum of the moves that are not just noise. A decimal does not move; any other multiple rounds."""
    moves = abs(multiples / float(1 / unit) - values)
    if not _is_decimal(unit):
        moves = np.maximum(moves, EPS * abs(values))
    return float(moves[moves > (_MEANT * abs(values)).clip(max=_LARGEST_NOISE)].sum())


def _likely_units(values: Floats, meant: Floats) -> Iterator[Fraction]:
    """Powers of ten, coarsest first; then a fraction of the smallest value that divides the others."""
    leading = max(0, -math.floor(math.log10(abs(values[~is_integral(values)]).max())) - 1)
    digits = np.arange(leading, min(leading + _MOST_DIGITS + 1, 300))
    scales, first = 10.0 ** digits[:, None], values[:_SAMPLE]
    with np.errstate(over="ignore"):  # twice the distance that is allowed rules out no power that could fit
        may_fit = (abs(np.rint(first * scales) / scales - first) <= 2 * meant[:_SAMPLE]).all(axis=1)
    yield from (Fraction(1, 10**count) for count in digits[may_fit].tolist())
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
    if not _is_decimal(unit):  # such a step may be a penalty, with the user's data far below it
        meant = np.maximum(meant.clip(max=_LARGEST_NOISE), _MEANT * abs(values))
    if (abs(multiples / per_unit - values) > meant.clip(max=_MOST_DRIFT / per_unit)).any():
        return None
    # What is left when multiples cancel has no finer bits than they have. Anything else is data.
    if np.fmod(values[multiples == 0], math.ulp(float(unit) / 4)).any():
        return None
    # Doubles tell decimals apart only so far. Beyond that, a value must be its multiple exactly.
    fractional = ~is_integral(values)
    huge = np.unique(values[~fractional & (abs(multiples) >= INTEGER_RANGE)])
    inexact = (Fraction(value) / unit != round(value * per_unit) for value in huge.tolist())
    if abs(multiples[fractional]).sum() >= INTEGER_RANGE or any(inexact):
        return None
    return np.asarray(multiples)
