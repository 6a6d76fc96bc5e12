"""A Dask cluster as some threads that come and go. Proofs and studies both run on this.

A task is sent to one idle thread of one worker, with all its data. So workers share no files, and no task
waits at a worker, whose death Dask would count against it.
"""

import asyncio
import logging
import math
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from quadlin.base.errors import InputError, SolverError, require
from quadlin.base.parameters import ParameterSet

# No wait is longer. On Windows, Ctrl-C does not end one.
POLL_SECONDS = 0.1


class ClusterParameters(ParameterSet):
    connect_seconds: float = 10  # to reach the Dask scheduler, which then has six times as long for an answer
    refresh_seconds: float = 0.5  # between two requests for its list of workers
    tasks_per_thread: int = 10  # of unknown length, for which an adaptive cluster starts a thread


class Ended(NamedTuple):
    """The task with this label gave a value, or None: it was `lost` with its worker, or that has paused."""

    label: Any
    worker: str
    value: Any
    lost: bool


class _Task(NamedTuple):
    label: Any
    worker: str
    future: Any


class Cluster:
    def __init__(self, address: str, parameters: ClusterParameters | None = None) -> None:
        self._parameters = parameters or ClusterParameters()
        if not isinstance(address, str) or not address:
            raise InputError(f"scheduler must be an address such as tcp://host:8786, not {address!r}")
        self._distributed, self.address = require("distributed", "dask"), address
        try:
            seconds = self._parameters.connect_seconds
            self._client = self._distributed.Client(address, timeout=seconds, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        self._tasks: dict[Future[Any], _Task] = {}
        self._threads: dict[str, int] | None = None  # of the workers that take tasks
        self._paused: set[str] = set()
        self._asked = -math.inf
        self._stand_ins: list[Any] = []

    def close(self) -> None:
        self.abandon()
        self._client.close()

    @property
    def busy(self) -> int:
        return len(self._tasks)

    def idle(self) -> list[str]:
        """The worker of each thread that has no task, with the workers in turn."""
        taken = Counter(task.worker for task in self._tasks.values())
        free = ((k, worker) for worker, count in self._roster().items() for k in range(taken[worker], count))
        return [worker for _, worker in sorted(free)]

    def want(self, threads: int) -> None:
        """An adaptive cluster grows with the tasks that wait. So some do, for a resource that none has."""
        most = 2 * max(sum(self._roster().values()), 1)
        power_of_two = 1 << min(threads, most).bit_length() >> 1  # it seldom changes
        count = self._parameters.tasks_per_thread * power_of_two
        del self._stand_ins[count:]
        if missing := count - len(self._stand_ins):
            with self._failing():
                self._stand_ins += self._client.map(abs, range(missing), resources={"quadlin": 1}, pure=False)

    def submit(self, worker: str, label: Any, function: Callable[..., Any], *arguments: Any) -> None:
        async def value() -> Any:
            return await future

        with self._failing(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(function, *arguments, workers=[worker], pure=False)
            outcome = asyncio.run_coroutine_threadsafe(value(), self._client.loop.asyncio_loop)
        self._tasks[outcome] = _Task(label, worker, future)

    def ended(self) -> Iterator[Ended]:
        """Waits briefly for any task. Each ends only once, and the value of one that was lost never comes."""
        if self._tasks:
            wait(self._tasks, POLL_SECONDS, FIRST_COMPLETED)
        else:
            time.sleep(POLL_SECONDS)
        # A paused worker starts no task, but ends those under way. They stay until another could take them.
        present = self._roster().keys() | (set() if self.idle() else self._paused)
        for outcome in [o for o, task in self._tasks.items() if o.done() or task.worker not in present]:
            value, lost = None, outcome.done() or self._tasks[outcome].worker not in self._paused
            with self._failing(), suppress(self._distributed.KilledWorker):
                if outcome.done():
                    value, lost = outcome.result(), False
            yield Ended(*self._drop(outcome)[:2], value, lost)

    def abandon(self) -> list[Any]:
        """Give up all tasks. Returns their labels."""
        return [self._drop(outcome).label for outcome in list(self._tasks)]

    def _drop(self, outcome: Future[Any]) -> _Task:
        task = self._tasks.pop(outcome)
        outcome.cancel()
        task.future.release()
        return task

    def _roster(self) -> dict[str, int]:
        if self._threads is None or time.perf_counter() > self._asked + self._parameters.refresh_seconds:
            with self._failing():
                asks = self._client.scheduler.ncores_running, self._client.scheduler.ncores
                seconds = 6 * self._parameters.connect_seconds
                threads, everyone = (self._client.sync(ask, callback_timeout=seconds) for ask in asks)
            log, paused = logging.getLogger("quadlin"), everyone.keys() - threads.keys()
            for worker in sorted(paused - self._paused):
                log.info(
                    "the Dask worker %s takes no tasks for now, as when its memory is nearly full", worker
                )
            if not threads and self._threads != {}:
                log.info("waiting for a Dask worker to join %s", self.address)
            self._paused = paused
            self._threads, self._asked = threads, time.perf_counter()
        return self._threads or {}

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise SolverError(f"the cluster at {self.address} failed: {error!r}") from None
