"""The MILP as a method of the route, and which model it gets."""

import math
import time
from collections.abc import Callable

import numpy as np

from quadlin.linearization.build import linearize
from quadlin.linearization.cuts.rounds import with_cuts
from quadlin.linearization.rlt import factors
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.lp.safe_rows import rounded
from quadlin.methods.lp.verification import Verifier
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem
from quadlin.runtime.control import Stopped
from quadlin.search.state import Search

# In entries of its matrix: beyond this, the root LP of RLT takes too long.
_LARGEST_RLT = 300_000
# Rough times for each entry of the matrix.
_ROOT_SECONDS, _NODE_SECONDS = 2e-3, 2e-5
# As the rival of a tree, the solver gets this share of a turn.
_SHARE = 0.25


def _entries(problem: Problem) -> int:
    """About how many the model has."""
    return int(1 + problem.A.nnz + 10 * problem.couplings.nnz)


def root_work(problem: Problem) -> float:
    """A solver cannot be paused before its root is done, so a turn takes at least about this long."""
    return _ROOT_SECONDS * _entries(problem)


class MilpMethod:
    """`strengthen` adds the cuts that an earlier method found for a problem without constraints."""

    def __init__(
        self,
        search: Search,
        milp: MilpSolver,
        dense: bool,
        strengthen: Callable[[LinearModel], LinearModel] = lambda model: model,
    ) -> None:
        self.search, self.milp, self._model = search, milp, None
        problem, began = search.problem, time.perf_counter()
        try:
            self._model = _constrained_model(search, dense) if problem.m else strengthen(linearize(problem))
        except Stopped:
            pass
        finally:
            milp.build_seconds += time.perf_counter() - began

    def advance(self, work: float = math.inf) -> bool:
        """Each turn starts the solver afresh, from the incumbent. Returns whether another turn could help."""
        if self._model is None:
            return False
        nodes = _SHARE * work / (_NODE_SECONDS * _entries(self.search.problem))
        limit = math.ceil(nodes) if nodes < 1e9 else None
        return self.milp.solve(self.search, self._model, self.search.x, node_limit=limit)


def _constrained_model(search: Search, dense: bool) -> LinearModel:
    problem = search.problem.replace(constraints=rounded(search.problem.rows))
    equations = (problem.row_lower == problem.row_upper).any()
    rlt = equations and 0 < np.diff(problem.A.indptr)[factors(problem)[0]].sum() <= _LARGEST_RLT
    if rlt or dense:
        model = linearize(problem, "RLT" if rlt else "GLOVER")
        if Verifier(search, model).is_credible:
            return model
    model = with_cuts(linearize(problem, "ORSTD"), "cycles", search.control, search.control.timer(0.3))
    if "cuts" in model.blocks:
        search.run.note("cuts")
    return model
