"""Branch and bound for quadratic assignment, on Hahn and Grant's dual ascent for the RLT bound.

Costs are minimized here. The ascent moves cost between the pairs, the single assignments and a constant
without changing the total of any permutation. It leaves the first two non-negative, so the constant is a
bound.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.rows.propagation import ruled_out
from quadlin.rows.side_constraints import MOST_SIDE_CONSTRAINTS, SideConstraints
from quadlin.rows.structure import find_assignment
from quadlin.search.state import Search
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices

# Branch once this many more passes at the latest rate would not reach the incumbent.
_PATIENCE = 8
# A pass rounds each cost of a permutation a few times.
_ROUNDING = 8 * EPS


class AssignmentParameters(ParameterSet):
    largest_size: int = 32  # the method holds size⁴ numbers at each depth
    most_passes: int = 100  # of the dual ascent at one node
    steps_per_call: int = 3_000_000  # between two looks at the clock; a pass takes about size⁴
    seconds_per_step: float = 2e-8  # for the count of work


def is_assignment(search: Search) -> bool:
    problem, largest = search.problem, search.parameters[AssignmentParameters].largest_size
    if problem.n > largest**2 or problem.m > 2 * largest + MOST_SIDE_CONSTRAINTS:
        return False
    grid = find_assignment(problem)
    return grid is not None and 2 < len(grid.cells) <= largest and len(grid.others) <= MOST_SIDE_CONSTRAINTS


class _Hungarian(NamedTuple):
    """The buffers of the Hungarian method, by column. One more column holds the row that is being added."""

    row_price: Floats
    column_price: Floats
    distance: Floats
    row_of: Ints
    before: Ints  # on the shortest path
    reached: Ints
    table: Floats  # the costs of one pair's own assignment problem

    @staticmethod
    def of(size: int) -> "_Hungarian":
        floats, ints = np.empty((3, size + 1)), np.empty((3, size + 1), np.int64)
        return _Hungarian(floats[0], floats[1], floats[2], ints[0], ints[1], ints[2], np.empty((size, size)))


@subroutine()
def _assign(cost: Floats, size: int, buffers: _Hungarian) -> float:
    """The least total of an assignment. Leaves the reduced costs, and the row of each column."""
    u, v, distance, row_of, before, reached, _ = buffers
    for j in range(size):
        u[j], v[j], row_of[j] = 0.0, 0.0, -1
    for i in range(size):
        for j in range(size):
            distance[j], reached[j] = math.inf, 0
        row_of[size], at = i, size
        while row_of[at] >= 0:
            reached[at], row, step, nearest = 1, row_of[at], math.inf, 0
            for j in range(size):
                if not reached[j]:
                    if cost[row, j] - u[row] - v[j] < distance[j]:
                        distance[j], before[j] = cost[row, j] - u[row] - v[j], at
                    if distance[j] < step:
                        step, nearest = distance[j], j
            u[i] += step
            for j in range(size):
                if reached[j]:
                    u[row_of[j]] += step
                    v[j] -= step
                else:
                    distance[j] -= step
            at = nearest
        while at != size:
            row_of[at] = row_of[before[at]]
            at = before[at]
    total = 0.0
    for i in range(size):
        total += u[i] + v[i]
        for j in range(size):
            cost[i, j] -= u[i] + v[j]
    return total


class _Costs(NamedTuple):
    """`singles[i, p]` is due if row i gets column p, and `pairs[i, p, j, r]` if row j gets column r too."""

    pairs: Floats
    singles: Floats


@subroutine()
def _ascend(costs: _Costs, buffers: _Hungarian) -> float:
    """One pass: spread the singles over the pairs, and gather them again. Returns the constant's rise."""
    (pairs, singles), table = costs, buffers.table
    size = len(singles)
    for i in range(size):
        for p in range(size):
            share = singles[i, p] / (size - 1)
            for j in range(size):
                for r in range(size):
                    pairs[i, p, j, r] += share
    for i in range(size):
        for p in range(size):
            for a in range(size - 1):
                for b in range(size - 1):
                    j, r = a + (a >= i), b + (b >= p)
                    table[a, b] = pairs[i, p, j, r] + pairs[j, r, i, p]
                    pairs[j, r, i, p] = 0.0
            singles[i, p] = _assign(table, size - 1, buffers)
            for a in range(size - 1):
                for b in range(size - 1):
                    pairs[i, p, a + (a >= i), b + (b >= p)] = table[a, b]
    return _assign(singles, size, buffers)


