"""Applies the reductions in turn until none applies, and undoes them in reverse."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, is_infinite, plus
from quadlin.base.parameters import ParameterSet
from quadlin.model.problem import Problem
from quadlin.model.spins import spin_error
from quadlin.reductions import dominance
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.fixing import fix
from quadlin.reductions.penalties import forbidden_pairs
from quadlin.reductions.reduction import Reduction
from quadlin.reductions.roof import roof_duality


class PresolveParameters(ParameterSet):
    most_steps: int = 40  # late ones remove a variable or two, for a pass over the whole problem
    forbidding_share: float = 0.4  # of the products, from which cliques are worth the loss of roof duality
    decisive_share: float = 0.25  # elimination blurs those, so it goes first only if it leaves this share


@dataclass
class ReductionChain:
    """`bound` holds for the first problem. A step whose rounding may exceed `error_budget` is refused."""

    problem: Problem
    error_budget: float
    steps: list[Reduction] = field(default_factory=list)
    bound: Exact = math.inf

    @staticmethod
    def of(step: Reduction) -> "ReductionChain":
        return ReductionChain(step.problem, step.error, [step])

    def add(self, step: Reduction | None) -> bool:
        if step is None or step.error > self.error_budget:
            return False
        self.steps.append(step)
        self.problem = step.problem
        return True

    def lift_value(self, value: Exact) -> Exact:
        for step in reversed(self.steps):
            value = step.lift_value(value)
        return value

    def lift_bound(self, bound: Exact) -> Exact:
        for step in reversed(self.steps):
            bound = step.lift_bound(bound)
        return bound

    def lower(self, bound: Exact) -> Exact:
        """A bound that lifts to this one or less: the highest, if lifting is linear."""
        if is_infinite(bound):
            return -math.inf
        base = self.lift_bound(0.0)
        lowered = Fraction(plus(bound, -base)) / Fraction(plus(self.lift_bound(1.0), -base))
        return lowered if self.lift_bound(lowered) <= bound else -math.inf

    def restore(self, x: Ints) -> Ints:
        for step in reversed(self.steps):
            x = step.restore(x)
        return x

    def project(self, x: Ints) -> Ints:
        for step in self.steps:
            x = step.project(x)
        return x


def reduce(
    problem: Problem,
    error_budget: float,
    cliques: bool,
    tuning: PresolveParameters,
    time_is_up: Callable[[], bool] = lambda: False,
) -> ReductionChain:
    """Reduce a maximization. With `cliques`, penalties may become constraints."""
    chain, changed = ReductionChain(problem, error_budget), True
    while changed and chain.problem.n and len(chain.steps) < tuning.most_steps and not time_is_up():
        rules = _constrained if chain.problem.m else partial(_unconstrained, tuning)
        changed = rules(chain, cliques, time_is_up)
    return chain


def narrow(chain: ReductionChain) -> bool:
    """Cut huge terms down, which keeps the best solutions but not the values of all.

    Returns whether rules that would have rounded too much beside those terms may now apply.
    """
    too_coarse = spin_error(chain.problem) > chain.error_budget
    softened = not chain.problem.m and chain.add(forbidden_pairs.soften(chain.problem))
    return chain.add(dominance.shrink(chain.problem)) or (softened and too_coarse)


def _constrained(chain: ReductionChain, cliques: bool, time_is_up: Callable[[], bool]) -> bool:
    if chain.add(fix(chain.problem)):
        return True
    chain.add(forbidden_pairs.orient(chain.problem))
    return cliques and chain.add(forbidden_pairs.forbid(chain.problem, time_is_up))


def _unconstrained(
    tuning: PresolveParameters, chain: ReductionChain, cliques: bool, time_is_up: Callable[[], bool]
) -> bool:
    step, bound = roof_duality(chain.problem, time_is_up)
    chain.bound = min(chain.bound, chain.lift_bound(bound))
    too_coarse = spin_error(chain.problem) > chain.error_budget
    if not chain.add(step) and too_coarse and chain.add(fix(chain.problem)):
        return True
    problem = chain.problem
    if not problem.n or time_is_up():
        return False
    step = None if too_coarse else eliminate(problem, time_is_up)
    decisive = step is not None and step.problem.n <= tuning.decisive_share * problem.n
    if cliques and not decisive and forbidden_pairs.forbidding_share(problem) >= tuning.forbidding_share:
        step = forbidden_pairs.forbid(problem, time_is_up)
    return chain.add(step)
