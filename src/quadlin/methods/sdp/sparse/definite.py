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
from quadlin.base.parameters import ParameterSet


class FactoringParameters(ParameterSet):
    largest_core: int = 8000  # vertices left for a full matrix, which then takes 0.5 GB and some seconds
    most_fill: int = 3_000_000  # elimination stops when the entries have doubled, and grown by this many
    low_share: float = 0.4  # a round takes its vertices from this share with the lowest degrees
    seconds_per_entry: float = 5e-8  # in a round of elimination
    seconds_per_flop: float = 3e-11  # on the full matrix


class Factoring:
    """Plans the rounds for one pattern. `work` estimates the seconds of a test: infinite if none fits."""

    def __init__(
        self, pattern: Sparse, parameters: FactoringParameters, time_is_up: Callable[[], bool]
    ) -> None:
        self._rounds: list[Bools] = []
        self.work, rng = 0.0, np.random.default_rng(0)
        Z = sp.csr_array((abs(pattern) + sp.eye_array(pattern.shape[0])).astype(bool))
        most = 2 * Z.nnz + parameters.most_fill
        while Z.shape[0] and Z.nnz <= most and not time_is_up():
            pivots, size = _independent(Z, parameters.low_share, rng), Z.shape[0]
            saved = parameters.seconds_per_flop * pivots.sum() * size**2
            if size <= parameters.largest_core and saved < parameters.seconds_per_entry * Z.nnz:
                break
            self._rounds.append(pivots)
            self.work += parameters.seconds_per_entry * Z.nnz
            rest = Z[np.flatnonzero(~pivots)]
            Z = rest[:, ~pivots] + rest[:, pivots] @ rest[:, pivots].T
        fits = Z.shape[0] <= parameters.largest_core
        self.work += parameters.seconds_per_flop * Z.shape[0] ** 3 / 3 if fits else math.inf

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


def _independent(Z: Sparse, low_share: float, rng: np.random.Generator) -> Bools:
    """Vertices of low degree that come before all their neighbours. Z has its whole diagonal."""
    degrees = np.diff(Z.indptr)
    rank = degrees + rng.permutation(len(degrees)) / len(degrees)
    first = rank == np.minimum.reduceat(rank[Z.indices], Z.indptr[:-1])
    return np.asarray(first & (degrees <= np.quantile(degrees, low_share)))
