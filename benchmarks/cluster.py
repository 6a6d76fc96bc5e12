"""One proof on Dask workers of one thread each, measured for one and two, and estimated for more."""

import heapq
import itertools
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from distributed import Client

import quadlin as ql
from benchmarks import harness, peers
from benchmarks.harness import Log, Run, print_table
from quadlin.methods.sdp.bounding import Bounder
from quadlin.search.distributed import client
from quadlin.search.tree import WORK_AT_HOME

FILE = "maxcut150/pm1d_150"


class Loopback:
    """A scheduler and workers as users start them."""

    def __init__(self, folder: str) -> None:
        self._file = Path(folder) / "scheduler.json"
        self.scheduler, self.workers = self._start("scheduler", "--port", "0"), []
        with Client(scheduler_file=str(self._file)) as client:
            self.address = client.scheduler.address

    def _start(self, *arguments: str) -> subprocess.Popen[bytes]:
        common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", self._file]
        return subprocess.Popen(command, stderr=subprocess.DEVNULL)

    def add(self) -> None:
        self.workers.append(self._start("worker", "--nthreads", "1", "--no-nanny"))


@contextmanager
def loopback(workers: int) -> Iterator[Loopback]:
    with tempfile.TemporaryDirectory() as folder:
        cluster = Loopback(folder)
        try:
            for _ in range(workers):
                cluster.add()
            with Client(cluster.address) as client:
                client.wait_for_workers(workers)
            yield cluster
        finally:
            for process in (*cluster.workers, cluster.scheduler):
                process.kill()
                process.wait()


def _at_home(problem: ql.Problem) -> Run:
    """On one thread, with the bound, the time and the children of each node by its path."""
    nodes, expand = {}, Bounder.expand

    def recorded(bounder: Bounder, branch: Any, rng: Any) -> Any:
        began, expansion = time.perf_counter(), expand(bounder, branch, rng)
        children = [child.path for child in expansion.children]
        nodes[branch.path] = min(branch.bound, 1e300), time.perf_counter() - began, children
        return expansion

    with patch.object(Bounder, "expand", recorded):
        result = ql.solve(problem)
    return {"seconds": result.seconds, "nodes": result.nodes, "objective": result.objective, "tree": nodes}


def _on_workers(problem: ql.Problem, workers: int) -> Run:
    """With one worker, the `overhead` is all the time between two tasks."""
    tasks, take_back = [], client._Dispatcher.take_back

    def recorded(dealer: Any, tree: Any, ended: Any) -> bool:
        tasks.append((time.perf_counter(), pickle.loads(ended.value).seconds, len(ended.value)))
        return take_back(dealer, tree, ended)

    with loopback(workers) as cluster, patch.object(client._Dispatcher, "take_back", recorded):
        result = ql.solve(problem, scheduler=cluster.address)
    ends, seconds, sizes = np.array(tasks).T
    run = {"tasks": len(tasks), "bytes": sizes.mean(), "overhead": (np.diff(ends) - seconds[1:]).mean()}
    return run | {"seconds": result.seconds, "nodes": result.nodes, "objective": result.objective}


def _search(tree: Run, queue: list[tuple[float, str]], seconds: float) -> float:
    """Expand the best of these nodes for so long, as a task does. Returns the time taken."""
    taken = 0.0
    while queue and taken <= seconds:
        _, own, children = tree[heapq.heappop(queue)[1]]
        taken += own
        for child in filter(tree.__contains__, children):
            heapq.heappush(queue, (-tree[child][0], child))
    return taken


def estimate(home: Run, overhead: float, workers: int, serial: bool) -> float:
    """Replay the recorded tree under the rules by which nodes are dealt.

    Each task's overhead delays its worker. If `serial`, all of it keeps the client busy too.
    """
    tree, queue, running, order, share = home["tree"], [(0.0, "")], [], itertools.count(), 1
    now = home["seconds"] - sum(node[1] for node in tree.values()) + _search(tree, queue, WORK_AT_HOME)
    while queue or running:
        while queue and len(running) < workers:
            nodes = [heapq.heappop(queue) for _ in range(client.node_count(share, len(queue), workers))]
            seconds = client.task_seconds(len(queue), workers)
            taken = _search(tree, nodes, seconds)
            heapq.heappush(running, (now + overhead + taken, next(order), nodes, taken < seconds))
        end, _, left, used_up = heapq.heappop(running)
        now, share = max(now + serial * overhead, end), client.next_share(share, used_up)
        for node in left:
            heapq.heappush(queue, node)
    return now


def main() -> None:
    log, ((name, (problem, known)),) = Log("cluster"), harness.frontier(FILE).items()
    runs = {workers: log.run(f"{name} {workers}", _on_workers, problem, workers) for workers in (1, 2)}
    home = log.run(f"{name} at home", _at_home, problem)
    assert {run["objective"] for run in (home, *runs.values())} == {known}
    rows: list[list[object]] = [["none, one thread", f"{home['nodes']:,}", home["seconds"], "", ""]]
    overhead, size = runs[1]["overhead"], runs[1]["bytes"]
    for workers in (1, 2, 16, 256):
        measured: list[object] = ["", "", ""]
        if run := runs.get(workers):
            measured = [f"{run['nodes']:,}", run["seconds"], runs[1]["seconds"] / run["seconds"]]
        least, most = sorted(estimate(home, overhead, workers, serial) for serial in (False, True))
        rows.append([workers, *measured, f"{least:.3g} to {most:.3g}"])
    print_table(["Workers", "Nodes", "Measured, s", "Speed-up", "Estimate, s"], rows)
    print(f"\nA task has an overhead of {1000 * overhead:.0f} ms and returns {size / 1e6:.2f} MB.")


if __name__ == "__main__":
    peers.warm_up()
    main()
