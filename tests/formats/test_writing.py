import csv
import json

import dimod
import gurobipy as gp
import numpy as np
import pyscipopt
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.formats.programs import by_gurobi, by_highs, by_scip
from tests.helpers import all_values, assert_same, optimum, random_problem

NAMES = ["plain", "two words", "=1+1", "e1", "end", "y0_1", ("a", 1)]
ROWS = LinearConstraint(
    [[1, 2, 0, 1, 3, 1, 1], [1, 1, 1, 1, 1, 1, 1], [0, 1, -1, 0, 0, 0, 0]], [-np.inf, 2, 0], [5, 4, 0]
)
PROBLEM = random_problem(4, 7, "decimal", density=0.8).replace(
    sense="max", offset=12.5, names=NAMES, constraints=ROWS
)
NUMBERS = st.floats(1e-9, 1e12) | st.floats(-1e12, -1e-9) | st.sampled_from([0.0, 1.0, -7.0, 1.234])


@pytest.mark.parametrize("suffix", ["mps", "lp"])
@pytest.mark.parametrize("solve", [by_highs, by_scip, by_gurobi])
def test_other_solvers_read_our_files_to_the_same_optimum(tmp_path, solve, suffix):
    path = str(tmp_path / f"model.{suffix}")
    models = [ql.linearize(PROBLEM, name) for name in ("ORSTD", "DW", "ORGW", "FT-eq", "GLOVER", "RLT")]
    for written in models + [PROBLEM] * (solve is not by_highs):  # HiGHS solves no integer QP
        written.write(path)
        assert solve(path) == pytest.approx(optimum(PROBLEM))


@pytest.mark.parametrize("suffix", ["mps", "lp"])
def test_gurobis_files_are_read_to_the_right_optimum(tmp_path, suffix):
    PROBLEM.write(tmp_path / "ours.lp")
    model = gp.read(str(tmp_path / "ours.lp"), gp.Env(params={"OutputFlag": 0}))
    first = model.getVars()[0]
    model.setObjective(model.getObjective() + 3 * first * first - 3 * first)
    model.write(str(tmp_path / f"theirs.{suffix}"))
    assert optimum(ql.read(tmp_path / f"theirs.{suffix}")) == pytest.approx(optimum(PROBLEM))


def test_scips_files_are_read_to_the_right_optimum(tmp_path):
    def rewritten(problem):
        problem.write(tmp_path / "ours.lp")
        model = pyscipopt.Model()
        model.hideOutput()
        model.readProblem(str(tmp_path / "ours.lp"))
        model.writeProblem(str(tmp_path / "theirs.lp"), verbose=False)
        return ql.read(tmp_path / "theirs.lp")

    linear = PROBLEM.replace(Q=np.zeros((7, 7)))
    assert optimum(rewritten(linear)) == pytest.approx(optimum(linear))
    assert optimum(rewritten(PROBLEM)) == pytest.approx(optimum(PROBLEM))


def test_dimods_lp_files_are_read_to_the_right_optimum(tmp_path):
    x, y, z = dimod.Binaries("xyz")
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.set_objective(3 * x * y - 5 * y * z - 2 * x + z + 4)
    cqm.add_constraint(x + y + z <= 2)
    (tmp_path / "model.lp").write_text(dimod.lp.dumps(cqm))
    assert optimum(ql.read(tmp_path / "model.lp")) == 0


@pytest.mark.parametrize(
    "suffix", ["qubo", "sparse", "qplib", "lp", "mps", "csv", "tsv", "mtx", "npz", "lp.gz"]
)
@settings(
    max_examples=30, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
@given(
    data=st.data(),
    n=st.integers(1, 4),
    sense=st.sampled_from(["min", "max"]),
    offset=NUMBERS,
    spin=st.booleans(),
)
def test_write_then_read_gives_the_same_problem(tmp_path, suffix, data, n, sense, offset, spin):
    Q = np.triu(np.reshape(data.draw(st.lists(NUMBERS, min_size=n * n, max_size=n * n)), (n, n)))
    names = data.draw(
        st.none() | st.lists(st.text(max_size=5) | st.integers(), min_size=n, max_size=n, unique=True)
    )
    problem = ql.Problem(Q, None, sense, offset, names=names, spin=spin)
    problem.write(tmp_path / f"p.{suffix}")
    back = ql.read(tmp_path / f"p.{suffix}")
    assert_same(back, problem)
    assert (back.names, back.spin) == (problem.names, spin)


@pytest.mark.parametrize("suffix", ["qplib", "lp", "mps"])
def test_constraints_survive(tmp_path, suffix):
    PROBLEM.write(tmp_path / f"p.{suffix}")
    np.testing.assert_allclose(all_values(ql.read(tmp_path / f"p.{suffix}")), all_values(PROBLEM))


def test_a_refused_write_leaves_the_old_file(tmp_path):
    (tmp_path / "p.qubo").write_text("precious")
    with pytest.raises(ql.InputError, match="cannot hold the problem's constraints"):
        PROBLEM.write(tmp_path / "p.qubo")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_names_do_not_become_spreadsheet_formulas(tmp_path):
    PROBLEM.replace(constraints=None).write(tmp_path / "p.csv")
    assert not any(
        cell.startswith("=")
        for row in csv.reader((tmp_path / "p.csv").read_text().splitlines())
        for cell in row
    )


def test_a_solution_is_saved_by_name_with_a_version(tmp_path):
    result, path = ql.solve(PROBLEM), tmp_path / "best.json"
    result.save(path)
    assert ql.read_solution(path) == result.sample
    path.write_text(json.dumps(json.loads(path.read_text()) | {"quadlin_solution": 2}))
    with pytest.raises(ql.InputError, match="newer quadlin"):
        ql.read_solution(path)


def test_a_solvers_values_for_a_written_file_project_to_the_solution(tmp_path):
    linear = ql.linearize(PROBLEM, "ORSTD")
    linear.write(tmp_path / "m.mps")
    model = gp.read(str(tmp_path / "m.mps"), gp.Env(params={"OutputFlag": 0}))
    model.optimize()
    assert PROBLEM.evaluate(linear.project(model.X)) == pytest.approx(optimum(PROBLEM))


@pytest.mark.parametrize("size", [1e-10, 1e16])
def test_coefficients_that_solvers_misjudge_get_a_notice(tmp_path, caplog, size):
    ql.Problem(np.eye(2), None, "min", 0, LinearConstraint([[size, size]], size)).write(tmp_path / "p.lp")
    assert "rescale" in caplog.text
