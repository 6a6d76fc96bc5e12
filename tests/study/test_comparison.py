import _thread
import pickle
import signal
import sqlite3
import subprocess
import sys
import threading

import dask
import numpy as np
import psutil
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.base.parameters import Parameters
from quadlin.linearization.build import Builder
from quadlin.study import measure
from quadlin.study.records import Job
from quadlin.study.worker import Worker, WorkerParameters
from tests.helpers import COMMAND, HANG, cli, hard_problem, optimum, random_problem
from tests.processes import loopback, wait_for

SMALL = {f"p{seed}": random_problem(seed, 8, density=1) for seed in range(2)}


def stored(folder):
    return (
        ql.read_study(folder)
        if (folder / "study.sqlite").exists() and (folder / "study.sqlite").stat().st_size
        else []
    )


def workers(pid=None):
    return [child for child in psutil.Process(pid).children() if "quadlin.study.measure" in child.cmdline()]


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_runs_are_recorded_once_and_identified_by_content_and_settings(tmp_path):
    def new_runs(instances=SMALL, **options):
        seen = []
        ql.compare(
            instances, tmp_path, ["GW", "PK-b"], ["unit", "dual"], workers=1, callback=seen.append, **options
        )
        return [progress.last for progress in seen if progress.last]

    runs = new_runs()
    assert sorted(run.variant for run in runs) == [
        "GW",
        "GW",
        "PK-b dual",
        "PK-b dual",
        "PK-b unit",
        "PK-b unit",
    ]
    for run in runs:
        model = ql.linearize(SMALL[run.instance], run.formulation, run.weights or "unit")
        assert (run.status, run.objective) == ("optimal", optimum(SMALL[run.instance]))
        assert (run.rows, run.lp_bound) == (model.matrix.shape[0], pytest.approx(ql.relax(model).bound))
        assert (run.weight_seconds > 0) == (run.weights == "dual")
    assert new_runs() == new_runs({"renamed": SMALL["p0"]}) == []
    assert (
        len(new_runs({"p1": SMALL["p1"].replace(offset=1)}))
        == len(new_runs({"p1": SMALL["p1"]}, time_limit=9))
        == 3
    )


def test_an_unreadable_instance_is_reported_before_any_run(tmp_path):
    SMALL["p0"].write(tmp_path / "good.lp")
    (tmp_path / "bad.sparse").write_text("2 5\n")
    done = cli("compare", tmp_path / "good.lp", tmp_path / "bad.sparse", "-o", tmp_path / "study", code=2)
    assert "bad.sparse" in done.stderr
    assert not (tmp_path / "study").exists()


@pytest.mark.slow
def test_sigkill_leaves_no_worker_and_two_commands_then_complete_the_study(tmp_path):
    hard_problem(40).write(tmp_path / "p.qplib")
    command = [*COMMAND, "compare", tmp_path / "p.qplib", "-o", tmp_path, "-t", "0.2", "--workers", "2"]
    stalling = (
        "import sys, quadlin as ql; ql.compare([sys.argv[1]], sys.argv[2], time_limit=0.2, workers=2, "
        "callback=lambda progress: progress.done == 2 and input())"
    )
    with subprocess.Popen(
        [sys.executable, "-c", stalling, tmp_path / "p.qplib", tmp_path], stdin=subprocess.PIPE
    ) as first:
        wait_for(lambda: len(stored(tmp_path)) >= 2 and len(workers(first.pid)) == 2)
        children = workers(first.pid)
        first.kill()
    wait_for(lambda: all(map(is_gone, children)))
    before = stored(tmp_path)
    assert len(children) == 2 <= len(before) < 8
    both = [
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        for _ in range(2)
    ]
    reported = sum(process.communicate()[1].count("p.qplib") for process in both)
    assert [process.returncode for process in both] == [0, 0]
    assert len(stored(tmp_path)) == len(before) + reported == 8
    assert set(before) <= set(stored(tmp_path))


