"""Arithmetic that does not round, and bounds on the rounding of arithmetic that does."""

import math
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from quadlin.base.arrays import INTEGER_RANGE as INTEGER_RANGE
from quadlin.base.arrays import Bools, Floats, Sparse, chunks, sum_by

# A float in this role is meant as it stands, and may be infinite. Python compares the two kinds exactly,
# but rounds their sum, so add them with `plus`.
Exact: TypeAlias = Fraction | float

EPS = float(np.finfo(float).eps)
_TINY = 2.0**-400


def is_infinite(value: Exact) -> bool:
    return isinstance(value, float) and math.isinf(value)


def plus(*terms: Exact) -> Exact:
    """The exact sum. -inf stands for "no solution", so it outweighs +inf."""
    infinite = [term for term in terms if is_infinite(term)]
    return min(infinite) if infinite else sum((Fraction(term) for term in terms if term), Fraction(0))


def round_down(value: Exact) -> float:
    nearest = float(value)
    return math.nextafter(nearest, -math.inf) if nearest > value else nearest


def round_up(value: Exact) -> float:
    return 0.0 - round_down(-value)


def just_below(value: Exact) -> float:
    """The highest float below `value`. Below 0, it is one that no scaling of a method rounds to 0."""
    below = round_down(value)
    return below if below < value else math.nextafter(below, -math.inf) if below else -_TINY


def as_written(value: float) -> Fraction:
    """A short decimal counts as the number that it prints as, and anything else as the double that it is."""
    text = f"{value:.15g}"
    return Fraction(text if value % 1 and float(text) == value else value)


def leading_parts(values: Floats) -> Floats:
    """Each value rounded to a grid so coarse that any of the results add exactly, in any order."""
    anchor = math.ldexp(1, math.frexp(abs(values).max())[1] + len(values).bit_length() + 1)
    return (values + anchor) - anchor


def exact_sum(values: Floats) -> Fraction:
    total = Fraction(0)
    while len(values := values[values != 0]):
        leading = leading_parts(values)
        total, values = total + Fraction(float(leading.sum())), values - leading
    return total


def addition_error(first: Any, second: Any) -> float:
    """What rounding loses in all when two arrays are added, by Knuth's exact formula for it."""
    total = first + second
    taken = total - first
    return float(abs((first - (total - taken)) + (second - taken)).sum())


def spins_to_bits(J: Sparse, h: Floats, offset: float) -> tuple[Sparse, Floats, float, float]:
    """Q, c and the offset of `s'Js + h's + offset` at s = 2x - 1. The diagonal of J must be empty.

    The last result is the most by which their rounding changes a value.
    """
    c, constant = 2 * h - 2 * (J.sum(axis=0) + J.sum(axis=1)), offset + float(J.sum() - h.sum())
    n, pairs = len(h), J.tocoo()
    # The terms of each c / 2, with that itself taken off, add up to its error.
    terms, index = np.r_[h, -c / 2, -pairs.data, -pairs.data], np.r_[:n, :n, pairs.row, pairs.col]
    if not n or not np.isfinite(abs(terms).sum() * len(terms) + constant):
        return 4 * J, c, constant, 0.0
    leading = leading_parts(terms)
    errors = sum_by(index, leading, n) + sum_by(index, terms - leading, n)
    exact_constant = exact_sum(np.r_[pairs.data, -h]) + Fraction(offset)
    lost = 2 * abs(errors).sum() + abs(exact_constant - Fraction(constant))
    return 4 * J, c, constant, float(lost) * (1 + 1e-6)


def is_integral(values: Floats) -> Bools:
    return np.asarray(values == np.rint(values))


def are_integral(*arrays: Floats) -> bool:
    return all((np.rint(part) == part).all() for values in arrays for part in chunks(values))


def total_size(*arrays: Floats) -> float:
    return float(sum(abs(part).sum() for values in arrays for part in chunks(values)))


def common_step(values: Floats) -> float:
    """The largest number of which all these nonzero doubles are exact multiples."""
    first = values[:64]
    coprime = abs(first).max() < INTEGER_RANGE and np.gcd.reduce(first.astype(np.int64)) == 1
    if coprime and are_integral(values):
        return 1.0  # by far the most common case
    fractions, exponents = np.frexp(abs(values))
    mantissas = (fractions * INTEGER_RANGE).astype(np.int64)
    lowest_bits = mantissas & -mantissas
    power_of_two = np.ldexp(lowest_bits / INTEGER_RANGE, exponents).min()
    return float(np.gcd.reduce(mantissas // lowest_bits) * power_of_two)


def as_integers(values: Floats) -> tuple[Any, Fraction]:
    """Python integers of any size, in an array of the same shape, and the unit that they count."""
    nonzero = values != 0
    unit = Fraction(common_step(values[nonzero]) if nonzero.any() else 1)
    integers = np.zeros(values.shape, object)
    integers[nonzero] = [Fraction(value) // unit for value in values[nonzero].tolist()]
    return integers, unit


def sum_error(size: Any, additions: Any, integral: Any = False) -> Any:
    """Twice the most that rounding does to a sum in any order, whose terms' sizes add up to `size`.

    The other half covers the rounding of `size`, and of adding this margin. Integers add exactly.
    """
    return np.where(integral & (size < INTEGER_RANGE), 0.0, EPS * additions * size)
