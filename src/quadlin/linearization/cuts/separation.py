"""Finds violated cycle inequalities.

Each edge has a value X in [-1, 1] for the product of its two spins. Around a cycle, for signs σ with an
odd number of -1, the sum of (1 - σ X) / 2 is at least 1. A cut is stored as its terms 2·edge + (σ < 0).
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse
from quadlin.base.kernels import kernel
from quadlin.model.spins import Arcs, arcs

FAMILIES = ("triangles", "cycles")
# Smaller violations are the LP's noise, or not worth a row.
LEAST_VIOLATION = 1e-4
# Added to each edge's length, so that of equally violated cycles the short ones are found.
_EDGE_COST = 1e-6
_CYCLES_PER_VERTEX = 6
_ARCS_PER_VERTEX = 20_000
# Paths end at a vertex with more edges than this, or each source would pass over the whole graph.
_HUB = 2000
_VERTICES_PER_CALL = 500
_TERMS_PER_CALL = 400_000


@kernel()
def _odd_cycle_cuts(
    graph: Arcs,
    X: Floats,
    sources: Ints,
    work: Ints,
    terms: Ints,
    ends: Ints,
    distance: Floats,
    keys: Floats,
    heap: Ints,
    deepest: int,
    most_arcs: int,
) -> int:
    """Grow a tree of shortest paths from each source; an edge between two of its branches closes a cycle.

    The most violated cycle is always among these. With `deepest` at 1, they are the triangles.
    """
    starts, heads, edges = graph
    reached, settled, parent, term, odd, depth = work[0], work[1], work[2], work[3], work[4], work[5]
    count = 0
    for source in sources:
        reached[source], distance[source], odd[source], depth[source], term[source] = source, 0.0, 0, 0, -2
        heap[1], keys[1], size, found, scanned = source, 0.0, 1, 0, 0
        while size and found < _CYCLES_PER_VERTEX and scanned < most_arcs:
            v, hole = heap[1], 1
            size -= 1
            while 2 * hole <= size:
                child = 2 * hole + (2 * hole < size and keys[2 * hole + 1] < keys[2 * hole])
                if keys[child] >= keys[size + 1]:
                    break
                heap[hole], keys[hole], hole = heap[child], keys[child], child
            heap[hole], keys[hole] = heap[size + 1], keys[size + 1]
            if settled[v] == source:
                continue
            settled[v] = source
            if starts[v + 1] - starts[v] > _HUB and v != source:
                continue
            scanned += starts[v + 1] - starts[v]
            for a in range(starts[v], starts[v + 1]):
                u, e = heads[a], edges[a]
                if settled[u] != source:
                    length = distance[v] + (1 - abs(X[e])) / 2 + _EDGE_COST
                    if length < 0.5 and depth[v] < deepest and (reached[u] != source or length < distance[u]):
                        reached[u], distance[u], parent[u], depth[u] = source, length, v, depth[v] + 1
                        term[u], odd[u] = 2 * e + (X[e] < 0), odd[v] ^ (X[e] < 0)
                        size += 1
                        hole = size
                        while hole > 1 and keys[hole >> 1] > length:
                            heap[hole], keys[hole], hole = heap[hole >> 1], keys[hole >> 1], hole >> 1
                        heap[hole], keys[hole] = u, length
                    continue
                negative, at = 1 ^ odd[u] ^ odd[v], ends[count]
                length = distance[u] + distance[v] + (1 - (1 - 2 * negative) * X[e]) / 2
                fits = at + depth[u] + depth[v] < len(terms) and found < _CYCLES_PER_VERTEX
                if length < 1 - LEAST_VIOLATION and e != term[v] >> 1 and fits:
                    terms[at], w = 2 * e + negative, v
                    while u != w:
                        if depth[u] < depth[w]:
                            u, w = w, u
                        at += 1
                        terms[at], u = term[u], parent[u]
                    count += 1
                    found += 1
                    ends[count] = at + 1
    return count


class Separator:
    """The search from one vertex ends after `most_arcs`. Equal cuts have equal products with `hashes`."""

    def __init__(self, size: int, i: Ints, j: Ints, most_arcs: int = _ARCS_PER_VERTEX) -> None:
        self.size, self.graph, self._most_arcs = size, arcs(size, i, j), most_arcs
        self.hashes = np.random.default_rng(0).random(len(i))

    def separate(self, X: Floats, family: str, time_is_up: Callable[[], bool]) -> tuple[Sparse, Floats]:
        """Distinct violated cuts, as `matrix @ X <= rhs`."""
        X, slots = X.clip(-1, 1), len(self.graph.heads) + 2
        work = np.full((6, self.size), -1)
        terms, ends = np.empty(_TERMS_PER_CALL, np.int64), np.zeros(_TERMS_PER_CALL, np.int64)
        queue = np.empty(self.size), np.empty(slots), np.empty(slots, np.int64)
        search, deepest = _odd_cycle_cuts.sized(self.size * slots), 1 if family == "triangles" else self.size
        blocks = [sp.csr_array((0, len(X)))]
        for first in range(0, self.size, _VERTICES_PER_CALL):
            if time_is_up():
                break
            sources = np.arange(first, min(first + _VERTICES_PER_CALL, self.size))
            count = search(self.graph, X, sources, work, terms, ends, *queue, deepest, self._most_arcs)
            used = terms[: ends[count]]
            entries = 1.0 - 2 * (used & 1), used >> 1, ends[: count + 1].copy()
            blocks.append(sp.csr_array(entries, (count, len(X))))
        matrix = sp.vstack(blocks, format="csr")
        matrix.sort_indices()
        matrix = matrix[np.unique(matrix @ self.hashes, return_index=True)[1]]
        return matrix, np.diff(matrix.indptr) - 2.0
