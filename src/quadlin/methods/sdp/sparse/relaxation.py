"""The semidefinite relaxation with cycle cuts, which lie on the graph's own edges and so keep it sparse."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats
from quadlin.base.exact import plus
from quadlin.base.parameters import ParameterSet
from quadlin.linearization.cuts.pricing import priced
from quadlin.linearization.cuts.separation import Separator
from quadlin.methods.sdp.sparse.definite import FactoringParameters
from quadlin.methods.sdp.sparse.dual import SparseDual
from quadlin.methods.sdp.sparse.mixing import RANK, edge_products, mixing
from quadlin.model.spins import SpinGraph, spin_error
from quadlin.runtime.blas import single_threaded
from quadlin.search.state import Search

# The clock is read after this many visits to an edge.
_CHUNK = 2_000_000


class SparseParameters(ParameterSet):
    """They were tuned on lattices and random graphs."""

    sweeps: int = 80  # in a round; a step of the multipliers follows each
    momentum: float = 0.3  # in those sweeps
    step: float = 0.3  # of the multipliers, against the median weight
    settling_sweeps: int = 200  # at most, with fixed multipliers, before a proof
    least_sweeps: int = 20  # the fewest of those
    most_visits: int = 50_000_000  # to edges in the others, so that dense graphs get fewer
    settling_momentum: float = 0.9  # in those sweeps
    least_violation: float = 0.02  # of a new cut
    arcs_per_vertex: int = 1500  # that the separation looks at
    stalled_share: float = 0.005  # the rounds end once each removes less than this share of the gap
    most_proofs: int = 12  # factorizations in all
    quick_proof: int = 30_000  # up to this many spins, a proof comes before any cut
    least_rounds: int = 3  # between two proofs, with as many more as cost what a proof does
    round_seconds: float = 1e-5  # for each edge, in that comparison


class SparseRelaxation:
    def __init__(self, search: Search) -> None:
        self.search, self.graph = search, SpinGraph.of(search.problem)
        self._parameters = search.parameters[SparseParameters]
        (size, i, j, w, _), self._error = self.graph, spin_error(search.problem)
        # A power of two rounds nothing, and brings the weights into the range of single precision.
        self._unit = math.ldexp(1, math.frexp(abs(w).max(initial=0))[1])
        self._w, self._X = w / self._unit, np.zeros(len(w))
        self._separator = Separator(size, i, j, self._parameters.arcs_per_vertex)
        self._cuts, self._rhs, self._multipliers = sp.csr_array((0, len(w))), np.empty(0), np.empty(0)

    @cached_property
    def _dual(self) -> SparseDual:
        return SparseDual(self.graph, self.search.parameters[FactoringParameters], lambda: self.search.done)

    def tighten(self) -> None:
        """Prove better and better bounds, until they stall."""
        search, tuning = self.search, self._parameters
        rounds, huge = tuning.least_rounds, self.graph.size > tuning.quick_proof
        if not len(self._w):
            return
        V = search.run.rng.standard_normal((self.graph.size, RANK), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        with single_threaded():
            if huge:
                self._sweep(V, self._w, tuning.settling_momentum, tuning.least_sweeps)
            else:
                self._prove(V)
            for _ in range(tuning.most_proofs):
                before = search.bound
                for _ in range(rounds):
                    if not self._round(V) and not huge:
                        return
                    if huge and search.bound >= before:  # rounds are slow there, and must earn their time
                        break
                if not search.done and self._dual.work < math.inf:
                    self._prove(V.copy())
                    rounds = tuning.least_rounds + int(self._dual.work / tuning.round_seconds / len(self._w))
                gap = float(before) - max(float(search.exact_cutoff), 0.0)  # all zeros are worth 0
                if search.done or float(before) - float(search.bound) <= tuning.stalled_share * rounds * gap:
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
        steps = self._parameters.step * np.median(abs(self._w)) / (abs(cuts) @ np.diff(transposed.indptr))
        for _ in range(self._parameters.sweeps):
            if not len(steps) or self.search.done:
                break
            change = steps * (cuts @ self._X - self._rhs)
            self._multipliers = (self._multipliers + change).clip(0)
            ahead = (self._multipliers + change).clip(0)
            self._sweep(V, self._w - transposed @ ahead, self._parameters.momentum, 1)
        weights, offset = priced(self._w, cuts, self._rhs, self._multipliers)
        self._record(float(abs(weights).sum()), offset)  # each product on its own needs no factorization
        return bool(len(steps)) and not self.search.done

    def _renew_cuts(self) -> None:
        """Drop those without a multiplier, and add up to one of the most violated for each vertex."""
        kept = np.flatnonzero(self._multipliers > 0)
        old = self._cuts[kept]
        new, rhs = self._separator.separate(self._X, "cycles", lambda: self.search.done)
        violations, hashes = new @ self._X - rhs, self._separator.hashes
        is_new = ~np.isin(new @ hashes, old @ hashes)
        fresh = np.flatnonzero((violations > self._parameters.least_violation) & is_new)
        fresh = fresh[np.argsort(-violations[fresh])[: self.graph.size]]
        self._cuts = sp.vstack([old, new[fresh]], format="csr")
        self._rhs = np.r_[self._rhs[kept], rhs[fresh]]
        self._multipliers = np.r_[self._multipliers[kept], np.zeros(len(fresh))]

    def _prove(self, V: Floats) -> None:
        weights, offset = priced(self._w, self._cuts, self._rhs, self._multipliers)
        affordable = self._parameters.least_sweeps + self._parameters.most_visits // len(weights)
        sweeps = min(self._parameters.settling_sweeps, affordable)
        self._sweep(V, weights, self._parameters.settling_momentum, sweeps)
        if not self.search.done and self._dual.work < math.inf:
            self._record(self._dual.bound(weights, self._X), offset)

    def _record(self, bound: float, offset: float) -> None:
        self.search.tighten(plus(self.graph.constant, self._error, self._unit * bound, self._unit * offset))
