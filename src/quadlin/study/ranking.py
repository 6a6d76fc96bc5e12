"""Who wins. Runs compete only within a case: one instance, seed, limit, thread count and protocol."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean
from typing import NamedTuple

from quadlin.study.distances import Distances
from quadlin.study.records import PLAIN_VARIANT, StudyRun

# Keeps runs of a few milliseconds from ruling a geometric mean.
SHIFT = 0.1
# Times this close to the best tie with it: a share, and some seconds.
TIE_SHARE, TIE_SECONDS = 0.05, 0.01

Case = dict[str, StudyRun]


def charged(run: StudyRun) -> float:
    """A run that proves nothing counts as its limit."""
    return min(run.seconds, run.time_limit) if run.solved else run.time_limit


def shifted_mean(seconds: Iterable[float]) -> float:
    return math.exp(fmean(math.log(value + SHIFT) for value in seconds)) - SHIFT


def best_value(case: Case) -> float | None:
    """The optimum if it is known, and else the best solution."""
    signed = ((run.sign, value) for run in case.values() for value in (run.optimum, run.objective))
    values = [(sign * value, value) for sign, value in signed if value is not None]
    return max(values)[1] if values else None


def _gap(run: StudyRun) -> float:
    """The gap as a share of the larger end, so that one bad run counts for at most 1."""
    if run.solved:
        return 0.0
    if run.objective is None or run.bound is None:
        return 1.0
    return min(1.0, abs(run.bound - run.objective) / max(abs(run.bound), abs(run.objective), 1e-300))


def winners(case: Case) -> dict[str, list[str]]:
    """By time if any run solved the case; else by solution and by bound. Every tied variant wins."""
    if solved := {name: run.seconds for name, run in case.items() if run.solved}:
        limit = min(solved.values()) * (1 + TIE_SHARE) + TIE_SECONDS
        return {"time": [name for name, seconds in solved.items() if seconds <= limit]}
    resolution = next(iter(case.values())).resolution
    scores = {
        "solution": {name: r.sign * r.objective for name, r in case.items() if r.objective is not None},
        "bound": {name: -r.sign * r.bound for name, r in case.items() if r.bound is not None},
    }
    return {
        by: [name for name, score in values.items() if score > max(values.values()) - resolution / 2]
        for by, values in scores.items()
    }


class Standing(NamedTuple):
    """Wins are counted among the formulations, so plain `solve` has None."""

    variant: str
    cases: int
    solved: int
    seconds: float
    gap: float
    wins: int | None
    distances: Distances

    def cells(self) -> tuple[str, ...]:
        return (
            self.variant,
            f"{self.solved}/{self.cases}",
            f"{self.seconds:.3g}",
            f"{self.gap:.1%}",
            "" if self.wins is None else str(self.wins),
            *(self.distances.cells() if self.distances.cases else ()),
        )


def _cases(runs: Sequence[StudyRun]) -> list[Case]:
    """Plain `solve` has no protocol, so its run joins the case of each."""
    by_case: dict[object, Case] = defaultdict(dict)
    for run in runs:
        if not run.is_plain:
            by_case[run.case][run.variant] = run
    protocols = {run.protocol for run in runs}
    for run in runs:
        if run.is_plain:
            keys = [replace(run, protocol=protocol).case for protocol in protocols]
            for key in [key for key in keys if key in by_case] or [run.case]:
                by_case[key][run.variant] = run
    return list(by_case.values())


class Ranking:
    def __init__(self, runs: Sequence[StudyRun]) -> None:
        self.runs, self.variants = runs, sorted({run.variant for run in runs})
        self.all_cases = _cases(runs)
        # Means are fair only over the same cases: take the line-up of variants that covers the most runs.
        lineups = Counter(frozenset(case) for case in self.all_cases)
        covered = {names: sum(n for other, n in lineups.items() if names <= other) for names in lineups}
        lineup = max(covered, key=lambda names: covered[names] * len(names), default=frozenset())
        complete = (case for case in self.all_cases if lineup <= set(case))
        self.cases = [{name: case[name] for name in sorted(lineup)} for case in complete]
        self.wins: dict[str, Counter[str]] = {by: Counter() for by in ("time", "solution", "bound")}
        self.contests: Counter[str] = Counter()
        for case in self.cases:
            models = {name: run for name, run in case.items() if not run.is_plain}
            for by, names in winners(models).items() if models else ():
                self.wins[by].update(names)
                self.contests[by] += 1
        standings = (self._standing(name) for name in sorted(lineup))
        self.standings = sorted(standings, key=lambda s: (-s.solved, round(s.seconds, 9), s.gap))

    def _standing(self, name: str) -> Standing:
        own = [case[name] for case in self.cases]
        solved, seconds = sum(run.solved for run in own), shifted_mean(map(charged, own))
        wins = None if name == PLAIN_VARIANT else sum(counts[name] for counts in self.wins.values())
        return Standing(name, len(own), solved, seconds, fmean(map(_gap, own)), wins, Distances.of(own))

    @property
    def has_optima(self) -> bool:
        return any(standing.distances.cases for standing in self.standings)

    @property
    def columns(self) -> tuple[str, ...]:
        """The heads of a standing's cells."""
        distances = ("at optimum", "solution off", "bound off") if self.has_optima else ()
        return "variant", "solved", "mean seconds", "mean gap", "wins", *distances
