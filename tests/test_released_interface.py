"""A program written against the manual of release 0.1.0, and files which that release stored.

All of this must keep working, so add to it but never edit it.
"""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import scipy.optimize

import quadlin as ql
from quadlin.interop.dimod import QuadlinSampler
from quadlin.interop.pyomo import linearize_objective
from tests.helpers import cli, cli_json

STORED = Path(__file__).parent / "stored" / "release-0.1.0"
Q, NAMES = [[3, -4, 0], [0, 2, 5.5], [0, 0, -1]], ("a b", ("c", 2), 7)
ROW = scipy.optimize.LinearConstraint([[0.1, 0.2, 0.3]], 0.1, 0.3)
FREE = ql.Problem(Q, c=None, sense="max", offset=2.5, constraints=None, names=NAMES)
ROWS = FREE.replace(constraints=ROW)


def test_problems_and_solving(tmp_path):
    assert (ROWS.n, ROWS.m, ROWS.names, ROWS.sense, ROWS.offset) == (3, 1, NAMES, "max", 2.5)
    assert (ROWS.Q[0, 1], ROWS.c[0], ROWS.A[0, 2], *ROWS.row_lower, *ROWS.row_upper) == (-4, 3, 0.3, 0.1, 0.3)
    assert FREE.replace(constraints=ROWS.constraints).is_feasible([1, 1, 0])
    seen = []
    result = ql.solve(
        ROWS,
        formulation="ORGW-g-d",
        weights="dual",
        time_limit=60,
        gap=0,
        threads=1,
        seed=1,
        method="auto",
        solver="highs",
        solver_options={"presolve": "off"},
        initial=dict(zip(NAMES, [0, 1, 0], strict=True)),
        callback=seen.append,
        zero_weight=2,
        protocol="paper",
    )
    assert (result.status, result.status is ql.Status.OPTIMAL, result.x.tolist()) == (
        "optimal",
        True,
        [1, 0, 0],
    )
    assert (result.objective, result.bound, result.gap, result.model_objective) == (
        5.5,
        5.5,
        0,
        pytest.approx(5.5),
    )
    assert (result.method, result.formulation, result.weights, result.solver) == (
        "milp",
        "ORGW-g-d",
        "dual",
        "highs",
    )
    last = seen[-1]
    assert (last.seconds, last.objective, last.bound, last.gap, last.nodes) == (
        result.seconds,
        5.5,
        5.5,
        0,
        result.nodes,
    )
    assert (type(last), last.stage) == (ql.Progress, "done")
    result.save(tmp_path / "best.json")
    assert ql.read_solution(tmp_path / "best.json") == result.sample
    assert ROWS.evaluate(result.sample) == 5.5
    assert [ql.solve(FREE, method=method).objective for method in ("milp", "semidefinite")] == [9, 9]
    assert issubclass(ql.InputError, ValueError)
    assert {ql.QuadlinError} < set(ql.InputError.__mro__) & set(ql.SolverError.__mro__)


def test_models_and_reductions(tmp_path):
    model = ql.linearize(FREE, "GW-a-g+d", weights="tight", cuts=False, symmetrize=True, solver="highs")
    model.write(tmp_path / "model.mps")
    lp = ql.relax(model, solver="highs", time_limit=60)
    assert (lp.status, len(lp.x), len(lp.values), len(lp.duals)) == ("optimal", 3, *model.matrix.shape[::-1])
    assert min(lp.bound, ql.semidefinite_bound(FREE, time_limit=None)) >= 9 - 1e-9
    assert model.objective @ model.lift([0, 1, 1]) + model.offset == 9
    assert (
        FREE.evaluate(model.project(scipy.optimize.milp(**model.to_scipy(), options={"mip_rel_gap": 0}).x))
        == 9
    )
    plain = ql.linearize(FREE, "GW")
    assert ql.relax(ql.aggregate(plain, list(plain.blocks), "dual")).bound == pytest.approx(
        ql.relax(plain).bound
    )
    mine = ql.Formulation("mine", "L-, sum(U+V)+", nonnegative="all", at_most_one="all", binary="none")
    assert ql.verify(mine, problems=[FREE]).kind in ("precise", "optimality restricted", "invalid")
    assert len(ql.formulations()) >= 54
    for problem, best in ((FREE, 9), (ROWS, 5.5)):
        small = ql.presolve(problem, cliques=False)
        assert ql.solve(small.problem).objective == best
        assert problem.evaluate(small.restore(ql.solve(small.problem).x)) == best
        assert problem.evaluate(small.restore_parts([ql.solve(part).x for part in small.parts])) == best
    assert ql.presolve(FREE).steps


