"""Reliability branching: on one integer, or on two sets of values of a one-hot group.

Both kinds of subtree search use these steps: `find_candidates`, `estimate`, strong branching on the `best`
unreliable candidates, and then `restrict` for the best of all.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.kernels import subroutine
from quadlin.linearization.compact.blocks import NONE
from quadlin.linearization.compact.model import CompactModel

# An integer further than this from a whole number is fractional.
FRACTIONAL = 1e-6
# Keeps a product of two estimates from losing one of them.
_LEAST_LOSS = 1e-6
# A smaller group is branched on by its single values. Its order comes from so many of its blocks.
_SMALLEST_GROUP, _ORDERING_BLOCKS = 4, 8


class Pseudocosts(NamedTuple):
    """For the two sides of each key: a column, or the number of columns plus a line of `groups`.

    The last key has the totals. The threads share them.
    """

    integers: Ints
    sums: int  # so many of them, from the first on, are sums of others
    groups: Ints  # their members in an order, padded with `NONE`
    weights: Floats  # of the mean pseudocosts, for a key that has none yet
    losses: Floats
    counts: Floats

    @staticmethod
    def of(model: CompactModel, split_groups: bool) -> "Pseudocosts":
        groups = _ordered_groups(model) if split_groups else np.empty((0, 1), np.int64)
        milp, (_, i, j, _), n = model.milp, model.products, len(model.milp.costs)
        # A column in many rows decides much, and one that is neither worth anything nor in a product little.
        matters = (milp.costs != 0) | (np.bincount(i, minlength=n) + np.bincount(j, minlength=n) > 0)
        weights = np.where(matters, np.sqrt(1 + np.bincount(milp.A.indices, minlength=n)), 0.5)
        weights = np.r_[weights / (np.median(weights) if n else 1), np.ones(len(groups) + 1)]
        integers = np.flatnonzero(milp.integer)
        sums = int((model.origin[integers] >= len(model.kept)).sum())
        return Pseudocosts(np.roll(integers, sums), sums, groups, weights, *np.zeros((2, 2, len(weights))))


class Candidates(NamedTuple):
    """Side 0 has the column up to its value, or the members before that place, and side 1 the rest."""

    keys: Ints
    values: Floats
    distances: Floats  # that the point must move for each side
    losses: Floats  # of the bound on each side, as estimated or probed
    is_probed: Bools

    @staticmethod
    def room(costs: Pseudocosts) -> "Candidates":
        size = len(costs.integers) + len(costs.groups) + 1
        keys, values, is_probed = np.zeros(size, np.int64), np.zeros(size), np.zeros(size, bool)
        return Candidates(keys, values, np.zeros((2, size)), np.zeros((2, size)), is_probed)


@subroutine(inline=True)
def _split_place(members: Ints, x: Floats) -> tuple[int, float, float]:
    """Where the point's mass is halved best, midway between two of its values; 0 if there is no such place.

    And the mass before that place, and the whole.
    """
    place, before, total, last = 0, -1.0, 0.0, -1
    for k in range(len(members)):
        if members[k] != NONE and x[members[k]] > FRACTIONAL:
            if last >= 0 and abs(total - 0.5) < abs(before - 0.5):
                place, before = (last + k + 1) // 2, total
            total, last = total + x[members[k]], k
    return place, before, total


@subroutine()
def find_candidates(costs: Pseudocosts, x: Floats, with_groups: bool, found: Candidates) -> int:
    """Fractional sums, or else the other fractional integers and the groups. Returns how many there are."""
    count = 0
    for k, j in enumerate(costs.integers):
        if count and k == costs.sums:
            return count
        below = x[j] - np.floor(x[j])
        if FRACTIONAL < below < 1 - FRACTIONAL:
            found.keys[count], found.values[count] = j, x[j]
            found.distances[0, count], found.distances[1, count], count = below, 1 - below, count + 1
    for group in range(len(costs.groups) if with_groups and count else 0):
        place, before, total = _split_place(costs.groups[group], x)
        if place:
            found.keys[count], found.values[count] = len(x) + group, place
            found.distances[0, count], found.distances[1, count], count = total - before, before, count + 1
    return count


@subroutine()
def estimate(costs: Pseudocosts, found: Candidates, count: int) -> None:
    for side in range(2):
        mean = (costs.losses[side, -1] + _LEAST_LOSS) / (costs.counts[side, -1] + _LEAST_LOSS)
        for k in range(count):
            loss, seen = costs.losses[side, found.keys[k]], costs.counts[side, found.keys[k]]
            cost = loss / seen + _LEAST_LOSS * mean if seen else mean * costs.weights[found.keys[k]]
            found.losses[side, k] = found.distances[side, k] * cost
            found.is_probed[k] = False


@subroutine()
def best(costs: Pseudocosts, found: Candidates, count: int, fewer_than: float) -> int:
    """By the product of the losses, or -1. A finite `fewer_than` asks for an unreliable one to probe."""
    chosen, highest = -1, -1.0
    for k in range(count):
        down, up, key = found.losses[0, k], found.losses[1, k], found.keys[k]
        seen = min(costs.counts[0, key], costs.counts[1, key])
        score = math.sqrt(down + _LEAST_LOSS * up) * math.sqrt(up + _LEAST_LOSS * down)
        if score > highest and (fewer_than == math.inf or (seen < fewer_than and not found.is_probed[k])):
            chosen, highest = k, score
    return chosen


@subroutine(inline=True)
def learn(costs: Pseudocosts, key: int, side: int, distance: float, loss: float) -> None:
    if distance > FRACTIONAL and abs(loss) < math.inf:
        for own in (key, -1):
            costs.losses[side, own] += max(loss, 0.0) / distance
            costs.counts[side, own] += 1


@subroutine(inline=True)
def note_probe(costs: Pseudocosts, found: Candidates, k: int, side: int, loss: float) -> None:
    learn(costs, found.keys[k], side, found.distances[side, k], loss)
    found.losses[side, k], found.is_probed[k] = min(max(loss, 0.0), 1e100), True


@subroutine(inline=True)
def restrict(costs: Pseudocosts, key: int, value: float, side: int, box: Floats) -> None:
    """The two sides hold all of the box's points, and each fewer. A range's upper end is split below it."""
    if key < box.shape[1]:
        box[1 - side, key] = min(max(np.floor(value), box[0, key]), box[1, key] - 1) + side
    else:
        members = costs.groups[key - box.shape[1]]
        for k in range(len(members)):
            if members[k] != NONE and (k < value) == (side == 1):
                box[1, members[k]] = 0.0


@subroutine()
def fix_by_reduced_costs(integers: Ints, reduced_costs: Floats, gap: float, box: Floats) -> None:
    """Each step of an integer from its preferred end lowers the LP's bound, `gap` above the cutoff."""
    for j in integers:
        if 0 <= gap < abs(reduced_costs[j]) * min(box[1, j] - box[0, j], 1e6):
            steps = np.floor(gap / abs(reduced_costs[j]) * (1 + 1e-6))
            if reduced_costs[j] > 0:
                box[0, j] = max(box[0, j], box[1, j] - steps)
            else:
                box[1, j] = min(box[1, j], box[0, j] + steps)


