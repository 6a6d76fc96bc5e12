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
    longest_share: float = 0.25  # of all the work so far; no later slice of a tree is longer
    stalled_share: float = 0.5  # a slice that leaves this share of the gap lets the next method in
    tight_root: float = 0.03  # but a cheap root that leaves this share of its first gap has all its patience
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

    def _progress(self, own: Account) -> float:
        """The share of its gap that the second half of its work has closed."""
        earlier = [bound for work, bound in own.marks if work <= 0.6 * own.work]
        share = 1 - self._gap(own.marks[-1][1]) / self._gap(earlier[-1]) if earlier else 0.0
        return share if share > 0 else 0.0

    def _weights(self, opened: list[Account]) -> list[float]:
        """A method earns time by a small gap, or by closing its gap quickly."""
        if self.search.is_pool:
            return [1.0 if own is self.accounts[0] else self._tuning.pool_share for own in opened]
        gaps = [self._gap(own.marks[-1][1]) if own.marks else math.inf for own in opened]
        rates = [self._progress(own) if own.marks else 0.0 for own in opened]
        return [
            max(self._tuning.least_weight, 1.0 if gap == min(gaps) else (min(gaps) / gap) ** 3, (rate / (max(rates) or 1)) ** 2)
            for gap, rate in zip(gaps, rates, strict=True)
        ]

    def choose(self, threads: int) -> Account | None:
        """The next method, which gets its share of the idle threads. None if they had better wait."""
        if not (idle := threads - sum(own.threads for own in self.accounts)):
            return None
        opened = [own for own in self.accounts if own.work or own.threads]
        promising, new = [*filter(self._is_promising, opened)], [own for own in self.accounts if own not in opened]
        weights = dict(zip(opened, self._weights(opened), strict=True))
        rivals = [own for own in promising or opened if promising or weights[own] >= self._tuning.rival_weight]
        # A method that cannot be paused waits until the others have had as much work as its root takes.
        costly = [own.work for own in opened if own.method.patience is None]
        if new and not promising and all(own.marks for own in opened) and (not costly or self.search.is_pool or sum(costly) * threads >= self._opening(new[0])):
            chosen, rivals = new[0], [*rivals, new[0]]
        elif waiting := [own for own in promising or opened if not own.threads]:
            chosen = min(waiting, key=lambda own: (own.work + self.length(own) / 2) / weights[own])
            if idle < threads and chosen not in rivals and chosen.work / weights[chosen] > max(own.work for own in opened):
                return None
        else:
            return None
        others = [own for own in rivals if own is not chosen and not own.threads]
        chosen.threads = min(idle, max(1, idle // (1 + bool(others))))
        return chosen

    def length(self, own: Account) -> float:
        if len(self.accounts) == 1 and not self.search.is_pool:
            return math.inf
        if own.method.patience and not own.work:  # only its first bound
            return math.ulp(1)
        opening = self._opening(own)
        longest = max(self._tuning.first_slice, self._tuning.longest_share * self.spent)
        doubled = own.work + opening
        return doubled if own.method.restarts or not own.work else min(doubled, longest)

    def note(self, own: Account, work: float, bound: float, before: float, has_more: bool) -> None:
        """A slice has ended. `before` is the search's bound at its start."""
        if own.marks:
            before = own.marks[-1][1]
        own.work, own.threads, self.spent = own.work + work, 0, self.spent + work
        own.is_halving = self._gap(bound) < self._tuning.stalled_share * self._gap(before)
        own.marks.append((own.work, bound))
        if not has_more:
            self.accounts.remove(own)
