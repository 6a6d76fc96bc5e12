"""Branch and bound for packing problems: no product is a reward, and constraints allow one of a set.

Two candidates conflict if together they gain no more than one alone. The bound covers the candidates by
cliques of conflicts and adds the largest gain in each, as the solvers for independent sets do.
"""

import math

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.kernels import kernel
from quadlin.problem import Problem
from quadlin.search.state import Search

# The pairs are held as a full matrix.
_MOST_VARIABLES = 1500
# With few conflicts the cover is a weak bound, and the LP is better; but this size is quick anyway.
_ALWAYS_QUICK = 70
_LEAST_DENSITY = 0.1
_STEPS_PER_CALL = 5_000_000


def penalty_matrix(problem: Problem) -> Floats | None:
    """The coefficient of each pair, -inf where a constraint forbids it; None if this search does not suit."""
    A, n = problem.A, problem.n
    if n > _MOST_VARIABLES or (problem.couplings.data > 0).any():
        return None
    if (A.data != 1).any() or (problem.row_upper != 1).any() or (problem.row_lower > 0).any():
        return None
    forbidden = (A.T @ A).toarray() > 0
    conflicts = (forbidden.sum() - n) / 2
    if conflicts < problem.couplings.nnz / 2 or (
        n > _ALWAYS_QUICK and conflicts < _LEAST_DENSITY * n * n / 2
    ):
        return None
    return np.where(forbidden, -np.inf, problem.symmetric.toarray())


@kernel()
def _packing_search(
    q: Floats, gain: Floats, order: Ints, bound: Floats, value: Floats, left: Ints, best: Ints, state: Ints
) -> float:
    """Search on from `state` (depth, nodes) until something beats value[-1], whose value it returns.

    At depth d the candidates are order[d, :left[d]], and bound[d, k] is the most that those up to k can
    add. The chosen ones are order[e, left[e]] for e < d. left[d] < 0 marks a node not yet bounded.
    """
    d, steps, cutoff, waiting = state[0], 0, value[-1], order[-1]
    while d >= 0 and steps < _STEPS_PER_CALL:
        if left[d] < 0:
            count = 0
            for v in range(len(q)):
                if gain[d, v] > 0:
                    waiting[count] = v
                    count += 1
            steps += len(q) + count * count
            placed, total = 0, 0.0
            while count:
                first, kept, largest = placed, 0, 0.0
                for k in range(count):
                    v, member = waiting[k], first
                    while member < placed:
                        u = order[d, member]
                        if gain[d, v] + q[v, u] > 0 and gain[d, u] + q[v, u] > 0:
                            break
                        member += 1
                    if member == placed:
                        largest = gain[d, v] if gain[d, v] > largest else largest
                        order[d, placed], bound[d, placed] = v, total + largest
                        placed += 1
                    else:
                        waiting[kept] = v
                        kept += 1
                count = kept
                total += largest
            left[d] = placed
            state[1] += 1
            if value[d] > cutoff:
                for e in range(d):
                    best[order[e, left[e]]] = 1
                state[0] = d
                return float(value[d])
        if left[d] == 0 or value[d] + bound[d, left[d] - 1] <= cutoff:
            d -= 1
            continue
        left[d] -= 1
        v = order[d, left[d]]
        for u in range(len(q)):
            gain[d + 1, u] = 0.0
        for k in range(left[d]):
            u = order[d, k]
            gain[d + 1, u] = gain[d, u] + q[v, u]
        value[d + 1], left[d + 1] = value[d] + gain[d, v], -1
        d += 1
    state[0] = d
    return -math.inf


def solve_packing(search: Search, q: Floats) -> None:
    n, c = search.problem.n, search.problem.c
    # Large gains first, so that they share cliques; then few conflicts first, as branching starts last.
    rank = np.lexsort((np.isinf(q).sum(axis=1), -c))
    q = np.ascontiguousarray(q[rank][:, rank])
    gain, bound, order = np.zeros((n + 2, n)), np.zeros((n + 2, n)), np.zeros((n + 2, n), np.int64)
    value, left, state = np.zeros(n + 2), np.full(n + 2, -1), np.zeros(2, np.int64)
    gain[0] = c[rank]
    while not search.done:
        best, x = np.zeros((2, n), np.int64)
        value[-1], state[1] = search.cutoff, 0
        if _packing_search(q, gain, order, bound, value, left, best, state) > -math.inf:
            x[rank] = best
            search.offer(x)
        search.run.nodes += int(state[1])
        if state[0] < 0:
            search.close()
        else:  # the root's candidate under way is the one at left[0]
            search.tighten(max(search.cutoff, bound[0, min(left[0] - (state[0] == 0), n - 1)]))
