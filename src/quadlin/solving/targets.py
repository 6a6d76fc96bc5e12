"""The limits on the objective and the bound at which a solve stops early."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from quadlin.backends.base import finite_or_none
from quadlin.base.errors import InputError
from quadlin.model.result import Progress, Status

# The solvers' options that hold a value of the objective, and the field that takes each. A solver sees the
# objective reduced, scaled, perhaps negated and without its offset, so it cannot apply them itself.
_OPTIONS = {
    "highs": {"objective_target": "objective", "objective_bound": "bound"},
    "scip": {"limits/primal": "objective", "limits/objectivestop": "objective", "limits/dual": "bound"},
    "gurobi": {"bestobjstop": "objective", "bestbdstop": "bound", "cutoff": "bound"},
}


class Targets(NamedTuple):
    """Stop at this relative `gap`, at a solution this good, or at a bound that allows none better."""

    gap: float
    objective: float | None = None
    bound: float | None = None

    @staticmethod
    def of(gap: float, solver: str, options: Mapping[str, Any]) -> tuple["Targets", dict[str, Any]]:
        """The targets, and the options that are left for the solver."""
        values, others = {}, {}
        for name, value in options.items():
            field = _OPTIONS[solver].get(str(name).lower().replace("_", "") if solver == "gurobi" else name)
            if field is None:
                others[name] = value
            elif (number := finite_or_none(_number(name, value))) is not None:
                values[field] = number
        return Targets(gap, **values), others

    def reached(self, progress: Progress, sign: float) -> Status | None:
        if self.gap and progress.gap is not None and progress.gap <= self.gap:
            return Status.GAP_LIMIT
        limits = (self.objective, progress.objective, sign), (self.bound, progress.bound, -sign)
        for target, now, better in limits:
            if target is not None and now is not None and better * (now - target) >= 0:
                return Status.INTERRUPTED
        return None


def _number(name: str, value: Any) -> float:
    with suppress(TypeError, ValueError):
        return float(value)
    raise InputError(f"the option {name} takes a value of the objective, not {value!r}")
