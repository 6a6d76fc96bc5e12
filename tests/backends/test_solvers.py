"""The same behaviour from every solver."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin import backends
from quadlin.backends.base import Settings
from quadlin.search.control import Control
from tests.helpers import DATA, SOLVERS, assert_optimal, hard_problem, random_problem

every_solver = pytest.mark.parametrize("solver", SOLVERS)
# Within Gurobi's bundled licence, and still far too hard under the paper's protocol.
HARD = {"problem": hard_problem(44), "formulation": "ORGW-a-g+d", "protocol": "paper"}


@every_solver
@pytest.mark.parametrize("data", DATA)
def test_optima_and_infeasibility(solver, data):
    for seed, constraints in enumerate([None, None, "knapsack", "mixed", "mixed"]):
        problem = random_problem(seed, 7, data, constraints)
        assert_optimal(problem, ql.solve(problem, "ORGW-g-d", "tight", solver=solver))


@every_solver
@pytest.mark.parametrize("sense", ["min", "max"])
def test_duals_are_derivatives_of_the_bound(solver, sense):
    def relaxation(limit):
        rows = LinearConstraint([[2, 3, 4]], limit, limit)
        problem = ql.Problem(np.diag([5, 4, 3]), sense=sense, offset=2, constraints=rows)
        return ql.relax(ql.linearize(problem), solver)

    assert relaxation(4.5).duals[-1] == pytest.approx((relaxation(4.6).bound - relaxation(4.5).bound) / 0.1)


@every_solver
def test_a_time_limit_leaves_a_consistent_result(solver):
    result = ql.solve(**HARD, solver=solver, time_limit=0.5)
    assert result.status == "time_limit"
    assert result.bound >= ql.solve(HARD["problem"]).objective
    assert result.x is None or result.objective == HARD["problem"].evaluate(result.x)


@every_solver
def test_a_limit_before_any_solution_gives_none(solver):
    result = ql.solve(**HARD, solver=solver, time_limit=0)
    assert (result.status, result.x, result.objective, result.gap) == ("time_limit", None, None, None)


@every_solver
def test_the_solver_itself_takes_the_start(solver):
    best, model = ql.solve(HARD["problem"]), ql.linearize(HARD["problem"], "ORGW-a-g+d")
    outcome = backends.run(solver, model, Settings(presolve=False), Control(0.4), model.lift(best.x))
    assert outcome.objective == pytest.approx(best.objective)


@every_solver
def test_threads_may_change_between_solves(solver):
    problem = random_problem(0, 8, density=1)
    for threads in (1, 2, 1):
        assert_optimal(problem, ql.solve(problem, "GW", solver=solver, threads=threads, seed=threads))


@every_solver
def test_ctrl_c_returns_the_best_so_far(solver):
    def interrupt(progress):
        if progress.objective is not None and progress.bound is not None and progress.stage != "done":
            os.kill(os.getpid(), signal.SIGINT)

    result = ql.solve(**HARD, solver=solver, time_limit=60, callback=interrupt)
    assert result.status == "interrupted"
    assert result.objective < result.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@every_solver
def test_a_gap_limit_is_not_called_optimal(solver):
    result = ql.solve(**HARD, solver=solver, gap=10, initial=ql.solve(HARD["problem"]).x)
    assert result.status == "gap_limit"
    assert 0 < result.gap <= 10


@every_solver
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(ql.InputError, match="no_such_option"):
        ql.solve(random_problem(0, 5), "GW", solver=solver, solver_options={"no_such_option": 1})


def test_a_model_over_gurobis_licence_says_what_to_do():
    try:
        result = ql.solve(hard_problem(60), "GW", solver="gurobi", time_limit=2)
    except ql.SolverError as error:
        assert "install a full licence, or use the solver highs" in str(error)
    else:
        pytest.skip(f"this Gurobi licence has no size limit ({result.status})")


@pytest.mark.parametrize(("solver", "package"), [("scip", "pyscipopt"), ("gurobi", "gurobipy")])
def test_a_missing_extra_says_how_to_install_it(solver, package):
    code = f"import sys, quadlin as q; sys.modules['{package}'] = None; "
    code += f"q.solve(q.Problem([[1]], sense='max'), solver='{solver}')"
    assert (
        f"pip install {package}"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )
