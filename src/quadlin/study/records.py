"""What a study asks for, and what it records."""

import json
from dataclasses import dataclass
from typing import NamedTuple

# Statuses of runs that gave no result: the worker died, overran its hard deadline, or raised an error.
FAILURES = ("crashed", "killed", "error")
# Plain `solve` in the place of a formulation, and as a report calls it.
PLAIN, PLAIN_VARIANT = "solve", "plain solve"


class Job(NamedTuple):
    """Everything that identifies a run."""

    digest: str
    formulation: str
    weights: str | None
    solver: str
    seed: int
    time_limit: float
    threads: int
    protocol: str

    @property
    def key(self) -> str:
        return json.dumps(self)

    @property
    def is_plain(self) -> bool:
        return self.formulation == PLAIN


@dataclass(frozen=True)
class StudyRun:
    """One row of runs.csv. docs/study.md explains the columns."""

    instance: str
    formulation: str
    weights: str | None
    solver: str
    status: str
    objective: float | None
    bound: float | None
    lp_bound: float | None
    seconds: float
    model_objective: float | None
    build_seconds: float | None
    weight_seconds: float | None
    solve_seconds: float | None
    nodes: int | None
    rows: int | None
    columns: int | None
    nonzeros: int | None
    seed: int
    time_limit: float
    threads: int
    protocol: str
    sense: str
    variables: int
    resolution: float
    digest: str
    versions: str | None
    message: str | None
    optimum: float | None = None

    @property
    def is_plain(self) -> bool:
        return self.formulation == PLAIN

    @property
    def variant(self) -> str:
        if self.is_plain:
            return PLAIN_VARIANT
        parts = self.formulation, self.weights, self.solver
        return " ".join(part for part in parts if part and part != "highs")

    @property
    def case(self) -> tuple[str, int, float, int, str]:
        """Only runs of one case compete."""
        return self.digest, self.seed, self.time_limit, self.threads, self.protocol

    @property
    def sign(self) -> int:
        return 1 if self.sense == "max" else -1

    @property
    def solved(self) -> bool:
        return self.status in ("optimal", "infeasible", "unbounded")
