"""CP-SAT on one thread, as a program: OR-Tools brings a HiGHS that cannot share a process with highspy's.

It reads a pickle of plain arrays from its input, and prints the run as JSON.
"""

import json
import pickle
import sys
import time
from typing import Any

import numpy as np


def solve(model: dict[str, Any], limit: float) -> dict[str, Any]:
    """A product of bits gets the clauses that its sign needs, and any other one an equation."""
    from ortools.sat.python import cp_model

    sat, total = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    lower, upper = np.asarray(model["bounds"], int).tolist()
    x = [sat.new_int_var(*ends, "") for ends in zip(lower, upper, strict=True)]
    A, Q, sign, products = model["A"], model["Q"].tocoo(), model["sign"], []
    for row, sides in enumerate(np.clip(model["sides"], -1e15, 1e15).astype(int).T.tolist()):
        span = slice(*A.indptr[row : row + 2])
        sat.add_linear_constraint(total([x[j] for j in A.indices[span]], A.data[span].astype(int)), *sides)
    for i, j, q in zip(Q.row, Q.col, Q.data, strict=True):
        products.append(y := sat.new_int_var(0, upper[i] * upper[j], ""))
        if max(upper[i], upper[j]) > 1:
            sat.add_multiplication_equality(y, x[i], x[j])
        elif sign * q > 0:
            sat.add_bool_and(x[i], x[j]).only_enforce_if(y)
        else:
            sat.add_bool_or(~x[i], ~x[j], y)
    objective = total(x + products, np.r_[model["c"], Q.data].astype(int)) + int(model["offset"])
    (sat.maximize if sign > 0 else sat.minimize)(objective)
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = 1, limit
    solver.parameters.linearization_level = (
        2  # the default leaves clauses out of the LP, and is far slower here
    )
    start = time.perf_counter()
    status = solver.solve(sat)
    seconds, proved = time.perf_counter() - start, status == cp_model.OPTIMAL
    return {
        "proved": proved and seconds <= limit,
        "seconds": min(seconds, limit) if proved else limit,
        "objective": solver.objective_value if proved or status == cp_model.FEASIBLE else None,
        "bound": solver.best_objective_bound,
    }


if __name__ == "__main__":
    print(json.dumps(solve(*pickle.load(sys.stdin.buffer))))
