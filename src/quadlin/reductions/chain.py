"""Applies the reductions in turn until none applies, and undoes them in reverse."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from quadlin.arrays import Ints
from quadlin.errors import InputError
from quadlin.problem import Problem, check_problem
from quadlin.reductions import penalties
from quadlin.reductions.components import Components
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.fixing import fix
from quadlin.reductions.roof import roof_duality
from quadlin.reductions.step import Step
from quadlin.search.state import maximization

# Late rounds remove a variable or two each, at the price of a pass over the whole problem.
_MOST_STEPS = 40
# Constraints rule out the semidefinite route, so they must replace at least this share of the pairs.
_FORBIDDING_SHARE = 0.4
# Elimination blurs the penalties' pattern. It goes first only if it leaves at most this share.
_DECISIVE = 0.25


@dataclass
class Chain:
    problem: Problem
    steps: list[Step] = field(default_factory=list)
    bound: float = math.inf

    def add(self, step: Step | None) -> bool:
        if step is not None:
            self.steps.append(step)
            self.problem = step.problem
        return step is not None

    def restore(self, x: Ints) -> Ints:
        for step in reversed(self.steps):
            x = step.restore(x)
        return x

    def project(self, x: Ints) -> Ints:
        for step in self.steps:
            x = step.project(x)
        return x


def reduce(problem: Problem, cliques: bool = True, late: Callable[[], bool] = lambda: False) -> Chain:
    """Reduce a maximization. With `cliques`, penalties may become constraints."""
    chain = Chain(problem)
    while chain.problem.n and len(chain.steps) < _MOST_STEPS and not late():
        if not (_constrained if chain.problem.m else _unconstrained)(chain, cliques, late):
            break
    return chain


def _constrained(chain: Chain, cliques: bool, late: Callable[[], bool]) -> bool:
    if chain.add(fix(chain.problem)):
        return True
    chain.add(penalties.orient(chain.problem))
    return cliques and chain.add(penalties.forbid(chain.problem, late))


def _unconstrained(chain: Chain, cliques: bool, late: Callable[[], bool]) -> bool:
    step, bound = roof_duality(chain.problem, late)
    chain.bound = min(chain.bound, bound)
    chain.add(step)
    problem = chain.problem
    if not problem.n or late():
        return False
    step = eliminate(problem, late)
    decisive = step is not None and step.problem.n <= _DECISIVE * problem.n
    if cliques and not decisive and penalties.forbidding_share(problem) >= _FORBIDDING_SHARE:
        step = penalties.forbid(problem, late)
    return chain.add(step)


class Presolved:
    """A `problem` with the sense and the optimum of the original, and the way back.

    Its variables are new ones: some stand for complements or differences of the original's. `parts` are its
    independent components, whose optima add up to its optimum less its offset.
    """

    def __init__(self, original: Problem, chain: Chain) -> None:
        sign, reduced = original.sign, chain.problem
        offset = original.offset + sign * reduced.offset
        self.problem = reduced.replace(
            Q=sign * reduced.Q,
            c=sign * reduced.c,
            sense=original.sense,
            offset=offset,
            names=None,
            spin=False,
        )
        self.steps = tuple(dict.fromkeys(step.name for step in chain.steps))
        self._chain = chain

    def __repr__(self) -> str:
        return f"<Presolved: {self.problem.n} variables left after {', '.join(self.steps) or 'no reduction'}>"

    @cached_property
    def _components(self) -> Components:
        return Components(self.problem)

    @cached_property
    def parts(self) -> tuple[Problem, ...]:
        return tuple(self._components)

    def restore(self, x: Any) -> Ints:
        """A solution of the original, with the value that `x` has in `problem`."""
        return self._chain.restore(self.problem.vector(x))

    def restore_parts(self, solutions: Sequence[Any]) -> Ints:
        """A solution of the original, from one solution for each of `parts`."""
        if len(solutions) != len(self.parts):
            raise InputError(
                f"expected a solution for each of the {len(self.parts)} parts, not {len(solutions)}"
            )
        x = np.zeros(self.problem.n, np.int64)
        for variables, part, solution in zip(self._components.variables, self.parts, solutions, strict=True):
            x[variables] = part.vector(solution)
        return self.restore(x)


def presolve(problem: Problem, cliques: bool = True) -> Presolved:
    """Shrink a problem, keeping at least one optimum. With `cliques=False`, no constraint is added."""
    return Presolved(check_problem(problem), reduce(maximization(problem), cliques))
