"""Both ways between quadlin and other programs. QUADLIN_DIFFERENTIAL sets the number of seeds."""

import os

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.formats import programs
from tests.formats.programs import KEYWORDS, PLAIN, SIGNS, SOLVERS, by_cbc, by_glpk, by_gurobi, by_scip
from tests.helpers import EXAMPLE, all_values, assert_same, optimum

SEEDS = range(int(os.environ.get("QUADLIN_DIFFERENTIAL", 25)))
ANY = KEYWORDS + PLAIN + SIGNS
WRITERS = [
    *((programs.write_with_gurobi, suffix, ANY) for suffix in ("lp", "mps")),
    *((programs.write_with_scip, suffix, ANY) for suffix in ("lp", "mps")),
    *((programs.rewrite_with_scip, suffix, ["x[0]", "a-b", *PLAIN[:7]]) for suffix in ("lp", "mps")),
    *((programs.rewrite_with_highs, suffix, PLAIN[:7]) for suffix in ("lp", "mps")),
    *((programs.write_with_pyomo, suffix, KEYWORDS + PLAIN) for suffix in ("lp", "mps")),
    *(
        (programs.write_with_pulp, suffix, KEYWORDS + PLAIN + SIGNS[:3] + SIGNS[6:10])
        for suffix in ("lp", "mps")
    ),
    (
        programs.write_with_dimod,
        "lp",
        ["x", "y_1", "x(1,2)", "a.b", "x#1", "RHS", "obj", "scenario", "Constant"],
    ),
    (programs.write_with_dimod, "cqm", [*ANY, ("a", 1), 7]),
]
# Each program's keywords, and what its readers take for a number, a comment or too long a line.
OUR_NAMES = [
    *ANY,
    *(
        "Constant",
        "gencons",
        "lazy",
        "cuts",
        "constraints",
        "user",
        "sos",
        "S1",
        "semi",
        "pwlobj",
        "integers",
    ),
    *("minimum", "bnd", "rhs", "r0", "v1", "infinity", "D1", "_"),
    *("two words", "=1+1", "a\\b", "a\nb", "n" * 100, "long " * 400, "日本語" * 100, ("a", 1), 7),
]


@pytest.mark.sweep(every=2)
@pytest.mark.parametrize(
    ("write", "suffix", "names"), WRITERS, ids=[f"{write.__name__}-{suffix}" for write, suffix, _ in WRITERS]
)
def test_their_files_give_the_values_that_the_model_has(tmp_path, caplog, write, suffix, names):
    for seed in SEEDS:
        model = programs.random_model(seed, names, quadratic=write is not programs.write_with_pulp)
        path = str(tmp_path / f"{seed}.{suffix}")
        write(model, path)
        problem, truth = ql.read(path), model.values()
        sign = -1 if write is programs.write_with_dimod and model.sense == "max" else 1
        values = sign * all_values(problem)
        assert sorted(values[~np.isnan(values)]) == truth, seed
        best = ql.solve(problem).objective
        assert best == (sign * truth[-(model.sense == "max")] if truth else None), seed
        if write in (programs.write_with_gurobi, programs.write_with_scip):
            assert set(problem.names) == set(model.names), seed
    assert "other solvers refuse" not in caplog.text


def as_problem(model):
    n = len(model.names)
    Q = np.diag(model.linear).astype(float)
    for i, j, q in model.products:
        Q[i, j] += q
    rows = [
        LinearConstraint(row, -np.inf if lower is None else lower, np.inf if upper is None else upper)
        for lower, row, upper in model.rows
    ]
    rows += [LinearConstraint(np.eye(n)[k], value, value) for k, value in model.fixed.items()]
    return ql.Problem(Q, None, model.sense, model.constant, rows, model.names)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("solve", SOLVERS)
def test_they_get_our_optimum_or_we_gave_a_notice(tmp_path, caplog, solve, suffix):
    formulations = ["ORSTD", "DW", "ORGW", "FT-eq", "GLOVER", "RLT"]
    for seed in SEEDS:
        model = programs.random_model(seed, OUR_NAMES, quadratic=seed % 3 > 0)
        if not (values := model.values()):
            continue
        problem, best, path = (
            as_problem(model),
            values[-(model.sense == "max")],
            str(tmp_path / f"{seed}.{suffix}"),
        )
        for written in (problem, ql.linearize(problem, formulations[seed % 6])):
            caplog.clear()
            written.write(path)
            if written is problem and problem.couplings.nnz and solve not in (by_scip, by_gurobi):
                assert "HiGHS, CBC and GLPK do not solve products" in caplog.text
            elif (suffix, model.sense) == ("mps", "max") and solve in (by_cbc, by_glpk):
                assert "--portable" in caplog.text
                written.write(path, portable=True)
                assert -solve(path) == pytest.approx(best, abs=1e-6), seed
            else:
                assert solve(path) == pytest.approx(best, abs=1e-6), seed


@pytest.mark.parametrize("solve", SOLVERS)
def test_the_readmes_example_is_43_in_every_solver(tmp_path, caplog, solve):
    model = ql.linearize(ql.read(EXAMPLE), "ORSTD")
    model.write(tmp_path / "m.lp")
    assert not caplog.text
    model.write(tmp_path / "m.mps", portable=True)
    assert (solve(str(tmp_path / "m.lp")), solve(str(tmp_path / "m.mps"))) == pytest.approx((43, -43))


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_our_own_files_come_back_whole(tmp_path, suffix):
    for seed in SEEDS:
        problem = as_problem(programs.random_model(seed, OUR_NAMES, quadratic=seed % 2))
        problem.write(tmp_path / f"p.{suffix}", portable=seed % 4 < 2)
        back = ql.read(tmp_path / f"p.{suffix}")
        assert_same(back, problem)
        assert (back.names, optimum(back), bool(back.m)) == (problem.names, optimum(problem), bool(problem.m))
