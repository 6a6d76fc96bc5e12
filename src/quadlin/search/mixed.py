"""The incumbent and the bound of a general model, and how near they must come for "optimal"."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.exact import EPS, Exact, is_infinite
from quadlin.model.problem import Problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.digest import model_digest
from quadlin.modeling.evaluation import Evaluator
from quadlin.modeling.general import GeneralModel
from quadlin.search.run import Run
from quadlin.search.state import SearchState

# Shares of the objective's size: what our own trees aim at, and what any proof may leave.
_PRUNING, _MOST_LEFT = 1e-9, 9e-7
# A bound must fall this share of a step short of the next value, which covers the rounding of values up to so
# many steps. Larger ones are compared as they are.
_STEP_MARGIN, _MOST_STEPS = 0.01, 2.0**42
_LP_NOISE = 64 * EPS


class MixedPrecision:
    """As `Precision`, for the signed objective. Values differ by multiples of `step`, unless it is 0."""

    def __init__(self, model: GeneralModel) -> None:
        (_, i, j, q), costs = model.products.select(model.products.row == 0).summed(), model.costs
        longer = [term for term in model.terms if not term.row]
        coefficients = np.r_[costs, q, [term.value for term in longer]]
        factors = np.array([k for term in longer for k in term.factors], np.int64)
        has_continuous = model.continuous[np.r_[np.flatnonzero(costs), i, j, factors]].any()
        scaling = Scaling.of(Problem({}, coefficients[coefficients != 0], "max"))
        has_step = scaling.problem.integral and not (scaling.moved or model.soft or has_continuous)
        self.step = float(scaling.unit) if has_step else 0.0
        self._offset = model.sign * float(model.constants[0])
        self._least_size = min(1.0, float(abs(coefficients).max(initial=0)) or 1.0)
        self.lift: Callable[[Exact], Exact] = lambda value: value

    def _size(self, value: Exact) -> float:
        """No offset makes it larger, and a value near 0 does not make it vanish."""
        return max(min(abs(float(value)), abs(float(value) - self._offset)), self._least_size)

    def tolerance(self, value: Exact = 0.0) -> float:
        if self.step or is_infinite(value):
            return 0.0
        return _PRUNING * self._size(value) + 4 * EPS * abs(self._offset)

    def error_budget(self, value: Exact = 0.0) -> float:
        """The most that a proof may leave above a solution of this value."""
        return self.tolerance(value) and _MOST_LEFT * self._size(value) + 64 * EPS * abs(self._offset)

    @property
    def resolution(self) -> float:
        return self.step or _PRUNING * self._least_size

    def round_bound(self, bound: Exact) -> Exact:
        return bound

    def cutoff(self, value: Exact) -> float:
        is_resolved = abs(float(value)) < _MOST_STEPS * self.step
        return float(value) + self.tolerance(value) + is_resolved * (1 - _STEP_MARGIN) * self.step

    exact_cutoff = cutoff


class MixedSearch(SearchState):
    """Its points are those of the user's model, on which each one is checked. Its values have the offset."""

    precision: MixedPrecision

    def __init__(self, model: GeneralModel, run: Run) -> None:
        super().__init__(run, MixedPrecision(model))
        self.model, self.evaluator = model, Evaluator(model)

    @property
    def key(self) -> str:
        return hashlib.sha256(f"mixed {model_digest(self.model)}".encode()).hexdigest()

    def fits(self, x: Any) -> bool:
        return bool(x.dtype.kind == "f" and len(x) == self.model.n and np.isfinite(x).all())

    def stored(self, x: Floats) -> Floats:
        """Rounding may have taken a value just past its bound."""
        return self.evaluator.rounded(np.clip(x, *self.model.bounds))

    def tidied(self, x: Floats) -> Floats:
        """With 3.5 for an LP's 3.499999999999999, if the point stays feasible and as good."""
        x, value = self.stored(x), self.value_of(x)
        short = np.round(x.clip(-1e15, 1e15), 9)
        tidy = self.stored(np.where(abs(x - short) <= _LP_NOISE * abs(x).clip(1), short, x))
        return tidy if self.value_of(tidy) >= float(value) - self.precision.tolerance(value) / 1000 else x

    def value_of(self, x: Floats, above: Exact = -math.inf) -> Exact:
        x = self.stored(x)
        value = self.model.sign * self.evaluator.objective(x)
        return value if value > above and self.evaluator.fault(x) is None else -math.inf
