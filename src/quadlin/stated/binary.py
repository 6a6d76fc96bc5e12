"""From a stated model to a Problem: accepts whatever amounts to binary variables and linear rows."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import from_entries
from quadlin.problem import Problem, Rows
from quadlin.stated.helpers import without_constants, without_slacks_and_carriers
from quadlin.stated.model import CONTINUOUS, INTEGER, SPIN, Stated


def to_problem(model: Stated) -> Problem:
    """A binary variable that its bounds fix gets a row."""
    whole = np.stack([np.ceil(model.bounds[0]), np.floor(model.bounds[1])])
    model = without_constants(replace(model, bounds=np.where(model.kinds == INTEGER, whole, model.bounds)))
    if (model.kinds == CONTINUOUS).any():
        model = without_slacks_and_carriers(model)
    spin = bool((model.kinds == SPIN).any())
    model = _on_bits(model) if spin else model
    _require_binary(model)
    (row, i, j, q), (m, n) = model.products, model.linear.shape
    for k in row[(row > 0) & (i != j)][:1]:
        raise model.rows.error("constraint", k, "is quadratic; only linear ones are supported", first=1)
    squares = row > 0
    linear = model.linear + from_entries(row[squares], i[squares], q[squares], (m, n))
    fixed = np.flatnonzero(model.bounds[0] >= model.bounds[1])
    rows = [
        Rows(linear[1:], *(model.limits - model.constants)[:, 1:]),
        Rows(sp.eye_array(n, format="csr")[fixed], *model.bounds[:, fixed]),
    ]
    Q, c = from_entries(i[~squares], j[~squares], q[~squares], (n, n)), linear[[0]].toarray()[0]
    return Problem(
        Q, c, model.sense, model.constants[0], rows, model.variables.kept_names() or None, spin=spin
    )


def _on_bits(model: Stated) -> Stated:
    for k in np.flatnonzero(model.kinds != SPIN)[:1]:
        raise model.variables.error("variable", k, "is no spin, though others are; use spins or bits alone")
    ones = np.ones(len(model.kinds))
    bits = model.substituted(-ones, 2 * ones)
    return replace(bits, kinds=np.full_like(model.kinds, INTEGER), bounds=np.stack([0 * ones, ones]))


def _require_binary(model: Stated) -> None:
    (lower, upper), integer = model.bounds, model.kinds == INTEGER
    for k in np.flatnonzero(~(integer & (lower >= 0) & (upper <= 1)))[:1]:
        kind = f"a general integer from {lower[k]:g} to {upper[k]:g}" if integer[k] else "continuous"
        raise model.variables.error("variable", k, f"is {kind}; only binary variables are supported")
