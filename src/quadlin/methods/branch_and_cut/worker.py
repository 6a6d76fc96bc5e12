"""What one thread does with a node: a plunge, by HiGHS or on a dense tableau, and searches for solutions."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.linearization.compact.relaxation import Relaxation
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.dense_subtree import DenseSubtree
from quadlin.methods.branch_and_cut.subtree import Box, Subtree
import os
DEBUG = os.environ.get('DEBUG')


class Searched(NamedTuple):
    open: list[Box]
    nodes: int


class Worker:
    def __init__(self, subtree: Subtree) -> None:
        self.subtree, self.search, self.tuning, self.model = subtree, subtree.search, subtree.tuning, subtree.model
        self._dense: DenseSubtree | None = None
        self._other_work, self._heuristic_work, self._nodes = 0.0, 0.0, 0
        self._searches, self._fixing_share = 0, 0.95

    @property
    def work(self) -> float:
        return self._other_work + self.subtree.relaxation.work

    def narrow(self, box: Floats) -> None:
        """The tree has no solution of any use outside this box. A smaller LP pays if that fixes enough."""
        old, integers = self.subtree.relaxation, self.subtree.costs.integers
        now, then = (np.count_nonzero(own[0, integers] < own[1, integers]) for own in (box, old.frame))
        if now < self.tuning.smaller_lp * then:
            self._other_work += old.work + self.tuning.setup_seconds
            self.subtree.relaxation = old.within(box)

    def plunge(self, first: Box, work: float, least_bound: float, may_probe: bool = True) -> Searched:
        """Depth first. A node whose bound is below the least is left open, unless it is a first child."""
        subtree, search, end = self.subtree, self.search, self.work + work
        stack, left, nodes, is_child = [first], list[Box](), 0, True
        while stack and not search.control.stopped and (not nodes or self.work < end or (is_child and nodes < self.tuning.dive)):
            node = stack.pop()
            if node.bound <= search.cutoff or (node.bound < least_bound and not is_child):
                left.append(node)
            elif dense := self._dense_for(node.bounds):
                found = self._search_densely(dense, node, max(end - self.work, work / 2))
                left, nodes, is_child = left + found.open, nodes + max(1, found.nodes), False
            else:
                is_affordable = subtree.strong_work < self.tuning.strong_share * self.work + 0.1
                children = subtree.children(node, may_probe and is_affordable)
                stack, nodes, is_child, self._nodes = stack + children, nodes + 1, bool(children), self._nodes + 1
                self._other_work += self.tuning.node_seconds
        return Searched([node for node in left + stack if node.bound > search.cutoff], nodes)

    def _dense_for(self, box: Floats) -> DenseSubtree | None:
        """It keeps the LP of the whole tree if that is small enough, and otherwise starts from the box."""
        subtree, tuning, milp = self.subtree, self.tuning, self.model.milp
        if self._nodes < tuning.first_nodes or not milp.is_plain or subtree.symmetry.holds_in(box):
            return None
        frame = subtree.relaxation.frame
        if np.count_nonzero(frame[0] < frame[1]) > tuning.widest_tableau:
            if np.count_nonzero((box[0] < box[1]) & milp.integer) > tuning.widest_tableau:
                return None
            frame = self.model.with_term_ranges(box)
        if (width := np.count_nonzero(frame[0] < frame[1])) > tuning.widest_tableau:
            return None
        if self._dense is None or not width <= self._dense.width <= 2 * width + 50:
            self._dense = DenseSubtree(subtree.relaxation, min(int(1.3 * width), tuning.widest_tableau) + 1, subtree.domain, subtree.costs, tuning)
            self._other_work += tuning.setup_seconds
        if self._dense.frame is not frame:
            self._dense.reset(frame)
        return self._dense

    def _search_densely(self, dense: DenseSubtree, node: Box, work: float) -> Searched:
        subtree, search, terms, left = self.subtree, self.search, self.model.terms.columns, list[Box]()
        box, budget, end = node.bounds.copy(), int(work / self.tuning.step_seconds), self.work + work
        box[:, terms] = dense.frame[:, terms]
        dense.begin(node.bound, box)
        while handed := dense.search(search.cutoff, budget):
            bound, box, x = handed
            box[:, terms] = node.bounds[:, terms]
            if x is not None:
                subtree.host.complete(self.model.given(x))
            if bound > search.cutoff:
                if DEBUG: print('handed', x is None, bound, search.cutoff)
                left += subtree.children(Box(bound, box), may_probe=False)
            self._other_work += self.tuning.node_seconds
            if self.work > end or search.control.stopped:
                break
        for bound, box in dense.open_nodes():
            box[:, terms] = node.bounds[:, terms]
            left.append(Box(bound, box))
        subtree.point = dense._work.points[0].copy()
        self._other_work += dense.steps * self.tuning.step_seconds + self.tuning.node_seconds
        return Searched(left, dense.nodes)

    def find_solutions(self, root: Box, rng: np.random.Generator) -> None:
        """Search the points near the LP's (RENS), or between it and the incumbent (RINS), while that is due."""
        subtree, search, tuning, value, before = self.subtree, self.search, self.tuning, self.search.value, self.work
        if subtree.point is None or self._heuristic_work > tuning.heuristic_share * before:
            return
        points, parked, relaxation = [subtree.point[: len(self.model.kept)]], subtree.parked, subtree.relaxation
        if self._searches % 3 and (incumbent := subtree.host.incumbent) is not None:
            points.append(incumbent[self.model.kept])
        self._searches, subtree.parked = self._searches + 1, []
        if (box := self._neighbourhood(root.bounds, np.array(points), rng)) is not None:
            if is_own := not self._dense_for(box):
                self.narrow(box)
            found = self.plunge(Box(root.bound, box), tuning.neighbourhood_work + before / 100, -math.inf, may_probe=False)
            self._fixing_share = min(1.0, self._fixing_share + (0.05 if found.open else -0.05))
            if is_own and subtree.relaxation is not relaxation:
                self._other_work += subtree.relaxation.work - relaxation.work
                subtree.relaxation = relaxation
        subtree.parked = parked
        self._other_work += tuning.node_seconds
        self._heuristic_work += (self.work - before) * (search.value == value)
        if DEBUG and self.search.value > value: print('heur', len(points), float(self.search.value), self._fixing_share, round(self.search.control.elapsed,3))

    def _neighbourhood(self, box: Floats, points: Floats, rng: np.random.Generator) -> Floats | None:
        """Most of the integers are confined to the range of their values. None if that is infeasible."""
        own = np.flatnonzero(self.model.milp.integer[: points.shape[1]] & (rng.random(points.shape[1]) < self._fixing_share))
        ends = np.floor(points[:, own].min(axis=0) + FRACTIONAL), np.ceil(points[:, own].max(axis=0) - FRACTIONAL)
        smaller = box.copy()
        smaller[:, own] = np.clip(ends, *box[:, own])
        return smaller if self.subtree.domain.propagate(box, smaller) else None
