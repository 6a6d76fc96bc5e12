"""Solving a MixedProblem, and a Problem with wide integers: presolve, refusals, and the other tools."""

import csv
import json
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import LinearConstraint, milp

import quadlin as ql
import quadlin.interop.pyomo
from quadlin.methods.mixed.benders import BendersParameters
from quadlin.methods.mixed.grid import GridParameters
from quadlin.methods.mixed.registry import MixedSelectionParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from tests.clocks import stop_after
from tests.conformance.test_mixed import dense_model
from tests.formats.samples import read
from tests.helpers import APPLICATIONS, ROOT, cli, cli_json, needs_applications, optimum
from tests.parameters import NO_HEURISTICS, forced_branching, solve_with

PLANTS = ROOT / "examples" / "plants.lp"


def lp(folder, objective, rows="", bounds="", more=""):
    text = f"Maximize\n {objective}\nSubject To\n {rows}\nBounds\n {bounds}\nBinaries\n a b\n{more}\nEnd\n"
    return read(folder, "p.lp", text, sense=None)


def dense(kind, seed=0):
    Q, c, A, lower, upper = dense_model(np.random.default_rng(seed), kind)
    is_binary, rows = np.arange(len(c)) < len(Q), LinearConstraint(A, lower, upper)
    bounds = 0, np.where(is_binary, 1, np.inf)
    return ql.MixedProblem(np.pad(Q, (0, len(c) - len(Q))), c, "min", 0, rows, None, is_binary, bounds)


@pytest.mark.parametrize(
    ("model", "best", "step"),
    [
        (("a + [ 6 u * v - 2 b * u ] / 2 - u", "", "-1 <= u <= 2\n v <= 1"), 5, "implied integers"),
        (("3 a + 4 b - [ 2 d ^2 ] / 2", "3 a + 2 b - d = 4", "d free"), 6, "substitution"),
        (("5 a + 4 b - [ 2 s ^2 ] / 2", "1.5 a + 2.1 b - s <= 2"), 6.44, "implied integers"),
        (("a + b - 3 y", "a + b - y <= 1"), 1, "linearized products"),
        (("t", "t - a - [ 2 a * b ] <= 0\n t >= -5", "t free"), 3, "substitution"),
        (("3 a + 2 b - k", "a + b - 2 k = 0", "", "Generals\n k"), 4, "enumeration"),
        # Only an LP sees that these rows bound u.
        (
            (
                "[ 2 a * u ] / 2",
                "u - v <= 1\n u + v <= 4\n - u + 2 v <= 2\n u + 3 v >= -9\n v - b - 2 u <= 7",
                "u free\n v free",
            ),
            2.5,
            "branch and cut",
        ),
    ],
)
def test_presolve_finds_what_the_variables_really_are(tmp_path, model, best, step):
    problem = lp(tmp_path, *model)
    result = ql.solve(problem)
    assert (result.objective, step in result.steps) == (pytest.approx(best), True)
    assert ql.solve(problem, "GW").objective == pytest.approx(best)


@pytest.mark.parametrize("name", ["STD", "ORSTD", "GW", "DW"])
def test_a_linearization_gets_its_products_back(tmp_path, name):
    problem = ql.generate("be", 14)[0]
    ql.linearize(problem, name).write(tmp_path / "p.mps")
    result = ql.solve(ql.read(tmp_path / "p.mps"))
    assert result.objective == optimum(problem)
    assert name == "DW" or {"linearized products", "enumeration"} <= set(result.steps)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            ("[ 2 u * v ] / 2", "u + v + a <= 1.5"),
            "the objective is not convex in the continuous variables 'u', 'v',",
        ),
        (
            ("u + v + [ 2 u ^2 ] / 2", "u + v - a <= 0.1"),
            "the objective is not convex in the continuous variable 'u',",
        ),
        (
            ("u + v", "c: a + [ u * v ] <= 1.5"),
            "the term 'u' * 'v' in constraint 'c' is a product of continuous",
        ),
        (
            ("b + [ 2 a * u ] / 2 - 2 v", "u - v + a <= 0.5"),
            "the variable 'u' needs an upper bound for the product 'a' * 'u'",
        ),
    ],
)
def test_what_no_method_takes_is_named(tmp_path, model, cause):
    problem = lp(tmp_path, *model)
    for job in (ql.solve, ql.linearize):
        with pytest.raises(ql.InputError, match=re.escape(cause)):
            job(problem)


