"""The user's `initial`: a solution, or a partial or infeasible point near which one is sought."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from quadlin.base import labels
from quadlin.base.arrays import Bools, Floats
from quadlin.base.errors import InputError, counted, notice
from quadlin.base.parameters import ParameterSet
from quadlin.model.problem import Problem
from quadlin.modeling.mixed import AnyProblem, MixedProblem
from quadlin.solving.neighbourhoods import Restrictions


class StartParameters(ParameterSet):
    share: float = 0.3  # of the time left, at most, for completing and repairing
    seconds: float = 10.0  # the same without a time limit
    attempt_share: float = 0.2  # of that, for each neighbourhood


class Start(NamedTuple):
    """`x` is in the search's variables, and within their bounds. What is not `given` has any value."""

    x: Any
    given: Bools
    flaw: str | None  # what keeps it from being a solution, as in "breaks constraint 'budget'"

    @staticmethod
    def of(problem: AnyProblem, initial: Any) -> "Start":
        """It refuses unknown names, a wrong length, and what is no value of a variable's kind."""
        if isinstance(problem, MixedProblem):
            return _of_mixed(problem, initial)
        try:
            x = problem.vector(initial, "initial")
        except InputError as error:
            return _with_flawed_values(problem, initial, error)
        violated = problem.rows.violated(x)
        flaw = f"breaks {problem.row_label(violated.argmax())}" if violated.any() else None
        return Start(x, np.ones(problem.n, bool), flaw)

    def repair(self, restrictions: Restrictions) -> None:
        """Solve for the missing values, and for more and more of those near the violated rows."""
        search, x, tuning = restrictions.search, self.x, restrictions.search.parameters[StartParameters]
        if not (self.given & restrictions.is_fixable).any():
            return notice(f"initial {self.flaw}, and gives no integer to keep; the solve goes on without it")
        seconds = min(tuning.share * search.control.remaining, tuning.seconds)
        search.stats.stage, control, count = "repairing", search.control.within(seconds), 0
        involved = restrictions.A[np.flatnonzero(restrictions.violated(x))].indices
        order = restrictions.nearest_first(restrictions.shuffled(x), involved)
        while search.x is None and not control.stopped:
            if not (is_fixed := restrictions.fixed_beside(x, order[:count]) & self.given).any():
                break  # the solve itself is the search without fixed values
            restrictions.solve(x, is_fixed, control.within(tuning.attempt_share * seconds))
            count = 2 * count + 1
        if search.x is None:
            return notice(
                f"initial {self.flaw}, and no solution was found near it; the solve goes on without it"
            )
        is_changed = (search.x != x)[self.given & restrictions.is_fixable].any()
        done = "repaired" if self.given.all() else "completed and repaired" if is_changed else "completed"
        return notice(f"initial {self.flaw}; it was {done}")


def _with_gaps(initial: Any, names: labels.Names | None, n: int) -> Floats | None:
    """With NaN for each name that is left out, and for each None. There is none unless it is n numbers."""
    values = labels.in_order("initial", initial, names, n, np.nan)
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(values) and (array := np.array(values, float)).shape == (n,):
            return array
    return None


def _missing(gaps: Bools) -> str:
    return f"has no value for {counted(int(gaps.sum()), 'variable')} of {len(gaps)}"


def _with_flawed_values(problem: Problem, initial: Any, error: InputError) -> Start:
    """Values may be missing, or outside an integer's range. Otherwise the `error` stands."""
    encoding = problem.encoding
    names, n = (encoding.names, len(encoding.names)) if encoding else (problem.given_names, problem.n)
    if (values := _with_gaps(initial, names, n)) is None or np.isinf(values).any():
        raise error from None
    filled = np.where(gaps := np.isnan(values), 0, values)
    if encoding is None:
        return Start(problem.vector(filled, "initial"), ~gaps, _missing(gaps))
    given = np.r_[np.repeat(~gaps, encoding.widths), np.ones(len(encoding.factors), bool)]
    x, outside = (
        encoding.bits(filled.clip(*encoding.bounds), "initial"),
        filled != filled.clip(*encoding.bounds),
    )
    if gaps.any():
        return Start(x, given, _missing(gaps))
    k = int(outside.argmax())
    return Start(x, given, f"has {filled[k]:.16g} for {encoding.names[k]!r}, which is outside its bounds")


def _of_mixed(problem: MixedProblem, initial: Any) -> Start:
    values, model = _with_gaps(initial, problem.names, problem.n), problem.model
    gaps = np.zeros(problem.n, bool) if values is None else np.isnan(values)
    x = problem.vector(initial if values is None else np.where(gaps, 0, values), "initial")
    if (flaw := _missing(gaps) if gaps.any() else problem.evaluator.fault(x)) is None:
        return Start(x, ~gaps, None)
    lower, upper = np.where(
        model.continuous, model.bounds, [np.ceil(model.bounds[0]), np.floor(model.bounds[1])]
    )
    return Start(np.where(model.continuous, x, np.rint(x)).clip(lower, upper), ~gaps, flaw)
