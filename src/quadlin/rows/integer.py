"""Rows of integers, on which the methods compute without rounding, and what can be read from them.

Invariant: nothing here loses a feasible point. A rounded row may admit others, which a `Search` rejects.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, row_indices, runs, sum_by
from quadlin.base.exact import EPS
from quadlin.model.constraints import Constraints, activity_bounds, largest_entries
from quadlin.rows.tightening import tighten, without_big_ms

# A few times the sum of 4,096 coefficients of this many bits is still exact.
EXACT_BITS = 36
_MOST_CONFLICTS = 3_000_000
# A fractional row may hide a big-M if it has an entry below this share of its largest.
_SMALL_SHARE = 1e-7
# Each search for a big-M takes half a millisecond.
_MOST_SEARCHED = 2000


def needs_rounding(rows: Constraints, bits: int) -> Bools:
    return np.asarray(~rows.integral | (largest_entries(rows.A) > 2**bits))


def rounded(rows: Constraints, bits: int) -> Constraints:
    """Integer rows with coefficients of at most this many bits."""
    rough = needs_rounding(rows, bits)
    if not rough.any():
        return rows
    A, row = rows.A.copy(), row_indices(rows.A)
    exponents = np.where(rough, bits - np.frexp(largest_entries(A))[1], 0)
    scaled = np.ldexp(A.data, exponents[row])
    A.data = np.rint(scaled)
    raised = sum_by(row, (A.data - scaled).clip(0), len(rows)) * (1 + A.shape[1] * EPS)
    lowered = sum_by(row, (scaled - A.data).clip(0), len(rows)) * (1 + A.shape[1] * EPS)
    with np.errstate(over="ignore"):
        lower, upper = np.ldexp(rows.outer, exponents)
    A.eliminate_zeros()
    # A side beyond every sum is brought back to just beyond them. Rounding never crosses an integer.
    beyond = 2.0**bits * (np.diff(A.indptr) + 1)
    sides = np.stack([np.ceil(lower - lowered), np.floor(upper + raised)]).clip(-beyond, beyond)
    return Constraints.strict(A, *np.where(np.isinf(rows.sides), rows.sides, sides))


def _with_small_parts(rows: Constraints) -> Constraints:
    """`rows`, and more that restate what rounding would wipe out beside a big-M."""
    row = row_indices(rows.A)
    small = abs(rows.A.data) < _SMALL_SHARE * largest_entries(rows.A)[row]
    suspect = needs_rounding(rows, EXACT_BITS) & (rows.integral | (sum_by(row, small, len(rows)) > 0))
    if not suspect.any():
        return rows
    return rows.joined(without_big_ms(rows.select(np.flatnonzero(suspect)[:_MOST_SEARCHED])))


def without_duplicates(rows: Constraints) -> Constraints:
    """Integer rows that are equal or opposite become the first of them, with the tightest of their sides."""
    merged, gone = duplicates_merged(rows)
    return merged.select(np.setdiff1d(np.arange(len(rows)), gone)) if len(gone) else rows


def duplicates_merged(rows: Constraints) -> tuple[Constraints, Ints]:
    """The same, with all the rows in their places, and those that are no longer needed."""
    A, integral = rows.A, np.flatnonzero(rows.integral & (np.diff(rows.A.indptr) > 0))
    signs = np.sign(A.data[A.indptr[integral]])
    # Equal sums against random numbers suggest which rows are the same, and a subtraction confirms it.
    sums = signs * (A @ np.random.default_rng(0).random(A.shape[1]))[integral]
    _, firsts, copy_of = np.unique(sums, return_index=True, return_inverse=True)
    if len(firsts) == len(integral):
        return rows, integral[:0]
    first, direction = integral[firsts[copy_of]], signs * signs[firsts[copy_of]]
    repeats = (first != integral) & (abs(sp.diags_array(direction) @ A[integral] - A[first]).sum(axis=1) == 0)
    first, direction, gone = first[repeats], direction[repeats], integral[repeats]
    sides = rows.sides.copy()
    np.maximum.at(sides[0], first, np.where(direction > 0, sides[0, gone], -sides[1, gone]))
    np.minimum.at(sides[1], first, np.where(direction > 0, sides[1, gone], -sides[0, gone]))
    return Constraints(A, sides, rows.tolerance), gone


def _divisors(row: Ints, value: Floats, count: int) -> Floats:
    divisors = np.ones(count)
    if len(firsts := np.flatnonzero(np.diff(row, prepend=-1))):
        divisors[row[firsts]] = np.gcd.reduceat(abs(value).astype(np.int64), firsts)
    return divisors


class IntegerRows(NamedTuple):
    """Rows of integers as plain arrays, which are quick to rewrite. The entries are sorted by `row`.

    Each side is a multiple of its row's common divisor, and lies within the range of the row's sum, from
    `least` to `most`, unless the row cannot be met.
    """

    row: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats

    @staticmethod
    def of(constraints: Constraints) -> "IntegerRows":
        integral = without_duplicates(rounded(_with_small_parts(constraints), EXACT_BITS))
        row, column = row_indices(integral.A).astype(np.int64), integral.A.indices.astype(np.int64)
        return IntegerRows.normalized(row, column, integral.A.data, *integral.sides)

    @staticmethod
    def normalized(row: Ints, column: Ints, value: Floats, lower: Floats, upper: Floats) -> "IntegerRows":
        least, most = activity_bounds(row, value, len(lower))
        steps = _divisors(row, value, len(lower))
        lower, upper = -(-np.maximum(lower, least) // steps) * steps, np.minimum(upper, most) // steps * steps
        return IntegerRows(row, column, value, lower, upper, least, most)

    def in_lowest_terms(self) -> "IntegerRows":
        """Divided by their common divisors, after coefficient tightening where only one side binds."""
        below, above, count = self.lower - self.least, self.most - self.upper, len(self.lower)
        one_sided = ((below == 0) != (above == 0)) & (self.lower <= self.upper)
        value = tighten(self.row, self.value, np.where(one_sided, below + above, np.inf))[0]
        (least, most), divisor = activity_bounds(self.row, value, count), _divisors(self.row, value, count)
        sides = (least + below) / divisor, (most - above) / divisor
        return IntegerRows.normalized(self.row, self.column, value / divisor[self.row], *sides)

    @property
    def lengths(self) -> Ints:
        return np.bincount(self.row, minlength=len(self.lower))

    @property
    def unreachable(self) -> bool:
        return bool((self.lower > self.upper).any())

    @property
    def binding(self) -> Bools:
        """The rows that some point violates."""
        return np.asarray((self.least < self.lower) | (self.upper < self.most))

    @property
    def equations(self) -> Ints:
        return np.flatnonzero((self.lower == self.upper) & (self.least < self.most))

    def entries(self, chosen: Ints) -> tuple[Ints, Ints]:
        """The entries of these rows in turn, and for each the place of its row among them."""
        starts = np.searchsorted(self.row, chosen)
        return runs(starts, np.searchsorted(self.row, chosen, "right") - starts)

    def dense(self, chosen: Ints, columns: int) -> Floats:
        (entries, place), A = self.entries(chosen), np.zeros((len(chosen), columns))
        A[place, self.column[entries]] = self.value[entries]
        return A


class KnapsackForm(NamedTuple):
    """One side of a row each, as a knapsack: the `weights` of its true `literals` add up to at most `room`.

    A literal is 2·variable, plus 1 for the complement. Side k has the entries where `side` is k.
    """

    origin: Ints  # 2·row, plus 1 for an upper side; sorted
    room: Floats
    side: Ints
    literals: Ints
    weights: Floats

    @staticmethod
    def of(rows: IntegerRows) -> "KnapsackForm":
        """The sides that some point violates. Their coefficients are tightened."""
        excess = np.stack([rows.lower - rows.least, rows.most - rows.upper], axis=1).ravel()
        origin = np.flatnonzero(excess > 0)
        entries, side = rows.entries(origin >> 1)
        literals = 2 * rows.column[entries] + ((rows.value[entries] > 0) ^ (origin & 1)[side])
        weights, room = tighten(side, abs(rows.value[entries]), excess[origin])
        return KnapsackForm(origin, room, side, literals, weights)

    def conflicts(self) -> tuple[Ints, Ints]:
        """Pairs of literals that do not fit into some side together, and that side. A pair may come again."""
        order = np.lexsort((-self.weights, self.side))
        literals, weights = self.literals[order], self.weights[order]
        starts = np.searchsorted(self.side, self.side)
        # Each literal conflicts with the heaviest few of its side. Complex numbers sort by both parts.
        fitting = np.searchsorted(self.side - 1j * weights, self.side + 1j * (weights - self.room[self.side]))
        counts = np.minimum(fitting, np.arange(len(order))) - starts
        counts[np.cumsum(counts) > _MOST_CONFLICTS] = 0
        heavier, lighter = runs(starts, counts)
        return np.stack([literals[heavier], literals[lighter]], axis=1), self.side[heavier]
