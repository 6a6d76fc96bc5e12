"""What `best_solutions` returns."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from quadlin.base.arrays import Floats, Ints
from quadlin.model.encoding import samples
from quadlin.model.result import Result, Status, by_name, show


@dataclass(frozen=True, eq=False, repr=False)
class Solutions:
    """Distinct feasible solutions, best first.

    Attributes:
        status: "optimal" only if the list is proved, and "infeasible" if it is proved that there is none.
            "solution_limit" says that more are within the distance than the cap allows. The others are as
            for `solve`.
        x: One row of 0/1 integers for each solution. See also `samples`.
        objectives: Their values.
        bound: No solution that is left out is better than this. None if there is no such number.
        best: The first solution as a `Result`, with the bound on the optimum, the steps and the time.
    """

    status: Status
    x: Ints
    objectives: Floats
    bound: float | None
    best: Result

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def samples(self) -> list[dict[Hashable, int]]:
        """Each solution by name, as in `Result.sample`."""
        return samples(self.best.names, self.best.spin, self.best._encoding, self.x)

    def to_dict(self) -> dict[str, Any]:
        """What `quadlin solve --solutions K --json` prints."""
        pairs = zip(self.objectives.tolist(), self.x.tolist(), strict=True)
        entries = [{"objective": objective, "x": x} for objective, x in pairs]
        for entry, sample in zip(entries, self.samples if self.best._encoding else (), strict=False):
            entry["values"] = by_name(sample)
        own = {"status": self.status.value, "solutions": entries, "unlisted_bound": self.bound}
        return self.best.to_dict() | own

    def __repr__(self) -> str:
        values = f" from {show(self.objectives[0])} to {show(self.objectives[-1])}" if len(self) else ""
        return f"<Solutions: {self.status}, {len(self)}{values}, bound {show(self.bound)}>"
