"""Continuous variables that some optimum has at a bound or on a grid, and so are really discrete."""

from dataclasses import replace

import numpy as np

from quadlin.base.arrays import Bools, Floats, row_indices, sum_by
from quadlin.base.decimals import decimal_steps
from quadlin.base.errors import InputError
from quadlin.model.encoding import INTEGER
from quadlin.modeling.auxiliary import named_after, with_two_values
from quadlin.modeling.bounds import slope_ranges
from quadlin.modeling.general import GeneralModel


def in_continuous_products(model: GeneralModel) -> Bools:
    """The variables of the products and squares that have no discrete factor."""
    _, i, j, _ = model.products
    both = model.continuous[i] & model.continuous[j]
    return np.isin(range(model.n), np.r_[i[both], j[both]])


def refuse_continuous_products_in_rows(model: GeneralModel) -> None:
    row, i, j, _ = model.products
    for k in np.flatnonzero(model.continuous[i] & model.continuous[j] & (row > 0))[:1]:
        kind = "the square of a continuous variable" if i[k] == j[k] else "a product of continuous variables"
        raise InputError(
            f"the term {model.variables.product([i[k], j[k]])} in constraint "
            f"{model.rows.label(row[k], first=1)} is {kind}, which presolve cannot remove; in a constraint, "
            "each product needs a binary or integer factor"
        )


def _best_at_an_end(model: GeneralModel, bounds: Floats) -> Bools:
    """The continuous variables along which the objective has no peak: it is convex, or monotone."""
    (row, i, j, q), (least, most) = model.products, slope_ranges(model, bounds)
    in_rows = np.isin(range(model.n), np.r_[i[row > 0], j[row > 0]])
    is_convex = sum_by(i, model.sign * q * (i == j), model.n) >= 0
    return np.asarray(model.continuous & ~in_rows & (is_convex | (least >= 0) | (most <= 0)))


def grid_steps(model: GeneralModel, bounds: Floats) -> Floats:
    """A step for each continuous variable that some optimum has at a multiple of one, and else 0.

    Once the discrete variables are fixed, a row with no other continuous one is a bound on it. If all its
    bounds are multiples, and it is best at one of them, so is that best value. One such equation is enough.
    """
    A, (m, n), products = model.linear, model.linear.shape, model.products
    row, is_own = row_indices(A), model.continuous[A.indices] & (row_indices(A) > 0)
    has_continuous_factor = model.continuous[products.i] | model.continuous[products.j]
    counts = sum_by(row, is_own, m) + 2 * sum_by(products.row, has_continuous_factor, m)
    pivots = np.where(counts == 1, sum_by(row, A.data * is_own, m), 0)
    sides = np.nan_to_num(replace(model, sides=model.stated_sides).shifted_sides, posinf=0, neginf=0)
    index, values = np.r_[row, products.row, :m, :m], np.r_[A.data, products.q, sides.ravel()]
    of_rows = decimal_steps(index, values / np.where(pivots, pivots, 1)[index], m) * (pivots != 0)
    steps = decimal_steps(np.r_[:n, :n], np.nan_to_num(model.bounds, posinf=0, neginf=0).ravel(), n)
    np.minimum.at(steps, A.indices[is_own], of_rows[row[is_own]])
    steps *= _best_at_an_end(model, bounds) & ~model.logic.involved(n)
    np.maximum.at(steps, A.indices[is_own], (of_rows * model.equations)[row[is_own]])
    return steps


def on_grid(model: GeneralModel, steps: Floats) -> GeneralModel:
    """A variable with the step 1 is an integer. One with another step is that times a new integer."""
    scaled = np.flatnonzero((steps > 0) & (steps != 1))
    wider = replace(model, kinds=np.where(steps == 1, INTEGER, model.kinds))
    wider = wider.with_variables(INTEGER, -np.inf, np.inf, named_after(model, scaled, "steps"))
    rows = np.arange(len(scaled))
    return wider.with_rows([(rows, scaled, 1), (rows, model.n + rows, -steps[scaled])], 0 * rows, 0)


def with_implied_integers(model: GeneralModel, bounds: Floats) -> GeneralModel | None:
    """Where that makes a variable binary, or takes it out of a continuous product. Or None."""
    if not model.continuous.any():
        return None
    in_rows, wanted = np.isin(range(model.n), model.linear[1:].indices), in_continuous_products(model)
    has_ends = np.isfinite(model.bounds).all(axis=0) & (model.bounds != [[0], [1]]).any(axis=0)
    free = _best_at_an_end(model, bounds) & ~in_rows & has_ends & ~model.logic.involved(model.n)
    if (free & model.in_products).any():
        return with_two_values(model, np.flatnonzero(free & model.in_products))
    steps = grid_steps(model, bounds)
    steps *= wanted | ((steps == 1) & (bounds[0] > -1) & (bounds[1] < 2))
    # One that an equation defines would get a new integer again and again.
    in_equations = model.linear[np.flatnonzero(model.equations & ~model.has_products)].indices
    steps[in_equations[steps[in_equations] < 1]] = 0
    return on_grid(model, steps) if steps.any() else None
