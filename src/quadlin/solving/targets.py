"""The limits on the objective and the bound at which a solve stops early."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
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
# An objective that misses the target only by the rounding of its sum meets it.
_RELATIVE_NOISE, _MOST_NOISE = 1e-12, 1e-6


class Targets(NamedTuple):
    """Stop at this relative `gap`, at a solution this good, or at a bound that allows none better.

    `target` is the argument of `solve`. The last two are a solver's own options, which have another status.
    """

    gap: float
    target: float | None = None
    objective: float | None = None
    bound: float | None = None

    @staticmethod
    def of(
        gap: float, target: object, solver: str, options: Mapping[str, Any]
    ) -> tuple["Targets", dict[str, Any]]:
        """The targets, and the options that are left for the solver."""
        if not (target is None or (isinstance(target, Real) and math.isfinite(target))):
            raise InputError(f"target must be a finite number, not {target!r}")
        values, others = {} if target is None else {"target": float(target)}, {}
        for name, value in options.items():
            field = _OPTIONS[solver].get(str(name).lower().replace("_", "") if solver == "gurobi" else name)
            if field is None:
                others[name] = value
            elif (number := finite_or_none(_number(name, value))) is not None:
                values[field] = number
        return Targets(gap, **values), others

    def reached(self, progress: Progress, sign: float) -> Status | None:
        if self.target is not None and progress.objective is not None:
            noise = min(_RELATIVE_NOISE * abs(self.target), _MOST_NOISE)
            if sign * (progress.objective - self.target) >= -noise:
                return Status.TARGET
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
