"""A node's equations, which say E s = 0 for its spins.

For any matrix K of prices, s'(E'K + K'E)s is then 0, so adding that to C changes no feasible point's value.
Good prices leave C as it is in the null space of E, make it steeply negative across, and keep V inside.
"""

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.exact import EPS
from quadlin.rows.integer import IntegerRows

# An equation this near to the span of the others is left to them.
_DEPENDENT = 1e-6
# The charge for leaving the null space, against the strength of a typical row of C.
_WEIGHT = 1
# Keeps the prices from moving far along columns that V hardly uses.
_DAMPING = 0.3


class Equations:
    def __init__(self, rows: IntegerRows, size: int) -> None:
        self.rows = rows.equations
        self.E = E = rows.dense(self.rows, size)
        E[:, -1] = E.sum(axis=1) - 2 * rows.upper[self.rows]
        # `_inverse.T @ E @ s` is the least move of the other spins that meets the equations, with the
        # reference held. No proof needs it to be accurate.
        norms, self._inverse = np.linalg.norm(E[:, :-1], axis=1, keepdims=True), np.zeros_like(E)
        self._inverse[:, :-1] = np.linalg.pinv(E[:, :-1] / norms, _DEPENDENT).T / norms
        # The prices that charge the weight for the square of that move.
        self._charge = -_WEIGHT * np.sqrt(E.shape[1]) / 2 * (self._inverse @ self._inverse.T) @ E

    def _within(self, RC: Floats) -> Floats:
        return np.asarray(RC @ self._inverse.T @ self.E)

    def reduced(self, F: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row f less its parts along the equations, those parts, and the most rounding in its f's."""
        parts = F @ self._inverse.T
        sizes = abs(parts) @ abs(self.E).sum(axis=1) + abs(F).sum(axis=1)
        return F - parts @ self.E, parts, EPS * (len(self.E) + 2) * sizes

    def projected(self, C: Floats) -> Floats:
        """What C is in the null space."""
        RC = self._inverse @ C
        return self.priced(C, self._within(RC) / 2 - RC)

    def first_prices(self, C: Floats, inherited: Floats | None) -> Floats:
        K = -self._inverse @ C if inherited is None else inherited
        return np.asarray(K - self._within(self._inverse @ self.priced(C, K)) / 2 + self._charge)

    def better_prices(self, K: Floats, V: Floats) -> Floats:
        """The step of the augmented Lagrangian for E V = 0, in a form that no rotation of V changes."""
        damped = V.T @ V + _DAMPING * np.eye(V.shape[1])
        return np.asarray(K + 2 * np.linalg.solve(damped, (self._charge @ V).T).T @ V.T)

    def separating(self, K: Floats, Z: Floats) -> Floats:
        """The prices with which Z, which counts K against C, has no terms between the two spaces."""
        RZ = self._inverse @ Z
        return np.asarray(K + RZ - self._within(RZ))

    def priced(self, C: Floats, K: Floats) -> Floats:
        half = self.E.T @ K
        return np.asarray(C + (half + half.T))

    def rounding(self, K: Floats) -> float:
        """The most by which the rounding of the prices' terms changes any s'Cs."""
        return 2 * EPS * (len(K) + 2) * float(abs(self.E).sum(axis=1) @ abs(K).sum(axis=1))
