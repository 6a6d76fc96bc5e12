"""The rows at a node, and the spins that they force to be equal or opposite.

A node's variable is 1 where its spin equals the reference, which is the last one. All sums here are exact.
"""

import numpy as np

from quadlin.base.arrays import Bools, Ints, sum_by
from quadlin.rows.integer import IntegerRows


def renamed_rows(rows: IntegerRows, literal_of: Ints) -> IntegerRows:
    """The same rows in the same places, where each variable has become this literal or the reference."""
    literals, reference = literal_of[rows.column], literal_of[-1] >> 1
    vertex, negated = literals >> 1, literals & 1
    free = vertex < reference
    shift = sum_by(rows.row, rows.value * (negated ^ ~free), len(rows.lower))
    keys, copy = np.unique(((rows.row << 16) | vertex)[free], return_inverse=True)
    value = sum_by(copy, (rows.value * (1 - 2 * negated))[free], len(keys))
    keys = keys[value != 0]
    return IntegerRows.tightened(
        keys >> 16, keys & 0xFFFF, value[value != 0], rows.lower - shift, rows.upper - shift
    )


def equal_literals(rows: IntegerRows, size: int) -> tuple[Ints, Ints]:
    """Pairs of literals 2·vertex + (negated) that are equal at every feasible point, and their rows."""
    raising, weights = 2 * rows.column + (rows.value < 0), abs(rows.value)  # the literal that adds to the sum
    too_much, needed = (
        weights > (rows.upper - rows.least)[rows.row],
        weights > (rows.most - rows.lower)[rows.row],
    )
    if too_much.any() or needed.any():
        forced, first = np.unique(np.concatenate([raising[too_much] ^ 1, raising[needed]]), return_index=True)
        reasons = np.concatenate([rows.row[too_much], rows.row[needed]])[first]
        return np.stack([forced, np.full(len(forced), 2 * (size - 1))], axis=1), reasons
    # With nothing forced, an equation on two variables says that exactly one of them raises its sum.
    short = (rows.lengths == 2) & (rows.lower == rows.upper)
    return raising[short[rows.row]].reshape(-1, 2) ^ (0, 1), np.flatnonzero(short)


def admitted(rows: IntegerRows, spins: Ints) -> Bools:
    """Which of these points meet the rows. Each has +1 as its reference."""
    met, binding = np.ones(len(spins), bool), np.flatnonzero(rows.binding)
    for some in np.array_split(binding, 1 + len(binding) // 64):
        sums = (spins[met] > 0) @ rows.dense(some, spins.shape[1]).T
        met[met] = ((rows.lower[some] <= sums) & (sums <= rows.upper[some])).all(axis=1)
    return met
