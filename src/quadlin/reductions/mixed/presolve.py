"""The rounds of presolve. Each rule keeps a best point, or keeps the model unbounded if it is."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, from_entries, row_indices, sum_by
from quadlin.modeling.auxiliary import quadratic, with_indicators_only
from quadlin.modeling.bounds import LinearizedRows, whole_bounds, with_decided_indicators
from quadlin.modeling.general import GeneralModel
from quadlin.modeling.integrality import with_implied_integers
from quadlin.modeling.substitution import Definitions, find_definitions
from quadlin.reductions.mixed.products import with_products_restored

_MOST_ROUNDS = 200
# For multiplying out the squares of residuals.
_MOST_STEPS = 1e9


class _Removal(NamedTuple):
    """The variables that are not `kept` have these `values`, or else their `definitions`."""

    kept: Bools
    values: Floats
    definitions: Definitions | None = None


@dataclass
class Presolved:
    """`model` is a maximization with the first one's values, and no logic but indicator constraints.

    Some best point lies within the `bounds`, which its rows or its objective imply. They are None if there
    is no feasible point.
    """

    model: GeneralModel
    n: int  # of the first model
    bounds: Floats | None = None
    steps: list[str] = field(default_factory=list)
    _removals: list[_Removal] = field(default_factory=list)

    @staticmethod
    def of(given: GeneralModel) -> "Presolved":
        """With no rule applied yet."""
        model = with_indicators_only(quadratic(given))
        signs = np.r_[model.sign, np.ones(len(model.constants) - 1)]
        products = model.products._replace(q=model.products.q * signs[model.products.row])
        linear, constants = sp.csr_array(sp.diags_array(signs) @ model.linear), signs * model.constants
        model = replace(model, sense="max", linear=linear, products=products, constants=constants)
        return Presolved(replace(model, bounds=whole_bounds(model)), given.n)

    def restore(self, x: Floats) -> Floats:
        """The first model's point. `x` may go on with auxiliary variables."""
        for kept, values, definitions in reversed(self._removals):
            shorter, x = x, values.copy()
            x[kept] = shorter[: kept.sum()]
            if definitions:
                x[definitions.variables] = definitions.values(x)
        return x[: self.n]

    def run(self, time_is_up: Callable[[], bool]) -> "Presolved":
        rules = (
            self._fix,
            self._tidy,
            self._restore_products,
            self._substitute,
            self._tighten_rows,
            self._round,
        )
        for rounds in range(_MOST_ROUNDS + 1):
            self.model = _with_plain_products(replace(self.model, bounds=whole_bounds(self.model)))
            rows = LinearizedRows(self.model)
            if (bounds := rows.propagated(self.model.bounds)) is None or _has_no_multiple(self.model):
                self.bounds = None
                break
            self.bounds = bounds = rows.dominated(bounds)
            is_discrete = ~self.model.continuous & np.isfinite(bounds)
            self.model = replace(self.model, bounds=np.where(is_discrete, bounds, self.model.bounds))
            if rounds == _MOST_ROUNDS or time_is_up() or not any(rule(bounds) for rule in rules):
                break
        return self

    def _note(self, step: str) -> bool:
        self.steps.append(step)
        return True

    def _fix(self, bounds: Floats) -> bool:
        if not (fixed := bounds[0] == bounds[1]).any():
            return False
        values = np.where(fixed, bounds[0], 0.0)
        model = with_decided_indicators(self.model, bounds).substituted(values, 1.0 * ~fixed)
        self.model = model.restricted(~fixed, np.ones(len(model.constants), bool))
        self._removals.append(_Removal(~fixed, values))
        return self._note("bound propagation")

    def _tidy(self, _: Floats) -> bool:
        """Rows go that the variables' own bounds imply, and rows of one continuous variable become bounds."""
        model, A, m = self.model, self.model.linear, len(self.model.constants)
        linearized = LinearizedRows(model)
        rows = linearized.rows
        binding = sum_by(rows.origin, rows.room(linearized.with_products(model.bounds), end=1)[0] < 0, m) > 0
        binding &= (
            (np.diff(A.indptr) > 0) | model.has_products | np.isin(range(m), model.logic.indicators.row)
        )
        single = np.flatnonzero(
            (np.diff(A.indptr) == 1) & ~model.has_products & np.isfinite(model.sides).any(axis=0)
        )
        single = single[model.continuous[A.indices[A.indptr[single]]]]
        column, a, bounds = A.indices[A.indptr[single]], A.data[A.indptr[single]], model.bounds.copy()
        ends = model.shifted_sides[:, single] / a
        np.maximum.at(bounds[0], column, np.where(a > 0, *ends))
        np.minimum.at(bounds[1], column, np.where(a < 0, *ends))
        crossing = bounds[0] > bounds[1]  # maybe by rounding, which the rows' tolerance covers
        binding[single[~crossing[column]]], binding[0] = False, True
        if binding.all():
            return False
        model = replace(model, bounds=np.where(crossing, model.bounds, bounds))
        self.model = model.restricted(np.ones(model.n, bool), binding)
        return True

    def _eliminate(self, model: GeneralModel, definitions: Definitions) -> None:
        kept = ~np.isin(range(model.n), definitions.variables)
        self.model = definitions.everywhere(model).restricted(kept, np.ones(len(model.constants), bool))
        self._removals.append(_Removal(kept, np.zeros(model.n), definitions))

    def _restore_products(self, _: Floats) -> bool:
        if found := with_products_restored(self.model):
            self._eliminate(*found)
        return bool(found) and self._note("linearized products")

    def _substitute(self, _: Floats) -> bool:
        model = self.model
        definitions = find_definitions(model, ~model.logic.involved(model.n) & ~_stays_squared(model))
        if not len(definitions.variables):
            definitions = _residuals(model)
        if found := len(definitions.variables):
            self._eliminate(self.model, definitions)
        return bool(found) and self._note("substitution")

    def _tighten_rows(self, bounds: Floats) -> bool:
        """If only one row ever stops a continuous variable on its way to more gain, that is an equation."""
        model, linearized = self.model, LinearizedRows(self.model)
        rows, more = linearized.rows, (0, len(linearized.i))
        column, a, gains = rows.G.indices, rows.G.data, np.pad(model.costs, more)
        stops = a * gains[column] > 0
        is_sole = stops & (sum_by(column, stops, len(gains)) == 1)[column]
        is_sole &= np.pad(model.continuous & ~model.in_products, more)[column] & (rows.switch < 0)[rows.row]
        continuous = np.r_[model.continuous, model.continuous[[linearized.i, linearized.j]].any(axis=0)]
        is_sole &= sum_by(rows.row, continuous[column], len(rows.rhs))[rows.row] == 1  # so they cannot chase
        furthest = rows.room(linearized.with_products(bounds))[1] / abs(a)
        own = np.pad(model.bounds, ((0, 0), more))[(a > 0).astype(int), column] * np.sign(a)
        tight = rows.row[is_sole & (furthest <= own) & ~model.equations[rows.origin[rows.row]]]
        origins, first = np.unique(rows.origin[tight], return_index=True)
        # The lower side of a row comes before its upper one.
        is_lower = (np.diff(rows.origin, prepend=-1) > 0)[tight[first]] & np.isfinite(model.sides[0, origins])
        sides = model.sides.copy()
        sides[:, origins] = np.where(is_lower, *sides[:, origins])
        self.model = replace(model, sides=sides)
        return bool(len(origins))

    def _round(self, bounds: Floats) -> bool:
        found = with_implied_integers(self.model, bounds)
        self.model = found or self.model
        return bool(found) and self._note("implied integers")


