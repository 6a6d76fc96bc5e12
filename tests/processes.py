"""Real processes that are quick to start: forks of one that has loaded Dask and the kernels."""

import asyncio
import logging
import multiprocessing
import time
from contextlib import contextmanager

import quadlin as ql
from quadlin.solving import checkpoint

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
    deadline = time.monotonic() + 90
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def solve_saving_often(problem, options):
    checkpoint._LEAST_SECONDS = checkpoint._SHARE = checkpoint._PATIENCE = 0
    ql.solve(problem, **options)


def solve_saving_at_the_end(problem, path, begun):
    checkpoint._LEAST_SECONDS = 1000
    ql.solve(problem, checkpoint=path, callback=lambda progress: progress.objective and begun.touch())


def _serve(address, threads):
    import distributed

    async def serve():
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        async with distributed.Worker(address, nthreads=threads, **options) as worker:
            await worker.finished()

    logging.disable(logging.CRITICAL)
    asyncio.run(serve())


class Loopback:
    """A Dask scheduler on this machine, and worker processes that a test starts and kills."""

    def __init__(self, cluster):
        self.cluster, self.address, self.workers = cluster, cluster.scheduler_address, []

    def add(self, threads=1):
        self.workers.append(start(_serve, self.address, threads))

    def wait(self):
        wait_for(lambda: len(self.cluster.scheduler.workers) == len(self.workers))

    @property
    def is_busy(self):
        """Whether each worker has a task."""
        workers = list(self.cluster.scheduler.workers.values())
        return len(workers) == len(self.workers) and all(worker.processing for worker in workers)

    def kill_oldest(self):
        process = self.workers.pop(0)
        process.kill()
        process.join()


@contextmanager
def loopback(*threads):
    import distributed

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
