"""`explain_infeasibility`: each set must be infeasible and minimal, by enumeration in exact arithmetic."""

from dataclasses import replace

import gurobipy as gp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.solving import conflict as module
from tests.conformance import mixed
from tests.formats.samples import read
from tests.helpers import EXAMPLE, cli, cli_json, points

TEXT = """Minimize\n a + k\nSubject To\n fine: a + b <= 2\n low: a + k >= 6\n other: k - b >= -1
 high: k + [ 2 a * b ] <= 4\n on: b = 1\nBounds\n k <= 9\nBinaries\n a b\nGenerals\n k\nEnd\n"""


@pytest.mark.parametrize("seed", range(15))
def test_the_sets_of_binary_problems(seed):
    rng = np.random.default_rng(seed)
    A, upper = (
        rng.integers(-4, 5, (30, 9)) * (rng.random((30, 9)) < 0.4),
        rng.integers(0, 5, 30) - (seed % 5 > 0),
    )
    met = points(9) @ A.T <= upper
    found = ql.explain_infeasibility(
        ql.Problem(rng.normal(size=(9, 9)), sense="min", constraints=LinearConstraint(A, ub=upper))
    )
    if found is None:
        assert met.all(axis=1).any()
        return
    assert found.minimal and found.names == tuple(f"r{row}" for row in found.rows)
    assert not met[:, found.rows].all(axis=1).any()
    assert all(met[:, [k for k in found.rows if k != row]].all(axis=1).any() for row in found.rows)


@pytest.mark.sweep(every=5)
@pytest.mark.parametrize("first", range(0, 200, 20))
def test_the_sets_of_mixed_problems(first, tmp_path):
    """Integers get bounds of their own here, so that any subset of the rows can be enumerated."""
    with gp.Env(params={"OutputFlag": 0}) as env:
        for seed in range(first, first + 20):
            model = replace(mixed.generate(seed), objective={})
            for variable in filter(lambda v: v.values, model.variables):
                variable.lower, variable.upper = variable.values[0], variable.values[-1]
            mixed.in_gurobi(model, env).write(str(tmp_path / "p.lp"))
            found = ql.explain_infeasibility(problem := ql.read(tmp_path / "p.lp"))

            def is_feasible(names, model=model):
                rows = [model.rows[int(name[1:])] for name in names]
                return mixed.exact_optimum(replace(model, rows=rows)) != mixed.INFEASIBLE

            if found is None:
                assert ql.solve(problem).x is not None, seed
            else:
                assert found.minimal and not is_feasible(found.names), seed
                assert all(is_feasible(set(found.names) - {name}) for name in found.names), seed


def test_the_rows_of_an_encoding_are_no_part_of_it(tmp_path):
    found = ql.explain_infeasibility(read(tmp_path, "p.lp", TEXT, sense=None))
    assert (found.rows, found.names, found.minimal) == ((1, 3), ("low", "high"), True)
    empty = ql.MixedProblem(None, [1], "min", constraints=LinearConstraint([1], ub=9), bounds=(2, 1))
    assert ql.explain_infeasibility(empty).rows == ()


def test_a_stop_leaves_a_set_that_conflicts_but_may_not_be_minimal(tmp_path, monkeypatch):
    problem, test = read(tmp_path, "p.lp", TEXT, sense=None), module._Rows.test

    def stopping(rows, chosen):
        answer = test(rows, chosen)
        rows.control.stop(ql.Status.TIME_LIMIT)
        return answer

    monkeypatch.setattr(module._Rows, "test", stopping)
    found = ql.explain_infeasibility(problem)
    assert {"low", "high"} < set(found.names) and not found.minimal


def test_no_time_gives_no_verdict():
    rows = LinearConstraint([[1, 1], [1, -1]], [1, 0.5], [1, 0.5])
    with pytest.raises(ql.SolverError, match="it is open whether the problem is feasible"):
        ql.explain_infeasibility(ql.MixedProblem(None, [1, 1], "min", constraints=rows), time_limit=0)


def test_the_command(tmp_path):
    (path := tmp_path / "p.lp").write_text(TEXT)
    assert "quadlin explain" in cli("solve", path).stdout
    assert cli("explain", path).stdout.split()[-2:] == ["low", "high"]
    assert cli_json("explain", path) == {
        "file": str(path),
        "feasible": False,
        "rows": ["low", "high"],
        "minimal": True,
    }
    assert cli_json("explain", EXAMPLE)["feasible"] is True
