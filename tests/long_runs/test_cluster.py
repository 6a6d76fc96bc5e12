"""One proof on a real Dask cluster, whose workers come and go."""

import os
import pickle
from collections import Counter

import distributed
import networkx as nx
import pytest

import quadlin as ql
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.enumeration import exhaustive, small
from quadlin.runtime.cluster import Cluster
from quadlin.search import tree
from quadlin.search.distributed import client as spreading
from quadlin.search.distributed import worker
from tests.clocks import limit_work, stop_after
from tests.conformance.problems import case
from tests.conformance.test_methods import check_claims
from tests.helpers import HANG, new_search
from tests.long_runs.trees import METHODS, example, in_small_steps
from tests.processes import branch_early, loopback


@pytest.fixture(autouse=True)
def nothing_at_home(monkeypatch):
    monkeypatch.setattr(tree, "WORK_AT_HOME", 0)
    monkeypatch.setattr(spreading, "_TASK_SECONDS", 0)  # one node for each task
    monkeypatch.setattr(spreading, "_SECONDS_PER_THREAD", 0)
    monkeypatch.setattr("quadlin.runtime.cluster._ROSTER_SECONDS", 0.05)


@pytest.mark.slow
def test_every_tree_is_searched_by_the_workers_alone(tmp_path):
    with loopback(1, 2) as cluster:
        for place, method in enumerate(METHODS):
            problem, best = example(method)
            with pytest.MonkeyPatch.context() as patch:
                in_small_steps(patch, method)
                patch.setattr(tree, "MEMORY", place % 2 * tree.MEMORY)
                patch.setattr(tree.Tree, "_wait_for_node", lambda _: [])
                result = ql.solve(problem, scheduler=cluster.address)
            assert (result.status, result.objective) == ("optimal", best), method
        # A cluster also takes over a checkpoint from threads, and leaves one for them.
        problem, best = example("semidefinite")
        with pytest.MonkeyPatch.context() as patch:
            in_small_steps(patch, "semidefinite")
            with pytest.MonkeyPatch.context() as stopping:
                stop_after(stopping, 2)
                for scheduler in (None, cluster.address):
                    assert ql.solve(problem, scheduler=scheduler, checkpoint=tmp_path / "saved").bound >= best
            assert ql.solve(problem, checkpoint=tmp_path / "saved").objective == best


@pytest.mark.slow
def test_five_lost_workers_leave_a_proof_that_checks(tmp_path, monkeypatch):
    problem, submit, served = ql.from_networkx(nx.gnp_random_graph(40, 0.5, 3)), Cluster.submit, Counter()
    branch_early(monkeypatch)
    with loopback(1) as cluster:

        def replace_a_worker_at_its_second_task(client, worker, *task):
            served[worker] += 1
            if len(served) <= 5 and served[worker] == 2:
                cluster.kill_oldest()
                cluster.add()
            submit(client, worker, *task)

        monkeypatch.setattr(Cluster, "submit", replace_a_worker_at_its_second_task)
        result = ql.solve(problem, scheduler=cluster.address, certificate=tmp_path / "proof")
    checked = ql.check(problem, tmp_path / "proof")
    assert (len(served), result.status) == (6, "optimal")
    assert (checked.optimal, checked.objective) == (True, result.objective)


@pytest.mark.sweep
@pytest.mark.parametrize("job", ["proof", "study"])
def test_a_worker_that_pauses_leaves_its_task_to_the_other(job, tmp_path, monkeypatch, caplog):
    (problem, best), submit, paused = example("knapsack"), Cluster.submit, []
    in_small_steps(monkeypatch, "knapsack")
    with loopback(1, 1) as cluster, caplog.at_level("INFO", "quadlin"):

        def pause_the_first_worker_before_its_task(client, worker, *task):
            if not paused:
                paused.append(worker)
                cluster.pause(worker)
            submit(client, worker, *task)

        monkeypatch.setattr(Cluster, "submit", pause_the_first_worker_before_its_task)
        if job == "proof":
            result = ql.solve(problem, scheduler=cluster.address)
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

        result = ql.solve(
            problem, scheduler=cluster.address, callback=lambda _: "waiting for a Dask worker" in caplog.text
        )
        assert (result.status, result.nodes) == ("interrupted", 0)
        with pytest.raises(ql.SolverError, match=r"the cluster at .* failed") as failure:
            ql.solve(problem, scheduler=cluster.address, checkpoint=path, callback=lose_the_scheduler)
    assert ql.solve(problem, checkpoint=path, time_limit=0).objective == failure.value.result.objective > 0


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
    method = worker.Method.of(new_search(problem), None)._replace(source="another")
    with pytest.raises(ql.SolverError, match="another version"):
        worker.work_on("key", pickle.dumps(method), b"")


@pytest.mark.slow
def test_no_claim_on_a_hostile_problem_is_false(monkeypatch):
    """A worker does not know the tolerance, which matters only beyond tame data."""
    monkeypatch.setattr(exhaustive, "MOST_VARIABLES", 0)
    monkeypatch.setattr(small, "MOST_VARIABLES", 4)
    monkeypatch.setattr(Annealer, "run", lambda *_, **__: None)
    limit_work(monkeypatch, 0.25)
    searched = 0
    with loopback(1) as cluster:
        for seed in range(int(os.environ.get("QUADLIN_CONFORMANCE", 300)) // 10):
            hostile = case(seed)
            result = ql.solve(hostile.problem, scheduler=cluster.address)
            check_claims(hostile, result.status, result.x, result.bound, result.tolerance)
            assert result.status != "numerical", hostile.name
            searched += result.status == "optimal" and result.nodes > 0
    assert searched > 5