def _ordered_groups(model: CompactModel) -> Ints:
    """Along the main direction in which their values' products differ, so that like values are near."""
    groups, terms, sizes = model.groups, model.terms, model.groups.sizes
    chosen = np.flatnonzero(sizes[: groups.first_single] >= _SMALLEST_GROUP)
    ordered = np.full((len(chosen), sizes[chosen].max(initial=1)), NONE)
    ends = np.r_[terms.first, terms.second]
    by_group = ends.argsort(kind="stable")
    firsts, lasts = (np.searchsorted(ends[by_group], chosen, side) for side in ("left", "right"))
    for line, group, first, last in zip(ordered, chosen, firsts, lasts, strict=True):
        members = groups.members[groups.starts[group] : groups.starts[group + 1]]
        tables: list[Floats] = [np.zeros((len(members), 1))]
        for block in by_group[first:last][:_ORDERING_BLOCKS] % max(1, len(terms.first)):
            table = terms.tables[terms.table_starts[block] : terms.table_starts[block + 1]]
            table = table.reshape(sizes[terms.first[block]], -1)
            tables.append(table if terms.first[block] == group else table.T)
        lines = np.hstack(tables)[members != NONE]
        lines -= lines.mean(axis=0)
        direction = np.sign(lines @ lines[(lines**2).sum(axis=1).argmax()]) @ lines
        line[: len(lines)] = members[np.argsort(lines @ direction, kind="stable")]
    return ordered
