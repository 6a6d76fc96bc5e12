"""The relaxation of one node: rounds of ascent and cuts, and the bounds that they prove."""

import math
from typing import Any

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.methods.semidefinite.ascent import Ascent
from quadlin.methods.semidefinite.certificate import Dual
from quadlin.methods.semidefinite.pool import Pool
from quadlin.methods.semidefinite.separation import violated

# The speed constants here were tuned on generated problems of 85 to 280 spins; any values give valid bounds.
# A round updates the multipliers twice, after a few steps each: V need only keep up with them.
_PENALTY, _STEPS, _UPDATES = 2.5, 6, 2
# A proof needs V to be stationary. With a soft penalty and fixed multipliers it soon is, at a small loss.
_SOFT_PENALTY, _SETTLING_STEPS, _MOST_SETTLINGS = 0.3, 30, 5
# Too low a rank ruins the bound, so every few rounds V gets spare columns beyond those that it uses.
_REFIT_ROUNDS, _SPARE_COLUMNS, _LEAST_USE, _NOISE = 6, 12, 0.01, 0.003
# Triangles alone do the most in the first rounds.
_TRIANGLES_ONLY = 2
# A bound that misses its target by fewer margins than this misses it by rounding alone.
_MOST_MARGINS = 1000


def whole_vectors(columns: float) -> int:
    """Eight single-precision numbers cost no more than part of them."""
    return 8 * math.ceil(columns / 8)


class Relaxation:
    """Of the maximum of s'Cs, where the typical row of C has entries of size 1."""

    def __init__(self, C: Floats, V: Floats, pool: Pool, rng: np.random.Generator) -> None:
        self.C, self.pool, self._rng, self._fresh = C, pool, rng, not len(pool.keys)
        self.estimates: list[float] = []
        self._refit(V)

    @property
    def V(self) -> Floats:
        return np.asarray(self._ascent.V)

    @property
    def rate(self) -> float:
        """By how much a round has lowered the estimate of late."""
        return (self.estimates[-3:][0] - self.estimates[-1]) / 2

    def _refit(self, V: Floats) -> None:
        squares, axes = np.linalg.eigh(V.T @ V)
        rank = whole_vectors(min((squares > _LEAST_USE).sum() + _SPARE_COLUMNS, 10 * math.sqrt(len(V))))
        fitted: Any = np.float32(_NOISE) * self._rng.standard_normal((len(V), rank), np.float32)
        kept = min(rank, V.shape[1])
        fitted[:, :kept] += V @ axes[:, -kept:]
        self._ascent = Ascent(self.C, fitted / np.linalg.norm(fitted, axis=1, keepdims=True))

    def advance(self) -> float:
        """One round. Returns an estimate of the bound, which proves nothing."""
        rounds = len(self.estimates)
        if rounds:
            larger = not self._fresh or rounds > _TRIANGLES_ONLY
            self.pool = self.pool.extended(violated(self._ascent.X, self.pool, larger, self._rng))
            if rounds % _REFIT_ROUNDS == _REFIT_ROUNDS - 1:
                self._refit(self.V)
        estimate, pool = self._ascent.run(self.pool, _PENALTY, _STEPS, _UPDATES)
        self.pool = pool.active()
        if not math.isfinite(estimate):  # single precision overflowed, so start afresh
            self._refit(self._rng.standard_normal(self.V.shape, np.float32))
            estimate, self.pool = float(abs(self.C).sum()), Pool.empty()
        self.estimates.append(estimate)
        return estimate

    def _settle(self, ascent: Ascent) -> tuple[float, Dual]:
        estimate, pool = ascent.run(self.pool, _SOFT_PENALTY, _SETTLING_STEPS, 1)
        return estimate, Dual(self.C, pool.active(), ascent.V)

    def try_to_prove(self, target: float) -> tuple[bool, float]:
        """Whether s'Cs <= target is proved for all spins, and the estimate that settling led to."""
        ascent = Ascent(self.C, self.V)
        for _ in range(_MOST_SETTLINGS):
            estimate, dual = self._settle(ascent)
            if estimate > target:
                break
            if dual.proves(target):
                return True, estimate
        return False, estimate

    def proves_at(self, spins: Ints, target: float) -> bool:
        """Whether s'Cs <= target is proved for all s but these spins and their opposite.

        Where X is nearly ss', the cuts that bind at s give a bound that is exact but for its margin. If
        that is still too much, a little weight on (spins's)² <= (size - 2)², which all others meet, pays it.
        """
        pool, V, size = self.pool.binding_at(spins), spins[:, None].astype(float), len(spins)
        dual = Dual(self.C, pool, V)
        missing = dual.estimate + dual.margin - target
        if not 0 < missing < _MOST_MARGINS * dual.margin:
            return dual.proves(target)
        weight = missing / (size - 1)
        return Dual(self.C - weight * V @ V.T, pool, V).proves(target - weight * (size - 2) ** 2)

    def bound(self, settlings: int) -> float:
        """A valid bound. Each settling brings it nearer to the estimate."""
        ascent, dual = Ascent(self.C, self.V), None
        for _ in range(settlings):
            dual = self._settle(ascent)[1]
        return (dual or Dual(self.C, self.pool, self.V)).bound()
