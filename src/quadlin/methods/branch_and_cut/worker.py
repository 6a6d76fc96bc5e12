"""What one thread does with a node: a plunge, with HiGHS or on a dense tableau."""

import math
from functools import cached_property
from typing import NamedTuple

from quadlin.base.arrays import Floats
from quadlin.methods.branch_and_cut.dense_subtree import DenseSubtree
from quadlin.methods.branch_and_cut.host import Host
from quadlin.methods.branch_and_cut.subtree import Box, Setting, Subtree


class Searched(NamedTuple):
    open: list[Box]
    nodes: int


class Worker:
    """It gives HiGHS the `first_nodes`, which spares the smallest models the kernel for dense tableaus."""

    def __init__(self, host: Host, setting: Setting, first_nodes: int) -> None:
        self.subtree, self.search, self.model = Subtree(host, setting), host.search, setting.model
        self.tuning, self.first_nodes = self.subtree.tuning, first_nodes
        self._is_dense = self._fits_a_tableau(2 * len(self.model.milp.costs))
        self._work = self.tuning.setup_seconds + self.tuning.product_seconds * len(self.model.terms.tables)

    def _fits_a_tableau(self, rows: int) -> bool:
        columns = len(self.model.milp.costs)
        return self.first_nodes <= 0 and columns * (columns + rows) <= self.tuning.largest_tableau

    @property
    def work(self) -> float:
        return self._work + self.subtree.relaxation.work

    @cached_property
    def _dense(self) -> DenseSubtree:
        subtree = self.subtree
        start = subtree.relaxation.start()
        return DenseSubtree(self.model, start, subtree.domain, subtree.costs, self.tuning)

    def plunge(self, first: Box, work: float, least_bound: float) -> Searched:
        """Depth first. A node whose bound is below the least is left open, unless it is a first child."""
        subtree, search, tuning, end = self.subtree, self.search, self.tuning, self.work + work
        stack, left, nodes, is_child = [first], list[Box](), 0, True
        while stack and not search.control.stopped:
            is_diving = is_child and nodes < tuning.dive and (search.x is None or self.work < end + work)
            if nodes and self.work >= end and not is_diving:
                break
            node = stack.pop()
            if node.bound <= search.cutoff or (node.bound < least_bound and not is_child):
                left.append(node)
            elif self._is_dense and subtree.can_restrict(node.bounds):
                found = self._search_densely(node, max(end - self.work, work / 2))
                left, nodes, is_child = left + found.open, nodes + max(1, found.nodes), False
            else:
                children = subtree.children(node, subtree.strong_work < tuning.strong_share * self.work)
                stack, nodes, is_child = stack + children, nodes + 1, bool(children)
                self._work, self.first_nodes = self._work + tuning.node_seconds, self.first_nodes - 1
                self._is_dense |= self._fits_a_tableau(len(subtree.relaxation.held))
        return Searched([node for node in left + stack if node.bound > search.cutoff], nodes)

    def _search_densely(self, node: Box, work: float) -> Searched:
        subtree, search, tuning, dense = self.subtree, self.search, self.tuning, self._dense
        budget, end, left = int(work / tuning.step_seconds), self.work + work, list[Box]()
        dense.begin(node.bound, node.bounds)
        while handed := dense.search(search.cutoff, budget):
            bound, box, x = handed
            if x is not None:
                subtree.host.complete(self.model.given(x))
            if bound > search.cutoff:
                left += subtree.children(Box(bound, box), may_probe=False)
            self._work += tuning.node_seconds
            if self.work > end or search.control.stopped:
                break
        subtree.point = dense.point
        self._work += dense.steps * tuning.step_seconds + tuning.node_seconds
        return Searched(left + [Box(*own) for own in dense.open_nodes()], dense.nodes)

    def search_within(self, whole: Box, box: Floats, work: float) -> bool:
        """For its solutions only. Returns whether that was finished."""
        subtree = self.subtree
        self._work += self.tuning.node_seconds
        if not subtree.domain.propagate(whole.bounds, box):
            return True
        if self.model.milp.is_plain:
            near = Worker(subtree.host, subtree.restricted(box, subtree.relaxation.start()), self.first_nodes)
            found = near.plunge(Box(whole.bound, near.model.milp.box), work, -math.inf)
            self._work, self.first_nodes = self._work + near.work, near.first_nodes
            return not found.open
        parked, subtree.parked = subtree.parked, []
        found, subtree.parked = self.plunge(Box(whole.bound, box), work, -math.inf), parked
        return not found.open
