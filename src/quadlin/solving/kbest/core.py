"""Fixes the variables on which all the points of a list agree, which a few plain solves can show.

Reward each of some variables for differing from the best point. If the optimum does not rise, then a point
that differs in any of them is worth at least that reward less than the best.
"""

import math
from fractions import Fraction

import numpy as np

from quadlin.base.exact import is_infinite, plus, round_up, sum_error
from quadlin.methods.partition import solved
from quadlin.reductions.reduction import Reduction, substitute
from quadlin.search.pool import SolutionPool

# It gives up after so many solves, or with fewer than this share of the variables left to fix.
_MOST_SOLVES, _LEAST_SHARE = 30, 0.3


def core(pool: SolutionPool) -> Reduction | None:
    """Invariant: a point outside the step's problem is worth less than any that is listed, or could be."""
    problem, x, least = pool.problem, pool.x, pool.least
    if x is None or is_infinite(least) or is_infinite(pool.bound):
        return None
    margin = pool.precision.step or 4 * pool.precision.error_budget(pool.best)
    reward, fixed = round_up(plus(pool.bound, -least, margin)), np.ones(problem.n, bool)
    for _ in range(_MOST_SOLVES):
        c = problem.c + reward * fixed * (1 - 2 * x)
        error = float(sum_error(abs(c).sum(), 1, problem.integral and reward == math.floor(reward)))
        # The rewarded problem has no constant, so it is worth this much less.
        constant = Fraction(reward) * int(x[fixed].sum())
        inner = solved(problem.replace(Q=problem.Q, c=c), pool, plus(pool.bound, -constant), pool.run.rng)
        if plus(inner.bound, constant, error, -reward) < least:
            step = substitute("core", problem, fixed, x == 1)
            return step if step.error <= pool.precision.error_budget(pool.best) else None
        if inner.x is None or not (differing := fixed & (inner.x != x)).any():
            return None
        fixed &= ~differing
        if fixed.mean() < _LEAST_SHARE or pool.control.stopped:
            return None
    return None
