"""One proof on a real Dask cluster, whose workers come and go."""

import os
import pickle
import shutil
import subprocess
import sys
from collections import Counter
from functools import partial

import distributed
import networkx as nx
import numpy as np
import pytest

import quadlin as ql
from benchmarks.convex_models import best_subset
from benchmarks.mixed import plants
from quadlin.methods.mixed.registry import MixedSelectionParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.runtime.cluster import Cluster, ClusterParameters
from quadlin.search.distributed import worker
from quadlin.search.distributed.client import DistributionParameters
from quadlin.search.tree import TreeParameters
from tests.clocks import limit_work, stop_after
from tests.conformance.problems import case
from tests.conformance.test_methods import check_claims
from tests.helpers import HANG, ROOT, new_search
from tests.long_runs.trees import METHODS, example, in_small_steps
from tests.parameters import NO_ANNEALING, changed, small_plunges, solve_with
from tests.processes import EARLY_BRANCHING, loopback

# The workers get every node, one for each task.
REMOTE = [
    TreeParameters(local_work=0),
    DistributionParameters(task_seconds=0, seconds_per_thread=0),
    ClusterParameters(refresh_seconds=0.05),
]


@pytest.mark.slow
def test_every_tree_is_searched_by_the_workers_alone(tmp_path, monkeypatch):
    submit, tasks = Cluster.submit, []
    monkeypatch.setattr(Cluster, "submit", lambda *given: tasks.append(None) or submit(*given))
    with loopback(1, 2) as cluster:
        for place, method in enumerate(METHODS):
            problem, best = example(method)
            sets = changed([*REMOTE, *in_small_steps(method)], TreeParameters, memory=place % 2 * 2**28)
            tasks.clear()
            result = solve_with(sets, problem, scheduler=cluster.address)
            assert len(tasks) >= result.nodes / 50 > 0, method
            assert (result.status, result.objective) == ("optimal", best), method
        # So is that of a mixed model.
        mixed = plants(np.random.default_rng(0), 12, 8)
        sets = [*REMOTE, MixedSelectionParameters(forced="branch and cut"), *in_small_steps("branch and cut")]
        tasks.clear()
        result = solve_with(sets, mixed, scheduler=cluster.address)
        assert len(tasks) > 1 and result.status == "optimal"
        assert result.objective == pytest.approx(ql.solve(mixed, method="milp").objective)
        # And that of the convex method.
        subset, sets = (
            best_subset(np.random.default_rng(0), 16, 30, 5),
            [*REMOTE, small_plunges(np.random.default_rng(0))],
        )
        tasks.clear()
        result = solve_with(sets, subset, scheduler=cluster.address)
        assert tasks and (result.status, result.method) == ("optimal", "convex")
        assert result.objective == pytest.approx(ql.solve(subset).objective)
        # A cluster also takes over a checkpoint from threads, and leaves one for them.
        problem, best = example("semidefinite")
        solve = partial(solve_with, [*REMOTE, *in_small_steps("semidefinite")], checkpoint=tmp_path / "saved")
        with pytest.MonkeyPatch.context() as stopping:
            stop_after(stopping, 2)
            for scheduler in (None, cluster.address):
                assert solve(problem, scheduler=scheduler).bound >= best
        assert solve(problem).objective == best


@pytest.mark.slow
def test_five_lost_workers_leave_a_proof_that_checks(tmp_path, monkeypatch):
    problem, submit, served = ql.from_networkx(nx.gnp_random_graph(40, 0.5, 3)), Cluster.submit, Counter()
    with loopback(1) as cluster:

        def replace_a_worker_at_its_second_task(client, worker, *task):
            served[worker] += 1
            if len(served) <= 5 and served[worker] == 2:
                cluster.kill_oldest()
                cluster.add()
            submit(client, worker, *task)

        monkeypatch.setattr(Cluster, "submit", replace_a_worker_at_its_second_task)
        result = solve_with(
            [*REMOTE, EARLY_BRANCHING], problem, scheduler=cluster.address, certificate=tmp_path / "proof"
        )
    checked = ql.check(problem, tmp_path / "proof")
    assert (len(served), result.status) == (6, "optimal")
    assert (checked.optimal, checked.objective) == (True, result.objective)


