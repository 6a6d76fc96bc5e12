"""Proofs that are stopped or killed. Name the parts to run: kills, workers, resuming."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

import numpy as np

import quadlin as ql
from benchmarks import harness, peers, trees
from benchmarks.cluster import loopback
from benchmarks.harness import FRONTIER, Log, Run, print_table

FILE = "maxcut150/pw09_150"
KILLS, LOSSES, SECONDS_ALIVE = 10, 5, (1.0, 6.0)
MAKERS = (trees.assignment, trees.knapsack, trees.packing, trees.groups, trees.semidefinite)
LEAST_SECONDS, LIMIT = 5, 120
SHARES = (0.25, 0.5, 0.75)


def _command(folder: str, *options: object) -> list[str]:
    (row,) = harness.frontier_rows(FILE).values()
    arguments = [FRONTIER / row["file"], "--certificate", Path(folder) / "proof", "--json", *options]
    return [sys.executable, "-m", "quadlin", "solve", *map(str, arguments)]


def _verified(folder: str, output: bytes) -> Run:
    ((problem, known),), result = harness.frontier(FILE).values(), json.loads(output)
    checked = ql.check(problem, Path(folder) / "proof")
    assert (result["status"], result["objective"], checked.optimal, checked.bound) == (
        "optimal",
        known,
        True,
        known,
    )
    return {"objective": known, "nodes": result["nodes"]}


def _killed() -> Run:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for kill in range(KILLS):
            command = _command(folder, "--checkpoint", Path(folder) / "saved", "--threads", 1 + kill % 2)
            with suppress(subprocess.TimeoutExpired):  # on which `run` sends SIGKILL
                subprocess.run(command, capture_output=True, timeout=rng.uniform(*SECONDS_ALIVE))
                raise AssertionError("it ended before its kill")
        return _verified(folder, subprocess.run(command, capture_output=True, check=True).stdout)


def _with_lost_workers() -> Run:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder, loopback(2) as cluster:
        command = _command(folder, "--scheduler", cluster.address)
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as solve:
            for loss in range(LOSSES):
                time.sleep(2 + rng.uniform(*SECONDS_ALIVE))
                assert solve.poll() is None
                cluster.workers[loss].kill()
                cluster.add()
            return _verified(folder, solve.communicate()[0])


def kills(log: Log) -> None:
    print(f"\nAfter {KILLS} kills:", log.run("kills", _killed))


def workers(log: Log) -> None:
    print(f"\nAfter {LOSSES} lost workers:", log.run("workers", _with_lost_workers))


def _whole(problem: ql.Problem) -> Run:
    seen: list[ql.Progress] = []
    result = ql.solve(problem, time_limit=LIMIT, callback=seen.append)
    looks = (min(seen, key=lambda now: abs(now.seconds - share * result.seconds)) for share in SHARES)
    ratios = [now.seconds_left and now.seconds_left / (result.seconds - now.seconds) for now in looks]
    run = {name: getattr(result, name) for name in ("seconds", "nodes", "objective", "status", "method")}
    return run | {"ratios": ratios}


def _resumed(problem: ql.Problem, nodes: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "saved"
        first = ql.solve(problem, checkpoint=path, callback=lambda now: now.nodes > nodes / 2)
        size, second = path.stat().st_size, ql.solve(problem, checkpoint=path)
    assert (first.status, second.status) == ("interrupted", "optimal")
    run = {"seconds": first.seconds + second.seconds, "bytes": size}
    return run | {"nodes": second.nodes, "objective": second.objective}


def _first_long(log: Log, make: Callable[[int], ql.Problem]) -> tuple[int, Run]:
    runs = ((seed, log.run(f"{make.__name__} {seed}", _whole, make(seed))) for seed in count())
    return next(
        pair for pair in runs if pair[1]["status"] == "optimal" and pair[1]["seconds"] > LEAST_SECONDS
    )


def resuming(log: Log) -> None:
    """Plain `solve` on one thread, stopped at half of its nodes; and what it forecast when not stopped."""
    rows = []
    for make in MAKERS:
        seed, whole = _first_long(log, make)
        run = log.run(f"{make.__name__} {seed} resumed", _resumed, make(seed), whole["nodes"])
        assert run["objective"] == whole["objective"]
        nodes = f"{whole['nodes']:,}", f"{run['nodes'] / whole['nodes'] - 1:+.1%}"
        ratios = "; ".join("none" if ratio is None else f"{ratio:.1f}" for ratio in whole["ratios"])
        times = f"{whole['seconds']:.1f}; {run['seconds']:.1f}"
        rows.append([f"{make.__name__}, seed {seed}", *nodes, times, f"{run['bytes'] / 1e6:.0f}", ratios])
    header = ["Problem", "Nodes", "With a stop", "Seconds without; with", "Checkpoint, MB"]
    print_table([*header, "Forecast over truth"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kills, workers, resuming)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("survival"))
