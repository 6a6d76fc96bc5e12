"""The convex method as the shared tree sees it: its nodes, their own relaxations, and its heuristics."""

import math
import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.methods.branch_and_cut.branching import Pseudocosts
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.neighbourhoods import Solution, after_single_steps, box_between
from quadlin.methods.convex.node import Start
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.convex.relaxation import Relaxation, relaxation_of
from quadlin.methods.convex.subtree import Open
from quadlin.methods.convex.worker import Searched, Worker, converted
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

    def __init__(self, search: SearchState, model: ConvexModel, restore: Callable[[Floats], Any]) -> None:
        self.search, self.model, self._restore = search, model, restore
        self.tuning, self._idle, self._lock = (
            search.parameters[ConvexParameters],
            list[Worker](),
            threading.Lock(),
        )
        self._work, self._wasted = 0.0, 0.0  # of all the threads; and on heuristics that found nothing
        self._best: Solution | None = None  # the search's solution, if it came from here
        keys, no_groups = len(model.costs) + 1, np.empty((0, 1), np.int64)
        integers = np.flatnonzero(model.is_integer)
        self._costs = Pseudocosts(integers, 0, no_groups, np.ones(keys), *np.zeros((2, 2, keys)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": [], "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def root(self) -> Node:
        start = np.zeros(self.model.n + self.model.slacks), *np.zeros((2, len(self.model.rows.tolerance)))
        return Node(math.inf, np.empty(0, np.int64), np.empty((2, 0)), *start)

    def fits(self, node: Node) -> bool:
        shapes = [(2, len(node.columns)), *(part.shape for part in self.root()[3:])]
        return [part.shape for part in node[2:]] == shapes and are_indices(
            node.columns, len(self.model.costs)
        )

    def _stored(self, node: Open) -> Node:
        columns = np.flatnonzero((node.box != self.model.box).any(axis=0))
        return Node(converted(node.bound, self.model.offset, 1), columns, node.box[:, columns], *node.start)

    def _opened(self, node: Node) -> Open:
        box = self.model.box.copy()
        box[:, node.columns] = node.bounds
        return Open(converted(node.bound, self.model.offset, -1), box, Start(*node[3:]))

    def _offer(self, model: ConvexModel, point: Floats, y: Floats) -> bool:
        whole, search, x = self.model, self.search, np.zeros(len(self.model.costs))
        x[model.origin] = point
        own, flipped = x[whole.origin[: whole.n]], whole.origin[whole.is_flipped]
        x[flipped] = 1 - x[flipped]
        if (value := search.value_of(restored := self._restore(x))) > search.value:
            self._best = Solution(own, y)
            search.offer(restored)
        return value > -math.inf

    def _relaxation_of(self, model: ConvexModel) -> Relaxation | None:
        return relaxation_of(model, self.search.control.timer(self.tuning.diagonal_share))

    @cached_property
    def _relaxation(self) -> Relaxation | None:
        return self._relaxation_of(self.model)

    def _open_variables(self, box: Floats) -> int:
        return int(np.count_nonzero((~self.model.is_off(box) & (box[0] < box[1]))[: self.model.n]))

    def _setup_work(self, box: Floats) -> float:
        return self.tuning.setup_seconds + self.tuning.cube_seconds * self._open_variables(box) ** 3

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        tuning, first, extra = self.tuning, self._opened(node), 0.0
        work = min(max(tuning.first_plunge, tuning.plunge_share * self._work), tuning.longest_plunge)
        is_slow = len(self.model.costs) - self.model.n > tuning.many_switches
        if tuning.heuristics and is_slow and not self._work:
            extra = self._improve(first.start, work)
        found = self._search(first, work)
        if found.open and tuning.heuristics and self._wasted <= tuning.heuristic_share * self._work:
            extra += self._search_near(found.open[0].start, work)
            extra += self._improve(found.open[0].start, work) if is_slow else 0.0
        self._work += found.work + extra
        children, parked = ([self._stored(own) for own in part] for part in found[:2])
        return Expansion(children, found.nodes, found.work + extra, parked=parked)

    def _search(self, node: Open, work: float) -> Searched:
        """A node gets a relaxation of its own once it has proved hard, or if it would else be parked."""
        tuning, setup = self.tuning, self._setup_work(node.box)
        with self._lock:
            relaxation, own = self._relaxation, self._idle.pop() if self._idle else None
        if relaxation is None:
            return Searched([], [node], 0, 0.0)
        own = own or Worker(self.search, self.model, relaxation, self._costs, self._offer)
        is_smaller = self._open_variables(node.box) < tuning.restart_share * self.model.n
        is_due = is_smaller and tuning.restart_effort * setup < work
        found = own.plunge(node, setup / tuning.restart_effort if is_due else work)
        self._idle.append(own)
        if is_due and found.open:
            found = found._replace(open=[], parked=[]).joined(self._search_afresh(node, work))
        stuck, found = found.parked, found._replace(parked=[])
        for part in stuck:
            found = found.joined(self._search_afresh(part, work))
        return found

    def _search_afresh(self, node: Open, work: float) -> Searched:
        """Without the variables that are off, and with a diagonal for those that are open."""
        whole, is_kept = self.model, ~self.model.is_off(node.box)
        model, kept = whole.restricted(is_kept, node.box), np.flatnonzero(is_kept)
        if not model.n or (relaxation := self._relaxation_of(model)) is None:
            return Searched([], [node], 0, 0.0)
        keys, entries = np.r_[kept, -1], np.r_[kept[: model.n], whole.n : len(node.start.x)]
        losses, counts = (np.ascontiguousarray(part[:, keys]) for part in self._costs[-2:])
        costs = self._costs._replace(losses=losses, counts=counts)
        first = Open(node.bound, model.box, node.start._replace(x=node.start.x[entries]))
        found = Worker(self.search, model, relaxation, costs, self._offer, may_split=True).plunge(first, work)
        self._costs.losses[:, keys], self._costs.counts[:, keys] = losses, counts

        def widened(own: Open) -> Open:
            box, x = np.zeros(node.box.shape), np.zeros(len(node.start.x))
            box[:, kept], x[entries] = own.box, own.start.x
            return Open(own.bound, box, own.start._replace(x=x))

        left, parked = ([*map(widened, part)] for part in found[:2])
        return Searched(left, parked, found.nodes, found.work + self._setup_work(node.box))

    def _search_near(self, start: Start, work: float) -> float:
        """RINS: a search for solutions between this point and the incumbent. Returns its work."""
        best, value = None if self._best is None else self._best.x, self.search.value
        box = box_between(self.model, start, best, self.tuning.new_switches)
        spent = self._search_afresh(Open(-math.inf, box, start), work).work + self.tuning.call_seconds
        self._wasted += spent * (self.search.value == value)
        return spent

    def _improve(self, start: Start, work: float) -> float:
        """The same with the variables that would gain most alone, for as long as that helps."""
        spent, before = 0.0, None
        while (not spent or self._best is not before) and not self.search.done:
            before = self._best
            point = after_single_steps(self.model, before or Solution(np.zeros(self.model.n), start.y))
            spent += self._search_near(start._replace(x=np.r_[point, start.x[self.model.n :]]), work)
        return spent