@pytest.mark.sweep
@pytest.mark.parametrize(("sent", "status"), [(signal.SIGKILL, "crashed"), (signal.SIGSTOP, "killed")])
def test_a_dead_or_hung_worker_costs_only_its_own_run(tmp_path, sent, status, monkeypatch):
    run, jobs = Worker.run, []

    class Signal:
        def __reduce__(self):
            return signal.raise_signal, (sent,)

    def strike_at_the_second_job(worker, packed, job):
        jobs.append(job)
        if len(jobs) == 2:  # the worker gets the signal as it unpacks the problem
            packed, job = pickle.dumps(Signal()), job._replace(time_limit=0.1 if status == "killed" else HANG)
        return run(worker, packed, job)

    monkeypatch.setitem(Parameters.defaults, WorkerParameters, WorkerParameters(0, 0, HANG))
    monkeypatch.setattr(Worker, "run", strike_at_the_second_job)
    arguments = {"a": SMALL["p0"], "b": hard_problem(6), "c": SMALL["p1"]}, tmp_path, "ORPK"
    runs = ql.compare(*arguments, time_limit=HANG, workers=1)
    assert [run.status for run in runs] == ["optimal", status, "optimal"]
    assert ql.compare(*arguments, time_limit=HANG, retry_failed=True)[1].status == "optimal"
    assert not workers()


def test_a_licence_refusal_is_recorded_and_the_study_goes_on(tmp_path):
    large, small = ql.compare(
        {"large": ql.Problem(np.ones((60, 60)), sense="max"), "small": SMALL["p0"]},
        tmp_path,
        "GW",
        solvers="gurobi",
        time_limit=HANG,
    )
    assert small.status == "optimal"
    assert large.status == "optimal" or (large.status == "error" and "licence" in large.message)


def test_a_newer_or_damaged_study_is_refused_untouched(tmp_path):
    path = tmp_path / "study.sqlite"
    sqlite3.connect(path).execute("PRAGMA user_version = 2").connection.close()
    with pytest.raises(ql.InputError, match="newer quadlin"):
        ql.read_study(tmp_path)
    path.write_text("not a database" * 20)
    with pytest.raises(ql.InputError, match="cannot use it as a study"):
        ql.compare(SMALL, tmp_path)
    assert path.read_text() == "not a database" * 20


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_optima_and_blames_no_run_for_its_workers_deaths(tmp_path):
    """Dask gives a task up here at the first death, so three kills stand for any number."""
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), loopback(1, 1) as cluster:

        def kill_one(progress):
            if progress.done in (2, 4, 6):
                cluster.kill_oldest()
                cluster.add()

        remote = ql.compare(SMALL, tmp_path / "remote", scheduler=cluster.address, callback=kill_one)
    assert len(remote) == 16
    assert all((run.status, run.objective) == ("optimal", optimum(SMALL[run.instance])) for run in remote)


def test_no_wait_of_a_study_is_one_that_ctrl_c_cannot_end_on_windows(tmp_path, monkeypatch):
    """There, only Python's own loop sees the signal. `interrupt_main` sets the same flag and no more."""
    run, statuses = Worker.run, []

    def interrupted(*given):
        threading.Timer(0.3, _thread.interrupt_main).start()
        statuses.append((measured := run(*given))["status"])
        return measured

    monkeypatch.setattr(Worker, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ql.compare({"hard": hard_problem(60)}, tmp_path, "GW", time_limit=HANG)
    assert "time_limit" not in statuses
    assert not workers()


@pytest.mark.parametrize(("limit", "builds"), [(4, 1), (4.5, 2)])
def test_the_lp_bound_reuses_the_model_unless_the_solver_got_other_rows(limit, builds, monkeypatch):
    problem = ql.generate("be", 8)[0].replace(constraints=LinearConstraint(np.ones(8), ub=limit))
    expected, build = ql.relax(ql.linearize(problem, "ORGW-g-d", "dual")).bound, Builder.build
    calls, answers = [], []
    monkeypatch.setattr(Builder, "build", lambda *given: calls.append(given) or build(*given))
    measure._answer(problem, Job("", "ORGW-g-d", "dual", "highs", 0, 60, 1, "default"), answers.append)
    assert (answers[0]["status"], answers[1]["lp_bound"]) == ("optimal", pytest.approx(expected))
    assert len(calls) == builds
