"""The method that hands a linearization to a MILP solver, and the choice of that linearization."""

import math
import time

import numpy as np

from quadlin.base.parameters import ParameterSet
from quadlin.linearization.build import linearize
from quadlin.linearization.cuts.rounds import CutParameters, Round, with_cuts
from quadlin.linearization.rlt import factors
from quadlin.methods.lp.cycles import with_pooled_cuts
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.lp.safe_rows import rounded
from quadlin.methods.lp.verification import Verifier
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem
from quadlin.runtime.control import Stopped
from quadlin.search.state import Search


class MilpParameters(ParameterSet):
    largest_rlt: int = 300_000  # entries in the matrix; beyond this, the root LP of RLT takes too long
    root_seconds: float = 2e-3  # for each entry of the matrix
    node_seconds: float = 2e-5  # the same for any other node
    slice_share: float = 0.25  # of a time slice, which the solver gets as a limit on its nodes


def _entries(problem: Problem) -> int:
    """About how many the model has."""
    return int(1 + problem.A.nnz + 10 * problem.couplings.nnz)


def root_work(search: Search) -> float:
    """A solver cannot be paused before its root is done, so a time slice takes at least about this long."""
    return search.parameters[MilpParameters].root_seconds * _entries(search.problem)


class MilpMethod:
    def __init__(self, search: Search, milp: MilpSolver, dense: bool, cut_pool: list[Round]) -> None:
        self.search, self.milp, self._model, self.bound = search, milp, None, math.inf
        problem, began = search.problem, time.perf_counter()
        try:
            if problem.m:
                self._model = _constrained_model(search, dense)
            else:
                self._model = with_pooled_cuts(linearize(problem), problem, cut_pool)
        except Stopped:
            pass
        finally:
            milp.build_seconds += time.perf_counter() - began

    def __call__(self, work: float = math.inf) -> bool:
        """Each time slice restarts the solver from the incumbent. Returns whether another could help."""
        if self._model is None:
            return False
        parameters = self.search.parameters[MilpParameters]
        nodes = parameters.slice_share * work / (parameters.node_seconds * _entries(self.search.problem))
        limit = math.ceil(nodes) if nodes < 1e9 else None
        is_limited = self.milp.solve(self.search, self._model, self.search.x, node_limit=limit, yields=True)
        self.bound = min(self.bound, float(self.milp.bound))
        return is_limited


def _constrained_model(search: Search, dense: bool) -> LinearModel:
    problem = search.problem.replace(constraints=rounded(search.problem.rows))
    largest_rlt = search.parameters[MilpParameters].largest_rlt
    equations = (problem.row_lower == problem.row_upper).any()
    rlt = equations and 0 < np.diff(problem.A.indptr)[factors(problem)[0]].sum() <= largest_rlt
    if rlt or dense:
        model = linearize(problem, "RLT" if rlt else "GLOVER")
        if Verifier(search, model).is_reliable:
            return model
    model, tuning = linearize(problem, "ORSTD"), search.parameters[CutParameters]
    model = with_cuts(model, "cycles", search.control, search.control.timer(0.3), tuning)
    if "cuts" in model.blocks:
        search.stats.note("cuts")
    return model
