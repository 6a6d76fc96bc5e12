"""The best aggregated row for a block at a fractional point, from the duals of a transport problem.

Any weights with `u[a] + v[b] >= table[a, b]` bound the block by `u @ x + v @ y`, for each group takes one
value. The weights are always completed to meet that condition, so no proof rests on the transport's optimum.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import subroutine
from quadlin.linearization.compact.blocks import NONE
from quadlin.rows.arrays import RowArrays

# A value with less than this of the point takes no part in the transport.
_LEAST_MASS = 1e-7
# What a value is at a node, in the order in which the weights are completed.
_SUPPORT, _OPEN, _FIXED = range(3)


class Terms(NamedTuple):
    """Column `columns[t]` stands for the sum of the blocks from `starts[t]` up to `starts[t + 1]`.

    The other fields are those of `Blocks` and `Groups`. A block between two single columns has those as its
    `factors`, and any other has `NONE`. No entry of a term's tables is larger than its `size`.
    """

    columns: Ints
    starts: Ints
    size: Floats
    first: Ints
    second: Ints
    table_starts: Ints
    tables: Floats
    group_starts: Ints
    members: Ints
    factors: Ints


class _Values(NamedTuple):
    """Each has an entry for each of the groups' members."""

    point: Floats  # the LP's
    mass: Floats  # of the point that is separated
    kind: Ints


class _Work(NamedTuple):
    """The first index is the side of the block: 0 for its table's lines, and 1 for its columns."""

    support: Ints
    left: Floats  # of each one's mass
    potential: Floats  # in the order of the support
    distance: Floats
    came_from: Ints  # on a shortest path; -1 if it is not reached
    is_scanned: Ints  # of the columns only
    gains: Floats  # the table on the support, line after line,
    flow: Floats  # and the transport there
    weights: Floats  # of all the values,
    other_weights: Floats  # and the same when the columns are completed first
    coefficients: Floats  # of the cut under way, for each column of the LP
    touched: Ints  # its columns,
    is_touched: Ints  # with a mark here


@subroutine(inline=True)
def _shortest_path(source: int, lines: int, columns: int, work: _Work) -> int:
    """Dijkstra's method on the slacks of the potentials. Returns a column with mass left, or -1."""
    distance, came_from, potential = work.distance, work.came_from, work.potential
    for a in range(lines):
        came_from[0, a] = -1
    for b in range(columns):
        distance[1, b] = potential[0, source] + potential[1, b] - work.gains[source * columns + b]
        came_from[1, b], work.is_scanned[b] = source, 0
    distance[0, source], came_from[0, source] = 0.0, columns
    for _ in range(columns):
        nearest = -1
        for b in range(columns):
            if not work.is_scanned[b] and (nearest < 0 or distance[1, b] < distance[1, nearest]):
                nearest = b
        if work.left[1, nearest] > 0:
            return nearest
        work.is_scanned[nearest] = 1
        for a in range(lines):
            if came_from[0, a] < 0 and work.flow[a * columns + nearest] > 0:
                distance[0, a], came_from[0, a] = distance[1, nearest], nearest
                for b in range(columns):
                    through = distance[0, a] + potential[0, a] + potential[1, b] - work.gains[a * columns + b]
                    if not work.is_scanned[b] and through < distance[1, b]:
                        distance[1, b], came_from[1, b] = through, a
    return -1


@subroutine(inline=True)
def _augment(source: int, sink: int, lines: int, columns: int, work: _Work) -> None:
    """Make the path's slacks 0, and send as much along it as it takes."""
    distance, came_from, flow = work.distance, work.came_from, work.flow
    for a in range(lines):
        work.potential[0, a] -= distance[1, sink] - distance[0, a] if came_from[0, a] >= 0 else 0.0
    for b in range(columns):
        work.potential[1, b] += distance[1, sink] - distance[1, b] if work.is_scanned[b] else 0.0
    amount, a = min(work.left[0, source], work.left[1, sink]), came_from[1, sink]
    while a != source:
        b = came_from[0, a]
        amount, a = min(amount, flow[a * columns + b]), came_from[1, b]
    a = came_from[1, sink]
    flow[a * columns + sink] += amount
    while a != source:
        b = came_from[0, a]
        flow[a * columns + b] -= amount
        a = came_from[1, b]
        flow[a * columns + b] += amount
    work.left[0, source] -= amount
    work.left[1, sink] -= amount


