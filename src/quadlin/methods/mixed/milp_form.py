"""What the two trees on a linearized general model share: its rows, its nodes, and the way to a solution."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution, Simplex
from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.parameters import ParameterSet
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.squares import SquareColumns
from quadlin.methods.mixed.rows import SwitchedRows
from quadlin.model.linear import LinearModel
from quadlin.modeling.bounds import LinearizedRows, whole_bounds
from quadlin.modeling.general import GeneralModel
from quadlin.search.state import SearchState
from quadlin.search.validation import are_indices

# With larger big-Ms, the simplex method too often fails to give duals that prove anything.
_WIDEST_FOR_LP = 1e7
# A bound beyond this is left to the rows that imply it, lest the LP's vertices lie out there.
_FAR = 1e7


class MixedParameters(ParameterSet):
    milp_seconds: float = 0.02  # the work of a MILP solver on one node, beside that of its own nodes
    heuristic_nodes: int = 50  # that a MILP solver gets on rows with big-Ms, only for its solutions
    largest_qp: int = 300  # continuous variables that are not 0, up to which a QP polishes a solution


class Node(NamedTuple):
    """The integers `columns` have these `bounds`, and all others those of the root."""

    bound: float
    columns: Ints
    bounds: Floats


class MilpForm:
    """A maximization with the search's values. `restore` takes its points to the search's.

    Invariant: some best point lies within `box`, which is None if there is no feasible one.
    """

    def __init__(
        self, search: SearchState, linear: LinearModel, restore: Callable[[Floats], Floats], box: Floats
    ) -> None:
        self.search, self.linear, self._restore = search, linear, restore
        self.parameters, model = search.parameters[MixedParameters], GeneralModel.of_linear(linear)
        self.model = model = replace(model, bounds=whole_bounds(model))
        self.costs, self.offset, self.integer = model.costs, linear.offset, linear.integrality
        given = np.stack([np.maximum(box[0], model.bounds[0]), np.minimum(box[1], model.bounds[1])])
        found = LinearizedRows(model).propagated(given)
        self.is_infeasible, self.box = found is None, model.bounds if found is None else found
        self.bounds = self.for_solver(self.box)
        self.rows = SwitchedRows.of(model, self.box, _WIDEST_FOR_LP)
        self.best: Floats | None = None  # the search's solution, if it came from here
        self._local = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_local": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _local=threading.local())

    def for_solver(self, box: Floats) -> Floats:
        """The implied bounds of continuous variables are left out: they would only add vertices."""
        return np.where(self.integer & (abs(box) < _FAR), box, self.model.bounds)

    @property
    def simplex(self) -> Simplex:
        """Each thread has its own."""
        if not hasattr(self._local, "simplex"):
            self._local.simplex = Simplex(self.rows.A, self.rows.tolerance, self.search.control)
        simplex: Simplex = self._local.simplex
        return simplex

    def within_box(self, bounds: Floats) -> Floats:
        return np.stack([np.maximum(bounds[0], self.box[0]), np.minimum(bounds[1], self.box[1])])

    def relax(self, bounds: Floats, costs: Floats | None = None) -> LpSolution:
        """Its bound has the offset."""
        own = self.costs if costs is None else costs
        found = self.simplex.solve(own, self.rows.sides_at(bounds), bounds, self.within_box(bounds))
        return found._replace(bound=found.bound + self.offset + EPS * abs(self.offset))

    def fixed_at(self, x: Floats, bounds: Floats) -> Floats:
        return np.where(self.integer, np.clip(np.rint(x), *bounds), bounds)

    def complete(self, x: Floats, costs: Floats | None = None) -> float:
        """Round the integers, solve for the rest again, and offer that. Returns its value, or -inf."""
        fixed = self.fixed_at(x, self.model.bounds)
        point = fixed[0] if self.integer.all() else self.relax(fixed, costs).x
        if point is None and self.search.control.stopped:  # there is no time for the LP
            point = np.clip(x, *fixed)
        return -math.inf if point is None else self.offer(point)

    def round_quickly(self, x: Floats) -> None:
        """Offer a point near a fractional one, if that takes no LP."""

    def ray(self, bounds: Floats) -> Floats | None:
        return self.simplex.ray(self.costs, self.rows.sides_at(bounds), bounds)

    def with_squares(self, milp: Milp) -> tuple[Milp, SquareColumns]:
        """With more columns, if the objective has a convex part."""
        return milp, SquareColumns.none()

    def offer(self, point: Floats) -> float:
        search, restored = self.search, self._restore(point)
        if (value := search.value_of(restored)) > search.value:
            self.best = point
            search.offer(restored)
        return float(value)

    def root(self) -> Node:
        return self.node(-math.inf if self.is_infeasible else math.inf, self.bounds)

    def node(self, bound: float, bounds: Floats) -> Node:
        columns = np.flatnonzero((bounds != self.bounds).any(axis=0))
        return Node(bound, columns, bounds[:, columns])

    def bounds_of(self, node: Node) -> Floats:
        bounds = self.bounds.copy()
        bounds[:, node.columns] = node.bounds
        return bounds

    def fits(self, node: Node) -> bool:
        is_shaped = node.bounds.shape == (2, len(node.columns)) and are_indices(node.columns, len(self.costs))
        return bool(is_shaped and (node.bounds[0] <= node.bounds[1]).all())


def split(bounds: Floats, variable: int, value: float) -> tuple[Floats, Floats]:
    """The bounds with the integer up to `value`, and beyond it. Neither is empty."""
    last = min(max(math.floor(value), bounds[0, variable]), bounds[1, variable] - 1)
    down, up = bounds.copy(), bounds.copy()
    down[1, variable], up[0, variable] = last, last + 1
    return down, up
