"""Programs written against the manuals of releases 0.1.0 and aa6d4d7, and files which those stored.

All of this must keep working, so add to it but never edit it.
"""

import gzip
import json
import pickle
import shutil
import subprocess
import sys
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
from quadlin.search.tree import Tree
from tests.helpers import cli, cli_json
from tests.processes import loopback
from tests.stored import problems

STORED = Path(__file__).parent / "stored" / "release-0.1.0"
LATER = STORED.with_name("release-aa6d4d7")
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


# From here on, what release aa6d4d7 added.


@pytest.mark.parametrize(
    ("make", "best", "reduced"),
    [
        (problems.reduced, -3790, "roof duality"),
        (problems.penalized, -1518, "squared penalties (1 cardinality)"),
        (problems.cents, 248.64, "smaller dominant terms"),
        (problems.ranged, 1688, "semidefinite"),
    ],
)
def test_a_checkpoint_goes_on_from_its_nodes(make, best, reduced, tmp_path, monkeypatch, caplog):
    path, begin, starts = shutil.copy(LATER / f"{make.__name__}.checkpoint.gz", tmp_path), Tree.begin, []
    monkeypatch.setattr(Tree, "begin", lambda *given: starts.append(given[2:]) or begin(*given))
    problem = make()
    if make is problems.ranged:  # from a file, which has its range as two rows
        problem.write(tmp_path / "p.lp")
        problem = ql.read(tmp_path / "p.lp")
    caplog.clear()
    result = ql.solve(problem, checkpoint=path, threads=2, seed=3)
    assert (result.status, result.objective, caplog.text) == ("optimal", pytest.approx(best, abs=1e-9), "")
    assert reduced in result.steps
    assert starts[0][0] > 0


@pytest.mark.parametrize("suffix", ["lp", "mps", "qplib"])
def test_an_encoded_model_opens_whole_with_its_solution_and_certificate(suffix):
    problem, original = ql.read(LATER / f"polynomial.{suffix}"), problems.polynomial()
    saved = ql.read_solution(LATER / "polynomial.solution.json")
    assert saved == {"a " * 150: 1, "b": 1, ("c", 1): -1} == ql.solve(problem, initial=saved).sample
    for spins in np.ndindex(2, 2, 2):
        point = dict(zip(saved, 2 * np.array(spins) - 1, strict=True))
        assert problem.evaluate(point) == original.evaluate(point)
    checked = ql.check(problem, LATER / "polynomial.certificate")
    assert (checked.objective, checked.bound, checked.optimal, checked.leaves) == (-3.5, -3.5, True, 1)
    assert problem.sample(checked.x) == saved


@pytest.mark.slow
def test_the_later_commands_and_their_keys(tmp_path):
    for name, arguments in (("solve", ["--solutions", 2]), ("check", ["polynomial.certificate"])):
        released = json.loads((LATER / f"{name}.json").read_text())
        now = cli_json(name, "polynomial.lp", *arguments, cwd=LATER)
        assert now.keys() >= released.keys()
        assert all(now[key] == released[key] for key in released if not key.endswith("seconds"))
    flags = ["--checkpoint", "saved", "--certificate", "proof", "--plot", "plot.svg", "--instance", 1]
    assert cli_json("solve", STORED / "rows.lp", *flags, cwd=tmp_path)["tolerance"] == 0
    cli("convert", STORED / "rows.lp", "q.mps", "--penalty", "auto", "--portable", cwd=tmp_path)
    lines = cli(
        "solve", "q.mps", STORED / "rows.lp", "--within", 0, "--json", cwd=tmp_path
    ).stdout.splitlines()
    assert [json.loads(line)["solutions"][0]["objective"] for line in lines] == [5.5, 5.5]


def test_pickles_load_and_work():
    stored = pickle.loads(gzip.decompress((LATER / "objects.pickle.gz").read_bytes()))
    for name, make in (("ranged", "ranged"), ("polynomial", "polynomial"), ("unused", "polynomial")):
        problem, result = stored[name], stored[f"{make} result"]
        fresh, again = ql.solve(getattr(problems, make)()), ql.solve(problem, initial=result.sample)
        assert (type(problem), type(result), result.status) == (ql.Problem, ql.Result, ql.Status.OPTIMAL)
        assert problem.evaluate(result.x) == result.objective == again.objective == fresh.objective
        assert result.to_dict().keys() == fresh.to_dict().keys()
    assert not stored["ranged"].is_feasible(np.zeros(44))
    best, qubo = stored["polynomial result"], stored["qubo"]
    assert stored["solutions"].samples[0] == best.sample
    assert stored["polynomial"].evaluate(qubo.restore(ql.solve(qubo.problem).x)) == best.objective
    assert ql.relax(stored["model"]).bound <= best.objective
    assert (stored["progress"].gap, stored["formulation"].name) == (0.5, "mine")
    assert isinstance(stored["error"], ql.InputError)


