"""How large a penalty is safe. For a maximization f without offset, and its fine P."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints, sum_by
from quadlin.exact import Exact, exact_sum, plus, round_up, sum_error
from quadlin.helper_bits import Helpers
from quadlin.integer_rows import Sides
from quadlin.problem import Problem
from quadlin.qubo.fines import Fine
from quadlin.reductions.step import gain_range
from quadlin.search.control import Control
from quadlin.search.state import Run, Search, termwise_bounds
from quadlin.solving import decomposition
from quadlin.solving.route import Route

# Each solve gets this much work, and the clock ends them all only where their first steps are slow.
_WORK, _MOST_SECONDS = 0.25, 30.0
# Trial penalties: how many, by how much each grows at least, and up to how many variables.
_MOST_TRIALS, _GROWTH, _MOST_VARIABLES = 12, 1.5, 500


class Penalized(NamedTuple):
    """No value of `problem` is further than `error` from what exact arithmetic would give."""

    problem: Problem
    error: float


def penalized(problem: Problem, fine: Problem, penalty: float) -> Penalized:
    """The objective, made worse by the penalty times the fine. It has no rows."""
    weight, size = -problem.sign * penalty, fine.n
    Q = sp.block_diag([problem.couplings, sp.csr_array((size - problem.n,) * 2)], format="csr")
    c, offset = np.pad(problem.c, (0, size - problem.n)), problem.offset + weight * fine.offset
    whole = problem.whole and penalty == math.floor(penalty)
    sizes = [abs(own) * (added != 0) + penalty * abs(added) for own, added in ((Q, fine.Q), (c, fine.c))]
    error = float(sum_error(sizes[0].data, 1, whole).sum() + sum_error(sizes[1], 1, whole).sum())
    return Penalized(Problem(Q + weight * fine.Q, c + weight * fine.c, problem.sense, offset), error)


def needed_penalty(problem: Problem, helpers: Helpers, fine: Fine) -> Exact:
    """With any larger one, each infeasible point is worth less than some feasible one, if there is one."""
    return _by_bounds(problem, fine, _by_repair(problem, helpers, fine))


def _by_repair(problem: Problem, helpers: Helpers, fine: Fine) -> float:
    """The most that is lost by a step that lowers the fine. Such steps end at a feasible point.

    One step mends all the helpers. Another turns off a literal in a broken side, and the helpers follow.
    """
    sides, rows = Sides.of(fine.rows), fine.rows
    if (sides.literals >> 1 >= helpers.own).any():
        return math.inf
    low, high = gain_range(problem)
    # What each helper loses in either direction, with all the later ones that may change with it.
    change, following = np.maximum(high, -low), np.zeros(problem.n)
    for helper in reversed(range(helpers.own, helpers.n)):
        following[helpers.factors[helper - helpers.own]] += change[helper] + following[helper]
    losses = (np.stack([high, -low], axis=1) + following[:, None]).ravel()[sides.literals]
    # A literal must stay if its complement loads another row, or if its own row would overshoot.
    row = (sides.origin >> 1)[sides.side]
    two_sided = np.bincount(sides.origin >> 1, minlength=len(rows.lower))[row] == 2
    loaded = np.bincount(sides.literals, minlength=2 * problem.n)[sides.literals ^ 1]
    sizes = abs(rows.value[rows.entries(sides.origin >> 1)[0]])
    losses[(loaded > two_sided) | (two_sided & (sizes > (rows.upper - rows.lower)[row] + 1))] = math.inf
    worst = np.r_[(change + following)[helpers.own :], _unavoidable(sides, losses), 0].max()
    return float(worst + sum_error(worst, 2 * len(helpers.factors) + 1, problem.whole))


def _unavoidable(sides: Sides, losses: Floats) -> Floats:
    """Those losses that count: the costliest literals of a side, while they fit, do not break it alone."""
    order = np.lexsort((-losses, sides.side))
    totals = sum_by(sides.side, sides.weights, len(sides.room))
    loads = np.cumsum(sides.weights[order]) - (np.cumsum(totals) - totals)[sides.side]
    return losses[order][loads > sides.room[sides.side]]


def _by_bounds(problem: Problem, fine: Fine, needed: Exact) -> Exact:
    """If f - t P is at most B, then an infeasible point is worth at most B - e under the penalty t + e.

    So t + B less a feasible value is enough. Each trial t is large enough for the last one's best point.
    """
    control, trial = Control(_MOST_SECONDS), 0.0
    if not needed:
        return needed
    feasible = _briefly_solved(problem, control, None)
    worst = -exact_sum(termwise_bounds(problem.replace(Q=-problem.Q, c=-problem.c)))
    value, start = max(feasible.value, worst), None if feasible.x is None else fine.with_slack(feasible.x)
    for _ in range(_MOST_TRIALS if fine.function.n <= _MOST_VARIABLES else 1):
        whole, error = penalized(problem, fine.function, trial)
        search = _briefly_solved(whole.replace(offset=0), control, start)
        constant = -Fraction(trial) * Fraction(fine.function.offset)
        assert search.x is not None
        if not (broken := fine.function.exact_value(search.x)):
            value = max(value, problem.exact_value(search.x[: problem.n]))
        needed = min(needed, plus(trial, max(plus(search.bound, constant, error, -value), 0.0)))
        if search.closed and not broken:
            break
        ahead = plus(search.value, constant, -value)
        trial = round_up(max(_GROWTH * trial, plus(trial, ahead / broken if broken else 0.0)))
        trial = float(math.ceil(trial)) if problem.whole else trial
        if not 0 < trial < needed or control.stopped:
            break
    return needed


def _briefly_solved(problem: Problem, control: Control, start: Ints | None) -> Search:
    search = Search(problem, Run(control))
    if start is not None:
        search.offer(start)
    decomposition.solve(search, Route.plain(search.run.seed, _WORK))
    return search
