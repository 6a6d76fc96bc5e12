"""Which method gets the next time slice, and how long it is. Each is judged by the gap of its own bound."""

import math
from dataclasses import dataclass, field
from typing import Any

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
    least_weight: float = 0.08  # of a method's work, against that of the best one
    rival_weight: float = 0.3  # from this weight, a method gets threads of its own
    pool_share: float = 0.25  # for the k best, the weight of all methods but the first


@dataclass(eq=False)
class Account:
    """One method on one search."""

    method: Method[Any]
    work: float = 0.0
    advance: Advance | None = None
    marks: list[tuple[float, float]] = field(default_factory=list)  # its work and its bound after each slice
    is_halving: bool = False  # whether its last slice cut the gap well
    threads: int = 0  # that it has just now


class Slices:
    """The methods open in their order, each once those before it have stalled. Then they share by weight."""

    def __init__(self, search: SearchState, accounts: list[Account]) -> None:
        self.search, self.accounts, self.spent = search, accounts, 0.0
        self._tuning = search.parameters[SliceParameters]

    def _gap(self, bound: float) -> float:
        return max(bound - float(self.search.exact_cutoff), 1e-300)

    def _opening(self, own: Account) -> float:
        first = self._tuning.first_look if own.method.patience else self._tuning.first_slice
        return max(first, own.method.least_work(self.search))

    def _is_promising(self, own: Account) -> bool:
        """Whether the methods after it had better wait."""
        if self.search.is_pool or not own.marks:
            return False
        if own.method.patience is None:
            return own.is_halving
        first, last = (self._gap(own.marks[k][1]) for k in (0, -1))
        share = 1.0 if own.is_halving or len(own.marks) == 1 else self._tuning.tight_root * first / last
        return own.work < min(share, 1.0) * own.method.patience(self.search)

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
            return [1.0 if own is self.accounts[0] else tuning.pool_share for own in opened]
        gaps = [self._projected_gap(own, 2 * max(other.work for other in opened)) for own in opened]
        shares = (1.0 if gap == min(gaps) else (min(gaps) / gap) ** 3 for gap in gaps)
        return [max(share, tuning.least_weight, own.method.least_weight(self.search)) for share, own in zip(shares, opened, strict=True)]

    def _due(self, opened: list[Account], promising: list[Account], threads: int) -> Account | None:
        """A method that is to open now."""
        new = [own for own in self.accounts if own not in opened]
        if self.spent >= self._tuning.latest_look and (cheap := [own for own in new if own.method.patience]):
            return cheap[0]
        if not new or promising or not all(own.marks for own in opened):
            return None
        # It waits until the others have had as much work as its first slice takes, or would on their own threads.
        others = [own.work for own in opened if own.method.patience is None]
        return new[0] if not others or self.search.is_pool or threads * sum(others) >= self._opening(new[0]) else None

    def choose(self, threads: int) -> Account | None:
        """The next method, which gets its share of the idle threads. None if they had better wait."""
        idle = threads - sum(own.threads for own in self.accounts)
        opened = [own for own in self.accounts if own.work or own.threads]
        promising, weights = [*filter(self._is_promising, opened)], dict(zip(opened, self._weights(opened), strict=True))
        weights |= dict.fromkeys(promising, 1.0)
        rivals = promising or [own for own in opened if weights[own] >= self._tuning.rival_weight]
        if not (chosen := self._due(opened, promising, threads)):
            chosen = min((own for own in promising or opened if not own.threads), default=None, key=lambda own: (own.work + self.length(own) / 2) / weights[own])
            # The thread waits for a better method's slice to end, unless this one is a rival or behind.
            if chosen and idle < threads and chosen not in rivals and chosen.work > weights[chosen] * max(own.work for own in opened):
                return None
        if chosen and idle:
            shares = 1 + any(own is not chosen and not own.threads for own in rivals)
            chosen.threads = max(1, idle // shares)
        return chosen if idle else None

    def length(self, own: Account) -> float:
        tuning = self._tuning
        if len(self.accounts) == 1 and not self.search.is_pool:
            return math.inf
        if own.method.patience and not own.work:  # only its first bound
            return math.ulp(1)
        doubled = own.work + self._opening(own)
        if own.method.restarts:
            return doubled
        if self.spent < tuning.latest_look and any(other.method.patience and not other.work for other in self.accounts):
            return tuning.latest_look
        return min(doubled, max(self._opening(own), tuning.first_slice, tuning.longest_share * self.spent))

    def note(self, own: Account, work: float, bound: float, before: float, has_more: bool) -> None:
        """A slice has ended. `before` is the search's bound at its start."""
        if own.marks:
            before = own.marks[-1][1]
        own.work, own.threads, self.spent = own.work + work, 0, self.spent + work
        own.is_halving = self._gap(bound) < self._tuning.stalled_share * self._gap(before)
        own.marks.append((own.work, bound))
        if not has_more:
            self.accounts.remove(own)
