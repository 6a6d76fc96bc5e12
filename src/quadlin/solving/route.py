"""Which method solves a reduced, connected problem. Only its structure counts."""

import time
from collections.abc import Callable

import numpy as np

from quadlin.cuts.rounds import with_cuts
from quadlin.heuristics.annealing import Annealer
from quadlin.linearization.build import linearize
from quadlin.linearization.rlt import factors
from quadlin.methods.assignment import assignment_grid, solve_assignment
from quadlin.methods.cycles import CycleRelaxation
from quadlin.methods.knapsack import is_knapsack, solve_knapsack
from quadlin.methods.milp.runs import Milp
from quadlin.methods.packing import penalty_matrix, solve_packing
from quadlin.methods.semidefinite.cardinality import has_only_cardinalities
from quadlin.methods.semidefinite.driver import solve_semidefinite
from quadlin.model import LinearModel
from quadlin.search.control import Stopped
from quadlin.search.state import Search

# Up to this many products for each variable, cycle inequalities are cheap and often enough.
_SPARSE = 4
# Cycle inequalities that leave more than this share of the trivial gap will not carry a MILP.
_HOPELESS = 0.02
# The semidefinite method holds full matrices, and one of its steps takes n² operations.
_LARGEST_SEMIDEFINITE = 1500
# In entries of its matrix: beyond this, the root LP of RLT takes too long.
_LARGEST_RLT = 300_000
# The annealer's effort: little before the quick searches, and much before those that gain from it.
_LIGHT, _NORMAL, _THOROUGH = 0.15, 1.0, 8.0


class Route:
    """`method` limits the choice: "milp" and "semidefinite" use that method for every component."""

    def __init__(self, method: str, milp: Milp) -> None:
        self.method, self.milp = method, milp
        self.last_method = "presolve"
        self.build_seconds = 0.0

    def announce(self, search: Search, method: str) -> None:
        search.run.stage = self.last_method = method
        search.run.note(method)

    def solve(self, search: Search) -> None:
        problem, annealer, auto = search.problem, Annealer(search), self.method == "auto"
        dense, large = problem.couplings.nnz > _SPARSE * problem.n, problem.n > _LARGEST_SEMIDEFINITE
        may_be_semidefinite = self.method == "semidefinite" or (auto and not large)

        def start(method: str, effort: float) -> bool:
            if not search.done:
                self.announce(search, "annealing")
                # A proof is unlikely for a large problem, so there the solution gets most of the time.
                annealer.run(effort, share=0.6 if large else 0.3)
            if not search.done:
                self.announce(search, method)
            return not search.done

        if problem.m and auto and (q := penalty_matrix(problem)) is not None:
            if start("packing", _LIGHT):
                solve_packing(search, q)
        elif auto and (grid := assignment_grid(problem)) is not None:
            if start("assignment", _LIGHT):
                solve_assignment(search, grid)
        elif auto and dense and is_knapsack(problem):
            if start("knapsack", _THOROUGH):
                solve_knapsack(search)
        elif may_be_semidefinite and (dense or problem.m or not auto) and has_only_cardinalities(problem):
            if start("semidefinite", _THOROUGH if problem.m else _NORMAL):
                solve_semidefinite(search, annealer)
        elif problem.m:
            if start("milp", _THOROUGH):
                self._solve_milp(search, lambda: _constrained_model(search, dense))
        elif start("cuts", _NORMAL):
            relaxation = CycleRelaxation(search)
            relaxation.tighten(annealer.polish, search.control.allowance(0.5))
            if may_be_semidefinite and search.bound - search.value > _HOPELESS * relaxation.trivial_gap:
                if start("semidefinite", _NORMAL):
                    solve_semidefinite(search, annealer)
            elif start("milp", _NORMAL):
                self._solve_milp(search, lambda: relaxation.strengthen(linearize(problem, "ORSTD")))

    def _solve_milp(self, search: Search, build: Callable[[], LinearModel]) -> None:
        start = time.perf_counter()
        try:
            model = build()
        except Stopped:
            return
        finally:
            self.build_seconds += time.perf_counter() - start
        self.milp.solve(search, model)


def _constrained_model(search: Search, dense: bool) -> LinearModel:
    problem = search.problem
    equations = (problem.row_lower == problem.row_upper).any()
    if equations and 0 < np.diff(problem.A.indptr)[factors(problem)[0]].sum() <= _LARGEST_RLT:
        return linearize(problem, "RLT")
    if dense:
        return linearize(problem, "GLOVER")
    model = with_cuts(linearize(problem, "ORSTD"), "cycles", search.control, search.control.allowance(0.3))
    if "cuts" in model.blocks:
        search.run.note("cuts")
    return model