@subroutine()
def _transport(lines: int, columns: int, work: _Work) -> None:
    """Successive shortest paths, which leave the optimal duals in the potentials."""
    for b in range(columns):
        work.potential[1, b] = 0.0
    for a in range(lines):
        work.potential[0, a] = -math.inf
        for b in range(columns):
            work.potential[0, a] = max(work.potential[0, a], work.gains[a * columns + b])
            work.flow[a * columns + b] = 0.0
    for source in range(lines):
        for _ in range(4 * (lines + columns)):
            if work.left[0, source] < 1e-3 * _LEAST_MASS:
                break
            sink = _shortest_path(source, lines, columns, work)
            if sink < 0:
                return
            _augment(source, sink, lines, columns, work)


@subroutine(inline=True)
def _solve_on_support(block: int, terms: Terms, values: _Values, work: _Work) -> float:
    """Sets the weights of the support, and the others to infinity. Returns the transport's value."""
    lines, columns, total = 0, 0, 0.0
    for side in range(2):
        group, lines, columns = terms.second[block] if side else terms.first[block], columns, 0
        begin, width = terms.group_starts[group], terms.group_starts[group + 1] - terms.group_starts[group]
        for a in range(width):
            work.weights[side, a] = math.inf
            if values.kind[begin + a] == _SUPPORT:
                work.support[side, columns], work.left[side, columns] = a, values.mass[begin + a]
                columns += 1
    for a in range(lines):
        line = terms.table_starts[block] + work.support[0, a] * width
        for b in range(columns):
            work.gains[a * columns + b] = terms.tables[line + work.support[1, b]]
    _transport(lines, columns, work)
    for side in range(2):
        begin = terms.group_starts[terms.second[block] if side else terms.first[block]]
        for k in range(columns if side else lines):
            work.weights[side, work.support[side, k]] = work.potential[side, k]
            total += work.potential[side, k] * values.point[begin + work.support[side, k]]
    return total


@subroutine()
def _complete(block: int, side: int, kind: int, terms: Terms, values: _Values, weights: Floats) -> None:
    """Give this side's values of this kind the least weights that the other side's finite ones allow."""
    starts, g, h = terms.group_starts, terms.first[block], terms.second[block]
    height, width = starts[g + 1] - starts[g], starts[h + 1] - starts[h]
    begin, own, others = (starts[h], width, height) if side else (starts[g], height, width)
    own_step, other_step = (1, width) if side else (width, 1)
    for a in range(own):
        if values.kind[begin + a] == kind:
            least, line = -math.inf, terms.table_starts[block] + a * own_step
            for b in range(others):
                least = max(least, terms.tables[line + b * other_step] - weights[1 - side, b])
            weights[side, a] = least


@subroutine(inline=True)
def _complete_all(block: int, terms: Terms, values: _Values, work: _Work) -> None:
    """The side that is completed first gets the lower weights, so both orders are averaged.

    Invariant: of any two values, the later one got its weight from the earlier one's.
    """
    starts, g, h = terms.group_starts, terms.first[block], terms.second[block]
    widest = max(starts[g + 1] - starts[g], starts[h + 1] - starts[h])
    _complete(block, 1, _SUPPORT, terms, values, work.weights)
    for kind in (_OPEN, _FIXED):
        for side in range(2):
            for a in range(widest):
                work.other_weights[side, a] = work.weights[side, a]
        for side in range(2):
            _complete(block, side, kind, terms, values, work.weights)
            _complete(block, 1 - side, kind, terms, values, work.other_weights)
        for a in range(starts[g + 1] - starts[g]):
            work.weights[0, a] = (work.weights[0, a] + work.other_weights[0, a]) / 2
        _complete(block, 1, kind, terms, values, work.weights)
        _complete(block, 0, kind, terms, values, work.weights)


