"""`to_qubo`, as users call it."""

import math
from collections.abc import Hashable
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.errors import InputError, counted
from quadlin.base.parameters import Parameters
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.precision import Precision
from quadlin.model.problem import LARGEST_COEFFICIENT, Problem, check_problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.mixed import AnyProblem
from quadlin.qubo.penalty import PenaltyFunction
from quadlin.qubo.weight import WeightParameters, penalized, penalty_by_bounds, penalty_by_repair

# Without a step, the penalty is rounded up to this many digits.
_DIGITS = 3


class Qubo:
    """A `problem` without constraints, the `penalty` in it, and the way back.

    Its variables are the bits of the original, and then slack bits. It has the original's sense, and at a
    feasible point with the right slack bits, the original's value.
    """

    def __init__(self, problem: Problem, penalty: float, auxiliaries: Auxiliaries) -> None:
        self.problem, self.penalty, self._auxiliaries = problem, penalty, auxiliaries

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name.replace("_helpers", "_auxiliaries"): value for name, value in state.items()})

    def __repr__(self) -> str:
        slack = counted(self.problem.n - self._auxiliaries.n, "slack bit")
        return f"<Qubo: {counted(self.problem.n, 'variable')} with {slack}, penalty {self.penalty:.12g}>"

    def restore(self, x: Any) -> Ints:
        """Turn a point of `problem` into one of the original.

        Args:
            x: A sequence of 0 and 1, or a dict by name.

        Returns:
            The original's bits, for its `evaluate`, `sample` and `is_feasible`. An optimum gives an optimum
            under the default penalty. Another point may violate a constraint.

        Raises:
            InputError: `x` has the wrong length, names or values.
        """
        return self._auxiliaries.completed(self.problem.vector(x))


def to_qubo(problem: AnyProblem, penalty: float | None = None) -> Qubo:
    """Turn the constraints into penalties.

    Args:
        problem: The problem. Each of its rows must be one of integers at some scale.
        penalty: What it costs to miss a row by one step of its sum. By default it is proved to keep the
            optima, which takes a few short solves. A given one is taken as it is.

    Returns:
        The `problem` without constraints, its `penalty`, and the way back: `restore`.

    Raises:
        InputError: The penalty is not positive, no point meets a row, or doubles cannot hold its penalty.
    """
    problem = check_problem(problem, "a QUBO")
    if penalty is not None and not (isinstance(penalty, Real) and 0 < float(penalty) < LARGEST_COEFFICIENT):
        raise InputError(f"penalty must be a positive number, not {penalty!r}")
    function, scaling = PenaltyFunction.of(problem), Scaling.of(problem)
    weight = _default(scaling, function) if penalty is None else float(penalty)
    whole, error = penalized(problem, function.problem, weight)
    if error > _margin(scaling) / 4:
        rows = function.rows
        largest = rows.row[abs(rows.value).argmax()] if len(rows.row) else None
        where = "the auxiliary variables" if largest is None else problem.row_label(largest)
        raise InputError(
            f"beside the penalty {weight:.3g} on {where}, doubles lose up to {error:.2g} of the objective, "
            "which could change the optimum; round the coefficients, or give a smaller penalty"
        )
    return Qubo(whole.replace(names=_names(problem, function)), weight, problem.auxiliaries)


def _has_step(scaling: Scaling) -> bool:
    """Decimals with more digits than their doubles resolve count as floats here."""
    return scaling.original.integral or (scaling.problem.integral and scaling.noise < scaling.unit)


def _margin(scaling: Scaling) -> Fraction:
    """By this much, an infeasible point stays behind the optimum."""
    return scaling.unit if _has_step(scaling) else 4 * Fraction(Precision(scaling.original).error_budget())


def _default(scaling: Scaling, function: PenaltyFunction) -> float:
    by_repair = penalty_by_repair(scaling.problem, scaling.original.auxiliaries, function)
    needed = Fraction(penalty_by_bounds(scaling.problem, function, by_repair, Parameters()[WeightParameters]))
    least = needed * scaling.unit + 2 * Fraction(scaling.error) + _margin(scaling)
    if _has_step(scaling):
        return float(math.ceil(least / scaling.unit) * scaling.unit)
    last = Fraction(10) ** (math.floor(math.log10(least)) + 1 - _DIGITS)
    return float((least // last + 1) * last)


def _names(problem: Problem, function: PenaltyFunction) -> list[Hashable] | None:
    if problem.given_names is None:
        return None
    rows, taken = function.slack.row, set(problem.names)
    places = np.arange(len(rows)) - np.searchsorted(rows, rows)
    names, prefix = [f"slack{row}.bit{place}" for row, place in zip(rows, places, strict=True)], ""
    while any(prefix + name in taken for name in names):
        prefix += "_"
    return [*problem.names, *(prefix + name for name in names)]
