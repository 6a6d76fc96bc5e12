"""The value of a general model at a point, and what "feasible" means where it has continuous variables."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from quadlin.base import labels
from quadlin.base.arrays import Bools, Floats, Ints, row_indices, sum_by
from quadlin.base.exact import EPS, as_written, is_integral, sum_error
from quadlin.model.constraints import feasibility_tolerance
from quadlin.model.encoding import SPIN
from quadlin.modeling.general import GeneralModel

# A continuous variable may miss a bound by this, and a value this near to an integer means that integer.
FEASIBILITY = 1e-6
# A row may also miss a side by this share of its continuous terms, which a large solution needs.
_OF_TERMS = 1e-9


class Evaluator:
    """A row of discrete variables has the tolerance of a Problem's row. Any other goes by its continuous
    terms alone, so that no big-M widens it.
    """

    def __init__(self, model: GeneralModel) -> None:
        self.model, linear, (row, _, _, q), terms = model, model.linear, model.products, model.terms
        m = len(model.constants)
        # One entry for each term: the constants, the linear terms, the products, and the longer ones.
        self._row: Ints = np.r_[:m, row_indices(linear), row, [term.row for term in terms]].astype(np.int64)
        self._coefficient = np.r_[model.constants, linear.data, q, [term.value for term in terms]]
        self._is_continuous = self._monomials(1.0 * ~model.continuous) == 0

    def _monomials(self, x: Floats) -> Floats:
        model, (_, i, j, _) = self.model, self.model.products
        longer = [math.prod(x[[*term.factors]]) for term in model.terms]
        return np.asarray(np.r_[np.ones(len(model.constants)), x[model.linear.indices], x[i] * x[j], longer])

    def _by_row(self, values: Floats) -> Floats:
        return sum_by(self._row, values, len(self.model.constants))

    def _largest(self, chosen: Bools) -> Floats:
        largest = np.zeros(len(self.model.constants))
        np.maximum.at(largest, self._row[len(largest) :], (abs(self._coefficient) * chosen)[len(largest) :])
        return largest

    @cached_property
    def discrete_rows(self) -> Bools:
        return np.asarray(self._largest(self._is_continuous) == 0)

    @cached_property
    def tolerances(self) -> Floats:
        """Of each row, before the size of a point counts."""
        largest = self._largest(np.ones(len(self._row), bool))
        discrete = feasibility_tolerance(np.where(largest > 0, largest, 1.0))
        mixed = FEASIBILITY * self._largest(self._is_continuous).clip(max=1)
        return np.asarray(np.where(self.discrete_rows, discrete, mixed))

    @cached_property
    def _of_rows(self) -> "Evaluator":
        """Without the objective's products, which may be most of the terms."""
        products = self.model.products
        return Evaluator(replace(self.model, products=products.select(products.row > 0)))

    def rounded(self, x: Floats) -> Floats:
        """With the discrete variables at the integers that they are all but equal to."""
        is_near = ~self.model.continuous & (abs(x - np.rint(x)) <= FEASIBILITY)
        return np.asarray(np.where(is_near, np.rint(x), x) + 0.0)

    def objective_terms(self, x: Floats) -> Floats:
        """With the penalties of soft rows."""
        terms = self._coefficient * self._monomials(x)
        sums = self._by_row(terms) if self.model.soft else terms
        penalties = [
            -self.model.sign * weight * max(lower - sums[row], sums[row] - upper, 0.0) ** power
            for row, lower, upper, weight, power in self.model.soft
        ]
        return np.asarray(np.r_[terms[self._row == 0], penalties])

    def objective(self, x: Floats) -> float:
        terms = self.objective_terms(x)
        return math.fsum(terms[terms != 0]) + 0.0

    def violated(self, x: Floats) -> Bools:
        """Which rows the point violates. Its discrete variables are `rounded`."""
        model, monomials, indicators = self.model, self._monomials(x), self.model.logic.indicators
        terms, sides = self._coefficient * monomials, model.sides.copy()
        applying = indicators.select(x[indicators.variable] == indicators.value)
        sides[:, applying.row] = applying.sides
        sums, sizes = self._by_row(terms), self._by_row(abs(terms))
        excess = np.maximum(sides[0] - sums, sums - sides[1]) - self.tolerances
        excess -= _OF_TERMS * self._by_row(abs(terms) * self._is_continuous)
        excess -= 2 * EPS * sizes * ~self.discrete_rows  # a side beside a big-M has lost its last digits
        integral = self._by_row(1.0 * ~(is_integral(self._coefficient) & is_integral(monomials))) == 0
        error = sum_error(sizes, np.bincount(self._row) + 2, integral)
        for row in np.flatnonzero(self.discrete_rows & (abs(excess) < error)):
            factors = zip(
                *(part[self._row == row].tolist() for part in (self._coefficient, monomials)), strict=True
            )
            total, tolerance = sum(as_written(a) * Fraction(b) for a, b in factors), self.tolerances[row]
            lower, upper = (side if math.isinf(side) else as_written(side) for side in sides[:, row].tolist())
            excess[row] = max(lower - total, total - upper) - tolerance
        return np.asarray(~(excess <= 0))

    def fault(self, x: Floats) -> str | None:
        """What keeps the `rounded` point from being feasible, as in "breaks constraint 'budget'"."""
        model, (semi, ranges) = self.model, self.model.logic.semi
        slack = FEASIBILITY * model.continuous
        outside = (x < model.bounds[0] - slack) | (x > model.bounds[1] + slack)
        outside[semi] |= (abs(x[semi]) > slack[semi]) & (abs(x[semi].clip(*ranges) - x[semi]) > slack[semi])
        outside[semi] |= (abs(x[semi]) > slack[semi]) & (ranges[0] > ranges[1])
        faults = {
            "is outside its bounds": outside,
            "is no whole number": ~model.continuous & ~is_integral(x),
            "is no spin": (model.kinds == SPIN) & (x == 0),
        }
        for cause, wrong in faults.items():
            for k in np.flatnonzero(wrong)[:1]:
                return f"has {x[k]:.16g} for {model.variables.label(k)}, which {cause}"
        for sos in model.logic.sets:
            places = np.flatnonzero(abs(x[sos.members]) > FEASIBILITY)
            if len(places) and places[-1] - places[0] >= sos.order:
                return f"breaks the special ordered set {sos.name!r}"
        for row in np.flatnonzero(self._of_rows.violated(x))[:1]:
            return f"breaks {labels.row_label([*(model.rows.kept_names() or ())][1:], int(row) - 1)}"
        return None
