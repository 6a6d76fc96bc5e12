"""Branch and cut as the shared tree sees it: its root, its nodes, and what its threads share."""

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
        self._work, self._vain_probing = 0.0, 0.0  # of all the threads
        start = Start.of(model, self.search.parameters[SeparationParameters])
        costs = Pseudocosts.of(model, self.tuning.split_groups)
        self._root = Root(Setting(model, start, costs, Symmetry(interchangeable)), math.inf)
        self._lock, self._local = threading.Lock(), threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_local")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _local=threading.local())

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

    def _box_of(self, node: Node, own: Worker, whole: Box) -> Floats | None:
        """None if it has no solution within the whole."""
        model, outer, box = own.model, self._box.copy(), whole.bounds.copy()
        outer[:, node.columns] = node.bounds
        is_outside = (outer[0] > model.fixed) | (outer[1] < model.fixed)
        is_outside[model.origin], count = False, len(model.origin)
        box[0, :count] = np.maximum(box[0, :count], outer[0, model.origin])
        box[1, :count] = np.minimum(box[1, :count], outer[1, model.origin])
        return box if not is_outside.any() and own.subtree.domain.propagate(whole.bounds, box) else None

    def _worker(self, root: Root) -> Worker:
        own: Worker | None = getattr(self._local, "own", None)
        if own is None or own.model is not root.setting.model:
            self._local.own = own = Worker(self.host, root.setting, own.first_nodes if own else self.tuning.first_nodes)
            self._local.counted = 0.0
        return own

    def _new_work(self, own: Worker) -> float:
        work, self._local.counted = own.work - self._local.counted, own.work
        self._work += work
        return float(work)

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        search, tuning = self.search, self.tuning
        with self._lock:
            root = self._root
            own, had_cuts = self._worker(root), root.has_cuts
            self._work_on_root(root, own, rng)
            whole, is_restarted = root.whole, self._root is not root
        bound = min(node.bound, whole.bound)
        if bound <= search.cutoff or (box := self._box_of(node, own, whole)) is None:
            return Expansion((), 1, self._new_work(own))
        if is_restarted or not had_cuts:
            return Expansion([node._replace(bound=bound)], 0, self._new_work(own))
        least = bound - tuning.plunge_share * (bound - search.cutoff) if bound < math.inf else -math.inf
        found = own.plunge(Box(bound, box), tuning.plunge_work, least)
        parked, own.subtree.parked = own.subtree.parked, []
        if found.open:
            self._find_solutions(own, whole, 0.0, rng)
        children, parked_nodes = ([self._node(own.model, box) for box in boxes] for boxes in (found.open, parked))
        return Expansion(children, found.nodes, self._new_work(own), parked=parked_nodes)

    def _work_on_root(self, root: Root, own: Worker, rng: np.random.Generator) -> None:
        tuning, subtree = self.tuning, own.subtree
        if not self._work and tuning.heuristics:  # the root may take all the time there is
            self.host.improve(own.model.given(own.model.milp.box[0]))
        if not root.has_cuts:
            root.separate(subtree, tuning.root_work)
            if root.has_cuts and subtree.point is not None and root.whole.bound > self.search.cutoff:
                self.host.complete(own.model.given(subtree.point))
                self.host.improve(own.model.given(subtree.point))
                self._find_solutions(own, root.whole, own.work / 2, rng)
        root.fix(subtree)
        self._root = root.restarted(subtree)
        if root.has_cuts and self._root is root and tuning.probing_share:
            self._vain_probing += root.probe(subtree, tuning.probing_share * (self._work + tuning.root_work) - self._vain_probing)
            self._root = root.restarted(subtree)

    def _find_solutions(self, own: Worker, whole: Box, extra_work: float, rng: np.random.Generator) -> None:
        if self.tuning.heuristics:
            self._neighbourhoods.search(own, whole, self._work + extra_work / self.tuning.heuristic_share, rng)

