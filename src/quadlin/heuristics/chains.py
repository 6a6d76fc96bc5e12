"""Annealing under any constraints.

A move is a chain of flips, each of which repairs a row that the earlier ones violated. Its best prefix is
accepted by the Metropolis rule, on the objective less a penalty for each violated row. A penalty rises while
its row is violated, and all fall while none is, so the walk leaves the feasible set where that pays and keeps
coming back. The temperature follows the share of worsening moves that are accepted, whatever their scale.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.walk import Lists, Walk, freezing_point, spread
from quadlin.model.constraints import row_scales
from quadlin.rows.integer import IntegerRows
from quadlin.search.state import Search

# Four flips exchange two assignments. Half of the chains may go on for longer, and a few for much longer.
_USUAL_CHAIN, _LONGEST_CHAIN = 4, 48
# A repair takes the best of this many flips.
_MOST_TRIED = 24
# After a sweep, a violated row's penalty rises by the first factor, or all fall by the second. Runs vary:
# the first pair suits capacities, and the second suits conflicts and groups.
_PENALTY_FACTORS = ((1.1, 0.88), (1.4, 0.95))
# While any row is violated, the others' penalties rise too. Otherwise the walk could just pass the fault on.
_BASE_RISE = 1.02
# To be violated at all costs as much as to be violated by this share of the largest coefficient.
_FLAT = 0.4
_DRAWS = 4096
# The kernel counts its own steps, each of which takes as long as this many of the portfolio's.
_COST = 2


class ChainParameters(ParameterSet):
    hot: float = 0.25  # the share of the worsening moves that are accepted at the start of a run
    cold: float = 0.0006  # the same at its end
    stages: int = 20  # in which that share falls
    hottest: float = 1e12  # penalties and temperatures stay below this many times the freezing point
    polishing_sweeps: int = 10  # of a local search at the temperature 0


class _Loads(NamedTuple):
    """The rows, both ways. They are integers scaled by a power of two, so their running `sums` are exact."""

    rows: Lists
    columns: Lists
    lower: Floats
    upper: Floats
    sums: Floats
    penalties: Floats


class _Chain(NamedTuple):
    flips: Ints
    member: Ints  # 1 for those flips
    changed: Ints  # the variables that were flipped since the best point was recorded,
    is_changed: Ints  # with a 1 here
    noise: Floats  # exponential draws, in a ring
    counts: Ints  # by the names below


_DRAWN, _STEPS, _VIOLATED, _CHANGED = range(4)


class _Schedule(NamedTuple):
    temperature: float
    share: float  # of the losing moves that should be taken
    speed: float  # how far one sweep may move the logarithm of the temperature
    rise: float
    fall: float
    most: float


@subroutine(inline=True)
def _draw(chain: _Chain) -> float:
    chain.counts[_DRAWN] = at = (chain.counts[_DRAWN] + 1) & (_DRAWS - 1)
    return float(chain.noise[at])


@subroutine(inline=True)
def _violation(total: float, lower: float, upper: float) -> float:
    """A row's penalty is multiplied by this. The square keeps a walk near the sides if excess is rewarded."""
    beyond = total - upper if total > upper else lower - total
    return _FLAT + beyond * (1 + beyond) if beyond > 0 else 0.0


@subroutine(inline=True)
def _load(j: int, x: Ints, loads: _Loads, chain: _Chain) -> float:
    """Flip x_j, and move it in the rows. Returns the rise in penalties."""
    columns, direction, rise, violated = loads.columns, 1 - 2 * x[j], 0.0, 0
    for k in range(columns.starts[j], columns.starts[j + 1]):
        r = columns.indices[k]
        before = _violation(loads.sums[r], loads.lower[r], loads.upper[r])
        loads.sums[r] += direction * columns.values[k]
        after = _violation(loads.sums[r], loads.lower[r], loads.upper[r])
        rise += loads.penalties[r] * (after - before)
        violated += int(after > 0) - int(before > 0)
    x[j] += direction
    chain.counts[_VIOLATED] += violated
    chain.counts[_STEPS] += 8 + 2 * int(columns.starts[j + 1] - columns.starts[j])
    return rise


@subroutine(inline=True)
def _spread(j: int, direction: int, pairs: Lists, gain: Floats, chain: _Chain) -> None:
    spread(j, direction, pairs, gain)
    chain.counts[_STEPS] += int(pairs.starts[j + 1] - pairs.starts[j]) // 2


