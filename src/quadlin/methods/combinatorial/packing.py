"""Branch and bound for packing problems: no product is a reward, and constraints allow one of a set.

Two candidates conflict if together they gain no more than one alone. The bound covers the candidates by
cliques of conflicts and adds the largest gain in each, as the solvers for independent sets do.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.exact import sum_error
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.model.constraints import Constraints
from quadlin.model.objective import gain_range
from quadlin.model.problem import Problem
from quadlin.rows.propagation import propagate_row
from quadlin.rows.side_constraints import MOST_SIDE_CONSTRAINTS, SideConstraints
from quadlin.rows.structure import clique_rows
from quadlin.search.state import Search
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices


class PackingParameters(ParameterSet):
    most_variables: int = 1500  # the pairs are held as a full matrix
    least_density: float = 0.1  # of the conflicts; with fewer, an LP gives a better bound than the cover
    always_quick: int = 70  # up to this many variables, the density does not matter
    steps_per_call: int = 10_000_000  # for which one call searches a subtree
    seconds_per_step: float = 2e-9  # for the count of work


def _split_rows(problem: Problem) -> tuple[Bools, Constraints]:
    """The pairs that the cliques forbid, and the side constraints."""
    cliques = clique_rows(problem)
    A, others = problem.A[cliques], np.ones(problem.m, bool)
    others[cliques] = problem.row_lower[cliques] > 0
    return (A.T @ A).toarray() > 0, problem.rows.select(np.flatnonzero(others))


def _rounding(problem: Problem) -> float:
    """A gain that is still positive is a sum within its own linear term, so only those terms count."""
    return float(sum_error(problem.c.clip(0).sum(), problem.n + 2, problem.integral))


def _are_side_rows(problem: Problem, others: Constraints) -> bool:
    """The search leaves out a variable that gains nothing. That must violate no row, even by rounding."""
    if len(others) > MOST_SIDE_CONSTRAINTS:
        return False
    G = others.at_most()[0]
    return bool((gain_range(problem)[0][G.indices[G.data < 0]] > 4 * _rounding(problem)).all())


def is_packing(search: Search) -> bool:
    problem, n, parameters = search.problem, search.problem.n, search.parameters[PackingParameters]
    if not problem.m or n > parameters.most_variables or (problem.couplings.data > 0).any():
        return False
    forbidden, others = _split_rows(problem)
    if len(others) and not _are_side_rows(problem, others):
        return False
    # The kernel drops candidates by their rounded gains, so that rounding must fit within the tolerance.
    if _rounding(problem) > search.precision.tolerance(problem.c.max()):
        return False
    conflicts = (forbidden.sum() - forbidden.trace()) / 2
    dense_enough = n <= parameters.always_quick or conflicts >= parameters.least_density * n * n / 2
    return bool(dense_enough and conflicts >= problem.couplings.nnz / 2)


class _Path(NamedTuple):
    """A depth-first search, with one row for each depth d.

    The candidates are order[d, :left[d]], and bounds[d, k] is the most that those up to k can add. The one
    chosen on the way down is order[d, left[d]].
    """

    gains: Floats
    order: Ints
    bounds: Floats
    values: Floats
    left: Ints
    waiting: Ints  # the candidates that no clique has taken yet
    rooms: Floats  # what the chosen variables leave of each side constraint


@subroutine()
def _cover(q: Floats, path: _Path, depth: int) -> int:
    """Order the candidates with a gain by cliques, and bound them. Returns their number."""
    gains, order, bounds, waiting = path.gains[depth], path.order[depth], path.bounds[depth], path.waiting
    count, placed, total = 0, 0, 0.0
    for v in range(len(q)):
        if gains[v] > 0:
            waiting[count] = v
            count += 1
    while count:
        first, kept, largest = placed, 0, 0.0
        for k in range(count):
            v, member = waiting[k], first
            while member < placed:
                u = order[member]
                if gains[v] + q[v, u] > 0 and gains[u] + q[v, u] > 0:
                    break
                member += 1
            if member == placed:
                largest = gains[v] if gains[v] > largest else largest
                order[placed], bounds[placed] = v, total + largest
                placed += 1
            else:
                waiting[kept] = v
                kept += 1
        count = kept
        total += largest
    return placed


@subroutine()
def _choose_last(q: Floats, weights: Floats, path: _Path, depth: int) -> None:
    """Take the last candidate, which leaves those before it to the next depth."""
    path.left[depth] -= 1
    order, gains, next_gains = path.order[depth], path.gains[depth], path.gains[depth + 1]
    v = order[path.left[depth]]
    for u in range(len(q)):
        next_gains[u] = 0.0
    for k in range(path.left[depth]):
        next_gains[order[k]] = gains[order[k]] + q[v, order[k]]
    path.values[depth + 1] = path.values[depth] + gains[v]
    for k in range(len(weights)):
        path.rooms[depth + 1, k] = path.rooms[depth, k] - weights[k, v]


@kernel()
def _packing_search(
    q: Floats, weights: Floats, path: _Path, cutoff: float, budget: int
) -> tuple[int, int, int]:
    """Search until the budget is spent or a node beats the cutoff. Returns the depth, nodes and steps."""
    depth, nodes, steps = 0, 0, 0
    while True:
        met, gains, rooms = True, path.gains[depth], path.rooms[depth]
        for k in range(len(rooms)):  # a candidate that does not fit loses its gain
            met &= rooms[k] >= 0
            propagate_row(weights[k], rooms[k], gains, 0, gains)
        count = path.left[depth] = _cover(q, path, depth)
        nodes, steps = nodes + 1, steps + len(q) + weights.size + count * count
        # The top is always left by a choice, so that every call makes progress.
        if depth and (steps >= budget or (met and path.values[depth] > cutoff)):
            return depth, nodes, steps
        while (
            path.left[depth] == 0 or path.values[depth] + path.bounds[depth, path.left[depth] - 1] <= cutoff
        ):
            if depth == 0:
                return -1, nodes, steps
            depth -= 1
        _choose_last(q, weights, path, depth)
        depth += 1


class _Node(NamedTuple):
    """The `chosen` variables, which are worth `value`, and any of those with a positive gain."""

    bound: float
    chosen: Ints
    value: float
    gains: Floats


class Packing:
    def __init__(self, search: Search) -> None:
        self.search, self._parameters, problem = search, search.parameters[PackingParameters], search.problem
        forbidden, others = _split_rows(problem)
        # Large gains first, so that they share cliques; then few conflicts first, as branching starts last.
        self.rank = np.lexsort((forbidden.sum(axis=1), -problem.c))
        q = np.where(forbidden, -np.inf, problem.symmetric.toarray())
        self.q, self.margin = np.ascontiguousarray(q[self.rank][:, self.rank]), _rounding(problem)
        self.side_rows = SideConstraints.of(others).on(self.rank)

    def root(self) -> _Node:
        self._offer(np.empty(0, np.int64))  # the kernel reports each other point as it is chosen
        return _Node(math.inf, np.empty(0, np.int64), 0.0, self.search.problem.c[self.rank])

    def fits(self, node: _Node) -> bool:
        return len(node.gains) == len(self.q) and are_indices(node.chosen, len(self.q))

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        n, depths = len(self.q), int((node.gains > 0).sum()) + 1
        gains, bounds = np.empty((2, depths, n))
        order, left = np.empty((depths, n), np.int64), np.empty(depths, np.int64)
        weights, room = self.side_rows
        rooms = np.empty((depths, len(room)))
        path = _Path(gains, order, bounds, np.empty(depths), left, np.empty(n, np.int64), rooms)
        gains[0], path.values[0] = node.gains, node.value
        rooms[0] = room - weights[:, node.chosen].sum(axis=1)
        cutoff = self.search.cutoff - self.margin
        last, nodes, steps = _packing_search(self.q, weights, path, cutoff, self._parameters.steps_per_call)
        children, chosen = [], node.chosen
        for depth in range(last + 1):
            if count := left[depth]:
                candidates, rest = order[depth, :count], np.zeros(n)
                rest[candidates] = gains[depth, candidates]
                bound = path.values[depth] + bounds[depth, count - 1] + self.margin
                children.append(_Node(min(node.bound, bound), chosen, path.values[depth], rest))
            if depth < last:
                chosen = np.append(chosen, order[depth, count])
        self._offer(chosen)
        return Expansion(children, nodes, steps * self._parameters.seconds_per_step)

    def _offer(self, chosen: Ints) -> None:
        x = np.zeros(len(self.q), np.int64)
        x[self.rank[chosen]] = 1
        self.search.offer(x)
