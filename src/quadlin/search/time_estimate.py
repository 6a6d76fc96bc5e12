"""An estimate of the time that a tree still needs, from how the bounds of its open nodes have fallen.

A node whose bound is g above the cutoff is taken to need the time c · exp(a · g). Between two snapshots of a
tree, the sum of that over the open nodes must have fallen by the time that passed, which gives a.
"""

import math
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.search.tree import Tree

# The least time between snapshots, and the share of the tree's age that must pass too.
_LEAST_SECONDS, _OF_AGE = 1.0, 0.03
# c is this share of a node's mean time. It was fitted to recorded proofs of five methods.
_LEAF_SHARE = 0.5
# The values of a times the largest g that are tried. Beyond them, the end is out of sight.
_RATES = np.geomspace(0.01, 60, 100)
# Open nodes count in so many classes of their bounds.
_CLASSES = 512


class _Snapshot(NamedTuple):
    seconds: float
    nodes: int
    bounds: Floats
    counts: Floats


class _TreeHistory:
    """One tree, by a clock that runs only while it grows."""

    def __init__(self) -> None:
        self.seconds, self.snapshots = 0.0, list[_Snapshot]()
        self.left: float | None = None

    def update(self, tree: Tree[Any]) -> None:
        snapshots, now, cutoff = self.snapshots, self.seconds, tree.search.cutoff
        if cutoff == -math.inf:  # no snapshot could be kept, and each one holds up the tree
            return
        if snapshots and now <= snapshots[-1].seconds + max(_LEAST_SECONDS, _OF_AGE * now):
            return
        bounds = np.array(tree.open_bounds())
        bounds = bounds[bounds > cutoff]
        if len(bounds) and bounds.max() < math.inf:
            snapshots.append(_Snapshot(now, tree.nodes, *_classes(bounds)))
            middle = (snapshots[0].seconds + now) / 2
            earlier = min(snapshots, key=lambda snapshot: abs(snapshot.seconds - middle))
            self.left = _estimate(earlier, snapshots[-1], cutoff)


class TimeEstimator:
    def __init__(self) -> None:
        self._histories, self._now = WeakKeyDictionary[Tree[Any], _TreeHistory](), 0.0

    def seconds_left(self, tree: Tree[Any] | None, now: float) -> float | None:
        """None until a tree has been watched for a while, and whenever its bounds show no trend.

        Of the trees that share the time on one search, the quickest ends it.
        """
        passed, self._now = now - self._now, now
        if tree is None:
            return None
        history = self._histories.setdefault(tree, _TreeHistory())
        history.seconds += passed
        history.update(tree)
        rivals = [rival.left for other, rival in self._histories.items() if other.search is tree.search]
        known = [left for left in rivals if left is not None]
        return min(known) * len(rivals) if known else None


def _classes(bounds: Floats) -> tuple[Floats, Floats]:
    """The mean bound of each class that has any node, and their number."""
    place = ((bounds - bounds.min()) / (np.ptp(bounds) or 1) * _CLASSES).astype(np.int64)
    counts = np.bincount(place).astype(float)
    return np.bincount(place, bounds)[counts > 0] / counts[counts > 0], counts[counts > 0]


def _estimate(earlier: _Snapshot, later: _Snapshot, cutoff: float) -> float | None:
    seconds, nodes = later.seconds - earlier.seconds, later.nodes - earlier.nodes
    largest = max(earlier.bounds.max(), later.bounds.max()) - cutoff
    if not nodes or largest <= 0:
        return None

    def times(snapshot: _Snapshot) -> Floats:
        excess = (snapshot.bounds - cutoff) / largest
        sizes = np.exp(np.outer(_RATES, excess)) @ (snapshot.counts * (excess > 0))
        return np.asarray(_LEAF_SHARE * seconds / nodes * sizes)

    left = times(later)
    enough = np.flatnonzero(times(earlier) - left >= seconds)
    return float(left[enough[0]]) if len(enough) else None