@subroutine(inline=True)
def _violated_row(length: int, loads: _Loads, chain: _Chain) -> int:
    """Of the latest flip that has any, the violated row that costs the most; -1 if there is none."""
    columns, worst, most = loads.columns, -1, 0.0
    while length and worst < 0 and chain.counts[_VIOLATED]:
        length -= 1
        for k in range(columns.starts[chain.flips[length]], columns.starts[chain.flips[length] + 1]):
            r = columns.indices[k]
            cost = loads.penalties[r] * _violation(loads.sums[r], loads.lower[r], loads.upper[r])
            if cost > most:
                worst, most = r, cost
    return worst


@subroutine(inline=True)
def _repair(row: int, walk: Walk, loads: _Loads, chain: _Chain, temperature: float) -> int:
    """The best of some flips that move the row towards its side, with noise; -1 if there is none."""
    rows, columns, x = loads.rows, loads.columns, walk.x
    first, end = np.int64(rows.starts[row]), np.int64(rows.starts[row + 1])
    wanted = 1.0 if loads.sums[row] < loads.lower[row] else -1.0
    k, choice, best, tried, steps = first + int(_draw(chain) * 1e6) % (end - first), -1, -math.inf, 0, 0
    for _ in range(end - first):
        k, steps = k + 1 if k + 1 < end else first, steps + 1
        j = rows.indices[k]
        direction = 1 - 2 * x[j]
        if direction * rows.values[k] * wanted > 0 and not chain.member[j]:
            score = direction * walk.gain[j] + temperature * _draw(chain)
            for at in range(columns.starts[j], columns.starts[j + 1]):
                r = columns.indices[at]
                total, lower, upper = loads.sums[r], loads.lower[r], loads.upper[r]
                after = _violation(total + direction * columns.values[at], lower, upper)
                score -= loads.penalties[r] * (after - _violation(total, lower, upper))
                steps += 2
            if score > best:
                choice, best = j, score
            tried, steps = tried + 1, steps + 4
            if tried == _MOST_TRIED:
                break
    chain.counts[_STEPS] += steps
    return choice


@subroutine(inline=True)
def _keep(kept: int, walk: Walk, chain: _Chain) -> None:
    """Note that these flips were taken, and record the point if it is the best."""
    for m in range(kept):
        if not chain.is_changed[chain.flips[m]]:
            chain.changed[chain.counts[_CHANGED]], chain.is_changed[chain.flips[m]] = chain.flips[m], 1
            chain.counts[_CHANGED] += 1
    if not chain.counts[_VIOLATED] and walk.value[0] > walk.best_value[0]:
        for k in range(chain.counts[_CHANGED]):
            j = chain.changed[k]
            walk.best[j], chain.is_changed[j] = walk.x[j], 0
        walk.best_value[0], chain.counts[_CHANGED] = walk.value[0], 0


@subroutine(inline=True)
def _move(i: int, pairs: Lists, walk: Walk, loads: _Loads, chain: _Chain, heat: float) -> tuple[bool, bool]:
    """Try a chain from x_i. Returns whether it lost value without breaking rows, and whether it was taken."""
    x, gain, flips, violated = walk.x, walk.gain, chain.flips, chain.counts[_VIOLATED]
    longest = _USUAL_CHAIN + int(3 * _draw(chain) ** 2)
    j, length, told, change, penalties = i, 0, 0, 0.0, 0.0
    kept, kept_change, best, harmless = 0, 0.0, -math.inf, False
    while j >= 0:
        change += (1 - 2 * x[j]) * gain[j]
        penalties += _load(j, x, loads, chain)
        flips[length], chain.member[j], length = j, 1, length + 1
        record = chain.counts[_VIOLATED] == 0 and walk.value[0] + change > walk.best_value[0]
        if record or change - penalties > best:
            kept, kept_change, best = length, change, math.inf if record else change - penalties
            harmless = chain.counts[_VIOLATED] <= violated
        row = _violated_row(length, loads, chain) if length < longest and length < len(flips) else -1
        if row < 0:
            break
        _spread(j, 2 * x[j] - 1, pairs, gain, chain)  # only now, for most chains are given up
        j, told = _repair(row, walk, loads, chain, heat), length
    if best > -heat * _draw(chain):
        walk.value[0] += kept_change
    else:
        kept = 0
    for m in range(length):
        j, chain.member[flips[m]] = flips[m], 0
        if m >= kept:
            _load(j, x, loads, chain)
        if (m < kept) != (m < told):
            _spread(j, 2 * x[j] - 1, pairs, gain, chain)
    _keep(kept, walk, chain)
    return harmless and best < -0.01 * heat, kept > 0


