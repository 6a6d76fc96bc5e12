"""A general model as the convex method sees it: a dense objective to minimize, and switches set apart."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, row_indices, sum_by
from quadlin.base.exact import EPS, is_integral
from quadlin.linearization.convex.on_off import NO_SWITCH, OnOff, find_on_off
from quadlin.linearization.convex.part import symmetric
from quadlin.methods.convex.envelope import Squares
from quadlin.methods.mixed.rows import SwitchedRows
from quadlin.modeling.general import GeneralModel

# No enumeration of more variables could end, unless they hardly interact.
_LARGEST_LATTICE = 150


class ConvexRows(NamedTuple):
    """A row with a `condition` holds only where that column has the `value`."""

    A: Sparse
    sides: Floats
    tolerance: Floats
    condition: Ints
    value: Floats

    def select(self, chosen: Ints) -> "ConvexRows":
        return ConvexRows._make([self.A[chosen], *(part[..., chosen] for part in self[1:])])

    def sides_at(self, box: Floats) -> Floats:
        holds = (self.condition == NO_SWITCH) | (box[:, self.condition] == self.value).all(axis=0)
        return np.where(holds, self.sides, [[-np.inf], [np.inf]])

    @staticmethod
    def of(model: GeneralModel, box: Floats, origin: Ints, is_flipped: Bools) -> "ConvexRows":
        """On the columns `origin`. An indicator constraint gets a big-M where the box gives one."""
        given, sides, tolerance, (row, variable, value, _) = SwitchedRows.of(model, box, np.inf)
        A, m = given[:, origin], len(tolerance)
        conditions, values = np.full(m, NO_SWITCH), np.zeros(m)
        conditions[row] = np.argsort(origin)[variable]
        values[row] = value != is_flipped[conditions[row]]
        # A complement moves its coefficient to the sides.
        moved, finite = abs(A) @ is_flipped, np.nan_to_num(sides, posinf=0, neginf=0)
        is_rounded = (sum_by(row_indices(A), ~is_integral(A.data), m) > 0) | ~is_integral(finite).all(axis=0)
        size = (moved + abs(finite).max(axis=0, initial=0)) * (moved > 0) * is_rounded
        flipped = sp.csr_array(A @ sp.diags_array(1.0 - 2 * is_flipped))
        tolerance = tolerance + EPS * (is_flipped.sum() + 1) * size
        return ConvexRows(flipped, sides - A @ is_flipped, tolerance, conditions, values)


class ConvexModel(NamedTuple):
    """Minimize `x'Qx + costs @ x`. The given model's objective is at most `offset` less that.

    Column k is the given one `origin[k]`, or its complement if it `is_flipped`. The switches come last.
    The first rows are those with variables, and have `slacks`. The others are those with switches.
    """

    Q: Floats
    costs: Floats
    offset: float
    box: Floats
    squares: Squares  # with no diagonal yet
    rows: ConvexRows
    slacks: int
    origin: Ints
    is_flipped: Bools

    @staticmethod
    def of(model: GeneralModel, box: Floats, largest: int) -> "ConvexModel | None":
        """For a maximization. None if a row has products, or the variables and slacks are too many."""
        if model.has_products[1:].any():
            return None
        on_off, is_own_row = _private_switches(model, box)
        if (n := model.n - len(on_off.switch)) + np.count_nonzero(~is_own_row) > largest:
            return None
        origin = np.r_[np.setdiff1d(np.arange(model.n), on_off.switch), on_off.switch]
        place, is_flipped = np.argsort(origin), np.r_[np.zeros(n, bool), on_off.off == 1]
        rows = ConvexRows.of(model.restricted(np.ones(model.n, bool), ~is_own_row), box, origin, is_flipped)
        row, is_switch = row_indices(rows.A), rows.A.indices >= n
        # A row with both kinds of columns comes twice. One with neither has a slack, which may have no value.
        dualized = np.unique(row[is_switch])
        penalized = np.union1d(row[~is_switch], np.flatnonzero(np.diff(rows.A.indptr) == 0))
        switch, when_on = np.full(n, NO_SWITCH), box[:, origin[:n]].copy(order="C")
        switch[place[on_off.variable]] = place[on_off.switch]
        when_on[:, place[on_off.variable]] = on_off.bounds
        costs = model.costs[origin]
        offset = model.constants[0] + costs @ is_flipped
        return ConvexModel(
            symmetric(model.products, model.n, -1)[origin[:n]][:, origin[:n]].toarray(),
            np.where(is_flipped, costs, -costs),
            float(offset + EPS * (abs(offset) + is_flipped.sum() * abs(costs) @ is_flipped)),
            np.where(is_flipped, 1 - box[::-1, origin], box[:, origin]).copy(order="C"),
            Squares(np.zeros(n), ~model.continuous[origin[:n]], switch, when_on),
            rows.select(np.r_[penalized, dualized].astype(np.int64)),
            len(penalized),
            origin,
            is_flipped,
        )

    @property
    def n(self) -> int:
        """The number of variables before the switches."""
        return len(self.Q)

    @property
    def is_integer(self) -> Bools:
        return np.pad(self.squares.is_integer, (0, len(self.costs) - self.n), constant_values=True)

    @property
    def is_lattice(self) -> bool:
        """Whether it has only integers with squares, and no rows."""
        has_squares = self.squares.is_integer.all() and (self.Q.diagonal() > 0).all()
        return bool(has_squares and not self.slacks and self.n == len(self.costs) <= _LARGEST_LATTICE)

    def is_off(self, box: Floats) -> Bools:
        """The variables that are 0 in the box, with their switches. The condition of a row never counts."""
        switch, is_zero = self.squares.switch, (box == 0).all(axis=0)
        is_zero[self.rows.condition[self.rows.condition != NO_SWITCH]] = False
        own = np.flatnonzero(switch != NO_SWITCH)
        is_zero[own] = is_zero[switch[own]] = is_zero[switch[own]] & (np.clip(0, *box[:, own]) == 0)
        return np.asarray(is_zero)

    def restricted(self, kept: Bools, box: Floats) -> "ConvexModel":
        """With all its rows. The other columns must be 0."""
        own, (_, is_integer, switch, when_on) = np.flatnonzero(kept[: self.n]), self.squares
        place, rows = np.r_[np.cumsum(kept) - 1, NO_SWITCH], self.rows
        return self._replace(
            Q=self.Q[np.ix_(own, own)],
            costs=self.costs[kept],
            box=box[:, kept].copy(order="C"),
            squares=Squares(0.0 * own, is_integer[own], place[switch[own]], when_on[:, own].copy(order="C")),
            rows=rows._replace(A=rows.A[:, np.flatnonzero(kept)], condition=place[rows.condition]),
            origin=self.origin[kept],
            is_flipped=self.is_flipped[kept],
        )


def _private_switches(model: GeneralModel, box: Floats) -> tuple[OnOff, Bools]:
    """The on-off variables whose switch serves no other and is in no product, and the rows of each pair."""
    found, A, indicators = find_on_off(model, box), model.linear, model.logic.indicators
    is_private = (np.bincount(found.switch, minlength=model.n) == 1) & ~model.in_products
    found = found.select(np.flatnonzero(is_private[found.switch]))
    pair = np.full(model.n, -1)
    pair[found.variable] = pair[found.switch] = np.arange(len(found.switch))
    # A row's columns, with the variable of its indicator constraint.
    row, column, m = np.r_[row_indices(A), indicators.row], np.r_[A.indices, indicators.variable], A.shape[0]
    least, most = np.full(m, model.n), np.full(m, -1)
    np.minimum.at(least, row, pair[column])
    np.maximum.at(most, row, pair[column])
    is_own = (least == most) & (most >= 0) & (np.bincount(row, minlength=m) == 2)
    is_own &= sum_by(row, np.isin(column, found.variable), m) == 1
    is_own[0] = False
    return found, is_own
