"""From a general model to a Problem. Bits or spins under linear rows go straight; all else is encoded."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import from_entries
from quadlin.base.decimals import corrected_entries, from_terms
from quadlin.base.exact import spins_to_bits
from quadlin.model.encoding import INTEGER, SPIN, is_encodable
from quadlin.model.problem import PlainConstraint, Problem, with_rounding, with_row_names
from quadlin.modeling.continuous import without_constants, without_row_variables
from quadlin.modeling.encoded import TooWide, encoded
from quadlin.modeling.general import GeneralModel
from quadlin.modeling.mixed import AnyProblem, MixedProblem


def to_problem(given: GeneralModel) -> AnyProblem:
    """A Problem wherever one can hold the model."""
    whole = np.stack([np.ceil(given.bounds[0]), np.floor(given.bounds[1])])
    model = replace(given, bounds=np.where(given.kinds == INTEGER, whole, given.bounds))
    if model.logic or model.soft:
        return MixedProblem._of(given)
    if model.continuous.any():
        model = without_row_variables(without_constants(model, model.continuous))
    if model.continuous.any():
        return MixedProblem._of(given)
    for k in np.flatnonzero((model.bounds[0] > model.bounds[1]) & ~model.bits)[:1]:
        lower, upper = given.bounds[:, model.variables.place(k)]
        cause = f"is an integer from {lower:.16g} to {upper:.16g}, so it has no value"
        raise model.variables.error("variable", k, cause)
    if not (is_encodable(model.bounds) | model.bits).all():
        return MixedProblem._of(given)
    try:
        return binarized(model)
    except TooWide:
        if (model.bits | (model.kinds == SPIN)).all():
            raise
        return MixedProblem._of(given)


def binarized(model: GeneralModel) -> Problem:
    """For discrete variables whose bounds are whole numbers that an encoding can hold."""
    fixed = np.flatnonzero(model.bits & (model.bounds[0] >= model.bounds[1]))
    names = [*(model.rows.kept_names() or ())][1:]
    if len(fixed):  # each gets a row, which makes the problem infeasible if its bounds cross
        variables = model.variables.kept_names()
        names += [None] * (len(model.constants) - 1 - len(names))
        names += [variables and f"{variables[k]}.bounds" for k in fixed.tolist()]
        model = replace(
            model,
            bounds=np.where(model.bits, [[0.0], [1.0]], model.bounds),
            linear=sp.vstack([model.linear, sp.eye_array(model.n, format="csr")[fixed]], format="csr"),
            constants=np.r_[model.constants, np.zeros(len(fixed))],
            sides=np.c_[model.sides, model.bounds[:, fixed]],
        )
    return with_row_names(_on_bits(model), names or None)


def _on_bits(model: GeneralModel) -> Problem:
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
    J, h = from_entries(i, j, q, problem.Q.shape), model.costs
    _, c, offset, rounding = spins_to_bits(J, h, float(model.constants[0]))
    return rounding + float(abs(c - problem.c).sum()) + abs(offset - problem.offset)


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
