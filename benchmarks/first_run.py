"""How long a first run takes."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks import peers
from benchmarks.harness import Log, Run, print_table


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
    start(Log("first_run"))
