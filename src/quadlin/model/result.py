"""What a solve returns, and what it reports on the way."""

from collections.abc import Hashable
from dataclasses import dataclass, fields
from enum import StrEnum
from os import PathLike
from typing import Any

from quadlin.base.arrays import Bools, Floats
from quadlin.base.files import label_to_json
from quadlin.model.encoding import Encoding, samples


class Status(StrEnum):
    """Why a solve stopped. Each compares equal to its lower-case name."""

    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    GAP_LIMIT = "gap_limit"
    TARGET = "target"
    TIME_LIMIT = "time_limit"
    SOLUTION_LIMIT = "solution_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL = "numerical"

    def __repr__(self) -> str:
        return repr(self.value)


def relative_gap(objective: float | None, bound: float | None) -> float | None:
    """|bound - objective| / |objective|, or None where that is no number."""
    if objective is None or bound is None:
        return None
    if objective == bound:
        return 0.0
    return abs(bound - objective) / abs(objective) if objective else None


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, in the problem's sense.

    `seconds_left` is a rough estimate for the tree under way, or None where there is none.
    """

    seconds: float
    objective: float | None
    bound: float | None
    nodes: int
    stage: str
    seconds_left: float | None = None

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.bound)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best solution, a valid bound, and how they were obtained.

    Attributes:
        status: Why the solve stopped. Only "optimal", "infeasible" and "unbounded" are proofs.
        objective: The value of `x` in the original problem, or None without a solution.
        bound, gap: A valid bound, and |bound - objective| / |objective|. None where there is none.
        tolerance: How much better than `objective` a solution could be, though "optimal". It is 0 where the
            proof is exact, and for any other status.
        x, names, spin, sense: The solution as 0/1 integers or None, and how to read it. See also `sample`.
            For a MixedProblem, `x` has the values of its variables as floats.
        model_objective: What the solver reported for a named formulation.
        method, steps: The last method used on the largest component, and all that was done, in words.
        formulation, weights, solver: The MILP. The solver is "quadlin" if none was needed.
        nodes: The nodes of all the trees.
        seconds, build_seconds, weight_seconds, solve_seconds: In all; building models; the weights' part of
            that; the rest.
    """

    status: Status
    objective: float | None
    bound: float | None
    gap: float | None
    x: Any
    names: tuple[Hashable, ...]
    spin: bool
    model_objective: float | None
    sense: str
    method: str
    formulation: str | None
    weights: str | None
    solver: str
    steps: tuple[str, ...]
    nodes: int
    seconds: float
    build_seconds: float
    weight_seconds: float
    solve_seconds: float
    tolerance: float = 0.0
    _encoding: Encoding | None = None
    _integers: Bools | None = None  # of a MixedProblem

    @property
    def sample(self) -> dict[Hashable, Any] | None:
        """The model's own variables by name: bits, spins of ±1, integers, cases or floats."""
        if self.x is not None and self._integers is not None:
            return mixed_sample(self.names, self._integers, self.x)
        return None if self.x is None else samples(self.names, self.spin, self._encoding, self.x[None])[0]

    def to_dict(self) -> dict[str, Any]:
        """Every field in a dict that `json.dumps` takes: what `quadlin solve --json` prints."""
        public = {field.name: getattr(self, field.name) for field in fields(self) if field.name[0] != "_"}
        document = public | {
            "status": self.status.value,
            "x": None if self.x is None else self.x.tolist(),
            "names": [label_to_json(name) for name in self.names],
            "steps": list(self.steps),
        }
        is_plain = self._encoding is None and self._integers is None
        return document if is_plain else document | {"values": by_name(self.sample)}

    def save(self, path: str | PathLike[str]) -> None:
        """Write the solution by variable name, for `read_solution`.

        Args:
            path: The JSON file to write.

        Raises:
            InputError: There is no solution, or the file cannot be written.
        """
        from quadlin.formats.solution import write_solution

        write_solution(self, path)

    def __repr__(self) -> str:
        gap = "none" if self.gap is None else f"{self.gap:.2%}"
        values = f"objective {show(self.objective)}, bound {show(self.bound)}"
        advice = "; explain_infeasibility() says why" * (self.status == Status.INFEASIBLE)
        return f"<Result: {self.status}, {values}, gap {gap}{advice}>"


def mixed_sample(names: tuple[Hashable, ...], integers: Bools, x: Floats) -> dict[Hashable, Any]:
    values = zip(names, (integers & (x % 1 == 0)).tolist(), x.tolist(), strict=True)
    return {name: int(value) if is_whole else value for name, is_whole, value in values}


def by_name(values: dict[Hashable, Any] | None) -> list[list[Any]] | None:
    """A sample in JSON, as pairs: a name need not be a string."""
    return None if values is None else [[label_to_json(name), value] for name, value in values.items()]


def show(value: float | None) -> str:
    """A number for people: whole numbers in full, others without the noise of rounding."""
    if value is None:
        return "none"
    if value == round(value) and abs(value) < 1e16:
        return f"{value + 0.0:.0f}"
    return f"{value:.{15 if 1e9 < abs(value) < 1e16 else 12}g}"  # a large sum keeps its cents
