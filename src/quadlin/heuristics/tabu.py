"""Tabu search by single flips, on a full matrix of integers. It pays no heed to constraints.

Each step takes the best flip that is not tabu. A run ends when it has stalled, and the next one starts
halfway between two points of the elite set.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.elite import Elite
from quadlin.heuristics.interface import CHUNK, Budget
from quadlin.model.full_matrix import full_matrix
from quadlin.search.state import Search

# The best flip is sought in blocks of so many, each of which is compared in a few vector instructions.
_BLOCK = 64
_DRAWS = 1024


class TabuParameters(ParameterSet):
    shortest_tenure: float = 0.005  # as a share of the variables; each run draws its own tenure
    longest_tenure: float = 0.1  # the same
    tenure_spread: int = 10  # and each flip adds a random number up to this
    patience: float = 5  # a run ends after so many flips for each variable without a better point
    least_patience: int = 1000  # but after no fewer than this


class _State(NamedTuple):
    direction: Any  # 1 where x is 0, and -1 where it is 1
    change: Any  # what each flip adds; a tabu one has `ban` less
    ban: Any  # in an array of one entry, for the sake of its type
    release: Ints  # a ring: the variable whose tabu ends at each step, or -1
    best: Any  # the directions at the best point of this run
    counts: Ints  # by the names below


_VALUE, _BEST_VALUE, _STEP, _LAST_GAIN = range(4)


@subroutine(inline=True)
def _flip(i: int, S: Any, state: _State) -> Any:
    """Returns the largest change that any other flip then has."""
    direction, change, row = state.direction, state.change, S[i]
    sign, own, change[i] = direction[i], change[i], -state.ban[0]
    top = change[i]  # of the array's own type, which keeps the vectors long
    for j in range(len(change)):
        change[j] += sign * direction[j] * row[j]
        top = max(top, change[j])
    direction[i], change[i] = -sign, -own
    state.counts[_VALUE] += own
    return top


@subroutine(inline=True)
def _place_of(top: Any, change: Any, start: int) -> int:
    """The first place with this value from a random one on, so that ties are broken evenly."""
    for _ in range(len(change) // _BLOCK + 2):
        block, found = change[start : start + _BLOCK], False
        for k in range(len(block)):
            found |= block[k] == top
        if found:
            for k in range(len(block)):
                if block[k] == top:
                    return start + k
        start = start + _BLOCK if start + _BLOCK < len(change) else 0
    return 0


def _tabu_search(
    S: Any, state: _State, first: Ints, tenures: Ints, starts: Ints, patience: int, last: int
) -> None:
    """Take the flips `first`, and then search up to the step `last`, or until it has stalled."""
    direction, change, ban, release, best, counts = state
    for k in first:
        _flip(k, S, state)
    top, step, ring = -ban[0], counts[_STEP], len(release) - 1
    for j in range(len(change)):
        top = max(top, change[j])
    while True:
        is_over = step >= last or step - counts[_LAST_GAIN] > patience
        if counts[_VALUE] > counts[_BEST_VALUE] and (top <= 0 or is_over):
            counts[_BEST_VALUE], counts[_LAST_GAIN] = counts[_VALUE], step
            for j in range(len(best)):
                best[j] = direction[j]
        if is_over:
            break
        i, step = _place_of(top, change, starts[step & (_DRAWS - 1)]), step + 1
        top = _flip(i, S, state)
        change[i] -= ban[0]
        freed = release[step & ring]
        if freed >= 0:
            change[freed] += ban[0]
            top, release[step & ring] = max(top, change[freed]), -1
        end = step + tenures[step & (_DRAWS - 1)]
        while release[end & ring] >= 0:
            end += 1
        release[end & ring] = i
    counts[_STEP] = step


_narrow_search = kernel()(_tabu_search)
_wide_search = kernel()(_tabu_search)


class Tabu:
    """For at least two variables."""

    def __init__(self, search: Search) -> None:
        self.search, self._tuning, self._elite = search, search.parameters[TabuParameters], Elite(search)
        n = search.problem.n
        self._flip_steps = 40 + n // 8
        self.usual_steps = 2 * n * n * self._flip_steps
        self._paused: list[tuple[_State, Ints]] = []

    def run(self, budget: Budget) -> float:
        """A run that the budget cuts short goes on in the next call."""
        (S, _, unit), rng, n = full_matrix(self.search.problem), self.search.run.rng, self.search.problem.n
        search = (_narrow_search if S.dtype == np.int16 else _wide_search).sized(
            budget.steps / self._flip_steps * n
        )
        patience = max(int(self._tuning.patience * n), self._tuning.least_patience)
        flips, most = 0, math.ceil(budget.steps / self._flip_steps)
        while flips < most and not (flips and (self.search.closed or budget.is_over())):
            try:
                (state, tenures), first = self._paused.pop(), np.empty(0, np.int64)
            except IndexError:
                state, tenures, first = self._restart()
            counts, before = state.counts, int(state.counts[_STEP])
            last = before + max(min(most - flips, 5 * CHUNK // self._flip_steps), n * (not before))
            search(S, state, first, tenures, rng.integers(0, n, _DRAWS), patience, last)
            flips += int(counts[_STEP]) - before + len(first) + 100_000 // self._flip_steps
            if counts[_STEP] - counts[_LAST_GAIN] > patience:
                self._elite.add((state.best < 0).astype(np.int8), unit * int(counts[_BEST_VALUE]))
            else:
                self._paused.append((state, tenures))
                if unit * int(counts[_BEST_VALUE]) > self.search.value:
                    self.search.offer((state.best < 0).astype(np.int8))
        return flips * self._flip_steps

    def _restart(self) -> tuple[_State, Ints, Ints]:
        """The state at all zeros, the tenures of a run, and the flips that lead to its start."""
        (S, c, _), rng, tuning = full_matrix(self.search.problem), self.search.run.rng, self._tuning
        x = rng.integers(0, 2, n := len(c))
        if parents := self._elite.parents(2):
            x = np.where(x, *parents)
        share = tuning.shortest_tenure * (tuning.longest_tenure / tuning.shortest_tenure) ** rng.random()
        tenures = (int(share * n) + rng.integers(1, tuning.tenure_spread + 2, _DRAWS)).clip(1, n // 2)
        ban, release = np.array([np.iinfo(c.dtype).max // 2], c.dtype), np.full(1 << n.bit_length(), -1)
        counts = np.array([0, np.iinfo(np.int64).min, 0, 0])
        state = _State(np.ones(n, S.dtype), c.copy(), ban, release, np.ones(n, S.dtype), counts)
        return state, tenures, np.flatnonzero(x)
