"""The dual simplex method on a dense tableau, for LPs whose pivots cost less than a call to HiGHS.

A tableau is copied to a child and never factorized. Nothing here is trusted: its duals are checked as HiGHS's
are. A variable is a column j of the model, or the sum of the pool's row r, with the number columns + r.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import subroutine
from quadlin.rows.arrays import RowArrays

OPTIMAL, BELOW_CUTOFF, INFEASIBLE, UNFINISHED = range(4)
LINES, COLUMNS, LEAVING = range(3)
FEASIBILITY = 1e-8
# Costs differ by this much from the true ones, against cycling.
PERTURBATION = 1e-8
# Costs are scaled to about 1.
_OPTIMALITY, _LEAST_PIVOT, _ZERO = 1e-9, 1e-8, 1e-13
# A row with more slack than this is not copied.
_SLACK = 1e-6


class Tableau(NamedTuple):
    """Of a maximization. With one more axis, this is a stack of them.

    If nonbasic variable c rises by 1, basic variable i rises by `entries[i, c]`, and the objective by
    `costs[c]`.
    """

    entries: Floats
    basic: Ints
    values: Floats  # of the basic variables
    norms: Floats  # of their lines, squared
    nonbasic: Ints
    ends: Floats  # the values of the nonbasic variables
    moves: Floats  # from there to their other ends
    costs: Floats
    objective: Floats  # one entry
    sizes: Ints  # by the names above. The line that shows infeasibility is `LEAVING`.

    @staticmethod
    def stack(depth: int, lines: int, columns: int) -> "Tableau":
        return Tableau(
            entries=np.empty((depth, lines, columns)),
            basic=np.zeros((depth, lines), np.int64),
            values=np.zeros((depth, lines)),
            norms=np.zeros((depth, lines)),
            nonbasic=np.zeros((depth, columns), np.int64),
            ends=np.zeros((depth, columns)),
            moves=np.zeros((depth, columns)),
            costs=np.zeros((depth, columns)),
            objective=np.zeros((depth, 1)),
            sizes=np.zeros((depth, 3), np.int64),
        )


class Scratch(NamedTuple):
    line: Floats
    chosen: Ints  # some of the tableau's columns
    place: Ints  # of each of the model's columns: i for a basic one, -1 - c for a nonbasic one
    steps: Ints  # one entry


_DROPPED = 1 << 40


@subroutine(inline=True)
def at_level(stack: Tableau, k: int) -> Tableau:
    return Tableau(
        stack.entries[k], stack.basic[k], stack.values[k], stack.norms[k], stack.nonbasic[k],
        stack.ends[k], stack.moves[k], stack.costs[k], stack.objective[k], stack.sizes[k],
    )  # fmt: skip


def without_rows(own: Tableau, costs: Floats, box: Floats) -> None:
    """Every column starts nonbasic, at its better end."""
    (lower, upper), directions = box, np.where(costs > 0, -1.0, 1.0)
    noise = PERTURBATION * (1 + np.random.default_rng(0).random(len(costs))) / np.maximum(1, upper - lower)
    own.nonbasic[:], own.ends[:] = np.arange(len(costs)), np.where(costs > 0, upper, lower)
    own.moves[:], own.costs[:] = directions * (upper - lower), costs - directions * noise
    own.objective[0], own.sizes[COLUMNS] = costs @ own.ends, len(costs)


@subroutine(inline=True)
def _bounds(variable: int, rows: RowArrays, box: Floats) -> tuple[float, float]:
    row = variable - box.shape[1]
    return (box[0, variable], box[1, variable]) if row < 0 else (rows.lower[row], rows.upper[row])


@subroutine(reorder=True)
def _add_multiple(line: Floats, factor: float, other: Floats, count: int) -> float:
    """Returns the line's squared norm."""
    norm = 1.0
    for c in range(count):
        line[c] += factor * other[c]
        norm += line[c] * line[c]
    return norm


@subroutine(inline=True)
def _shift(own: Tableau, c: int, change: float) -> None:
    own.ends[c] += change
    own.objective[0] += own.costs[c] * change
    for i in range(own.sizes[LINES]):
        own.values[i] += own.entries[i, c] * change


