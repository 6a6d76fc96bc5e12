"""Implied bound cuts: from `x + y <= 50 z`, with x at most 10, follows the stronger `x <= 10 z`."""

import numpy as np

from quadlin.base.arrays import Floats, from_entries, sum_by
from quadlin.model.linear import Block, LinearModel
from quadlin.model.logic import Indicators
from quadlin.rows.bounds import Inequalities


def implied_bound_rows(model: LinearModel, bounds: Floats, most: int) -> Block:
    """For each row's heaviest binary variable, and points within the bounds. Empty if over `most`."""
    rows = Inequalities.of(model.matrix, np.stack([model.row_lower, model.row_upper]), Indicators.of())
    row, column, a, signs = rows.row, rows.G.indices, rows.G.data, np.sign(rows.G.data)
    weights = abs(a) * (model.integrality & (bounds == [[0], [1]]).all(axis=0))[column]
    heaviest = np.lexsort((weights, row))[(rows.G.indptr[1:] - 1)[row]]
    # How far each variable can go, with its sign in the row: always, and if the binary one loads the row.
    loose = signs * bounds[(a > 0).astype(int), column]
    tight = (rows.room(bounds)[1] - weights[heaviest]) / abs(a)
    is_continuous = ~model.integrality[column]
    is_stronger = (tight < loose) & (loose < tight + weights[heaviest] / abs(a))
    chosen = np.flatnonzero(
        is_continuous & is_stronger & (sum_by(row, is_continuous, len(rows.rhs)) > 1)[row]
    )
    chosen = chosen if len(chosen) <= most else chosen[:0]
    switch, new, loose, tight = heaviest[chosen], np.arange(len(chosen)), loose[chosen], tight[chosen]
    entries = (
        np.r_[new, new],
        np.r_[column[chosen], column[switch]],
        np.r_[signs[chosen], (loose - tight) * signs[switch]],
    )
    matrix = from_entries(*entries, (len(new), len(model.objective)))
    return Block.at_most("implied bounds", matrix, np.where(a[switch] > 0, loose, tight))
