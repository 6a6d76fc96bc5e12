"""Branch and bound for quadratic assignment, on Hahn and Grant's dual ascent for the RLT bound.

Costs are minimized here. The ascent moves cost between the pairs, the single assignments and a constant
without changing the total of any permutation. It leaves the first two non-negative, so the constant is a
bound.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from quadlin.arrays import Floats, Ints
from quadlin.exact import EPS
from quadlin.kernels import helper, kernel
from quadlin.problem import Problem
from quadlin.search.state import Search
from quadlin.search.tree import Expansion

# The pairs take size⁴ numbers at each depth.
_LARGEST_SIZE = 32
# Branch once this many more passes at the latest rate would not reach the incumbent.
_PATIENCE = 8
_MOST_PASSES = 100
# A pass takes about size⁴ steps. The clock is read between calls of at most this many.
_STEPS_PER_CALL, _SECONDS_PER_STEP = 3_000_000, 2e-8
# A pass rounds each cost of a permutation a few times.
_ROUNDING = 8 * EPS


def assignment_grid(problem: Problem) -> Ints | None:
    """The variables as a square with one 1 in each row and column, if that is all the constraints say."""
    A, size = problem.A, math.isqrt(problem.n)
    if size * size != problem.n or problem.m != 2 * size or not 2 < size <= _LARGEST_SIZE:
        return None
    if (np.diff(A.indptr) != size).any() or (np.bincount(A.indices, minlength=problem.n) != 2).any():
        return None
    if (problem.row_lower != problem.row_upper).any() or (np.repeat(problem.row_upper, size) != A.data).any():
        return None
    members = A.indices.reshape(2 * size, size)
    crossing = (abs(A) @ abs(A).T).toarray() > 0
    count, side = connected_components(sp.csr_array(~crossing), directed=False)
    if count != 2 or side.sum() != size or crossing.sum() != 2 * size * (size + 1):
        return None
    row, column = np.full((2, problem.n), -1)
    row[members[side == 0]] = column[members[side == 1]] = np.arange(size)[:, None]
    grid = np.full((size, size), -1)
    grid[row, column] = np.arange(problem.n)
    return None if min(row.min(), column.min(), grid.min()) < 0 else grid


def is_assignment(search: Search) -> bool:
    return bool(search.problem.rows.whole.all()) and assignment_grid(search.problem) is not None


class _Hungarian(NamedTuple):
    """The buffers of the Hungarian method, by column. One more column holds the row that is being added."""

    row_price: Floats
    column_price: Floats
    distance: Floats
    row_of: Ints
    before: Ints  # on the shortest path
    reached: Ints


@helper()
def _assign(cost: Floats, size: int, buffers: _Hungarian) -> float:
    """The least total of an assignment. Leaves the reduced costs, and the row of each column."""
    u, v, distance, row_of, before, reached = buffers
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


@helper()
def _ascend(costs: _Costs, table: Floats, buffers: _Hungarian) -> float:
    """One pass: spread the singles over the pairs, and gather them again. Returns the constant's rise."""
    pairs, singles = costs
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


@kernel()
def _assignment_bound(
    costs: _Costs, table: Floats, buffers: _Hungarian, missing: float, done: int, most: int
) -> tuple[float, int, bool]:
    """Go on from pass `done` up to pass `most`, to raise the constant by `missing`.

    Returns the rise, the passes done by then, and whether more of them would be in vain.
    """
    total = 0.0
    while done < most:
        rise = _ascend(costs, table, buffers)
        total, done = total + rise, done + 1
        if total >= missing or (done > 2 and rise * _PATIENCE < missing - total):
            return total, done, True
    return total, done, False


@kernel()
def _assignment_child(parent: _Costs, row: int, column: int, child: _Costs) -> None:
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


