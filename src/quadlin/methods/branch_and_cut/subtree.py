"""One thread's search below a node: propagation, the LP with its cuts, reduced-cost fixing, and branching."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.relaxation import Relaxation
from quadlin.methods.branch_and_cut.branching import Brancher, Branching, Candidates
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.symmetry import Symmetry
from quadlin.model.result import Status
from quadlin.rows.domain import Domain


class Box(NamedTuple):
    """An open node. It was propagated but for the `changed` columns."""

    bound: float
    bounds: Floats
    changed: Ints
    origin: tuple[int, int, float, float] | None = None  # the branching's key, side and distance; the LP before


class Searched(NamedTuple):
    open: list[Box]
    parked: list[Box]
    nodes: int


def with_reduced_costs(box: Floats, integers: Ints, lp: LpSolution, cutoff: float) -> Floats:
    """Each step of an integer from its preferred end of the LP's box lowers the LP's bound."""
    gap, smaller = lp.bound - cutoff, box.copy()
    if lp.reduced_costs is not None and 0 <= gap < math.inf:
        chosen = integers[abs(lp.reduced_costs[integers]) > gap / 1e6]
        costs = lp.reduced_costs[chosen]
        steps, (lower, upper) = np.floor(gap / abs(costs) * (1 + 1e-6)), box[:, chosen]
        smaller[0, chosen[costs > 0]] = np.maximum(lower, upper - steps)[costs > 0]
        smaller[1, chosen[costs < 0]] = np.minimum(upper, lower + steps)[costs < 0]
    return smaller


def changes(before: Floats, after: Floats) -> Ints:
    return np.flatnonzero((before != after).any(axis=0))


class Subtree:
    def __init__(
        self, host: Host, relaxation: Relaxation, domain: Domain, brancher: Brancher, symmetry: Symmetry
    ) -> None:
        self.host, self.search, self.relaxation, self.model = host, host.search, relaxation, relaxation.model
        self.domain, self.brancher, self.symmetry = domain, brancher, symmetry
        self.tuning = self.search.parameters[BranchAndCutParameters]
        self.integers = np.flatnonzero(self.model.milp.integer)
        self.point: Floats | None = None  # the last fractional one
        self.strong_work = 0.0

    def plunge(self, first: Box, most_nodes: int, least_bound: float, strong_work: float) -> Searched:
        """Depth first. A node is left open if its bound is below the least, unless it is a first child."""
        stack, left, parked, nodes, is_child = [first], list[Box](), list[Box](), 0, True
        self.strong_work = strong_work
        while stack and nodes < most_nodes and not self.search.control.stopped:
            if (node := stack.pop()).bound <= self.search.cutoff:
                continue
            if node.bound < least_bound and not is_child:
                left.append(node)
                continue
            children, nodes = self._process(node, parked), nodes + 1
            stack, is_child = stack + children, bool(children)
        return Searched(left + stack, parked, nodes)

    def propagated(self, box: Floats, changed: Ints) -> bool:
        """In place. False if the box has no feasible point."""
        return not (box[0, changed] > box[1, changed]).any() and self.domain.propagate(box, changed)

    def relax(self, box: Floats, most_iterations: float = math.inf) -> LpSolution:
        if (upper := self.host.upper_sides(box[:, : self.model.n])) is not None:
            self.relaxation.set_switched_sides(upper)
        return self.relaxation.solve(box, self.search.cutoff, most_iterations)

    def fractional(self, x: Floats, box: Floats) -> Candidates:
        return self.brancher.fractional(x, box, self.host.violations(x[: self.model.n]))

    def bounded(self, box: Floats, rounds: int) -> LpSolution:
        """The LP after rounds of separation. An integral point gets all the cuts that it violates."""
        lp, before, tuning = self.relax(box), math.inf, self.relaxation.tuning
        for done in range(tuning.most_root_rounds):
            if lp.x is None or lp.bound <= self.search.cutoff:
                break
            is_fractional = len(self.fractional(lp.x, box).keys) > 0
            gap = min(lp.bound - self.search.cutoff, abs(lp.bound))
            if is_fractional and (done >= rounds or before - lp.bound < self.tuning.least_gain * gap):
                break
            least = tuning.least_violation if is_fractional else tuning.exact_violation
            if not self.relaxation.separate(lp.x, box, tuning.node_weight, least):
                break
            before, lp = lp.bound, self.relax(box)
        return lp

    def _process(self, node: Box, parked: list[Box]) -> list[Box]:
        """The node's children, the most promising last."""
        box, search = node.bounds, self.search
        if not self.propagated(box, node.changed):
            return []
        lp = self.bounded(box, self.tuning.rounds)
        if node.origin:
            *branching, before = node.origin
            self.brancher.learn(*branching, before - max(lp.bound, search.cutoff))
        if (bound := min(node.bound, lp.bound)) <= search.cutoff:
            return []
        if search.control.stopped:
            return [node._replace(bound=bound)]
        x, column = (np.clip(0, *box) if lp.x is None else lp.x), None
        if lp.status == Status.UNBOUNDED:
            x[: self.model.n], column = self.host.unbounded(box[:, : self.model.n])
        candidates = self.fractional(x, box)
        is_integral, value = not len(candidates.keys), -math.inf
        if is_integral:
            value = self.host.complete(self.model.given(x))
        else:
            self.point = x
        if bound <= search.cutoff:
            return []
        smaller = with_reduced_costs(box, self.integers, lp, search.cutoff)
        self.symmetry.spread(box, smaller)
        if not self.propagated(smaller, changes(box, smaller)):
            return []
        own = Box(bound, smaller, self.integers[:0])
        if (abs(x - x.clip(*smaller))[self.integers] > 1e-6).any() or (smaller[0] == smaller[1])[candidates.keys].any():
            return [own]  # the point is cut off
        if is_integral:
            column = column if column is not None and smaller[0, column] < smaller[1, column] else None
            candidates = self.brancher.any_open(x, smaller, column)
            if not len(candidates.keys) and self.host.is_discrete:
                return []  # its one point was offered, and that one's exact value counts
            if not len(candidates.keys) or self.host.is_settled(value, bound):
                parked.append(own)
                return []
        probe = self._probe(smaller) if self.strong_work > 0 else None
        return self._children(own, lp.bound, self.brancher.choose(candidates, x, smaller, lp.bound, search.cutoff, probe))

    def _probe(self, box: Floats):
        def probe(child: Floats) -> float:
            if not self.propagated(child, changes(box, child)):
                return -math.inf
            before = self.relaxation.work
            bound = self.relax(child, self.tuning.strong_iterations).bound
            self.strong_work -= self.relaxation.work - before
            return bound

        return probe

    def _children(self, node: Box, before: float, branching: Branching) -> list[Box]:
        key, distances, boxes, bounds, first = branching
        children = []
        for side in (1 - first, first):
            origin, box = (key, side, distances[side], before), boxes[side]
            children.append(Box(min(node.bound, bounds[side]), box, changes(node.bounds, box), origin))
        return [child for child in children if child.bound > self.search.cutoff]
