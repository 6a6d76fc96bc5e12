"""Solves a tiny problem on the caller's thread, in less time than it takes to set up a search."""

import math
from fractions import Fraction

from quadlin.base.arrays import Ints
from quadlin.base.exact import plus, round_up
from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.methods.enumeration.small import best_point
from quadlin.methods.registry import SelectionParameters
from quadlin.model.problem import Problem
from quadlin.model.scaling import scaled_matrix
from quadlin.solving.decomposition import DecompositionParameters


class TinyParameters(ParameterSet):
    variables: int = 16  # at most, for nothing watches the clock meanwhile
    rows: int = 32  # the same


def _is_tiny(problem: Problem, parameters: Parameters) -> bool:
    """And a search would begin by enumerating it."""
    tuning, rules = parameters[TinyParameters], parameters[SelectionParameters]
    fits = 0 < problem.n <= min(tuning.variables, rules.small) and problem.m <= tuning.rows
    return fits and not (problem.encoding or rules.forced) and parameters[DecompositionParameters].presolve


def optimum(problem: Problem, parameters: Parameters) -> tuple[Ints | None, float] | None:
    """An optimal point, or None if there is none, and the tolerance. Without those, a search must decide."""
    if not _is_tiny(problem, parameters) or (found := scaled_matrix(problem)) is None:
        return None
    x, step = best_point(found[0], problem.rows, lambda: False), found[1]
    if x is None:
        return None, 0.0
    exact = problem.exact_value(x)
    if math.ulp(float(exact)) <= step:
        return x, 0.0
    return x, round_up(plus(abs(exact - Fraction(float(exact))), 2 * problem.rounding * (not step)))
