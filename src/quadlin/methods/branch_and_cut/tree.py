"""Branch and cut as the shared tree sees it: its root, its nodes, and what its threads share."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation, Rows
from quadlin.methods.branch_and_cut.branching import Pseudocosts
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.subtree import Box, Subtree
from quadlin.methods.branch_and_cut.symmetry import Symmetry
from quadlin.methods.branch_and_cut.worker import Worker
from quadlin.rows.domain import Domain
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices


class Node(NamedTuple):
    """The integers `columns` have these `bounds`, and all others those of the model."""

    bound: float
    columns: Ints
    bounds: Floats


class BranchAndCut:
    """Invariant: each solution that beats the cutoff is within `_whole`, and worth at most its bound."""

    def __init__(self, host: Host, model: CompactModel, interchangeable: Ints | None = None) -> None:
        self.host, self.search, self.model = host, host.search, model
        self.tuning = self.search.parameters[BranchAndCutParameters]
        self._symmetry, self._costs = Symmetry(interchangeable), Pseudocosts.of(model, self.tuning.split_groups)
        self._whole, self._cutoff = Box(math.inf, model.milp.box), -math.inf
        self._root: tuple[Floats, LpSolution] | None = None  # its last box and LP
        self._root_bounds: list[float] = []
        self._root_rows: Rows | None = None  # once its rounds have ended
        self._lock, self._local = threading.Lock(), threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_lock", "_local")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock(), _local=threading.local())

    def root(self) -> Node:
        return self._node(Box(math.inf, self.model.milp.box))

    def fits(self, node: Node) -> bool:
        is_shaped = node.bounds.shape == (2, len(node.columns))
        return bool(is_shaped and are_indices(node.columns, len(self.model.milp.costs)))

    def _node(self, box: Box) -> Node:
        columns = np.flatnonzero((self.model.milp.box != box.bounds).any(axis=0))
        return Node(box.bound, columns, box.bounds[:, columns])

    def _worker(self) -> Worker:
        own: Worker | None = getattr(self._local, "own", None)
        if own is None:
            milp, tuning = self.model.milp, self.search.parameters[SeparationParameters]
            relaxation = Relaxation(self.model, self._whole.bounds, tuning, self.search.control, self._root_rows)
            domain = Domain.of(milp.rows(), milp.integer)
            self._local.own = own = Worker(Subtree(self.host, relaxation, domain, self._costs, self._symmetry))
        return own

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        with self._lock:
            own, had_root = self._worker(), self._root_rows is not None
            before = own.work
            if not had_root:
                self._advance_root(own, rng)
            self._fix_by_root(own)
            whole = self._whole
        box, bound, cutoff = self.model.milp.box.copy(), min(node.bound, whole.bound), self.search.cutoff
        box[:, node.columns] = node.bounds
        box = np.stack([np.maximum(box[0], whole.bounds[0]), np.minimum(box[1], whole.bounds[1])])
        if bound <= cutoff or not own.subtree.domain.propagate(whole.bounds, box):
            return Expansion((), 1, own.work - before)
        if not had_root:
            return Expansion([node._replace(bound=bound)], 0, own.work - before)
        least = bound - self.tuning.plunge_share * (bound - cutoff) if bound < math.inf else -math.inf
        found = own.plunge(Box(bound, box), self.tuning.plunge_work, least)
        parked, own.subtree.parked = own.subtree.parked, []
        if self.tuning.heuristics and found.open and not self.search.done:
            own.find_solutions(whole, rng)
        return Expansion([*map(self._node, found.open)], found.nodes, own.work - before, parked=[*map(self._node, parked)])

    def _advance_root(self, own: Worker, rng: np.random.Generator) -> None:
        """Rounds of separation until they stall. They pause now and then, so that other methods get time."""
        search, subtree, bounds, end = self.search, own.subtree, self._root_bounds, own.work + self.tuning.root_work
        if not bounds:
            box = self._whole.bounds.copy()
            self._whole = Box(math.inf if subtree.domain.propagate(np.nan * box, box) else -math.inf, box)
        while not (search.done or self._whole.bound <= search.cutoff) and own.work < end:
            box = self._whole.bounds
            lp = subtree.relax(box)
            self._root, self._whole, self._cutoff = (box, lp), Box(min(self._whole.bound, lp.bound), box), -math.inf
            bounds.append(lp.bound)
            if DEBUG: print('root', len(bounds), lp.bound, search.cutoff, len(subtree.relaxation.held), len(subtree.relaxation.columns), round(own.work,3), round(search.control.elapsed,3))
            has_more = lp.x is not None and lp.bound > search.cutoff and self._separate_root(subtree, lp.x)
            if not has_more:
                self._root_rows = subtree.relaxation.rows()
                if self.tuning.heuristics and lp.x is not None and lp.bound > search.cutoff:
                    self.host.improve(self.model.given(lp.x))
                    own.find_solutions(self._whole, rng)
                return
            self._fix_by_root(own)

    def _separate_root(self, subtree: Subtree, x: Floats) -> bool:
        relaxation, bounds, box, subtree.point = subtree.relaxation, self._root_bounds, self._whole.bounds, x
        tuning, gap = relaxation.tuning, min(bounds[-1] - self.search.cutoff, abs(bounds[-1]))
        gain = bounds[-1 - tuning.stall_rounds] - bounds[-1] if len(bounds) > tuning.stall_rounds + 2 else math.inf
        if gain < tuning.stall_share * gap or len(bounds) >= tuning.most_root_rounds:
            return False
        count = relaxation.separate(x, box, tuning.root_weight, tuning.least_violation)
        return bool(count or (tuning.cycles and relaxation.separate_cycles(x)))

    def _fix_by_root(self, own: Worker) -> None:
        """Reduced-cost fixing by the root's LP, each time that the cutoff has risen."""
        whole, cutoff = self._whole, self.search.cutoff
        if self._root and self._cutoff < cutoff < whole.bound:
            box, self._cutoff = own.subtree.tightened(whole.bounds, *self._root), cutoff
            self._whole = whole._replace(bound=-math.inf) if box is None else whole._replace(bounds=box)
        if self._whole.bound > cutoff:
            own.narrow(self._whole.bounds)

import os
DEBUG = os.environ.get('DEBUG')
