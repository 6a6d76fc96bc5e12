"""Says when a plain solve gives up its proof, and spends the rest of its time limit on solutions."""

import bisect
import math

from quadlin.base.parameters import ParameterSet
from quadlin.model.problem import Problem
from quadlin.model.result import Progress
from quadlin.search.run import Run


class TimeShareParameters(ParameterSet):
    least_variables: int = 300  # with fewer, the usual runs of the heuristics leave next to nothing
    share: float = 0.6  # of the time limit, at most, for all the heuristics together
    constrained_share: float = 0.3  # the same under rows, where an LP's bound can close all of a sudden
    wide_gap: float = 0.05  # with a smaller relative gap, that share is smaller in proportion
    patience: float = 100  # nor do they get more than so many times the time of the last improvement
    closing: float = 0.8  # a tree goes on if a doubling of the time has left less than this share of the gap
    least_seconds: float = 0.1  # for which it is worth stopping the methods


class TimeShare:
    """It watches the progress. Once it `is_due`, it stays so."""

    def __init__(self, problem: Problem, run: Run) -> None:
        self._control, self._stats, self._tuning = run.control, run.stats, run.parameters[TimeShareParameters]
        self._share, self.is_due = self._tuning.constrained_share if problem.m else self._tuning.share, False
        self._objective: float | None = None
        self._improved_at = 0.0
        self._gaps: list[tuple[float, float]] = []  # the time and the absolute gap, after each change

    def note(self, progress: Progress) -> None:
        tuning, now, (objective, bound) = self._tuning, progress.seconds, (progress.objective, progress.bound)
        if objective is None:
            return
        if objective != self._objective:
            self._objective, self._improved_at = objective, now
        gap = math.inf if bound is None else abs(bound - objective)
        if not self._gaps or gap != self._gaps[-1][1]:
            self._gaps.append((now, gap))
        earlier = self._gaps[max(bisect.bisect(self._gaps, (now / 2, math.inf)) - 1, 0)][1]
        if progress.stage in ("annealing", "compiling") or (
            progress.nodes and gap < tuning.closing * earlier
        ):
            return
        share = self._share * min(1, (progress.gap or math.inf) / tuning.wide_gap)
        seconds = min(share * self._control.limit, tuning.patience * self._improved_at)
        self.is_due |= (
            tuning.least_seconds < self._control.limit - now < seconds - self._stats.heuristic_seconds
        )
