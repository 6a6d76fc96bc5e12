"""Shows that a sparse symmetric matrix is positive definite, by a Cholesky factorization that is not kept.

Rounds of elimination take out many vertices at once: of low degree, and no two of them neighbours. What is
left when that stops paying is factored as a full matrix. These are Cholesky's steps in another order, so its
bound on the backward error holds.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from quadlin.base.arrays import Bools, Sparse

# A full matrix of this size takes 0.5 GB and some seconds.
_LARGEST_CORE = 8000
# Elimination is given up when it has added this many entries, and as many again as there were.
_MOST_FILL = 3_000_000
# A round takes the vertices from among this share with the lowest degrees.
_LOW_SHARE = 0.4
_SECONDS_PER_ENTRY, _SECONDS_PER_FLOP = 5e-8, 3e-11


class Factoring:
    """Plans the rounds for one pattern. `work` estimates the seconds of a test: infinite if none fits."""

    def __init__(self, pattern: Sparse, time_is_up: Callable[[], bool]) -> None:
        self._rounds: list[Bools] = []
        self.work, rng = 0.0, np.random.default_rng(0)
        Z = sp.csr_array((abs(pattern) + sp.eye_array(pattern.shape[0])).astype(bool))
        most = 2 * Z.nnz + _MOST_FILL
        while Z.shape[0] and Z.nnz <= most and not time_is_up():
            pivots, size = _independent(Z, rng), Z.shape[0]
            saved = _SECONDS_PER_FLOP * pivots.sum() * size**2
            if size <= _LARGEST_CORE and saved < _SECONDS_PER_ENTRY * Z.nnz:
                break
            self._rounds.append(pivots)
            self.work += _SECONDS_PER_ENTRY * Z.nnz
            rest = Z[np.flatnonzero(~pivots)]
            Z = rest[:, ~pivots] + rest[:, pivots] @ rest[:, pivots].T
        self.work += _SECONDS_PER_FLOP * Z.shape[0] ** 3 / 3 if Z.shape[0] <= _LARGEST_CORE else math.inf

    def is_definite(self, Z: Sparse, stopped: Callable[[], bool]) -> bool:
        """Z has no entry off the pattern and the diagonal. False may also mean that the run was stopped."""
        for pivots in self._rounds:
            diagonal, rest = Z.diagonal()[pivots], Z[np.flatnonzero(~pivots)]
            if stopped() or not (diagonal > 0).all():
                return False
            L = rest[:, pivots]
            L.data /= np.sqrt(diagonal)[L.indices]
            Z = rest[:, ~pivots] - L @ L.T
        if not Z.shape[0]:
            return True
        factor, failure = dpotrf(Z.toarray().T, lower=True, overwrite_a=True, clean=False)
        return not failure and bool(np.isfinite(factor.diagonal()).all())


def _independent(Z: Sparse, rng: np.random.Generator) -> Bools:
    """Vertices of low degree that come before all their neighbours. Z has its whole diagonal."""
    degrees = np.diff(Z.indptr)
    rank = degrees + rng.permutation(len(degrees)) / len(degrees)
    first = rank == np.minimum.reduceat(rank[Z.indices], Z.indptr[:-1])
    return np.asarray(first & (degrees <= np.quantile(degrees, _LOW_SHARE)))
