"""Finds two bits that switch on opposite rows, as two opposite arcs of a tour do with the order of visits."""

import numpy as np

from quadlin.base.arrays import Ints, from_entries, row_indices
from quadlin.linearization.compact.milp import Milp
from quadlin.rows.arrays import RowArrays


def opposite_rows(milp: Milp, rows_with_products: Ints) -> RowArrays:
    """A row `x + y <= 1` for any two rows that add up to one on two bits alone, which are too much for it."""
    A, row, n = milp.A, row_indices(milp.A), len(milp.costs)
    is_upper = np.isinf(milp.sides[0]) & np.isfinite(milp.sides[1]) & (np.diff(A.indptr) > 2)
    rows = np.setdiff1d(np.flatnonzero(is_upper), rows_with_products[rows_with_products >= 0])
    # Without its heaviest bit, a row's sum against random numbers suggests its opposite.
    heaviest = np.lexsort((A.data * milp.bits[A.indices], row))[A.indptr[rows + 1] - 1]
    keys = np.random.default_rng(0).integers(1 << 20, size=n)
    rests = (A @ keys)[rows] - A.data[heaviest] * keys[A.indices[heaviest]]
    _, first, second = np.intersect1d(rests, -rests, return_indices=True)
    first, second = rows[first[first < second]], rows[second[first < second]]
    sums, sides = A[first] + A[second], (milp.sides[1] + milp.tolerance)[[first, second]]
    pairs = np.flatnonzero(np.diff(sums.indptr) == 2)
    entries, sides = sums.indptr[pairs, None] + np.arange(2), sides[:, pairs]
    values, bits = sums.data[entries], sums.indices[entries]
    excess, size = values.sum(axis=1) - sides.sum(axis=0), abs(values).sum(axis=1) + abs(sides).sum(axis=0)
    bits = bits[(excess > 1e-9 * size) & milp.bits[bits].all(axis=1)]
    cliques = from_entries(np.arange(bits.size) // 2, bits.ravel(), np.ones(bits.size), (len(bits), n))
    return RowArrays.of(cliques, np.tile([[-np.inf], [1]], len(bits)), np.zeros(len(bits)))
