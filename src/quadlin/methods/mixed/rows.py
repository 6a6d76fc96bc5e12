"""A linear model's rows in a form that solvers can be trusted with: without big-Ms and indicators.

Such a term stays out of the matrix, and moves its row's right side instead. While its binary variable is
open, the side is the loosest that it can be. So each node has a relaxation, and branching on those variables,
the *switches*, makes it exact.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.model.constraints import largest_entries
from quadlin.modeling.bounds import LinearizedRows, with_big_ms
from quadlin.modeling.general import GeneralModel
from quadlin.rows.bounds import Inequalities

# Beyond this, a scaled row counts as violated.
_VIOLATION = 1e-9


class Switches(NamedTuple):
    """Unless its `variable` is at `value`, each raises the upper side of its `row` by `relief`."""

    row: Ints
    variable: Ints
    value: Ints
    relief: Floats


class SwitchedRows(NamedTuple):
    """`sides` are those with every switch at its value. A row of discrete variables has a `tolerance`."""

    A: Sparse
    sides: Floats
    tolerance: Floats
    switches: Switches

    @staticmethod
    def of(model: GeneralModel, box: Floats, widest: float) -> "SwitchedRows":
        """For the points within the box. A big-M is over `widest` times the other coefficients of its row."""
        model = with_big_ms(model, box, widest)
        linearized = LinearizedRows(model)
        rows, is_bit = linearized.rows, model.bits[linearized.rows.G.indices]
        row, column, count = rows.row, rows.G.indices, len(rows.rhs)
        a, rhs = _tightened(rows._replace(rhs=rows.rhs + linearized.rounding_room), is_bit, box)
        is_big = is_bit & (abs(a) > widest * _reference(row, abs(a), is_bit, count)[row])
        rhs -= sum_by(row, a.clip(0) * is_big, count)
        indicators = np.flatnonzero(rows.switch >= 0)
        switches = Switches(
            np.r_[row[is_big], indicators],
            np.r_[column[is_big], rows.switch[indicators]],
            np.r_[a[is_big] > 0, rows.value[indicators]],
            np.r_[abs(a[is_big]), np.full(len(indicators), np.inf)],
        )
        A = from_entries(row, column, a * ~is_big, rows.G.shape)
        A.eliminate_zeros()
        is_changed = (sum_by(row, (a != rows.G.data) | is_big, count) > 0) | (rows.switch >= 0)
        sides = np.stack([np.full(count, -np.inf), np.where(is_changed, rhs, rows.rhs)])
        found = SwitchedRows(A, sides, linearized.tolerances * ~is_changed, switches)
        return found._joined((np.diff(rows.origin) == 0) & ~is_changed[:-1] & ~is_changed[1:])._scaled()

    def _joined(self, pairs: Bools) -> "SwitchedRows":
        """Each of these rows is the negative of the next one, and becomes its lower side."""
        first, sides = np.flatnonzero(pairs), self.sides.copy()
        sides[0, first + 1] = -sides[1, first]
        kept = np.setdiff1d(np.arange(len(self.tolerance)), first)
        switches = self.switches._replace(row=np.searchsorted(kept, self.switches.row))
        return SwitchedRows(self.A[kept], sides[:, kept], self.tolerance[kept], switches)

    def _scaled(self) -> "SwitchedRows":
        """By powers of two, so that no row's largest coefficient is below 1 or far above it."""
        exponents = np.frexp(largest_entries(self.A))[1]
        factors = np.ldexp(1.0, exponents.clip(1, 21) - exponents)
        switches = self.switches._replace(relief=self.switches.relief * factors[self.switches.row])
        A = sp.csr_array(sp.diags_array(factors) @ self.A)
        return SwitchedRows(A, self.sides * factors, self.tolerance * factors, switches)

    def sides_at(self, bounds: Floats) -> Floats:
        row, variable, value, relief = self.switches
        if not len(row):
            return self.sides
        is_on = (bounds[:, variable] == value).all(axis=0)
        reliefs = sum_by(row, np.where(is_on, 0, relief), len(self.tolerance))
        return np.stack([self.sides[0], self.sides[1] + reliefs])

    def open_switches(self, bounds: Floats) -> Ints:
        variable = self.switches.variable
        return np.unique(variable[bounds[0, variable] < bounds[1, variable]])

    def violations(self, x: Floats) -> Floats:
        """For each value and variable, the worst violation at `x` of a row that this value switches on."""
        (row, variable, value, relief), found = self.switches, np.zeros((2, len(x)))
        if len(row):
            point = np.rint(x)
            sides, is_on = self.sides_at(np.stack([point, point]))[1], point[variable] == value
            # The side if this switch were on too. An indicator's row has none while it is off.
            without_relief = sides[row] - np.where(np.isinf(relief), 0, relief)
            if_on = np.where(np.isinf(sides[row]), self.sides[1, row], without_relief)
            excess = (self.A @ x)[row] - np.where(is_on, sides[row], if_on)
            np.maximum.at(found, (value, variable), np.where(excess > _VIOLATION, excess, 0))
        return found

    def without_wide_rows(self, integer: Bools, widest: float) -> "SwitchedRows":
        """A relaxation, without the rows in which a MILP solver's tolerances could hide a whole variable."""
        A, row, count = self.A, row_indices(self.A), len(self.tolerance)
        sizes, is_integer = abs(A.data), integer[A.indices]
        is_big = is_integer & (sizes > widest * _reference(row, sizes, is_integer, count)[row])
        is_wide = sum_by(row, is_big | (sizes * widest * 100 < largest_entries(A)[row]), count) > 0
        return self._replace(sides=np.where(is_wide, [[-np.inf], [np.inf]], self.sides))


def _tightened(rows: Inequalities, is_bit: Bools, box: Floats) -> tuple[Floats, Floats]:
    """Coefficient tightening: a binary variable need do no more than remove its row's largest violation.

    The sides must include the rows' tolerance, or a violation that is only rounding would become real.
    """
    row, a, count = rows.row, rows.G.data, len(rows.rhs)
    excess = rows.largest_violations(box)[row]
    is_open = is_bit & (box[0] < box[1])[rows.G.indices]
    smaller = np.where(is_open & (abs(a) > excess), np.sign(a) * excess, a)
    moves = smaller < a  # the side moves with a positive coefficient, and stays with a negative one
    return smaller, (rows.rhs - sum_by(row, a * moves, count)) + sum_by(row, smaller * moves, count)


def _reference(row: Ints, sizes: Floats, is_discrete: Bools, count: int) -> Floats:
    """The largest size in each row that is not of those variables; or the smallest, if there is none."""
    largest, smallest = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(largest, row, sizes * ~is_discrete)
    np.minimum.at(smallest, row, np.where(sizes > 0, sizes, np.inf))
    return np.where(largest > 0, largest, smallest)
