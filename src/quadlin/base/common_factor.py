"""Finds a huge factor that coefficients share, as penalties, dominant terms and big-Ms leave one."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.exact import is_integral

# A common factor dominates if it is this many times all the rest, and is sought up to this many multiples.
_DOMINANCE, _MOST_MULTIPLES = 256, 1e5


class CommonFactor(NamedTuple):
    """`coefficients = factor · multiples + rest` exactly, and all the rest is far below one factor."""

    factor: float
    multiples: Floats
    rest: Floats


def _remainders(values: Floats, factor: float) -> Floats:
    """What is left of each value beside its nearest multiple. Neither step rounds."""
    rest = np.fmod(values, factor)
    return np.asarray(rest - np.where(2 * abs(rest) > factor, np.copysign(factor, rest), 0))


def common_factor(coefficients: Floats) -> CommonFactor | None:
    """Find the factor of a dominant term or of huge penalties, by Euclid's algorithm on a sample."""
    largest, integral = float(abs(coefficients).max(initial=0)), is_integral(coefficients).all()
    sample, guess = np.r_[largest, coefficients[:: 1 + len(coefficients) // 64]], largest
    while guess * _MOST_MULTIPLES > largest and not (integral and guess <= _DOMINANCE):
        factor = largest / round(largest / guess)  # the guess has gathered the rests of many terms
        factor = float(round(factor)) if integral else factor
        if _DOMINANCE * abs(_remainders(sample, factor)).sum() < factor:
            rest = _remainders(coefficients, factor)
            if _DOMINANCE * abs(rest).sum() < factor:
                multiples = np.rint((coefficients - rest) / factor)
                return CommonFactor(factor, multiples, rest) if rest.any() else None
            sample = np.append(sample, coefficients[abs(rest).argmax()])
        guess = float(abs(_remainders(sample, guess)).max())
    return None
