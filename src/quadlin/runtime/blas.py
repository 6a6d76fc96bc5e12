"""Holds BLAS to one thread while a search runs: its matrices are small, and it has threads of its own."""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_ACCELERATE = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
_SINGLE_THREADED = 1  # Accelerate's BLAS_THREADING_SINGLE_THREADED

_lock = threading.Lock()
_users: list[None] = []
_limits = ExitStack()


@cache
def _controller() -> Any:
    import scipy.linalg.cython_blas  # noqa: F401  (loads that BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@cache
def _accelerate() -> Any:
    """Apple's BLAS, which threadpoolctl does not know. It has a switch from macOS 15 on."""
    try:
        library = ctypes.CDLL(_ACCELERATE) if sys.platform == "darwin" else None
    except OSError:
        return None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def single_threaded() -> Iterator[None]:
    """Each thread of a search enters this, for Accelerate's switch holds for one thread alone.

    The other libraries have one setting for the process, which the last thread to leave gives back.
    """
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(None)
    if accelerate := _accelerate():
        before = accelerate.BLASGetThreading()
        accelerate.BLASSetThreading(_SINGLE_THREADED)
    try:
        yield
    finally:
        if accelerate:
            accelerate.BLASSetThreading(before)
        with _lock:
            _users.pop()
            if not _users:
                _limits.close()
