"""From a general model to a Problem. Bits or spins under linear rows go straight; all else is encoded."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import from_entries
from quadlin.base.decimals import corrected_entries, from_terms
from quadlin.base.exact import spins_to_bits
from quadlin.model.encoding import INTEGER, LARGEST_BOUND, MOST_VALUES, SPIN
from quadlin.model.problem import PlainConstraint, Problem, with_rounding
from quadlin.modeling.continuous import without_constants, without_row_variables
from quadlin.modeling.encoded import encoded
from quadlin.modeling.general import CONTINUOUS, GeneralModel


def to_problem(model: GeneralModel) -> Problem:
    whole = np.stack([np.ceil(model.bounds[0]), np.floor(model.bounds[1])])
    given, model = model, replace(model, bounds=np.where(model.kinds == INTEGER, whole, model.bounds))
    if (model.kinds == CONTINUOUS).any():
        model = without_row_variables(without_constants(model))
    _check_variables(model, given)
    model = _with_rows_for_fixed_bits(model)
    row, i, j, _ = model.products
    if model.terms or ((row > 0) & (i != j)).any():
        return encoded(model)
    if model.bits.all():
        return _linear(model, spin=False)
    if (model.kinds == SPIN).all():
        ones = np.ones(len(model.kinds))
        problem = _linear(model.substituted(-ones, 2 * ones), spin=True)
        return with_rounding(problem, _spin_rounding(model, problem))
    return encoded(model)


def _spin_rounding(model: GeneralModel, problem: Problem) -> float:
    """How far the objective of `problem` may be from that of the model on spins."""
    _, i, j, q = (part[model.products.row == 0] for part in model.products)
    J, h = from_entries(i, j, q, problem.Q.shape), model.linear[[0]].toarray()[0]
    _, c, offset, rounding = spins_to_bits(J, h, float(model.constants[0]))
    return rounding + float(abs(c - problem.c).sum()) + abs(offset - problem.offset)


def _check_variables(model: GeneralModel, given: GeneralModel) -> None:
    """`given` has the bounds as the user wrote them."""
    (lower, upper), error = model.bounds, model.variables.error
    for k in np.flatnonzero(model.kinds == CONTINUOUS)[:1]:
        raise error("variable", k, "is continuous; only binary and bounded integer variables are supported")
    faults = {
        "so it has no value": lower > upper,
        "but it needs a lower and an upper bound": np.isinf(model.bounds).any(axis=0),
        f"but the limit is {MOST_VALUES:,} values; give it tighter bounds": lower + MOST_VALUES <= upper,
        f"but no bound may be beyond ±{LARGEST_BOUND:g}": abs(model.bounds).max(axis=0) > LARGEST_BOUND,
    }
    for cause, wrong in faults.items():
        for k in np.flatnonzero(wrong & ~model.bits)[:1]:
            ends = given.bounds[:, model.variables.place(k)]
            raise error("variable", k, "is an integer from {:.16g} to {:.16g}, ".format(*ends) + cause)


def _with_rows_for_fixed_bits(model: GeneralModel) -> GeneralModel:
    """A bit whose bounds cross gets one too, which makes the problem infeasible."""
    fixed = np.flatnonzero(model.bits & (model.bounds[0] >= model.bounds[1]))
    if not len(fixed):
        return model
    return replace(
        model,
        bounds=np.where(model.bits, [[0.0], [1.0]], model.bounds),
        linear=sp.vstack([model.linear, sp.eye_array(len(model.kinds), format="csr")[fixed]], format="csr"),
        constants=np.r_[model.constants, np.zeros(len(fixed))],
        sides=np.c_[model.sides, model.bounds[:, fixed]],
    )


def _linear(model: GeneralModel, spin: bool) -> Problem:
    """For a model on bits whose rows have no products but squares."""
    (row, i, j, q), (m, n) = model.products, model.linear.shape
    squares = row > 0
    linear = model.linear + from_entries(row[squares], i[squares], q[squares], (m, n))
    if squares.any():
        own = model.linear.tocoo()
        terms = np.r_[own.row, row[squares]], np.r_[own.col, i[squares]], np.r_[own.data, q[squares]]
        linear = corrected_entries(linear, *terms)
    rows = PlainConstraint(linear[1:], *model.shifted_sides[:, 1:])
    Q, c = from_terms(i[~squares], j[~squares], q[~squares], (n, n)), linear[[0]].toarray()[0]
    names = model.variables.kept_names() or None
    return Problem(Q, c, model.sense, model.constants[0], rows, names, spin=spin)
