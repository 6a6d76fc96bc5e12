"""What the portfolio and a heuristic expect of each other."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

from quadlin.runtime.control import Control

# Work is counted in steps of inner loops, which take about a nanosecond. A clock would make runs differ.
STEPS_PER_SECOND = 1e9
# The clock is read after about this many.
CHUNK = 2_000_000


class Budget(NamedTuple):
    """What one run may take: so many steps, and no longer than until the `control` shows `end` seconds."""

    steps: float
    control: Control
    end: float = math.inf

    def is_over(self) -> bool:
        return self.control.stopped or self.control.elapsed > self.end

    def sweeps(self, count: int, work: float) -> Iterator[tuple[int, int]]:
        """Ranges of the sweeps of an annealing run, each of which takes `work` steps.

        Behind the clock, it skips ahead: a run that never gets cold is worth nothing.
        """
        start, first = self.control.elapsed, 0
        while first < count:
            yield first, (last := min(first + max(1, int(CHUNK / work)), count))
            if self.control.stopped:
                return
            due = count * (self.control.elapsed - start) / max(self.end - start, 1e-9)
            first = max(last, min(int(due), count - 1))


class Heuristic(Protocol):
    """It offers what it finds to its search. Several threads may run it at once."""

    def run(self, budget: Budget) -> float:
        """Returns the steps that it took."""