@subroutine(inline=True)
def _add_coefficient(j: int, value: float, work: _Work, count: int) -> int:
    if not work.is_touched[j]:
        work.touched[count], work.is_touched[j], work.coefficients[j], count = j, 1, 0.0, count + 1
    work.coefficients[j] += value
    return count


@subroutine(inline=True)
def _product_weights(q: float, first: float, second: float) -> tuple[float, float, float]:
    """The transport for one product: the weights of its factors and the constant, in McCormick's best row."""
    if q > 0:
        return (q, 0.0, 0.0) if first <= second else (0.0, q, 0.0)
    return (q, q, -q) if first + second > 1 else (0.0, 0.0, 0.0)


@subroutine(inline=True)
def _add_weights(group: int, side: int, terms: Terms, work: _Work, count: int) -> tuple[int, float, float]:
    """Returns the new number of the cut's columns, what its constant gains, and the largest weight.

    A group's values add up to 1, so one weight can go into the constant: that of `NONE`, or a frequent one.
    """
    begin, weights = terms.group_starts[group], work.weights[side]
    width, low, high, balance = terms.group_starts[group + 1] - begin, math.inf, -math.inf, 0
    for a in range(width):
        low, high = min(low, weights[a]), max(high, weights[a])
    for a in range(width):
        balance += int(weights[a] == high) - int(weights[a] == low)
    constant = (
        weights[width - 1] if terms.members[begin + width - 1] == NONE else high if balance > 0 else low
    )
    for a in range(width):
        if weights[a] != constant:
            count = _add_coefficient(terms.members[begin + a], weights[a] - constant, work, count)
    return count, constant, max(high, -low)


@subroutine()
def _spread(groups: Ints, terms: Terms, x: Floats, centre: Floats, box: Floats, values: _Values) -> None:
    """The two points on the values of the groups."""
    for group in groups:
        point, mass, is_taken, heaviest = 1.0, 1.0, False, terms.group_starts[group]
        for a in range(terms.group_starts[group], terms.group_starts[group + 1]):
            j = terms.members[a]
            is_open = not is_taken if j == NONE else box[1, j] > 0
            values.point[a], values.mass[a] = (point, mass) if j == NONE else (x[j], centre[j] * is_open)
            point, mass, is_taken = point - values.point[a], mass - values.mass[a], is_taken or box[0, j] > 0
            values.kind[a] = _FIXED if not is_open else _SUPPORT if values.mass[a] > _LEAST_MASS else _OPEN
            heaviest = a if values.mass[a] > values.mass[heaviest] else heaviest
        total, values.kind[heaviest] = 0.0, _SUPPORT
        for a in range(terms.group_starts[group], terms.group_starts[group + 1]):
            total += values.mass[a] if values.kind[a] == _SUPPORT else 0.0
        for a in range(terms.group_starts[group], terms.group_starts[group + 1]):
            values.mass[a] /= max(total, _LEAST_MASS)


@subroutine(inline=True)
def _estimate(term: int, terms: Terms, points: Floats, values: _Values, work: _Work) -> float:
    """What the term's cut allows at the LP's point, as far as the support shows."""
    total = 0.0
    for block in range(terms.starts[term], terms.starts[term + 1]):
        i, j = terms.factors[block, 0], terms.factors[block, 1]
        if i == NONE:
            total += _solve_on_support(block, terms, values, work)
        else:
            u, v, constant = _product_weights(
                terms.tables[terms.table_starts[block]], points[0, i], points[0, j]
            )
            total += u * points[0, i] + v * points[0, j] + constant
    return total


