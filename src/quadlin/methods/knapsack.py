"""Branch and bound for quadratic knapsacks, on the Lagrangian bound of Caprara, Pisinger and Toth.

Each product's profit is split between its two items. An item is then worth at most its own profit plus the
best fractional knapsack of its shares, and a fractional knapsack of those worths bounds the problem. Any
split gives a valid bound, and subgradient steps improve it.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.problem import Problem
from quadlin.search.state import Search

# The splits are full matrices, one at each depth.
_MOST_VARIABLES = 500
# Children inherit the split, so a few steps at each node are the quickest.
_ROOT_STEPS, _STEPS = 150, 4
_MOMENTUM = 0.5
# The step length shrinks by this factor after so many steps without a better bound.
_SHRINK, _STALL = 0.6, 10
_ROUNDING = 4 * float(np.finfo(float).eps)


def is_knapsack(problem: Problem) -> bool:
    """One capacity, a positive weight for every item, and no product that is a penalty."""
    if problem.m != 1 or problem.n > _MOST_VARIABLES or (problem.couplings.data < 0).any():
        return False
    return bool(
        (problem.A.data > 0).sum() == problem.n
        and problem.row_lower[0] <= 0 <= problem.row_upper[0] < math.inf
    )


class _Node(NamedTuple):
    """`tilt` is antisymmetric, on the free items: the shares are S / 2 + tilt."""

    bound: float
    x: Ints
    free: Ints
    tilt: Floats


def _fill(profits: Floats, weights: Floats, room: Floats | float) -> Floats:
    """The best fractional knapsack, for each row of `profits`."""
    order = np.argsort(-profits / weights, axis=-1)
    ordered, taken = weights[order], np.empty_like(profits)
    np.put_along_axis(taken, order, ((room - ordered.cumsum(axis=-1)) / ordered + 1).clip(0, 1), axis=-1)
    return np.asarray(taken * (profits > 0))


class _Knapsack:
    def __init__(self, search: Search) -> None:
        self.search, problem = search, search.problem
        self.S, self.weights = problem.symmetric.toarray(), problem.A.toarray()[0]
        self.capacity = problem.row_upper[0] + problem.row_slack[0]

    def children(self, node: _Node, steps: int) -> list[_Node]:
        search, x = self.search, node.x
        room = self.capacity - self.weights @ x
        fits = self.weights[node.free] <= room
        free, tilt = node.free[fits], node.tilt[fits][:, fits]
        if not len(free):
            search.offer(x)
            return []
        gains = self.S @ x
        c, weights = (search.problem.c + gains)[free], self.weights[free]
        base, half = x @ (search.problem.c + gains / 2), self.S[free][:, free] / 2
        least, length, stalled = math.inf, 2.0, 0
        direction, usage = np.zeros_like(tilt), np.zeros(len(free))
        for _ in range(steps):
            shares = half + tilt
            partners = _fill(shares, weights, (room - weights)[:, None])
            worths = c + (shares * partners).sum(axis=1)
            taken = _fill(worths, weights, room)
            usage += 0.2 * (taken - usage)
            estimate, stalled = base + worths @ taken, stalled + 1
            if estimate < least:
                least, best, stalled = estimate, (tilt, worths, taken), 0
            elif stalled % _STALL == 0:
                length *= _SHRINK
            partners *= taken[:, None]
            direction = _MOMENTUM * direction + (partners - partners.T)
            norm = (direction**2).sum()
            if estimate <= search.cutoff or norm < 1e-12 or search.control.stopped:
                break
            tilt = tilt - length * (estimate - search.value) / norm * direction
        tilt, worths, taken = best
        # The outer knapsack's dual gives the bound again, and what each item's other value would cost.
        price = (worths / weights)[taken < 1].max(initial=0)
        margins = worths - price * weights
        rounding = (
            _ROUNDING * len(x) * (abs(base) + abs(c).sum() + half.sum() + abs(tilt).sum() + price * room)
        )
        bound = base + price * room + margins.clip(0).sum() + rounding
        if bound <= search.cutoff:
            return []
        search.offer(_with(x, free[taken == 1]))
        undecided = bound - abs(margins) > search.cutoff
        item = np.where(undecided, (half.sum(axis=1) + 1e-300) * (usage * (1 - usage) + 1e-3), -1).argmax()
        ones, rest = ~undecided & (margins > 0), undecided.copy()
        ones[item] = rest[item] = False
        without = _Node(min(bound, node.bound), _with(x, free[ones]), free[rest], tilt[rest][:, rest])
        both = [without, without._replace(x=_with(without.x, free[[item]]))]
        return both if taken[item] > 0.5 else both[::-1]


def _with(x: Ints, items: Ints) -> Ints:
    more = x.copy()
    more[items] = 1
    return more


def solve_knapsack(search: Search) -> None:
    n, knapsack = search.problem.n, _Knapsack(search)
    root = _Node(search.bound, np.zeros(n, np.int64), np.arange(n), np.zeros((n, n)))
    search.offer(root.x)
    stack = [root]
    while not search.done:
        node = stack.pop()
        if node.bound > search.cutoff:
            search.run.nodes += 1
            stack += knapsack.children(node, _ROOT_STEPS if node is root else _STEPS)
        search.tighten(max([search.value, *(waiting.bound for waiting in stack)]))