@subroutine()
def move_into(own: Tableau, box: Floats) -> None:
    """Put each nonbasic column at its end of a smaller box. The basis stays dual feasible."""
    for c in range(own.sizes[COLUMNS]):
        j = own.nonbasic[c]
        if j < box.shape[1]:
            end, other = (box[0, j], box[1, j]) if own.moves[c] >= 0 else (box[1, j], box[0, j])
            own.moves[c] = other - end
            if end != own.ends[c]:
                _shift(own, c, end - own.ends[c])
                own.ends[c] = end


@subroutine()
def copy(own: Tableau, to: Tableau, rows: RowArrays, box: Floats, scratch: Scratch) -> None:
    """Without the fixed nonbasic columns and the slack rows. `to` may be the tableau itself."""
    width, height, chosen = 0, 0, scratch.chosen
    for c in range(own.sizes[COLUMNS]):
        if own.moves[c] != 0 or own.nonbasic[c] >= box.shape[1]:
            chosen[width], to.nonbasic[width], to.ends[width] = c, own.nonbasic[c], own.ends[c]
            to.moves[width], to.costs[width], width = own.moves[c], own.costs[c], width + 1
    for i in range(own.sizes[LINES]):
        lower, upper = _bounds(own.basic[i], rows, box)
        if own.basic[i] < box.shape[1] or min(own.values[i] - lower, upper - own.values[i]) < _SLACK:
            line, new = own.entries[i], to.entries[height]
            for c in range(width):
                new[c] = line[np.uint64(chosen[c])]
            to.basic[height], to.values[height], to.norms[height] = own.basic[i], own.values[i], own.norms[i]
            height += 1
    to.objective[0], to.sizes[LINES], to.sizes[COLUMNS] = own.objective[0], height, width
    scratch.steps[0] += 2 * height * width


@subroutine()
def read_point(own: Tableau, box: Floats, x: Floats, scratch: Scratch) -> None:
    """Also notes the columns' places, for `add_row`."""
    for j in range(len(x)):
        x[j], scratch.place[j] = box[0, j], _DROPPED
    for c in range(own.sizes[COLUMNS]):
        if own.nonbasic[c] < len(x):
            x[own.nonbasic[c]], scratch.place[own.nonbasic[c]] = own.ends[c], -1 - c
    for i in range(own.sizes[LINES]):
        j = own.basic[i]
        if j < len(x):
            x[j], scratch.place[j] = own.values[i], i


@subroutine()
def add_row(own: Tableau, rows: RowArrays, row: int, x: Floats, scratch: Scratch) -> None:
    """Its sum becomes basic, if there is room."""
    i, width, total = own.sizes[LINES], own.sizes[COLUMNS], 0.0
    if i == len(own.basic):
        return
    line = own.entries[i]
    for c in range(width):
        line[c] = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        a, place = rows.values[entry], scratch.place[rows.columns[entry]]
        total += a * x[rows.columns[entry]]
        if place < 0:
            line[-1 - place] += a
        elif place != _DROPPED:
            _add_multiple(line, a, own.entries[place], width)
            scratch.steps[0] += width
    norm = _add_multiple(line, 0.0, own.costs, width)
    own.basic[i], own.values[i], own.norms[i], own.sizes[LINES] = len(x) + row, total, norm, i + 1


@subroutine(inline=True)
def _leaving(own: Tableau, rows: RowArrays, box: Floats) -> tuple[int, float]:
    """By steepest edge: a basic variable beyond a bound, and that bound. -1 if there is none."""
    chosen, end, highest = -1, 0.0, 0.0
    for i in range(own.sizes[LINES]):
        lower, upper = _bounds(own.basic[i], rows, box)
        excess = max(lower - own.values[i], own.values[i] - upper)
        if excess > FEASIBILITY and excess * excess > highest * own.norms[i]:
            chosen, highest = i, excess * excess / own.norms[i]
            end = lower if own.values[i] < lower else upper
    return chosen, end


