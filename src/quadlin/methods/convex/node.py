"""Bounds one node, by rounds of the active-set method and of updates to the multipliers."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats
from quadlin.base.kernels import subroutine
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.methods.branch_and_cut.branching import FRACTIONAL, Candidates, Pseudocosts
from quadlin.methods.convex import active_set, duality
from quadlin.methods.convex.active_set import STEPS, ActiveSet
from quadlin.methods.convex.duality import Lagrangian
from quadlin.methods.convex.envelope import Envelope, shape, switch_value
from quadlin.methods.convex.relaxation import Relaxation

# Shares of the terms of a slope, and of a row, that count as 0.
_FLAT, _MET = 1e-12, 1e-13
# A row that is missed by more than this share after all the rounds may be infeasible.
_MISSED = 1e-7
# One round changes the step of a dualized row by these factors at most.
_LEAST_CHANGE, _MOST_CHANGE = 0.2, 4.0
# A node's first round has no secant yet. It lengthens the step, which would else stay too short to be tested.
_FIRST_CHANGE = 1.1


class Start(NamedTuple):
    """What a node inherits."""

    x: Floats  # the variables and the slacks
    y: Floats  # the multipliers of all the rows
    steps: Floats  # of each dualized row: the change of its multiplier for a unit of violation


class Work(NamedTuple):
    """For one thread."""

    envelope: Envelope
    active: ActiveSet
    lagrangian: Lagrangian
    prices: Floats  # the costs, with the dualized rows
    point: Floats  # the relaxation's, with the switches
    violations: Floats  # of the dualized rows, in the last round
    is_used: Bools  # of each row, at this node
    candidates: Candidates

    @staticmethod
    def room(model: Relaxation, costs: Pseudocosts) -> "Work":
        size, columns, rows = len(model.hessian), len(model.costs), len(model.condition)
        return Work(
            envelope=Envelope.room(size),
            active=ActiveSet.room(size),
            lagrangian=Lagrangian.room(columns),
            prices=np.zeros(columns),
            point=np.zeros(columns),
            violations=np.zeros(rows),
            is_used=np.zeros(rows, np.bool_),
            candidates=Candidates.room(costs),
        )


@subroutine(inline=True)
def _switch_range(model: Relaxation, row: int, box: Floats) -> tuple[float, float]:
    rows, least, most = model.rows, 0.0, 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        j, a = rows.columns[entry], rows.values[entry]
        if j >= len(model.R):
            least, most = least + a * box[int(a < 0), j], most + a * box[int(a > 0), j]
    return least, most


@subroutine(inline=True)
def _holds(model: Relaxation, row: int, box: Floats) -> bool:
    j = model.condition[row]
    return bool(j == NO_SWITCH or box[0, j] == box[1, j] == model.value[row])


@subroutine()
def _prepare(model: Relaxation, box: Floats, y: Floats, work: Work) -> None:
    """A slack gets the widest range that its switches allow. A dualized row without open ones has no use.

    Invariant: from here on, a row that need not hold has the multiplier 0.
    """
    for row in range(len(y)):
        least, most = _switch_range(model, row, box)
        slack, holds = len(model.R) + row, _holds(model, row, box)
        work.is_used[row], work.violations[row] = holds and (row < len(model.penalties) or least < most), 0.0
        if not work.is_used[row]:
            y[row] = 0.0
        if row < len(model.penalties):
            work.envelope.range[0, slack] = model.rows.lower[row] - most if holds else -math.inf
            work.envelope.range[1, slack] = model.rows.upper[row] - least if holds else math.inf


@subroutine(inline=True)
def _row_sum(model: Relaxation, row: int, point: Floats) -> float:
    rows, total = model.rows, 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.values[entry] * point[rows.columns[entry]]
    return total


@subroutine()
def _violated_condition(model: Relaxation, box: Floats, point: Floats) -> int:
    """Of the indicator constraint that the point violates most, if that condition is still open."""
    chosen, worst = NO_SWITCH, FRACTIONAL
    for row in range(len(model.condition)):
        j = model.condition[row]
        if j != NO_SWITCH and box[0, j] < box[1, j] and abs(point[j] - model.value[row]) < 0.5:
            excess = _row_sum(model, row, point) - model.rows.upper[row]
            if excess > worst:
                chosen, worst = j, excess
    return chosen


@subroutine()
def _set_prices(model: Relaxation, y: Floats, prices: Floats) -> None:
    rows = model.rows
    for j in range(len(model.R), len(prices)):
        prices[j] = model.costs[j]
    for row in range(len(model.penalties), len(y)):
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            prices[rows.columns[entry]] -= y[row] * rows.values[entry]


@subroutine(inline=True)
def _residual(model: Relaxation, row: int, x: Floats) -> tuple[float, float]:
    """The row's sum less its slack, and the size of those terms."""
    rows, n = model.rows, len(model.R)
    total, size = -x[n + row], abs(x[n + row])
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        if rows.columns[entry] < n:
            term = rows.values[entry] * x[rows.columns[entry]]
            total, size = total + term, size + abs(term)
    return total, size


@subroutine()
def _restart(model: Relaxation, start: Start, work: Work) -> None:
    """The augmented Lagrangian's gradient, afresh. Its multipliers move by the rows' residuals."""
    (x, y, _), own, rows, n = start, work.active, model.rows, len(model.R)
    duality.linearize(work.lagrangian, model, x, y)
    for j in range(n):
        own.gradient[j], own.noise[j] = work.lagrangian.slopes[j], _FLAT * work.lagrangian.sizes[j]
    for row in range(len(model.penalties)):
        is_priced = abs(rows.lower[row] if y[row] > 0 else rows.upper[row]) < math.inf
        change = -model.penalties[row] * _residual(model, row, x)[0]
        own.gradient[n + row], own.noise[n + row] = y[row] * is_priced + change, 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            if rows.columns[entry] < n:
                own.gradient[rows.columns[entry]] -= change * rows.values[entry]


