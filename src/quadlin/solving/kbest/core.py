"""Fixes the variables on which all the points of a list agree, which a few plain solves can show.

Reward each of some variables for differing from the best point. If the optimum does not rise, then a point
that differs in any of them is worth at least that reward less than the best.
"""

import math
from fractions import Fraction

import numpy as np

from quadlin.base.exact import is_infinite, plus, round_up, sum_error
from quadlin.base.parameters import ParameterSet
from quadlin.methods.interface import Stage
from quadlin.reductions.reduction import Reduction, substitute
from quadlin.search.pool import SolutionPool
from quadlin.solving.decomposition import subsolve
from quadlin.solving.scheduler import Scheduler


class CoreParameters(ParameterSet):
    least_variables: int = 200  # a larger problem without rows is cut to its core, if it needed no tree
    most_solves: int = 30  # in the search for the core
    least_share: float = 0.3  # of the variables; with fewer left to fix, it is given up


def _core(pool: SolutionPool) -> Reduction | None:
    """Invariant: a point outside the step's problem is worth less than any that is listed, or could be."""
    problem, x, least = pool.problem, pool.x, pool.least
    if x is None or is_infinite(least) or is_infinite(pool.bound):
        return None
    parameters = pool.parameters[CoreParameters]
    margin = pool.precision.step or 4 * pool.precision.error_budget(pool.best)
    reward, fixed = round_up(plus(pool.bound, -least, margin)), np.ones(problem.n, bool)
    for _ in range(parameters.most_solves):
        c = problem.c + reward * fixed * (1 - 2 * x)
        error = float(sum_error(abs(c).sum(), 1, problem.integral and reward == math.floor(reward)))
        # The rewarded problem has no constant, so it is worth this much less.
        constant = Fraction(reward) * int(x[fixed].sum())
        inner = subsolve(problem.replace(Q=problem.Q, c=c), pool, plus(pool.bound, -constant), pool.run.rng)
        if plus(inner.bound, constant, error, -reward) < least:
            step = substitute("core", problem, fixed, x == 1)
            return step if step.error <= pool.precision.error_budget(pool.best) else None
        if inner.x is None or not (differing := fixed & (inner.x != x)).any():
            return None
        fixed &= ~differing
        if fixed.mean() < parameters.least_share or pool.control.stopped:
            return None
    return None


def complete_by_core(pool: SolutionPool, scheduler: Scheduler) -> bool:
    """Returns whether it found a core, and so has done the search."""
    large = pool.problem.n > pool.parameters[CoreParameters].least_variables and not pool.problem.m
    if not large or pool.stats.nodes or pool.done or pool.overflows or not (step := _core(pool)):
        return False
    within = plus(pool.within, 2 * step.error, pool.precision.tolerance(pool.best))
    inner = SolutionPool(step.problem, pool.run, pool.count, within, pool.capped, whole=pool.precision)
    pool.stats.note(step.name)
    inner.offer_all(np.array([step.project(x) for x in pool.entries()[1]]))
    inner.tighten(plus(pool.bound, -step.constant, step.error))
    scheduler.run(inner, Stage.POOL)
    pool.offer_all(np.array([step.restore(x) for x in inner.entries()[1]]))
    bound = step.lift_bound(inner.left_out)
    if inner.closed:
        pool.note_tolerated(bound)
    pool.tighten(pool.exact_cutoff if inner.closed else max(bound, pool.exact_cutoff))
    return True
