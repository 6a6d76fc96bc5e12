"""SciPy's BLAS for the kernels: its matrix product, on one thread while any search runs."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg.cython_blas  # noqa: F401  (loads that BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from quadlin.arrays import Floats

_lock = threading.Lock()
_users: list[None] = []
_limits = ExitStack()


@cache
def sgemm() -> Any:
    """A kernel can call this without the GIL. `np.dot` could too, but takes a second more to compile."""
    from numba.extending import get_cython_function_address

    address = get_cython_function_address("scipy.linalg.cython_blas", "sgemm")
    return ctypes.CFUNCTYPE(None, *[ctypes.c_size_t] * 13)(address)


class Product:
    """The 13 `arguments` with which `sgemm` sets out = a @ b, for single-precision C arrays."""

    def __init__(self, a: Floats, b: Floats, out: Floats) -> None:
        (rows, inner), columns = a.shape, b.shape[1]
        assert (b.shape[0], *out.shape) == (inner, rows, columns)
        assert all(array.dtype == np.float32 and array.flags.c_contiguous for array in (a, b, out))
        plain = np.array(ord("N"), np.uint8)
        m, n, k = (np.array(size, np.int32) for size in (columns, rows, inner))
        one, zero = np.array(1, np.float32), np.array(0, np.float32)
        # Fortran sees each matrix transposed, so it is asked for b'a'.
        self._kept_alive = plain, plain, m, n, k, one, b, m, a, k, zero, out, m
        self.arguments = np.array([array.ctypes.data for array in self._kept_alive], np.uintp)


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """The last search to end gives the caller's setting back."""
    with _lock:
        if not _users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users.append(None)
    try:
        yield
    finally:
        with _lock:
            _users.pop()
            if not _users:
                _limits.close()
