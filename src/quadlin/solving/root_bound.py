"""The semidefinite bound at the root, without reductions or branching."""

import math

from quadlin.base.errors import check_amount
from quadlin.methods.registry import SelectionParameters
from quadlin.methods.sdp.bounding import Bounder
from quadlin.methods.sdp.sparse.relaxation import SparseRelaxation
from quadlin.model.problem import check_problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.mixed import AnyProblem
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.control import Control
from quadlin.search.run import Run
from quadlin.search.state import Search
from quadlin.solving.supervisor import check_semidefinite


def semidefinite_bound(problem: AnyProblem, time_limit: float | None = None, seed: int = 0) -> float:
    """The bound of the semidefinite method at its root, without reductions or branching.

    Beyond 1,500 variables without constraints, it is the sparse semidefinite bound. Where its proof does not
    fit into memory, only its cycle cuts count.

    Args:
        problem: A problem without constraints, or with any linear ones and fewer than 4,096 variables.
        time_limit: Seconds, after which a weaker bound is returned.
        seed: The seed of all random choices.

    Returns:
        A valid bound on the optimum: above it for a maximization, and below it for a minimization.
        It is infinite, on the other side, if it shows that the constraints cannot be met.

    Raises:
        InputError: The problem has constraints and too many variables, or the time limit is negative.
    """
    problem = check_problem(problem, "the semidefinite root bound")
    sparse = not problem.m and problem.n > SelectionParameters().largest_semidefinite
    if not sparse:
        check_semidefinite(problem)
    control = Control(None if time_limit is None else check_amount("time_limit", time_limit))
    scaling = Scaling.of(problem)
    search = Search(scaling.problem, Run(control, seed))
    search.start_trivially()
    if sparse:
        SparseRelaxation(search).tighten()
    else:
        with single_threaded():
            search.tighten(Bounder(search, search.problem, search.offer).root_bound())
    bound = scaling.outward_bound(search.bound)
    return -problem.sign * math.inf if bound is None else bound