@kernel()
def _constrained_annealing(
    pairs: Lists, walk: Walk, loads: _Loads, chain: _Chain, schedule: _Schedule, steps: int
) -> float:
    """Sweep for about `steps`. Returns the temperature that this leads to."""
    n, temperature = len(walk.x), schedule.temperature
    i = int(_draw(chain) * 1e9) % n
    while chain.counts[_STEPS] < steps:
        wanted, taken = 0.0, 0.0
        for _ in range(n):
            i = i + 1 if i + 1 < n else 0
            loses, moved = _move(i, pairs, walk, loads, chain, temperature)
            if loses:
                wanted, taken = wanted + schedule.share, taken + moved
            if chain.counts[_STEPS] >= steps:
                break
        temperature *= math.exp(schedule.speed * (wanted - taken) / (wanted + taken + 1))
        temperature = temperature if temperature < schedule.most else schedule.most
        for r in range(len(loads.sums)):
            violated = loads.sums[r] < loads.lower[r] or loads.sums[r] > loads.upper[r]
            factor = schedule.rise if violated else _BASE_RISE if chain.counts[_VIOLATED] else schedule.fall
            penalty = loads.penalties[r] * factor
            penalty = penalty if penalty > temperature / 10 else temperature / 10
            loads.penalties[r] = penalty if penalty < schedule.most else schedule.most
        chain.counts[_STEPS] += len(loads.sums)
    return temperature


class Chains:
    """Each run begins with the first temperature and the last penalties of the one before it."""

    def __init__(self, search: Search) -> None:
        self.search, self._tuning, problem = search, search.parameters[ChainParameters], search.problem
        rows = IntegerRows.of(problem.rows)
        A = sp.csr_array((rows.value, (rows.row, rows.column)), (len(rows.lower), problem.n))
        scales = row_scales(A)
        self._A, self._pairs = sp.diags_array(scales, format="csr") @ A, Lists.of(problem.symmetric)
        self._rows = Lists.of(self._A), Lists.of(self._A.T.tocsr()), scales * rows.lower, scales * rows.upper
        self._temperature = freezing_point(problem, linear=True)
        self._penalties = np.full(len(scales), 4 * self._temperature)
        self._most = self._tuning.hottest * self._temperature
        self._runs = 0
        self._sweep_steps: int = 100 * problem.n + problem.symmetric.nnz + 10 * A.nnz
        self.usual_steps = (5 * problem.n + 20) * _COST * self._sweep_steps

    def run(self, budget: Budget) -> float:
        """From the incumbent."""
        search, tuning, sweeps = (
            self.search,
            self._tuning,
            math.ceil(budget.steps / _COST / self._sweep_steps),
        )
        penalties, speed = self._penalties.copy(), min(max(30 / sweeps, 0.1), 0.7)
        x = np.zeros(search.problem.n, np.int64) if search.x is None else search.x.copy()
        factors, self._runs = _PENALTY_FACTORS[self._runs % len(_PENALTY_FACTORS)], self._runs + 1
        schedule = _Schedule(self._temperature, tuning.hot, speed, *factors, self._most)
        for first, last in budget.sweeps(sweeps, self._sweep_steps):
            for start in range(first, last, stage := math.ceil(sweeps / tuning.stages)):
                end = min(start + stage, last)
                schedule = schedule._replace(share=tuning.hot * (tuning.cold / tuning.hot) ** (end / sweeps))
                temperature = self._walk(x, penalties, schedule, end - start, sweeps)
                schedule = schedule._replace(temperature=temperature)
                if start < stage:
                    self._temperature = temperature
        if not search.control.stopped:
            self._penalties = penalties
            self.polish(x)
        return _COST * (sweeps + tuning.polishing_sweeps) * self._sweep_steps

    def polish(self, x: Ints) -> None:
        schedule = _Schedule(0.0, 0.0, 0.0, 2.0, 1.0, self._most)
        sweeps = self._tuning.polishing_sweeps
        self._walk(x.copy(), 2 * self._penalties, schedule, sweeps, sweeps)

    def _walk(self, x: Ints, penalties: Floats, schedule: _Schedule, sweeps: int, planned: int) -> float:
        search, known = self.search, float(self.search.value)
        walk, loads = Walk.at(search.problem, x, known), _Loads(*self._rows, self._A @ x, penalties)
        counts, noise = np.zeros(4, np.int64), search.run.rng.exponential(size=_DRAWS)
        counts[_VIOLATED] = ((loads.sums < loads.lower) | (loads.sums > loads.upper)).sum()
        member, changed, is_changed = np.zeros((3, len(x)), np.int64)
        chain = _Chain(np.empty(_LONGEST_CHAIN, np.int64), member, changed, is_changed, noise, counts)
        _keep(0, walk, chain)
        anneal = _constrained_annealing.sized(planned * self._sweep_steps)
        temperature = anneal(self._pairs, walk, loads, chain, schedule, sweeps * self._sweep_steps)
        if walk.best_value[0] > known:
            search.offer(walk.best)
        return temperature
