"""Solutions from the LP: diving, and searches of the neighbourhoods in which points agree (RENS and RINS)."""

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.subtree import Subtree, changes

# A dive rounds this share of the fractional integers at once.
_DIVING_SHARE = 0.1


def dive(subtree: Subtree, box: Floats, rng: np.random.Generator) -> None:
    """Round the integers that are nearest to their next value, and solve again. It backtracks one step."""
    search, box, other = subtree.search, box.copy(), None
    for _ in range(len(subtree.integers)):
        lp = subtree.bounded(box, 2)
        if search.done or lp.x is None or lp.bound <= search.cutoff:
            if search.done or other is None or not subtree.propagated(other[0], other[1]):
                return
            box, other = other[0], None
            continue
        keys = subtree.fractional(lp.x, box).keys
        if not len(keys):
            subtree.host.complete(subtree.model.given(lp.x))
            return
        values = lp.x[keys]
        order = np.argsort(np.ceil(values) - values + 0.1 * rng.random(len(keys)))
        first, down = keys[order[:1]], box.copy()
        down[1, first] = np.ceil(lp.x[first]) - 1
        other = down, first
        for key in keys[order[: 1 + int(_DIVING_SHARE * len(keys))]].tolist():
            up = box.copy()
            up[0, key] = max(np.ceil(lp.x[key]), up[0, key])
            if not subtree.propagated(up, np.array([key])):
                break
            box = up
        else:
            continue
        if key == first[0]:
            if not subtree.propagated(*other):
                return
            box, other = down, None


def neighbourhood(subtree: Subtree, box: Floats, points: list[Floats], share: float, rng: np.random.Generator) -> Floats | None:
    """The box with this share of the integers fixed on which the points agree. None if that fails."""
    own = subtree.integers[subtree.integers < subtree.model.n]
    values = np.array([point[own] for point in points])
    lower, upper = np.floor(values.min(axis=0) + FRACTIONAL), np.ceil(values.max(axis=0) - FRACTIONAL)
    chosen = np.flatnonzero(rng.random(len(own)) < share)
    smaller = box.copy()
    smaller[:, own[chosen]] = np.clip([lower[chosen], upper[chosen]], *box[:, own[chosen]])
    return smaller if subtree.propagated(smaller, changes(box, smaller)) else None
