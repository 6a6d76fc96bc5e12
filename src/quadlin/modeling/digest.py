"""What tells general models apart in studies and checkpoints. Stored files depend on every byte."""

import hashlib

import numpy as np

from quadlin.model.digest import digest
from quadlin.modeling.auxiliary import quadratic
from quadlin.modeling.bounds import LinearizedRows
from quadlin.modeling.general import GeneralModel
from quadlin.modeling.mixed import AnyProblem, MixedProblem


def model_digest(given: GeneralModel) -> str:
    """Names do not count, nor does it matter whether a range is one row or two, as in a file."""
    model, hasher = quadratic(given), hashlib.sha256(given.sense.encode())
    linearized, (_, sets, semi) = LinearizedRows(model), model.logic
    rows, objective = linearized.rows, model.products.select(model.products.row == 0).summed()
    G = rows.G.sorted_indices()
    parts = [model.kinds, model.bounds, model.costs, model.constants[:1], *objective, *semi]
    parts += [G.indptr, G.indices, G.data, rows.rhs, rows.switch, rows.value, linearized.i, linearized.j]
    for part in parts + [np.r_[sos.order, sos.members] for sos in sets]:
        hasher.update((np.r_[np.size(part), np.ravel(part)] + 0.0).astype("<f8").tobytes())
    return hasher.hexdigest()


def problem_digest(problem: AnyProblem) -> str:
    return model_digest(problem.model) if isinstance(problem, MixedProblem) else digest(problem)
