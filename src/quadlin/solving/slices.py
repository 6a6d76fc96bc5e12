"""Which method gets the next time slice, and how long it is. Each is judged by the gap of its own bound."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from quadlin.base.parameters import ParameterSet
from quadlin.methods.interface import Advance, Method
from quadlin.search.state import SearchState


class SliceParameters(ParameterSet):
    first_slice: float = 1.0  # the work of a method's first time slice; later ones double
    first_look: float = 0.02  # the same for a method whose root is cheap
    latest_look: float = 0.25  # such a method opens after this much work of the others at the latest
    longest_share: float = 0.25  # of all the work so far; no later slice of a tree is longer
    stalled_share: float = 0.5  # a slice that leaves this share of the gap lets the next method in
    tight_root: float = 0.1  # but a cheap root that leaves this share of its first gap has all its patience
    fair_patience: float = 0.2  # and one that has not stalled from the start has at least this share of it
    last_patience: float = 0.12  # any has this share before a method that may never give the time back
    short_patience: float = 0.3  # at most, before a method that starts quickly
    least_weight: float = 0.08  # of a method's work, against that of the best one
    hopeless_ratio: float = 30  # with a gap so many times the best one, a method's own least weight fades
    rival_weight: float = 0.3  # from this weight, a method gets threads of its own
    pool_share: float = 0.25  # for the k best, the weight of all methods but the first


class Slice(NamedTuple):
    """One that has ended."""

    work: float
    search_bound: float  # at its start
    own_bound: float  # the method's, at its end
    has_more: bool


@dataclass(eq=False)
class Account:
    """One method on one search."""

    method: Method[Any]
    work: float = 0.0
    patience: float = 0.0  # as its method has it for this search
    least_weight: float = 0.0  # the same
    advance: Advance | None = None
    marks: list[tuple[float, float]] = field(default_factory=list)  # its work and its bound after each slice
    is_halving: bool = False  # whether its last slice cut the gap well
    threads: int = 0  # that it has just now


class Slices:
    """The methods open in their order, each once those before it have stalled. Then they share by weight."""

    def __init__(self, search: SearchState, accounts: list[Account], threads: int) -> None:
        self.search, self.accounts, self.spent, self._threads = search, accounts, 0.0, threads
        self._tuning = search.parameters[SliceParameters]

    def _gap(self, bound: float) -> float:
        return max(bound - float(self.search.exact_cutoff), 1e-300)

    def _pool_weight(self, own: Account) -> float:
        """The gap of a pool says little, so there the first method simply has most of the time."""
        return self._tuning.pool_share if self.search.is_pool and own is not self.accounts[0] else 1.0

    def _opening(self, own: Account) -> float:
        first = self._tuning.first_look if own.patience else self._tuning.first_slice
        return max(first * self._pool_weight(own), own.method.least_work(self.search))

    def _is_promising(self, own: Account, following: Account | None) -> bool:
        """Whether the method that is to open next had better wait."""
        if self.search.is_pool or not own.marks:
            return False
        if not own.patience:
            return own.is_halving
        tuning, left = self._tuning, self._gap(own.marks[-1][1]) / self._gap(own.marks[0][1])
        is_quick = following and following.method.starts_quickly
        patience = min(own.patience, tuning.short_patience) if is_quick else own.patience
        if own.is_halving or len(own.marks) == 1 or left <= tuning.tight_root:
            return own.work < (1 + own.is_halving) * patience
        least = tuning.last_patience if following and following.method.restarts and not is_quick else 0.0
        fair = tuning.fair_patience * (left < tuning.stalled_share)
        return own.work < max(least, fair, (tuning.tight_root / left) ** 2) * patience

    def _projected_gap(self, own: Account, work: float) -> float:
        """At this work, if each doubling of its work closes as much of its gap as the last one has."""
        if not own.marks:
            return math.inf
        earlier = [bound for done, bound in own.marks[1:] if done <= 0.6 * own.work]
        gap = self._gap(own.marks[-1][1])
        left = gap / self._gap(earlier[-1]) if earlier else 1.0
        return gap * max(left, self._tuning.stalled_share) ** math.log2(work / own.work) if left < 1 else gap

    def _weights(self, opened: list[Account]) -> list[float]:
        """A method earns time by the gap that it would have after twice the work of the busiest one."""
        tuning = self._tuning
        if self.search.is_pool:
            return [self._pool_weight(own) for own in opened]
        gaps = [self._projected_gap(own, 2 * max(other.work for other in opened)) for own in opened]
        weights = []
        for own, gap in zip(opened, gaps, strict=True):
            ratio = 1.0 if gap == min(gaps) else min(gaps) / gap
            floor = own.least_weight * min(1, tuning.hopeless_ratio * ratio)
            weights.append(max(ratio**3, floor, tuning.least_weight))
        return weights

    def _due(self, opened: list[Account], has_promising: bool) -> Account | None:
        """A method that has no bound of its own yet, and is to get one now."""
        new = [own for own in self.accounts if own not in opened]
        resumed = [own for own in opened if not (own.marks or own.threads)]
        cheap = [own for own in new if own.patience and self.spent >= self._tuning.latest_look]
        if resumed or cheap:
            return (resumed or cheap)[0]
        if not new or has_promising or not all(own.marks for own in opened):
            return None
        # The others first get as much work as its first slice takes, or less if it can run beside them.
        others = [own.work for own in opened if not own.patience]
        is_due = not others or self.search.is_pool or self._threads * sum(others) >= self._opening(new[0])
        return new[0] if is_due else None

    @property
    def idle(self) -> int:
        return self._threads - sum(own.threads for own in self.accounts)

    def choose(self) -> Account | None:
        """The next method, which gets its share of the idle threads. None if they had better wait."""
        idle, opened = self.idle, [own for own in self.accounts if own.work or own.threads]
        following = next((own for own in self.accounts if own not in opened), None)
        promising = [own for own in opened if self._is_promising(own, following)]
        weights = dict(zip(opened, self._weights(opened), strict=True)) | dict.fromkeys(promising, 1.0)
        rivals = [own for own in weights if weights[own] >= self._tuning.rival_weight and not own.threads]
        # Beside a running method, a weak one gets a thread only while it is behind its share.
        most = math.inf if idle == self._threads else max(own.work for own in opened)
        ready = [
            own for own in weights if own in rivals or (not own.threads and own.work <= weights[own] * most)
        ]
        chosen = self._due(opened, bool(promising)) or min(
            ready, key=lambda own: (own.work + self.length(own) / 2) / weights[own], default=None
        )
        if not (chosen and idle):
            return None
        chosen.threads = max(1, idle // 2) if any(own is not chosen for own in rivals) else idle
        return chosen

    def length(self, own: Account) -> float:
        tuning, opening = self._tuning, self._opening(own)
        if len(self.accounts) == 1 and not self.search.is_pool:
            return math.inf
        if own.patience and not own.work:  # only its first bound
            return math.ulp(1)
        if own.method.restarts:  # so it is not interrupted for the sake of a method that has had its chance
            is_last = all(other.patience and other.work for other in self.accounts if other is not own)
            return math.inf if is_last and not self.search.run.distribute else own.work + opening
        is_awaited = any(other.patience and not other.work for other in self.accounts)
        if is_awaited and self.spent < tuning.latest_look:
            return tuning.latest_look
        return min(own.work + opening, max(opening, tuning.first_slice, tuning.longest_share * self.spent))

    def note(self, own: Account, ended: Slice) -> None:
        before = own.marks[-1][1] if own.marks else ended.search_bound
        own.work, own.threads, self.spent = own.work + ended.work, 0, self.spent + ended.work
        own.is_halving = self._gap(ended.own_bound) < self._tuning.stalled_share * self._gap(before)
        own.marks.append((own.work, ended.own_bound))
        if not ended.has_more:
            self.accounts.remove(own)
