"""The two constrained problems that a penalized one falls into: every row is met, or some row is violated."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, from_entries
from quadlin.base.exact import Exact, exact_sum, plus, round_up, sum_error
from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.model.constraints import Constraints
from quadlin.model.objective import termwise_bounds
from quadlin.model.problem import Problem
from quadlin.reductions.chain import PresolveParameters
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.penalties.forbidden_pairs import forbidding_share, orientation
from quadlin.reductions.penalties.remainder import Remainder, remainder
from quadlin.reductions.penalties.repair import excess, safe_sides
from quadlin.reductions.penalties.short_rows import as_products
from quadlin.reductions.penalties.slack import Bits
from quadlin.reductions.reduction import Reduction, complement
from quadlin.rows.squares import find_squares

# A linear problem gets up to this many more variables to stay linear.
_MOST_STEPS = 5000


class PenaltyParameters(ParameterSet):
    huge_share: float = 0.1  # a penalty above this share of all other terms makes the second case easy
    most_growth: float = 3  # rows are not used if with their variables they are this many times what is left


class PenaltyCases:
    """`met` is the first case. The second leaves out the points that violate a safe side.

    Each case has its bound in `ceilings`. `lead` is the least penalty, in the units of the original.
    `excess` is how far the second case can get beyond each side.
    """

    def __init__(self, found: Remainder) -> None:
        self.met, self._weights, self._first = found[:3]
        problem = self.met.problem
        turned = complement(problem, orientation(problem))
        tops = (
            exact_sum(termwise_bounds(problem)),
            turned.lift_bound(exact_sum(termwise_bounds(turned.problem))),
        )
        self.excess = excess(problem) * ~safe_sides(turned.problem, self._weights, self._first)
        self.least_penalty = float(self._first[self.excess > 0].min(initial=math.inf))
        self.ceilings = [self.met.lift_bound(plus(min(tops), -cost)) for cost in (0.0, self.least_penalty)]
        self.lead = self.met.stretch(self.least_penalty)

    def _depths(self, value: Exact) -> Floats:
        """How far beyond each side a point worth `value` or more can be. Too far does no harm."""
        spare = max(round_up(plus(self.ceilings[0], -value)), 0) / float(self.met.stretch(1.0)) * (1 + 1e-9)
        half = self._first / self._weights - 0.5
        depths = np.floor(np.sqrt(half**2 + 2 * spare / self._weights) - half + 1e-9)
        return np.asarray(depths.clip(0, self.excess))

    def _distances(self, depths: Floats) -> tuple[Bits, Floats, Sparse]:
        """Bits for the lower sides and then the upper ones, and their linear terms and products."""
        first, weights = self._first.ravel(), np.tile(self._weights, 2)
        if not self.met.problem.couplings.nnz and depths.sum() <= _MOST_STEPS:
            # A bit for each step keeps the problem linear. Any d of them cost the penalty for d or more.
            side = np.repeat(np.arange(len(depths)), depths.astype(np.int64))
            later = np.searchsorted(side, side, "right") - np.arange(len(side)) - 1
            bits = Bits(side, np.arange(len(side)), np.ones(len(side)))
            return bits, first[side] + weights[side] * later, sp.csr_array((len(side), len(side)))
        side, _, size = bits = Bits.up_to(depths)
        spelling = from_entries(*bits, (len(depths), len(side)))
        pairs = sp.triu(spelling.T @ (spelling * weights[:, None]), 1)
        return bits, first[side] * size + weights[side] * (size * (size - 1) / 2), pairs

    def violated(self, value: Exact) -> Reduction:
        """The second case, for the points that are worth `value` or more.

        New bits say how far each side is passed, and bear the penalty for that. One of them must be 1. The
        last is in no row and costs `least_penalty`, so the points of `met` are here too, at that cost.
        """
        met, problem, m = self.met, self.met.problem, self.met.problem.m
        bits, penalties, pairs = self._distances(self._depths(value).ravel())
        penalties = np.r_[penalties, self.least_penalty]
        spelling = from_entries(*bits, (2 * m, len(penalties)))
        # Each side gets a row of its own. With large penalties, the prices of an equation can diverge.
        some = sp.csr_array(np.ones((1, len(penalties))))
        blocks = [[problem.A, spelling[:m]], [-problem.A, spelling[m:]], [None, some]]
        A = sp.block_array(blocks, format="csr")
        rows = Constraints.strict(A, np.r_[problem.row_lower, -problem.row_upper, 1], np.inf)
        Q = sp.block_diag([problem.Q, -pairs, [[0]]], format="csr")
        wider = Problem(Q, np.r_[problem.c, -penalties], "max", 0, rows)

        def project(x: Ints) -> Ints:
            sums = problem.A @ met.project(x)
            own = bits.nearest(np.r_[problem.row_lower - sums, sums - problem.row_upper])
            return np.array(np.r_[met.project(x), own, not own.any()], np.int64)

        error = met.error + float(sum_error(penalties.sum() + pairs.sum(), 4, not met.error))
        step = met._replace(name="broken rows", problem=wider, error=error)
        return step._replace(restore=lambda x: met.restore(x[: problem.n]), project=project)


def penalty_cases(
    problem: Problem, error_budget: float, parameters: Parameters, time_is_up: Callable[[], bool]
) -> PenaltyCases | Reduction | None:
    """The squared penalties of a problem without constraints, if it is worth treating them as rows.

    If it is not, there may be a step to a smaller problem, still without constraints.
    """
    if problem.m or (squares := find_squares(problem, time_is_up)) is None:
        return None
    found = remainder(problem, squares)
    left = found.step.problem
    if found.step.stretch(found.step.error) > error_budget:
        return None
    cases = PenaltyCases(found)
    if cases.least_penalty > parameters[PenaltyParameters].huge_share * abs(left.coefficients).sum():
        return cases
    # Cliques of forbidden pairs look like squares too, but with no clear centre.
    if not found.clear and forbidding_share(problem) >= parameters[PresolveParameters].forbidding_share:
        return None
    # These steps take out the slack bits of very short rows, and add no variable.
    for attempt in (partial(as_products, found), partial(eliminate, problem, time_is_up)):
        step = attempt()
        shrinks = step and left.n + left.m > parameters[PenaltyParameters].most_growth * step.problem.n
        if step and shrinks and step.stretch(step.error) <= error_budget:
            return step
    return cases