class _Node(NamedTuple):
    """The `chosen` variables, and the rest of `grid` once its `cell` is chosen too. The root has no cell.

    Invariant: a permutation's true cost is within `error` of `constant` plus its `costs`.
    """

    bound: float
    grid: Ints
    chosen: tuple[int, ...]
    costs: _Costs
    constant: float
    error: float
    cell: tuple[int, int] | None = None

    @property
    def bytes(self) -> int:
        return self.costs.pairs.nbytes  # siblings share them, but any one of them keeps them alive

    def entered(self) -> "_Node":
        """The same solutions, on costs of their own and with no cell."""
        if self.cell is None:
            return self._replace(costs=_Costs(self.costs.pairs.copy(), self.costs.singles.copy()))
        (row, column), size = self.cell, len(self.grid) - 1
        costs = _Costs(np.empty((size,) * 4), np.empty((size, size)))
        _assignment_child(self.costs, row, column, costs)
        lines = np.arange(size + 1)
        grid, chosen = self.grid[lines != row][:, lines != column], (*self.chosen, self.grid[row, column])
        return _Node(
            self.bound, grid, chosen, costs, self.constant + self.costs.singles[row, column], self.error
        )


class Assignment:
    def __init__(self, search: Search, most_passes: int = _MOST_PASSES) -> None:
        grid, problem = assignment_grid(search.problem), search.problem
        assert grid is not None
        size, order = len(grid), grid.ravel()
        pairs = -problem.symmetric[order][:, order].toarray().reshape((size,) * 4) / 2
        costs = _Costs(np.ascontiguousarray(pairs), -problem.c[grid])
        self.search, self.most_passes = search, most_passes
        self.rounding = _ROUNDING * size * (size * size * abs(pairs).max() + size * abs(costs.singles).max())
        self._root = _Node(math.inf, grid, (), costs, 0.0, self.rounding)

    def root(self) -> _Node:
        return self._root

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        node = node.entered()
        size = len(node.grid)
        if size == 1:
            self._offer(node, np.zeros(1, np.int64))
            return Expansion((), 1, 0.0)
        buffers = _Hungarian(*np.empty((3, size + 1)), *np.empty((3, size + 1), np.int64))
        node, passes = self._bounded(node, buffers)
        work = passes * size**4 * _SECONDS_PER_STEP
        if node.error - node.constant <= self.search.cutoff:
            return Expansion((), 1, work)
        self._offer(node, buffers.row_of[:size])
        return Expansion(self._children(node), 1, work)

    def _bounded(self, node: _Node, buffers: _Hungarian) -> tuple[_Node, int]:
        size, constant, passes = len(node.grid), node.constant, 0
        table, per_call = np.empty((size, size)), max(1, _STEPS_PER_CALL // size**4)
        while True:
            most = min(self.most_passes, passes + per_call)
            missing = float(node.error + most * self.rounding - constant - self.search.cutoff)
            rise, passes, enough = _assignment_bound(node.costs, table, buffers, missing, passes, most)
            constant += rise
            if enough or passes == self.most_passes or self.search.control.stopped:
                return node._replace(constant=constant, error=node.error + passes * self.rounding), passes

    def _children(self, node: _Node) -> list[_Node]:
        """Branch on the row or column whose children have the least left to prove."""
        size, cutoff = len(node.grid), self.search.cutoff
        bounds = np.minimum(node.bound, node.error - node.constant - node.costs.singles)
        excess = (bounds - max(cutoff, bounds.min())).clip(0)
        line = int(np.concatenate([excess.sum(axis=1), excess.sum(axis=0)]).argmin())
        cells = [(line, k) if line < size else (k, line - size) for k in range(size)]
        children = [
            node._replace(bound=float(bounds[cell]), cell=cell) for cell in cells if bounds[cell] > cutoff
        ]
        return sorted(children, key=lambda child: child.bound)

    def _offer(self, node: _Node, row_of: Ints) -> None:
        x = np.zeros(self.search.problem.n, np.int64)
        x[list(node.chosen)] = x[node.grid[row_of, np.arange(len(row_of))]] = 1
        self.search.offer(x)
