"""Applies the reductions in turn until none applies, and undoes them in reverse."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from quadlin.arrays import Ints
from quadlin.errors import InputError, counted
from quadlin.exact import Exact, is_infinite, plus
from quadlin.problem import Problem, check_problem
from quadlin.reductions import dominance, penalties
from quadlin.reductions.components import Components
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.fixing import fix
from quadlin.reductions.roof import roof_duality
from quadlin.reductions.step import Step
from quadlin.search.precision import Precision
from quadlin.search.units import Units
from quadlin.spins import spin_error

# Late rounds remove a variable or two each, at the price of a pass over the whole problem.
_MOST_STEPS = 40
# Constraints rule out roof duality and elimination, so they must replace at least this share of the pairs.
FORBIDDING_SHARE = 0.4
# Elimination blurs the penalties' pattern. It goes first only if it leaves at most this share.
_DECISIVE = 0.25


@dataclass
class Chain:
    """`bound` holds for the first problem. A step whose rounding may exceed `allowance` is refused."""

    problem: Problem
    allowance: float
    steps: list[Step] = field(default_factory=list)
    bound: Exact = math.inf

    @staticmethod
    def of(step: Step) -> "Chain":
        return Chain(step.problem, step.error, [step])

    def add(self, step: Step | None) -> bool:
        if step is None or step.error > self.allowance:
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
    problem: Problem, allowance: float, cliques: bool, late: Callable[[], bool] = lambda: False
) -> Chain:
    """Reduce a maximization. With `cliques`, penalties may become constraints."""
    chain = Chain(problem, allowance)
    while chain.problem.n and len(chain.steps) < _MOST_STEPS and not late():
        if not (_constrained if chain.problem.m else _unconstrained)(chain, cliques, late):
            break
    return chain


def narrow(chain: Chain) -> bool:
    """Cut huge terms down, which keeps the best solutions but not the values of all.

    Returns whether rules that would have rounded too much beside those terms may now apply.
    """
    too_coarse = spin_error(chain.problem) > chain.allowance
    softened = not chain.problem.m and chain.add(penalties.soften(chain.problem))
    return chain.add(dominance.shrink(chain.problem)) or (softened and too_coarse)


def _constrained(chain: Chain, cliques: bool, late: Callable[[], bool]) -> bool:
    if chain.add(fix(chain.problem)):
        return True
    chain.add(penalties.orient(chain.problem))
    return cliques and chain.add(penalties.forbid(chain.problem, late))


def _unconstrained(chain: Chain, cliques: bool, late: Callable[[], bool]) -> bool:
    step, bound = roof_duality(chain.problem, late)
    chain.bound = min(chain.bound, chain.lift_bound(bound))
    too_coarse = spin_error(chain.problem) > chain.allowance
    if not chain.add(step) and too_coarse and chain.add(fix(chain.problem)):
        return True
    problem = chain.problem
    if not problem.n or late():
        return False
    step = None if too_coarse else eliminate(problem, late)
    decisive = step is not None and step.problem.n <= _DECISIVE * problem.n
    if cliques and not decisive and penalties.forbidding_share(problem) >= FORBIDDING_SHARE:
        step = penalties.forbid(problem, late)
    return chain.add(step)


class Presolved:
    """A `problem` with the sense and the optimum of the original, and the way back.

    Its variables are new ones: some stand for complements or differences of the original's. `parts` are its
    independent components, whose optima add up to its optimum less its offset.
    """

    def __init__(self, units: Units, chain: Chain) -> None:
        reduced, sign = chain.problem, units.original.sign
        over = min(units.unit.denominator, 10**22)  # dividing gives decimals their usual doubles
        Q, times = reduced.Q.copy(), float(units.unit * over)
        Q.data, c = sign * Q.data * times / float(over), sign * reduced.c * times / float(over)
        offset = units.outward(chain.lift_value(0.0))
        self.problem = reduced.replace(Q=Q, c=c, sense=units.original.sense, offset=offset)
        self.steps = tuple(dict.fromkeys(step.name for step in chain.steps))
        self._chain = chain

    def __repr__(self) -> str:
        steps = ", ".join(self.steps) or "no reduction"
        return f"<Presolved: {counted(self.problem.n, 'variable')} left after {steps}>"

    @cached_property
    def _components(self) -> Components:
        return Components(self.problem)

    @cached_property
    def parts(self) -> tuple[Problem, ...]:
        return tuple(self._components)

    def restore(self, x: Any) -> Ints:
        """Turn a solution of `problem` into one of the original.

        Args:
            x: A sequence of 0 and 1.

        Returns:
            The original's variables, with the value that `x` has in `problem`.

        Raises:
            InputError: `x` has the wrong length or values.
        """
        return self._chain.restore(self.problem.vector(x))

    def restore_parts(self, solutions: Sequence[Any]) -> Ints:
        """Join solutions of the components into one of the original.

        Args:
            solutions: One sequence of 0 and 1 for each of `parts`, in their order.

        Returns:
            The original's variables.

        Raises:
            InputError: The number of solutions is wrong, or the length or values of one.
        """
        if len(solutions) != len(self.parts):
            raise InputError(
                f"expected {counted(len(self.parts), 'solution')}, one for each part, not {len(solutions)}"
            )
        x = np.zeros(self.problem.n, np.int64)
        for variables, part, solution in zip(self._components.variables, self.parts, solutions, strict=True):
            x[variables] = part.vector(solution)
        return self.restore(x)


def presolve(problem: Problem, cliques: bool = True) -> Presolved:
    """Shrink a problem, keeping at least one optimum.

    Args:
        problem: The problem.
        cliques: Whether penalties may become constraints. With False, no constraint is added.

    Returns:
        The smaller `problem`, its independent `parts`, the `steps` that applied, and the ways back:
        `restore` and `restore_parts`.

    Raises:
        InputError: `problem` is no Problem.
    """
    units = Units.of(check_problem(problem))
    return Presolved(units, reduce(units.problem, Precision(units.problem).allowance(), cliques))
