import csv
import pickle
import sqlite3
from contextlib import closing

import pytest

import quadlin as ql
from quadlin.model.digest import digest
from quadlin.study import advice
from quadlin.study.checks import conflicts
from quadlin.study.comparison import _unlabelled
from quadlin.study.ranking import Ranking
from quadlin.study.worker import Worker
from tests.helpers import HANG, cli, hard_problem, optimum, random_problem

# Plain solve proves the second at once, and a model would take days.
PROBLEMS = {"easy": random_problem(0, 8, density=1), "hard": hard_problem(50)}
OPTIONS = {"time_limit": HANG, "workers": 1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    run, hard = Worker.run, digest(PROBLEMS["hard"])

    def cut_short(worker, packed, job):
        return run(worker, packed, job._replace(time_limit=0.3) if job.digest == hard else job)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Worker, "run", cut_short)
        ql.compare(PROBLEMS, folder, "ORGW-g-d", protocol="paper", **OPTIONS)
    assert {run.optimum for run in ql.read_study(folder)} == {None}
    ql.compare(PROBLEMS, folder, "Solve", ["unit", "dual"], solvers=["highs", "scip"], **OPTIONS)
    return folder


def test_it_runs_once_and_gives_the_earlier_runs_their_optimum(folder):
    runs = ql.compare(PROBLEMS, folder, ["solve", "ORGW-g-d"], protocol="paper", **OPTIONS)
    assert [(run.instance, run.variant, run.status) for run in runs] == [
        ("easy", "ORGW-g-d unit", "optimal"),
        ("easy", "plain solve", "optimal"),
        ("hard", "ORGW-g-d unit", "time_limit"),
        ("hard", "plain solve", "optimal"),
    ]
    best = optimum(PROBLEMS["easy"]), ql.solve(PROBLEMS["hard"]).objective
    assert [run.optimum for run in runs] == [best[0], best[0], best[1], best[1]]
    assert (runs[1].solver, runs[1].protocol, runs[1].rows, runs[1].lp_bound) == (
        "quadlin",
        "default",
        None,
        None,
    )
    assert not list(conflicts(runs, {}))
    ranking = Ranking(runs)
    assert [len(case) for case in ranking.cases] == [2, 2]
    assert [note for note in advice.caveats(ranking) if "HiGHS" not in note] == []


def test_the_report_advises_it_and_shows_the_distances(folder):
    printed = cli("report", folder).stdout
    assert printed.startswith("Use plain solve")
    rows = list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))
    bound, best = float(rows[2]["bound"]), float(rows[2]["optimum"])
    share, page = abs(bound - best) / abs(best), (folder / "report.html").read_text()
    assert f"{share / 2:.1%}\n" in printed
    assert f"<td>{share:.2%}</td>" in page
    assert "bound, % from the optimum" in page


@pytest.mark.parametrize(("column", "step"), [("objective", 1), ("bound", -1)])
def test_a_run_that_contradicts_its_optimum_is_flagged(folder, tmp_path, column, step):
    (tmp_path / "study.sqlite").write_bytes((folder / "study.sqlite").read_bytes())
    wrong = ql.read_study(folder)[2].optimum + step * PROBLEMS["hard"].sign
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as database, database:
        database.execute(f"UPDATE runs SET {column} = ? WHERE status = 'time_limit'", [wrong])
    (conflict,) = conflicts(ql.read_study(tmp_path), {})
    assert conflict.startswith("hard: ")
    assert "plain solve" in conflict


@pytest.mark.slow
def test_a_stopped_run_gives_no_optimum_until_a_longer_one_proves_it(tmp_path):
    hard = {"hard": PROBLEMS["hard"]}
    (stopped,) = ql.compare(hard, tmp_path, "solve", time_limit=1e-6)
    assert (stopped.status, stopped.optimum) == ("time_limit", None)
    assert {run.optimum for run in ql.compare(hard, tmp_path, "solve")} == {ql.solve(hard["hard"]).objective}


def test_a_worker_gets_the_auxiliary_variables_but_no_label():
    class Label:
        pass

    a, b, c = Label(), Label(), Label()
    problem = ql.from_polynomial({(a, b, c): -3, (a,): 1, (b, c): 1})
    sent = pickle.loads(pickle.dumps(_unlabelled(problem)))
    assert (sent.auxiliaries.factors == problem.auxiliaries.factors).all()
    assert (len(sent.auxiliaries.factors), sent.m, optimum(sent)) == (1, problem.m, -1)
