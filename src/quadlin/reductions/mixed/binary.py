"""A presolved model as a binary Problem: if it is discrete, or a few continuous variables can go on a grid."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, from_entries, row_indices, runs, sum_by
from quadlin.base.errors import InputError
from quadlin.model.encoding import INTEGER, is_encodable
from quadlin.model.problem import Problem
from quadlin.modeling.binarization import binarized
from quadlin.modeling.bounds import LinearizedRows, with_big_ms
from quadlin.modeling.general import NO_PRODUCTS, GeneralModel, Origins
from quadlin.modeling.integrality import grid_steps
from quadlin.modeling.substitution import Definitions

# A variable without a step of its own gets so many bits. One step is then a billionth of its range.
_FINE_BITS = 30


class BinaryForm(NamedTuple):
    """No point of the model is worth more than the optimum of `problem` plus `error`."""

    problem: Problem
    restore: Callable[[Ints], Floats]
    error: float = 0.0


def in_bits(model: GeneralModel, bounds: Floats) -> BinaryForm | None:
    """For a model without continuous variables. None if bits cannot hold it."""
    if model.continuous.any() or not is_encodable(bounds).all():
        return None
    model = with_big_ms(replace(model, bounds=bounds), bounds)
    try:
        problem = binarized(replace(model, variables=Origins(), rows=Origins()))
    except InputError:
        return None
    encoding = problem.encoding
    return BinaryForm(problem, lambda x: (encoding.values(x) if encoding else x).astype(float))


def on_a_grid(model: GeneralModel, bounds: Floats) -> BinaryForm | None:
    """For binary variables, and continuous ones that all their rows push against their cost, as a makespan.

    Such a variable can be rounded to the next point of a grid in the direction of its rows. That keeps
    every row, and loses at most the cost of one step.
    """
    own, (row, i, j, _) = np.flatnonzero(model.continuous), model.products
    if model.logic or row.any() or not (model.bits | model.continuous).all() or not model.bits[[i, j]].all():
        return None
    G, costs, (lower, upper) = LinearizedRows(model).rows.G, model.costs[own], bounds[:, own]
    is_pushed = sum_by(G.indices, G.data * model.costs[G.indices] <= 0, model.n)[own] == 0
    if not (is_pushed & np.isfinite(upper - lower)).all():
        return None
    steps = grid_steps(model, bounds)[own]
    exact = (steps > 0) & (upper - lower < steps * 2**_FINE_BITS)
    steps = np.where(exact, steps, (upper - lower) / (2**_FINE_BITS - 1))
    # The grid starts at the best end. Every best value is a multiple of an exact step, so that end is one.
    away = -np.sign(costs)
    start = np.where(costs < 0, lower, -upper)
    start = away * np.where(exact, np.ceil(start / np.where(exact, steps, 1) - 1e-6) * steps, start)
    widths = np.where(exact, np.frexp(np.ceil((upper - lower) / np.where(exact, steps, 1)))[1], _FINE_BITS)
    places, owner = runs(0 * own, widths)
    wider = model.with_variables(INTEGER, 0, 1, [None] * len(places))
    sums = from_entries(
        owner, model.n + np.arange(len(places)), (away * steps)[owner] * 2.0**places, (len(own), wider.n)
    )
    # Each variable's own bounds become a row.
    rows = len(model.constants) + np.arange(len(own))
    wider = wider.with_rows([(np.arange(len(own)), own, 1)], np.zeros(len(own)), 0)
    definitions = Definitions(own, rows, start, sums, NO_PRODUCTS)
    kept, discrete = ~wider.continuous, definitions.everywhere(wider)
    if (
        found := in_bits(discrete.restricted(kept, np.ones(rows[-1] + 1, bool)), wider.bounds[:, kept])
    ) is None:
        return None

    def restore(bits: Ints) -> Floats:
        x = np.zeros(wider.n)
        x[kept] = bits
        x[own] = definitions.values(x)
        return _at_their_best(model, G, x[: model.n], own)

    return BinaryForm(found.problem, restore, math.fsum(abs(costs) * steps * ~exact))


def _at_their_best(model: GeneralModel, G: sp.csr_array, x: Floats, own: Ints) -> Floats:
    """Each of these variables in turn goes as far as its rows let it."""
    rhs, row, x = LinearizedRows(model).rows.rhs, row_indices(G), x.copy()
    for k in own.tolist():
        x[k], entries, toward = 0, G.indices == k, np.sign(model.costs[k])
        ends = (rhs - G @ x)[row[entries]] / abs(G.data[entries])
        x[k] = toward * ends.min(initial=toward * model.bounds[int(toward > 0), k])
    return x
