"""The semidefinite bound at the root, without reductions or branching."""

from quadlin.errors import InputError, check_amount
from quadlin.methods.semidefinite.blas import single_threaded
from quadlin.methods.semidefinite.bounding import Bounder, Tuning
from quadlin.problem import Problem, check_problem
from quadlin.search.control import Control
from quadlin.search.state import Run, Search
from quadlin.solving.api import check_semidefinite


def semidefinite_bound(problem: Problem, time_limit: float | None = None, seed: int = 0) -> float:
    """A valid bound on the optimum of an unconstrained problem, also if the time limit cuts it short."""
    if check_problem(problem).m:
        raise InputError(
            "the semidefinite bound cannot handle linear constraints; RLT gives an LP bound that does"
        )
    check_semidefinite(problem)
    control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
    search = Search(problem, Run(control, seed))
    with single_threaded():
        bound = Bounder(search, search.offer, Tuning()).root_bound()
    return problem.sign * search.precision.round_bound(bound) + problem.offset
