import gc
import json
import os
import signal
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.backends.base import Settings
from quadlin.methods.enumeration import small
from quadlin.methods.lp.runs import MilpSolver
from quadlin.model.linear import Block
from quadlin.runtime.control import Control
from quadlin.runtime.threads import supervise
from quadlin.solving import decomposition
from quadlin.solving.binary_solve import Solve
from quadlin.solving.formulation import cross_check
from tests.clocks import before_each_expansion, count_looks_as_time
from tests.helpers import assert_optimal, hard_problem, new_search, random_problem
from tests.processes import wait_for

EDGE_CASES = {
    "no variables": ql.Problem(np.empty((0, 0)), sense="max", offset=3),
    "no variables, infeasible": ql.Problem(
        np.empty((0, 0)), sense="max", constraints=LinearConstraint(np.empty((1, 0)), 1)
    ),
    "one variable": ql.Problem([[-2]], sense="min"),
    "no quadratic term": ql.Problem(np.zeros((3, 3)), [1, -2, 3], "max"),
    "all zero": ql.Problem(np.zeros((3, 3)), sense="min"),
    "isolated variables": ql.Problem({(0, 4): -3, (4, 4): 1}, sense="min"),
    "terms that cancel": ql.Problem([[0, 5], [-5, 1]], sense="max"),
    "infeasible": ql.Problem(np.ones((3, 3)), sense="max", constraints=LinearConstraint([[2, 2, 2]], 3, 3)),
    "crossed limits": ql.Problem(np.ones((2, 2)), sense="max", constraints=LinearConstraint([[1, 1]], 2, 1)),
    "free row": ql.Problem(np.ones((2, 2)), sense="max", constraints=LinearConstraint([[1, 1]])),
    "huge offset": random_problem(1, 8, density=1).replace(offset=1e15),
}
WAYS = [{}, {"method": "milp"}, *({"formulation": name} for name in ("GW", "GLOVER", "RLT"))]
WAYS += [{"formulation": "FT-a-g-t", "weights": weights} for weights in ("dual", "tight")]


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("case", EDGE_CASES)
def test_edge_cases_are_no_errors(case, way):
    result = ql.solve(EDGE_CASES[case], **way)
    assert_optimal(EDGE_CASES[case], result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_instance_that_fooled_an_older_highs():
    Q = [[0, 7, 9, -7, -9], [7, 0, 0, 7, -1], [9, 0, 0, -6, -4], [-7, 7, -6, 0, -4], [-9, -1, -4, -4, 0]]
    assert ql.solve(ql.Problem(Q, [-4, 5, -5, 6, 14], "max"), "FT-a-t").objective == 29


def test_a_solvers_optimal_is_not_passed_on_without_a_proof():
    result = ql.solve(hard_problem(25), "GW", solver_options={"mip_rel_gap": 100.0})
    assert result.status == "numerical"
    assert "solved again with safer settings" in result.steps


@pytest.mark.parametrize("n", [10, 24])
@pytest.mark.parametrize("most_ones", [1, -1])
def test_a_claim_that_a_known_solution_contradicts_is_not_passed_on(n, most_ones):
    """A false row makes the solver claim a wrong optimum, or infeasibility."""
    search = new_search(hard_problem(n))
    model = ql.linearize(search.problem)
    row = sp.csr_array([np.arange(len(model.objective)) < n], dtype=float)
    MilpSolver("highs", Settings()).solve(
        search, model.with_rows(Block.at_most("false", row, most_ones)), None, witness=cross_check
    )
    assert search.x.sum() > 1
    assert search.bound == np.inf


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"time_limit": -1}, "time_limit"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"threads": 0}, "threads"),
        ({"gap": "1%"}, "gap"),
        ({"solver": "cplex"}, "choose from highs"),
        ({"method": "magic"}, "unknown method"),
        ({"weights": "dual"}, "name one"),
        ({"initial": [1, 0]}, "3 entries"),
        ({"initial": [1, None, 2]}, "must be 0 or 1"),
        ({"initial": {"x0": 1, "y": 0}}, "not a variable"),
        ({"initial": [1, 0, "one"]}, "real numbers"),
        ({"target": "low"}, "target must be a finite number"),
        ({"target": float("nan")}, "target must be a finite number"),
        ({"method": "heuristic", "solver": "highs"}, "heuristic method takes no"),
        ({"method": "heuristic", "certificate": "proof.gz"}, "no tree for a cluster or a certificate"),
        ({"method": "semidefinite", "formulation": "GW"}, "takes no formulation"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    problem = ql.Problem(np.ones((3, 3)), sense="max", constraints=LinearConstraint([[1, 1, 1]], ub=2))
    with pytest.raises(ql.InputError, match=cause):
        ql.solve(problem, **arguments)


def test_the_library_prints_nothing(capfd):
    for way in WAYS:
        ql.solve(random_problem(0, 22, density=0.3), **way, time_limit=0.3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("stage", "problem", "method"),
    [
        ("annealing", hard_problem(900), "auto"),
        ("semidefinite", hard_problem(250), "auto"),
        ("cuts", hard_problem(100), "milp"),
        ("highs", random_problem(0, 90, constraints="knapsack", density=1), "milp"),
    ],
)
def test_ctrl_c_at_any_stage_gives_a_solution_and_a_bound(stage, problem, method, monkeypatch):
    """The search waits in that stage, at a look at the clock, until the callback has seen it."""
    solve, stopped = Solve(problem, method=method, callback=lambda now: interrupt(now)), Control.stopped.fget

    def waiting(control):
        while threading.current_thread() is not threading.main_thread() and solve.stats.stage == stage:
            if solve.control.reason or solve.stats.lock._is_owned():  # the callback needs that lock
                break
            time.sleep(0.01)
        return stopped(control)

    def interrupt(progress):
        if progress.stage == stage:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Control, "stopped", property(waiting))
    result = solve.result()
    assert result.status == "interrupted"
    assert problem.is_feasible(result.x)
    assert problem.sign * (result.bound - result.objective) > 0


