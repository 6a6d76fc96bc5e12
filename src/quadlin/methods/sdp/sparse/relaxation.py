"""The semidefinite relaxation with cycle cuts, which lie on the graph's own edges and so keep it sparse."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats
from quadlin.base.exact import plus
from quadlin.linearization.cuts.pricing import priced
from quadlin.linearization.cuts.separation import Separator
from quadlin.methods.sdp.sparse.dual import Certifier
from quadlin.methods.sdp.sparse.mixing import RANK, edge_products, mixing
from quadlin.model.spins import SpinGraph, spin_error
from quadlin.runtime.blas import single_threaded
from quadlin.search.state import Search

# The speed constants here were tuned on lattices and random graphs; any values give valid bounds.
# Before a proof, the vectors settle with fixed multipliers. Dense graphs need, and get, fewer sweeps.
_SETTLING_SWEEPS, _LEAST_SWEEPS, _MOST_VISITS, _SETTLING_MOMENTUM = 200, 20, 50_000_000, 0.9
# In a round, each sweep is followed by a step of the multipliers.
_SWEEPS, _MOMENTUM, _STEP = 80, 0.3, 0.3
_LEAST_VIOLATION, _ARCS_PER_VERTEX = 0.02, 1500
# The rounds end once those since the last proof have removed less than this share of the gap each.
_STALLED, _MOST_PROOFS = 0.005, 12
# Up to this many spins, a proof comes before any cut.
_QUICK_PROOF = 30_000
# Between two proofs there are this many rounds, and as many more as cost what a proof does.
# A round takes about this long for each edge.
_LEAST_ROUNDS, _ROUND_SECONDS = 3, 1e-5
# The clock is read after this many visits to an edge.
_CHUNK = 2_000_000


class SparseRelaxation:
    def __init__(self, search: Search) -> None:
        self.search, self.graph = search, SpinGraph.of(search.problem)
        (size, i, j, w, _), self._error = self.graph, spin_error(search.problem)
        # A power of two rounds nothing, and brings the weights into the range of single precision.
        self._unit = math.ldexp(1, math.frexp(abs(w).max(initial=0))[1])
        self._w, self._X = w / self._unit, np.zeros(len(w))
        self._separator = Separator(size, i, j, _ARCS_PER_VERTEX)
        self._cuts, self._rhs, self._multipliers = sp.csr_array((0, len(w))), np.empty(0), np.empty(0)

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self.graph.size, self.graph.i, self.graph.j, lambda: self.search.done)

    def tighten(self) -> None:
        """Prove better and better bounds, until they stall."""
        search, rounds, huge = self.search, _LEAST_ROUNDS, self.graph.size > _QUICK_PROOF
        if not len(self._w):
            return
        V = search.run.rng.standard_normal((self.graph.size, RANK), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        with single_threaded():
            if huge:
                self._sweep(V, self._w, _SETTLING_MOMENTUM, _LEAST_SWEEPS)
            else:
                self._prove(V)
            for _ in range(_MOST_PROOFS):
                before = search.bound
                for _ in range(rounds):
                    if not self._round(V) and not huge:
                        return
                    if huge and search.bound >= before:  # rounds are slow there, and must earn their time
                        break
                if not search.done and self._certifier.work < math.inf:
                    self._prove(V.copy())
                    rounds = _LEAST_ROUNDS + int(self._certifier.work / _ROUND_SECONDS / len(self._w))
                gap = float(before) - max(float(search.reach), 0.0)  # all zeros are worth 0
                if search.done or float(before) - float(search.bound) <= _STALLED * rounds * gap:
                    return

    def _sweep(self, V: Floats, weights: Floats, momentum: float, sweeps: int) -> None:
        single, pull = weights.astype(np.float32), np.zeros(RANK, np.float32)
        chunk = max(1, _CHUNK // len(weights))
        for first in range(0, sweeps, chunk):
            if not self.search.control.stopped:
                mixing(self._separator.graph, single, V, pull, momentum, min(chunk, sweeps - first))
        edge_products(self.graph.i, self.graph.j, V, self._X)

    def _round(self, V: Floats) -> bool:
        """Renew the cuts, and adjust their multipliers. Returns whether another round could help."""
        edge_products(self.graph.i, self.graph.j, V, self._X)  # a proof has left those of its own vectors
        self._renew_cuts()
        cuts, transposed = self._cuts, self._cuts.T.tocsr()
        # Cuts that share many edges with others take smaller steps.
        steps = _STEP * np.median(abs(self._w)) / (abs(cuts) @ np.diff(transposed.indptr))
        for _ in range(_SWEEPS):
            if not len(steps) or self.search.done:
                break
            change = steps * (cuts @ self._X - self._rhs)
            self._multipliers = (self._multipliers + change).clip(0)
            self._sweep(V, self._w - transposed @ (self._multipliers + change).clip(0), _MOMENTUM, 1)
        weights, offset = priced(self._w, cuts, self._rhs, self._multipliers)
        self._record(float(abs(weights).sum()), offset)  # each product on its own needs no factorization
        return bool(len(steps)) and not self.search.done

    def _renew_cuts(self) -> None:
        """Drop those without a multiplier, and add up to one of the most violated for each vertex."""
        kept = np.flatnonzero(self._multipliers > 0)
        old = self._cuts[kept]
        new, rhs = self._separator.separate(self._X, "cycles", lambda: self.search.done)
        violations, hashes = new @ self._X - rhs, self._separator.hashes
        fresh = np.flatnonzero((violations > _LEAST_VIOLATION) & ~np.isin(new @ hashes, old @ hashes))
        fresh = fresh[np.argsort(-violations[fresh])[: self.graph.size]]
        self._cuts = sp.vstack([old, new[fresh]], format="csr")
        self._rhs = np.r_[self._rhs[kept], rhs[fresh]]
        self._multipliers = np.r_[self._multipliers[kept], np.zeros(len(fresh))]

    def _prove(self, V: Floats) -> None:
        weights, offset = priced(self._w, self._cuts, self._rhs, self._multipliers)
        sweeps = min(_SETTLING_SWEEPS, _LEAST_SWEEPS + _MOST_VISITS // len(weights))
        self._sweep(V, weights, _SETTLING_MOMENTUM, sweeps)
        if not self.search.done and self._certifier.work < math.inf:
            self._record(self._certifier.bound(weights, self._X), offset)

    def _record(self, bound: float, offset: float) -> None:
        self.search.tighten(plus(self.graph.constant, self._error, self._unit * bound, self._unit * offset))
