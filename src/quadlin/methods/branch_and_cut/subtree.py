"""One thread's search below a node: propagation, the LP with its cuts, reduced-cost fixing, and branching."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats
from quadlin.base.kernels import kernel
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters, SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation, Start
from quadlin.methods.branch_and_cut import branching
from quadlin.methods.branch_and_cut.branching import FRACTIONAL, Candidates, Pseudocosts
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.symmetry import Symmetry
from quadlin.model.result import Status
from quadlin.rows.domain import Domain

_find_candidates = kernel()(branching.find_candidates)
_estimate = kernel()(branching.estimate)
_best = kernel()(branching.best)
_fix_by_reduced_costs = kernel()(branching.fix_by_reduced_costs)
# Of separation at one node, even for an integral point.
_MOST_ROUNDS = 200


class Box(NamedTuple):
    """An open node, whose `bounds` are propagated."""

    bound: float
    bounds: Floats
    # The key, the side and the distance of the branching that made it, and the LP's bound before that.
    origin: tuple[int, int, float, float] | None = None


class Setting(NamedTuple):
    """What the threads share of one model."""

    model: CompactModel
    start: Start
    costs: Pseudocosts
    symmetry: Symmetry


class Subtree:
    """It adds the nodes that it can neither close nor split to those `parked`."""

    def __init__(self, host: Host, setting: Setting) -> None:
        self.host, self.search, (self.model, start, self.costs, self.symmetry) = host, host.search, setting
        parameters, milp = self.search.parameters, self.model.milp
        self.relaxation = Relaxation(self.model, start, parameters[SeparationParameters], self.search.control)
        self.domain, self._found = Domain.of(milp.rows(), milp.integer), Candidates.room(self.costs)
        self.tuning, self._is_plain = parameters[BranchAndCutParameters], milp.is_plain
        self.point: Floats | None = None  # the last fractional one
        self.strong_work, self.parked = 0.0, list[Box]()

    def relax(self, box: Floats, most_iterations: float = math.inf) -> LpSolution:
        if (upper := self.host.upper_sides(box)) is not None:
            self.relaxation.set_switched_sides(upper)
        return self.relaxation.solve(box, self.search.cutoff, most_iterations)

    def tightened(self, box: Floats, lp_box: Floats, lp: LpSolution) -> Floats | None:
        """By the reduced costs of an LP on a box that holds this one. None if no point beats the cutoff."""
        smaller = lp_box.copy()
        if lp.reduced_costs is not None:
            fix = _fix_by_reduced_costs.repeated(box.size)
            fix(self.costs.integers, lp.reduced_costs, lp.bound - self.search.cutoff, smaller)
        smaller[0], smaller[1] = np.maximum(smaller[0], box[0]), np.minimum(smaller[1], box[1])
        return self.propagated(box, smaller)

    def propagated(self, box: Floats, smaller: Floats) -> Floats | None:
        """`smaller` must hold all of the box's points that beat the cutoff. None if there is none."""
        self.symmetry.spread(box, smaller)
        return smaller if self.domain.propagate(box, smaller) else None

    def can_restrict(self, box: Floats) -> bool:
        """Whether the box needs nothing that a restricted model or a dense tableau would lack."""
        return self._is_plain and not self.symmetry.holds_in(box)

    def restricted(self, box: Floats, start: Start) -> Setting:
        """With the lasting cuts of the `start`."""
        parameters, pool = self.search.parameters, start.pool
        cuts = np.flatnonzero(pool.lasting[: pool.count])[len(self.model.milp.tolerance) :]
        model = self.model.restricted(box, pool.rows.select(cuts), parameters[CompactParameters])
        place, mean = np.searchsorted(self.model.origin, model.origin), None
        if start.mean is not None:
            mean = np.pad(start.mean[place], (0, len(model.terms.columns)))
        costs = Pseudocosts.of(model, self.tuning.split_groups)
        for own, known in zip(costs[-2:], self.costs[-2:], strict=True):
            own[:, np.r_[: len(place), -1]] = known[:, np.r_[place, -1]]
        return Setting(model, Start.of(model, parameters[SeparationParameters], mean), costs, Symmetry(None))

    def _candidates(self, x: Floats, box: Floats) -> int:
        """With the switches whose rows the point violates."""
        found, with_groups = self._found, not self.symmetry.holds_in(box)
        count = _find_candidates.repeated(len(x))(self.costs, x, with_groups, found)
        if (violations := self.host.violations(x)) is not None:
            n = violations.shape[1]
            is_violated = (box[0, :n] < box[1, :n]) & (
                np.where(x[:n] > 0.5, violations[1], violations[0]) > 0
            )
            keys = np.setdiff1d(np.flatnonzero(is_violated), found.keys[:count])
            own, count = slice(count, count + len(keys)), count + len(keys)
            found.keys[own], found.values[own] = keys, x[keys]
            found.distances[:, own] = violations[:, keys] / violations[:, keys].max(initial=FRACTIONAL)
        return count

    def bounded(self, box: Floats, rounds: int) -> tuple[LpSolution, int]:
        """After rounds of separation, with the number of candidates. An integral point gets all its cuts."""
        lp, before, tuning, count = self.relax(box), math.inf, self.relaxation.tuning, 0
        for done in range(_MOST_ROUNDS + 1):
            if lp.x is None or lp.bound <= self.search.cutoff:
                return lp, 0
            count, gap = self._candidates(lp.x, box), min(lp.bound - self.search.cutoff, abs(lp.bound))
            is_slow = done >= rounds or before - lp.bound < self.tuning.least_gain * gap
            if (count and is_slow and lp.bound < math.inf) or done == _MOST_ROUNDS:
                break
            least = tuning.least_violation if count else tuning.exact_violation
            if not self.relaxation.separate(lp.x, box, tuning.node_weight, least):
                break
            before, lp = lp.bound, self.relax(box)
        return lp, count

    def children(self, node: Box, may_probe: bool) -> list[Box]:
        """The most promising last."""
        search, (lp, count) = self.search, self.bounded(node.bounds, self.tuning.rounds)
        if node.origin:
            key, side, distance, before = node.origin
            branching.learn(self.costs, key, side, distance, before - max(lp.bound, search.cutoff))
        if (bound := min(node.bound, lp.bound)) <= search.cutoff:
            return []
        if search.control.stopped:
            return [Box(bound, node.bounds)]
        x, column, is_settled = (np.clip(0, *node.bounds) if lp.x is None else lp.x), None, False
        if lp.status == Status.UNBOUNDED or (lp.x is None and bound == math.inf):
            x, column = self.host.unbounded(node.bounds)
        if count:
            self.point = x
        elif column is None:
            is_settled = self.host.complete(self.model.given(x)) > -math.inf and self.host.is_settled(bound)
        if bound <= search.cutoff or (box := self.tightened(node.bounds, node.bounds, lp)) is None:
            return []
        if (abs(x.clip(*node.bounds) - x.clip(*box))[self.costs.integers] > FRACTIONAL).any():
            return [Box(bound, box)]  # the fixings have cut the point off
        if count and (box != node.bounds).any():
            count = self._candidates(x, box)
        if count:
            return self._split(Box(bound, box), self._choose(count, box, lp.bound, may_probe), lp.bound)
        return self._split_integral(Box(bound, box), x, column, is_settled)

    def _split_integral(self, node: Box, x: Floats, column: int | None, is_settled: bool) -> list[Box]:
        """The point looks integral, but does not close its node. Narrow ranges come first.

        An LP may accept a point that barely violates a row. Only that row's columns can change this.
        """
        low, high = (self.model.given(ends) for ends in node.bounds)
        in_row = self.host.open_in_violated_row(self.model.given(x).clip(low, high), low < high)
        if in_row is not None:
            if not in_row.any():  # so every point of the node violates the row
                return []
            column = next(iter(np.flatnonzero(self.model.own_values(in_row.astype(float))).tolist()), None)
        (lower, upper), found = node.bounds[:, self.costs.integers], self._found
        keys, widths = self.costs.integers[lower < upper], (upper - lower)[lower < upper]
        if not len(keys) and self.host.is_discrete:  # the exact value of its one point is what counts
            self.host.complete(self.model.given(node.bounds[0]))
            return []
        if not len(keys) or is_settled:
            self.parked.append(node)
            return []
        key = keys[np.lexsort((-x[keys], -abs(x - np.rint(x))[keys], widths, keys != column))[0]]
        found.keys[0], found.values[0], found.distances[:, 0] = key, x[key], 0
        found.losses[:, 0] = (1, 0) if x[key] >= node.bounds[1, key] else (0, 1)
        return self._split(node, 0, math.inf)

    def _choose(self, count: int, box: Floats, before: float, may_probe: bool) -> int:
        costs, found, best, cutoff = self.costs, self._found, _best.repeated(count), self.search.cutoff
        _estimate.repeated(count)(costs, found, count)
        for _ in range(self.tuning.strong_candidates if may_probe and count > 1 and before < math.inf else 0):
            if (k := best(costs, found, count, float(self.tuning.reliable))) < 0:
                break
            for side in range(2):
                child, spent = self._child(box, k, side), self.relaxation.work
                after = -math.inf if child is None else self.relax(child, self.tuning.strong_iterations).bound
                self.strong_work += self.relaxation.work - spent
                branching.note_probe(costs, found, k, side, before - max(after, cutoff))
                if after <= cutoff:
                    return k
        return max(0, best(costs, found, count, math.inf))

    def _child(self, box: Floats, k: int, side: int) -> Floats | None:
        key, child = self._found.keys[k], box.copy()
        branching.restrict(self.costs, key, self._found.values[k], side, child)
        if not side:
            child[1, self.symmetry.orbit(key, box)] = 0
        return child if self.domain.propagate(box, child) else None

    def _split(self, node: Box, k: int, before: float) -> list[Box]:
        found, children = self._found, []
        for side in (0, 1) if found.losses[1, k] <= found.losses[0, k] else (1, 0):
            if (box := self._child(node.bounds, k, side)) is not None:
                children.append(Box(node.bound, box, (found.keys[k], side, found.distances[side, k], before)))
        return children