def test_the_jobs_for_binary_problems_say_why_they_refuse(tmp_path):
    problem, certificate = ql.read(PLANTS), tmp_path / "proof"
    jobs = (
        ql.best_solutions,
        ql.to_qubo,
        ql.presolve,
        ql.semidefinite_bound,
        lambda p: ql.check(p, certificate),
    )
    for job in (*jobs, lambda p: ql.solve(p, certificate=certificate)):
        with pytest.raises(ql.InputError, match=r"needs a binary Problem.*the variable '\w+' is continuous"):
            job(problem)


@pytest.mark.parametrize(
    ("model", "status"),
    [
        (("k", "k - 2 m + a = 0", "", "Generals\n k m"), "unbounded"),
        (("u", "2 k - 2 m = 1", "", "Generals\n k m"), "infeasible"),
        (("u", "a = 1 -> u <= 1\n b = 1 -> u <= 2\n a + b >= 1"), "optimal"),
        (("u", "a = 1 -> u <= 1\n b = 1 -> u <= 2\n a + b <= 1"), "unbounded"),
        (("u - v", "u - 2 v <= 1", "", "SOS\n s: S1:: u:1 v:2"), "optimal"),
        (("u + a", "", "3 <= u <= 2"), "infeasible"),
    ],
)
def test_an_unbounded_relaxation_alone_decides_nothing(tmp_path, model, status):
    assert ql.solve(lp(tmp_path, *model)).status == status


def test_indicators_without_bounds_solve_a_job_shop(tmp_path):
    """Six jobs on one machine: the shortest ones first give the least sum of starts."""
    times, pairs = [4, 1, 6, 3, 2, 5], [(i, j) for i in range(6) for j in range(i)]
    rows = [
        f"z{i}{j} = 1 -> s{i} - s{j} >= {times[j]}\n z{i}{j} = 0 -> s{j} - s{i} >= {times[i]}"
        for i, j in pairs
    ]
    problem = lp(
        tmp_path,
        " ".join(f"- s{k}" for k in range(6)),
        "\n ".join(rows),
        "",
        " ".join(f"z{i}{j}" for i, j in pairs),
    )
    for options in ({}, {"method": "milp"}, {"threads": 2}):
        result = ql.solve(problem, **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(-35))


@pytest.mark.parametrize("seed", range(6))
def test_wide_integers_of_a_problem_stay_integers_and_exact(tmp_path, seed):
    rng = np.random.default_rng(seed)
    A, c, scale = rng.integers(1, 40, (3, 5)), rng.integers(1, 99, 5), (1, 100)[seed % 2]
    rows, bounds = LinearConstraint(A, ub=rng.integers(10**4, 10**5, 3)), (-5, 3000)
    ql.MixedProblem(None, c / scale, "max", 0, rows, None, 1, bounds).write(tmp_path / "p.lp")
    problem, truth = (
        ql.read(tmp_path / "p.lp"),
        -milp(-c, constraints=rows, integrality=1, bounds=bounds, options={"mip_rel_gap": 0}).fun,
    )
    for options in ({}, {"method": "milp"}, {"checkpoint": tmp_path / "saved"}):
        result = ql.solve(problem, **options)
        assert (result.status, result.objective, result.tolerance) == ("optimal", round(truth) / scale, 0)
        assert (problem.n, len(result.x), set(result.x)) == (60, 60, {0, 1})
        assert result.method in ("branch and cut", "milp")


@pytest.mark.parametrize(
    ("method", "kind"), [("branch and cut", "plants"), ("benders", "budgets"), ("grid", "makespan")]
)
def test_a_checkpoint_carries_the_tree_on(method, kind, tmp_path, monkeypatch):
    sets = [
        MixedSelectionParameters(forced=method),
        *forced_branching(np.random.default_rng(0)),
        NO_HEURISTICS,
    ]
    sets += [
        SemidefiniteParameters(leaf_size=3, most_rounds=2),
        BendersParameters(decoding_steps=0),
        GridParameters(3, 0),
    ]
    problem, path = dense(kind), tmp_path / "saved"
    truth, runs = ql.solve(problem).objective, []
    stop_after(monkeypatch, 4)
    while not runs or runs[-1].status == "interrupted":
        runs.append(solve_with(sets, problem, checkpoint=path))
        assert len(runs) < 200 and runs[-1].bound <= truth + 1e-6
    assert len(runs) > 1 and (runs[-1].status, runs[-1].objective) == ("optimal", pytest.approx(truth))
    problem.write(tmp_path / "p.lp")
    assert ql.solve(ql.read(tmp_path / "p.lp"), checkpoint=path).nodes == runs[-1].nodes
    with pytest.raises(ql.InputError, match="the checkpoint of another problem"):
        ql.solve(problem.replace(offset=1), checkpoint=path)


