"""One thread's search on one relaxation: plunges in the kernel, and the nodes that it hands back."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quadlin.backends.simplex import Simplex
from quadlin.base.arrays import Floats
from quadlin.base.exact import EPS
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.methods.branch_and_cut.branching import Pseudocosts
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.convex.relaxation import Relaxation
from quadlin.methods.convex.subtree import Open, Subtree
from quadlin.rows.arrays import RowArrays
from quadlin.rows.domain import Domain
from quadlin.search.state import SearchState

# Takes a point of a model, whose integers are whole, and its multipliers. Returns whether it is feasible.
Offer = Callable[[ConvexModel, Floats, Floats], bool]


class Searched(NamedTuple):
    open: list[Open]
    parked: list[Open]
    nodes: int
    work: float

    def joined(self, other: "Searched") -> "Searched":
        left, parked = self.open + other.open, self.parked + other.parked
        return Searched(left, parked, self.nodes + other.nodes, self.work + other.work)


def converted(value: float, offset: float, side: int) -> float:
    """Between the search's values and the minimization's, either way. It errs to this side, 1 or -1."""
    return offset - value + (side * EPS * (abs(value) + abs(offset)) if math.isfinite(value) else 0.0)


class Worker:
    """It `may_split` the range of a continuous variable if its relaxation was made for its node."""

    def __init__(
        self,
        search: SearchState,
        model: ConvexModel,
        relaxation: Relaxation,
        costs: Pseudocosts,
        offer: Offer,
        may_split: bool = False,
    ) -> None:
        self.search, self.model, self._offer, self._may_split = search, model, offer, may_split
        self.tuning = search.parameters[ConvexParameters]
        rows = RowArrays.of(model.rows.A, model.rows.sides_at(model.box), model.rows.tolerance)
        domain = Domain.of(rows, model.is_integer)
        self.subtree = Subtree(relaxation, domain, costs, self.tuning)

    @property
    def _cutoff(self) -> float:
        return converted(self.search.cutoff, self.model.offset, 1)

    def plunge(self, first: Open, work: float) -> Searched:
        tuning, subtree, box = self.tuning, self.subtree, first.box.copy(order="C")
        budget, calls, parked = int(work / tuning.step_seconds), 1, list[Open]()
        subtree.begin()
        if subtree.domain.propagate(np.full(box.shape, np.nan), box):
            subtree.push(first._replace(box=box))
        while handed := subtree.search(self._cutoff, budget):
            children, calls = self._finish(handed), calls + 1
            parked += [handed] if children is None else []
            for child in children or ():
                subtree.push(child)
            if self.search.control.stopped or calls * tuning.call_seconds > work:
                break
        work = subtree.steps * tuning.step_seconds + calls * tuning.call_seconds
        left = [node for node in subtree.open_nodes() if node.bound < self._cutoff]
        return Searched(left, parked, max(1, subtree.nodes), work)

    def _finish(self, node: Open) -> list[Open] | None:
        """The children of a node whose point is integral or of no use. None if it is to be parked."""
        model, (lower, upper) = self.model, node.box
        if node.bound == -math.inf:  # its point may be far out on a ray, where values are only rounding
            return [] if self._is_empty(node.box) else None
        point = np.nan_to_num(self.subtree.work.point).clip(lower, upper)
        is_feasible = self._offer(model, np.where(model.is_integer, np.rint(point), point), node.start.y)
        if node.bound >= self._cutoff or (not is_feasible and self._is_empty(node.box)):
            return []
        switch, is_open = model.squares.switch, lower < upper
        is_open[: model.n] &= (switch == NO_SWITCH) | (upper[switch] == 1)
        if not is_open.any():  # the exact value of its one point is what counts
            return [] if is_feasible or model.is_integer.all() else None
        is_settled = is_feasible and self.search.is_within_rounding(converted(node.bound, model.offset, 1))
        if is_settled:
            return None
        if len(keys := np.flatnonzero(is_open & model.is_integer)):
            order = np.lexsort((-abs(point[keys]), -abs(point - np.rint(point))[keys], (upper - lower)[keys]))
            key = keys[order[0]]
            last = min(max(np.floor(point[key]), lower[key]), upper[key] - 1)
            return self._children(node, key, (last, last + 1), point[key] > last + 0.5)
        return self._split_shifted(node, point)

    def _split_shifted(self, node: Open, point: Floats) -> list[Open] | None:
        """Spatial branching, on the variable whose secant loses most. Halving a range quarters that."""
        (lower, upper), x = self.subtree.work.envelope.range[:, : self.model.n], point[: self.model.n]
        own = np.flatnonzero(self.subtree.model.squares.diagonal < 0)
        losses = -self.subtree.model.squares.diagonal[own] * (x - lower)[own] * (upper - x)[own]
        if not self._may_split or losses.sum() <= self.search.precision.tolerance(self.search.value) / 2:
            return None
        key = own[losses.argmax()]
        middle = (2 * x[key] + lower[key] + upper[key]) / 4
        return self._children(node, key, (middle, middle), x[key] > middle)

    def _children(self, node: Open, key: int, ends: tuple[float, float], is_up_first: bool) -> list[Open]:
        children = []
        for side in (0, 1) if is_up_first else (1, 0):
            box = node.box.copy()
            box[1 - side, key] = ends[side]
            if self.subtree.domain.propagate(node.box, box):
                children.append(node._replace(box=box))
        return children

    @cached_property
    def _lp(self) -> Simplex:
        return Simplex(self.model.rows.A, self.model.rows.tolerance, self.search.control)

    def _is_empty(self, box: Floats) -> bool:
        """Whether an LP proves that of the last node. Its envelope has the ranges that its switches leave."""
        model, box = self.model, box.copy()
        box[:, : model.n] = self.subtree.work.envelope.range[:, : model.n]
        return self._lp.solve(np.zeros(box.shape[1]), model.rows.sides_at(box), box).bound == -math.inf
