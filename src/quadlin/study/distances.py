"""How far runs end from the optimum."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from quadlin.study.records import StudyRun


def distance(value: float | None, best: float | None) -> float | None:
    """How far `value` lies from the best solution, as a share of it."""
    if value is None or best is None:
        return None
    return abs(value - best) / abs(best) if best else (None if value else 0.0)


def is_optimal(run: StudyRun) -> bool:
    """Whether its solution is an optimum, proved by this run or not."""
    if run.objective is None or run.optimum is None:
        return False
    return run.sign * (run.optimum - run.objective) <= run.resolution / 2


class MeanDistance(NamedTuple):
    """`missing` runs had no such value, and `share` is the mean of the others. Less is better."""

    missing: int
    share: float

    @staticmethod
    def of(shares: Sequence[float | None]) -> "MeanDistance | None":
        known = [share for share in shares if share is not None]
        return MeanDistance(len(shares) - len(known), fmean(known)) if known else None

    def __str__(self) -> str:
        text = "under 0.1%" if 0 < self.share < 0.0005 else f"{self.share:.1%}"
        return f"{text} ({self.missing} without)" if self.missing else text


class Distances(NamedTuple):
    """Of one variant, on the `cases` whose optimum is known. The means leave out an optimum of 0."""

    cases: int
    optimal: int
    solution: MeanDistance | None
    bound: MeanDistance | None

    @staticmethod
    def of(runs: Sequence[StudyRun]) -> "Distances":
        solution = MeanDistance.of([distance(run.objective, run.optimum) for run in runs if run.optimum])
        bound = MeanDistance.of([distance(run.bound, run.optimum) for run in runs if run.optimum])
        return Distances(
            sum(run.optimum is not None for run in runs), sum(map(is_optimal, runs)), solution, bound
        )

    def cells(self) -> tuple[str, ...]:
        return f"{self.optimal}/{self.cases}", str(self.solution or "none"), str(self.bound or "none")
