"""Turns any multipliers into a valid bound, in double precision.

With λ >= 0 and M = C + Σ λ bb'/2, all spins have s'Cs <= s'Ms - Σλ/2. At feasible ones that still holds with
any λ for a tight cut, and with the weighted products of factors and the priced equations added to M.
If Z = Diag(u) - M is positive definite, which a Cholesky factorization shows, then s'Ms = Σu - s'Zs < Σu.
"""

import math
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel
from quadlin.methods.sdp.equations import Equations
from quadlin.methods.sdp.factors import Factors
from quadlin.methods.sdp.node import Multipliers

# The shift is shared by this power of the negative eigenvectors' squares, but for an even part of it.
_POWER, _EVEN = 0.75, 0.03
# With more spins than this, the eigenvectors cost more than they save.
_SHARED = 400
# The cuts' multipliers are rounded to multiples of this, which a certificate writes as short integers.
GRID = 2.0**-20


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
    """Multipliers, with the u that makes V stationary. It keeps the very ones that its bound rests on."""

    def __init__(
        self,
        C: Floats,
        multipliers: Multipliers,
        V: Floats,
        factors: Factors | None = None,
        equations: Equations | None = None,
    ) -> None:
        self.size = size = len(C)
        multipliers = multipliers._replace(pool=multipliers.pool.on(GRID), tight=multipliers.tight.on(GRID))
        self.multipliers, self.factors = multipliers, factors
        self.left_out: tuple[Ints, float] | None = None  # a point that the bound misses, and its weight
        M, V, weights = C.copy(), V.astype(float), multipliers.weights
        _cut_weighting(multipliers.literals, weights, M)
        total = float(abs(weights).sum(dtype=float))
        # A sum errs by at most eps/2 times its number of terms times their total size.
        rounding = EPS * (size * float(abs(C).sum()) + 25 * (len(weights) + 4) * total)
        if factors and len(multipliers.products.names):
            M, error = factors.added(M, multipliers.products)
            rounding += error
        priced = equations.priced(M, multipliers.prices) if equations else M
        u = ((priced @ V) * V).sum(axis=1)
        if equations:
            prices = equations.separating(multipliers.prices, np.diag(u) - priced)
            priced = equations.priced(M, prices)
            rounding += equations.rounding(prices)
            self.multipliers = multipliers._replace(prices=prices)
        self._Z = -priced
        self._diagonal = u - priced.diagonal()
        # Cholesky's backward error in s'Zs is at most (size + 1) · eps/2 · size · trace Z.
        trace = float(abs(u).sum() + abs(priced.diagonal()).sum())
        self.margin = EPS * (size + 2) * size * trace + rounding
        self.estimate = float(u.sum()) - float(weights.sum(dtype=float)) / 2 + self.margin

    def _bound(self, shifts: Floats) -> float:
        """The bound with these `shifts` added to u, or infinity if that is not enough. None is negative."""
        np.fill_diagonal(self._Z, self._diagonal + shifts)
        try:
            last = np.linalg.cholesky(self._Z)[-1, -1]
        except np.linalg.LinAlgError:
            return math.inf
        bound = self.estimate + float(shifts.sum()) * (1 + (self.size + 3) * self.size * EPS)
        return bound if math.isfinite(bound + last) else math.inf

    def _shares(self) -> Floats:
        """A shift goes furthest on the spins where Z's negative eigenvectors are large."""
        np.fill_diagonal(self._Z, self._diagonal)
        values, vectors = np.linalg.eigh(self._Z)
        shares = (vectors**2 @ (-values).clip(0)) ** _POWER + 1e-100
        return np.asarray((1 - _EVEN) * shares / shares.sum() + _EVEN / self.size)

    def proves(self, target: float) -> bool:
        spare = 0.99 * (target - self.estimate)
        if not 0 < spare < math.inf:
            return False
        even = np.full(self.size, spare / self.size)
        is_small = self.size <= _SHARED
        return self._bound(even) <= target or (is_small and self._bound(spare * self._shares()) <= target)

    @property
    def Z(self) -> Floats:
        """With the shifts of the last bound, which a feasible s misses by s'Zs and its cuts' slack."""
        return self._Z

    def bound(self) -> float:
        """The least eigenvalue suggests the shifts, and the factorization confirms them."""
        if not math.isfinite(self.estimate):
            return math.inf
        shares = self._shares() if self.size <= _SHARED else np.full(self.size, 1 / self.size)
        np.fill_diagonal(self._Z, self._diagonal)
        lowest = float(np.linalg.eigvalsh(self._Z / np.sqrt(np.outer(shares, shares)))[0])
        return self._bound(1.001 * max(-lowest, 0) * shares + 4 * self.margin / self.size + 1e-100)
