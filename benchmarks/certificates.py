"""What certificates cost, and hard proofs with them. Name the parts to run: cost, maxcut150, bqp500."""

import math
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import quadlin as ql
from benchmarks import harness, peers
from benchmarks.harness import FRONTIER, Log, Run, print_table
from benchmarks.models import KINDS

GROUPS = ("be/be100.*", "be/be120.*", "be/be150.*", "be/be200.*", "be/be250.*", "beasley/bqp250-*")
SEEDS, LIMIT = range(3), 120
# A short run is repeated, and its quickest counts.
SHORT, REPEATS = 1.0, 3
MAXCUT_LIMIT, BQP_LIMIT, THREADS = 300, 1800, 2


def _certified(problem: ql.Problem, limit: float, threads: int) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        path, left = Path(folder) / "proof", [None]
        result = ql.solve(
            problem.replace(),
            certificate=path,
            time_limit=limit,
            threads=threads,
            callback=lambda now: left.append(now.seconds_left or left[-1]),
        )
        began = time.perf_counter()
        checked = ql.check(problem, path)
        run = {"check": time.perf_counter() - began, "bytes": path.stat().st_size, "leaves": checked.leaves}
    assert checked.objective == result.objective
    assert math.isclose(checked.bound, result.bound, rel_tol=1e-8)
    run |= {"proved": result.status == "optimal", "exact": checked.optimal, "left": left[-1]}
    return run | {name: getattr(result, name) for name in ("seconds", "objective", "bound", "nodes")}


def _cost(problem: ql.Problem) -> Run:
    plains, runs = [], []
    while len(runs) < REPEATS and sum(plains) < SHORT:
        plain = ql.solve(problem.replace(), method="semidefinite", time_limit=LIMIT)
        plains.append(plain.seconds)
        runs.append(_certified(problem, LIMIT, 1))
        assert plain.status == "optimal"
        assert runs[-1]["proved"]
        assert math.isclose(plain.objective, runs[-1]["objective"], rel_tol=1e-8)
    return (
        runs[0]
        | {"plain": min(plains)}
        | {name: min(run[name] for run in runs) for name in ("seconds", "check")}
    )


def _cost_row(title: str, runs: list[Run]) -> list[object]:
    plain, writing, checking, size = (
        np.array([run[name] for run in runs]) for name in ("plain", "seconds", "check", "bytes")
    )
    ratios = (f"{part.sum() / plain.sum():.2f}; {(part / plain).max():.2f}" for part in (writing, checking))
    return [title, len(runs), plain.sum(), *ratios, f"{np.median(size) / 1e6:.2g}; {size.max() / 1e6:.2g}"]


def _cost_rows(log: Log) -> Iterator[list[object]]:
    for group in GROUPS:
        runs = {name: log.run(name, _cost, harness.load(name)) for name in harness.files(group)}
        assert all(run["exact"] and harness.reaches(run, name) for name, run in runs.items())
        yield _cost_row(f"`{group}`", list(runs.values()))
    models = {
        f"{kind.__name__} {seed}": kind(np.random.default_rng(seed)) for kind in KINDS for seed in SEEDS
    }
    yield _cost_row("everyday models", [log.run(name, _cost, problem) for name, problem in models.items()])


def cost(log: Log) -> None:
    """On one thread, against the semidefinite method without a certificate."""
    header = ["Problems", "Passed", "Without, s", "Writing: in all; worst", "Checking: in all; worst"]
    print_table([*header, "MB: median; largest"], list(_cost_rows(log)))


def _hard_cells(run: Run, known: float) -> list[object]:
    assert run["objective"] == known or not run["proved"]
    assert run["exact"] == run["proved"]
    values = (f"{run[name]:.0f}" for name in ("objective", "bound"))
    left = "" if run["proved"] or not run["left"] else f", about {run['left'] / 60:.0f} min left"
    sizes = f"{run['nodes']:,}", f"{run['bytes'] / 1e6:.1f}", f"{run['check']:.1f}"
    return [f"{known:.0f}", *values, peers.outcome(run) + left, *sizes]


HARD_HEADER = ["File", "Known", "Found", "Certified bound", "Proof", "Nodes", "MB", "Check, s"]


def maxcut150(log: Log) -> None:
    rows = []
    for name, row in harness.frontier_rows("maxcut150/").items():
        run = log.run(name, _certified, ql.read(FRONTIER / row["file"]), MAXCUT_LIMIT, THREADS)
        rows.append([name, *_hard_cells(run, float(row["value"])), f"{row['published_seconds']} s"])
    print_table([*HARD_HEADER, "MADAM, 240 cores"], rows)


def bqp500(log: Log) -> None:
    rows = []
    for name in (f"beasley/bqp500-{number}.sparse" for number in (3, 10, 2)):
        run = log.run(name, _certified, harness.load(name), BQP_LIMIT, THREADS)
        rows.append([Path(name).stem, *_hard_cells(run, harness.known_value(name))])
    print_table(HARD_HEADER, rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (cost, maxcut150, bqp500)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("certificates"))
