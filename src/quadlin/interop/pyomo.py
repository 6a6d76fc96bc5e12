"""For Pyomo: a linearization of a model's objective, and on import, `SolverFactory("quadlin")`."""

from itertools import pairwise
from typing import Any

import numpy as np

from quadlin.base.arrays import from_entries
from quadlin.base.errors import InputError, require
from quadlin.interop.pyomo_solver import PyomoSolver
from quadlin.linearization.build import linearize
from quadlin.linearization.formulation import Formulation
from quadlin.model.problem import Problem

pyo = require("pyomo.environ", "pyomo")
pyo.SolverFactory.register("quadlin", doc="Proved optima of mixed-integer models with products")(PyomoSolver)


def linearize_objective(model: Any, formulation: str | Formulation = "ORSTD", weights: Any = "unit") -> Any:
    """Deactivate a model's quadratic objective, and add a linear one in its place.

    Args:
        model: A Pyomo model with one active objective. Only the variables in products must be binary. Its
            constraints stay as they are, and do not enter the weights.
        formulation, weights: As for `quadlin.linearize`.

    Returns:
        The new block, with the linear `objective`, the variables `y` and the `rows`.

    Raises:
        InputError: There is not exactly one objective, it is not quadratic, or a factor is not binary.
    """
    from pyomo.common.modeling import unique_component_name
    from pyomo.repn import generate_standard_repn

    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model must have one active objective, not {len(objectives)}")
    objective = objectives[0]
    terms = generate_standard_repn(objective.expr)
    if terms.nonlinear_expr is not None:
        raise InputError(f"the objective {objective.name!r} has terms that are neither linear nor quadratic")
    factors = [variable for pair in terms.quadratic_vars for variable in pair]
    binaries = list({id(variable): variable for variable in factors}.values())
    for variable in binaries:
        is_bounded = variable.is_integer() and variable.has_lb() and variable.has_ub()
        if not (is_bounded and variable.lb >= 0 and variable.ub <= 1):
            raise InputError(f"the variable {variable.name!r} is in a product, but is not binary")
    position, n = {id(variable): k for k, variable in enumerate(binaries)}, len(binaries)
    c, rest = np.zeros(n), []
    for coefficient, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
        if id(variable) in position:
            c[position[id(variable)]] += coefficient
        else:
            rest.append(coefficient * variable)
    ends = [position[id(variable)] for variable in factors]
    Q = from_entries(ends[::2], ends[1::2], terms.quadratic_coefs, (n, n))
    linear = linearize(Problem(Q, c, "min" if objective.is_minimizing() else "max"), formulation, weights)

    block = pyo.Block(concrete=True)
    block.y = pyo.Var(range(len(linear.objective) - n))
    for k, y in block.y.items():
        y.domain = pyo.Integers if linear.integrality[n + k] else pyo.Reals
        y.bounds = _limit(linear.lower[n + k]), _limit(linear.upper[n + k])
    columns = [*binaries, *block.y.values()]
    block.rows = pyo.ConstraintList()
    values, indices = linear.matrix.data.tolist(), linear.matrix.indices.tolist()
    for k, (start, end) in enumerate(pairwise(linear.matrix.indptr.tolist())):
        row = pyo.quicksum(values[at] * columns[indices[at]] for at in range(start, end))
        block.rows.add((_limit(linear.row_lower[k]), row, _limit(linear.row_upper[k])))
    own = (cost * column for cost, column in zip(linear.objective.tolist(), columns, strict=True))
    block.objective = pyo.Objective(expr=pyo.quicksum([*own, *rest]) + terms.constant, sense=objective.sense)
    model.add_component(unique_component_name(model, "quadlin"), block)
    objective.deactivate()
    return block


def _limit(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
