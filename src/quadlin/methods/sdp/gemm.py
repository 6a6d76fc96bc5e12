"""The matrix product of SciPy's BLAS, for the kernels."""

import ctypes
import sys
from functools import cache
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats

# BLAS takes its sizes by address, and SciPy may be built with 32 or 64 bits for them. With the low half
# first, a 64-bit number is right for both.
_SIZE = np.int64 if sys.byteorder == "little" else np.int32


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
        m, n, k = (np.array(size, _SIZE) for size in (columns, rows, inner))
        one, zero = np.array(1, np.float32), np.array(0, np.float32)
        # Fortran sees each matrix transposed, so it is asked for b'a'.
        self._kept_alive = plain, plain, m, n, k, one, b, m, a, k, zero, out, m
        self.arguments = np.array([array.ctypes.data for array in self._kept_alive], np.uintp)
