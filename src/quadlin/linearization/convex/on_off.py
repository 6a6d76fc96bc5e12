"""Finds the on-off variables: those that one value of a binary variable, their switch, holds at 0."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, sum_by
from quadlin.modeling.bounds import LinearizedRows
from quadlin.modeling.general import GeneralModel

NO_SWITCH = -1


class OnOff(NamedTuple):
    """Each `variable` is 0 if its `switch` has the value `off`, and else within its `bounds`."""

    variable: Ints
    switch: Ints
    off: Ints
    bounds: Floats

    def select(self, chosen: Ints) -> "OnOff":
        return OnOff._make(part[..., chosen] for part in self)


def find_on_off(model: GeneralModel, box: Floats) -> OnOff:
    """From big-M rows with one binary variable, and from indicator constraints. Each variable comes once."""
    linearized = LinearizedRows(model)
    rows, is_bit = linearized.rows, np.pad(model.bits & (box[0] < box[1]), (0, len(linearized.i)))
    row, column, a, count = rows.row, rows.G.indices, rows.G.data, len(rows.rhs)
    is_own = is_bit[column] & (rows.switch < 0)[row]
    has_switch = (rows.switch >= 0) | (sum_by(row, is_own, count) == 1)
    switch = np.where(rows.switch >= 0, rows.switch, sum_by(row, column * is_own, count)).astype(np.int64)
    entries = np.flatnonzero(has_switch[row] & ~is_bit[column] & ~model.has_products[rows.origin[row]])
    # The other variables of a longer row must be able to do no better than 0, so that nothing is rounded.
    ends = linearized.with_products(box)[(a < 0).astype(int), column]
    is_loose = (ends != 0) & ~is_own
    entries = entries[sum_by(row, is_loose, count)[row[entries]] == is_loose[entries]]
    own = row[entries]
    (variable, switches), pair = np.unique([column[entries], switch[own]], axis=1, return_inverse=True)
    # By the switch's value: the negated lower bound, and the upper one.
    limits = np.repeat([box[:, variable] * [[-1], [1]]], 2, axis=0)
    for value in (0, 1):
        room = rows.rhs[own] - value * sum_by(row, a * is_own, count)[own]
        room[(rows.switch[own] >= 0) & (rows.value[own] != value)] = np.inf
        room += linearized.rounding_room[own]
        limit = room / abs(a[entries])
        is_exact = (room == 0) | ((abs(a[entries]) == 1) & ((rows.rhs[own] == 0) | (room == rows.rhs[own])))
        limit = np.where(is_exact, limit, np.nextafter(np.nextafter(limit, np.inf), np.inf))
        limit = np.where(model.continuous[column[entries]], limit, np.floor(limit))
        np.minimum.at(limits[value], ((a[entries] > 0).astype(int), pair.ravel()), limit)
    is_zero = (limits == 0).all(axis=1)
    off = is_zero[1].astype(np.int64)
    bounds = np.where(off == 1, limits[0], limits[1]) * [[-1], [1]] + 0.0
    found = OnOff(variable.astype(np.int64), switches, off, bounds).select(
        np.flatnonzero(is_zero.any(axis=0))
    )
    return found.select(np.unique(found.variable, return_index=True)[1])
