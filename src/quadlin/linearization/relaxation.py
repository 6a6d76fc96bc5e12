"""The LP relaxation of a model."""

from dataclasses import dataclass, field

from quadlin import backends
from quadlin.backends.base import Outcome, Settings
from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError, check_amount
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status
from quadlin.runtime.control import Control
from quadlin.runtime.threads import supervise


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The LP's optimum in the model's sense. All but `status` are None unless it is "optimal".

    `x` holds the first n of the columns' `values`. `duals[k]` is the derivative of the bound by the side
    of row k.
    """

    status: Status
    bound: float | None = None
    x: Floats | None = field(default=None, repr=False)
    values: Floats | None = field(default=None, repr=False)
    duals: Floats | None = field(default=None, repr=False)


def relax(model: LinearModel, solver: str = "highs", time_limit: float | None = None) -> Relaxation:
    """Solve a linear model without its integrality.

    Args:
        model: A model from `linearize` or `aggregate`.
        solver: "highs", "scip" or "gurobi". A model with a convex part always goes to HiGHS.
        time_limit: Seconds.

    Returns:
        The `status` and, if that is "optimal", the `bound`, the variables `x`, all the columns' `values`, and
        the `duals`. These are the solver's own figures, unchecked.

    Raises:
        InputError: `model` is no LinearModel, or the solver is unknown or not installed.
        SolverError: The solver failed or refused the model.
    """
    if not isinstance(model, LinearModel):
        raise InputError(f"relax takes a LinearModel, not {type(model).__name__}; call linearize first")
    control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
    relaxation = relax_within(model, solver, control)
    if relaxation.status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    return relaxation


def relax_within(model: LinearModel, solver: str, control: Control) -> Relaxation:
    if model.products is None:
        outcome = backends.run(solver, model, Settings(relaxed=True), control)
    else:
        from quadlin.backends.qp import solve_qp

        backends.solver_name(solver)
        finished = supervise(lambda: solve_qp(model, control), lambda: None, control)
        outcome = finished or Outcome(control.reason or Status.TIME_LIMIT)
    if outcome.status != Status.OPTIMAL or outcome.values is None:
        return Relaxation(outcome.status)
    return Relaxation(outcome.status, outcome.bound, outcome.values[: model.n], outcome.values, outcome.duals)
