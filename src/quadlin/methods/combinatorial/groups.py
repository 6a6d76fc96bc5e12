"""The search on a network, bounded by sequential message passing.

A message `moved[h, j]` is cost that has gone from the pairs of value j with group h to j itself, which
changes no point's total. Invariant: `pairs[i, j] - moved[group of j, i] - moved[group of i, j]` is never
negative for live values. So the sum of each group's cheapest live value is a bound, exactly, in integers.

Nothing overflows: a pass lowers a message by less than the ceiling, and raises it no higher than a cost less
another message.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.methods.combinatorial.cost_network import Network
from quadlin.rows.propagation import propagate_groups
from quadlin.rows.side_constraints import SideConstraints
from quadlin.rows.structure import disjoint_groups
from quadlin.search.state import Search
from quadlin.search.tree import Expansion

# Branch once this many more passes at the latest rate would not close the node.
_PATIENCE, _MOST_PASSES = 8, 40
_HUGE = 1 << 61
# A value goes with the cheapest one if it is this many times nearer to it than to the most unlike one.
_NEARER = 2


class GroupsParameters(ParameterSet):
    most_variables: int = 2500  # the pairs are held as a full matrix
    steps_per_call: int = 30_000_000  # for which one call searches a subtree
    seconds_per_step: float = 6e-10  # for the count of work
    stack_size: int = 48  # the most open nodes within one call


def has_groups(search: Search) -> bool:
    problem, most = search.problem, search.parameters[GroupsParameters].most_variables
    return problem.m > 0 and problem.n <= most and len(disjoint_groups(problem)) > 0


class _Data(NamedTuple):
    starts: Ints
    singles: Ints
    pairs: Ints
    ties: Floats
    side_rows: SideConstraints


class _State(NamedTuple):
    """A node, or with one more axis a stack of them. A settled group has passed all its pairs' costs on."""

    live: Ints
    settled: Ints
    moved: Ints


class _Work(NamedTuple):
    costs: Ints  # of each value, with its messages
    cheapest: Ints  # at most the cost of any live value of each group
    shares: Ints  # scratch for each value,
    lightest: Floats  # and for each group
    steps: Ints  # one entry


@subroutine(inline=True)
def _gather(data: _Data, node: _State, work: _Work, g: int, h: int) -> None:
    """Move all that can be moved from the pairs of g and h to the values of g."""
    first, end = np.uint64(data.starts[g]), np.uint64(data.starts[g + 1])
    message, costs = node.moved[h], work.costs
    for j in range(first, end):
        costs[j] -= message[j]
        message[j] = _HUGE
    for i in range(data.starts[h], data.starts[h + 1]):
        if node.live[i]:
            pairs, back = data.pairs[i], node.moved[g, i]
            for j in range(first, end):
                left = pairs[j] - back
                message[j] = left if left < message[j] else message[j]
            work.steps[0] += data.starts[g + 1] - data.starts[g] + 8
    for j in range(first, end):
        costs[j] += message[j]
    work.steps[0] += 4 * (data.starts[g + 1] - data.starts[g])


@subroutine(inline=True)
def _prune(data: _Data, node: _State, work: _Work, g: int, gap: int) -> tuple[int, int]:
    """Drop the values that would raise the bound by `gap`. Returns its rise, and how many are left."""
    least, count = _HUGE, 0
    for j in range(data.starts[g], data.starts[g + 1]):
        if node.live[j] and work.costs[j] - work.cheapest[g] < gap:
            least, count = work.costs[j] if work.costs[j] < least else least, count + 1
        else:
            node.live[j] = 0
    rise, work.cheapest[g] = least - work.cheapest[g], least
    return rise, count


@subroutine(inline=True)
def _hand_on(data: _Data, node: _State, work: _Work, g: int, h: int) -> None:
    """Move each value's share of its excess from g to its pairs with h."""
    for j in range(np.uint64(data.starts[g]), np.uint64(data.starts[g + 1])):
        node.moved[h, j] -= work.shares[j]
        work.costs[j] -= work.shares[j]


@subroutine()
def _pass(data: _Data, node: _State, work: _Work, forward: bool, gap: int) -> int:
    """Each group gathers from those before it, and hands on to those after it. Returns the gap left."""
    groups = len(node.settled)
    for turn in range(groups):
        g, later, earlier = turn if forward else groups - 1 - turn, 0, 1
        if node.settled[g]:
            continue
        for h in range(groups):
            if data.ties[g, h] > 0 and not node.settled[h]:
                if (h < g) == forward:
                    _gather(data, node, work, g, h)
                    earlier += 1
                else:
                    later += 1
        rise, count = _prune(data, node, work, g, gap)
        if count == 0:
            return 0
        gap, node.settled[g], parts = gap - rise, count == 1, later if later > earlier else earlier
        for j in range(data.starts[g], data.starts[g + 1]):
            work.shares[j] = (work.costs[j] - work.cheapest[g]) // parts if node.live[j] else 0
        for h in range(groups):
            if data.ties[g, h] > 0 and not node.settled[h]:
                if count == 1:
                    _gather(data, node, work, h, g)
                elif (h > g) == forward:
                    _hand_on(data, node, work, g, h)
    return gap


