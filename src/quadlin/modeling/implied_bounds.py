"""Implied bound cuts: from `x + y <= 50 z`, with x at most 10, follows the stronger `x <= 10 z`."""

import numpy as np

from quadlin.base.arrays import Floats, sum_by
from quadlin.modeling.bounds import LinearizedRows
from quadlin.modeling.general import GeneralModel


def with_implied_bounds(model: GeneralModel, bounds: Floats, most: int) -> GeneralModel:
    """A linear model with up to so many such rows, each for the heaviest binary variable of a row."""
    rows = LinearizedRows(model).rows
    row, column, a, count = rows.row, rows.G.indices, rows.G.data, len(rows.rhs)
    weights = abs(a) * (model.bits & (bounds[0] < bounds[1]))[column]
    order = np.lexsort((weights, row))
    heaviest = order[(rows.G.indptr[1:] - 1)[row]]
    # How far the variable can go, with its sign in the row: in any case, and if the binary one loads the row.
    signs, is_continuous = np.sign(a), model.continuous[column]
    loose = signs * bounds[(a > 0).astype(int), column]
    tight = (rows.room(bounds)[1] - weights[heaviest]) / abs(a)
    is_useful = is_continuous & (rows.switch < 0)[row] & np.isfinite(loose) & (tight < loose)
    is_useful &= (sum_by(row, is_continuous, count) > 1)[row] & (
        abs(a) * loose < abs(a) * tight + weights[heaviest]
    )
    chosen = np.flatnonzero(is_useful)[:most]
    switch, new, drop = heaviest[chosen], np.arange(len(chosen)), loose[chosen] - tight[chosen]
    entries = (new, column[chosen], signs[chosen]), (new, column[switch], drop * signs[switch])
    return model.with_rows(
        entries, np.full(len(new), -np.inf), np.where(a[switch] > 0, loose[chosen], tight[chosen])
    )
