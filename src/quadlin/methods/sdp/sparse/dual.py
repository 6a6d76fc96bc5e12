"""Proves a bound on Σ m[e] s[i[e]] s[j[e]] from any unit vectors, as the dense method does.

M holds m/2 on both sides of its diagonal. If Z = Diag(u) - M is positive definite, every s has s'Ms < Σu.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from quadlin.base.arrays import Floats, Sparse, from_entries, sum_by
from quadlin.base.exact import EPS
from quadlin.methods.sdp.sparse.definite import Factoring, FactoringParameters
from quadlin.model.spins import SpinGraph

# The least eigenvalue is found to about this share of the matrix's size, within so many restarts.
_PRECISION, _RESTARTS, _BASIS = 1e-4, 30, 40
# A shift that fails is tried again, this many times as large.
_TRIES, _GROWTH = 4, 6

_Product = Callable[[Floats], Floats]


class SparseDual:
    """`work` estimates the seconds of a proof. It is infinite if the factorization would not fit."""

    def __init__(
        self, graph: SpinGraph, parameters: FactoringParameters, stopped: Callable[[], bool]
    ) -> None:
        size, i, j = graph[:3]
        self._size, self._stopped, self._ends = size, stopped, (np.r_[i, j], np.r_[j, i])
        self._factoring = Factoring(self._matrix(np.ones(len(i))), parameters, stopped)
        self.work = self._factoring.work

    def _matrix(self, m: Floats) -> Sparse:
        return from_entries(*self._ends, np.tile(m / 2, 2), (self._size, self._size))

    def bound(self, m: Floats, X: Floats) -> float:
        """From the products X of vectors that are nearly the best for these weights. Infinite if it fails."""
        M, size = self._matrix(m), self._size
        u = sum_by(self._ends[0], np.tile(m * X / 2, 2), size)

        def is_definite(diagonal: Floats) -> bool:
            return self._factoring.is_definite(sp.csr_array(sp.diags_array(diagonal) - M), self._stopped)

        return proved_bound(u, abs(M).sum(axis=1), M.dot, is_definite)


def proved_bound(u: Floats, sizes: Floats, times: _Product, is_definite: Callable[[Floats], bool]) -> float:
    """On s'Ms, from a guess at u, or infinite. `sizes` are the absolute sums of the rows of M.

    `times` multiplies by M, and `is_definite` says whether Cholesky's method succeeds with that diagonal.
    """
    size, shares = len(u), sizes + (1e-9 * sizes.mean() + 1e-100)
    shift = _least_shift(lambda vector: u * vector - times(vector), shares) + _PRECISION / 4
    for _ in range(_TRIES):
        if is_definite(diagonal := u + shift * shares):
            # Cholesky's backward error in s'Zs is at most (size + 1) · eps/2 · size · trace Z.
            return float(diagonal.sum()) * (1 + EPS * (size + 2) * size)
        shift *= _GROWTH
    return math.inf


def _least_shift(times_z: _Product, shares: Floats) -> float:
    """Roughly the multiple of Diag(shares) that makes Z positive semidefinite. No proof rests on it."""
    scale, shape = shares**-0.5, (len(shares),) * 2
    # It is turned, for the solver's precision is relative to the value.
    turned = LinearOperator(shape, lambda vector: vector - scale * times_z(scale * vector), dtype=float)
    start = np.random.default_rng(0).normal(size=len(shares))
    try:
        basis = min(_BASIS, len(start))
        top = eigsh(turned, 1, which="LA", v0=start, ncv=basis, tol=_PRECISION, maxiter=_RESTARTS)[0][0]
    except ArpackError:
        return _GROWTH * _PRECISION
    return max(float(top) - 1, 0.0)
