"""Branch and cut as the shared tree sees it: its root, its nodes, and what its threads share."""

import hashlib
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.linearization.compact.relaxation import Start
from quadlin.methods.branch_and_cut.branching import Pseudocosts
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.neighbourhoods import Neighbourhoods
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.root import Root
from quadlin.methods.branch_and_cut.subtree import Box, Setting
from quadlin.methods.branch_and_cut.symmetry import Symmetry
from quadlin.methods.branch_and_cut.worker import Worker
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices


class Node(NamedTuple):
    """The integers `columns` have these `bounds`, and all others those of the model."""

    bound: float
    columns: Ints
    bounds: Floats


class BranchAndCut:
    """Its nodes are on the linear columns of the first model, whatever restarts have made of that."""

    def __init__(self, host: Host, model: CompactModel, interchangeable: Ints | None = None) -> None:
        self.host, self.search, self._box = host, host.search, model.linear.box
        self.tuning, self._neighbourhoods = self.search.parameters[BranchAndCutParameters], Neighbourhoods()
        self._work, self._probing_work = 0.0, 0.0  # of all the threads
        start = Start.of(model, self.search.parameters[SeparationParameters])
        costs = Pseudocosts.of(model, self.tuning.split_groups)
        self._root = Root(Setting(model, start, costs, Symmetry(interchangeable)), math.inf)
        self._lock, self._idle = threading.Lock(), list[Worker]()
        # A checkpoint's nodes are of use only if their columns mean the same.
        A = model.linear.A.sorted_indices()
        parts = model.kept, A.indptr, A.indices, A.data + 0.0, host.orientation
        self.key = hashlib.sha256(np.concatenate(parts, dtype=float).tobytes()).hexdigest()[:16]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None, "_idle": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def root(self) -> Node:
        return Node(math.inf, np.empty(0, np.int64), np.empty((2, 0)))

    def fits(self, node: Node) -> bool:
        is_shaped = node.bounds.shape == (2, len(node.columns))
        return bool(is_shaped and are_indices(node.columns, self._box.shape[1]))

    def _node(self, model: CompactModel, own: Box) -> Node:
        outer = np.stack([model.fixed, model.fixed])
        outer[:, model.origin] = own.bounds[:, : len(model.origin)]
        changed = np.flatnonzero((outer != self._box).any(axis=0))
        return Node(own.bound, changed, outer[:, changed])

    def _box_of(self, node: Node, own: Worker, whole: Floats) -> Floats | None:
        """None if it has no solution within the whole."""
        model, outer, box = own.model, self._box.copy(), whole.copy()
        outer[:, node.columns] = node.bounds
        is_outside = (outer[0] > model.fixed) | (outer[1] < model.fixed)
        is_outside[model.origin], count = False, len(model.origin)
        box[0, :count] = np.maximum(box[0, :count], outer[0, model.origin])
        box[1, :count] = np.minimum(box[1, :count], outer[1, model.origin])
        return box if not is_outside.any() and own.subtree.domain.propagate(whole, box) else None

    @property
    def _base_work(self) -> float:
        """Of which probing and the searches for solutions get their shares. They pay mostly at the start."""
        return min(self._work, math.sqrt(self.tuning.early_work * self._work))

    def _take_worker(self) -> tuple[Worker, float]:
        """One for the root's model, and its work that is counted already."""
        own = self._idle.pop() if self._idle else None
        if own and own.model is self._root.setting.model:
            return own, own.work
        return Worker(self.host, self._root.setting, own.first_nodes if own else self.tuning.first_nodes), 0.0

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        with self._lock:
            root, (own, counted) = self._root, self._take_worker()
            is_ready = root.has_cuts
            self._work_on_root(root, own, rng)
            whole, is_ready = Box(root.bound, root.box), is_ready and self._root is root
        bound = min(node.bound, whole.bound)
        if bound <= self.search.cutoff or (box := self._box_of(node, own, whole.bounds)) is None:
            found = Expansion[Node]((), 1, 0.0)
        elif is_ready:
            found = self._plunge(own, Box(bound, box), whole, rng)
        else:
            found = Expansion([node._replace(bound=bound)], 0, 0.0)
        work = own.work - counted
        self._work += work
        self._idle.append(own)
        return found._replace(work=work)

    def _plunge(self, own: Worker, first: Box, whole: Box, rng: np.random.Generator) -> Expansion[Node]:
        tuning, gap = self.tuning, first.bound - self.search.cutoff
        least = first.bound - tuning.plunge_share * gap if gap < math.inf else -math.inf
        found = own.plunge(first, tuning.plunge_work, least)
        parked, own.subtree.parked = [self._node(own.model, box) for box in own.subtree.parked], []
        if found.open and tuning.heuristics:
            self._neighbourhoods.search(own, whole, self._base_work, rng)
        return Expansion([self._node(own.model, box) for box in found.open], found.nodes, 0.0, parked=parked)

    def _work_on_root(self, root: Root, own: Worker, rng: np.random.Generator) -> None:
        """The next rounds of cuts, and after them the fixings that are due. These may restart the search."""
        tuning, subtree, model = self.tuning, own.subtree, own.model
        if not self._work and tuning.heuristics:  # the root may take all the time there is
            self.host.improve(model.given(model.milp.box[0]))
        if not root.has_cuts:
            root.separate(subtree, tuning.root_work)
            if tuning.heuristics and subtree.point is not None:
                self.host.round_quickly(model.given(subtree.point))
            if root.has_cuts and tuning.heuristics and subtree.point is not None:
                self.host.complete(model.given(subtree.point))
                self._search_at_root(own, Box(root.bound, root.box), model.given(subtree.point), rng)
        root.fix(subtree)
        self._root = root.restarted(subtree)
        if root.has_cuts and self._root is root:
            allowed = tuning.probing_share * (self._base_work + tuning.root_work)
            self._probing_work += root.probe(subtree, allowed - self._probing_work)
            self._root = root.restarted(subtree)

    def _search_at_root(self, own: Worker, whole: Box, x: Floats, rng: np.random.Generator) -> None:
        if whole.bound > self.search.cutoff:
            self.host.improve(x)
            extra = min(self.tuning.root_effort * own.work, self.tuning.early_work / 3)
            self._neighbourhoods.search(own, whole, self._base_work + extra, rng)