@subroutine()
def _read_point(model: Relaxation, box: Floats, x: Floats, work: Work) -> int:
    """With the branching candidates. Returns how many there are."""
    squares, point, found, count = model.squares, work.point, work.candidates, 0
    for j in range(len(model.R)):
        point[j], key, switch = x[j], j, squares.switch[j]
        below = x[j] - np.floor(x[j]) if squares.is_integer[j] else 0.0
        is_fractional = FRACTIONAL < below < 1 - FRACTIONAL
        if switch != NO_SWITCH:
            point[switch] = box[0, switch]
            if box[0, switch] < box[1, switch]:
                point[switch] = switch_value(work.envelope, j, x[j], work.prices[switch])
                if is_fractional or (x[j] != 0 and point[switch] < 1):
                    key, below, is_fractional = switch, max(point[switch], 2 * FRACTIONAL), True
        if is_fractional:
            found.keys[count], found.values[count] = key, point[key]
            found.distances[0, count], found.distances[1, count], count = below, 1 - below, count + 1
    if not count:
        found.keys[0], found.values[0] = _violated_condition(model, box, point), 0.5
        found.distances[0, 0], found.distances[1, 0], count = 0.5, 0.5, int(found.keys[0] != NO_SWITCH)
    return count


@subroutine()
def _first_step(model: Relaxation, row: int, point: Floats) -> float:
    """A multiplier on the scale of the variables' squares and of the switches' costs."""
    rows, squares, size, weight = model.rows, 0.0, 0.0, 0.0
    for j in range(len(model.R)):
        squares += (point[j] / model.scales[j]) ** 2
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        size, weight = size + abs(model.costs[rows.columns[entry]]), weight + abs(rows.values[entry])
    return (size + squares) / weight


@subroutine()
def _move_dualized(model: Relaxation, start: Start, work: Work) -> float:
    """A secant step for the multiplier of each dualized row. Returns what that should add to the bound."""
    (_, y, steps), rows, gain = start, model.rows, 0.0
    for row in range(len(model.penalties), len(y)):
        if not work.is_used[row]:
            continue
        before, total = work.violations[row], _row_sum(model, row, work.point)
        side = rows.lower[row] if y[row] > 0 else rows.upper[row]
        violation = (side if y[row] else min(max(total, rows.lower[row]), rows.upper[row])) - total
        change = _FIRST_CHANGE
        if before != 0:
            change = max(1 / max(1 - violation / before, 1 / _MOST_CHANGE), _LEAST_CHANGE)
        steps[row] *= change if violation != 0 else 1.0
        if steps[row] == 0 and violation != 0:
            steps[row] = _first_step(model, row, work.point) / max(abs(violation), 1.0)
            gain = math.inf
        new = y[row] + steps[row] * violation
        if abs(rows.lower[row] if new > 0 else rows.upper[row]) == math.inf:
            new = 0.0
        gain += (new - y[row]) * violation / 2 * (_MOST_CHANGE if change == _MOST_CHANGE else 1)
        y[row], work.violations[row] = new, violation
    return gain


@subroutine()
def _solve(model: Relaxation, box: Floats, start: Start, work: Work) -> bool:
    """Returns whether each variable has a value. A long way is slow on secants, and goes without them."""
    (x, y, _), own, iterations = start, work.active, 20 + 3 * len(start.x)
    _set_prices(model, y, work.prices)
    for attempt in range(3):
        if not shape(work.envelope, model.squares, box, work.prices, attempt != 1):
            return False
        active_set.start_at(own, model, work.envelope, x)
        _restart(model, start, work)
        is_solved = active_set.minimize(own, model, work.envelope, x, iterations)
        for row in range(len(model.penalties)):
            slack = len(model.R) + row
            y[row] = own.gradient[slack] if work.is_used[row] and own.place[slack] < 0 else 0.0
        if is_solved and attempt != 1:
            break
    own.counts[STEPS] += len(x) * (150 + own.counts[active_set.SIZE]) + 20 * len(model.rows.values)
    return True


@subroutine()
def bound_node(
    model: Relaxation, box: Floats, start: Start, work: Work, cutoff: float, rounds: int, least_gain: float
) -> tuple[float, float, int]:
    """The best lower bound, that of the last round, and the number of candidates.

    That number is -1 if the point misses a row. A point without candidates is worked out to the last digits.
    """
    best, bound, count, missed = -math.inf, -math.inf, 0, 0.0
    _prepare(model, box, start.y, work)
    for done in range(rounds):
        if not _solve(model, box, start, work):
            return math.inf, math.inf, 0
        constant = duality.linearize(work.lagrangian, model, start.x, start.y)
        bound = duality.lower_bound(work.lagrangian, model, box, constant)
        before, best, count = best, max(best, bound), _read_point(model, box, start.x, work)
        if best >= cutoff:
            break
        gain, missed_before, missed = _move_dualized(model, start, work), missed, 0.0
        for row in range(len(model.penalties)):
            residual, size = _residual(model, row, start.x)
            gain += model.penalties[row] * residual**2
            missed = max(missed, abs(residual) / (size + 1e-3))
        if done > 1 and missed > max(_MISSED, 0.9 * missed_before) and gain < least_gain * (cutoff - best):
            break
        if count and missed < 1e4 * _MISSED and gain < least_gain * min(cutoff - best, abs(best)) < math.inf:
            return best, bound, count
        if not count and done and missed <= _MET and max(gain, best - before) <= _MET * abs(best):
            break
    return best, bound, count if missed <= _MISSED else -1
