"""Takes out the continuous variables that writers add to models of integers. Each step keeps every value.

Only the patterns that writers use count. Any other continuous variable is the user's own decision, which a
result must report, so it stays and makes the model a MixedProblem.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, row_indices
from quadlin.base.decimals import difference
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Products


def _constants(model: GeneralModel, among: Bools) -> tuple[Bools, Floats, Ints]:
    """Those `among` the variables that their bounds or a row of their own fix, their values, and the rows."""
    (lower, upper), linear = model.bounds.copy(), model.linear
    rows = np.flatnonzero((np.diff(linear.indptr) == 1) & model.equations & ~model.has_products)
    columns, first = np.unique(linear.indices[linear.indptr[rows]], return_index=True)
    rows = rows[first]
    values = model.shifted_sides[0, rows] / linear.data[linear.indptr[rows]]
    fixed = among[columns] & (lower[columns] <= values) & (values <= upper[columns])
    lower[columns[fixed]] = upper[columns[fixed]] = values[fixed]
    constant = among & (lower == upper) & np.isfinite(lower)
    return constant, np.where(constant, lower, 0.0), rows[fixed]


def without_constants(model: GeneralModel, among: Bools) -> GeneralModel:
    constant, values, rows = _constants(model, among)
    if not constant.any():
        return model
    model = model.substituted(values, 1.0 * ~constant)
    return model.restricted(~constant, _all_but(rows, len(model.constants)))


def completed(model: GeneralModel, discrete: Floats) -> Floats:
    """The values of all the variables, from those of the ones that are not taken out."""
    constant, values, _ = _constants(model, model.continuous)
    values[model.kinds != CONTINUOUS] = discrete
    rest = without_constants(model, model.continuous)
    t, row, a = _alone_in_a_row(rest)
    at_point = rest.substituted(values[~constant], 1.0 * (rest.kinds == CONTINUOUS))
    # A slack variable's row is an equation, and an objective variable goes as far as its row lets it.
    upward = (rest.costs[t] * a > 0) == (rest.sense == "max")
    reached = np.where(upward, *at_point.shifted_sides[::-1, row]) / a
    values[np.flatnonzero(~constant)[t]] = reached.clip(*rest.bounds[:, t])
    return values


def without_row_variables(model: GeneralModel) -> GeneralModel:
    """Without each variable t whose only row reads `lower <= f(x) + a t <= upper`, if t is one of two kinds.

    A slack variable has no cost, and makes an equation of a range. An objective variable stands for f.
    Either way, some t fits the row exactly if f lies within the sides, widened by the range of a t.
    """
    t, row, a = _alone_in_a_row(model)
    if not len(t):
        return model
    cost = model.costs[t]
    sides, span = model.sides[:, row], np.sort(model.bounds[:, t] * a, axis=0)
    equation, free = model.equations[row], np.isinf(span).all(axis=0)
    rest = _without_terms(model, t)
    least, most = rest.row_ranges()[:, row]
    # The objective pushes a t up or down, until the row stops it. Its own bound must never come first.
    upward = (cost * a > 0) == (model.sense == "max")
    stop = np.where(upward, sides[1], sides[0])
    stopped = np.isfinite(stop) & np.where(upward, stop - least <= span[1], stop - most >= span[0])
    epigraph = (cost != 0) & (free | model.has_products[row]) & (equation | stopped) & (sides[0] <= sides[1])
    removable = epigraph | ((cost == 0) & equation)
    widened = model.sides.copy()
    widened[:, row[removable]] = difference(sides, span[::-1], rest.scales[row])[:, removable]
    idle = epigraph & (least >= widened[0, row]) & (most <= widened[1, row])
    model = _without_terms(replace(model, sides=widened), t[removable])
    model = _with_rows_in_objective(model, row[epigraph], (cost / a)[epigraph], stop[epigraph])
    variables = _all_but(t[removable], len(model.kinds))
    return model.restricted(variables, _all_but(row[idle], len(model.constants)))


def _all_but(indices: Ints, size: int) -> Bools:
    chosen = np.ones(size, bool)
    chosen[indices] = False
    return chosen


def _alone_in_a_row(model: GeneralModel) -> tuple[Ints, Ints, Floats]:
    """Continuous variables that are in no product and in one row, without a second such: t, row and a."""
    row, column = row_indices(model.linear), model.linear.indices
    lower, upper = model.bounds
    once = np.bincount(column[row > 0], minlength=len(lower)) == 1
    suits = (model.kinds == CONTINUOUS) & (lower < upper) & once & ~model.in_products
    entries = np.flatnonzero(suits[column] & (row > 0))
    entries = entries[np.bincount(row[entries])[row[entries]] == 1]
    return column[entries], row[entries], model.linear.data[entries]


def _without_terms(model: GeneralModel, variables: Ints) -> GeneralModel:
    others = _all_but(variables, len(model.kinds))
    return replace(model, linear=sp.csr_array(model.linear @ sp.diags_array(1.0 * others)))


def _with_rows_in_objective(model: GeneralModel, rows: Ints, weights: Floats, sides: Floats) -> GeneralModel:
    """Add `weight * (limit - row)` to the objective, for each of these rows."""
    m, factor = len(model.constants), np.zeros(len(model.constants))
    factor[rows] = -weights
    into_objective = sp.csr_array((-weights, (np.zeros_like(rows), rows)), (m, m))
    row, i, j, q = model.products
    copies = Products.of(np.zeros_like(row), i, j, q * factor[row])
    constants = model.constants.copy()
    constants[0] += weights @ (sides - model.constants[rows])
    linear = model.linear + into_objective @ model.linear
    return replace(model, linear=linear, products=model.products.joined(copies), constants=constants)
