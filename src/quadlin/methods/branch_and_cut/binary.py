"""Branch and cut for a binary search."""

from collections.abc import Callable

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, row_indices, sum_by
from quadlin.base.exact import Exact, round_up
from quadlin.linearization.compact.auxiliaries import defined_literals
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.tree import BranchAndCut
from quadlin.model.constraints import activity_bounds
from quadlin.modeling.general import Products
from quadlin.reductions.reduction import complement
from quadlin.reductions.symmetry import interchangeable_values
from quadlin.rows.structure import unit_rows
from quadlin.search.state import Search

# An LP's own tolerances may leave its bound this many of the search's above a solution.
_LP_ROUNDING = 20


class BinaryHost(Host):
    """The model's given columns are the search's variables, of which the `flipped` ones are complemented."""

    search: Search

    def __init__(self, search: Search, flipped: Ints, polish: Callable[[Ints], None]) -> None:
        self.search, self.is_discrete, self.orientation, self._polish = search, True, flipped, polish

    @property
    def incumbent(self) -> Floats | None:
        return None if self.search.x is None else (self.search.x ^ self.orientation).astype(float)

    def complete(self, x: Floats) -> Exact:
        self.search.offer(point := self._rounded(x))
        return self.search.value_of(point)

    def improve(self, x: Floats) -> None:
        self._polish(self._rounded(x))

    def _rounded(self, x: Floats) -> Ints:
        """Invariant: these are bits whatever an LP has returned, for the search checks only the rows."""
        return np.asarray((x > 0.5) ^ self.orientation)

    def open_in_violated_row(self, x: Floats, is_open: Bools) -> Bools | None:
        rows = self.search.problem.rows
        if not len(violated := np.flatnonzero(rows.violated(self._rounded(x)))):
            return None
        shortest = violated[((rows.A[violated] != 0) @ is_open.astype(int)).argmin()]
        return np.asarray(is_open & np.isin(np.arange(len(x)), rows.entries(shortest)[0]))

    def is_settled(self, bound: float) -> bool:
        search, value = self.search, float(self.search.value)
        is_near = bound <= value + _LP_ROUNDING * search.precision.tolerance(value)
        return is_near and not search.is_pool and search.is_within_rounding(bound)


def _orientation(milp: Milp) -> Bools:
    """The variables to complement, so that one-hot groups and products are on variables that are 1."""
    A, n, (lower, upper) = milp.A, len(milp.costs), milp.sides
    row, lengths = row_indices(A), np.diff(A.indptr)
    least, most = activity_bounds(row, A.data, len(upper))
    is_unit = unit_rows(A) & (lengths > 2)
    sides = is_unit * ((upper - least == 1).astype(int) - (most - lower == 1))
    literals = np.concatenate(defined_literals(milp)[:3])
    votes = (
        sum_by(A.indices, A.data * (sides * (lower == upper))[row], n),
        sum_by(literals >> 1, 1 - 2 * (literals & 1), n),
        sum_by(A.indices, A.data * sides[row], n),
    )
    return np.asarray(np.sign(votes).T @ [4, 2, 1] < 0)


def branch_and_cut(search: Search, polish: Callable[[Ints], None]) -> BranchAndCut:
    """The k best solutions must include all the symmetric ones."""
    problem, milp = search.problem, Milp.of(search.problem)
    if (flipped := _orientation(milp)).any():
        step = complement(problem, flipped)
        problem, milp = step.problem, Milp.of(step.problem)._replace(offset=round_up(step.lift_bound(0.0)))
    uses_symmetry = search.parameters[BranchAndCutParameters].symmetry and not search.is_pool
    table = interchangeable_values(problem) if uses_symmetry else None
    products = Products.in_objective(problem.couplings)
    model = CompactModel.of(milp, products, search.parameters[CompactParameters], table is None)
    table = None if table is None or len(model.auxiliaries.y) else table
    return BranchAndCut(BinaryHost(search, flipped.astype(np.int64), polish), model, table)