def test_a_callback_sees_steady_progress_and_can_stop(monkeypatch):
    seen = []
    before_each_expansion(monkeypatch, lambda tree: wait_for(lambda: tree.nodes <= 2 or tree.search.done))
    result = ql.solve(
        hard_problem(250), callback=lambda progress: seen.append(progress) or progress.nodes > 2
    )
    values, bounds = zip(*((p.objective, p.bound) for p in seen if p.gap is not None), strict=True)
    assert result.status == "interrupted"
    assert (list(values), list(bounds)) == (sorted(values), sorted(bounds, reverse=True))


def test_work_that_ignores_a_stop_is_left_behind():
    released = threading.Event()
    assert supervise(released.wait, lambda: None, Control(0), grace=0) is None
    released.set()


def test_an_error_in_the_callback_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        ql.solve(hard_problem(250), callback=lambda _: 1 / 0)


def test_a_solve_keeps_no_hold_on_its_problem():
    """Without the garbage collector, which may not come for a long time."""
    ql.solve(hard_problem(40))  # compiling leaves cycles of its own
    gc.disable()
    try:
        ql.solve(problem := hard_problem(40))
        gone, problem = weakref.ref(problem), None
        assert gone() is None
    finally:
        gc.enable()


def test_a_gap_limit_stops_a_plain_solve():
    result = ql.solve(hard_problem(250), gap=0.2)
    assert result.status == "gap_limit"
    assert 0 < result.gap <= 0.2


def test_the_initial_solution_is_never_lost():
    problem = hard_problem(60)
    best = ql.solve(problem)
    assert ql.solve(problem, initial=best.sample, time_limit=0).objective == best.objective


def test_a_solvers_infeasible_gets_a_second_opinion():
    """A false row makes the solver call a feasible problem infeasible, and no solution is known."""
    search = new_search(random_problem(0, 24).replace(constraints=LinearConstraint(np.arange(24), 40, 41)))
    model = ql.linearize(search.problem)
    false = Block.at_most("false", sp.csr_array([np.arange(len(model.objective)) < 24], dtype=float), 1)
    MilpSolver("highs", Settings()).solve(search, model.with_rows(false), None)
    assert not search.closed
    assert search.problem.is_feasible(search.x)


def test_an_invalid_formulation_cannot_make_the_result_false():
    problem = hard_problem(22)
    result = ql.solve(problem, ql.Formulation("lax", "U+", at_most_one="all"))
    assert (result.status, result.objective) == ("optimal", ql.solve(problem).objective)
    assert "confirmed by plain solve" in result.steps


def test_numpys_true_stops_a_solve_too():
    assert ql.solve(hard_problem(600), callback=lambda _: np.True_).status == "interrupted"


@pytest.mark.parametrize(
    "solve", [partial(decomposition.solve, scheduler=decomposition.plain_scheduler(0)), cross_check]
)
def test_the_enumeration_looks_at_the_clock_among_many_rows(solve, monkeypatch):
    rng, ranked, sides = np.random.default_rng(0), small.ranked_sides, []
    rows = LinearConstraint(rng.integers(0, 9, (3000, 12)), ub=60)
    monkeypatch.setattr(small, "ranked_sides", lambda *given: (sides.append(0) or s for s in ranked(*given)))
    count_looks_as_time(monkeypatch, 0.1)
    search = new_search(random_problem(0, 12).replace(constraints=rows), control=Control(1))
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solve, search).result()
    assert (search.closed, search.control.reason) == (False, "time_limit")
    assert 0 < len(sides) < 1000
