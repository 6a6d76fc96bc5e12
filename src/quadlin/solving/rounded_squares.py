"""Proves the least value of a sum of squares whose coefficients were rounded.

Such a matrix is convex but for rounding, and no bound can come nearer to the optimum than that rounding.
"""

from dataclasses import replace

from quadlin.base.exact import is_infinite, plus
from quadlin.base.parameters import ParameterSet
from quadlin.methods.convex.incumbent_bound import ROUNDING, bound_at_incumbent
from quadlin.methods.registry import SelectionParameters
from quadlin.search.state import Search
from quadlin.solving import decomposition
from quadlin.solving.scheduler import Scheduler


class RoundedSquaresParameters(ParameterSet):
    exact_work: float = 2.0  # that the other methods get first, for a better solution or a finer proof


def solve(search: Search, scheduler: Scheduler) -> bool:
    """Returns whether it has ended the search. A problem that can be solved exactly is left to the others."""
    is_small = search.problem.n <= search.parameters[SelectionParameters].enumerable
    if is_small or scheduler.choice != "auto" or search.problem.adds_exactly:
        return False
    search.start_trivially()
    value, bound = search.value, bound_at_incumbent(search)
    if is_infinite(bound) or bound > plus(value, ROUNDING * search.precision.largest_term):
        return False
    search.tighten(bound)
    decomposition.solve(
        search, replace(scheduler, work_limit=search.parameters[RoundedSquaresParameters].exact_work)
    )
    if search.value == value and not search.done:
        search.stats.begin("convex")
        search.conclude(bound)
    return search.done