@subroutine()
def _restrict(parent: _Costs, row: int, column: int, child: _Costs) -> None:
    """The costs that are left once `row` has `column`."""
    size = len(child.singles)
    for a in range(size):
        for b in range(size):
            i, p = a + (a >= row), b + (b >= column)
            both = parent.pairs[row, column, i, p] + parent.pairs[i, p, row, column]
            child.singles[a, b] = parent.singles[i, p] + both
            source, target = parent.pairs[i, p], child.pairs[a, b]
            for c in range(size):
                for d in range(size):
                    target[c, d] = source[c + (c >= row), d + (d >= column)]


class _Passes(NamedTuple):
    """A node has `done` passes and may go up to `most`. No new node is begun after a `budget` in all."""

    done: int
    most: int
    budget: int


@kernel()
def _assignment_bound(
    parent: _Costs, cells: Ints, missing: Floats, costs: _Costs, buffers: _Hungarian, passes: _Passes
) -> tuple[int, float, int, bool]:
    """Bound the children at these cells in turn, until the constant of one rises by less than is `missing`.

    That child is left in `costs`. With no cell, the passes go on with what is there.
    Returns that child's place, its rise, the passes of all, and whether more passes on it would be in vain.
    """
    place, total_passes = 0, 0
    while True:
        if len(cells):
            _restrict(parent, cells[place, 0], cells[place, 1], costs)
        total, done, in_vain = 0.0, passes.done, False
        while done < passes.most and not in_vain:
            rise = _ascend(costs, buffers)
            total, done, total_passes = total + rise, done + 1, total_passes + 1
            in_vain = total >= missing[place] or (done > 2 and rise * _PATIENCE < missing[place] - total)
        if total < missing[place] or place + 1 >= len(cells) or total_passes >= passes.budget:
            return place, total, total_passes, in_vain
        place += 1


class _Node(NamedTuple):
    """The `chosen` variables, and the rest of `grid` with one of its `cells` chosen too. The root has none.

    The cells are sorted by their `bounds`, best first.
    Invariant: a feasible permutation's true cost is within `error` of `constant` plus its `costs`.
    """

    bound: float
    grid: Ints
    chosen: tuple[int, ...]
    costs: _Costs
    constant: float
    error: float
    cells: Ints
    bounds: Floats

    def child(self, place: int, costs: _Costs) -> "_Node":
        (row, column), lines = self.cells[place], np.arange(len(self.grid))
        grid, chosen = self.grid[lines != row][:, lines != column], (*self.chosen, self.grid[row, column])
        constant, bound = self.constant + self.costs.singles[row, column], float(self.bounds[place])
        return _Node(bound, grid, chosen, costs, constant, self.error, self.cells[:0], self.bounds[:0])

    def risen(self, rise: float) -> "_Node":
        return self._replace(constant=self.constant + rise)

    def with_cells(self, cells: Ints, bounds: Floats, cutoff: float) -> list["_Node"]:
        """The node of those that are still open, if any is."""
        if not (count := int((bounds > cutoff).sum())):
            return []
        return [self._replace(bound=float(bounds[0]), cells=cells[:count], bounds=bounds[:count])]


class _Bounding(NamedTuple):
    """A node without cells, at this `place` among its siblings. Its `error` does not yet cover its passes."""

    node: _Node
    place: int = 0
    done: int = 0  # at least its own passes
    passes: int = 0  # with those of the siblings before it
    in_vain: bool = False


