"""Branch and cut as the shared tree sees it: its root, its nodes, and what its threads share."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation
from quadlin.methods.branch_and_cut.branching import Brancher
from quadlin.methods.branch_and_cut.heuristics import dive, neighbourhood
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.subtree import Box, Subtree, changes, with_reduced_costs
from quadlin.methods.branch_and_cut.symmetry import Symmetry
from quadlin.rows.domain import Domain
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices


class Node(NamedTuple):
    """The integers `columns` have these `bounds`, and all others those of the model."""

    bound: float
    columns: Ints
    bounds: Floats


class _Thread:
    """What one thread keeps from node to node."""

    def __init__(self, subtree: Subtree) -> None:
        self.subtree, self.work, self.strong_work, self.heuristic_work = subtree, 0.0, 0.0, 0.0
        self.cutoff, self.heuristics, self.fixing_share = -math.inf, 0, 0.9


class BranchAndCut:
    """Invariant: each solution that beats the cutoff is within `_box`, and worth at most `_bound`."""

    def __init__(self, host: Host, model: CompactModel, interchangeable: Ints | None = None) -> None:
        self.host, self.search, self.model = host, host.search, model
        self.tuning = self.search.parameters[BranchAndCutParameters]
        self._symmetry = Symmetry(interchangeable)
        self._brancher = Brancher(model, self._symmetry, self.tuning)
        self._box, self._bound = model.milp.box.copy(), math.inf
        self._root: tuple[Floats, LpSolution] | None = None  # its last box and LP
        self._root_bounds: list[float] = []
        self._first: Relaxation | None = None
        self.has_root = False
        self._lock, self._local = threading.Lock(), threading.local()

    def root(self) -> Node:
        return self._node(Box(math.inf, self.model.milp.box, np.empty(0, np.int64)))

    def fits(self, node: Node) -> bool:
        is_shaped = node.bounds.shape == (2, len(node.columns))
        return bool(is_shaped and are_indices(node.columns, len(self.model.milp.costs)))

    def _node(self, box: Box) -> Node:
        columns = changes(self.model.milp.box, box.bounds)
        return Node(box.bound, columns, box.bounds[:, columns])

    def _subtree(self, frame: Floats, other: Relaxation | None, domain: Domain | None = None) -> Subtree:
        milp, search = self.model.milp, self.search
        relaxation = Relaxation(self.model, frame, search.parameters[SeparationParameters], search.control, other)
        domain = domain or Domain(milp.rows(), milp.integer)
        return Subtree(self.host, relaxation, domain, self._brancher, self._symmetry)

    def _thread(self) -> _Thread:
        own: _Thread | None = getattr(self._local, "own", None)
        if own is None:
            self._local.own = own = _Thread(self._subtree(self._box, self._first))
        return own

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        with self._lock:
            own = self._thread()
            before, had_root = own.work, self.has_root
            if not had_root:
                self._advance_root(own, rng)
            self._shrink(own)
        if self._bound <= self.search.cutoff:
            return Expansion((), 1, own.work - before)
        if not had_root:
            return Expansion([node._replace(bound=min(node.bound, self._bound))], 0, own.work - before)
        subtree, tuning, box = own.subtree, self.tuning, self.model.milp.box.copy()
        box[:, node.columns] = node.bounds
        box = np.stack([np.maximum(box[0], subtree.relaxation.frame[0]), np.minimum(box[1], self._box[1])])
        box[0] = np.maximum(box[0], self._box[0])
        box[:, self.model.terms.columns] = self.model.milp.box[:, self.model.terms.columns]
        bound = min(node.bound, self._bound)
        least = bound - tuning.plunge_share * (bound - self.search.cutoff) if bound < math.inf else -math.inf
        allowed, spent = 0.1 + tuning.strong_share * own.work - own.strong_work, subtree.relaxation.work
        found = subtree.plunge(Box(bound, box, changes(self._box, box)), tuning.plunge, least, allowed)
        own.work += subtree.relaxation.work - spent
        own.strong_work += allowed - subtree.strong_work
        if tuning.heuristics and own.heuristic_work < tuning.heuristic_share * own.work and found.open:
            self._find_solutions(own, rng)
        children, parked = ([self._node(box) for box in boxes] for boxes in found[:2])
        return Expansion(children, found.nodes, own.work - before, parked=parked)

    def _advance_root(self, own: _Thread, rng: np.random.Generator) -> None:
        """Rounds of separation until they stall. They pause now and then, so that other methods get time."""
        search, bounds, end = self.search, self._root_bounds, own.work + self.tuning.root_work
        tuning = search.parameters[SeparationParameters]
        if not bounds and not own.subtree.propagated(self._box, np.arange(self._box.shape[1])):
            self._bound = -math.inf
        while not (self.has_root or search.done or self._bound <= search.cutoff) and own.work < end:
            subtree, relaxation, box = own.subtree, own.subtree.relaxation, self._box
            spent = relaxation.work
            lp = subtree.relax(box)
            self._root, self._bound = (box, lp), min(self._bound, lp.bound)
            bounds.append(lp.bound)
            gap = min(lp.bound - search.cutoff, abs(lp.bound))
            has_stalled = len(bounds) > tuning.stall_rounds + 2 and bounds[-1 - tuning.stall_rounds] - lp.bound < tuning.stall_share * gap
            self.has_root = lp.x is None or has_stalled or len(bounds) >= tuning.most_root_rounds
            if lp.x is not None and lp.bound > search.cutoff:
                subtree.point = lp.x
                if self.tuning.heuristics and len(bounds) % 3 == 0:
                    self.host.improve(self.model.given(lp.x))
                if not self.has_root:
                    count = relaxation.separate(lp.x, box, tuning.root_weight, tuning.least_violation)
                    if tuning.cycles and 10 * count < len(self.model.terms.columns):
                        count += relaxation.separate_cycles(lp.x)
                    self.has_root = not count
            own.work += relaxation.work - spent
            self._shrink(own)
            if DEBUG: print('root', len(bounds), lp.bound, search.cutoff, len(relaxation.held), len(relaxation.columns), relaxation._lp.iterations, round(own.work,3), round(search.control.elapsed,3))
        if self.has_root and self._bound > search.cutoff:
            self._first = self._subtree(self._box, own.subtree.relaxation, own.subtree.domain).relaxation

    def _shrink(self, own: _Thread) -> None:
        """Reduced-cost fixing by the root's LP, and a smaller LP once that has fixed enough."""
        subtree, cutoff = own.subtree, self.search.cutoff
        if self._root and (cutoff > own.cutoff or not self.has_root or own.cutoff == -math.inf) and self._bound > cutoff:
            own.cutoff, (box, lp) = cutoff, self._root
            smaller = with_reduced_costs(box, subtree.integers, lp, cutoff)
            smaller = np.stack([np.maximum(smaller[0], self._box[0]), np.minimum(smaller[1], self._box[1])])
            self._symmetry.spread(self._box, smaller)
            if subtree.propagated(smaller, changes(self._box, smaller)):
                self._box = smaller
            else:
                self._bound = -math.inf
        now, then = (np.diff(box[:, subtree.integers], axis=0).astype(bool).sum() for box in (self._box, subtree.relaxation.frame))
        if now < self.tuning.smaller_lp * then and self._bound > cutoff:
            own.subtree = self._subtree(self._box, subtree.relaxation, subtree.domain)
            own.subtree.point = subtree.point

    def _find_solutions(self, own: _Thread, rng: np.random.Generator) -> None:
        subtree, value, incumbent = own.subtree, self.search.value, self.host.incumbent
        if subtree.point is None:
            return
        own.heuristics, spent = own.heuristics + 1, subtree.relaxation.work
        self.host.improve(self.model.given(subtree.point))
        work = 0.003
        if own.heuristics % 4 == 1:
            dive(subtree, self._box, rng)
            work += subtree.relaxation.work - spent
        else:
            points = [subtree.point] + [incumbent] * (incumbent is not None and own.heuristics % 4 != 2)
            if (box := neighbourhood(subtree, self._box, points, own.fixing_share, rng)) is not None:
                near = self._subtree(box, subtree.relaxation, subtree.domain)
                found = near.plunge(Box(self._bound, box, changes(box, box)), self.tuning.neighbourhood_nodes, -math.inf, 0)
                work += near.relaxation.work
                own.fixing_share = min(1.0, own.fixing_share + 0.05) if found.open else own.fixing_share - 0.05
        own.work += work
        own.heuristic_work += work * (self.search.value == value)
        if DEBUG and self.search.value > value: print('heur', own.heuristics % 4, float(self.search.value), own.fixing_share, round(self.search.control.elapsed,3))

import os
DEBUG = os.environ.get('DEBUG')
