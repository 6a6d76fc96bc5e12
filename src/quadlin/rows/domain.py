"""Domain propagation and probing for a branch and bound on LPs, whose rows and bounds may be any floats.

Only the bounds of integers are tightened. Invariant: no point of the box that meets the rows is lost.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.rows.arrays import RowArrays

# One propagation visits the rows at most so many times over, for integers can creep towards each other.
_MOST_PASSES = 20
# A bound further away than this is of no use to an LP.
_WIDEST = 1e7


class _Columns(NamedTuple):
    """The rows of column j are `rows[starts[j]:starts[j + 1]]`."""

    starts: Ints
    rows: Ints
    integer: Bools


class _Work(NamedTuple):
    queue: Ints  # a ring of rows
    is_queued: Bools
    changed: Ints  # the columns whose bounds have changed,
    is_changed: Bools  # with a mark here
    counts: Ints  # by the names below


_FIRST, _QUEUED, _CHANGED, _STEPS = range(4)


@subroutine(inline=True)
def _note_change(j: int, columns: _Columns, work: _Work) -> None:
    counts = work.counts
    if not work.is_changed[j]:
        work.changed[counts[_CHANGED]], work.is_changed[j] = j, True
        counts[_CHANGED] += 1
    for entry in range(columns.starts[j], columns.starts[j + 1]):
        row = columns.rows[entry]
        if not work.is_queued[row]:
            work.queue[(counts[_FIRST] + counts[_QUEUED]) % len(work.queue)], work.is_queued[row] = row, True
            counts[_QUEUED] += 1


@subroutine(inline=True)
def _tighten(row: int, sign: float, rows: RowArrays, columns: _Columns, box: Floats, work: _Work) -> bool:
    """For the row's upper side, or with the sign -1 for its lower one. Returns whether it can be met."""
    first, end = rows.starts[row], rows.starts[row + 1]
    side = rows.upper[row] if sign > 0 else -rows.lower[row]
    if side == math.inf:
        return True
    least, size = 0.0, abs(side)
    for entry in range(first, end):
        a = sign * rows.values[entry]
        term = a * box[0 if a > 0 else 1, rows.columns[entry]]
        least, size = least + term, size + abs(term)
    slack = side + rows.tolerance[row] - least + EPS * (end - first + 4) * size
    work.counts[_STEPS] += end - first
    if slack < 0:
        return False
    for entry in range(first, end if slack < math.inf else first):
        a, j = sign * rows.values[entry], rows.columns[entry]
        if columns.integer[j] and abs(a) * min(box[1, j] - box[0, j], _WIDEST) > slack:
            steps = np.floor(slack / abs(a) * (1 + 4 * EPS))
            if steps < box[1, j] - box[0, j]:
                box[1 if a > 0 else 0, j] = box[0, j] + steps if a > 0 else box[1, j] - steps
                _note_change(j, columns, work)
    return True


@subroutine()
def _empty_queue(rows: RowArrays, columns: _Columns, box: Floats, work: _Work, is_feasible: bool) -> bool:
    counts, visits = work.counts, 0
    while counts[_QUEUED]:
        row, visits = work.queue[counts[_FIRST]], visits + 1
        counts[_FIRST], work.is_queued[row] = (counts[_FIRST] + 1) % len(work.queue), False
        counts[_QUEUED] -= 1
        for sign in (1.0, -1.0):
            if is_feasible and visits <= _MOST_PASSES * len(work.queue):
                is_feasible = _tighten(row, sign, rows, columns, box, work)
    return is_feasible


@subroutine()
def propagate(domain: "Domain", before: Floats, box: Floats) -> bool:
    """Tighten the box in place. It was propagated `before` it shrank. False if it has no feasible point."""
    rows, columns, work = domain
    is_feasible = True
    for j in range(len(columns.integer)):
        if box[0, j] != before[0, j] or box[1, j] != before[1, j]:
            is_feasible = is_feasible and box[0, j] <= box[1, j]
            _note_change(j, columns, work)
    is_feasible = _empty_queue(rows, columns, box, work, is_feasible)
    for k in range(work.counts[_CHANGED]):
        work.is_changed[work.changed[k]] = False
    work.counts[_CHANGED] = 0
    return is_feasible


_domain_propagation = kernel()(propagate)


@kernel()
def _probing(domain: "Domain", boxes: Floats, is_probed: Bools, pairs: Ints, budget: int) -> int:
    """The first of the two equal boxes stays as it is. Returns the number of pairs."""
    (rows, columns, work), given, box, count = domain, boxes[0], boxes[1], 0
    for i in range(len(is_probed)):
        if not is_probed[i] or work.counts[_STEPS] > budget:
            continue
        box[0, i] = 1.0
        _note_change(i, columns, work)
        is_feasible = _empty_queue(rows, columns, box, work, box[0, i] <= box[1, i])
        for k in range(work.counts[_CHANGED]):
            j = work.changed[k]
            is_conflict = is_probed[j] and box[1, j] == 0 if is_feasible else i == j
            if is_conflict and count < len(pairs):
                pairs[count, 0], pairs[count, 1], count = i, j, count + 1
            box[0, j], box[1, j], work.is_changed[j] = given[0, j], given[1, j], False
        work.counts[_CHANGED] = 0
    return count


class Domain(NamedTuple):
    """For one thread."""

    rows: RowArrays
    columns: _Columns
    work: _Work

    @staticmethod
    def of(rows: RowArrays, integer: Bools) -> "Domain":
        by_column, n, m = rows.matrix(len(integer)).tocsc(), len(integer), len(rows.upper) + 1
        columns = _Columns(
            by_column.indptr.astype(np.int64), by_column.indices.astype(np.int64), integer.copy()
        )
        queue, changed, counts = (np.zeros(size, np.int64) for size in (m, n, 4))
        return Domain(rows, columns, _Work(queue, np.zeros(m, bool), changed, np.zeros(n, bool), counts))

    def propagate(self, before: Floats, box: Floats) -> bool:
        return _domain_propagation.repeated(len(self.rows.values) + box.size)(self, before, box)

    def conflicts(self, box: Floats, is_probed: Bools, most: int, budget: int) -> Ints:
        """Pairs of these open bits that cannot both be 1. One that can never be 1 is paired with itself."""
        pairs, self.work.counts[_STEPS] = np.empty((most, 2), np.int64), 0
        probe = _probing.repeated(int(is_probed.sum()) * len(self.rows.values))
        return pairs[: probe(self, np.stack([box, box]), is_probed, pairs, budget)]