def _with_plain_products(model: GeneralModel) -> GeneralModel:
    """Each pair once in a row, and the square of a binary variable as a linear term."""
    products = model.products.summed()
    is_linear = (products.i == products.j) & model.bits[products.i]
    row, i, _, q = products.select(is_linear)
    linear = model.linear + from_entries(row, i, q, model.linear.shape)
    return replace(model, linear=linear, products=products.select(~is_linear))


def _only_squared(model: GeneralModel) -> Bools:
    """The variables whose one product is their square, as a loss in the objective."""
    (row, i, j, q), n = model.products, model.n
    is_square = (row == 0) & (i == j) & (q < 0)
    return np.isin(range(n), i[is_square]) & ~np.isin(range(n), np.r_[i[~is_square], j[~is_square]])


def _stays_squared(model: GeneralModel) -> Bools:
    """In a model that is mostly continuous, a convex square has a better bound than its expansion."""
    return np.asarray(_only_squared(model) & (2 * (model.continuous & ~model.in_products).sum() > model.n))


def _residuals(model: GeneralModel) -> Definitions:
    """Those of a least-squares problem, if they outnumber the variables in their rows and these are dense.

    Multiplied out, their squares then have a diagonal for the convex methods.
    """
    A, m, row = model.linear, len(model.constants), row_indices(model.linear)
    is_free = model.continuous & np.isinf(model.bounds).all(axis=0) & ~model.logic.involved(model.n)
    is_own = (is_free & _only_squared(model) & (sum_by(A.indices, row > 0, model.n) == 1))[A.indices]
    is_own &= (model.equations & ~model.has_products & (sum_by(row, is_own, m) == 1))[row]
    lengths, others = np.diff(A.indptr)[row[is_own]], np.unique(A[row[is_own]].indices).size - is_own.sum()
    is_own &= (
        others <= len(lengths) and others**2 <= 4 * lengths.sum() and lengths @ (1.0 * lengths) <= _MOST_STEPS
    )
    return Definitions.of(model, A.indices[is_own].astype(np.int64), row[is_own].astype(np.int64))


def _has_no_multiple(model: GeneralModel) -> bool:
    """Whether a row of integers has no multiple of their common divisor between its sides.

    Branching would never show that of integers without bounds.
    """
    A, m, products = model.linear, len(model.constants), model.products
    row, values = np.r_[row_indices(A), products.row], np.r_[A.data, products.q]
    continuous = np.r_[model.continuous[A.indices], model.continuous[[products.i, products.j]].any(axis=0)]
    is_off = continuous | (values % 1 != 0) | (abs(values) > 1e6)
    divisors = np.zeros(m, np.int64)
    np.gcd.at(divisors, row, np.where(is_off, 0, values).astype(np.int64))
    chosen = (sum_by(row, is_off, m) == 0) & (divisors > 0)
    lower, upper = (model.shifted_sides[:, chosen] + [[-1e-3], [1e-3]]) / divisors[chosen]
    return bool((np.ceil(lower) > np.floor(upper)).any())