@pytest.mark.parametrize("name", ["problem.Problem", "listing.solutions.Solutions", "model.LinearModel"])
def test_a_pickle_finds_its_class_before_anything_is_imported(name):
    module, own = f"quadlin.{name}".rsplit(".", 1)
    code = f"import pickle; print(pickle.loads({f'c{module}{chr(10)}{own}{chr(10)}.'.encode()!r}).__name__)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == f"{own}\n"


def test_a_study_with_plain_solve_opens_and_resumes(tmp_path):
    shutil.copy(LATER / "study.sqlite", tmp_path)
    stored = ql.read_study(tmp_path)
    assert [(run.objective, run.optimum) for run in stored] == [(-3.5, -3.5)] * 2
    assert ql.compare({"polynomial": problems.polynomial()}, tmp_path, ["solve", "GW"]) == stored


def test_lists_qubos_and_long_runs(tmp_path):
    found = ql.best_solutions(ROWS, count=2, within=5, time_limit=None, threads=1, seed=0, callback=print)
    assert (found.status, found.objectives.tolist(), found.bound, len(found)) == (
        "optimal",
        [5.5, 4.5],
        4.5,
        2,
    )
    assert (type(found), found.x.shape, found.samples[0]) == (ql.Solutions, (2, 3), found.best.sample)
    assert found.to_dict()["unlisted_bound"] == 4.5
    qubo = ql.to_qubo(ROWS, penalty=None)
    assert (ROWS.evaluate(qubo.restore(ql.solve(qubo.problem).x)), qubo.problem.m, qubo.penalty > 0) == (
        5.5,
        0,
        True,
    )
    seen, files = [], {"checkpoint": tmp_path / "saved", "certificate": tmp_path / "proof.xz"}
    with loopback(1) as cluster:
        result = ql.solve(ROWS, scheduler=cluster.address, callback=seen.append, **files)
    assert (result.objective, result.tolerance, seen[-1].seconds_left) == (5.5, 0, None)
    assert ql.check(ROWS, files["certificate"]).x == (1, 0, 0)
    assert ql.semidefinite_bound(ROWS) >= 5.5
    ROWS.write(tmp_path / "p.mps", portable=True)
    limits = {"max_variables": 9, "max_terms": 99, "max_bytes": 9999}
    assert ql.solve(ql.read(tmp_path / "p.mps", **limits)).objective == 5.5


@pytest.mark.filterwarnings("ignore:the diagonal of the old Q")
def test_the_member_c_still_holds_the_diagonal_for_replace():
    assert FREE.replace(c=FREE.c + 1).evaluate([1, 0, 0]) == 6.5
    assert FREE.replace(Q=2 * FREE.Q).evaluate([1, 1, 0]) == -0.5
    assert FREE.replace(Q=FREE.Q, c=FREE.c).evaluate([1, 0, 0]) == 5.5


def test_the_later_constructors_and_plug_ins():
    assert ql.solve(ql.Problem(({("a",): -1, ("a", "b"): 3, (): 1}, 2), sense="min")).objective == 2
    sampler, k, b = QuadlinSampler(), dimod.Integer("k", lower_bound=-2, upper_bound=4), dimod.Binary("b")
    cqm = dimod.CQM()
    cqm.set_objective(k * k - 6 * k - 5 * b)
    cqm.add_constraint(k + 2 * b <= 4)
    lowest = sampler.sample_cqm(cqm, count=2)
    assert (lowest.first.sample, lowest.info["unlisted_bound"], lowest.info["tolerance"]) == (
        {"k": 2, "b": 1},
        -10,
        0,
    )
    assert sampler.sample_hubo({"abc": -1}, within=0).first.energy == -1
    model = pyo.ConcreteModel()
    model.k, model.b = pyo.Var(domain=pyo.Integers, bounds=(-2, 4)), pyo.Var(domain=pyo.Binary)
    model.cost = pyo.Objective(expr=model.k**2 - 6 * model.k - 5 * model.b)
    model.fits = pyo.Constraint(expr=model.k + 2 * model.b <= 4)
    options = {"options": {"gap": 0, "seed": 1}, "timelimit": 1e6, "warmstart": True, "tee": False}
    results = pyo.SolverFactory("quadlin").solve(model, **options)
    assert (str(results.solver.termination_condition), results.problem.lower_bound, model.k.value) == (
        "optimal",
        -13,
        2,
    )
