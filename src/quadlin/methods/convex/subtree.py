"""Depth-first branch and bound in one kernel. It hands a node back if it can neither close nor split it."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.methods.branch_and_cut import branching
from quadlin.methods.branch_and_cut.branching import Pseudocosts
from quadlin.methods.convex import duality
from quadlin.methods.convex.active_set import STEPS
from quadlin.methods.convex.node import Start, Work, bound_node
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.convex.relaxation import Relaxation
from quadlin.rows.domain import Domain, propagate

_SIZE, _NODES = range(2)


class Open(NamedTuple):
    """A node, with a lower bound."""

    bound: float
    box: Floats
    start: Start


class _Stack(NamedTuple):
    bounds: Floats
    boxes: Floats  # propagated
    starts: Start  # with one line for each node
    origins: Floats  # the branching's key, side and distance, and the bound before it
    before: Floats  # a box
    counts: Ints  # by the names above


class _Rules(NamedTuple):
    rounds: int
    least_gain: float


@subroutine(inline=True)
def _copy(line: Floats, to: Floats) -> None:
    for j in range(len(to)):
        to[j] = line[j]


@subroutine(inline=True)
def _copy_box(box: Floats, to: Floats) -> None:
    _copy(box[0], to[0])
    _copy(box[1], to[1])


@subroutine()
def _child(
    level: int, to: int, k: int, side: int, stack: _Stack, domain: Domain, costs: Pseudocosts, work: Work
) -> None:
    """Of the node on this level, whose box is in `before`. It takes that level or the next."""
    found, origin, box = work.candidates, stack.origins[to], stack.boxes[to]
    origin[0], origin[1], origin[2], origin[3] = (
        found.keys[k],
        side,
        found.distances[side, k],
        stack.bounds[level],
    )
    for part in stack.starts:
        _copy(part[level], part[to])
    _copy_box(stack.before, box)
    branching.restrict(costs, found.keys[k], found.values[k], side, box)
    stack.bounds[to] = stack.bounds[level] if propagate(domain, stack.before, box) else math.inf


@kernel()
def _convex_branch_and_bound(
    model: Relaxation,
    rules: _Rules,
    stack: _Stack,
    domain: Domain,
    costs: Pseudocosts,
    work: Work,
    cutoff: float,
    budget: int,
) -> bool:
    """Returns whether the top node is handed back.

    Invariant: a node leaves the stack only for its children, or by a bound from `duality`.
    """
    counts, found, (x, y, steps) = stack.counts, work.candidates, stack.starts
    while 0 < counts[_SIZE] < len(stack.bounds) and (
        work.active.counts[STEPS] < budget or not counts[_NODES]
    ):
        level = counts[_SIZE] - 1
        box, origin, start = stack.boxes[level], stack.origins[level], Start(x[level], y[level], steps[level])
        if stack.bounds[level] >= cutoff:
            counts[_SIZE] -= 1
            continue
        best, last, count = bound_node(model, box, start, work, cutoff, rules.rounds, rules.least_gain)
        branching.learn(costs, int(origin[0]), int(origin[1]), origin[2], min(best, cutoff) - origin[3])
        stack.bounds[level], origin[2] = max(stack.bounds[level], best), 0.0  # it is learnt from once
        counts[_NODES] += 1
        if best >= cutoff:
            continue
        if count <= 0 or best == -math.inf:
            return True
        _copy_box(box, stack.before)
        duality.fix(work.lagrangian, model, box, cutoff - last)
        if not propagate(domain, stack.before, box):
            stack.bounds[level] = math.inf
            continue
        branching.estimate(costs, found, count)
        k = branching.best(costs, found, count, math.inf)
        lower, upper = box[0, found.keys[k]], box[1, found.keys[k]]
        if lower < upper and lower <= found.values[k] <= upper:  # or else the fixings have cut the point off
            first = int(found.losses[1, k] <= found.losses[0, k])
            _copy_box(box, stack.before)
            _child(level, level + 1, k, first, stack, domain, costs, work)
            _child(level, level, k, 1 - first, stack, domain, costs, work)
            counts[_SIZE] += 1
    return False


class Subtree:
    """For one thread."""

    def __init__(
        self, model: Relaxation, domain: Domain, costs: Pseudocosts, tuning: ConvexParameters
    ) -> None:
        self.model, self.domain, self.costs, self.work = model, domain, costs, Work.room(model, costs)
        self._rules = _Rules(tuning.rounds, float(tuning.least_gain))
        depth, columns = tuning.depth, len(model.costs)
        starts = Start(np.zeros((depth, len(model.hessian))), *np.zeros((2, depth, len(model.rows.upper))))
        boxes, origins, before = np.zeros((depth, 2, columns)), np.zeros((depth, 4)), np.zeros((2, columns))
        self._stack = _Stack(np.zeros(depth), boxes, starts, origins, before, np.zeros(2, np.int64))

    def begin(self) -> None:
        """With no node, and with a fresh factor, so that no rounding builds up."""
        self._stack.counts[:], self.work.active.counts[:], self.work.active.place[:] = 0, 0, -1

    def push(self, node: Open) -> None:
        """Its box must be propagated."""
        stack, level = self._stack, self._stack.counts[_SIZE]
        stack.bounds[level], stack.boxes[level], stack.origins[level] = node.bound, node.box, 0
        for part, line in zip(stack.starts, node.start, strict=True):
            part[level] = line
        stack.counts[_SIZE] += 1

    def _pop(self) -> Open:
        stack = self._stack
        stack.counts[_SIZE] = level = stack.counts[_SIZE] - 1
        start = Start(*(np.nan_to_num(part[level], posinf=0, neginf=0) for part in stack.starts))
        return Open(float(stack.bounds[level]), stack.boxes[level].copy(), start)

    def search(self, cutoff: float, budget: int) -> Open | None:
        """Until so many steps in all, or until it hands a node back. Its children then have room."""
        arguments = self.model, self._rules, self._stack, self.domain, self.costs, self.work
        return self._pop() if _convex_branch_and_bound(*arguments, cutoff, budget) else None

    def open_nodes(self) -> list[Open]:
        """They leave the stack."""
        return [self._pop() for _ in range(self._stack.counts[_SIZE])][::-1]

    @property
    def nodes(self) -> int:
        return int(self._stack.counts[_NODES])

    @property
    def steps(self) -> int:
        return int(self.work.active.counts[STEPS])
