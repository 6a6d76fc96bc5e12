"""Branch and cut for a general model: how its points become solutions, its switches, and its rays."""

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.tree import BranchAndCut
from quadlin.methods.mixed.milp_form import MilpForm
from quadlin.model.result import Status
from quadlin.modeling.general import Products


class MixedHost(Host):
    """Its `columns` are the form's, and then those of the squares."""

    def __init__(self, form: MilpForm, columns: int) -> None:
        self.form, self.search, self.is_discrete = form, form.search, bool(form.integer.all())
        self._columns = columns
        self._n, self._has_switches = len(form.costs), len(form.rows.switches.row) > 0

    @property
    def incumbent(self) -> Floats | None:
        return None if self.form.best is None else np.pad(self.form.best, (0, self._columns - self._n))

    def complete(self, x: Floats) -> float:
        return self.form.complete(x[: self._n])

    def improve(self, x: Floats) -> None:
        if np.isfinite(x).all():
            self.complete(x)

    def round_quickly(self, x: Floats) -> None:
        self.form.round_quickly(x[: self._n])

    def is_settled(self, bound: float) -> bool:
        return self.search.is_within_rounding(bound)

    def upper_sides(self, box: Floats) -> Floats | None:
        return self.form.rows.sides_at(box)[1] if self._has_switches else None

    def violations(self, x: Floats) -> Floats | None:
        return self.form.rows.violations(x[: self._n]) if self._has_switches else None

    def unbounded(self, box: Floats) -> tuple[Floats, int | None]:
        """With rational data, a feasible point and a ray under the same switches make the model unbounded."""
        form, rows, point, nothing = self.form, self.form.rows, np.clip(0, *box), np.zeros(self._n)
        bounds = np.where(box[:, : self._n] != form.box, box[:, : self._n], form.bounds)
        if (x := form.relax(bounds, nothing).x) is None:
            return point, None
        point[: self._n], violations = x, rows.violations(x)
        is_wrong = (abs(x - np.rint(x)) > FRACTIONAL) | (np.where(x > 0.5, violations[1], violations[0]) > 0)
        for column in np.flatnonzero(is_wrong & form.integer & (bounds[0] < bounds[1]))[:1]:
            return point, int(column)
        if (ray := form.ray(bounds)) is not None:
            on = rows.switches.row[(rows.A @ ray)[rows.switches.row] > 0]
            stopping = rows.switches.variable[np.isin(rows.switches.row, on)]
            for column in np.intersect1d(rows.open_switches(bounds), stopping)[:1]:
                return point, int(column)
            if form.complete(x, nothing) > -np.inf:
                self.search.control.stop(Status.UNBOUNDED)
        return point, None


def branch_and_cut(form: MilpForm, products: Products) -> BranchAndCut:
    """The objective has these `products` of bits beside the form's costs."""
    rows, is_switched = form.rows, np.isin(np.arange(len(form.rows.tolerance)), form.rows.switches.row)
    sides = rows.sides_at(form.bounds)
    milp = Milp(
        form.costs,
        form.offset,
        rows.A,
        sides,
        rows.tolerance,
        is_switched,
        form.box,
        form.bounds,
        form.integer,
    )
    milp, squares = form.with_squares(milp)
    model = CompactModel.of(milp, products, form.search.parameters[CompactParameters], convex=squares)
    return BranchAndCut(MixedHost(form, len(milp.costs)), model)
