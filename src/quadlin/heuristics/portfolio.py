"""Shares work among heuristics, by which of them have improved the incumbent of late."""

import math
import threading
from collections.abc import Iterable
from dataclasses import dataclass

from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import CHUNK, STEPS_PER_SECOND, Budget, Heuristic
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.threads import on_threads
from quadlin.search.state import SearchState

# Long after the last improvement, all credit has fallen to this, and the heuristics share the work evenly.
_LEAST_CREDIT = 1e-3


class PortfolioParameters(ParameterSet):
    least_weight: float = 0.1  # of a heuristic's work, against 1 for the one with the most credit
    memory: float = 0.5  # an improvement earns a credit of 1, and multiplies all earlier credit by this
    failure: float = 0.7  # a run without one multiplies its own heuristic's credit by this
    runs: int = 4  # that a given amount of work is cut into; short runs beat a long one on small problems
    first_run: float = 3e7  # steps, at most, so that a solution comes soon
    growth: float = 0.5  # a later run takes this share of all the work so far, or less with a low weight


@dataclass(eq=False)
class _Account:
    heuristic: Heuristic
    credit: float
    steps: float = 0.0


class Portfolio:
    """The heuristics come in the order of their promise. That gives each its first credit."""

    def __init__(self, search: SearchState, heuristics: Iterable[Heuristic]) -> None:
        self.search, self._tuning = search, search.parameters[PortfolioParameters]
        self._accounts = [_Account(heuristic, 1 / (k + 1)) for k, heuristic in enumerate(heuristics)]
        self._lock, self._left = threading.Lock(), 0.0

    def run(self, steps: float = math.inf, share: float = 1.0, threads: int = 1) -> None:
        """Until the search is done, or for so many steps, within a `share` of the time left."""
        control, tuning, self._left = self.search.control, self._tuning, steps
        began = control.elapsed
        whole = Budget(steps, control, began + share * control.remaining)
        least = min(steps / tuning.runs, tuning.first_run)

        def work(_: int) -> None:
            with single_threaded():
                while self._left > 0 and not (self.search.closed or whole.is_over()):
                    self._run_next(whole, least)

        on_threads(work, min(threads, math.ceil(min(steps / least, threads))) if least > CHUNK else 1)
        self.search.stats.heuristic_seconds += control.elapsed - began

    def _weight(self, own: _Account) -> float:
        return max(own.credit / max(other.credit for other in self._accounts), self._tuning.least_weight)

    def _run_next(self, whole: Budget, least: float) -> None:
        """The heuristic that is furthest behind its share gets one run."""
        tuning, accounts = self._tuning, self._accounts
        with self._lock:
            own = min(accounts, key=lambda own: (own.steps + least) / self._weight(own))
            wanted = tuning.growth * sum(other.steps for other in accounts) * self._weight(own) ** 0.5
            affordable = (whole.end - whole.control.elapsed) * STEPS_PER_SECOND
            steps = max(min(max(wanted, least), self._left, affordable), 1)
            self._charge(own, steps)  # at once, for the other threads to see
        before = self.search.value
        taken = own.heuristic.run(whole._replace(steps=steps))
        with self._lock:
            self._charge(own, taken - steps)
            if self.search.value > before:
                for other in accounts:
                    other.credit = tuning.memory * other.credit + (other is own)
            else:
                own.credit = max(tuning.failure * own.credit, _LEAST_CREDIT)

    def _charge(self, own: _Account, steps: float) -> None:
        own.steps, self._left = own.steps + steps, self._left - steps
