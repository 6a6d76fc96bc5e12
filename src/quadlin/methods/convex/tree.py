"""The convex method as the shared tree sees it: its nodes, their own relaxations, and its heuristic."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.methods.branch_and_cut.branching import FRACTIONAL, Pseudocosts
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.node import Start
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.convex.relaxation import Relaxation, relaxation_of
from quadlin.methods.convex.subtree import Open
from quadlin.methods.convex.worker import Searched, Worker, converted
from quadlin.runtime.blas import single_threaded
from quadlin.search.state import SearchState
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices


class Node(NamedTuple):
    """The `columns` have these `bounds`, and all others those of the model. The rest is a warm start."""

    bound: float
    columns: Ints
    bounds: Floats
    x: Floats
    y: Floats
    steps: Floats


class ConvexBrancher:
    """`restore` takes the given model's points to the search's."""

    def __init__(
        self,
        search: SearchState,
        model: ConvexModel,
        relaxation: Relaxation,
        restore: Callable[[Floats], Any],
    ) -> None:
        self.search, self.model, self.relaxation, self._restore = search, model, relaxation, restore
        self.tuning, self._idle = search.parameters[ConvexParameters], list[Worker]()
        self._work, self._wasted = 0.0, 0.0  # of all the threads; and on heuristics that found nothing
        self._best: Floats | None = None  # the search's solution, if it came from here
        keys, no_groups = len(model.costs) + 1, np.empty((0, 1), np.int64)
        integers = np.flatnonzero(model.is_integer)
        self._costs = Pseudocosts(integers, 0, no_groups, np.ones(keys), *np.zeros((2, 2, keys)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": []}

    def root(self) -> Node:
        start = np.zeros(len(self.relaxation.hessian)), *np.zeros((2, len(self.model.rows.tolerance)))
        return Node(math.inf, np.empty(0, np.int64), np.empty((2, 0)), *start)

    def fits(self, node: Node) -> bool:
        is_shaped = all(
            own.shape == known.shape for own, known in zip(node[3:], self.root()[3:], strict=True)
        )
        is_shaped &= node.bounds.shape == (2, len(node.columns))
        return bool(is_shaped and are_indices(node.columns, len(self.model.costs)))

    def _stored(self, node: Open) -> Node:
        columns = np.flatnonzero((node.box != self.model.box).any(axis=0))
        return Node(converted(node.bound, self.model.offset, 1), columns, node.box[:, columns], *node.start)

    def _opened(self, node: Node) -> Open:
        box = self.model.box.copy()
        box[:, node.columns] = node.bounds
        return Open(converted(node.bound, self.model.offset, -1), box, Start(*node[3:]))

    def _offer(self, model: ConvexModel, point: Floats) -> bool:
        whole, search, x = self.model, self.search, np.zeros(len(self.model.costs))
        x[model.origin] = point
        own, flipped = x[whole.origin], whole.origin[whole.is_flipped]
        x[flipped] = 1 - x[flipped]
        if (value := search.value_of(restored := self._restore(x))) > search.value:
            self._best = own
            search.offer(restored)
        return value > -math.inf

    def _setup_work(self, box: Floats) -> tuple[float, float]:
        """Of a relaxation for the box, and the share of the variables that are open there."""
        count = np.count_nonzero((~self.model.is_off(box) & (box[0] < box[1]))[: self.model.n])
        return self.tuning.setup_seconds + self.tuning.cube_seconds * count**3, count / max(1, self.model.n)

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        """A node gets a relaxation of its own once it has proved hard, or if it would else be parked."""
        tuning, first = self.tuning, self._opened(node)
        work = min(max(tuning.first_plunge, tuning.plunge_share * self._work), tuning.longest_plunge)
        setup, share = self._setup_work(first.box)
        is_due = share < tuning.restart_share and tuning.restart_effort * setup < work
        own = (
            self._idle.pop()
            if self._idle
            else Worker(self.search, self.model, self.relaxation, self._costs, self._offer)
        )
        found = own.plunge(first, setup / tuning.restart_effort if is_due else work)
        self._idle.append(own)
        if is_due and found.open:
            found = _after(found, self._search_afresh(first, work))
        parked, found = found.parked, found._replace(parked=[])
        for stuck in parked:
            again = self._search_afresh(stuck, work)
            found = Searched(*(own + more for own, more in zip(found, again, strict=True)))
        if found.open and tuning.heuristics and self._wasted <= tuning.heuristic_share * self._work:
            found = found._replace(work=found.work + self._search_near(found.open[0].start, work))
        self._work += found.work
        children, left = ([self._stored(own) for own in part] for part in found[:2])
        return Expansion(children, found.nodes, found.work, parked=left)

    def _search_afresh(self, node: Open, work: float) -> Searched:
        """Without the variables that are off, and with a diagonal for those that are open."""
        whole, search, is_kept = self.model, self.search, ~self.model.is_off(node.box)
        model, kept = whole.restricted(is_kept, node.box), np.flatnonzero(is_kept)
        relaxation = (
            relaxation_of(model, search.control.timer(self.tuning.diagonal_share)) if model.n else None
        )
        if relaxation is None:
            return Searched([], [node], 0, 0.0)
        keys, entries = np.r_[kept, -1], np.r_[kept[: model.n], whole.n : len(node.start.x)]
        losses, counts = (np.ascontiguousarray(part[:, keys]) for part in self._costs[-2:])
        costs = self._costs._replace(losses=losses, counts=counts)
        first = Open(node.bound, model.box, node.start._replace(x=node.start.x[entries]))
        found = Worker(search, model, relaxation, costs, self._offer, may_split=True).plunge(first, work)
        self._costs.losses[:, keys], self._costs.counts[:, keys] = losses, counts

        def widened(own: Open) -> Open:
            box, x = np.zeros(node.box.shape), np.zeros(len(node.start.x))
            box[:, kept], x[entries] = own.box, own.start.x
            return Open(own.bound, box, own.start._replace(x=x))

        left, parked = ([*map(widened, part)] for part in found[:2])
        return Searched(left, parked, found.nodes, found.work + self._setup_work(node.box)[0])

    def _search_near(self, start: Start, work: float) -> float:
        """RINS: a search for solutions between a relaxation's point and the incumbent. Returns its work."""
        model, box, value = self.model, self.model.box.copy(), self.search.value
        points = np.array([start.x[: model.n], (start.x if self._best is None else self._best)[: model.n]])
        ends = np.floor(points.min(axis=0) + FRACTIONAL), np.ceil(points.max(axis=0) - FRACTIONAL)
        _, is_integer, switch, _ = model.squares
        box[:, : model.n][:, is_integer] = np.clip(ends, *box[:, : model.n])[:, is_integer]
        unused = switch[(switch != NO_SWITCH) & ~points.any(axis=0)]
        box[1, unused] = box[0, unused]
        spent = self._search_afresh(Open(-math.inf, box, start), work).work + self.tuning.call_seconds
        self._wasted += spent * (self.search.value == value)
        return spent


def convex_brancher(
    search: SearchState, model: ConvexModel, restore: Callable[[Floats], Any]
) -> ConvexBrancher | None:
    with single_threaded():
        relaxation = relaxation_of(
            model, search.control.timer(search.parameters[ConvexParameters].diagonal_share)
        )
    return ConvexBrancher(search, model, relaxation, restore) if relaxation else None


def _after(first: Searched, second: Searched) -> Searched:
    """The second search of a node takes the place of the first."""
    return second._replace(nodes=first.nodes + second.nodes, work=first.work + second.work)
