"""A general model as the convex method sees it: a dense objective to minimize, and switches set apart."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.linearization.convex.on_off import NO_SWITCH, OnOff, find_on_off
from quadlin.linearization.convex.part import symmetric
from quadlin.methods.convex.envelope import Squares
from quadlin.methods.mixed.rows import SwitchedRows
from quadlin.modeling.general import GeneralModel

# No enumeration of more variables could end, unless they hardly interact.
_LARGEST_LATTICE = 150


class ConvexModel(NamedTuple):
    """Minimize `x'Qx + costs @ x`. The given model's objective is at most `offset` less that.

    Column k is the given one `origin[k]`, or its complement if it `is_flipped`.
    """

    Q: Floats
    costs: Floats
    offset: float
    box: Floats
    squares: Squares  # with no diagonal yet
    A: Sparse
    sides: Floats
    tolerance: Floats
    row_order: Ints  # the rows of a relaxation; one with both kinds of columns comes twice
    slacks: int  # so many of those have variables, and the others have switches
    origin: Ints
    is_flipped: Bools

    @staticmethod
    def of(model: GeneralModel, box: Floats, largest: int) -> "ConvexModel | None":
        """For a maximization. None if a row has products, or an indicator constraint has no big-M.

        Or if the variables and the rows are more than the `largest` number, without the switches and theirs.
        """
        if model.has_products[1:].any():
            return None
        on_off, is_own_row = _private_switches(model, box)
        if model.n - len(on_off.switch) + np.count_nonzero(~is_own_row) > largest:
            return None
        rows = SwitchedRows.of(model.restricted(np.ones(model.n, bool), ~is_own_row), box, np.inf)
        if len(rows.switches.row):
            return None
        origin = np.r_[np.setdiff1d(np.arange(model.n), on_off.switch), on_off.switch]
        place, n = np.argsort(origin), model.n - len(on_off.switch)
        is_flipped = np.r_[np.zeros(n, bool), on_off.off == 1]
        switch, when_on, box = np.full(n, NO_SWITCH), box[:, origin[:n]], box[:, origin]
        switch[place[on_off.variable]], when_on[:, place[on_off.variable]] = (
            place[on_off.switch],
            on_off.bounds,
        )
        is_integer = ~model.continuous[origin[:n]]
        when_on = np.where(is_integer, [np.ceil(when_on[0]), np.floor(when_on[1])], when_on)
        A, costs, signs = rows.A[:, origin], model.costs[origin], 1.0 - 2 * is_flipped
        sums, count = A @ is_flipped, int(is_flipped.sum())
        size = abs(A) @ is_flipped + abs(np.nan_to_num(rows.sides, posinf=0, neginf=0)).max(axis=0)
        has_rounding = (abs(A) @ is_flipped > 0) & (sum_by(row_indices(A), A.data % 1 != 0, len(sums)) > 0)
        offset = model.constants[0] + costs @ is_flipped
        kinds = A.indices < n, A.indices >= n
        penalized, dualized = (np.flatnonzero(sum_by(row_indices(A), kind, len(sums))) for kind in kinds)
        return ConvexModel(
            symmetric(model.products, model.n, -1)[origin[:n]][:, origin[:n]].toarray(),
            -costs * signs,
            float(offset + EPS * (abs(offset) + count * abs(costs) @ is_flipped)),
            np.ascontiguousarray(box),
            Squares(np.zeros(n), is_integer, switch, np.ascontiguousarray(when_on)),
            sp.csr_array(A @ sp.diags_array(signs)),
            rows.sides - sums,
            rows.tolerance + EPS * (count + 1) * size * has_rounding,
            np.r_[penalized, dualized],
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
        return np.r_[self.squares.is_integer, np.ones(len(self.costs) - self.n, bool)]

    @property
    def is_lattice(self) -> bool:
        """Whether it has only integers with squares, and no rows."""
        has_squares = self.squares.is_integer.all() and (self.Q.diagonal() > 0).all()
        return bool(has_squares and not len(self.tolerance) and self.n == len(self.costs) <= _LARGEST_LATTICE)

    def is_off(self, box: Floats) -> Bools:
        """The variables that are 0 in the box, with their switches if they have any."""
        switch, is_zero = self.squares.switch, (box == 0).all(axis=0)
        has_switch = switch != NO_SWITCH
        is_off = np.where(
            has_switch, is_zero[switch] & (np.clip(0, *box[:, : self.n]) == 0), is_zero[: self.n]
        )
        found = np.r_[is_off, np.zeros(len(is_zero) - self.n, bool)]
        found[switch[has_switch]] = is_off[has_switch]
        return found

    def restricted(self, kept: Bools, box: Floats) -> "ConvexModel":
        """With all its rows. The other columns must be 0."""
        own, (_, is_integer, switch, when_on) = kept[: self.n], self.squares
        switch = np.where(switch == NO_SWITCH, NO_SWITCH, np.cumsum(kept)[switch] - 1)
        return self._replace(
            Q=self.Q[np.ix_(own, own)],
            costs=self.costs[kept],
            box=np.ascontiguousarray(box[:, kept]),
            squares=Squares(
                np.zeros(own.sum()), is_integer[own], switch[own], when_on[:, own].copy(order="C")
            ),
            A=self.A[:, np.flatnonzero(kept)],
            origin=self.origin[kept],
            is_flipped=self.is_flipped[kept],
        )


def _private_switches(model: GeneralModel, box: Floats) -> tuple[OnOff, Bools]:
    """The on-off variables whose switch serves no other, and is in no product. And the rows of such a pair."""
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
