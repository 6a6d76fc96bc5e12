"""The MILP solvers, each imported only when it is used."""

import math
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

import numpy as np

from quadlin.backends.base import Backend, Outcome, Settings
from quadlin.backends.scaling import ModelScaling
from quadlin.base.arrays import Floats
from quadlin.base.errors import SolverError, unknown
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status
from quadlin.runtime.control import Control
from quadlin.runtime.threads import supervise

PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}


def solver_name(name: str) -> str:
    if str(name).lower() not in PACKAGES:
        raise unknown("solver", name, PACKAGES)
    return name.lower()


def load(name: str) -> type[Backend]:
    backend: type[Backend] = import_module(f"quadlin.backends.{solver_name(name)}").Solver
    return backend


def run(
    solver: str,
    model: LinearModel,
    settings: Settings,
    control: Control,
    start: Floats | None = None,
    resolution: float = math.inf,
    progress: Callable[[Outcome], None] | None = None,
) -> Outcome:
    """Solve `model`, telling apart objective values that differ by `resolution`."""
    backend = load(solver)
    if not len(model.objective):  # solvers disagree on models without columns
        if (model.row_lower > 0).any() or (model.row_upper < 0).any():
            return Outcome(Status.INFEASIBLE)
        duals = np.zeros(len(model.row_upper))
        return Outcome(Status.OPTIMAL, np.empty(0), model.offset, model.offset, duals)
    if (model.row_lower > model.row_upper).any() or (model.lower > model.upper).any():
        return Outcome(Status.INFEASIBLE)
    if control.stopped:
        return Outcome(control.reason or Status.TIME_LIMIT)
    scaling = ModelScaling(model, resolution)
    runs: list[Backend] = []

    def work() -> Outcome:
        runs.append(backend(scaling.model, settings, None if start is None else start / scaling.columns))
        return Outcome() if control.stopped else runs[0].run(control.remaining)

    def live() -> Outcome:
        return scaling.undo(runs[0].live) if runs else Outcome()

    def cancel() -> None:
        for running in runs:
            running.cancel()

    finished = supervise(work, cancel, control, (lambda: progress(live())) if progress else None)
    outcome = live() if finished is None else scaling.undo(finished)
    if outcome.status == Status.UNBOUNDED and model.lifting is None:  # a binary problem never is
        raise SolverError(f"{solver} finds the model unbounded, so its formulation is not valid")
    if outcome.status == Status.INTERRUPTED and control.reason:
        return replace(outcome, status=control.reason)
    return outcome
