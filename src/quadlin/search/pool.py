"""The solution pool: a search that keeps its k best solutions, and not only the best one."""

import heapq
import math
from typing import Any

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, just_below, plus
from quadlin.model.objective import exact_values, rough_value
from quadlin.model.problem import Problem
from quadlin.search.run import Run
from quadlin.search.state import Search

# Points are evaluated in batches with about this many entries.
_BATCH = 1 << 20


class SolutionPool(Search):
    """Lists the `count` best points that are at most `within` below the best, which is `x`.

    `value` is that of the last point of a full list, and -inf until then. `bound` holds for the points that
    are not listed. So a method may work on a solution pool only if it offers every point above the cutoff.
    """

    is_pool = True

    def __init__(
        self, problem: Problem, run: Run, count: int, within: Exact, capped: bool, **options: Any
    ) -> None:
        super().__init__(problem, run, **options)
        self.count, self.within, self.capped = count, within, capped
        self.best: Exact = -math.inf
        self._tolerated: Exact = -math.inf  # the highest bound of a proof with a tolerance of its own
        self.least: Exact = -math.inf  # that a listed point may be worth
        self._listed: list[tuple[Exact, bytes]] = []  # a heap, with the worst first
        self._fresh: list[tuple[Exact, bytes]] = []  # a heap of those never taken, with their values negated
        self._keys: set[bytes] = set()

    def __len__(self) -> int:
        return len(self._listed)

    @property
    def overflows(self) -> bool:
        """A `capped` pool has room for one more than may be returned. Once it is full, the search may end."""
        return self.capped and len(self) == self.count

    @property
    def left_out(self) -> Exact:
        """No point that is not listed is worth more. It may be above `bound` once the search is closed."""
        return max(self.bound, self.value, self._tolerated, self.precision.round_bound(self._limit))

    def offer(self, x: Ints) -> None:
        if rough_value(self.problem, x) + self._rounding >= self.least:
            self.offer_all(x[None])

    def offer_all(self, points: Ints) -> int:
        size, listed = 1 + _BATCH // (1 + self.problem.n + self.problem.m), 0
        for first in range(0, len(points), size):
            some = points[first : first + size]
            some = some[self.problem.rows.met(some)]
            keys = [row.tobytes() for row in np.packbits(some != 0, axis=1)]
            new = [k for k, key in enumerate(keys) if key not in self._keys]
            if new:
                self._add(exact_values(self.problem, some[new]), [keys[k] for k in new])
                self.run.on_change()
            listed += sum(key in self._keys for key in keys)
        return listed

    def _add(self, values: list[Exact], keys: list[bytes]) -> None:
        listed = self._listed
        with self._lock:
            if (top := max(values)) > self.best:
                self._raise_best(top, keys[values.index(top)])
            for value, key in zip(values, keys, strict=True):
                full = len(listed) == self.count
                if value < self.least or (full and value <= listed[0][0]) or key in self._keys:
                    continue
                self._keys.add(key)
                heapq.heappush(listed, (value, key))
                heapq.heappush(self._fresh, (-value, key))
                if full:
                    self._keys.remove(heapq.heappop(listed)[1])
            if len(listed) == self.count:
                self.value = self.least = listed[0][0]
                self.exact_cutoff = max(self.exact_cutoff, self.precision.exact_cutoff(self.value))
                self.cutoff = max(self.cutoff, self.precision.cutoff(self.value))

    def _raise_best(self, value: Exact, key: bytes) -> None:
        """Floats that only rounding tells apart are ties, so the tolerance widens the distance."""
        self.best, self.x = value, self._unpacked([key])[0]
        least = plus(value, -self.within, -self.precision.tolerance(value))
        if least > self.least:
            self.least = least
            self.set_objective_limit(just_below(least))
        while self._listed and self._listed[0][0] < self.least:
            self._keys.remove(heapq.heappop(self._listed)[1])

    def note_tolerated(self, bound: Exact) -> None:
        """Record that some points do not beat `value`, by a proof that leaves them this bound."""
        with self._lock:
            self._tolerated = max(self._tolerated, bound)

    def take_fresh(self, count: int) -> Ints:
        """The best listed points that no earlier call has given."""
        keys: list[bytes] = []
        with self._lock:
            while self._fresh and len(keys) < count:
                if (key := heapq.heappop(self._fresh)[1]) in self._keys:
                    keys.append(key)
        return self._unpacked(keys)

    def entries(self) -> tuple[list[Exact], Ints]:
        """The values and the points, best first."""
        with self._lock:
            listed = sorted(self._listed, reverse=True)
        return [value for value, _ in listed], self._unpacked([key for _, key in listed])

    def _unpacked(self, keys: list[bytes]) -> Ints:
        n = self.problem.n
        packed = np.frombuffer(b"".join(keys), np.uint8).reshape(len(keys), (n + 7) // 8)
        return np.unpackbits(packed, axis=1, count=n).astype(np.int64)