@subroutine(inline=True)
def _entering(own: Tableau, i: int, end: float, scratch: Scratch) -> int:
    """Harris's ratio test, which flips columns that cannot bring the line to its end. -1 if none is left."""
    line, chosen, count, direction = own.entries[i], scratch.chosen, 0, 1.0 if own.values[i] < end else -1.0
    for c in range(own.sizes[COLUMNS]):
        chosen[count] = c
        count += (abs(line[c]) > _LEAST_PIVOT) & (direction * line[c] * own.moves[c] > 0)
    while count:
        most, best, largest = math.inf, 0, 0.0
        for k in range(count):
            most = min(most, (abs(own.costs[chosen[k]]) + _OPTIMALITY) / abs(line[chosen[k]]))
        for k in range(count):
            size = abs(line[chosen[k]])
            if size > largest and abs(own.costs[chosen[k]]) <= most * size:
                best, largest = k, size
        c, scratch.steps[0] = chosen[best], scratch.steps[0] + 16 * count + 8 * own.sizes[LINES]
        if largest * abs(own.moves[c]) >= abs(end - own.values[i]) - FEASIBILITY:
            return int(c)
        _shift(own, c, own.moves[c])
        own.moves[c], chosen[best], count = -own.moves[c], chosen[count - 1], count - 1
    return -1


@subroutine(inline=True)
def _pivot(own: Tableau, i: int, c: int, scratch: Scratch) -> None:
    width, line, pivot = own.sizes[COLUMNS], scratch.line, own.entries[i, c]
    for k in range(width):
        line[k] = own.entries[i, k] * (-1 / pivot)
        own.entries[i, k] = 0.0
    line[c], own.entries[i, c] = 1 / pivot, 1.0
    for other in range(own.sizes[LINES]):
        factor, own.entries[other, c] = own.entries[other, c], 0.0
        if abs(factor) > _ZERO:
            own.norms[other] = _add_multiple(own.entries[other], factor, line, width)
            scratch.steps[0] += width + 32
    factor, own.costs[c] = own.costs[c] if own.costs[c] * own.moves[c] < 0 else 0.0, 0.0
    _add_multiple(own.costs, factor, line, width)
    scratch.steps[0] += 16 * (width + own.sizes[LINES])


@subroutine()
def dual_simplex(
    own: Tableau, rows: RowArrays, box: Floats, cutoff: float, most_pivots: int, scratch: Scratch
) -> int:
    for _ in range(most_pivots):
        if own.objective[0] < cutoff:
            return BELOW_CUTOFF
        i, end = _leaving(own, rows, box)
        if i < 0:
            return OPTIMAL
        c, own.sizes[LEAVING] = _entering(own, i, end, scratch), i
        if c < 0:
            return INFEASIBLE
        _shift(own, c, (end - own.values[i]) / own.entries[i, c])
        _pivot(own, i, c, scratch)
        lower, upper = _bounds(own.basic[i], rows, box)
        own.basic[i], own.nonbasic[c], own.values[i] = own.nonbasic[c], own.basic[i], own.ends[c]
        own.ends[c], own.moves[c] = end, upper - end if end == lower else lower - end
    return UNFINISHED


@subroutine()
def read_duals(own: Tableau, is_ray: bool, rows: RowArrays, box: Floats, chosen: Ints, duals: Floats) -> int:
    """The rows that have duals, or a share in the Farkas ray of the `LEAVING` line. Returns how many."""
    count, i, sign = 0, own.sizes[LEAVING], 1.0
    if is_ray:
        sign = 1.0 if own.values[i] < _bounds(own.basic[i], rows, box)[0] else -1.0
        if own.basic[i] >= box.shape[1]:
            chosen[0], duals[0], count = own.basic[i] - box.shape[1], -sign, 1
    for c in range(own.sizes[COLUMNS]):
        if own.nonbasic[c] >= box.shape[1]:
            chosen[count] = own.nonbasic[c] - box.shape[1]
            duals[count] = sign * own.entries[i, c] if is_ray else own.costs[c]
            count += 1
    return count
