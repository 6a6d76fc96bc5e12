"""Gurobi, through gurobipy."""

from typing import Any

import numpy as np

from quadlin.backends.base import WITHOUT_BOUND, Outcome, Settings, finite_or_none
from quadlin.base.arrays import Floats, sum_by
from quadlin.base.errors import InputError, SolverError, require
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status

gp = require("gurobipy", "gurobi")
GRB = gp.GRB

_STATUS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNBOUNDED,
    GRB.TIME_LIMIT: Status.TIME_LIMIT,
    GRB.INTERRUPTED: Status.INTERRUPTED,
    GRB.NUMERIC: Status.NUMERICAL,
    GRB.CUTOFF: Status.NUMERICAL,
    GRB.SUBOPTIMAL: Status.NUMERICAL,
    # Limits that only solver_options can set.
    **dict.fromkeys(
        (GRB.NODE_LIMIT, GRB.ITERATION_LIMIT, GRB.SOLUTION_LIMIT, GRB.WORK_LIMIT, GRB.MEM_LIMIT),
        Status.INTERRUPTED,
    ),
}


def _parameters(settings: Settings) -> dict[str, Any]:
    parameters: dict[str, Any] = {"Threads": settings.threads, "Seed": settings.seed}
    parameters |= {"MIPGap": 0, "MIPGapAbs": 0}
    if not settings.presolve:
        parameters["Presolve"] = 0
    if not settings.cuts:
        parameters["Cuts"] = 0
    if settings.node_limit is not None:
        parameters["NodeLimit"] = settings.node_limit
    return parameters


class Solver:
    def __init__(self, model: LinearModel, settings: Settings, start: Floats | None) -> None:
        self.live = Outcome()
        self._cancelled = False
        self._shape = model.matrix.shape
        self._integer = not settings.relaxed and bool(model.integrality.any())
        try:
            self._env = gp.Env(params={"OutputFlag": 0})
        except gp.GurobiError as error:
            raise SolverError(
                f"Gurobi did not start: {error}. Check its licence, or use the solver highs"
            ) from None
        self._model = grb = gp.Model(env=self._env)
        types = np.where(model.integrality & self._integer, "I", "C")
        bounds = model.lower.copy(), model.upper.copy()
        self._columns = grb.addMVar(len(types), *bounds, model.objective.copy(), types)
        grb.ModelSense, grb.ObjCon = -int(model.sign), model.offset
        self._rows, senses, sides = model.one_sided()
        if len(sides):
            grb.addMConstr(model.matrix[self._rows], self._columns, senses, sides)
        if start is not None:
            self._columns.Start = start
        # Last, for a memory limit must end the run and not the building.
        for name, value in (_parameters(settings) | dict(settings.options)).items():
            try:
                if grb.getParamInfo(name) is None:
                    raise KeyError(name)
                grb.setParam(name, value)
            except (gp.GurobiError, KeyError, TypeError, ValueError):
                raise InputError(f"Gurobi refuses the option {name}={value!r}") from None

    def cancel(self) -> None:
        self._cancelled = True

    def _callback(self, model: Any, where: int) -> None:
        if where == GRB.Callback.MIP:
            self.live.bound = finite_or_none(model.cbGet(GRB.Callback.MIP_OBJBND))
            self.live.nodes = int(model.cbGet(GRB.Callback.MIP_NODCNT))
        elif where == GRB.Callback.MIPSOL:
            self.live.values = model.cbGetSolution(self._columns)
            self.live.objective = model.cbGet(GRB.Callback.MIPSOL_OBJ)
        if self._cancelled:
            model.terminate()

    def run(self, seconds: float) -> Outcome:
        with self._env, self._model as grb:
            try:
                grb.Params.TimeLimit = min(seconds, grb.Params.TimeLimit)
                grb.optimize(self._callback)
                if grb.Status == GRB.INF_OR_UNBD:
                    grb.Params.DualReductions = 0
                    grb.optimize(self._callback)
            except gp.GurobiError as error:
                if error.errno == GRB.Error.OUT_OF_MEMORY:  # the hard limit leaves only what the callback saw
                    return self.live
                if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                    raise SolverError(
                        f"the model ({self._shape[0]} rows, {self._shape[1]} columns) is too large for this "
                        "Gurobi licence; install a full licence, or use the solver highs or scip"
                    ) from None
                raise SolverError(f"Gurobi failed: {error}") from None
            return self._outcome(grb)

    def _outcome(self, grb: Any) -> Outcome:
        if grb.Status not in _STATUS:
            raise SolverError(f"Gurobi stopped with the status code {grb.Status}")
        outcome = Outcome(_STATUS[grb.Status])
        if grb.SolCount:
            outcome.values, outcome.objective = self._columns.X, grb.ObjVal
        if self._integer:
            outcome.nodes = int(grb.NodeCount)
            if outcome.status not in WITHOUT_BOUND:
                outcome.bound = finite_or_none(getattr(grb, "ObjBound", np.inf))
        elif outcome.status == Status.OPTIMAL:
            outcome.bound = outcome.objective
            outcome.duals = sum_by(self._rows, np.array(grb.getAttr("Pi", grb.getConstrs())), self._shape[0])
        return outcome
