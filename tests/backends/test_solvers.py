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
from quadlin.runtime.control import Control
from tests.helpers import DATA, SOLVERS, assert_optimal, hard_problem, optimum, random_problem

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


@pytest.mark.slow
@every_solver
def test_a_time_limit_leaves_a_consistent_result(solver):
    result = ql.solve(**HARD, solver=solver, time_limit=0.5)
    assert result.status == "time_limit"
    assert result.bound >= ql.solve(HARD["problem"]).objective
    assert result.x is None or result.objective == HARD["problem"].evaluate(result.x)


@every_solver
def test_a_limit_before_the_solver_starts_gives_the_trivial_solution_and_bound(solver):
    result = ql.solve(**HARD, solver=solver, time_limit=0)
    assert (result.status, result.objective, result.model_objective) == ("time_limit", 0, None)
    assert ql.solve(HARD["problem"]).objective < result.bound < abs(HARD["problem"].coefficients).sum()


@every_solver
def test_the_solver_itself_takes_the_start(solver):
    best, model = ql.solve(HARD["problem"]), ql.linearize(HARD["problem"], "ORGW-a-g+d")
    root_only = {{"highs": "mip_max_nodes", "scip": "limits/nodes", "gurobi": "NodeLimit"}[solver]: 0}
    settings = Settings(options=root_only, presolve=False)
    outcome = backends.run(solver, model, settings, Control(), model.lift(best.x))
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

    result = ql.solve(**HARD, solver=solver, callback=interrupt)
    assert result.status == "interrupted"
    assert result.objective < result.bound
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@every_solver
def test_a_gap_limit_is_not_called_optimal(solver):
    best = ql.solve(HARD["problem"]).x
    gap = 0.99 * ql.solve(**HARD, initial=best, time_limit=0).gap  # only the solver's bound meets it
    result = ql.solve(**HARD, solver=solver, gap=gap, initial=best)
    assert (result.status, result.steps) == ("gap_limit", ("milp",))
    assert 0 < result.gap <= gap


@every_solver
def test_an_unknown_option_is_refused(solver):
    with pytest.raises(ql.InputError, match="no_such_option"):
        ql.solve(random_problem(0, 5), "GW", solver=solver, solver_options={"no_such_option": 1})


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("gurobi", {"SoftMemLimit": 0.004}),
        ("gurobi", {"MemLimit": 0.006}),
        ("gurobi", {"MemLimit": 1e-6}),
        ("scip", {"limits/memory": 8}),
    ],
)
def test_a_memory_limit_keeps_the_incumbent(solver, options):
    best = ql.solve(HARD["problem"])
    result = ql.solve(**HARD, solver=solver, solver_options=options, initial=best.x)
    assert (result.status, result.objective) == ("interrupted", best.objective)
    assert result.bound > best.objective


@pytest.mark.parametrize("sense", ["min", "max"])
@pytest.mark.parametrize(
    ("solver", "option", "field"),
    [
        ("scip", "limits/primal", "objective"),
        ("scip", "limits/dual", "bound"),
        ("gurobi", "BestObjStop", "objective"),
        ("gurobi", "Cutoff", "bound"),
        ("highs", "objective_target", "objective"),
        ("highs", "objective_bound", "bound"),
    ],
)
def test_limits_on_the_objective_are_in_the_users_terms(solver, option, field, sense):
    problem = HARD["problem"].replace(
        Q=HARD["problem"].Q / 64, c=HARD["problem"].c / 64, sense=sense, offset=-1e4
    )
    trivial = ql.solve(problem, "ORSTD", time_limit=0)
    limit = getattr(trivial, field) + problem.sign * (1 if field == "objective" else -1)
    result = ql.solve(problem, "ORSTD", solver=solver, solver_options={option: limit})
    assert result.status == "interrupted"
    assert problem.sign * (getattr(result, field) - limit) * (1 if field == "objective" else -1) >= 0
    small = random_problem(0, 8, density=1).replace(sense=sense, offset=-1e4)
    never = optimum(small) + small.sign * (1 if field == "objective" else -1)
    assert_optimal(small, ql.solve(small, "GW", solver=solver, solver_options={option: never}))


@pytest.mark.parametrize(
    ("solver", "option"), [("highs", "time_limit"), ("scip", "limits/time"), ("gurobi", "TimeLimit")]
)
def test_the_solvers_own_time_limit_holds(solver, option):
    result = ql.solve(**HARD, solver=solver, solver_options={option: 0.2})
    assert result.status == "time_limit"


@pytest.mark.parametrize(("value", "meant"), [("False", False), ("off", False), (0, False), ("TRUE", True)])
def test_scip_gets_switches_as_they_are_meant(value, meant):
    settings = Settings(options={"misc/allowstrongdualreds": value})
    solver = backends.load("scip")(ql.linearize(random_problem(0, 5)), settings, None)
    assert solver._model.getParam("misc/allowstrongdualreds") is meant


@pytest.mark.parametrize(
    "options", [{"misc/allowstrongdualreds": "maybe"}, {"limits/nodes": 0.5}, {"limits/primal": "x"}]
)
def test_scip_refuses_a_value_of_the_wrong_kind(options):
    with pytest.raises(ql.InputError, match=next(iter(options))):
        ql.solve(random_problem(0, 5), "GW", solver="scip", solver_options=options)


def test_a_model_over_gurobis_licence_says_what_to_do():
    try:
        result = ql.solve(hard_problem(60), "GW", solver="gurobi", solver_options={"NodeLimit": 0})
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
