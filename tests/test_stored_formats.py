"""A sample of each version of each stored format. These must stay readable, so never edit one."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import quadlin as ql
from quadlin.search.tree import Tree
from tests.helpers import ROOT
from tests.long_runs.trees import METHODS, example, in_small_steps
from tests.parameters import solve_with

STORED = ROOT / "tests" / "stored"
SOLUTION_1 = (
    '{"quadlin_solution": 1, "status": "optimal", "objective": 3.0, "values": [["a", 1], [["b", 2], 0]]}'
)
NOTES_1 = """c quadlin notes 1
c quadlin negated true
c quadlin offset 2.5
c quadlin name [0%2C%22a%20b%22]
c quadlin name [1%2C[%22b%22%2C2]]
p qubo 0 2 1 1
0 0 -1
0 1 -4
"""
NOTES_2 = """c quadlin notes 2
c quadlin part [0%2C%22a%20lo
c quadlin part ng%2
c quadlin name 0name%22]
p qubo 0 1 1 0
0 0 -1
"""
NOTES_3 = """c quadlin notes 3
c quadlin offset 1.0
c quadlin encoding %7B%22names%22%3A[%22b%22%2C%22k%22]%2C%22kinds%22%3A[1%2C1]%2C%22bounds%22%3A\
[[0%2C-1]%2C[1%2C2]]%2C%22factors%22%3A[]%2C%22rounding%22%3A0.0%2C%22denominator%22%3A0%7D
c quadlin name [0%2C%22b%22]
c quadlin name [1%2C%22k.bit0%22]
c quadlin name [2%2C%22k.bit1%22]
p qubo 0 3 3 2
0 0 -1
1 1 -1
2 2 -2
0 1 1
0 2 2
"""
NOTES_4 = """\\ quadlin notes 4
\\ quadlin row [%22r0%22%2C%22cap[a%2C1]%22]
Maximize
 obj: a + t
Subject To
 r0: a + t <= 1.5
Binaries
 a
End
"""
STUDY_1 = """
CREATE TABLE instances (instance, digest, sense, variables, resolution, PRIMARY KEY (instance, digest));
CREATE TABLE runs (key PRIMARY KEY, digest, formulation, weights, solver, seed, time_limit, threads,
    protocol, status, objective, model_objective, bound, lp_bound, seconds, build_seconds, weight_seconds,
    solve_seconds, nodes, rows, columns, nonzeros, versions, message);
INSERT INTO instances VALUES ('p', 'DIGEST', 'max', 2, 1.0);
INSERT INTO runs VALUES ('["DIGEST", "GW", null, "highs", 0, 60.0, 1, "default"]', 'DIGEST', 'GW', NULL,
    'highs', 0, 60.0, 1, 'default', 'optimal', 5.0, 5.0, 5.0, 5.0, 12.5, 0.5, 0.0, 12.0, 1, 6, 4, 14,
    'quadlin 0.1.0', NULL);
PRAGMA user_version = 1;
""".replace("DIGEST", "257a929515d29c06b69cc1678e8c0d55baf3ac190b5b078fb3ba128394c51574")


def test_a_solution_of_version_1(tmp_path):
    (tmp_path / "best.json").write_text(SOLUTION_1)
    assert ql.read_solution(tmp_path / "best.json") == {"a": 1, ("b", 2): 0}


def test_notes_of_version_1(tmp_path):
    (tmp_path / "p.qubo").write_text(NOTES_1)
    problem = ql.read(tmp_path / "p.qubo")
    assert (problem.sense, problem.names, problem.evaluate([1, 1])) == ("max", ("a b", ("b", 2)), 7.5)


def test_notes_of_version_2(tmp_path):
    (tmp_path / "p.qubo").write_text(NOTES_2)
    assert ql.read(tmp_path / "p.qubo").names == ("a long name",)


def test_notes_of_version_3(tmp_path):
    (tmp_path / "p.qubo").write_text(NOTES_3)
    result = ql.solve(ql.read(tmp_path / "p.qubo"))
    assert (result.objective, result.sample) == (-2, {"b": 0, "k": 2})


def test_a_study_of_version_1_resumes(tmp_path):
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as database:
        database.executescript(STUDY_1)
    (run,) = ql.compare({"p": ql.Problem([[1, 4], [0, 0]], sense="max")}, tmp_path, "GW")
    assert (run.status, run.objective, run.seconds) == ("optimal", 5, 12.5)


@pytest.mark.parametrize("name", [*METHODS, "certifying"])
def test_a_checkpoint_of_version_1_goes_on_from_its_nodes(name, tmp_path, monkeypatch):
    method, proof = ("semidefinite", tmp_path / "proof") if name == "certifying" else (name, None)
    (problem, best), begin, starts = example(method), Tree.begin, []
    monkeypatch.setattr(Tree, "begin", lambda *given: starts.append(given[2:]) or begin(*given))
    path = shutil.copy(STORED / "checkpoints-1" / f"{name.replace(' ', '-')}.gz", tmp_path)
    result = solve_with(in_small_steps(method), problem, checkpoint=path, certificate=proof)
    assert (result.status, result.objective) == ("optimal", best)
    ((work,),) = starts
    assert work > 0
    assert proof is None or ql.check(problem, proof).optimal


def test_a_certificate_of_version_1():
    problem, best = example("semidefinite")
    checked = ql.check(problem, STORED / "certificate-1.gz")
    assert (checked.optimal, checked.objective) == (True, best)


def test_notes_of_version_4(tmp_path):
    (tmp_path / "p.lp").write_text(NOTES_4)
    assert ql.read(tmp_path / "p.lp").row_names == ("cap[a,1]",)
