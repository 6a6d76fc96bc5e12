"""A worker process as its parent sees it: each run has a hard deadline, and no crash escapes."""

import os
import pickle
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from quadlin.base.errors import SolverError
from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.study.records import Job

_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerParameters(ParameterSet):
    overrun_share: float = 0.1  # a run is killed when it is this share of its time limit late,
    overrun_seconds: float = 3.0  # and these seconds more
    start_seconds: float = 120.0  # for a process to start
    compile_seconds: float = 900.0  # and to compile the kernels


class _Lost(Exception):
    """The process ended, with the status and the message of its run."""


class Worker:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._closed, self._parameters = False, Parameters()[WorkerParameters]

    def run(self, packed: bytes, job: Job) -> dict[str, Any]:
        """What `job` measured on the pickled problem."""
        process = self._ready(with_kernels=job.is_plain)
        start, deadline = time.perf_counter(), job.time_limit * (1 + self._parameters.overrun_share)
        deadline += self._parameters.overrun_seconds
        try:
            measured: dict[str, Any] = self._exchange(process, deadline, (packed, job))
        except _Lost as lost:
            return {"status": lost.args[0], "seconds": time.perf_counter() - start, "message": lost.args[1]}
        with suppress(_Lost):  # the LP bound is not worth the result
            measured |= self._exchange(process, deadline)
        return measured

    def _ready(self, with_kernels: bool) -> "subprocess.Popen[bytes]":
        """A process that waits for a job. Starting it, and compiling in it, count for no run."""
        cause = "the study has stopped"
        for _ in range(3):
            if self._closed:
                break
            if self._process is None:
                # The worker must import this very copy of the package, and nothing from the current folder.
                paths = os.pathsep.join(filter(None, (os.environ.get("PYTHONPATH"), *_source_folder())))
                command = [sys.executable, "-P", "-m", "quadlin.study.measure"]
                environment = os.environ | _ONE_THREAD | {"PYTHONPATH": paths}
                streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
                self._process = subprocess.Popen(command, env=environment, start_new_session=True, **streams)
            process = self._process
            try:
                fit = self._exchange(process, self._parameters.start_seconds)
                if fit and with_kernels:
                    fit = self._exchange(process, self._parameters.compile_seconds, ())
                if fit and process.poll() is None:
                    return process
            except _Lost as lost:
                cause = lost.args[1]
            self._discard(process)
        raise SolverError(f"a worker process did not start: {cause}")

    def _exchange(self, process: "subprocess.Popen[bytes]", seconds: float, message: Any = None) -> Any:
        assert process.stdin and process.stdout
        start, timer = time.perf_counter(), threading.Timer(min(seconds, threading.TIMEOUT_MAX), process.kill)
        timer.daemon = True
        timer.start()
        try:
            if message is not None:
                pickle.dump(message, process.stdin)
                process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._discard(process)
            if time.perf_counter() - start >= seconds:
                raise _Lost("killed", f"it overran the hard deadline of {seconds:.0f} s") from None
            hint = " (killed, as when memory runs out)" if process.returncode == -9 else ""
            raise _Lost("crashed", f"the worker ended with the code {process.returncode}{hint}") from None
        finally:
            timer.cancel()

    def _discard(self, process: "subprocess.Popen[bytes]") -> None:
        self._process = None
        with suppress(OSError), process:
            process.kill()
        process.wait()

    def interrupt(self) -> None:
        """End the run under way, from any thread, and take no more."""
        self._closed = True
        if process := self._process:
            process.kill()

    def close(self) -> None:
        if self._process:
            self._discard(self._process)


def _source_folder() -> list[str]:
    """Where the package lives, unless that is among the installed packages anyway."""
    folder = Path(__file__).resolve().parents[2]
    return [] if folder.name.endswith("-packages") else [str(folder)]
