"""Tries every x of a few dozen variables, at billions of points a second, whatever the numbers are.

The points are a table, with the first variables across (low) and the next ones down (high). A node fixes
any others. Each coefficient is a coarse part, whose sums are exact, plus a tiny fine one.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, all_points
from quadlin.base.exact import is_infinite, plus, round_down, sum_error
from quadlin.base.kernels import kernel, subroutine
from quadlin.base.parameters import ParameterSet
from quadlin.methods.enumeration.meet_in_the_middle import LazyRows, SideTables, all_values
from quadlin.model.problem import Problem
from quadlin.search.state import Search
from quadlin.search.tree import Expansion
from quadlin.search.validation import are_indices

# The lines of a table are cut into blocks of 2⁸ points, which are skipped or compared as a whole.
_BLOCK_BITS = 8


class ExhaustiveParameters(ParameterSet):
    table_bits: int = 30  # the variables of one table; a node fixes the others
    lines_per_call: int = 512  # between two looks at the clock, and at the bounds of the lines
    seconds_per_point: float = 2e-10  # for the count of work


class _Objective(NamedTuple):
    """The first index of each array is 0 for the coarse parts and 1 for the fine ones."""

    low: Floats  # the value of each low half alone
    high: Floats
    cross: Floats  # the products of a high variable and a low one
    tops: Floats  # the most of `low` in each block


class _Buffers(NamedTuple):
    fields: Floats  # what each low variable adds on the present line
    within: Floats  # the sums of those for each place in a block
    across: Floats  # and for each block, with the high half's own value
    open_blocks: Any
    alive: Any  # 1 for the points of a block that are still candidates
    best: Floats  # the value to beat, in its two parts


@subroutine()
def _subset_sums(terms: Floats, sums: Floats, start: float) -> float:
    """Returns the largest."""
    sums[0] = start
    for bit in range(len(terms)):
        term, half = terms[bit], 1 << bit
        for k in range(half):
            sums[half + k] = sums[k] + term
        start += max(term, 0.0)
    return start


@subroutine()
def _begin_line(objective: _Objective, buffers: _Buffers, part: Any, high: int, block_bits: int) -> float:
    """Fill `within` and `across`, and return the largest of `within`."""
    fields, cross = buffers.fields, objective.cross[part]
    for j in range(len(fields)):
        fields[j] = 0.0
    for i in range(len(cross)):
        if high >> i & 1:
            for j in range(len(fields)):
                fields[j] += cross[i, j]
    _subset_sums(fields[block_bits:], buffers.across[part], objective.high[part, high])
    return _subset_sums(fields[:block_bits], buffers.within[part], 0.0)


@subroutine(inline=True)
def _any_above(values: Floats, within: Floats, least: float, alive: Any) -> bool:
    found = np.int16(0)
    for k in range(len(alive)):
        alive[k] = values[k] + within[k] > least
        found = np.int16(found | alive[k])
    return bool(found)


@subroutine(inline=True)
def _any_within(loads: Any, room: int, alive: Any) -> bool:
    found = np.int16(0)
    for k in range(len(alive)):
        alive[k] &= -np.int16(loads[k] <= room)
        found = np.int16(found | alive[k])
    return bool(found)


@subroutine()
def _binding(sides: SideTables, high: int, open_blocks: Any) -> int:
    """Move the sides that some point of this line violates to the front, and count them.

    A block stays open unless one side rules out all of it.
    """
    order, count = sides.order, 0
    for block in range(len(open_blocks)):
        open_blocks[block] = 1
    for place in range(len(order)):
        side = order[place]
        room = sides.room[side] = sides.rooms[side, high]
        if room < sides.most[side]:
            order[place], order[count] = order[count], side
            count += 1
            if not _any_within(sides.least[side], room, open_blocks):
                break
    return count


@subroutine(inline=True)
def _any_feasible(sides: SideTables, count: int, first: int, alive: Any) -> bool:
    order = sides.order
    for place in range(count):
        side = order[place]
        if not _any_within(sides.loads[side, first:], sides.room[side], alive):
            order[place], order[place // 2] = order[place // 2], side
            return False
    return True


@kernel()
def _exhaustive_search(
    objective: _Objective,
    sides: SideTables,
    buffers: _Buffers,
    lines: Ints,
    block_bits: int,
    fine_span: float,
) -> int:
    """The place of the best point on these lines that meets the sides and beats `best`, or -1."""
    _, within, across, open_blocks, alive, best = buffers
    low, found = objective.low, -1
    for high in lines:
        count = _binding(sides, high, open_blocks)
        top, has_fine = _begin_line(objective, buffers, np.int64(0), high, block_bits), False
        for block in range(across.shape[1]):
            first, least = block << block_bits, best[0] - fine_span - across[0, block]
            if (
                not open_blocks[block]
                or objective.tops[block] + top <= least
                or not _any_above(low[0, first:], within[0], least, alive)
                or not _any_feasible(sides, count, first, alive)
            ):
                continue
            if not has_fine:
                _begin_line(objective, buffers, np.int64(1), high, block_bits)
                has_fine = True
            for k in range(len(alive)):
                coarse = low[0, first + k] + within[0, k] + across[0, block]
                fine = low[1, first + k] + within[1, k] + across[1, block]
                if alive[k] and coarse - best[0] > best[1] - fine:
                    best[0], best[1], found = coarse, fine, high * low.shape[1] + first + k
    return found


def _line_bounds(objective: _Objective) -> Floats:
    """No coarse value on a line is above its bound. All of these sums are exact, on half the grid.

    The best low half is found once, for the mean fields. A line adds at most what its own exceed those by.
    """
    cross, split = objective.cross[0], objective.cross.shape[1] // 2
    mean = cross.sum(axis=0) / 2
    bounds = objective.high[0] + (objective.low[0] + all_values(np.diag(mean))).max()
    table, excess = bounds.reshape(-1, 1 << split), np.empty((len(bounds) >> split, 1 << split))
    later, earlier = all_points(len(cross) - split) @ cross[split:] - mean, all_points(split) @ cross[:split]
    for down, across in zip(later.T, earlier.T, strict=True):
        table += np.maximum(np.add(down[:, None], across, out=excess), 0, out=excess)
    return np.asarray(bounds)


def _in_parts(problem: Problem) -> tuple[Floats, float, float]:
    """Both parts of the triangular matrix, the grid of the coarse one, and a bound on the fine sums."""
    Q = problem.couplings.toarray() + np.diag(problem.c)
    grid = math.ldexp(1, max(math.frexp(abs(Q).sum())[1] - 50, 0 if problem.integral else -1000))
    coarse = np.rint(Q / grid) * grid
    return np.stack([coarse, Q - coarse]), grid, float(abs(Q - coarse).sum())


def _rounding(problem: Problem, grid: float, fine: float) -> float:
    return float(sum_error(2 * (fine + grid), 4 * problem.n + 8, problem.integral))


def accepts(search: Search) -> bool:
    """The tolerance must cover what the fine sums may lose, some 30 digits below the largest terms."""
    problem = search.problem
    return 2 * _rounding(problem, *_in_parts(problem)[1:]) <= search.precision.tolerance()


class Prefix(NamedTuple):
    """The points whose last variables have these values."""

    bound: float
    values: Ints


class Exhaustive:
    """Invariant: a point that is passed over beats an offered one by twice the rounding at most."""

    def __init__(self, search: Search) -> None:
        self._parameters = search.parameters[ExhaustiveParameters]
        self.search, self.size = search, min(search.problem.n, self._parameters.table_bits)
        self._parts, self._grid, fine = _in_parts(search.problem)
        self._rounding = _rounding(search.problem, self._grid, fine)
        # The fine parts of a point and of the value to beat differ by no more. It is on the grid.
        has_fine = self._grid > 1 or not search.problem.integral
        self._fine_span = has_fine * self._grid * (math.ceil(2 * fine / self._grid) + 2)
        self._low_bits = self.size - self.size // 2
        self._block_bits = min(_BLOCK_BITS, self._low_bits)

    def root(self) -> Prefix:
        return Prefix(math.inf, np.empty(0, np.int64))

    def fits(self, node: Prefix) -> bool:
        return self.size + len(node.values) <= self.search.problem.n and are_indices(node.values, 2)

    def expand(self, node: Prefix, rng: np.random.Generator) -> Expansion[Prefix]:
        if self.size + len(node.values) < self.search.problem.n:
            return Expansion([node._replace(values=np.r_[value, node.values]) for value in (0, 1)], 0, 0.0)
        work = self._parameters.seconds_per_point * 2**self.size
        return Expansion([] if self._search(node.values) else [node], 1, work)

    def _search(self, fixed: Ints) -> bool:
        """Offer the best point of one table. Returns False if the run was stopped first."""
        search, width = self.search, 1 << self._low_bits
        base = np.r_[np.zeros(self.size, np.int64), fixed]
        objective, buffers = self._objective(base), self._buffers()
        rows = LazyRows(search.problem.rows, base, self.size, self._block_bits)
        bounds, count = _line_bounds(objective), self._parameters.lines_per_call
        # The most promising lines give the cutoff that spares others. The rest go in order, for the cache.
        left = np.argsort(-bounds)
        left[count:].sort()
        while len(left):
            if search.done:
                return False
            buffers.best[:] = self._cutoff_parts()
            left = left[bounds[left] > buffers.best[0] - self._fine_span]
            if not len(lines := left[:count]):
                break
            scan = _exhaustive_search.sized(len(lines) * width * (8 + len(rows.sides.most)))
            if (place := scan(objective, rows.sides, buffers, lines, self._block_bits, self._fine_span)) >= 0:
                x = np.r_[place >> np.arange(self.size) & 1, fixed]
                if rows.add_violated(x):
                    continue
                search.offer(x)
            left = left[count:]
        return True

    def _cutoff_parts(self) -> tuple[float, float]:
        if is_infinite(exact_cutoff := self.search.exact_cutoff):
            return -math.inf, 0.0
        coarse = round(Fraction(exact_cutoff) / Fraction(self._grid)) * self._grid
        return coarse, round_down(plus(exact_cutoff, -coarse, -self._rounding))

    def _objective(self, base: Ints) -> _Objective:
        size, split, parts = self.size, self._low_bits, self._parts
        Q = parts[:, :size, :size] + (parts @ base)[:, :size, None] * np.eye(size)
        low = np.stack([all_values(part[:split, :split]) for part in Q])
        high = np.stack([all_values(part[split:, split:]) for part in Q])
        cross = np.ascontiguousarray(Q[:, :split, split:].transpose(0, 2, 1))
        tops = low[0].reshape(-1, 1 << self._block_bits).max(axis=1)
        return _Objective(low, high + (parts @ base @ base)[:, None], cross, tops)

    def _buffers(self) -> _Buffers:
        width = 1 << self._block_bits
        within, across = np.zeros((2, width)), np.zeros((2, (1 << self._low_bits) // width))
        flags = np.zeros(across.shape[1], np.int16), np.zeros(width, np.int16)
        return _Buffers(np.zeros(self._low_bits), within, across, *flags, np.zeros(2))
