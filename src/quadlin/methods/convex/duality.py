"""The Lagrangian bound of a relaxation. It holds for any point and any multipliers.

As R is positive semidefinite, x'Rx is at least its tangent 2 p'Rx - p'Rp at the point p. With the rows priced
too, what is left is separable. Each variable is then minimized over its true values: whole, or on or off.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.duality import FAR, NOISE
from quadlin.base.arrays import Floats
from quadlin.base.exact import EPS
from quadlin.base.kernels import subroutine
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.methods.convex.cholesky import add_multiple
from quadlin.methods.convex.envelope import domain
from quadlin.methods.convex.relaxation import Relaxation

# A point counts as far out once rounding takes this share of the objective's size there.
_RESOLVED = 1e-9


class Lagrangian(NamedTuple):
    """Each true slope is within its `errors` of `slopes`. The other arrays are those of the last bound."""

    slopes: Floats
    sizes: Floats  # of the terms of each slope
    errors: Floats
    noise: Floats  # a smaller slope counts as 0 where neither a bound nor a square limits the variable
    best: Floats  # each variable's best value while it is on
    least: Floats  # of its term, when it is off and when it is on

    @staticmethod
    def room(columns: int) -> "Lagrangian":
        return Lagrangian._make([*np.zeros((5, columns)), np.zeros((2, columns))])


@subroutine(reorder=True)
def linearize(own: Lagrangian, model: Relaxation, x: Floats, y: Floats) -> float:
    """Set the slopes for this point and these multipliers. Returns the constant, less its rounding.

    Invariant: the variables that the relaxation's box fixes have their values at the point.
    """
    n, rows, slopes, sizes, reach, count = len(model.R), model.rows, own.slopes, own.sizes, 0.0, 0
    for j in range(len(slopes)):
        slopes[j] = sizes[j] = 0.0
    for j in range(n):
        if x[j] != 0 and model.sizes[j] != 0:
            add_multiple(2 * x[j], model.R[j], slopes[:n])
            reach, count = reach + model.sizes[j] * abs(x[j]), count + 1
    constant, size, worth = 0.0, 2 * reach**2, 0.0
    for j in range(n):
        constant -= slopes[j] * x[j] / 2
        sizes[j] = 2 * model.sizes[j] * reach
        worth += abs(model.costs[j] * x[j]) + min(abs(x[j]), 1.0) * model.sizes[j] ** 2
    for row in range(len(y)):
        side = rows.lower[row] if y[row] > 0 else rows.upper[row]
        if y[row] != 0 and abs(side) < math.inf:
            constant += y[row] * side - abs(y[row]) * rows.tolerance[row]
            size, count = size + abs(y[row]) * (abs(side) + rows.tolerance[row]), count + 1
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                slopes[rows.columns[entry]] -= y[row] * rows.values[entry]
                sizes[rows.columns[entry]] += abs(y[row] * rows.values[entry])
    # Each sum has at most `count` terms and one more, in any order.
    share = EPS * (count + 4)
    # Far out on a ray of an unbounded model, any slope would look like noise.
    noise = NOISE if share * reach**2 <= _RESOLVED * (worth + abs(constant)) else 0.0
    for j in range(len(slopes)):
        slopes[j], sizes[j] = slopes[j] + model.costs[j], sizes[j] + abs(model.costs[j])
        own.errors[j], own.noise[j] = share * sizes[j], noise * sizes[j]
    return float(constant - share * size)


@subroutine(inline=True)
def _term(d: float, slope: float, error: float, x: float) -> float:
    """The least that `d x² + slope x` can be, in spite of the slope's error and of rounding."""
    return (d * x + slope) * x - (error + 4 * EPS * (abs(d * x) + abs(slope))) * abs(x)


@subroutine(inline=True)
def _minimum(
    d: float, slope: float, error: float, lower: float, upper: float, is_integer: bool
) -> tuple[float, float]:
    """Of that term within the range, and where it is."""
    if d > 0:  # the error gives it a vertex on each side of 0
        left, right = (-error - slope) / (2 * d), (error - slope) / (2 * d)
        left = min(max(np.rint(left) if is_integer else left, lower), upper)
        right = min(max(np.rint(right) if is_integer else right, lower), upper)
        return min(_term(d, slope, error, left), _term(d, slope, error, right)), left
    if (lower == -math.inf and slope + error > 0) or (upper == math.inf and slope - error < 0):
        return -math.inf, 0.0
    lower = lower if lower > -math.inf else min(upper, 0.0)
    upper = upper if upper < math.inf else max(lower, 0.0)
    at_lower, at_upper = _term(d, slope, error, lower), _term(d, slope, error, upper)
    return (at_lower, lower) if at_lower <= at_upper else (at_upper, upper)


@subroutine()
def lower_bound(own: Lagrangian, model: Relaxation, box: Floats, constant: float) -> float:
    """For the points within the box, after `linearize`."""
    squares, total, size = model.squares, constant, abs(constant)
    for j in range(len(model.R)):
        (lower, upper, may_be_off), d, switch = (
            domain(squares, j, box),
            squares.diagonal[j],
            squares.switch[j],
        )
        on = math.inf
        if lower <= upper:
            if d == 0 and max(-lower, upper) > FAR and abs(own.slopes[j]) < own.noise[j]:
                own.slopes[j] = own.errors[j] = 0.0
            on, own.best[j] = _minimum(d, own.slopes[j], own.errors[j], lower, upper, squares.is_integer[j])
            if switch != NO_SWITCH:
                on += own.slopes[switch] - own.errors[switch] - EPS * (abs(on) + abs(own.slopes[switch]))
        own.least[0, j], own.least[1, j] = 0.0 if may_be_off else math.inf, on
        term = min(own.least[0, j], on)
        total, size = total + term, size + abs(term)
    bound = total - EPS * (len(model.R) + 2) * size
    return -math.inf if math.isnan(bound) else bound


@subroutine()
def fix(own: Lagrangian, model: Relaxation, box: Floats, gap: float) -> None:
    """Reduced-cost fixing: drop the values that would raise the last bound by more than the `gap`."""
    squares = model.squares
    for j in range(len(model.R)):
        off, on, d, switch = own.least[0, j], own.least[1, j], squares.diagonal[j], squares.switch[j]
        if switch != NO_SWITCH:
            if abs(on - off) > gap * (1 + 1e-9):
                box[0, switch] = box[1, switch] = 1.0 * (on < off)
        elif squares.is_integer[j] and box[0, j] < box[1, j] and (d >= 0 or box[1, j] - box[0, j] == 1):
            best, error = own.best[j], own.errors[j]
            for side in range(2):
                # A convex term only rises from the next value on, if its slope's sign is certain there.
                following = best + 2 * side - 1
                rise = _term(d, own.slopes[j], error, following) - on
                if rise > gap * (1 + 1e-9) + 4 * error * (abs(best) + 1) and abs(best) < FAR:
                    box[side, j] = best