class Assignment:
    def __init__(self, search: Search) -> None:
        found, problem = find_assignment(search.problem), search.problem
        assert found is not None
        grid, size, order = found.cells, len(found.cells), found.cells.ravel()
        pairs = -np.pad(problem.symmetric.toarray(), (0, 1))[order][:, order].reshape((size,) * 4) / 2
        costs = _Costs(np.ascontiguousarray(pairs), -np.pad(problem.c, (0, 1))[grid])
        self.search, self._parameters = search, search.parameters[AssignmentParameters]
        self.most_passes = self._parameters.most_passes
        self.side_rows = SideConstraints.of(found.others).with_none()
        largest = size * size * abs(pairs).max() + size * abs(costs.singles).max()
        # No two permutations differ by the `ban`, which each node adds to the cells that it rules out.
        self.ban = (2 * largest or 1.0) if len(self.side_rows.room) or problem.n < size * size else 0.0
        self.rounding = _ROUNDING * size * (largest + size * size * self.ban)
        no_cells = np.empty((0, 2), np.int64), np.empty(0)
        self._root = _Node(math.inf, grid, (), costs, 0.0, self.rounding, *no_cells)

    def root(self) -> _Node:
        return self._root

    def fits(self, node: _Node) -> bool:
        size, n = len(node.grid), self.search.problem.n
        shapes = node.grid.shape, node.costs.singles.shape, node.costs.pairs.shape, node.cells.shape
        return (
            shapes == ((size,) * 2, (size,) * 2, (size,) * 4, (len(node.bounds), 2))
            and size + len(node.chosen) == len(self._root.grid)
            and size > bool(len(node.cells))
            and are_indices(node.cells, size)
            and are_indices([*node.grid.flat, *node.chosen], n + 1, -1)
        )

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        """Most children close at once, so one call goes through them up to the first that does not."""
        size = len(node.grid) - bool(len(node.cells))
        if size == 1:
            for place in range(len(node.cells)):
                self._offer(node.child(place, node.costs), np.zeros(1, np.int64))
            return Expansion((), len(node.cells), 0.0)
        buffers = _Hungarian.of(size)
        own, place, done, passes, _ = self._finish(self._banning(self._begin(node, buffers)), buffers)
        own = own._replace(error=own.error + done * self.rounding)
        children = node.with_cells(node.cells[place + 1 :], node.bounds[place + 1 :], self.search.cutoff)
        if own.error - own.constant > self.search.cutoff:
            self._offer(own, buffers.row_of[:size])
            children += self._branched(own)
        return Expansion(children, place + 1, passes * size**4 * self._parameters.seconds_per_step)

    def _begin(self, node: _Node, buffers: _Hungarian) -> _Bounding:
        """The first child that its first passes do not close, or a copy of the root."""
        if not len(node.cells):
            return _Bounding(node._replace(costs=_Costs(node.costs.pairs.copy(), node.costs.singles.copy())))
        size = len(buffers.table)
        costs, first = _Costs(np.empty((size,) * 4), np.empty((size, size))), self._passes(0, size)
        missing = self._missing(node, first) - node.costs.singles[node.cells[:, 0], node.cells[:, 1]]
        found = _assignment_bound(node.costs, node.cells, missing, costs, buffers, first)
        place, rise, passes, in_vain = found
        child = node.child(place, costs).risen(rise)
        return _Bounding(child, place, min(passes, first.most), passes, in_vain)

    def _banning(self, bounding: _Bounding) -> _Bounding:
        """Make the cells that are ruled out costly. The passes then have more to gather."""
        node = bounding.node
        if not self.ban or node.error - node.constant <= self.search.cutoff:
            return bounding
        fresh = self._ruled_out(node) & (node.costs.singles < self.ban / 2)
        node.costs.singles[fresh] += self.ban
        return bounding._replace(in_vain=False) if fresh.any() else bounding

    def _ruled_out(self, node: _Node) -> Bools:
        """The holes, and the cells that the side constraints rule out."""
        (weights, room), holes = self.side_rows, node.grid == self.search.problem.n
        if not len(room):
            return np.asarray(holes)
        left = SideConstraints(weights, room - weights[:, list(node.chosen)].sum(axis=1))
        return np.asarray(holes | ruled_out(left, node.grid) | ruled_out(left, node.grid.T).T)

    def _finish(self, bounding: _Bounding, buffers: _Hungarian) -> _Bounding:
        """Go on with the passes while they help. There is at least one, which leaves an assignment."""
        node, place, done, passes, in_vain = bounding
        while not done or not (in_vain or done == self.most_passes or self.search.control.stopped):
            more = self._passes(done, len(node.grid))
            missing = np.array([self._missing(node, more)])
            costs = node.costs
            _, rise, added, in_vain = _assignment_bound(costs, node.cells, missing, costs, buffers, more)
            node, done, passes = node.risen(rise), done + added, passes + added
        return _Bounding(node, place, done, passes, in_vain)

    def _passes(self, done: int, size: int) -> _Passes:
        budget = max(1, self._parameters.steps_per_call // size**4)
        return _Passes(done, min(self.most_passes, done + budget), budget)

    def _missing(self, node: _Node, passes: _Passes) -> float:
        """By how much the constant must rise to close the node, with the rounding of those passes."""
        return float(node.error + passes.most * self.rounding - node.constant - self.search.cutoff)

    def _branched(self, node: _Node) -> list[_Node]:
        """Branch on the row or column whose children have the least left to prove."""
        size, cutoff = len(node.grid), self.search.cutoff
        bounds = np.minimum(node.bound, node.error - node.constant - node.costs.singles)
        if self.ban:
            bounds[self._ruled_out(node)] = -math.inf
        excess = (bounds - max(cutoff, bounds.min(where=bounds > -math.inf, initial=self.ban))).clip(0)
        line = int(np.concatenate([excess.sum(axis=1), excess.sum(axis=0)]).argmin())
        cells = [(line, k) if line < size else (k, line - size) for k in range(size)]
        cells.sort(key=lambda cell: -bounds[cell])
        return node.with_cells(np.array(cells, np.int64), np.array([bounds[cell] for cell in cells]), cutoff)

    def _offer(self, node: _Node, row_of: Ints) -> None:
        x = np.zeros(self.search.problem.n + 1, np.int64)
        x[list(node.chosen)] = x[node.grid[row_of, np.arange(len(row_of))]] = 1
        self.search.offer(x[:-1])
