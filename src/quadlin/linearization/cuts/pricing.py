"""Weak duality for cycle cuts, computed here so that no proof rests on a solver's tolerances."""

import numpy as np

from quadlin.base.arrays import Floats, Sparse
from quadlin.base.exact import EPS


def priced(w: Floats, cuts: Sparse, rhs: Floats, multipliers: Floats) -> tuple[Floats, float]:
    """Weights and an offset with w·X <= weights·X + offset, for the products X of any spins.

    The cuts are `cuts @ X <= rhs`, and no multiplier is negative. The offset also covers the rounding of
    `abs(weights).sum()`.
    """
    offset = float((multipliers * rhs).sum())
    # A cut has at most three entries for each unit of its side. Pairwise sums have under 32 levels.
    additions = 32 + np.bincount(cuts.indices, minlength=1).max()
    return w - cuts.T @ multipliers, offset + float(EPS * additions * (abs(w).sum() + 4 * offset))
