"""The convex envelope of each variable's own square and switch, over the values that a node leaves it.

For an integer, it joins the squares of neighbouring values. For an on-off variable, it is the perspective
function with the switch minimized out: a line from 0 that touches the parabola. For a negative square, it is
the secant. Only the active-set method uses it, so no proof rests on it.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.kernels import subroutine
from quadlin.linearization.convex.on_off import NO_SWITCH

# A line has to end somewhere, if neither a bound nor the parabola ends it.
_LONGEST_LINE = 1e100


class Squares(NamedTuple):
    """Variable j adds `diagonal[j]` times its square. If it has a `switch`, it is 0 or within `when_on`."""

    diagonal: Floats
    is_integer: Bools
    switch: Ints
    when_on: Floats


class Envelope(NamedTuple):
    """For each variable, and then for each slack. Its function is `square x² + linear x` on its `range`.

    From 0 to each of its two `ends`, a line with one of its `slopes` takes the place of that.
    """

    range: Floats
    square: Floats
    linear: Floats
    ends: Floats
    slopes: Floats
    has_secants: Bools

    @staticmethod
    def room(size: int) -> "Envelope":
        pairs, singles = np.zeros((3, 2, size)), np.zeros((2, size))
        return Envelope(pairs[0], singles[0], singles[1], pairs[1], pairs[2], np.zeros(size, np.bool_))


@subroutine(inline=True)
def domain(squares: Squares, j: int, box: Floats) -> tuple[float, float, bool]:
    """The variable's range while it is on, which may be empty. And whether it may be off."""
    lower, upper, switch = box[0, j], box[1, j], squares.switch[j]
    if switch == NO_SWITCH:
        return lower, upper, False
    may_be_off = box[0, switch] == 0 and lower <= 0 <= upper
    if box[1, switch] == 0:
        return 1.0, 0.0, may_be_off
    return max(lower, squares.when_on[0, j]), min(upper, squares.when_on[1, j]), may_be_off


@subroutine(inline=True)
def _draw_lines(own: Envelope, j: int, lower: float, upper: float, price: float) -> None:
    """Switching on costs this `price`. A line ends where the cost for each unit is least."""
    square = own.square[j]
    best = 0.0 if price <= 0 else math.sqrt(price / square) if square > 0 else _LONGEST_LINE
    left, right = min(max(-best, lower), min(upper, 0.0)), max(min(best, upper), max(lower, 0.0))
    own.ends[0, j], own.ends[1, j] = left * (lower < 0), right * (upper > 0)
    for side in range(2):
        end = own.ends[side, j]
        if end != 0:
            own.slopes[side, j] = own.linear[j] + square * end + price / end


@subroutine()
def shape(own: Envelope, squares: Squares, box: Floats, costs: Floats, with_secants: bool) -> bool:
    """The `costs` have the prices of the switches. Returns whether each variable has a value left."""
    for j in range(len(squares.diagonal)):
        (lower, upper, may_be_off), d = domain(squares, j, box), squares.diagonal[j]
        if lower > upper:
            if not may_be_off:
                return False
            lower, upper, may_be_off = 0.0, 0.0, False
        own.square[j], own.linear[j] = max(d, 0.0), d * (lower + upper) if d < 0 else 0.0
        own.ends[0, j] = own.ends[1, j] = 0.0
        own.has_secants[j] = with_secants and squares.is_integer[j] and d > 0 and not may_be_off
        if may_be_off:
            price = costs[squares.switch[j]] - (d * lower * upper if d < 0 else 0.0)
            _draw_lines(own, j, lower, upper, price)
            lower, upper = min(lower, 0.0), max(upper, 0.0)
        own.range[0, j], own.range[1, j] = lower, upper
    return True


@subroutine(inline=True)
def piece(own: Envelope, j: int, x: float, is_up: bool) -> tuple[float, float, float, float]:
    """The one that goes on from x in this direction: its ends, and its linear and quadratic coefficients."""
    first, last, left, right = own.range[0, j], own.range[1, j], own.ends[0, j], own.ends[1, j]
    if own.has_secants[j]:
        k = np.floor(x) if is_up else np.ceil(x) - 1
        return k, k + 1, own.square[j] * (2 * k + 1), 0.0
    if left < right and (x > 0 or (x == 0 and is_up)):
        if x < right or (x == right and not is_up):
            return 0.0, right, own.slopes[1, j], 0.0
        first = right
    elif left < right:
        if x > left or (x == left and is_up):
            return left, 0.0, own.slopes[0, j], 0.0
        last = left
    return first, last, own.linear[j], own.square[j]


@subroutine(inline=True)
def switch_value(own: Envelope, j: int, x: float, price: float) -> float:
    """Of an open switch, in the relaxation."""
    if x == 0:
        return 1.0 if price < 0 and own.ends[0, j] == own.ends[1, j] else 0.0
    end = own.ends[int(x > 0), j]
    return min(x / end, 1.0) if end else 1.0
