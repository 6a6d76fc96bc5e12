"""Roof duality: one maximum flow gives a bound, and values that some optimum shares.

The network has a node for each sign of each spin. An edge joins the two pairs of nodes that satisfy it,
with its weight as capacity. A minimum cut between the reference's two nodes fixes every spin whose nodes
it separates. SciPy's maximum flow takes only 32-bit integers, hence our own.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Bools, Floats, Ints, from_entries
from quadlin.base.exact import EPS, Exact, exact_sum, plus
from quadlin.base.kernels import kernel
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, spin_error
from quadlin.reductions.reduction import Reduction, substitute


@kernel()
def _maximum_flow(starts: Ints, heads: Ints, mates: Ints, room: Floats, work: Ints, source: int) -> float:
    """One phase of Dinic's method, to the node source + 1. Leaves the levels in work[0]."""
    level, queue, current, path = work[0], work[1], work[2], work[3]
    for v in range(len(level)):
        level[v], current[v] = -1, starts[v]
    level[source], queue[0], read, written = 0, source, 0, 1
    while read < written:
        v = queue[read]
        read += 1
        for a in range(starts[v], starts[v + 1]):
            if room[a] > 0 and level[heads[a]] < 0:
                level[heads[a]], queue[written] = level[v] + 1, heads[a]
                written += 1
    total, depth = 0.0, 0
    while level[source + 1] >= 0 and depth >= 0:
        v = heads[path[depth - 1]] if depth else source
        a = current[v]
        if v == source + 1:
            narrowest = 0
            for k in range(depth):
                if room[path[k]] < room[path[narrowest]]:
                    narrowest = k
            amount = room[path[narrowest]]
            for k in range(depth):
                room[path[k]] -= amount
                room[mates[path[k]]] += amount
            total += amount
            depth = narrowest
        elif a == starts[v + 1]:
            level[v] = -1
            depth -= 1
        elif room[a] > 0 and level[heads[a]] == level[v] + 1:
            path[depth] = a
            depth += 1
        else:
            current[v] += 1
    return total


def roof_duality(problem: Problem, time_is_up: Callable[[], bool]) -> tuple[Reduction | None, Exact]:
    """The persistencies of an unconstrained problem, and a bound on its optimum."""
    graph = SpinGraph.of(problem)
    # On this grid no arc's room is ever rounded, so the flow is exact for the capacities.
    grid = math.ldexp(2 * EPS, math.frexp(abs(graph.w).max(initial=0))[1]) or math.ulp(0)
    capacities = np.rint(abs(graph.w) / grid) * grid
    error = spin_error(problem) + 2 * float(abs(abs(graph.w) - capacities).sum())
    nodes, source = 2 * graph.size, 2 * problem.n  # node 2v is s_v = +1, and node 2v + 1 is s_v = -1
    first, second = 2 * graph.i, 2 * graph.j + (graph.w < 0)
    tails = np.concatenate([first, first ^ 1, second, second ^ 1])
    order = np.argsort(tails, kind="stable")
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    mates = np.roll(position, len(order) // 2)[order]
    tails, room = tails[order], np.tile(capacities, 4)[order]
    starts, heads = np.searchsorted(tails, np.arange(nodes + 1)), tails[mates]
    work, leaving = np.empty((4, nodes), np.int64), slice(starts[source], starts[source + 1])
    bound = plus(graph.constant, error, exact_sum(capacities), -exact_sum(room[leaving]))
    phase = _maximum_flow.sized(10 * len(room))
    while (flowing := phase(starts, heads, mates, room, work, source)) and not time_is_up():
        pass
    bound = plus(bound, exact_sum(room[leaving]))
    if flowing:
        return None, bound
    side = _widest_cut(tails[room > 0], heads[room > 0], work[0] >= 0, source)[:source]
    fixed = side[0::2] != side[1::2]
    if not fixed.any():
        return None, bound
    step = substitute("roof duality", problem, fixed, side[0::2])
    return step._replace(error=step.error + 2 * error), bound


def _widest_cut(tails: Ints, heads: Ints, reached: Bools, source: int) -> Bools:
    """The source's side of a minimum cut that separates as many spins as it can, as in 2-SAT."""
    size = len(reached)
    links = np.append(tails, source + 1), np.append(heads, source)
    residual: sp.csr_array = from_entries(*links, np.ones(len(tails) + 1), (size, size))
    component = connected_components(residual, connection="strong")[1]
    side = component < component[np.arange(size) ^ 1]
    # This counts on components numbered against the arcs, so check that it is a cut.
    return side if side[source] and not (side[tails] & ~side[heads]).any() else reached
