"""The program of a worker process: it reads jobs from standard input, and answers each twice.

Before each request it says whether it is fit to go on. An empty request asks it to load the kernels.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

from quadlin import __version__, backends
from quadlin.base.errors import QuadlinError
from quadlin.linearization.build import Builder
from quadlin.linearization.relaxation import relax_within
from quadlin.model.linear import LinearModel
from quadlin.model.result import Result
from quadlin.modeling.mixed import AnyProblem
from quadlin.runtime.control import Control, Stopped
from quadlin.runtime.threads import solver_still_running
from quadlin.solving.api import supervisor
from quadlin.solving.binary_solve import Solve
from quadlin.solving.supervisor import Supervisor
from quadlin.study.records import Job


@cache
def _versions(solver: str) -> str:
    package = backends.PACKAGES.get(solver, backends.PACKAGES["highs"])  # plain solve may call HiGHS
    return f"quadlin {__version__}, {package} {version(package)}, Python {sys.version.split()[0]}"


@cache
def _load_kernels() -> None:
    from quadlin.solving.compiling import load_all

    load_all()


def _prepare(problem: AnyProblem, job: Job) -> Supervisor[Any]:
    formulation, solver = (None, None) if job.is_plain else (job.formulation, job.solver)
    settings = {name: getattr(job, name) for name in ("time_limit", "threads", "seed", "protocol")}
    return supervisor(problem, formulation, job.weights or "unit", solver=solver, **settings)


def _measures(result: Result, job: Job) -> dict[str, Any]:
    fields = ("objective", "model_objective", "bound", "nodes", "seconds", "solve_seconds", "weight_seconds")
    return {field: getattr(result, field) for field in fields} | {
        "status": result.status.value,
        "build_seconds": result.build_seconds - result.weight_seconds,
        "versions": _versions(job.solver),
    }


def _relax(problem: AnyProblem, job: Job, model: LinearModel | None) -> dict[str, Any]:
    """The model's size and LP bound, under a time limit of their own. The solve may have kept it."""
    control = Control(job.time_limit)
    try:
        model = model or Builder(problem, job.formulation, job.weights or "unit").build(control)
        sizes = {"rows": model.matrix.shape[0], "columns": model.matrix.shape[1]}
        sizes["nonzeros"] = model.matrix.nnz
    except (Stopped, QuadlinError, MemoryError):
        return {}
    try:
        return sizes | {"lp_bound": relax_within(model, job.solver, control).bound}
    except (QuadlinError, MemoryError):
        return sizes


def _answer(problem: AnyProblem, job: Job, send: Callable[[Any], None]) -> None:
    start, model = time.perf_counter(), None
    try:
        solve = _prepare(problem, job)
        send(_measures(solve.result(), job))
        model = solve.named.model if isinstance(solve, Solve) and solve.named else None
    except Exception as error:
        message = str(error) if isinstance(error, QuadlinError) else repr(error)
        send({"status": "error", "seconds": time.perf_counter() - start, "message": message})
    send({} if job.is_plain else _relax(problem, job, model))


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # solvers print
    jobs: queue.SimpleQueue[tuple[bytes, Job] | tuple[()]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:  # the pipe closes however the parent ends, so no worker outlives it
            os._exit(0)

    def send(message: Any) -> None:
        pickle.dump(message, answers)
        answers.flush()

    threading.Thread(target=listen, daemon=True).start()
    backends.load("highs")
    while True:
        send(not solver_still_running())  # a solver that ignored its limit would slow the next run
        if request := jobs.get():
            _answer(pickle.loads(request[0]), request[1], send)
        else:
            _load_kernels()


if __name__ == "__main__":
    main()
