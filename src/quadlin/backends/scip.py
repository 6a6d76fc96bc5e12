"""SCIP, through PySCIPOpt. It searches on one thread, whatever `threads` says."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from quadlin.backends.base import Outcome, Settings, finite_or_none
from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError, SolverError, require
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status

scip = require("pyscipopt", "scip")

_STATUS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,  # as the other solvers call it; the caller measures the gap
    "infeasible": Status.INFEASIBLE,
    **dict.fromkeys(("unbounded", "inforunbd"), Status.UNBOUNDED),
    "timelimit": Status.TIME_LIMIT,
    "userinterrupt": Status.INTERRUPTED,
    # Limits that only solver_options can set.
    **dict.fromkeys(
        (
            "nodelimit",
            "totalnodelimit",
            "stallnodelimit",
            "sollimit",
            "bestsollimit",
            "memlimit",
            "restartlimit",
        ),
        Status.INTERRUPTED,
    ),
}
_OFF = scip.SCIP_PARAMSETTING.OFF
_EVENTS = scip.SCIP_EVENTTYPE
_SWITCHES = dict.fromkeys(("true", "on", "yes", "1"), True) | dict.fromkeys(
    ("false", "off", "no", "0"), False
)


def _as_kind_of(default: Any, value: Any) -> Any:
    """Python's own conversions would take "False" for true, and 0.5 for 0."""
    if isinstance(default, bool):
        return _SWITCHES[str(value).lower().removesuffix(".0")]
    if isinstance(default, int) and float(value) != int(value):
        raise ValueError(value)
    return type(default)(value)


class Solver:
    def __init__(self, model: LinearModel, settings: Settings, start: Floats | None) -> None:
        self.live = Outcome()
        self._integer = not settings.relaxed and bool(model.integrality.any())
        self._model = solver = scip.Model()
        self._configure(settings)
        bounds = zip(model.lower.tolist(), model.upper.tolist(), model.objective.tolist(), strict=True)
        self._columns = [
            solver.addVar(
                vtype="I" if integral else "C", lb=finite_or_none(low), ub=finite_or_none(high), obj=cost
            )
            for (low, high, cost), integral in zip(bounds, model.integrality & self._integer, strict=True)
        ]
        # Always a minimization, in which the signs of SCIP's duals are the usual ones.
        self._sign = -model.sign
        solver.setObjective(self._sign * solver.getObjective() + self._sign * model.offset)
        self._rows = list(self._add_rows(model))
        if start is not None:
            solution = solver.createSol()
            for column, value in zip(self._columns, start.tolist(), strict=True):
                solver.setSolVal(solution, column, value)
            solver.addSol(solution)
        if self._integer:
            events = [_EVENTS.BESTSOLFOUND, _EVENTS.DUALBOUNDIMPROVED]
            solver.attachEventHandlerCallback(self._on_event, events)

    def _configure(self, settings: Settings) -> None:
        solver = self._model
        solver.hideOutput()
        if not (settings.presolve and self._integer):
            solver.setPresolve(_OFF)
        if not (settings.cuts and self._integer):
            solver.setSeparating(_OFF)
        if not self._integer:  # duals exist only if the LP alone solved the model
            solver.setHeuristics(_OFF)
            solver.disablePropagation()
            solver.setParam("misc/usesymmetry", 0)  # the search for it can take longer than the LP
        solver.setParam("misc/catchctrlc", False)
        solver.setParam("randomization/randomseedshift", settings.seed)
        if settings.node_limit is not None:
            solver.setParam("limits/nodes", settings.node_limit)
        known = solver.getParams() if settings.options else {}
        for name, value in settings.options.items():
            try:
                solver.setParam(name, _as_kind_of(known[name], value))
            except (LookupError, TypeError, ValueError, OverflowError):
                raise InputError(f"SCIP refuses the option {name}={value!r}") from None

    def _add_rows(self, model: LinearModel) -> Iterator[Any]:
        terms = [scip.scip.Term(column) for column in self._columns]
        # SCIP turns a row of one entry into a bound, which has no dual; a column fixed at 0 prevents that.
        padding = {} if self._integer else {scip.scip.Term(self._model.addVar(ub=0.0)): 1.0}
        columns, values = model.matrix.indices.tolist(), model.matrix.data.tolist()
        for k, (start, end) in enumerate(pairwise(model.matrix.indptr.tolist())):
            row = scip.Expr({terms[columns[at]]: values[at] for at in range(start, end)} | padding)
            sides = max(model.row_lower[k], -1e20), min(model.row_upper[k], 1e20)
            yield self._model.addCons(scip.ExprCons(row, *sides))

    def _snapshot(self, outcome: Outcome, with_solution: bool) -> None:
        solver = self._model
        if with_solution:
            best = solver.getBestSol()
            outcome.values = np.array([solver.getSolVal(best, column) for column in self._columns])
            outcome.objective = self._sign * solver.getSolObjVal(best)
        outcome.bound = finite_or_none(self._sign * solver.getDualbound())
        outcome.nodes = solver.getNTotalNodes()

    def _on_event(self, _: Any, event: Any) -> None:
        if self._model.getStageName() == "SOLVING":
            self._snapshot(self.live, event.getType() == _EVENTS.BESTSOLFOUND)

    def cancel(self) -> None:
        if self._model.getStageName() in ("PRESOLVING", "SOLVING"):
            with suppress(Exception):  # the stage may just have changed
                self._model.interruptSolve()

    def run(self, seconds: float) -> Outcome:
        solver = self._model
        solver.setParam("limits/time", min(seconds, solver.getParam("limits/time")))
        try:
            solver.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises plain Exception
            raise SolverError(f"SCIP failed: {error}") from None
        if solver.getStatus() not in _STATUS:
            raise SolverError(f"SCIP stopped with the status '{solver.getStatus()}'")
        outcome = Outcome(_STATUS[solver.getStatus()])
        self._snapshot(outcome, solver.getNSols() > 0)
        if not self._integer and outcome.status == Status.OPTIMAL:
            outcome.duals = self._sign * np.array([solver.getDualsolLinear(row) for row in self._rows], float)
        return outcome
