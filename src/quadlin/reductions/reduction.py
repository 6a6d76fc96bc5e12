"""What a reduction returns, and the substitutions that several of them share."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Ints
from quadlin.base.exact import Exact, plus
from quadlin.model.constraints import Constraints
from quadlin.model.objective import gains_with_error
from quadlin.model.problem import Problem
from quadlin.rows.integer import without_duplicates


class Reduction(NamedTuple):
    """`restore` maps a feasible point of `problem` to one of the original. `project` guesses the other way.

    A point worth v is worth `stretch(v) + constant` there, give or take `error`, and the best of them is an
    optimum to within that error too. No `problem` has an offset, which would be rounded.
    """

    name: str
    problem: Problem
    restore: Callable[[Ints], Ints]
    project: Callable[[Ints], Ints]
    constant: Exact = 0.0
    error: float = 0.0
    stretch: Callable[[Exact], Exact] = lambda value: value

    def lift_value(self, value: Exact) -> Exact:
        return plus(self.stretch(value), self.constant)

    def lift_bound(self, bound: Exact) -> Exact:
        return self.lift_value(plus(bound, self.error))


def substitute(name: str, problem: Problem, fixed: Bools, ones: Bools) -> Reduction:
    """Set the `fixed` variables, to 1 where `ones` says so, and drop the sides that cannot bind."""
    base, keep = (fixed & ones).astype(np.int64), np.flatnonzero(~fixed)
    rows = None
    if problem.m:
        rows = problem.rows.shifted(base, problem.A[:, keep]).in_integers()
        if rows.unreachable:
            never = Constraints.strict(sp.csr_array((1, 0)), 1, 1)
            infeasible = Problem(np.empty((0, 0)), None, "max", 0, never)
            return Reduction(name, infeasible, lambda _: base, lambda x: x[:0])
        rows = without_duplicates(rows).without_redundant_sides()
    c, errors = gains_with_error(problem, base[problem.symmetric.indices] == 1)
    smaller = Problem(problem.couplings[keep][:, keep], c[keep], "max", constraints=rows)

    def restore(x: Ints) -> Ints:
        whole = base.copy()
        whole[keep] = x
        return whole

    return Reduction(name, smaller, restore, lambda x: x[keep], problem.exact_value(base), errors[keep].sum())


def all_values(name: str, problem: Problem, variables: Sequence[int]) -> list[Reduction]:
    """One case for each way to set these variables."""
    positions = np.arange(problem.n)
    fixed, ways = np.isin(positions, variables), itertools.product((True, False), repeat=len(variables))
    return [substitute(name, problem, fixed, np.isin(positions, np.compress(way, variables))) for way in ways]


def complement(problem: Problem, flipped: Bools) -> Reduction:
    """Replace each `flipped` variable by 1 - x."""
    base = flipped.astype(np.int64)
    D = sp.diags_array(1.0 - 2 * base, format="csr")
    c, errors = gains_with_error(problem, flipped[problem.symmetric.indices])
    turned = Problem(D @ problem.couplings @ D, D @ c, "max", 0, problem.rows.shifted(base, problem.A @ D))
    constant = problem.exact_value(base)
    return Reduction("complementing", turned, lambda x: x ^ base, lambda x: x ^ base, constant, errors.sum())
