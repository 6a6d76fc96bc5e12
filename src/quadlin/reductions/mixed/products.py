"""Finds the variables that a hand-made linearization has for products of two binary ones."""

from dataclasses import replace

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, row_indices, runs, sum_by
from quadlin.modeling.evaluation import Evaluator
from quadlin.modeling.general import GeneralModel, Products
from quadlin.modeling.substitution import Definitions

# The values of the two binary variables, in each of the four cases.
_FIRST, _SECOND = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])[:, :, None]
# Bounds that differ by this are rounding.
_NOISE = 1e-12
# A row's tolerance may move a binary variable's bound by this much, if that variable is to go.
_NEAR = 1e-3


def with_products_restored(model: GeneralModel) -> tuple[GeneralModel, Definitions] | None:
    """A maximization in which an equation defines each such y, in the place of its short rows.

    Those rows have only y and the same two binary variables. In each of their four cases, y then has one
    value, or it is in no other row and has a best one. Four values are a polynomial in the two.
    """
    A, (row, column) = model.linear, (row_indices(model.linear), model.linear.indices)
    entries, is_alone = _short_entries(model)
    # Each short row of a variable, entry by entry.
    members, owner = runs(A.indptr[row[entries]], np.diff(A.indptr)[row[entries]])
    members, owner = members[members != entries[owner]], owner[members != entries[owner]]
    y, other = column[entries][owner], column[members]
    first, second = np.full(model.n, model.n), np.full(model.n, -1)
    np.minimum.at(first, y, other)
    np.maximum.at(second, y, other)
    has_two = (second >= 0) & (sum_by(y, (other != first[y]) & (other != second[y]), model.n) == 0)
    of_first = sum_by(owner, A.data[members] * (other == first[y]), len(entries))
    of_second = sum_by(owner, A.data[members] * (other != first[y]), len(entries))
    lower, upper = _ranges(model, entries, _FIRST * of_first + _SECOND * of_second)
    gains = model.costs
    best = np.where(gains > 0, upper, np.where(gains < 0, lower, np.clip(0, lower, upper)))
    with np.errstate(invalid="ignore"):
        is_precise = (abs(upper - lower) <= _NOISE).all(axis=0) & model.continuous
    found = has_two & (is_alone | is_precise) & ((lower <= upper + _NOISE) & np.isfinite(best)).all(axis=0)
    # Of binary variables that could define each other, the last one goes.
    found[np.minimum(y, other)[found[y] & found[other]]] = False
    if not found.any():
        return None
    chosen, sides = np.flatnonzero(found), model.sides.copy()
    sides[:, row[entries[found[column[entries]]]]] = [[-np.inf], [np.inf]]
    rows, i, j = np.arange(len(chosen)), first[chosen], second[chosen]
    neither, one, two, both = best[:, chosen]
    terms = (rows, chosen, 1), (rows, i, neither - one), (rows, j, neither - two)
    model = replace(model, sides=sides, bounds=np.where(found, [[-np.inf], [np.inf]], model.bounds))
    model = model.with_rows(terms, neither, neither, Products.of(rows, i, j, (one - neither) + (two - both)))
    return model, Definitions.of(model, chosen, A.shape[0] + rows)


def _short_entries(model: GeneralModel) -> tuple[Ints, Bools]:
    """The entries with only binary variables beside them, two at most. And the variables with no other."""
    A, m = model.linear, len(model.constants)
    row, column = row_indices(A), A.indices
    is_short = (np.diff(A.indptr) <= 3) & ~model.has_products & np.isfinite(model.sides).any(axis=0)
    may_go = (model.continuous | model.bits) & ~model.in_products & ~model.logic.involved(model.n)
    fits = is_short[row] & may_go[column] & (sum_by(row, ~model.bits[column], m)[row] == ~model.bits[column])
    return np.flatnonzero(fits), sum_by(column, ~fits & (row > 0), model.n) == 0


def _ranges(model: GeneralModel, entries: Ints, rest: Floats) -> tuple[Floats, Floats]:
    """Each variable's bounds in the four cases, where the rows of these entries have this `rest`."""
    A = model.linear
    row, column, a = row_indices(A)[entries], A.indices[entries], A.data[entries]
    ends = (model.shifted_sides[:, None, row] - rest) / a
    lower, upper = np.repeat(model.bounds[:, None], 4, axis=1)
    np.maximum.at(lower.T, column, np.where(a > 0, *ends).T)
    np.minimum.at(upper.T, column, np.where(a < 0, *ends).T)
    # A binary variable is left alone wherever a row's tolerance could decide its value.
    fractions = abs(np.modf(np.stack([lower, upper]))[0])
    is_near = ((fractions > 0) & (np.minimum(fractions, 1 - fractions) < _NEAR)).any(axis=0)
    is_near |= sum_by(column, Evaluator(model).tolerances[row] > _NEAR * abs(a), model.n) > 0
    lower = np.where(model.bits, np.where(is_near, np.inf, np.ceil(lower)), lower)
    return lower, np.where(model.bits, np.floor(upper), upper)