def test_other_programs_objects():
    assert ql.solve(ql.from_ising({"a": 1}, {("a", "b"): 2}, offset=0, sense="min")).sample == {
        "a": -1,
        "b": 1,
    }
    assert ql.solve(ql.from_networkx(nx.cycle_graph(5), weight="weight")).objective == 4
    assert ql.solve(ql.from_pandas(pd.DataFrame(Q), c=None, sense="max")).objective == 6.5
    bqm = dimod.BQM(-np.array(Q), "BINARY")
    sampleset = QuadlinSampler().sample(bqm, time_limit=60)
    assert [sampleset.info[key] for key in ("status", "bound", "gap")] == ["optimal", -6.5, 0]
    assert ql.solve(ql.from_dimod(bqm)).objective == sampleset.first.energy
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), domain=pyo.Binary)
    model.goal = pyo.Objective(expr=3 * x[0] * x[1] - x[0], sense=pyo.maximize)
    block = linearize_objective(model, "ORGW-g-d", weights="tight")
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(block.objective) == pytest.approx(2)


def test_the_command_line(tmp_path):
    released, file = json.loads((STORED / "output.json").read_text()), STORED / "rows.lp"
    flags = ["--threads", 2, "--time-limit", 60, "--seed", 1, "--gap", 0, "--format", "lp", "--sense", "max"]
    now = cli_json(
        "solve", "rows.lp", *flags, "--initial", "solution.json", "--save", tmp_path / "x.json", cwd=STORED
    )
    lasting = [key for key in released if not key.endswith("seconds")]
    assert now.keys() >= released.keys()
    assert [now[key] for key in lasting] == [released[key] for key in lasting]
    assert (
        cli_json("solve", file, "-f", "ORPK", "--solver", "gurobi", "--option", "MIPFocus=2")["objective"]
        == 5.5
    )
    bounds = cli_json("bound", "-", "-f", "GW", "DW", "RLT", input=file.read_text())["bounds"]
    assert bounds[2].keys() >= {
        "formulation",
        "weights",
        "rows",
        "columns",
        "nonzeros",
        "status",
        "bound",
        "seconds",
    }
    cli("convert", file, tmp_path / "p.txt", "--to", "qplib")
    assert ql.read(tmp_path / "p.txt", format="qplib", sense=None, instance=None).m


@pytest.mark.parametrize("file", sorted(path.name for path in STORED.glob("[fr]*")))
def test_written_problems_open_whole(file):
    problem, original = ql.read(STORED / file), ROWS if file.startswith("rows") else FREE
    assert (problem.names, problem.sense) == (NAMES, "max")
    for x in np.ndindex(2, 2, 2):
        assert (problem.evaluate(x), problem.is_feasible(x)) == (
            original.evaluate(x),
            original.is_feasible(x),
        )


@pytest.mark.parametrize("file", ["solution.json", "output.json"])
def test_saved_solutions_open(file):
    assert ql.read_solution(STORED / file) == {"a b": 1, ("c", 2): 0, 7: 0}


def test_a_study_opens_resumes_and_reports(tmp_path):
    shutil.copy(STORED / "study.sqlite", tmp_path)
    stored, instances = ql.read_study(tmp_path), {"rows": ROWS, "free": FREE}
    assert sorted(run.objective for run in stored) == [5.5] * 3 + [9] * 3
    assert ql.compare(instances, tmp_path, ["GW", "ORGW-g-d"], ["unit", "tight"]) == stored
    more = ql.compare({"new": ql.generate("be", 5, count=1, seed=0, density=None)[0]}, tmp_path, "GW")
    assert set(more) > set(stored)
    assert "ORGW-g-d tight" in ql.report(tmp_path, optima=None).read_text(encoding="utf-8")
    joined = [run for run in ql.compare(instances, tmp_path, "solve") if run.instance != "new"]
    assert {replace(run, optimum=run.objective) for run in stored} < set(joined)
    assert len(joined) == len(stored) + 2
    assert "solution off" in ql.report(tmp_path).read_text(encoding="utf-8")
