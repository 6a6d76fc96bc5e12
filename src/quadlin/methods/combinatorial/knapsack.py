"""Branch and bound for quadratic knapsacks, on the Lagrangian bound of Caprara, Pisinger and Toth.

Each product's profit is split between its two items. An item is then worth at most its own profit plus the
best fractional knapsack of its shares, and a fractional knapsack of those worths bounds the problem. Any
split gives a valid bound, and subgradient steps improve it.

Each fractional knapsack is bounded by its dual: for any price p >= 0, it is worth at most
p · room + Σ max(0, profit - p · weight). So no proof rests on finding the best price.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.rows.propagation import activity, propagate_row
from quadlin.rows.side_constraints import MOST_SIDE_CONSTRAINTS, SideConstraints
from quadlin.rows.structure import capacity_row
from quadlin.search.state import Search
from quadlin.search.tree import Expansion

_MOMENTUM = 0.5
# The step length shrinks by this factor after so many rounds without a better bound.
_SHRINK, _STALL = 0.6, 10
_OUT, _IN, _FREE = 0, 1, 2


class KnapsackParameters(ParameterSet):
    most_variables: int = 500  # each open node holds a full matrix
    root_rounds: int = 150  # subgradient steps at the root
    rounds: int = 4  # at any other node, which inherits its parent's split
    steps_per_call: int = 1_500_000  # for which one call searches a subtree; a round takes one for each pair
    seconds_per_step: float = 8e-9  # for the count of work
    stack_size: int = 24  # the most open nodes within one call


def is_knapsack(search: Search) -> bool:
    """A capacity, a few side constraints at most, and no product that is a penalty."""
    problem = search.problem
    most_variables = search.parameters[KnapsackParameters].most_variables
    if not 0 < problem.m <= 1 + MOST_SIDE_CONSTRAINTS or problem.n > most_variables:
        return False
    return not (problem.couplings.data < 0).any() and capacity_row(problem) is not None


class _Data(NamedTuple):
    c: Floats
    halves: Floats  # half of each product's profit
    weights: Floats
    capacity: float  # the outer side, so a point within it may yet be rejected
    side_rows: SideConstraints


class _Stack(NamedTuple):
    """Open nodes. A tilt is a flat antisymmetric matrix on the free items: the shares are halves + tilt."""

    bounds: Floats
    states: Ints
    tilts: Floats


class _Work(NamedTuple):
    """The node under way. Vectors and flat matrices are on its free items that fit."""

    items: Ints
    places: Ints  # where each item was in the tilt that the node came with
    order: Ints  # scratch for `_price`
    fits: Ints  # for every item, whether the side constraints allow it
    weights: Floats
    gains: Floats  # with the products of the items that are in
    ratios: Floats
    worths: Floats
    taken: Floats
    usage: Floats  # a running mean of `taken`
    margins: Floats  # at the best bound, what each item is worth beyond its weight's price
    halves: Floats
    tilt: Floats
    best_tilt: Floats
    partners: Floats  # row i is the fractional knapsack of item i
    direction: Floats


@subroutine()
def _price(ratios: Floats, weights: Floats, order: Ints, count: int, room: float) -> tuple[float, float]:
    """The ratio at which the room runs out, by quickselect, and the part of the items there that fits."""
    size = 0
    for k in range(count):
        order[size] = k
        size += ratios[k] > 0
    while size:
        pivot, above, level = ratios[order[size >> 1]], 0.0, 0.0
        for k in range(size):
            ratio, weight = ratios[order[k]], weights[order[k]]
            above += weight if ratio > pivot else 0.0
            level += weight if ratio == pivot else 0.0
        if above <= room < above + level:
            return pivot, (room - above) / level
        side, kept = 1.0 if above > room else -1.0, 0
        room -= 0.0 if above > room else above + level
        for k in range(size):
            order[kept] = item = order[k]
            kept += side * (ratios[item] - pivot) > 0
        size = kept
    return 0.0, 0.0


@subroutine(reorder=True)
def _fill(work: _Work, count: int, room: float, taken: Floats) -> tuple[float, float]:
    """A bound on the fractional knapsack of `work.ratios`, and its price. Leaves the solution in `taken`."""
    ratios, weights = work.ratios, work.weights
    price, part = _price(ratios, weights, work.order, count, room)
    total = price * room
    for k in range(count):
        total += (ratios[k] - price) * weights[k] if ratios[k] > price else 0.0
        taken[k] = 1.0 if ratios[k] > price else part if ratios[k] == price else 0.0
    return total, price


@subroutine()
def _load(data: _Data, state: Ints, tilt: Floats, work: _Work) -> tuple[int, float, float]:
    """Drop the items that do not fit. Returns the number left, the room, and the value of those in."""
    room, value, count, free = data.capacity, 0.0, 0, 0
    for i in range(len(state)):
        room -= data.weights[i] if state[i] == _IN else 0.0
        work.fits[i] = 1
    for k in range(len(data.side_rows.room)):
        row = data.side_rows.weights[k]
        if not propagate_row(row, data.side_rows.room[k] - activity(row, state), state, _IN, work.fits):
            return 0, -1.0, 0.0
    for i in range(len(state)):
        products = 0.0
        for j in range(len(state) if state[i] != _OUT else 0):
            products += data.halves[i, j] if state[j] == _IN else 0.0
        if state[i] == _IN:
            value += data.c[i] + products
        elif state[i] == _FREE:
            if work.fits[i] and data.weights[i] <= room:
                work.items[count], work.places[count], work.usage[count] = i, free, 0.0
                work.weights[count], work.gains[count] = data.weights[i], data.c[i] + 2 * products
                count += 1
            else:
                state[i] = _OUT
            free += 1
    for a in range(count):
        for b in range(count):
            work.halves[a * count + b] = data.halves[work.items[a], work.items[b]]
            work.tilt[a * count + b] = tilt[work.places[a] * free + work.places[b]]
            work.direction[a * count + b] = 0.0
    return count, room, value


@subroutine(reorder=True)
def _evaluate(work: _Work, count: int, room: float) -> tuple[float, float, float]:
    """What the free items can add at most; the price of room; and the size of all that was summed."""
    size = 0.0
    for a in range(count):
        halves, tilt = work.halves[a * count :], work.tilt[a * count :]
        for b in range(count):
            work.ratios[b] = (halves[b] + tilt[b]) / work.weights[b]
            size += abs(halves[b] + tilt[b])
        shares = _fill(work, count, room - work.weights[a], work.partners[a * count :])[0]
        work.worths[a] = work.gains[a] + shares
        size += abs(work.gains[a]) + shares
    for a in range(count):
        work.ratios[a] = work.worths[a] / work.weights[a]
    total, price = _fill(work, count, room, work.taken)
    return total, price, size + total


@subroutine(reorder=True)
def _step(work: _Work, count: int, distance: float) -> bool:
    """Move the tilt against the subgradient, as far as should lower the bound by `distance`."""
    taken, partners, direction, norm = work.taken, work.partners, work.direction, 0.0
    for a in range(count):
        for b in range(a):
            slope = taken[a] * partners[a * count + b] - taken[b] * partners[b * count + a]
            direction[a * count + b] = slope = _MOMENTUM * direction[a * count + b] + slope
            norm += 2 * slope * slope
    if norm < 1e-12:
        return False
    for a in range(count):
        for b in range(a):
            # Invariant: the tilt is exactly antisymmetric, so the two shares add up to the profit.
            tilt = work.tilt[a * count + b] - distance / norm * direction[a * count + b]
            work.tilt[a * count + b], work.tilt[b * count + a] = tilt, -tilt
    return True


@subroutine()
def _bound(work: _Work, count: int, room: float, target: float, rounds: int) -> tuple[float, float, int]:
    """The least bound on the free items that `rounds` find; the size of its sums; and the rounds used."""
    least, least_size, length, stalled = math.inf, 0.0, 2.0, 0
    for used in range(1, rounds + 1):
        bound, price, size = _evaluate(work, count, room)
        for a in range(count):
            work.usage[a] += 0.2 * (work.taken[a] - work.usage[a])
        stalled += 1
        if bound < least:
            least, least_size, stalled = bound, size, 0
            for a in range(count):
                work.margins[a] = (work.ratios[a] - price) * work.weights[a]
            for k in range(count * count):
                work.best_tilt[k] = work.tilt[k]
        elif stalled % _STALL == 0:
            length *= _SHRINK
        if bound <= target or used == rounds or not _step(work, count, length * (bound - target)):
            break
    return least, least_size, used


@subroutine()
def _violated_row(side_rows: SideConstraints, x: Ints) -> int:
    """A side constraint that `x` violates, or -1."""
    for k in range(len(side_rows.room)):
        if activity(side_rows.weights[k], x) > side_rows.room[k]:
            return k
    return -1


@subroutine()
def _branch(
    data: _Data, work: _Work, count: int, lead: float, violated: int, stack: _Stack, top: int
) -> None:
    """Put two children at `top`. An item whose other value would cost more than the `lead` is fixed.

    The items of a `violated` side constraint come first, for the bound does not fall until that holds.
    """
    state, chosen, highest, kept = stack.states[top], 0, -1.0, 0
    for a in range(count):
        score = 1e-300
        for b in range(count):
            score += work.halves[a * count + b]
        score *= work.usage[a] * (1 - work.usage[a]) + 1e-3
        if violated >= 0 and data.side_rows.weights[violated, work.items[a]] * work.margins[a] > 0:
            score *= 1e6
        if abs(work.margins[a]) < lead and score > highest:
            chosen, highest = a, score
    for a in range(count):
        if a != chosen and abs(work.margins[a]) < lead:
            work.places[kept] = a
            kept += 1
        else:
            state[work.items[a]] = _IN if work.margins[a] > 0 else _OUT
    for a in range(kept):
        for b in range(kept):
            tilt = work.best_tilt[work.places[a] * count + work.places[b]]
            stack.tilts[top, a * kept + b] = stack.tilts[top + 1, a * kept + b] = tilt
    for i in range(len(state)):
        stack.states[top + 1, i] = state[i]
    state[work.items[chosen]] ^= 1  # the likelier child is on top


@subroutine()
def _rounded(state: Ints, work: _Work, count: int, x: Ints) -> float:
    """Let `x` take the items that are worth more than their price. Returns what those add."""
    total = 0.0
    for i in range(len(state)):
        x[i] = state[i] == _IN
    for a in range(count):
        if work.margins[a] > 0:
            x[work.items[a]] = 1
            total += work.gains[a]
            for b in range(count):
                total += work.halves[a * count + b] if work.margins[b] > 0 else 0.0
    return total


@kernel()
def _knapsack_search(
    data: _Data, stack: _Stack, work: _Work, x: Ints, cutoff: float, rounds: int, budget: int
) -> tuple[int, int, int]:
    """Search depth first until the budget is spent, the stack is full, or `x` may beat the cutoff.

    Returns the number of open nodes, the nodes searched, and the steps.
    """
    top, nodes, steps, promising = 0, 0, 0, False
    while 0 <= top < len(stack.bounds) - 1 and steps < budget and not promising:
        count, room, value = _load(data, stack.states[top], stack.tilts[top], work)
        nodes, steps = nodes + 1, steps + len(x) * len(x) // 16 + 1
        if room < 0 or stack.bounds[top] <= cutoff:
            top -= 1
            continue
        bound, size, used = _bound(work, count, room, cutoff - value, rounds)
        steps += used * count * count
        # No sum has over 2n + 8 levels of rounding. The linear terms of the items that are in may cancel.
        for i in range(len(x)):
            size += 2 * abs(data.c[i]) if stack.states[top, i] == _IN else 0.0
        margin = EPS * (2 * len(x) + 8) * (abs(value) + size)
        bound += value + margin
        if bound <= cutoff:
            top -= 1
            continue
        worth = value + _rounded(stack.states[top], work, count, x) + margin
        violated = _violated_row(data.side_rows, x)
        promising = worth > cutoff and violated < 0
        if count:
            _branch(data, work, count, bound - cutoff, violated, stack, top)
            bound = bound if bound < stack.bounds[top] else stack.bounds[top]
            stack.bounds[top] = stack.bounds[top + 1] = bound
            top += 2
        top -= 1
    return top + 1, nodes, steps


class _Node(NamedTuple):
    bound: float
    state: Ints
    tilt: Floats


class Knapsack:
    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        row = capacity_row(problem)
        assert row is not None
        weights, capacity = problem.A.toarray()[row], float(problem.rows.outer[1, row])
        has_floor = problem.rows.outer[0, row] > 0
        others = np.flatnonzero((np.arange(problem.m) != row) | has_floor)
        side_rows = SideConstraints.of(problem.rows.select(others))
        self.data = _Data(problem.c.copy(), problem.symmetric.toarray() / 2, weights, capacity, side_rows)
        self._root = _Node(math.inf, np.full(problem.n, _FREE, np.int64), np.zeros(problem.n**2))
        # The steps need a finite cutoff to aim at, and every point is worth more than this.
        self._floor = 2 * float(problem.c.clip(max=0).sum()) - float(abs(problem.c).max()) - 1e-100
        search.offer(np.zeros(problem.n, np.int64))

    def root(self) -> _Node:
        return self._root

    def fits(self, node: _Node) -> bool:
        return (len(node.state), len(node.tilt)) == (self.search.problem.n, (node.state == _FREE).sum() ** 2)

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        parameters = self.search.parameters[KnapsackParameters]
        n, pairs, size = len(node.state), len(node.tilt), parameters.stack_size
        stack = _Stack(np.empty(size), np.empty((size, n), np.int64), np.empty((size, pairs)))
        stack.bounds[0], stack.states[0], stack.tilts[0] = node
        work = _Work(*np.empty((4, n), np.int64), *np.empty((7, n)), *np.empty((5, pairs)))
        rounds = parameters.root_rounds if node.bound == math.inf else parameters.rounds
        budget = 1 if node.bound == math.inf else parameters.steps_per_call
        x, cutoff = np.zeros(n, np.int64), max(self.search.cutoff, self._floor)
        left, nodes, steps = _knapsack_search(self.data, stack, work, x, cutoff, rounds, budget)
        self.search.offer(x)
        free = (stack.states[:left] == _FREE).sum(axis=1)
        tilts = (stack.tilts[k, : free[k] ** 2].copy() for k in range(left))
        children = [
            _Node(float(stack.bounds[k]), stack.states[k].copy(), tilt) for k, tilt in enumerate(tilts)
        ]
        return Expansion(children, nodes, steps * parameters.seconds_per_step)
