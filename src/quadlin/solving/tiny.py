"""Solves a tiny problem on the caller's thread, in less time than it takes to set up a search."""

import math
from fractions import Fraction

from quadlin.base.arrays import Ints
from quadlin.base.exact import plus, round_up
from quadlin.methods.enumeration.small import best_point
from quadlin.model.problem import Problem
from quadlin.model.scaling import scaled_matrix
from quadlin.runtime.control import Control, Stopped


def optimum(problem: Problem, control: Control) -> tuple[Ints | None, float] | None:
    """An optimal point, or None if there is none, and the tolerance. Without those, a search must decide."""
    if (found := scaled_matrix(problem)) is None:
        return None
    try:
        x, step = best_point(found[0], problem.rows, lambda: control.stopped), found[1]
    except Stopped:
        return None
    if x is None:
        return None, 0.0
    exact = problem.exact_value(x)
    if math.ulp(float(exact)) <= step:
        return x, 0.0
    return x, round_up(plus(abs(exact - Fraction(float(exact))), 2 * problem.rounding * (not step)))