@subroutine()
def _bound(data: _Data, node: _State, work: _Work, cutoff: int) -> int:
    """A bound on the node's costs, or `cutoff` if none is below that."""
    gap = cutoff
    for j in range(len(node.live)):
        work.costs[j] = data.singles[j]
    for h in range(len(node.settled)):
        for j in range(len(node.live)):
            work.costs[j] += node.moved[h, j]
    for g in range(len(node.settled)):
        work.cheapest[g] = 0
        rise, count = _prune(data, node, work, g, gap)
        if count == 0:
            return cutoff
        gap -= rise
    work.steps[0] += 3 * node.moved.size
    for done in range(_MOST_PASSES):
        if not propagate_groups(data.side_rows, data.starts, node.live, node.live, work.lightest):
            return cutoff
        work.steps[0] += 4 * data.side_rows.weights.size
        before, gap = gap, _pass(data, node, work, done % 2 == 0, gap)
        if gap == 0 or (done and (before - gap) * _PATIENCE < gap):
            break
    return cutoff - gap


@subroutine()
def _branching_value(data: _Data, node: _State, work: _Work) -> tuple[int, int]:
    """The group with the strongest ties for each live value, and its cheapest value; -1 if none is open."""
    chosen, value, highest = -1, -1, -1.0
    for g in range(len(node.settled)):
        count, best, strength = 0, -1, 0.0
        for j in range(data.starts[g], data.starts[g + 1]):
            if node.live[j]:
                count, best = count + 1, j if best < 0 or work.costs[j] < work.costs[best] else best
        for h in range(len(node.settled)):
            strength += 0.0 if node.settled[h] else data.ties[g, h]
        if count > 1 and strength / count > highest:
            chosen, value, highest = g, best, strength / count
    return chosen, value


@subroutine()
def _distance(data: _Data, live: Ints, i: int, j: int) -> int:
    total = 0
    for k in range(len(live)):
        total += abs(data.pairs[i, k] - data.pairs[j, k]) if live[k] else 0
    return total


@subroutine()
def _split(data: _Data, node: _State, child: _State, work: _Work, g: int, value: int) -> None:
    """Move `value`, and the values of its group that are much like it, from the node to a copy of it."""
    for h in range(len(node.settled)):
        child.settled[h] = node.settled[h]
        for j in range(len(node.live)):
            child.moved[h, j] = node.moved[h, j]
    for j in range(len(node.live)):
        child.live[j] = node.live[j]
    far, distances = -1, work.shares
    for j in range(data.starts[g], data.starts[g + 1]):
        if node.live[j] and j != value:
            distances[j] = _distance(data, node.live, j, value)
            far = j if far < 0 or distances[j] > distances[far] else far
    for j in range(data.starts[g], data.starts[g + 1]):
        if node.live[j] and j != value:
            child.live[j] = _NEARER * distances[j] < _distance(data, node.live, j, far)
            work.steps[0] += 2 * len(node.live)
    for j in range(data.starts[g], data.starts[g + 1]):
        node.live[j] -= child.live[j]


@kernel()
def _group_search(
    data: _Data, stack: _State, bounds: Ints, work: _Work, cutoff: int, budget: int
) -> tuple[int, int, bool]:
    """Search depth first until the budget is spent, the stack is full, or a point costs less than `cutoff`.

    Returns the number of open nodes, the nodes searched, and whether such a point is next on the stack.
    """
    top, nodes = 0, 0
    while 0 <= top < len(bounds) - 1 and work.steps[0] < budget:
        node, nodes = _State(stack.live[top], stack.settled[top], stack.moved[top]), nodes + 1
        bound = _bound(data, node, work, cutoff)
        if bound >= cutoff:
            top -= 1
            continue
        g, value = _branching_value(data, node, work)
        if g < 0:
            return top, nodes, True
        bounds[top] = bounds[top + 1] = bound
        child = _State(stack.live[top + 1], stack.settled[top + 1], stack.moved[top + 1])
        _split(data, node, child, work, g, value)
        top += 1
    return top + 1, nodes, False


class _Node(NamedTuple):
    bound: float
    state: _State


class Groups:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.network = net = Network.of(search.problem)
        self.data = _Data(net.starts, net.singles, net.pairs, net.ties, net.side_rows)

    def root(self) -> _Node:
        values, groups = len(self.network.singles), len(self.network.ties)
        moved = np.zeros((groups, values), np.int64)
        return _Node(math.inf, _State(np.ones(values, np.int64), np.zeros(groups, np.int64), moved))

    def fits(self, node: _Node) -> bool:
        return [part.shape for part in node.state] == [part.shape for part in self.root().state]

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        parameters = self.search.parameters[GroupsParameters]
        size, budget = parameters.stack_size, parameters.steps_per_call
        net, (groups, values) = self.network, node.state.moved.shape
        stack = _State(*(np.empty((size, *array.shape), np.int64) for array in node.state))
        stack.live[0], stack.settled[0], stack.moved[0] = node.state
        bounds, steps = np.zeros(size, np.int64), np.zeros(1, np.int64)
        costs, shares = np.empty((2, values), np.int64)
        work = _Work(costs, np.empty(groups, np.int64), shares, np.empty(groups), steps)
        left, nodes, found = _group_search(self.data, stack, bounds, work, self._cost_cutoff(), budget)
        if found:
            x = np.zeros(self.search.problem.n + 1, np.int64)
            x[net.variables[stack.live[left] == 1]] = 1
            self.search.offer(x[:-1])
        worths = np.minimum(node.bound, -(net.constant + bounds) / net.scale).tolist()
        children = [_Node(worths[k], _State(*(array[k].copy() for array in stack))) for k in range(left)]
        return Expansion(children, nodes, int(steps[0]) * parameters.seconds_per_step)

    def _cost_cutoff(self) -> int:
        """A point that costs this much is infeasible, or worth at most the cutoff. Scaling is exact."""
        net = self.network
        loss = min(-self.search.cutoff * net.scale, net.constant + net.ceiling)
        return math.ceil(loss) - net.constant
