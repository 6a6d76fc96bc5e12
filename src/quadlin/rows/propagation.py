"""Domain propagation: a value is ruled out if it takes more of a row than the others leave at best.

Presolve and the semidefinite method use the functions on arrays. The combinatorial methods call the
subroutines from their kernels. All sums here are exact on integer rows.
"""

import math
from typing import Any

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, sum_by
from quadlin.base.kernels import kernel, subroutine
from quadlin.rows.integer import IntegerRows
from quadlin.rows.side_constraints import SideConstraints


def forced_literals(row: Ints, column: Ints, value: Floats, slack: Floats) -> tuple[Ints, Ints]:
    """Literals 2·variable + (negated) that must be true, and their rows. No sum may rise by over `slack`."""
    forced = np.flatnonzero(abs(value) > slack[row])
    return 2 * column[forced] + (value[forced] > 0), row[forced]


@subroutine(inline=True)
def activity(weights: Floats, x: Ints) -> float:
    """The sum of the weights at which `x` is 1."""
    total = 0.0
    for j in range(len(x)):
        total += weights[j] if x[j] == 1 else 0.0
    return total


@subroutine(inline=True)
def propagate_row(weights: Floats, room: float, status: Any, fixed: int, allowed: Any) -> bool:
    """For `weights @ x <= room` on the variables whose `status` is above `fixed`.

    Sets `allowed` to 0 for each that cannot be 1. Returns whether the row can be met.
    """
    for j in range(len(weights)):
        room -= weights[j] if status[j] > fixed and weights[j] < 0 else 0.0
    for j in range(len(weights)):
        allowed[j] = 0 if room < 0 or weights[j] > room else allowed[j]
    return room >= 0


@subroutine()
def propagate_groups(rows: SideConstraints, starts: Ints, live: Ints, allowed: Ints, least: Floats) -> bool:
    """The same for all rows, where one `live` variable of each group `starts[g]:starts[g + 1]` is 1."""
    for row in range(len(rows.room)):
        weights, room = rows.weights[row], rows.room[row]
        for g in range(len(least)):
            lightest = math.inf
            for j in range(starts[g], starts[g + 1]):
                lightest = weights[j] if live[j] and weights[j] < lightest else lightest
            least[g], room = lightest, room - lightest
        if room < 0:
            return False
        for g in range(len(least)):
            for j in range(starts[g], starts[g + 1]):
                allowed[j] &= weights[j] - least[g] <= room
    return True


_group_propagation = kernel()(propagate_groups)


def ruled_out(rows: SideConstraints, groups: Ints) -> Bools:
    """For a table of variables with one 1 in each line: those that cannot be it."""
    live, allowed = np.ones((2, groups.size), np.int64)
    starts = np.arange(len(groups) + 1) * groups.shape[1]
    met = _group_propagation(rows.on(groups.ravel()), starts, live, allowed, np.empty(len(groups)))
    return np.asarray(met * allowed.reshape(groups.shape) == 0)


def renamed_rows(rows: IntegerRows, literal_of: Ints) -> IntegerRows:
    """The same rows in the same places, where each variable is now this literal. The last one means 1."""
    literals, reference = literal_of[rows.column], literal_of[-1] >> 1
    vertex, negated = literals >> 1, literals & 1
    free = vertex < reference
    shift = sum_by(rows.row, rows.value * (negated ^ ~free), len(rows.lower))
    keys, copy = np.unique(((rows.row << 16) | vertex)[free], return_inverse=True)
    value = sum_by(copy, (rows.value * (1 - 2 * negated))[free], len(keys))
    keys = keys[value != 0]
    sides = rows.lower - shift, rows.upper - shift
    return IntegerRows.normalized(keys >> 16, keys & 0xFFFF, value[value != 0], *sides)


def equal_literals(rows: IntegerRows, size: int) -> tuple[Ints, Ints]:
    """Pairs of literals 2·vertex + (negated) that are equal at every feasible point, and their rows."""
    from_above = forced_literals(rows.row, rows.column, rows.value, rows.upper - rows.least)
    from_below = forced_literals(rows.row, rows.column, -rows.value, rows.most - rows.lower)
    literals, reasons = map(np.concatenate, zip(from_above, from_below, strict=True))
    if len(literals):
        forced, first = np.unique(literals, return_index=True)
        return np.stack([forced, np.full(len(forced), 2 * (size - 1))], axis=1), reasons[first]
    # With nothing forced, an equation on two variables says that exactly one of them raises its sum.
    raising, short = 2 * rows.column + (rows.value < 0), (rows.lengths == 2) & (rows.lower == rows.upper)
    return raising[short[rows.row]].reshape(-1, 2) ^ (0, 1), np.flatnonzero(short)


def admitted(rows: IntegerRows, spins: Ints) -> Bools:
    """Which of these points meet the rows. Each has +1 as its reference."""
    met, binding = np.ones(len(spins), bool), np.flatnonzero(rows.binding)
    for some in np.array_split(binding, 1 + len(binding) // 64):
        sums = (spins[met] > 0) @ rows.dense(some, spins.shape[1]).T
        met[met] = ((rows.lower[some] <= sums) & (sums <= rows.upper[some])).all(axis=1)
    return met
