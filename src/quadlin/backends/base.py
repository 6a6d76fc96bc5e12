"""What every back end takes and gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from quadlin.base.arrays import Floats
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status

WITHOUT_BOUND = (Status.INFEASIBLE, Status.UNBOUNDED, Status.NUMERICAL)


@dataclass(frozen=True)
class Settings:
    """Tolerances stay as they are: loose ones overrate points, which shows, but tight ones lose some."""

    threads: int = 1
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)  # the solver's own, applied last
    presolve: bool = True
    cuts: bool = True
    heuristics: bool = True
    relaxed: bool = False  # solve the LP relaxation, with duals
    node_limit: int | None = None  # ends the run as "interrupted"


@dataclass
class Outcome:
    """A solver's claims, unchecked. `duals` are derivatives of the objective by the rows' sides."""

    status: Status = Status.INTERRUPTED
    values: Floats | None = None
    objective: float | None = None
    bound: float | None = None
    duals: Floats | None = None
    nodes: int = 0
    iterations: int = 0  # of the simplex method; only HiGHS counts them


class Backend(Protocol):
    """One run of one solver on one model."""

    live: Outcome  # kept up to date during `run`

    def __init__(self, model: LinearModel, settings: Settings, start: Floats | None) -> None: ...

    def run(self, seconds: float) -> Outcome:
        """Solve, on a thread other than the main one."""

    def cancel(self) -> None:
        """Ask a run to stop, from another thread. Called again until it does."""


def finite_or_none(value: float) -> float | None:
    """Solvers write infinity as anything from 1e20 up."""
    return float(value) if math.isfinite(value) and abs(value) < 1e20 else None
