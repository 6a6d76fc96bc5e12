"""Schnorr-Euchner enumeration, for a strictly convex objective in integers without rows.

The variables of a reduced basis are fixed in a set order, so each node's continuous minimum takes one inner
product. The bounds on the variables count only at the leaves.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.linearization.convex.diagonal import proof_margin
from quadlin.methods.convex.cholesky import dot
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.parameters import ConvexParameters
from quadlin.methods.convex.reduction import reducing_change
from quadlin.methods.convex.worker import converted
from quadlin.search.state import SearchState
from quadlin.search.tree import Expansion

# The form gives up this share of its diagonal, and the radius grows by it. That covers the kernel's rounding.
_SLACK = 1e-9
# Up to this size, the change of variables and the start are exact, and so are their products.
_LARGEST_ENTRY = 2.0**24
_LEVEL, _NODES = range(2)


class Lattice(NamedTuple):
    """At x = `start + change @ y`, the objective is at least `least + weights @ (y - centres)²`.

    Here `centres = targets - shares @ y`, and `shares` is strictly upper triangular.
    """

    least: float
    weights: Floats
    targets: Floats
    shares: Floats
    start: Floats
    change: Floats
    box: Floats

    @staticmethod
    def of(model: ConvexModel) -> "Lattice | None":
        """None if the objective is too near to singular for the proof."""
        Q, c, n = model.Q, model.costs, model.n
        try:
            U = reducing_change(Q)
            G = U.T @ Q @ U
            start = U @ np.rint(np.linalg.solve(G, -U.T @ c / 2))
            slopes, roots = U.T @ (2 * Q @ start + c), np.sqrt(abs(G.diagonal()))
            # For an integer, |y| is at most y². So the diagonal pays for the errors of the slopes too.
            errors = (abs(U).T @ abs(Q) @ abs(U) / roots).sum(axis=1) * roots
            errors += abs(U).T @ (2 * abs(Q) @ abs(start) + abs(c))
            margin = _SLACK + proof_margin(n)
            L = np.linalg.cholesky(G - np.diag(4 * EPS * n * errors + 2 * margin * G.diagonal())).T
        except np.linalg.LinAlgError:
            return None
        t = solve_triangular(L, -slopes / 2, trans="T")
        is_covered = (4 * EPS * n * (abs(L).T @ abs(t)) <= margin * G.diagonal()).all()
        if not (is_covered and max(abs(U).max(), abs(start).max()) < _LARGEST_ENTRY):
            return None
        size = abs(start) @ (abs(Q) @ abs(start) + abs(c))
        least = start @ (Q @ start + c) - (1 + _SLACK) * (t @ t) - EPS * (n + 2) * size
        pivots = L.diagonal()
        shares = np.ascontiguousarray(np.triu(L / pivots[:, None], 1))
        return Lattice(float(least), pivots**2, t / pivots, shares, start, U, model.box)

    def expected_nodes(self, radius: float) -> float:
        """By the volumes of the balls with this squared radius, in the projections of the lattice."""
        k, logs = np.arange(1, len(self.weights) + 1), np.log(self.weights[::-1]).cumsum()
        volumes = k / 2 * math.log(math.pi * max(radius, 1e-300)) - gammaln(k / 2 + 1) - logs / 2
        return float(np.exp(volumes.clip(max=500)).sum())


class _Path(NamedTuple):
    """By level. Each takes its values in a zigzag from the `nearest` one, first to its side, 1 or -1."""

    nearest: Floats
    sides: Floats
    ranks: Ints  # of the next value in that order
    y: Floats
    centres: Floats
    sums: Floats  # of the terms from each level on
    counts: Ints  # by the names above


@subroutine(inline=True)
def _find_centre(lattice: Lattice, path: _Path, level: int) -> None:
    later = dot(lattice.shares[level, level + 1 :], path.y[level + 1 :])
    path.centres[level] = lattice.targets[level] - later


@subroutine(inline=True)
def _take(lattice: Lattice, path: _Path, level: int, rank: int) -> None:
    centre, step = path.centres[level], (rank + 1) // 2
    if rank == 0 and path.ranks[level] == 0:  # the order is set once, for rounding could change it at a tie
        path.nearest[level] = np.rint(centre)
        path.sides[level] = 1.0 if centre >= path.nearest[level] else -1.0
    path.y[level] = path.nearest[level] + path.sides[level] * (step if rank % 2 else -step)
    path.sums[level] = path.sums[level + 1] + lattice.weights[level] * (path.y[level] - centre) ** 2


@subroutine(inline=True)
def _is_in_box(lattice: Lattice, y: Floats) -> bool:
    for j in range(len(y)):
        if not lattice.box[0, j] <= lattice.start[j] + dot(lattice.change[j], y) <= lattice.box[1, j]:
            return False
    return True


@kernel(reorder=True)
def _lattice_enumeration(lattice: Lattice, path: _Path, top: int, radius: float, budget: int) -> bool:
    """Returns whether it has stopped at a point. The levels above the current one have their ranks set.

    Invariant: at each level up to the top, the values from its rank on are still open.
    """
    level, nodes, is_found = path.counts[_LEVEL], path.counts[_NODES], False
    for above in range(len(path.y) - 1, level - 1, -1):
        _find_centre(lattice, path, above)
        _take(lattice, path, above, max(0, path.ranks[above] - 1))
    while level <= top and nodes < budget and not is_found:
        _take(lattice, path, level, path.ranks[level])
        path.ranks[level], nodes = path.ranks[level] + 1, nodes + 1
        if path.sums[level] >= radius:
            level += 1
        elif level == 0:
            is_found, nodes = _is_in_box(lattice, path.y), nodes + 4
        else:
            level -= 1
            _find_centre(lattice, path, level)
            path.ranks[level] = 0
    path.counts[_LEVEL], path.counts[_NODES] = level, nodes
    return is_found


class Node(NamedTuple):
    """Its first level has the values from its rank on. Each later one has the value before its rank."""

    bound: float
    nearest: Floats
    sides: Floats
    ranks: Ints


class LatticeBrancher:
    def __init__(
        self, search: SearchState, lattice: Lattice, offset: float, restore: Callable[[Floats], Any]
    ) -> None:
        self.search, self.lattice, self._offset, self._restore = search, lattice, offset, restore
        self.tuning = search.parameters[ConvexParameters]

    @property
    def radius(self) -> float:
        cutoff, least = converted(self.search.cutoff, self._offset, 1), self.lattice.least
        return (cutoff - least) * (1 + 2 * _SLACK) + EPS * abs(least)

    @property
    def expected_work(self) -> float:
        return self.lattice.expected_nodes(self.radius) * self.tuning.lattice_seconds

    def _bound(self, total: float) -> float:
        least = self.lattice.least
        return converted(least - EPS * abs(least) + total * (1 - 2 * _SLACK), self._offset, 1)

    def root(self) -> Node:
        return Node(self._bound(0.0), np.zeros(1), np.zeros(1), np.zeros(1, np.int64))

    def fits(self, node: Node) -> bool:
        is_shaped = 0 < len(node.ranks) == len(node.nearest) == len(node.sides) <= len(self.lattice.weights)
        return is_shaped and bool((node.ranks >= 0).all() and np.isfinite(node[1:]).all())

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        lattice, tuning, n = self.lattice, self.tuning, len(self.lattice.weights)
        top, budget = n - len(node.ranks), max(1, int(tuning.longest_plunge / 4 / tuning.lattice_seconds))
        nearest, sides = np.pad([node.nearest, node.sides], ((0, 0), (top, 0)))
        ranks = np.pad(node.ranks, (top, 0))
        path = _Path(nearest, sides, ranks, np.zeros(n), np.zeros(n), np.zeros(n + 1), np.array([top, 0]))
        calls = 0
        while _lattice_enumeration(lattice, path, top, self.radius, budget):
            self.search.offer(self._restore(lattice.start + lattice.change @ path.y))
            calls, budget = calls + 1, budget - int(tuning.call_seconds / tuning.lattice_seconds)
        # The values still open at a level are no nearer to its centre than the last one, if there was one.
        (level, nodes), sums = path.counts.tolist(), np.where(ranks > 0, path.sums[:-1], path.sums[1:])
        children = [
            Node(self._bound(sums[k]), nearest[k:].copy(), sides[k:].copy(), ranks[k:].copy())
            for k in range(top, level - 1, -1)
        ]
        return Expansion(children, nodes, nodes * tuning.lattice_seconds + calls * tuning.call_seconds)
