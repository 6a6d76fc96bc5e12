"""Finds the columns that three rows define as products of two bits, and puts those in their place."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Ints, row_indices, sum_by
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.modeling.general import Products


class Definitions(NamedTuple):
    """Column `y[k]` is `a[k]` times `b[k]`, by the three `rows[:, k]`."""

    y: Ints
    a: Ints
    b: Ints
    rows: Ints

    def select(self, chosen: Bools | Ints) -> "Definitions":
        return Definitions(*(part[..., chosen] for part in self))


_NONE = Definitions(*(np.empty(shape, np.int64) for shape in (0, 0, 0, (3, 0))))


def _directions(milp: Milp) -> Ints:
    """1 for a row with only an upper side, -1 for one with only a lower side, and otherwise 0."""
    return np.asarray((np.isinf(milp.sides[0]).astype(int) - np.isinf(milp.sides[1])) * ~milp.is_switched)


def _clauses(milp: Milp, length: int) -> tuple[Ints, Ints]:
    """The rows that say of so many literals that they are not all true, and those literals in a line each.

    A literal is 2·column, plus 1 for the complement.
    """
    A, directions = milp.A, _directions(milp)
    rows = np.flatnonzero((np.diff(A.indptr) == length) & (directions != 0) & (milp.tolerance < 0.5))
    entries, directions = A.indptr[rows, None] + np.arange(length), directions[rows]
    values = directions[:, None] * A.data[entries]
    upper = directions * milp.sides[(directions + 1) // 2, rows]
    is_clause = (abs(values) == 1).all(axis=1) & ((values > 0).sum(axis=1) == upper + 1)
    return rows[is_clause], (2 * A.indices[entries].astype(np.int64) + (values < 0))[is_clause]


def defined_literals(milp: Milp) -> Definitions:
    """With literals for columns: from a + b - y <= 1, y <= a and y <= b."""
    (triples, literals), (pairs, ends), size = _clauses(milp, 3), _clauses(milp, 2), 2 * len(milp.costs)
    a, b, not_y = np.concatenate([np.roll(literals, turn, axis=1) for turn in range(3)]).T
    keys = np.r_[ends @ [size, 1], ends @ [1, size], size**2]
    order, wanted = keys.argsort(), (not_y ^ 1) * size + (np.stack([a, b]) ^ 1)
    places = order[np.searchsorted(keys[order], wanted)]
    found = Definitions(not_y ^ 1, a, b, np.r_[[np.tile(triples, 3)], np.r_[pairs, pairs, 0][places]])
    return found.select((keys[places] == wanted).all(axis=0) & milp.bits[a >> 1] & milp.bits[b >> 1])


def _definitions(milp: Milp) -> Definitions:
    """Those without a complement, with each y from 0 to 1. No y and no product comes twice."""
    y, a, b, rows = defined_literals(milp)
    is_open = (milp.box[:, y >> 1] == [[0], [1]]).all(axis=0)
    found = Definitions(y >> 1, np.minimum(a, b) >> 1, np.maximum(a, b) >> 1, rows)
    found = found.select(is_open & ((y | a | b) & 1 == 0))
    found = found.select(np.unique(found.y, return_index=True)[1])
    return found.select(np.unique(found.a * len(milp.costs) + found.b, return_index=True)[1])


def without_auxiliaries(
    milp: Milp, products: Products, tuning: CompactParameters
) -> tuple[Milp, Products, Definitions]:
    """The other columns and rows close up. Products have the row 0 for the objective, and r + 1 for row r.

    A column goes only if the objective and all its other rows pull it one way, so that the LP loses nothing.
    """
    if not (milp.is_plain and tuning.auxiliaries):
        return milp, products, _NONE
    found, A, n = _definitions(milp), milp.A, len(milp.costs)
    row, directions = row_indices(A), _directions(milp) * (np.diff(A.indptr) >= tuning.shortest_product_row)
    is_use = ~np.isin(row, found.rows)
    pulls, columns = np.r_[-A.data * directions[row], milp.costs], np.r_[A.indices, :n]
    counts = np.r_[is_use, milp.costs != 0]
    has_up, has_down = (sum_by(columns, counts & (sign * pulls >= 0), n) > 0 for sign in (1, -1))
    is_factor = np.isin(np.arange(n), np.r_[found.a, found.b, products.i, products.j])
    # Invariant: a column that goes is in no defining row but its own three, so all its uses are moved.
    is_in_others = sum_by(A.indices, ~is_use, n) > 3
    found = found.select(~((has_up & has_down) | is_factor | is_in_others)[found.y])
    if not len(found.y):
        return milp, products, _NONE
    place, rows = np.full(n, -1), np.setdiff1d(np.arange(A.shape[0]), found.rows)
    place[found.y] = np.arange(len(found.y))
    moved, new = np.flatnonzero(counts & (place[columns] >= 0)), np.cumsum(place < 0) - 1
    owner = np.r_[np.searchsorted(rows, row) + 1, np.zeros(n, int)][moved]
    k, q = place[columns[moved]], np.r_[A.data, milp.costs][moved]
    owner, i, j, q = products.joined(Products.of(owner, found.a[k], found.b[k], q))
    return milp.restricted(rows, np.flatnonzero(place < 0)), Products(owner, new[i], new[j], q), found
