"""Reliability branching: on one integer, or on two sets of values of a one-hot group."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.blocks import NONE
from quadlin.linearization.compact.model import CompactModel
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.symmetry import Symmetry

# An integer further than this from a whole number is fractional.
FRACTIONAL = 1e-6
# Keeps a product of two estimates from losing one of them.
_LEAST_LOSS = 1e-6


class Candidates(NamedTuple):
    """A key is a column, or the number of columns plus a group. The point must move `distances` for the two
    children. The first child has the column up to its value, or the group's members before that place.
    """

    keys: Ints
    values: Floats
    distances: Floats

    def select(self, chosen: Ints | list[int]) -> "Candidates":
        return Candidates(*(part[..., chosen] for part in self))


class Branching(NamedTuple):
    """Two `boxes` that hold all of a node's solutions, up to symmetry. Their `bounds` may be infinite."""

    key: int
    distances: Floats
    boxes: list[Floats]
    bounds: list[float]
    first: int  # the more promising one


class Brancher:
    """The threads share its pseudocosts."""

    def __init__(self, model: CompactModel, symmetry: Symmetry, tuning: BranchAndCutParameters) -> None:
        self._integer, self._symmetry, self._tuning = model.milp.integer, symmetry, tuning
        self._integers = np.flatnonzero(self._integer)
        self._groups = _ordered_groups(model) if tuning.split_groups else np.empty((0, 1), np.int64)
        self._losses, self._counts = np.zeros((2, 2, len(self._integer) + len(self._groups)))

    def fractional(self, x: Floats, box: Floats, violations: Floats | None) -> Candidates:
        """With the switches whose rows the point violates."""
        own = x[self._integers]
        keys = self._integers[abs(own - np.rint(own)) > FRACTIONAL]
        below = x[keys] - np.floor(x[keys])
        distances = np.stack([below, 1 - below])
        if violations is not None:
            n = violations.shape[1]
            is_violated = (box[0, :n] < box[1, :n]) & (np.where(x[:n] > 0.5, *violations[::-1]) > 0)
            switches = np.setdiff1d(np.flatnonzero(is_violated), keys)
            relative = violations[:, switches] / max(violations[:, switches].max(initial=0), _LEAST_LOSS)
            keys, distances = np.r_[keys, switches], np.c_[distances, relative]
        return Candidates(keys, x[keys], distances)

    def any_open(self, x: Floats, box: Floats, column: int | None = None) -> Candidates:
        """For a point that looks integral, but does not settle its node. Narrow ranges come first."""
        keys = np.flatnonzero(self._integer & (box[0] < box[1])) if column is None else np.array([column])
        keys = keys[np.lexsort((-x[keys], (box[1] - box[0])[keys]))[:1]]
        return Candidates(keys, x[keys], np.zeros((2, len(keys))))

    def _with_groups(self, columns: Candidates, x: Floats) -> Candidates:
        """A group is split where half of the point is on each side, if that leaves several values on both."""
        masses = np.append(x, 0)[self._groups]
        before, counts = masses.cumsum(axis=1), (masses > FRACTIONAL).cumsum(axis=1)
        places, groups = abs(before - 0.5).argmin(axis=1), np.arange(len(masses))
        first, count = before[groups, places], counts[groups, places]
        chosen = np.flatnonzero((count > 0) & (count < counts[:, -1]))
        # The split is halfway between the values that the point has.
        places = (counts < count[:, None]).sum(axis=1) + (counts == count[:, None]).sum(axis=1) // 2 + 0.0
        places = np.minimum(places, (counts <= count[:, None]).sum(axis=1) - 1) + 1
        own = len(x) + chosen, places[chosen], np.stack([before[chosen, -1] - first[chosen], first[chosen]])
        return Candidates(*(np.concatenate(parts, axis=-1) for parts in zip(columns, own, strict=True)))

    def choose(
        self, columns: Candidates, x: Floats, box: Floats, bound: float, cutoff: float, probe: Callable[[Floats], float] | None
    ) -> Branching:
        """`probe` bounds a child, for strong branching. `bound` is that of the node's own LP."""
        is_symmetric = self._symmetry.holds_in(box)
        found = self._with_groups(columns, x) if len(self._groups) and not is_symmetric else columns
        losses = self._estimates(found)
        scores = _scores(losses)
        best, bounds, gap = int(scores.argmax()), {}, bound - cutoff
        if probe and math.isfinite(bound) and columns.distances.any():
            is_unreliable = self._counts[:, found.keys].min(axis=0) < self._tuning.reliable
            for _ in range(self._tuning.strong_candidates):
                if not is_unreliable[best := int(scores.argmax())]:
                    order = np.flatnonzero(is_unreliable)
                    if len(bounds) >= self._tuning.strong_candidates // 2 or not len(order):
                        break
                    best = int(order[scores[order].argmax()])
                bounds[best] = [probe(child) for child in self._children(found, best, box)]
                losses[:, best] = np.clip(bound - np.array(bounds[best]), 0, gap if gap < math.inf else 1e20)
                for side in np.flatnonzero(losses[:, best] < 1e20):
                    self.learn(found.keys[best], side, found.distances[side, best], losses[side, best])
                is_unreliable[best], scores[best] = False, _scores(losses[:, best])
                if min(bounds[best]) <= cutoff:
                    break
            else:
                best = int(scores.argmax())
            if not (best in bounds and min(bounds[best]) <= cutoff):
                best = int(scores.argmax())
        own = bounds.get(best, [math.inf] * 2)
        first = int(losses[:, best].argmin()) if losses[:, best].any() else int(found.values[best] > box[0, found.keys[best]])
        return Branching(found.keys[best], found.distances[:, best], self._children(found, best, box), own, first)

    def _children(self, found: Candidates, k: int, box: Floats) -> list[Floats]:
        """Neither is empty. At the upper end of a range, the split is below it."""
        key, value, down, up = found.keys[k], found.values[k], box.copy(), box.copy()
        if key < box.shape[1]:
            last = min(max(math.floor(value), box[0, key]), box[1, key] - 1)
            down[1, self._symmetry.orbit(key, box)], up[0, key] = last, last + 1
        else:
            members = self._groups[key - box.shape[1]]
            members = members[members != NONE]
            down[1, members[int(value) :]] = up[1, members[: int(value)]] = 0
        return [down, up]

    def _estimates(self, found: Candidates) -> Floats:
        """Of what each child loses. A key that has no pseudocosts yet has the mean ones."""
        mean = ((self._losses.sum(axis=1) + _LEAST_LOSS) / (self._counts.sum(axis=1) + _LEAST_LOSS))[:, None]
        losses, counts = self._losses[:, found.keys], self._counts[:, found.keys]
        return np.asarray(found.distances * np.where(counts > 0, losses / counts.clip(1) + _LEAST_LOSS * mean, mean))

    def learn(self, key: int, side: int, distance: float, loss: float) -> None:
        if distance > FRACTIONAL and math.isfinite(loss):
            self._losses[side, key] += max(loss, 0) / distance
            self._counts[side, key] += 1


