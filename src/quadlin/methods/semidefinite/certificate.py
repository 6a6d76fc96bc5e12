"""Turns any multipliers into a valid bound, in double precision.

With λ >= 0 and M = C + Σ λ bb'/2, all spins have s'Cs <= s'Ms - Σλ/2. If Z = Diag(u) - M is positive
definite, which a Cholesky factorization shows, then s'Ms = Σu - s'Zs < Σu.
"""

import math
from typing import Any

import numpy as np

from quadlin.arrays import Floats
from quadlin.exact import EPS
from quadlin.kernels import kernel
from quadlin.methods.semidefinite.pool import Pool


@kernel()
def _cut_weighting(literals: Any, multipliers: Floats, M: Floats) -> None:
    for t in range(len(literals)):
        for a in range(literals.shape[1]):
            u = literals[t, a] >> 1
            if u >= len(M):
                break
            M[u, u] += 0.5 * multipliers[t]
            for b in range(a):
                v = literals[t, b] >> 1
                M[u, v] += (0.5 - ((literals[t, a] ^ literals[t, b]) & 1)) * multipliers[t]
                M[v, u] = M[u, v]


class Dual:
    """The multipliers of a pool, with the u that makes V stationary."""

    def __init__(self, C: Floats, pool: Pool, V: Floats) -> None:
        self.size = size = len(C)
        M, V = C.copy(), V.astype(float)
        _cut_weighting(pool.literals, pool.multipliers, M)
        u = ((M @ V) * V).sum(axis=1)
        weight = float(pool.multipliers.sum(dtype=float))
        self._Z = -M
        self._diagonal = u - M.diagonal()
        # Cholesky's backward error in s'Zs is at most (size + 1) · eps/2 · size · trace Z, and a sum
        # errs by at most eps/2 times its number of terms times their total size.
        trace = float(abs(u).sum()) + 4 * weight
        sums = size * float(abs(C).sum()) + 25 * len(pool.multipliers) * weight
        self.margin = EPS * ((size + 2) * size * trace + sums)
        self.estimate = float(u.sum()) - weight / 2 + self.margin

    def _bound(self, shift: float) -> float:
        """The bound with `shift` added to all of u, or infinity if that is not enough."""
        np.fill_diagonal(self._Z, self._diagonal + shift)
        try:
            last = np.linalg.cholesky(self._Z)[-1, -1]
        except np.linalg.LinAlgError:
            return math.inf
        bound = self.estimate + self.size * shift * (1 + (self.size + 2) * self.size * EPS)
        return bound if math.isfinite(bound + last) else math.inf

    def proves(self, target: float) -> bool:
        shift = 0.99 * (target - self.estimate) / self.size
        return 0 < shift < math.inf and self._bound(shift) <= target

    def bound(self) -> float:
        """The least eigenvalue suggests the shift, and the factorization confirms it."""
        np.fill_diagonal(self._Z, self._diagonal)
        if not np.isfinite(self._Z).all():
            return math.inf
        lowest = float(np.linalg.eigvalsh(self._Z)[0])
        return self._bound(1.001 * max(-lowest, 0) + 4 * self.margin / self.size + 1e-100)