@pytest.mark.sweep
@pytest.mark.parametrize("job", ["proof", "study"])
def test_a_worker_that_pauses_leaves_its_task_to_the_other(job, tmp_path, monkeypatch, caplog):
    (problem, best), submit, paused = example("knapsack"), Cluster.submit, []
    with loopback(1, 1) as cluster, caplog.at_level("INFO", "quadlin"):

        def pause_the_first_worker_before_its_task(client, worker, *task):
            if not paused:
                paused.append(worker)
                cluster.pause(worker)
            submit(client, worker, *task)

        monkeypatch.setattr(Cluster, "submit", pause_the_first_worker_before_its_task)
        if job == "proof":
            result = solve_with([*REMOTE, *in_small_steps("knapsack")], problem, scheduler=cluster.address)
        else:
            (result,) = ql.compare(
                {"p": problem}, tmp_path, "ORSTD", scheduler=cluster.address, time_limit=HANG
            )
    assert (result.status, result.objective) == ("optimal", best)
    assert f"{paused[0]} takes no tasks" in caplog.text


def test_without_workers_or_scheduler_nothing_is_lost_or_claimed(tmp_path, caplog):
    problem, path = ql.generate("be", 60)[0], tmp_path / "saved"
    with loopback() as cluster, caplog.at_level("INFO", "quadlin"):

        def lose_the_scheduler(_):
            for client in distributed.Client._instances:
                client._timeout = 0.1  # for which it would try to connect again
            cluster.cluster.close()

        result = solve_with(
            REMOTE,
            problem,
            scheduler=cluster.address,
            callback=lambda _: "waiting for a Dask worker" in caplog.text,
        )
        assert (result.status, result.nodes) == ("interrupted", 0)
        with pytest.raises(ql.SolverError, match=r"the cluster at .* failed") as failure:
            solve_with(
                REMOTE, problem, scheduler=cluster.address, checkpoint=path, callback=lose_the_scheduler
            )
    assert (
        solve_with(REMOTE, problem, checkpoint=path, time_limit=0).objective
        == failure.value.result.objective
        > 0
    )


def test_an_adaptive_cluster_grows_from_no_worker():
    with loopback() as own:
        own.cluster.new_spec = {"cls": distributed.Worker, "options": {"nthreads": 1, "host": "127.0.0.1"}}
        own.cluster.adapt(minimum=0, maximum=1, interval="50ms")
        assert ql.solve(ql.generate("be", 60)[0], scheduler=own.address).status == "optimal"


def test_what_a_cluster_cannot_do_is_refused():
    problem = example("knapsack")[0]
    with pytest.raises(ql.InputError, match="no MILP solver"):
        ql.solve(problem, "GW", scheduler="tcp://127.0.0.1:1")
    with pytest.raises(ql.InputError, match="must be an address"):
        ql.solve(problem, scheduler="")
    method = worker.TreeData.of(new_search(problem), None)._replace(source="another")
    with pytest.raises(ql.SolverError, match="another version"):
        worker.work_on("key", pickle.dumps(method), pickle.dumps(None))


@pytest.mark.slow
def test_a_worker_is_told_apart_by_a_line_in_any_package(tmp_path):
    shutil.copytree(ROOT / "src", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "import quadlin as ql, quadlin.search.distributed.worker as w; from quadlin.search.run import Run; "
        "print(w.TreeData.of(w.Search(ql.Problem([[1]], sense='max'), Run()), None).source)"
    )
    run = partial(subprocess.check_output, [sys.executable, "-c", code], cwd=tmp_path, text=True)
    before = run()
    assert before.strip() == worker.TreeData.of(new_search(ql.Problem([[1]], sense="max")), None).source
    with open(tmp_path / "quadlin" / "methods" / "registry.py", "a") as stream:
        stream.write("# changed\n")
    assert run() != before


@pytest.mark.slow
def test_no_claim_on_a_hostile_problem_is_false(monkeypatch):
    """A worker does not know the tolerance, which matters only beyond tame data."""
    sets = [*REMOTE, NO_ANNEALING, SelectionParameters(small=4, enumerable=0)]
    limit_work(monkeypatch, 0.25)
    searched = 0
    with loopback(1) as cluster:
        for seed in range(int(os.environ.get("QUADLIN_CONFORMANCE", 300)) // 10):
            hostile = case(seed)
            result = solve_with(sets, hostile.problem, scheduler=cluster.address)
            check_claims(hostile, result.status, result.x, result.bound, result.tolerance)
            assert result.status != "numerical", hostile.name
            searched += result.status == "optimal" and result.nodes > 0
    assert searched > 5
