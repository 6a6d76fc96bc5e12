"""Runs a solver on a thread of its own, so that the deadline and Ctrl-C hold whatever the solver does.

A fresh thread also gets a fresh HiGHS scheduler, which lets `threads` change from one run to the next.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

from quadlin.base.parameters import Parameters, ParameterSet
from quadlin.model.result import Status
from quadlin.runtime.control import Control

T = TypeVar("T")

_POLL_SECONDS = 0.05
_THREAD_NAME = "quadlin-solver"


class GraceParameters(ParameterSet):
    """How long work that is asked to stop may take, before it is left to finish in the background."""

    solver_seconds: float = 0.3  # for a MILP or LP solver
    solve_seconds: float = 0.6  # for a whole solve
    certificate_seconds: float = 5.0  # with a certificate, whose last node still has to prove its bound


def supervise(
    work: Callable[[], T],
    cancel: Callable[[], None],
    control: Control,
    poll: Callable[[], None] | None = None,
    grace: float | None = None,
    is_whole: bool = False,
) -> T | None:
    """The value of `work()`, or None if it ignored `cancel` after `control` stopped.

    Work that `is_whole` goes on after one of its stages has been stopped.
    """
    grace, asked = Parameters()[GraceParameters].solver_seconds if grace is None else grace, None
    future = Future[T]()

    def target() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    (thread := threading.Thread(target=target, name=_THREAD_NAME)).start()
    while not future.done():
        try:
            if wait([future], _POLL_SECONDS).done:
                break
            if poll:
                poll()
        except KeyboardInterrupt:
            control.stop(Status.INTERRUPTED)
        except BaseException:  # the caller's callback failed
            cancel()
            raise
        if control.has_ended if is_whole else control.stopped:
            cancel()
            asked = asked or time.perf_counter()
            if time.perf_counter() - asked > grace:
                return None
    thread.join()
    return future.result()


def on_threads(work: Callable[[int], None], count: int) -> None:
    """Run `work(0)` on this thread and the numbers up to `count` on others, and wait for them all."""
    if count == 1:
        return work(0)
    with ThreadPoolExecutor(count, "quadlin-worker") as pool:
        others = [pool.submit(work, number) for number in range(1, count)]
        work(0)
        for other in others:
            other.result()


def solver_still_running() -> bool:
    """Whether a solver was left in the background; the interpreter waits for it at exit."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
