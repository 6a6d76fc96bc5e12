"""The semidefinite relaxation with cycle cuts, which lie on the graph's own edges and so keep it sparse.

With multipliers λ >= 0 for the cuts `C X <= limits`, all spins have w·X <= (w - C'λ)·X + λ·limits.
"""

import math

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats
from quadlin.cuts.separation import Separator
from quadlin.exact import EPS, plus
from quadlin.methods.sparse_bound.certificate import Certifier
from quadlin.methods.sparse_bound.mixing import RANK, edge_products, mixing
from quadlin.search.blas import single_threaded
from quadlin.search.state import Search
from quadlin.spins import SpinGraph, spin_error

# The speed constants here were tuned on lattices and random graphs; any values give valid bounds.
# Before a proof, the vectors settle with fixed multipliers. Dense graphs need, and get, fewer sweeps.
_SETTLING_SWEEPS, _SETTLING_MOMENTUM, _MOST_VISITS = 200, 0.9, 50_000_000
# In a round, each sweep is followed by a step of the multipliers.
_SWEEPS, _MOMENTUM, _STEP = 80, 0.3, 0.3
_LEAST_VIOLATION, _ARCS_PER_VERTEX = 0.02, 1500
# The rounds end once those since the last proof have removed less than this share of the gap each.
_STALLED, _MOST_ROUNDS = 0.005, 40
# Between two proofs there are this many rounds, and as many more as cost what a proof does.
_LEAST_ROUNDS, _ROUND_SECONDS_PER_EDGE = 3, 1e-5
# The clock is read after this many visits to an edge.
_CHUNK = 2_000_000


class SparseRelaxation:
    def __init__(self, search: Search) -> None:
        self.search, self.graph = search, SpinGraph.of(search.problem)
        size, i, j, w, _ = self.graph
        # A power of two rounds nothing, and brings the weights into the range of single precision.
        self._unit = math.ldexp(1, math.frexp(abs(w).max(initial=0))[1])
        self._w, self._X = w / self._unit, np.zeros(len(w))
        self._separator = Separator(size, i, j, _ARCS_PER_VERTEX)
        self._cuts, self._limits, self._multipliers = sp.csr_array((0, len(w))), np.empty(0), np.empty(0)

    def tighten(self) -> None:
        """Prove better and better bounds, until they stall."""
        search, (size, i, j, w, _) = self.search, self.graph
        certifier = Certifier(size, i, j, lambda: search.done)
        if not len(w) or certifier.work == math.inf:
            return
        V = search.run.rng.standard_normal((size, RANK), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        between = _LEAST_ROUNDS + int(certifier.work / (_ROUND_SECONDS_PER_EDGE * len(w)))
        with single_threaded():
            bound = self._prove(certifier, V)
            for _ in range(_MOST_ROUNDS // between):
                for _ in range(between):
                    if search.done or not self._round(V):
                        return
                last, bound = bound, self._prove(certifier, V.copy())
                floor = float(search.reach) if search.x is not None else 0.0
                if last - bound < _STALLED * between * (last - floor):
                    return

    def _sweep(self, V: Floats, weights: Floats, momentum: float, sweeps: int) -> None:
        single, pull = weights.astype(np.float32), np.zeros(RANK, np.float32)
        chunk = max(1, _CHUNK // len(weights))
        for first in range(0, sweeps, chunk):
            if not self.search.control.stopped:
                mixing(self._separator.graph, single, V, pull, momentum, min(chunk, sweeps - first))
        edge_products(self.graph.i, self.graph.j, V, self._X)

    def _round(self, V: Floats) -> bool:
        """Renew the cuts, and adjust their multipliers. Returns whether there are any."""
        edge_products(self.graph.i, self.graph.j, V, self._X)  # a proof has left those of its own vectors
        self._renew_cuts()
        cuts, transposed = self._cuts, self._cuts.T.tocsr()
        # Cuts that share many edges with others take smaller steps.
        steps = _STEP * np.median(abs(self._w)) / (abs(cuts) @ np.diff(transposed.indptr))
        for _ in range(_SWEEPS if len(steps) else 0):
            change = steps * (cuts @ self._X - self._limits)
            self._multipliers = (self._multipliers + change).clip(0)
            self._sweep(V, self._w - transposed @ (self._multipliers + change).clip(0), _MOMENTUM, 1)
        return bool(len(steps))

    def _renew_cuts(self) -> None:
        """Drop those without a multiplier, and add up to one of the most violated for each vertex."""
        kept = np.flatnonzero(self._multipliers > 0)
        old, (new, limits) = (
            self._cuts[kept],
            self._separator.separate(self._X, "cycles", lambda: self.search.done),
        )
        violations, hashes = new @ self._X - limits, self._separator.hashes
        fresh = np.flatnonzero((violations > _LEAST_VIOLATION) & ~np.isin(new @ hashes, old @ hashes))
        fresh = fresh[np.argsort(-violations[fresh])[: self.graph.size]]
        self._cuts = sp.vstack([old, new[fresh]], format="csr")
        self._limits = np.r_[self._limits[kept], limits[fresh]]
        self._multipliers = np.r_[self._multipliers[kept], np.zeros(len(fresh))]

    def _prove(self, certifier: Certifier, V: Floats) -> float:
        """Tighten the search's bound, and return this one."""
        cuts, multipliers = self._cuts, self._multipliers
        weights, offset = self._w - cuts.T @ multipliers, float((multipliers * self._limits).sum())
        self._sweep(V, weights, _SETTLING_MOMENTUM, min(_SETTLING_SWEEPS, 20 + _MOST_VISITS // len(weights)))
        if self.search.done:
            return math.inf
        # A cut has at most three entries for each unit of its limit. Pairwise sums have under 32 levels.
        additions = 32 + np.bincount(cuts.indices, minlength=1).max()
        margin = float(EPS * additions * (abs(self._w).sum() + 4 * offset))
        parts = (self._unit * part for part in (certifier.bound(weights, self._X), offset, margin))
        self.search.tighten(bound := plus(self.graph.constant, spin_error(self.search.problem), *parts))
        return float(bound)
