"""`presolve`, as users call it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.errors import InputError, counted
from quadlin.model.precision import Precision
from quadlin.model.problem import Problem, check_problem
from quadlin.model.scaling import Scaling
from quadlin.reductions.chain import PresolveParameters, ReductionChain, reduce
from quadlin.reductions.components import Components


class Presolved:
    """A `problem` with the sense and the optimum of the original, and the way back.

    Its variables are new ones: some stand for complements or differences of the original's. `parts` are its
    independent components, whose optima add up to its optimum less its offset.
    """

    def __init__(self, scaling: Scaling, chain: ReductionChain) -> None:
        reduced, sign = chain.problem, scaling.original.sign
        over = min(scaling.unit.denominator, 10**22)  # dividing gives decimals their usual doubles
        Q, times = reduced.Q.copy(), float(scaling.unit * over)
        Q.data, c = sign * Q.data * times / float(over), sign * reduced.c * times / float(over)
        offset = scaling.outward(chain.lift_value(0.0))
        self.problem = reduced.replace(Q=Q, c=c, sense=scaling.original.sense, offset=offset)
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
            expected = counted(len(self.parts), "solution")
            raise InputError(f"expected {expected}, one for each part, not {len(solutions)}")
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
    scaling = Scaling.of(check_problem(problem, "presolve"))
    error_budget = Precision(scaling.problem).error_budget()
    return Presolved(scaling, reduce(scaling.problem, error_budget, cliques, PresolveParameters()))