def _scores(losses: Floats) -> Floats:
    return np.asarray(np.sqrt(losses + _LEAST_LOSS * losses.sum(axis=0)).prod(axis=0))


def _ordered_groups(model: CompactModel) -> Ints:
    """The members of each group of at least four, padded with `NONE`. Values with like products are near."""
    groups, terms, sizes = model.groups, model.terms, model.groups.sizes
    chosen = np.flatnonzero(sizes[: groups.first_single] >= 4)
    ordered = np.full((len(chosen), sizes[chosen].max(initial=1)), NONE)
    for line, group in zip(ordered, chosen.tolist(), strict=True):
        members = groups.members[groups.starts[group] : groups.starts[group + 1]]
        tables = [np.zeros((len(members), 1))]
        for block in np.flatnonzero((terms.first == group) | (terms.second == group))[:8]:
            table = terms.tables[terms.table_starts[block] : terms.table_starts[block + 1]]
            table = table.reshape(sizes[terms.first[block]], -1)
            tables.append(table if terms.first[block] == group else table.T)
        lines = np.hstack(tables)[members != NONE]
        lines -= lines.mean(axis=0)
        direction = lines[(lines**2).sum(axis=1).argmax()]
        for _ in range(3):
            direction = np.sign(lines @ direction) @ lines
        line[: len(lines)] = members[np.argsort(lines @ direction, kind="stable")]
    return ordered
