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
from quadlin.kernels import helper, kernel
from quadlin.problem import Problem
from quadlin.search.state import Search

# The pairs take size⁴ numbers at each depth.
_LARGEST_SIZE = 32
# Branch once this many more passes at the latest rate would not reach the incumbent.
_PATIENCE = 8
_MOST_PASSES = 100
# A pass rounds each cost of a permutation a few times.
_ROUNDING = 8 * float(np.finfo(float).eps)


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


@helper()
def _assign(cost: Floats, size: int, reals: Floats, ints: Ints) -> float:
    """The Hungarian method. Leaves the reduced costs, and the row of each column in ints[0]."""
    u, v, distance = reals[0], reals[1], reals[2]
    row_of, before, seen = ints[0], ints[1], ints[2]
    for j in range(size):
        u[j], v[j], row_of[j] = 0.0, 0.0, -1
    for i in range(size):
        for j in range(size):
            distance[j], seen[j] = math.inf, 0
        row_of[size], at = i, size
        while row_of[at] >= 0:
            seen[at], row, step, nearest = 1, row_of[at], math.inf, 0
            for j in range(size):
                if not seen[j]:
                    if cost[row, j] - u[row] - v[j] < distance[j]:
                        distance[j], before[j] = cost[row, j] - u[row] - v[j], at
                    if distance[j] < step:
                        step, nearest = distance[j], j
            u[i] += step
            for j in range(size):
                if seen[j]:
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


@kernel()
def _assignment_bound(pairs: Floats, singles: Floats, cost: Floats, reals: Floats, ints: Ints) -> float:
    """One pass of the ascent; returns what it moved into the constant."""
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
                    cost[a, b] = pairs[i, p, j, r] + pairs[j, r, i, p]
                    pairs[j, r, i, p] = 0.0
            singles[i, p] = _assign(cost, size - 1, reals, ints)
            for a in range(size - 1):
                for b in range(size - 1):
                    pairs[i, p, a + (a >= i), b + (b >= p)] = cost[a, b]
    return _assign(singles, size, reals, ints)


class _Node(NamedTuple):
    grid: Ints
    chosen: tuple[int, ...]
    pairs: Floats
    singles: Floats
    constant: float
    error: float

    def child(self, i: int, p: int) -> "_Node":
        def without(table: Floats, axis: int = 0) -> Floats:
            return np.delete(np.delete(table, i, axis), p, axis + 1)

        singles = without(self.singles + self.pairs[i, p] + self.pairs[:, :, i, p])
        pairs = np.ascontiguousarray(without(without(self.pairs), 2))
        grid, chosen = np.delete(np.delete(self.grid, i, 0), p, 1), (*self.chosen, int(self.grid[i, p]))
        constant = self.constant + self.singles[i, p]
        return _Node(grid, chosen, pairs, np.ascontiguousarray(singles), constant, self.error)


def solve_assignment(search: Search, grid: Ints) -> None:
    size, order = len(grid), grid.ravel()
    pairs = np.ascontiguousarray(
        -search.problem.symmetric[order][:, order].toarray().reshape((size,) * 4) / 2
    )
    singles = -search.problem.c[grid]
    rounding = _ROUNDING * size * (size * size * abs(pairs).max() + size * abs(singles).max())
    cost, reals, ints = np.empty((size, size)), np.empty((3, size + 1)), np.empty((3, size + 1), np.int64)

    def offer(chosen: tuple[int, ...]) -> None:
        x = np.zeros(size * size, np.int64)
        x[list(chosen)] = 1
        search.offer(x)

    def bound(node: _Node) -> _Node:
        constant, error = node.constant, node.error
        for passes in range(_MOST_PASSES):
            rise = _assignment_bound(node.pairs, node.singles, cost, reals, ints)
            constant, error = constant + rise, error + rounding
            missing = error - constant - search.cutoff
            if missing <= 0 or (passes > 1 and rise * _PATIENCE < missing) or search.control.stopped:
                break
        if missing > 0:
            columns = np.arange(len(node.grid))
            offer((*node.chosen, *node.grid[ints[0, columns], columns]))
        return node._replace(constant=constant, error=error)

    stack: list[tuple[float, _Node, tuple[int, int] | None]] = []
    stack.append((math.inf, _Node(grid, (), pairs, singles, 0.0, rounding), None))
    while stack and not search.done:
        most, node, choice = stack.pop()
        if most <= search.cutoff:
            continue
        node = node if choice is None else node.child(*choice)
        search.run.nodes += 1
        if len(node.grid) == 1:
            offer((*node.chosen, int(node.grid[0, 0])))
            continue
        node = bound(node)
        limits = np.minimum(most, node.error - node.constant - node.singles)
        # Branch on the row or column whose children have the least left to prove.
        excess = (limits - max(search.cutoff, limits.min())).clip(0)
        line = int(np.concatenate([excess.sum(axis=1), excess.sum(axis=0)]).argmin())
        width = len(limits)
        cells = [(line, k) if line < width else (k, line - width) for k in range(width)]
        stack += [(limits[cell], node, cell) for cell in sorted(cells, key=limits.__getitem__)]
        search.tighten(max(search.cutoff, *(entry[0] for entry in stack)))
    if not stack:
        search.close()
