"""What plain `solve` returns at a limit, and how promptly. Parts to name: quality, deadline, start."""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import Log, Run, files, known_value, load, print_table

QUALITY_LIMIT, SHORT_LIMIT = 10, 0.25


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


def stopped(problem: ql.Problem, after: float, by_signal: bool) -> Run:
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    start = time.perf_counter()
    if by_signal:
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
        timer.start()
    result = ql.solve(problem.replace(), time_limit=None if by_signal else after)
    late = time.perf_counter() - start - after
    timer.cancel()
    for thread in threading.enumerate():  # what was left in the background must not slow the next run
        if thread is not threading.current_thread():
            thread.join()
    return {"late": late, "solution": result.x is not None, "gap": result.gap}


def deadline(log: Log) -> None:
    runs = [log.run(f"deadline {name}", stopped, load(name), SHORT_LIMIT, False) for name in files("*")]
    late, solutions = max(run["late"] for run in runs), sum(run["solution"] for run in runs)
    rows: list[list[object]] = [
        [f"all {len(runs)} files", f"limit {SHORT_LIMIT} s", late, f"{solutions} solutions"]
    ]
    large = ql.generate("beasley", 100_000, density=1e-4)[0]
    knapsack = large.replace(constraints=LinearConstraint(1 + np.arange(large.n) % 9, ub=large.n))
    for title, problem in (("100,000 variables", large), ("the same with a knapsack", knapsack)):
        for after, by_signal in ((1, False), (10, False), (0.5, True), (4, True)):
            run = log.run(f"deadline {title} {after} {by_signal}", stopped, problem, after, by_signal)
            how = f"{'Ctrl-C at' if by_signal else 'limit'} {after} s"
            rows.append(
                [title, how, run["late"], "no gap" if run["gap"] is None else f"gap {run['gap']:.0%}"]
            )
    print_table(["Problem", "Stopped by", "Seconds late, at most", "Result"], rows)


def _twice(routes: list[str]) -> Run:
    code = f"import benchmarks.peers as p\nfor route in {routes}: p.ql.solve(p.small_problems()[route])"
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
    """A fresh process for each route, without and then with the cache."""
    rows = []
    # The last needs the kernels of two methods, as a run does in which the first hands over.
    for title in (*peers.small_problems(), "knapsack, then semidefinite with rows"):
        first, second = log.run(f"start {title}", _twice, title.split(", then "))["times"]
        rows.append([title, first, second, first - second])
    print_table(["Scheduler", "First run, s", "Second run, s", "Compiling, s"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (quality, deadline, start)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("limits"))
