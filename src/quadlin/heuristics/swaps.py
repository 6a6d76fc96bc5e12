"""Tabu search for assignments. A move swaps the places of two items, so every point meets the rows.

A swap is tabu if it returns both items to places that they left a short time ago, as in Taillard's robust
tabu search. Each run starts from what two points of the elite set have in common.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries, row_indices
from quadlin.base.exact import total_size
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.elite import Elite
from quadlin.heuristics.interface import CHUNK, Budget
from quadlin.heuristics.walk import Lists, spread
from quadlin.rows.structure import Grid
from quadlin.search.state import Search


class SwapParameters(ParameterSet):
    tenure: float = 1.5  # at most, for each item; every move draws its own
    run_length: float = 30  # swaps in a run, for each item
    shuffled_share: float = 0.15  # of the items that a restart moves, though both parents agree on them


class _State(NamedTuple):
    """Item i at place k is the cell `i · size + k`."""

    places: Ints
    gain: Floats  # what each cell adds beside those that are taken
    pair: Floats  # for two items: the product of their cells, and that of the cells after their swap
    tabu_until: Ints  # for each cell
    best: Ints  # the places at the best point of this run
    values: Floats  # of the present point, and of that one


@subroutine(inline=True)
def _product(pairs: Lists, cell: int, other: int) -> float:
    low, end = np.int64(pairs.starts[cell]), np.int64(pairs.starts[cell + 1])
    count = end - low
    while count > 1:
        half = count >> 1
        low, count = low + half * (pairs.indices[low + half] <= other), count - half
    return float(pairs.values[low]) if low < end and pairs.indices[low] == other else 0.0


@subroutine()
def _renew_pairs(i: int, pairs: Lists, state: _State) -> None:
    places, size = state.places, len(state.places)
    for j in range(size):
        before = _product(pairs, i * size + places[i], j * size + places[j])
        after = _product(pairs, i * size + places[j], j * size + places[i])
        state.pair[i, j] = state.pair[j, i] = before + after


@subroutine(inline=True)
def _best_swap(state: _State, step: int) -> tuple[int, int, float]:
    """A tabu swap counts only if it gives a new best point. The items are -1 if none does."""
    places, gain, until, size = state.places, state.gain, state.tabu_until, len(state.places)
    first, second, top, record = -1, -1, -math.inf, state.values[1] - state.values[0]
    for i in range(size):
        for j in range(i):
            to_j, to_i = i * size + places[j], j * size + places[i]
            change = gain[to_j] + gain[to_i] - gain[i * size + places[i]] - gain[j * size + places[j]]
            change += state.pair[i, j]
            if change > top and (until[to_j] < step or until[to_i] < step or change > record):
                first, second, top = i, j, change
    return first, second, top


@kernel()
def _swap_search(pairs: Lists, state: _State, tenures: Ints, first_step: int) -> None:
    """One swap for each two `tenures`."""
    places, size = state.places, len(state.places)
    for item in range(size):
        _renew_pairs(item, pairs, state)
    for k in range(len(tenures)):
        i, j, change = _best_swap(state, first_step + k)
        if i < 0:
            continue
        for item, place, tenure in ((i, places[j], tenures[k, 0]), (j, places[i], tenures[k, 1])):
            state.tabu_until[item * size + places[item]] = first_step + k + tenure
            spread(item * size + places[item], -1, pairs, state.gain)
            spread(item * size + place, 1, pairs, state.gain)
            places[item] = place
        _renew_pairs(i, pairs, state)
        _renew_pairs(j, pairs, state)
        state.values[0] += change
        if state.values[0] > state.values[1]:
            state.values[1] = state.values[0]
            for item in range(size):
                state.best[item] = places[item]


class Swaps:
    """A missing cell costs more than all else can gain."""

    def __init__(self, search: Search, grid: Grid) -> None:
        self.search, self._tuning, self._elite = search, search.parameters[SwapParameters], Elite(search)
        problem, self._variables, size = search.problem, grid.cells.ravel(), len(grid.cells)
        S, self._cells = problem.symmetric, np.argsort(self._variables)[: problem.n]
        i, j = self._cells[row_indices(S)], self._cells[S.indices]
        may_meet = (i // size != j // size) & (i % size != j % size)
        self._S = from_entries(i[may_meet], j[may_meet], S.data[may_meet], (size**2, size**2))
        self._c = np.append(problem.c, -1 - 2 * total_size(problem.c, S.data))[self._variables]
        self._pairs, self._size = Lists.of(self._S), size
        self._swap_steps = 40 * size + size**2 + 15 * self._S.nnz // size**2
        self.usual_steps = size**3 * self._swap_steps

    def run(self, budget: Budget) -> float:
        steps, length = 0.0, math.ceil(self._tuning.run_length * self._size)
        while steps < budget.steps and not (steps and (self.search.closed or budget.is_over())):
            swaps = min(length, math.ceil((budget.steps - steps) / self._swap_steps) + self._size)
            self._search_from(self._start(), swaps, budget)
            steps += swaps * self._swap_steps + self._S.nnz + 100_000
        return steps

    def _start(self) -> Ints:
        rng, size = self.search.run.rng, self._size
        places = np.full(size, -1)
        if parents := self._elite.parents(2):
            first, second = (self._cells[x == 1][np.argsort(self._cells[x == 1])] % size for x in parents)
            places = np.where(rng.random(size) < 0.5, first, -1)
            places = np.where((places < 0) & ~np.isin(second, places), second, places)
            places[rng.random(size) < self._tuning.shuffled_share] = -1
        places[places < 0] = rng.permutation(np.setdiff1d(np.arange(size), places))
        return places

    def _search_from(self, places: Ints, swaps: int, budget: Budget) -> None:
        size, rng = self._size, self.search.run.rng
        taken, x = np.arange(size) * size, np.zeros(size**2)
        x[taken + places] = 1
        gain = self._c + self._S @ x
        values = np.full(2, x @ (gain + self._c) / 2)
        state = _State(places, gain, np.zeros((size, size)), np.full(size**2, -1), places.copy(), values)
        search = _swap_search.sized(budget.steps)
        for first in range(0, swaps, chunk := 1 + 5 * CHUNK // self._swap_steps):
            if first and budget.is_over():
                break
            tenures = rng.integers(1, int(self._tuning.tenure * size) + 2, (min(chunk, swaps - first), 2))
            search(self._pairs, state, tenures, first)
        if (point := np.isin(self._cells, taken + state.best)).sum() == size:
            self._elite.add(point.astype(np.int8), values[1])
