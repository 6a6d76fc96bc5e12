"""What plain `solve` returns at a limit, and how long a first run takes. Parts to name: quality, start."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import Log, Run, files, known_value, load, print_table

QUALITY_LIMIT = 10


def tabu(problem: ql.Problem, limit: float) -> Run:
    import dimod
    from dwave.samplers import TabuSampler

    bqm = dimod.BQM(-problem.sign * (problem.Q.toarray() + np.diag(problem.c)), "BINARY")
    best = TabuSampler().sample(bqm, timeout=int(1000 * limit), seed=0).first.sample
    return {"objective": problem.evaluate([best[k] for k in range(problem.n)])}


def quality(log: Log) -> None:
    rows = []
    for name in files("beasley/bqp500-*", "gka/gka1f*", "maxcut/*.rud"):
        own = log.run(f"quadlin {name}", peers.quadlin, load(name), QUALITY_LIMIT)
        other = log.run(f"tabu {name}", tabu, load(name), QUALITY_LIMIT)
        values = known_value(name), own["objective"], other["objective"], own["bound"]
        rows.append([name, *(f"{value:.0f}" for value in values)])
    print_table(["File", "Best known", "quadlin", "Tabu search", "quadlin's bound"], rows)


def _twice(names: list[str]) -> Run:
    code = f"import benchmarks.peers as p\nfor name in {names}: p.ql.solve(p.small_problems()[name])"
    with tempfile.TemporaryDirectory() as cache:
        times = []
        for _ in range(2):
            began = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
            )
            times.append(time.perf_counter() - began)
    return {"times": times}


def start(log: Log) -> None:
    """A fresh process for each method, without and then with the cache."""
    rows = []
    # The last needs the kernels of two methods, as a run does in which the first one stalls.
    for title in (*peers.small_problems(), "knapsack, then semidefinite with rows"):
        first, second = log.run(f"start {title}", _twice, title.split(", then "))["times"]
        rows.append([title, first, second, first - second])
    print_table(["Method", "First run, s", "Second run, s", "Compiling, s"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, start)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("limits"))
