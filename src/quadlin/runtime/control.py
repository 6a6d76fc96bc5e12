"""One deadline and one Ctrl-C flag for all the stages of a solve."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from quadlin.model.result import Status


class Stopped(Exception):
    """A stage that has no partial result ran out of time or was interrupted."""


class Control:
    _stage_is_over: Callable[[], bool] | None = None

    def __init__(self, time_limit: float | None = None) -> None:
        self.start = time.perf_counter()
        self.limit = math.inf if time_limit is None else time_limit
        self.reason: Status | None = None

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.start

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    def stop(self, reason: Status) -> None:
        if reason == Status.TIME_LIMIT and (is_over := self._stage_is_over) and is_over():
            return  # a solver says so of any stop that it did not ask for
        if self.reason is None or reason == Status.INTERRUPTED:
            self.reason = reason

    @property
    def has_ended(self) -> bool:
        if self.reason is None and self.remaining <= 0:
            self.reason = Status.TIME_LIMIT
        return self.reason is not None

    @property
    def stopped(self) -> bool:
        """Whether the work under way must stop."""
        return self.has_ended or bool((is_over := self._stage_is_over) and is_over())

    @contextmanager
    def stopping_when(self, is_over: Callable[[], bool]) -> Iterator[None]:
        """The block is stopped as by a time limit, and then the solve goes on. Such blocks do not nest.

        Invariant: work that has once seen a stop sees it until the block ends, or it could take a partial
        result for a whole one.
        """
        seen = False

        def stays_over() -> bool:
            nonlocal seen
            if not seen and is_over():
                seen = True
            return seen

        self._stage_is_over = stays_over
        try:
            yield
        finally:
            self._stage_is_over = None

    def until(self, is_over: Callable[[], bool]) -> "Control":
        """For a stage that also ends once it is of no use."""
        return _Until(self, is_over)

    def within(self, seconds: float) -> "Control":
        """For a stage with a time limit of its own."""
        return _Within(self, seconds)

    def timer(self, share: float) -> Callable[[], bool]:
        """A test of whether a stage that starts now, with this share of the time left, must end."""
        end = self.elapsed + share * self.remaining
        return lambda: self.stopped or self.elapsed > end

    @contextmanager
    def delaying_termination(self) -> Iterator[None]:
        """Let SIGTERM set the flag, and end the process after the block. The caller's handler stays."""
        ours, caught = _is_ours(signal.SIGTERM, signal.SIG_DFL), list[int]()

        def catch(number: int, _: object) -> None:
            caught.append(number)
            self.stop(Status.INTERRUPTED)

        if ours:
            signal.signal(signal.SIGTERM, catch)
        try:
            yield
        finally:
            if ours:
                signal.signal(signal.SIGTERM, signal.SIG_DFL)
            if caught:
                signal.raise_signal(signal.SIGTERM)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let Ctrl-C set the flag, so that each stage stops where its state is whole.

        A handler of the caller's own is left in place.
        """
        ours = _is_ours(signal.SIGINT, signal.default_int_handler)
        if ours:
            signal.signal(signal.SIGINT, lambda *_: self.stop(Status.INTERRUPTED))
        try:
            yield
        except KeyboardInterrupt:
            self.stop(Status.INTERRUPTED)
        finally:
            if ours:
                signal.signal(signal.SIGINT, signal.default_int_handler)


class _Until(Control):
    def __init__(self, whole: Control, is_over: Callable[[], bool]) -> None:
        self.start, self.limit, self.reason = whole.start, whole.limit, None
        self._whole, self._is_over = whole, is_over

    def stop(self, reason: Status) -> None:
        self._whole.stop(reason)

    @property
    def has_ended(self) -> bool:
        if self._whole.stopped:
            self.reason = self._whole.reason or Status.TIME_LIMIT
        else:
            self.reason = Status.GAP_LIMIT if self._is_over() else None
        return self.reason is not None


class _Within(Control):
    def __init__(self, whole: Control, seconds: float) -> None:
        self.start, self.limit, self.reason = whole.start, min(whole.limit, whole.elapsed + seconds), None
        self._whole = whole

    def stop(self, reason: Status) -> None:
        """A limit is its own affair."""
        super().stop(reason)
        if reason in (Status.INTERRUPTED, Status.UNBOUNDED):
            self._whole.stop(reason)

    @property
    def has_ended(self) -> bool:
        if self.reason is None and self._whole.stopped:
            self.reason = self._whole.reason or Status.TIME_LIMIT
        return super().has_ended


def _is_ours(number: int, default: object) -> bool:
    return threading.current_thread() is threading.main_thread() and signal.getsignal(number) is default
