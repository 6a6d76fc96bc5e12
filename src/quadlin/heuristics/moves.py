"""The annealer's sweeps. A move is taken if its change exceeds -temperature × an exponential draw."""

from typing import Any, NamedTuple

from quadlin.arrays import Floats, Ints
from quadlin.kernels import helper, kernel

# Four flips exchange two assignments; knapsack and cardinality swaps take two or three.
LONGEST_MOVE = 4
# A repair takes the first flip that mends its row at no other harm, or the best of this many.
_MOST_TRIED = 64
# A knapsack's price rises while it has less room than this share of its largest item, and else falls.
_USUAL_ROOM, _PRICE_STEP = 0.1, 1.03


class Lists(NamedTuple):
    """A sparse matrix: the sorted `indices` and the `values` of line k are at `starts[k]:starts[k + 1]`."""

    starts: Ints
    indices: Any
    values: Floats


class Walk(NamedTuple):
    """The current point and the best one, each with its objective in an array of one entry."""

    x: Ints
    gain: Floats  # what x_i = 1 adds, given the others
    value: Floats
    best: Ints
    best_value: Floats


class Schedule(NamedTuple):
    """Sweep k has `temperatures[k]`, and takes its draws from `noise[offsets[k]:]`."""

    temperatures: Floats
    noise: Floats
    offsets: Ints


class Loads(NamedTuple):
    """The constraints G x <= h, with G both ways.

    Unused room in a knapsack counts at its price, or no item would ever leave to make way for a better mix.
    """

    rows: Lists
    columns: Lists
    room: Floats  # h - G x
    prices: Floats
    move: Ints  # the flips of the move under way


@helper()
def _flip(i: int, pairs: Lists, x: Ints, gain: Floats) -> None:
    direction = 1 - 2 * x[i]
    x[i] += direction
    for a in range(pairs.starts[i], pairs.starts[i + 1]):
        gain[pairs.indices[a]] += direction * pairs.values[a]


@helper()
def _record(walk: Walk) -> None:
    walk.best_value[0] = walk.value[0]
    for i in range(len(walk.x)):
        walk.best[i] = walk.x[i]


@kernel()
def annealing(pairs: Lists, walk: Walk, schedule: Schedule) -> None:
    x, gain = walk.x, walk.gain
    for sweep in range(len(schedule.temperatures)):
        draws, temperature = schedule.noise[schedule.offsets[sweep] :], schedule.temperatures[sweep]
        value = walk.value[0]
        for i in range(len(x)):
            change = (1 - 2 * x[i]) * gain[i]
            if change > -temperature * draws[i]:
                value += change
                _flip(i, pairs, x, gain)
        walk.value[0] = value
        if value > walk.best_value[0]:
            _record(walk)


@helper()
def _repair(move: Ints, length: int, x: Ints, rows: Lists, columns: Lists, room: Floats, draw: int) -> int:
    """The flip that best mends a row that the move so far leaves broken; -1 if there is none."""
    broken, (column_starts, column_rows, column_a) = -1, columns
    for m in range(length):
        for k in range(column_starts[move[m]], column_starts[move[m] + 1]):
            if broken < 0 and room[column_rows[k]] < 0:
                broken = column_rows[k]
    if broken < 0:
        return -1
    starts, variables, a = rows
    first, end = starts[broken], starts[broken + 1]
    k, choice, least, tried = first + draw % (end - first), -1, 0.0, 0
    for _ in range(end - first):
        k = k + 1 if k + 1 < end else first
        j = variables[k]
        helps = (1 - 2 * x[j]) * a[k] < 0
        for m in range(length):
            helps = helps and move[m] != j
        if helps:
            rise = 0.0
            for at in range(column_starts[j], column_starts[j + 1]):
                before = room[column_rows[at]]
                after = before - (1 - 2 * x[j]) * column_a[at]
                rise += (before if before < 0 else 0.0) - (after if after < 0 else 0.0)
            if choice < 0 or rise < least:
                choice, least = j, rise
            tried += 1
            if rise <= room[broken] or tried == _MOST_TRIED:
                break
    return choice


@helper()
def _product(pairs: Lists, i: int, j: int) -> float:
    """The coefficient of x_i x_j, by bisection."""
    low, high = pairs.starts[i], pairs.starts[i + 1]
    while low < high:
        middle = (low + high) >> 1
        if pairs.indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return float(pairs.values[low]) if low < pairs.starts[i + 1] and pairs.indices[low] == j else 0.0


@helper()
def _load(j: int, direction: int, columns: Lists, room: Floats, prices: Floats) -> tuple[float, float]:
    """Move x_j by `direction` in the rows. Returns the rise in violation, and the price of the room."""
    rise, charge = 0.0, 0.0
    for k in range(columns.starts[j], columns.starts[j + 1]):
        row = columns.indices[k]
        before = room[row]
        room[row] = after = before - direction * columns.values[k]
        rise += (before if before < 0 else 0.0) - (after if after < 0 else 0.0)
        charge += prices[row] * (before - after)
    return rise, charge


@kernel()
def constrained_annealing(pairs: Lists, walk: Walk, schedule: Schedule, loads: Loads) -> None:
    """A move is a flip and the flips that mend what it broke. None that adds violation is taken."""
    (rows, columns, room, prices, move), x, gain = loads, walk.x, walk.gain
    for sweep in range(len(schedule.temperatures)):
        draws, temperature = schedule.noise[schedule.offsets[sweep] :], schedule.temperatures[sweep]
        violation = 0.0
        for r in range(len(room)):
            prices[r] *= _PRICE_STEP if room[r] < _USUAL_ROOM else 1 / _PRICE_STEP
            if room[r] < 0:
                violation -= room[r]
        for i in range(len(x)):
            j, length, change, rise, charge = i, 0, 0.0, 0.0, 0.0
            while j >= 0:
                direction = 1 - 2 * x[j]
                change += direction * gain[j]
                for m in range(length):
                    change += direction * (1 - 2 * x[move[m]]) * _product(pairs, j, move[m])
                own_rise, own_charge = _load(j, direction, columns, room, prices)
                rise, charge, move[length] = rise + own_rise, charge + own_charge, j
                length += 1
                if length == len(move) or rise < -1e-12:
                    break
                j = _repair(move, length, x, rows, columns, room, int(draws[i + length] * 1e9))
            if rise < -1e-12 or (rise < 1e-12 and change - charge > -temperature * draws[i]):
                for m in range(length):
                    _flip(move[m], pairs, x, gain)
                walk.value[0] += change
                violation += rise
                # Copying at every gain would cost n² in a large problem.
                if violation < 1e-9 and walk.value[0] > walk.best_value[0] and len(x) < 2000:
                    _record(walk)
            else:
                for m in range(length):
                    _load(move[m], 2 * x[move[m]] - 1, columns, room, prices)
