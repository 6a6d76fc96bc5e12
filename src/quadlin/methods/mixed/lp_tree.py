"""Branch and bound on LP relaxations. Each bound comes from our own evaluation of the duals."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats
from quadlin.methods.mixed.milp_form import MilpForm, Node, split
from quadlin.model.result import Status
from quadlin.search.tree import Expansion

# An integer further than this from a whole number is branched on before its point is tried.
_FRACTIONAL = 1e-6
# Keeps a product of two estimates from losing one of them.
_LEAST_LOSS = 1e-6


class _Branching(NamedTuple):
    """The `distances` are how far the point must move for the lower child and for the upper one."""

    variable: int
    value: float
    distances: Floats


class LpBrancher:
    """It dives from each node, and branches by pseudocosts."""

    def __init__(self, form: MilpForm) -> None:
        self.form, self.search, self.root, self.fits = form, form.search, form.root, form.fits
        self._losses, self._counts = np.zeros((2, 2, len(form.costs)))

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        form, tuning, children, parked = self.form, self.form.parameters, [], []
        bounds, bound, steps = form.bounds_of(node), node.bound, form.simplex.iterations
        last: tuple[_Branching, int, float] | None = None
        for nodes in range(1, 1 + (tuning.first_dive if self.search.x is None else tuning.dive)):  # noqa: B007
            lp = form.relax(bounds)
            if last and math.isfinite(last[2] - lp.bound):
                self._learn(*last[:2], last[2] - lp.bound)
            bound = min(bound, lp.bound)
            branching = self._decide(lp, bounds, bound) if bound > self.search.cutoff else None
            if bound <= self.search.cutoff or self.search.control.stopped:
                break
            if branching is None:
                parked += [form.node(bound, bounds)] * (not self._is_one_point(bounds))
                bound = -math.inf
                break
            parts = split(self._with_reduced_costs(lp, bounds, branching.variable), *branching[:2])
            first = int(self._estimates(branching.distances[:, None], [branching.variable]).argmin())
            children.append(form.node(bound, parts[1 - first]))
            bounds, last = parts[first], (branching, first, lp.bound)
        if bound > self.search.cutoff:
            children.append(form.node(bound, bounds))
        entries, steps = form.rows.A.nnz, form.simplex.iterations - steps
        work = nodes * (tuning.lp_seconds + tuning.entry_seconds * entries)
        work += tuning.step_seconds * steps * entries
        return Expansion(children, nodes, work, parked=parked)

    def _is_one_point(self, bounds: Floats) -> bool:
        """Then it was offered, and its exact value counts, whatever the LP says."""
        return bool(self.form.integer.all() and (bounds[0] == bounds[1]).all())

    def _decide(self, lp: LpSolution, bounds: Floats, bound: float) -> _Branching | None:
        """Offer the point if it may be feasible. None if branching is of no use, or is not possible."""
        form, search = self.form, self.search
        if lp.status == Status.UNBOUNDED:
            return self._decide_unbounded(bounds)
        x = np.clip(0, *bounds) if lp.x is None else lp.x
        if lp.x is not None and (branching := self._violated(x, bounds)):
            return branching
        value = form.complete(x)
        if value > -math.inf and bound <= search.value + search.precision.error_budget(search.value):
            return None
        return self._any_open(x, bounds)

    def _decide_unbounded(self, bounds: Floats) -> _Branching | None:
        """With rational data, a feasible point and a ray under the same switches make the model unbounded."""
        form, nothing = self.form, np.zeros(len(self.form.costs))
        x = form.relax(bounds, nothing).x
        if x is None or (branching := self._violated(x, bounds)):
            return self._any_open(np.clip(0, *bounds), bounds) if x is None else branching
        switches, rows = form.rows.open_switches(bounds), form.rows
        ray = form.simplex.ray(form.costs, rows.sides_at(bounds), bounds)
        if ray is not None:
            on = rows.switches.row[(rows.A @ ray)[rows.switches.row] > 0]
            stopping = np.intersect1d(switches, rows.switches.variable[np.isin(rows.switches.row, on)])
            if len(stopping):
                return _Branching(int(stopping[0]), 0, abs(np.array([0, 1]) - x[stopping[0]]))
            if form.complete(x, nothing) > -math.inf:
                self.search.control.stop(Status.UNBOUNDED)
        return self._any_open(x, bounds)

    def _violated(self, x: Floats, bounds: Floats) -> _Branching | None:
        """The best of the fractional integers, and of the switches whose rows the point violates."""
        is_open, below = self.form.integer & (bounds[0] < bounds[1]), x - np.floor(x)
        violations = self.form.rows.violations(x)
        is_fractional = is_open & (abs(x - np.rint(x)) > _FRACTIONAL)
        is_violated = is_open & (np.where(x > 0.5, violations[1], violations[0]) > 0)
        candidates = np.flatnonzero(is_fractional | is_violated)
        if not len(candidates):
            return None
        relative = violations[:, candidates] / max(violations[:, candidates].max(), _LEAST_LOSS)
        distances = np.where(is_fractional[candidates], [below[candidates], 1 - below[candidates]], relative)
        best = int(self._estimates(distances, candidates).clip(_LEAST_LOSS**2).prod(axis=0).argmax())
        return _Branching(int(candidates[best]), x[candidates[best]], distances[:, best])

    def _any_open(self, x: Floats, bounds: Floats) -> _Branching | None:
        """The point looks integral, but does not settle the node. Switches and narrow ranges come first."""
        candidates = np.flatnonzero(self.form.integer & (bounds[0] < bounds[1]))
        if not len(candidates):
            return None
        is_switch = np.isin(candidates, self.form.rows.switches.variable)
        keys = (bounds[1] - bounds[0])[candidates], ~is_switch, -abs(x - np.rint(x))[candidates]
        variable = int(candidates[np.lexsort(keys)[0]])
        # At the upper end of a range, the split is below it. So the point's value is alone after two splits.
        return _Branching(variable, x[variable], np.full(2, 0.5))

    def _estimates(self, distances: Floats, variables: np.ndarray | list[int]) -> Floats:
        """Of what each child loses. A variable that has no pseudocosts yet has the mean ones."""
        mean = ((self._losses.sum(axis=1) + _LEAST_LOSS) / (self._counts.sum(axis=1) + _LEAST_LOSS))[:, None]
        losses, counts = self._losses[:, variables], self._counts[:, variables]
        pseudocosts = np.where(counts > 0, losses / counts.clip(1) + _LEAST_LOSS * mean, mean)
        return np.asarray(distances * pseudocosts)

    def _learn(self, branching: _Branching, side: int, loss: float) -> None:
        if branching.distances[side] > _FRACTIONAL:
            self._losses[side, branching.variable] += max(loss, 0) / branching.distances[side]
            self._counts[side, branching.variable] += 1

    def _with_reduced_costs(self, lp: LpSolution, bounds: Floats, but: int) -> Floats:
        """Reduced-cost fixing: each step of an integer from its preferred end lowers the LP's bound."""
        gap, box = lp.bound - self.search.cutoff, self.form.within_box(bounds)
        if lp.reduced_costs is None or not math.isfinite(gap):
            return bounds
        chosen = np.flatnonzero(self.form.integer & (abs(lp.reduced_costs) > gap / 1e6))
        chosen, bounds = chosen[chosen != but], bounds.copy()
        costs = lp.reduced_costs[chosen]
        steps = np.floor(gap / abs(costs) * (1 + 1e-6))
        high, low = chosen[costs > 0], chosen[costs < 0]
        bounds[0, high] = np.maximum(bounds[0, high], box[1, high] - steps[costs > 0])
        bounds[1, low] = np.minimum(bounds[1, low], box[0, low] + steps[costs < 0])
        return bounds
