"""How large a penalty is safe, for a maximization f without offset and its penalty function P.

With any larger one, each infeasible point is worth less than some feasible one, if there is one.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, sum_by
from quadlin.base.exact import Exact, exact_sum, plus, round_up, sum_error
from quadlin.base.parameters import ParameterSet
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.objective import gain_range, termwise_bounds
from quadlin.model.problem import Problem
from quadlin.qubo.penalty import PenaltyFunction
from quadlin.rows.integer import KnapsackForm
from quadlin.runtime.control import Control
from quadlin.search.run import Run
from quadlin.search.state import Search
from quadlin.solving import decomposition


class WeightParameters(ParameterSet):
    """The short solves that look for a smaller safe penalty."""

    work: float = 0.25  # for each solve
    most_seconds: float = 30.0  # for all of them; that ends them only where their first steps are slow
    most_trials: int = 12  # of a penalty
    growth: float = 1.5  # the least factor from one trial to the next
    most_variables: int = 500  # a larger problem gets one trial


class Penalized(NamedTuple):
    """No value of `problem` is further than `error` from what exact arithmetic would give."""

    problem: Problem
    error: float


def penalized(problem: Problem, function: Problem, penalty: float) -> Penalized:
    """The objective, made worse by the penalty times the function. It has no rows."""
    weight, size = -problem.sign * penalty, function.n
    Q = sp.block_diag([problem.couplings, sp.csr_array((size - problem.n,) * 2)], format="csr")
    c, offset = np.pad(problem.c, (0, size - problem.n)), problem.offset + weight * function.offset
    whole = problem.integral and penalty == math.floor(penalty)
    parts = (Q, function.Q), (c, function.c)
    sizes = [abs(own) * (added != 0) + penalty * abs(added) for own, added in parts]
    error = float(sum_error(sizes[0].data, 1, whole).sum() + sum_error(sizes[1], 1, whole).sum())
    return Penalized(Problem(Q + weight * function.Q, c + weight * function.c, problem.sense, offset), error)


def penalty_by_repair(problem: Problem, auxiliaries: Auxiliaries, function: PenaltyFunction) -> float:
    """The most that is lost by a step that lowers P. Such steps end at a feasible point.

    One step repairs all auxiliary variables. Another turns off a literal in a violated side, and they follow.
    """
    sides, rows = KnapsackForm.of(function.rows), function.rows
    if (sides.literals >> 1 >= auxiliaries.originals).any():
        return math.inf
    low, high = gain_range(problem)
    # What each auxiliary variable loses in either direction, with all the later ones that may change with it.
    change, following = np.maximum(high, -low), np.zeros(problem.n)
    for auxiliary in reversed(range(auxiliaries.originals, auxiliaries.n)):
        factors = auxiliaries.factors[auxiliary - auxiliaries.originals]
        following[factors] += change[auxiliary] + following[auxiliary]
    losses = (np.stack([high, -low], axis=1) + following[:, None]).ravel()[sides.literals]
    # A literal must stay if its complement loads another row, or if its own row would overshoot.
    row = (sides.origin >> 1)[sides.side]
    two_sided = np.bincount(sides.origin >> 1, minlength=len(rows.lower))[row] == 2
    loaded = np.bincount(sides.literals, minlength=2 * problem.n)[sides.literals ^ 1]
    sizes = abs(rows.value[rows.entries(sides.origin >> 1)[0]])
    losses[(loaded > two_sided) | (two_sided & (sizes > (rows.upper - rows.lower)[row] + 1))] = math.inf
    worst = np.r_[(change + following)[auxiliaries.originals :], _unavoidable(sides, losses), 0].max()
    return float(worst + sum_error(worst, 2 * len(auxiliaries.factors) + 1, problem.integral))


def _unavoidable(sides: KnapsackForm, losses: Floats) -> Floats:
    """Those losses that count: the costliest literals of a side, while they fit, do not violate it alone."""
    order = np.lexsort((-losses, sides.side))
    totals = sum_by(sides.side, sides.weights, len(sides.room))
    loads = np.cumsum(sides.weights[order]) - (np.cumsum(totals) - totals)[sides.side]
    return losses[order][loads > sides.room[sides.side]]


def penalty_by_bounds(
    problem: Problem, function: PenaltyFunction, needed: Exact, parameters: WeightParameters
) -> Exact:
    """If f - t P is at most B, then an infeasible point is worth at most B - e under the penalty t + e.

    So t + B less a feasible value is enough. Each trial t is large enough for the last one's best point.
    """
    control, trial = Control(parameters.most_seconds), 0.0
    if not needed:
        return needed
    feasible = _briefly_solved(problem, control, None, parameters.work)
    worst = -exact_sum(termwise_bounds(problem.replace(Q=-problem.Q, c=-problem.c)))
    value, start = max(feasible.value, worst), None if feasible.x is None else function.with_slack(feasible.x)
    for _ in range(parameters.most_trials if function.problem.n <= parameters.most_variables else 1):
        whole, error = penalized(problem, function.problem, trial)
        search = _briefly_solved(whole.replace(offset=0), control, start, parameters.work)
        constant = -Fraction(trial) * Fraction(function.problem.offset)
        assert search.x is not None
        if not (violated := function.problem.exact_value(search.x)):
            value = max(value, problem.exact_value(search.x[: problem.n]))
        needed = min(needed, plus(trial, max(plus(search.bound, constant, error, -value), 0.0)))
        if search.closed and not violated:
            break
        ahead = plus(search.value, constant, -value)
        trial = round_up(max(parameters.growth * trial, plus(trial, ahead / violated if violated else 0.0)))
        trial = float(math.ceil(trial)) if problem.integral else trial
        if not 0 < trial < needed or control.stopped:
            break
    return needed


def _briefly_solved(problem: Problem, control: Control, start: Ints | None, work: float) -> Search:
    search = Search(problem, Run(control))
    if start is not None:
        search.offer(start)
    decomposition.solve(search, decomposition.plain_scheduler(search.run.seed, work))
    return search
