"""Bound propagation for variables of any type, on rows that may have infinite activities."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, row_indices, sum_by
from quadlin.base.exact import is_integral, sum_error
from quadlin.model.logic import Indicators

# A smaller gain than this share of its range does not count for a variable, or propagation might never end.
_LEAST_GAIN = 0.02
# An implied bound beyond this is of no use.
_LARGEST = 1e15


class Inequalities(NamedTuple):
    """`G x <= rhs`: one for each finite side of the rows `origin`. `row` has the row of each entry of G.

    It holds only where the variable `switch` is at `value`, unless that variable is -1.
    """

    G: Sparse
    row: Ints
    rhs: Floats
    origin: Ints
    switch: Ints
    value: Ints

    @staticmethod
    def of(A: Sparse, sides: Floats, indicators: Indicators) -> "Inequalities":
        """`sides` has those of the indicator constraints too."""
        origin, is_upper = np.nonzero(np.isfinite(sides.T))
        signs, (switch, value) = 2.0 * is_upper - 1, np.full((2, A.shape[0]), -1)
        switch[indicators.row], value[indicators.row] = indicators.variable, indicators.value
        G = sp.csr_array(A[origin], copy=True)
        G.data *= signs[row := row_indices(G)]
        return Inequalities(G, row, signs * sides[is_upper, origin], origin, switch[origin], value[origin])

    def applies(self, bounds: Floats) -> Bools:
        """Which of them hold at every point within the bounds."""
        if not bounds.size:
            return np.ones(len(self.rhs), bool)
        return np.asarray((self.switch < 0) | (bounds[:, self.switch] == self.value).all(axis=0))

    def room(self, bounds: Floats, end: int = 0) -> tuple[Floats, Floats]:
        """`rhs` less the least sum of each row; and for each entry, less that of the other entries.

        With `end` at 1, it is less the largest sums. Rounding errs away from the other end.
        """
        G, count, outward = self.G, len(self.rhs), 1 - 2 * end
        ends = bounds[(G.data < 0) ^ end, G.indices]
        is_open = np.isinf(ends)
        terms = G.data * np.where(is_open, 0, ends)
        fractions = sum_by(self.row, ~(is_integral(G.data) & is_integral(ends)), count)
        exact = (fractions == 0) & is_integral(self.rhs)
        error = sum_error(sum_by(self.row, abs(terms), count) + abs(self.rhs), np.diff(G.indptr) + 2, exact)
        room = self.rhs - sum_by(self.row, terms, count) + outward * error
        opens = sum_by(self.row, is_open, count)
        for_entries = np.where(opens[self.row] > is_open, outward * np.inf, room[self.row] + terms)
        return np.where(opens > 0, outward * np.inf, room), for_entries

    def largest_violations(self, bounds: Floats) -> Floats:
        """Of each row within the bounds, which is the big-M that it needs. One above 1 is rounded up."""
        excess = (-self.room(bounds, end=1)[0]).clip(0)
        return np.where(excess > 1, np.ceil(excess), excess)


def propagated(rows: Inequalities, tolerance: Floats, bounds: Floats, integer: Bools) -> Floats | None:
    """The bounds after one round, or None if no point meets the rows. `tolerance` goes by their origins.

    Invariant: no point is lost that meets the rows. Nor is a value of an integer that their tolerance allows.
    """
    (room, for_entries), column, a = rows.room(bounds), rows.G.indices, rows.G.data
    applies, tolerance = rows.applies(bounds), tolerance[rows.origin]
    if (applies & (room < -tolerance)).any():
        return None
    # Negated lower bounds are upper ones, so `limits` holds them all: place 2j + 1 is the upper one of j.
    limits = (bounds * [[-1], [1]]).T.ravel()
    place, limit = 2 * column + (a > 0), (for_entries + tolerance[rows.row] * integer[column]) / abs(a)
    found = limits.copy()
    np.minimum.at(found, place[applies[rows.row]], limit[applies[rows.row]])
    np.minimum.at(found, *_in_both_cases(rows, place, limit))
    impossible = (rows.switch >= 0) & (room < -tolerance)
    np.minimum.at(found, (2 * rows.switch + rows.value)[impossible], rows.value[impossible] - 1.0)
    found = np.where(np.repeat(integer, 2), np.floor(found), found)
    with np.errstate(invalid="ignore"):
        span = np.repeat(bounds[1] - bounds[0], 2)
        gains = limits - found > _LEAST_GAIN * np.where(np.isinf(span), abs(found), span)
    gains &= abs(found) < _LARGEST
    lower, upper = np.where(gains, found, limits).reshape(-1, 2).T * [[-1], [1]] + 0.0
    if (integer & (lower > upper)).any():
        return None
    # Continuous bounds may cross by less than a row's tolerance, so an LP has to judge those.
    return np.where(lower > upper, bounds, np.stack([lower, upper]))


def _in_both_cases(rows: Inequalities, place: Ints, limit: Floats) -> tuple[Ints, Floats]:
    """Where indicator constraints limit a place for both values of a switch, the weaker limit holds."""
    entries = np.flatnonzero(rows.switch[rows.row] >= 0)
    pairs = np.stack([rows.switch[rows.row[entries]], place[entries]])
    (_, places), pair = np.unique(pairs, axis=1, return_inverse=True)
    by_value = np.full((2, len(places)), np.inf)
    np.minimum.at(by_value, (rows.value[rows.row[entries]], pair.ravel()), limit[entries])
    return places, by_value.max(axis=0)


def dominated(rows: Inequalities, slopes: Floats, bounds: Floats, integer: Bools, movable: Bools) -> Floats:
    """Dual bound strengthening: tighter bounds that keep a best point. `slopes` has the objective's ranges.

    A variable need go no further in a direction that never gains than all its rows could ever ask.
    """
    for_entries, column, a = rows.room(bounds, end=1)[1], rows.G.indices, rows.G.data
    enough = bounds.copy()  # going up beyond the first, or down beyond the second, helps no row
    np.maximum.at(enough[0], column[a < 0], (for_entries / a)[a < 0])
    np.minimum.at(enough[1], column[a > 0], (for_entries / a)[a > 0])
    high, low = np.where(integer, [np.ceil(enough[0]), np.floor(enough[1])], enough)
    lowered = movable & (slopes[1] <= 0) & (abs(high) < _LARGEST) & (high < bounds[1])
    raised = movable & (slopes[0] >= 0) & (abs(low) < _LARGEST) & (low > bounds[0]) & ~lowered
    return np.where([raised, lowered], [low, high], bounds)
