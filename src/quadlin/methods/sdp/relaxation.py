"""The relaxation of one node: rounds of ascent and cuts, and the bounds that they prove."""

import math
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.methods.sdp.ascent import Ascent
from quadlin.methods.sdp.cut_pool import keys
from quadlin.methods.sdp.dual import Dual
from quadlin.methods.sdp.equations import Equations
from quadlin.methods.sdp.factors import Factors, tight_triangles
from quadlin.methods.sdp.node import Multipliers
from quadlin.methods.sdp.parameters import RelaxationParameters
from quadlin.methods.sdp.separation import violated
from quadlin.rows.integer import IntegerRows, KnapsackForm

# A bound that misses its target by fewer margins than this misses it by rounding alone.
_MOST_MARGINS = 1000


def whole_vectors(columns: float) -> int:
    """Eight single-precision numbers cost no more than part of them."""
    return 8 * math.ceil(columns / 8)


class Relaxation:
    """Of the maximum of s'Cs, where the typical row of C has entries of size 1."""

    def __init__(
        self,
        C: Floats,
        V: Floats,
        multipliers: Multipliers,
        rows: IntegerRows | None,
        rng: np.random.Generator,
        parameters: RelaxationParameters,
    ) -> None:
        self.C, self.multipliers, self._rng, self._fresh = C, multipliers, rng, not len(multipliers.pool.keys)
        self.estimates: list[float] = []
        self._rows, self._tuning = rows, parameters
        self._factors: Factors | None = None
        self._equations: Equations | None = None
        self._take_rows()
        self._refit(V)

    def _take_rows(self) -> None:
        """Fit the multipliers to the node's rows."""
        if (rows := self._rows) is None:
            return
        sides, old, size = KnapsackForm.of(rows), self.multipliers, len(self.C)
        prices: Floats = np.empty((0, size))
        if len(rows.equations):
            self._equations = Equations(rows, size)
            inherited = None
            if len(old.equations):
                inherited = np.zeros((len(rows.equations), len(self.C)))
                _, new_places, old_places = np.intersect1d(rows.equations, old.equations, return_indices=True)
                inherited[new_places] = old.prices[old_places]
            prices = self._equations.first_prices(self.C, inherited)
        self._factors = Factors(rows, sides, size, self._equations)
        triangles = tight_triangles(rows, sides, size)[0]
        tight = old.tight.among(keys(triangles)).extended(triangles)
        products = self._factors.known(old.products)
        self.multipliers = Multipliers(old.pool, tight, products, rows.equations, prices)

    def _priced(self) -> Floats:
        return self._equations.priced(self.C, self.multipliers.prices) if self._equations else self.C

    def _new_ascent(self, V: Floats) -> Ascent:
        ascent = Ascent(V, self._factors)
        ascent.aim_at(self._priced())
        return ascent

    def _dual(self, C: Floats, multipliers: Multipliers, V: Floats) -> Dual:
        return Dual(C, multipliers, V, self._factors, self._equations)

    @property
    def V(self) -> Floats:
        return np.asarray(self._ascent.V)

    @property
    def rate(self) -> float:
        """By how much a round has lowered the estimate of late."""
        return (self.estimates[-3:][0] - self.estimates[-1]) / 2

    def pressure(self) -> Floats:
        """For each spin, the price of the room that it takes in the inequalities."""
        products = self.multipliers.products
        return self._factors.pressure(products, self.V) if self._factors else np.zeros(len(self.C))

    def _refit(self, V: Floats) -> None:
        squares, axes = np.linalg.eigh(V.T @ V)
        wanted = (squares > self._tuning.least_use).sum() + self._tuning.spare_columns
        rank = whole_vectors(min(wanted, 10 * math.sqrt(len(V))))
        fitted: Any = np.float32(self._tuning.noise) * self._rng.standard_normal((len(V), rank), np.float32)
        kept = min(rank, V.shape[1])
        fitted[:, :kept] += V @ axes[:, -kept:]
        self._ascent = self._new_ascent(fitted / np.linalg.norm(fitted, axis=1, keepdims=True))

    def advance(self) -> float:
        """One round. Returns an estimate of the bound, which proves nothing."""
        rounds = len(self.estimates)
        if rounds:
            self._separate(larger=not self._fresh or rounds > self._tuning.triangle_rounds)
            if self._equations:
                prices = self._equations.better_prices(self.multipliers.prices, self.V)
                self.multipliers = self.multipliers._replace(prices=prices)
                self._ascent.aim_at(self._priced())
            if rounds % self._tuning.refit_rounds == self._tuning.refit_rounds - 1:
                self._refit(self.V)
        schedule = self._tuning.penalty, self._tuning.steps, self._tuning.updates
        estimate, multipliers = self._ascent.run(self.multipliers, *schedule)
        self.multipliers = multipliers.active()
        if not math.isfinite(estimate):  # single precision overflowed, so start afresh
            estimate, self.multipliers = float(abs(self.C).sum()), Multipliers.none()
            self._take_rows()
            self._refit(self._rng.standard_normal(self.V.shape, np.float32))
        self.estimates.append(estimate)
        return estimate

    def _separate(self, larger: bool) -> None:
        old = self.multipliers
        found = violated(self._ascent.X, old.literals, larger, self._rng, self._tuning)
        pool, products = old.pool.extended(found), old.products
        if self._factors and self._factors.has_sides:
            products = products.extended(self._factors.violated(self.V))
        self.multipliers = old._replace(pool=pool, products=products)

    def _settle(self, ascent: Ascent, length: int = 1) -> tuple[float, Multipliers]:
        return ascent.run(
            self.multipliers, self._tuning.soft_penalty, length * self._tuning.settling_steps, 1
        )

    def try_to_prove(self, target: float) -> tuple[Dual | None, float]:
        """A proof that s'Cs <= target for all spins, or None; and the estimate that settling led to."""
        ascent = self._new_ascent(self.V)
        for length in range(1, self._tuning.most_settlings + 1):  # products of rows make V slow to settle
            estimate, multipliers = self._settle(ascent, length)
            if estimate > target:
                break
            if (dual := self._dual(self.C, multipliers.active(), ascent.V)).proves(target):
                return dual, estimate
        return None, estimate

    def proves_at(self, spins: Ints, target: float) -> Dual | None:
        """A proof that s'Cs <= target for all s but these spins and their opposite, if there is one.

        Where X is nearly ss', the cuts that bind at s give a bound that is exact but for its margin. If
        that is still too much, a little weight on (spins's)² <= (size - 2)², which all others meet, pays it.
        """
        old, V, size = self.multipliers, spins[:, None].astype(float), len(spins)
        binding = old._replace(pool=old.pool.binding_at(spins))
        if self._factors:
            binding = binding._replace(products=self._factors.binding_at(old.products, spins))
        dual = self._dual(self.C, binding, V)
        missing = dual.estimate + dual.margin - target
        if 0 < missing < _MOST_MARGINS * dual.margin:
            weight = missing / (size - 1)
            dual = self._dual(self.C - weight * V @ V.T, binding, V)
            target -= weight * (size - 2) ** 2
            dual.left_out = spins, weight
        return dual if dual.proves(target) else None

    def dual(self, settlings: int) -> Dual:
        """Each settling brings its bound nearer to the estimate."""
        ascent, multipliers = self._new_ascent(self.V), self.multipliers
        for _ in range(settlings):
            multipliers = self._settle(ascent)[1]
        return self._dual(self.C, multipliers.active(), ascent.V)
