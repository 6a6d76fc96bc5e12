"""Runs jobs here or on a Dask cluster, and yields each result as it arrives."""

import queue
import threading
from collections import Counter, deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from typing import Any, TypeVar

from quadlin.runtime.cluster import POLL_SECONDS, Cluster
from quadlin.study.records import Job
from quadlin.study.worker import Worker

T = TypeVar("T")
Results = Generator[tuple[Job, dict[str, Any]], None, None]
# A run has a process of its own, so it hardly ever is the cause when a worker dies under it.
_MOST_LOSSES = 10
_own = threading.local()


def run_locally(jobs: Sequence[Job], packed: Mapping[str, bytes], count: int) -> Results:
    workers = [Worker() for _ in range(count)]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)

    def run(job: Job) -> tuple[Job, dict[str, Any]]:
        worker = idle.get()
        try:
            return job, worker.run(packed[job.digest], job)
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(count, "quadlin-study")
    finished: queue.SimpleQueue[Future[tuple[Job, dict[str, Any]]]] = queue.SimpleQueue()
    try:
        for job in jobs:
            pool.submit(run, job).add_done_callback(finished.put)
        for _ in jobs:
            yield _next(finished).result()
    finally:
        for worker in workers:
            worker.interrupt()
        pool.shutdown(cancel_futures=True)
        for worker in workers:
            worker.close()


def _next(finished: queue.SimpleQueue[T]) -> T:
    """On Windows, Ctrl-C does not end a wait, so each is short."""
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=POLL_SECONDS)


def _run_on_cluster(packed: bytes, job: Job) -> dict[str, Any]:
    """Each thread of a Dask worker keeps a process of its own, for the same deadline and isolation."""
    if not hasattr(_own, "worker"):
        _own.worker = Worker()
    measured: dict[str, Any] = _own.worker.run(packed, job)
    return measured


def run_on_dask(jobs: Sequence[Job], packed: Mapping[str, bytes], address: str) -> Results:
    """A job whose worker dies or pauses goes to the end of the line."""
    waiting, losses = deque(jobs), Counter[Job]()
    with closing(Cluster(address)) as cluster:
        while waiting or cluster.busy:
            cluster.want(len(waiting) + cluster.busy)
            for worker in cluster.idle()[: len(waiting)]:
                job = waiting.popleft()
                cluster.submit(worker, job, _run_on_cluster, packed[job.digest], job)
            for job, _, measured, lost in cluster.ended():
                losses[job] += lost
                if measured is not None:
                    yield job, measured
                elif losses[job] < _MOST_LOSSES:
                    waiting.append(job)
                else:
                    message = f"its Dask worker died {_MOST_LOSSES} times while it ran"
                    yield job, {"status": "crashed", "seconds": 0.0, "message": message}