def test_starts_limits_and_saved_solutions(tmp_path, caplog):
    problem = dense("plants")
    best = ql.solve(problem)
    best.save(tmp_path / "best.json")
    start = ql.read_solution(tmp_path / "best.json")
    stopped = ql.solve(problem, initial=start, time_limit=0)
    assert (stopped.status, stopped.objective, stopped.sample) == ("time_limit", best.objective, start)
    assert ql.solve(problem, initial=start).objective == pytest.approx(best.objective)
    rough = ql.solve(problem, gap=0.5)
    assert rough.gap <= 0.5 and rough.bound <= best.objective + 1e-6 <= rough.objective + 2e-6
    for flawed, cause in (
        (np.zeros(problem.n), "breaks constraint 0"),
        (start | {"x0": 0.5}, "has 0.5 for 'x0'"),
    ):
        assert ql.solve(problem, initial=flawed).objective == pytest.approx(best.objective)
        assert f"initial {cause}" in caplog.text


def test_weights_and_cuts_act_on_the_whole_model():
    problem, ones = dense("budgets"), np.ones((14, 14))

    def bound(*arguments, **options):
        return ql.relax(ql.linearize(problem, *arguments, **options)).bound

    assert (
        bound("ORGW-g-d", "tight") == pytest.approx(bound("ORGW")) and bound("ORGW-g-d") < bound("ORGW") - 1
    )
    assert bound("ORGW-g-d", ones) == pytest.approx(bound("ORGW-g-d"))
    assert bound("ORGW") + 1 < bound("ORGW", cuts=True) <= ql.solve(problem).objective + 1e-6
    result = ql.solve(problem, "GLOVER")
    assert result.model_objective == pytest.approx(result.objective)


def test_the_command_line_and_a_study(tmp_path):
    best = cli_json("solve", PLANTS, "--save", tmp_path / "best.json")
    assert dict(best["values"]) == dict(zip(best["names"], best["x"], strict=True))
    assert "continuous" in cli("solve", PLANTS, "--initial", tmp_path / "best.json").stdout
    cli("convert", PLANTS, tmp_path / "p.mps")
    cli("linearize", tmp_path / "p.mps", "-o", tmp_path / "linear.lp", "--cuts")
    assert ql.solve(ql.read(tmp_path / "linear.lp")).objective == pytest.approx(best["objective"])
    assert all(row["bound"] <= best["objective"] + 1e-6 for row in cli_json("bound", PLANTS)["bounds"])
    assert "CONTRADICTION" not in cli("compare", PLANTS, "-o", tmp_path, "-f", "GW", "GLOVER").stdout
    runs = ql.read_study(tmp_path)
    assert [run.objective for run in runs] == pytest.approx([best["objective"]] * 2)
    assert all(
        run.lp_bound <= run.objective + 1e-6 and 0 < run.resolution < 1e-5 * run.objective for run in runs
    )
    assert ql.report(tmp_path).is_file() and json.dumps(best)


def test_the_pyomo_solver_takes_continuous_variables():
    model = pyo.ConcreteModel()
    model.b, model.t = pyo.Var(range(3), domain=pyo.Binary), pyo.Var(bounds=(0, 4))
    model.k, model.slack = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(domain=pyo.NonNegativeReals)
    model.gain = pyo.Objective(
        expr=2 * model.b[0] * model.b[1] * model.t + model.k + model.b[2], sense=pyo.maximize
    )
    model.cap = pyo.Constraint(expr=model.t + 2 * model.k + model.b[0] + model.slack == 8.5)
    solver = pyo.SolverFactory("quadlin")
    for warmstart in (True, True, False):
        assert pyo.check_optimal_termination(solver.solve(model, warmstart=warmstart))
        assert (pyo.value(model.gain), pyo.value(model.cap.body)) == pytest.approx((10, 8.5))
    model.cap.deactivate()
    assert str(solver.solve(model).solver.termination_condition) == "unbounded"


@needs_applications
@pytest.mark.parametrize(
    "name",
    [
        "mixed/sporttournament14",
        "integer/ms_03_050_002",
        "integer/network05",
        "integer/st_test2",
        "integer/st_miqp3",
    ],
)
def test_public_models_have_their_published_values(name):
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        row = next(row for row in csv.DictReader(stream) if row["file"].startswith(name))
    result = ql.solve(ql.read(APPLICATIONS / row["file"]))
    assert (result.status, result.objective) == ("optimal", float(row["value"]))
