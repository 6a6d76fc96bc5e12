"""A linear model with its convex products and without its integrality, in HiGHS. Nothing is checked."""

import highspy
import numpy as np
import scipy.sparse as sp

from quadlin.backends.base import Outcome
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status
from quadlin.runtime.control import Control

_STATUS = {"kOptimal": Status.OPTIMAL, "kInfeasible": Status.INFEASIBLE, "kUnbounded": Status.UNBOUNDED}
# Its active-set method can cycle, so it gets so many iterations for each row and column.
_ITERATIONS = 30


def solve_qp(model: LinearModel, control: Control) -> Outcome:
    assert model.products is not None
    highs, A, n = highspy.Highs(), model.matrix, len(model.objective)
    options = {
        "output_flag": False,
        "qp_regularization_value": 1e-12,
        "time_limit": min(control.remaining, 1e30),
    }
    for name, value in (options | {"qp_iteration_limit": 1000 + _ITERATIONS * sum(A.shape)}).items():
        highs.setOptionValue(name, value)
    # HiGHS minimizes c'x + x'Hx / 2, and takes the lower triangle of H by columns.
    factor = -model.sign / np.ldexp(1.0, np.frexp(abs(model.products.data).max(initial=0) or 1)[1])
    H = sp.csc_array(sp.tril(model.products + model.products.T) * factor)
    highs.addVars(n, model.lower, model.upper)
    highs.changeColsCost(n, np.arange(n, dtype=np.int32), factor * model.objective)
    highs.addRows(A.shape[0], model.row_lower, model.row_upper, A.nnz, A.indptr[:-1], A.indices, A.data)
    highs.passHessian(n, H.nnz, int(highspy.HessianFormat.kTriangular), H.indptr, H.indices, H.data)
    highs.run()
    status = _STATUS.get(highs.getModelStatus().name)
    if status != Status.OPTIMAL:
        return Outcome(status or (control.stopped and control.reason) or Status.NUMERICAL)
    x = np.array(highs.getSolution().col_value)
    value = float(model.objective @ x + x @ (model.products @ x) + model.offset)
    return Outcome(status, x, value, value, np.array(highs.getSolution().row_dual) / factor)
