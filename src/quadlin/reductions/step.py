"""What a reduction returns, and the substitutions that several of them share."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Bools, Floats, Ints, row_indices, sum_by
from quadlin.constraints import Constraints
from quadlin.exact import WHOLE_RANGE, Exact, plus, sum_error
from quadlin.integer_rows import without_repeats
from quadlin.problem import Problem


class Step(NamedTuple):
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


def gain_range(problem: Problem) -> tuple[Floats, Floats]:
    """The least and the most that setting each variable to 1 can add, rounded outward."""
    low, low_error = _gains(problem, problem.symmetric.data < 0)
    high, high_error = _gains(problem, problem.symmetric.data > 0)
    return low - low_error, high + high_error


def _gains(problem: Problem, active: Bools) -> tuple[Floats, Floats]:
    """Each variable's linear term plus its `active` entries of Q + Q', and a bound on the rounding."""
    S, n = problem.symmetric, problem.n
    row, terms = row_indices(S), S.data * active
    gains = problem.c + sum_by(row, terms, n)
    if problem.whole and abs(problem.coefficients).sum() < WHOLE_RANGE:
        return gains, np.zeros(n)
    sizes = abs(problem.c) + sum_by(row, abs(terms), n)
    return gains, sum_error(sizes, np.bincount(row[active], minlength=n), problem.whole)


def substitute(name: str, problem: Problem, fixed: Bools, ones: Bools) -> Step:
    """Set the `fixed` variables, to 1 where `ones` says so, and drop the limits that cannot bind."""
    base, keep = (fixed & ones).astype(np.int64), np.flatnonzero(~fixed)
    rows = None
    if problem.m:
        rows = problem.rows.shifted(base, problem.A[:, keep]).in_integers()
        if rows.unreachable:
            never = Constraints.strict(sp.csr_array((1, 0)), 1, 1)
            return Step(
                name, Problem(np.empty((0, 0)), None, "max", 0, never), lambda _: base, lambda x: x[:0]
            )
        rows = without_repeats(rows).without_idle_limits()
    c, errors = _gains(problem, base[problem.symmetric.indices] == 1)
    smaller = Problem(problem.couplings[keep][:, keep], c[keep], "max", constraints=rows)

    def restore(x: Ints) -> Ints:
        whole = base.copy()
        whole[keep] = x
        return whole

    return Step(name, smaller, restore, lambda x: x[keep], problem.exact_value(base), errors[keep].sum())


def all_values(name: str, problem: Problem, variables: Sequence[int]) -> list[Step]:
    """One case for each way to set these variables."""
    positions = np.arange(problem.n)
    fixed, ways = np.isin(positions, variables), itertools.product((True, False), repeat=len(variables))
    return [substitute(name, problem, fixed, np.isin(positions, np.compress(way, variables))) for way in ways]


def complement(problem: Problem, flipped: Bools) -> Step:
    """Replace each `flipped` variable by 1 - x."""
    base = flipped.astype(np.int64)
    D = sp.diags_array(1.0 - 2 * base, format="csr")
    c, errors = _gains(problem, flipped[problem.symmetric.indices])
    turned = Problem(D @ problem.couplings @ D, D @ c, "max", 0, problem.rows.shifted(base, problem.A @ D))
    constant = problem.exact_value(base)
    return Step("complementing", turned, lambda x: x ^ base, lambda x: x ^ base, constant, errors.sum())
