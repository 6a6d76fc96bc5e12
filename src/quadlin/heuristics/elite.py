"""The best local optima that differ enough from each other, from which searches restart."""

import threading

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.parameters import ParameterSet
from quadlin.search.state import Search


class EliteParameters(ParameterSet):
    size: int = 10  # points in the set
    nearness: float = 0.01  # of two that differ in less than this share of the variables, the better stays
    patience: int = 30  # after so many points in a row have failed to enter, the set starts anew


class Elite:
    """A heuristic has its own, with the values as it computes them. A new best point goes to the search."""

    def __init__(self, search: Search) -> None:
        self._search, self._tuning = search, search.parameters[EliteParameters]
        self._members: list[tuple[float, Ints]] = []
        self._failures, self._best, self._lock = 0, -np.inf, threading.Lock()

    def parents(self, count: int) -> list[Ints]:
        """So many different members at random. There are none until the set is full."""
        if len(members := self._members) < max(self._tuning.size, count):
            return []
        return [members[k][1] for k in self._search.run.rng.permutation(len(members))[:count]]

    def add(self, x: Ints, value: float) -> None:
        with self._lock:
            members, radius = self._members, self._tuning.nearness * len(x)
            is_near = [np.count_nonzero(x != other) <= radius for _, other in members]
            rivals = [own for (own, _), near in zip(members, is_near, strict=True) if near]
            rivals += [own for own, _ in members[self._tuning.size - 1 :]]
            self._failures += 1
            if all(value > own for own in rivals):
                kept = [member for member, near in zip(members, is_near, strict=True) if not near]
                members = sorted([*kept, (value, x)], key=lambda member: -member[0])[: self._tuning.size]
                self._members, self._failures = members, 0
            elif self._failures >= self._tuning.patience:
                self._members, self._failures = [], 0
            is_best, self._best = value > self._best, max(value, self._best)
        if is_best:
            self._search.offer(x)
