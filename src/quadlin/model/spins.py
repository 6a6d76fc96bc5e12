"""The objective as a signed graph, in which the linear terms are edges to one more vertex."""

from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries, row_indices, sum_by
from quadlin.base.exact import EPS, total_size
from quadlin.model.problem import Problem

# Integers with a smaller sum than this stay exact as quarters and eighths, and on the way back.
_EXACT_SUM = 2.0**48


class Arcs(NamedTuple):
    """Both directions of each edge, by tail: those of vertex v are `starts[v]:starts[v + 1]`."""

    starts: Any
    heads: Any
    edges: Any


class SpinGraph(NamedTuple):
    """`constant + Σ w[e] s[i[e]] s[j[e]]` over spins s = ±1. Negating all of s changes nothing."""

    size: int
    i: Ints
    j: Ints
    w: Floats
    constant: float

    @staticmethod
    def of(problem: Problem) -> "SpinGraph":
        """Vertex n is the reference: x_i = 1 where s_i = s_n. Pairs come first, in `couplings` order."""
        n, pairs = problem.n, problem.couplings
        i, j, w = row_indices(pairs).astype(np.int64), pairs.indices.astype(np.int64), pairs.data / 4
        field = problem.c / 2 + sum_by(i, w, n) + sum_by(j, w, n)
        # The fields of a max-cut problem with float weights are zero but for rounding.
        noise = 2 * EPS * (sum_by(i, abs(w), n) + sum_by(j, abs(w), n))
        own = np.flatnonzero(abs(field) > noise)
        constant = problem.offset + problem.c.sum() / 2 + w.sum()
        i, j = np.concatenate([i, own]), np.concatenate([j, np.full(len(own), n)])
        return SpinGraph(n + 1, i, j, np.concatenate([w, field[own]]), float(constant))

    def to_problem(self) -> tuple[Problem, float]:
        """The maximization with the last vertex as the reference, and the constant that it leaves out."""
        n = self.size - 1
        i, j = np.minimum(self.i, self.j), np.maximum(self.i, self.j)
        pair = j < n
        signed = np.where(pair, -self.w, self.w)
        c = 2 * (sum_by(i, signed, n + 1) + sum_by(j, signed, n + 1))[:n]
        Q = from_entries(i[pair], j[pair], 4 * self.w[pair], (n, n))
        return Problem(Q, c, "max"), float(self.constant - signed.sum())


def spin_error(problem: Problem) -> float:
    """The most by which `SpinGraph.of`, or a like pass of sums over its edges, changes a point's value."""
    size = total_size(problem.c, problem.couplings.data)
    if problem.integral and size < _EXACT_SUM:
        return 0.0
    # A field adds up one vertex's edges. The constant is summed pairwise, in fewer than 32 levels.
    return EPS * size * (int(problem.degrees.max(initial=0)) + 32)


def arcs(size: int, i: Ints, j: Ints) -> Arcs:
    tails = np.concatenate([i, j])
    order = np.argsort(tails, kind="stable")
    starts = np.searchsorted(tails[order], np.arange(size + 1))
    return Arcs(starts, np.concatenate([j, i])[order].astype(np.int64), order % max(1, len(i)))


def to_spins(x: Ints) -> Ints:
    return np.append(2 * x - 1, 1)


def to_binary(spins: Any) -> Ints:
    return np.asarray(spins[..., :-1] == spins[..., -1:], np.int64)
