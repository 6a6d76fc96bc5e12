"""Annealing within disjoint one-hot groups. A move gives a group another member, so it meets every row.

Each member is chosen with the probability that Boltzmann's law gives it. The temperature follows the share
of the groups that take a worse member, whatever the scale of the objective.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries, row_indices
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.walk import SPARE_DRAWS, Lists, freezing_point, spread
from quadlin.model.problem import Problem
from quadlin.rows.structure import clique_rows
from quadlin.search.state import Search


class GroupMoveParameters(ParameterSet):
    hot: float = 0.2  # the share of the groups that take a worse member in a sweep at the start of a run
    cold: float = 0.002  # the same at its end
    greedy_sweeps: int = 5  # at the temperature 0, which end each run


class _State(NamedTuple):
    """The members of group g are `starts[g]:starts[g + 1]`."""

    starts: Ints
    chosen: Ints
    gain: Floats  # what each member adds beside the other groups' choices
    best: Ints  # the choices at the best point of this run
    values: Floats  # by the names below


_VALUE, _BEST_VALUE, _TEMPERATURE, _HOTTEST = range(4)


@kernel()
def _group_annealing(
    pairs: Lists, state: _State, shares: Floats, speed: float, noise: Floats, offsets: Ints
) -> None:
    """Sweep k aims at `shares[k]`, and takes its Gumbel draws from `noise[offsets[k]:]`."""
    starts, chosen, gain, best, values = state
    for sweep in range(len(shares)):
        draws, temperature, losses = noise[offsets[sweep] :], values[_TEMPERATURE] * (shares[sweep] > 0), 0
        for g in range(len(chosen)):
            old, new, top = chosen[g], chosen[g], -math.inf
            for member in range(starts[g], starts[g + 1]):
                score = gain[member] + temperature * draws[member]
                new, top = member if score > top else new, max(score, top)
            if new != old:
                chosen[g], losses = new, losses + (gain[new] < gain[old])
                values[_VALUE] += gain[new] - gain[old]
                spread(old, -1, pairs, gain)
                spread(new, 1, pairs, gain)
        wanted = shares[sweep] * len(chosen)
        factor = math.exp(speed * (wanted - losses) / (wanted + losses + 1))
        values[_TEMPERATURE] = min(factor * values[_TEMPERATURE], values[_HOTTEST])
        if values[_VALUE] > values[_BEST_VALUE]:
            values[_BEST_VALUE] = values[_VALUE]
            for g in range(len(chosen)):
                best[g] = chosen[g]


def has_only_groups(problem: Problem) -> bool:
    """Whether each row allows one of its variables at most, and no variable is in two."""
    return len(clique_rows(problem)) == problem.m and np.bincount(problem.A.indices).max(initial=0) == 1


class GroupMoves:
    """A variable in no row is a group of its own. A group that may be empty has one more member for that."""

    def __init__(self, search: Search) -> None:
        self.search, self._tuning, problem = search, search.parameters[GroupMoveParameters], search.problem
        group, S = np.full(problem.n, -1), problem.symmetric
        group[problem.A.indices] = row_indices(problem.A)
        count = problem.m + (group < 0).sum()
        group[group < 0] = np.arange(problem.m, count)
        is_full = (problem.row_lower == 1) & (np.diff(problem.A.indptr) > 0)
        owners = np.r_[group, np.setdiff1d(np.arange(count), np.flatnonzero(is_full))]
        order, size = np.argsort(owners, kind="stable"), len(owners)
        self._starts, self._members = np.searchsorted(owners[order], np.arange(count + 1)), np.argsort(order)
        i, j = row_indices(S), S.indices
        may_meet = group[i] != group[j]
        self._S = from_entries(
            self._members[i[may_meet]], self._members[j[may_meet]], S.data[may_meet], (size, size)
        )
        self._c, self._pairs = np.pad(problem.c, (0, size - problem.n))[order], Lists.of(self._S)
        self._hot = freezing_point(problem, linear=True)
        self._sweep_steps = 20 + size + int(count * (8 + self._S.nnz / size / 10))
        self.usual_steps = (20 * size + 100) * self._sweep_steps

    def run(self, budget: Budget) -> float:
        search, tuning, rng, size = self.search, self._tuning, self.search.run.rng, len(self._c)
        chosen, x = rng.integers(self._starts[:-1], self._starts[1:]), np.zeros(size)
        x[chosen] = 1
        gain = self._c + self._S @ x
        values = np.array([x @ (gain + self._c) / 2, -math.inf, self._hot, 1e12 * self._hot])
        state, noise = (
            _State(self._starts, chosen, gain, chosen.copy(), values),
            rng.gumbel(size=size + SPARE_DRAWS),
        )
        count, anneal = math.ceil(budget.steps / self._sweep_steps), _group_annealing.sized(budget.steps)
        speed = min(max(50 / count, 0.02), 1.0)
        for first, last in budget.sweeps(count, self._sweep_steps):
            shares = tuning.hot * (tuning.cold / tuning.hot) ** (np.arange(first, last) / count)
            shares = np.pad(shares, (0, tuning.greedy_sweeps * (last == count)))
            anneal(self._pairs, state, shares, speed, noise, rng.integers(0, SPARE_DRAWS, len(shares)))
            if values[_BEST_VALUE] > search.value:
                search.offer(np.isin(self._members[: search.problem.n], state.best).astype(np.int64))
        return float(count * self._sweep_steps + 2 * self._S.nnz + 100_000)
