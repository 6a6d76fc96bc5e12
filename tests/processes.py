"""Real processes that are quick to start: forks of one that has loaded Dask and the kernels."""

import asyncio
import itertools
import logging
import multiprocessing
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import distributed
import psutil
import pytest

from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.solving import checkpoint
from quadlin.solving.checkpoint import CheckpointParameters
from tests.clocks import before_each_expansion
from tests.helpers import HANG
from tests.parameters import solve_with

if "forkserver" in multiprocessing.get_all_start_methods():
    CONTEXT = multiprocessing.get_context("forkserver")
    CONTEXT.set_forkserver_preload(["tests.preloaded"])
else:
    CONTEXT = multiprocessing.get_context("spawn")


def start(function, *arguments):
    process = CONTEXT.Process(target=function, args=arguments, daemon=True)
    process.start()
    return process


def wait_for(condition):
    deadline = time.monotonic() + HANG
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


# A certified tree then has many nodes, however the processor rounds.
EARLY_BRANCHING = SemidefiniteParameters(most_rounds=1)


def solve_until_killed(problem, options, saved_at, killed_at, writes):
    """Save at one expansion. At a later one, die after so many writes of a save, or else at its end."""
    patch, opened, lock = pytest.MonkeyPatch(), [], threading.Lock()
    expansions, written, replacing = itertools.count(1), itertools.count(), checkpoint.replacing

    die = psutil.Process().kill

    @contextmanager
    def dying(*given, **named):
        with replacing(*given, **named) as stream:
            yield SimpleNamespace(write=lambda data: die() if next(written) == writes else stream.write(data))

    def at_expansion(_):
        with lock:
            if (number := next(expansions)) == killed_at:
                patch.setattr(checkpoint, "replacing", dying)
            if number in (saved_at, killed_at):
                wait_for(lambda: opened)[0].save()
            if number == killed_at:
                die()

    patch.setattr(checkpoint.Checkpoint, "save_if_due", lambda self: opened.append(self))
    before_each_expansion(patch, at_expansion)
    solve_with([EARLY_BRANCHING], problem, **options)


def solve_saving_at_the_end(problem, path, begun):
    solve_with(
        [CheckpointParameters(least_seconds=1000)],
        problem,
        checkpoint=path,
        callback=lambda progress: progress.objective and begun.touch(),
    )


def _serve(address, threads):
    async def serve():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        async with distributed.Worker(address, nthreads=threads, **options) as worker:
            await worker.finished()

    logging.disable(logging.CRITICAL)
    asyncio.run(serve())


def _pause(dask_worker):
    dask_worker.status = distributed.core.Status.paused


class Loopback:
    """A Dask scheduler on this machine, and worker processes that a test starts and kills."""

    def __init__(self, cluster):
        self.cluster, self.address, self.workers = cluster, cluster.scheduler_address, []

    def add(self, threads=1):
        self.workers.append(start(_serve, self.address, threads))

    def wait(self):
        wait_for(lambda: len(self.cluster.scheduler.workers) == len(self.workers))

    def pause(self, worker):
        """As Dask does when a worker's memory is nearly full."""
        with distributed.Client(self.address, set_as_default=False) as client:
            client.run(_pause, workers=[worker])
        wait_for(lambda: self.cluster.scheduler.workers[worker].status.name == "paused")

    def kill_oldest(self):
        process = self.workers.pop(0)
        process.kill()
        process.join()


@contextmanager
def loopback(*threads):
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, silence_logs=logging.CRITICAL, **options) as cluster:
        own = Loopback(cluster)
        try:
            for count in threads:
                own.add(count)
            own.wait()
            yield own
        finally:
            while own.workers:
                own.kill_oldest()