@subroutine(inline=True)
def _aggregate(
    term: int, terms: Terms, points: Floats, values: _Values, work: _Work
) -> tuple[int, float, float]:
    """Leaves the cut's coefficients in `work`. Returns their number, its constant, and its rounding error."""
    count, constant, size, blocks = 0, 0.0, 0.0, terms.starts[term + 1] - terms.starts[term]
    for block in range(terms.starts[term], terms.starts[term + 1]):
        i, j, size = terms.factors[block, 0], terms.factors[block, 1], size + 2 * terms.size[term]
        if i != NONE:
            u, v, part = _product_weights(terms.tables[terms.table_starts[block]], points[0, i], points[0, j])
            count = _add_coefficient(j, v, work, _add_coefficient(i, u, work, count))
            constant += part
            continue
        if blocks > 1:  # or else the estimate has left its weights
            _solve_on_support(block, terms, values, work)
        _complete_all(block, terms, values, work)
        for side in range(2):
            count, part, largest = _add_weights(
                terms.second[block] if side else terms.first[block], side, terms, work, count
            )
            constant, size = constant + part, size + largest
    # At any solution, one weight of each side counts. It went through so many roundings at most.
    return count, constant, EPS * (8 + 4 * blocks) * size


class Aggregator(NamedTuple):
    """For one thread."""

    terms: Terms
    groups: Ints  # those in a table
    values: _Values
    work: _Work

    @staticmethod
    def of(terms: Terms, columns: int) -> "Aggregator":
        groups = np.unique(np.c_[terms.first, terms.second][terms.factors[:, 0] == NONE])
        widest, count = int(np.diff(terms.group_starts)[groups].max(initial=1)), len(terms.members)
        cells = int(np.diff(terms.table_starts).max(initial=1))
        work = _Work(
            support=np.zeros((2, widest), np.int64),
            left=np.zeros((2, widest)),
            potential=np.zeros((2, widest)),
            distance=np.zeros((2, widest)),
            came_from=np.zeros((2, widest), np.int64),
            is_scanned=np.zeros(widest, np.int64),
            gains=np.zeros(cells),
            flow=np.zeros(cells),
            weights=np.zeros((2, widest)),
            other_weights=np.zeros((2, widest)),
            coefficients=np.zeros(columns),
            touched=np.zeros(columns, np.int64),
            is_touched=np.zeros(columns, np.int64),
        )
        values = _Values(np.zeros(count), np.zeros(count), np.zeros(count, np.int64))
        return Aggregator(terms, groups, values, work)


@subroutine()
def aggregated_rows(
    own: Aggregator, points: Floats, box: Floats, least: float, cuts: RowArrays, found: int
) -> int:
    """Append to the `found` cuts those that are best at the second point, and violated by the first one.

    They hold for every solution, also outside the box. Returns the new number of cuts.
    """
    (terms, groups, values, work), x = own, points[0]
    _spread(groups, terms, x, points[1], box, values)
    for term in range(len(terms.columns)):
        column = terms.columns[term]
        if x[column] <= _estimate(term, terms, points, values, work) + least:
            continue
        count, constant, error = _aggregate(term, terms, points, values, work)
        entry, violation = cuts.starts[found], x[column] - constant
        has_room = found < len(cuts.upper) and entry + count < len(cuts.values)
        for k in range(count):
            j = work.touched[k]
            work.is_touched[j], violation = 0, violation - work.coefficients[j] * x[j]
            if has_room and work.coefficients[j] != 0:
                cuts.columns[entry], cuts.values[entry], entry = j, -work.coefficients[j], entry + 1
        if has_room and violation > least:
            cuts.columns[entry], cuts.values[entry], cuts.starts[found + 1] = column, 1.0, entry + 1
            cuts.lower[found], cuts.upper[found], cuts.tolerance[found] = -math.inf, constant, error
            found += 1
    return found
