"""MATLAB's .mat files, through SciPy. It unpacks any size and crashes on some damage, so we check first."""

import io
import math
import warnings
import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any, Literal

import scipy.sparse as sp

from quadlin.formats.source import Source
from quadlin.formats.tables import named_arrays
from quadlin.formats.tables.named_arrays import Content

MAGIC = b"MATLAB "
_HEADER_BYTES = 128
# The types of elements, and the classes of arrays.
_MATRIX, _COMPRESSED, _NUMBERS = 14, 15, {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_SPARSE, _DENSE, _COMPLEX_FLAG = 5, range(6, 16), 0x800
# zlib unpacks this to at most about 16 MB.
_PIECE = 1 << 14

Order = Literal["little", "big"]


def read_arrays(source: Source) -> Content:
    from scipy.io import loadmat, whosmat

    @cache
    def load(name: str) -> Any:
        shape, kind = arrays[name]
        source.check_size(max(shape), 0 if kind in ("sparse", "logical") else math.prod(shape))
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of sparse matrices
            array = loadmat(io.BytesIO(source.raw), variable_names=[name])[name]
        if sp.issparse(array):
            array.tocsc().check_format()
        return array

    if source.raw_head.startswith(MAGIC + b"7.3"):
        raise source.error("MATLAB's format 7.3 is not supported; save it with -v7")
    with source.library("MATLAB file"), warnings.catch_warnings(action="error"):
        # The old format 4 has no header, and nothing but plain arrays.
        sound = list(_checked_arrays(source)) if 0 not in source.raw_head[:4] else None
        entries = whosmat(io.BytesIO(source.raw))
        numeric = [kind != "char" for *_, kind in entries] if sound is None else sound
        arrays = {name: (shape, kind) for k, (name, shape, kind) in enumerate(entries) if numeric[k]}
        others = (name for name, *_ in entries if name not in arrays)
        source.skipped.parts("texts, cells and structures", others)
        return named_arrays.read(source, "arrays of numbers", list(arrays), load)


def _elements(data: memoryview, order: Order, padded: bool) -> Iterator[tuple[int, memoryview]]:
    """Each has a type and a length. Both fit in 4 bytes where the content does."""
    at = 0
    while at + 8 <= len(data):
        kind, length = (int.from_bytes(data[start : start + 4], order) for start in (at, at + 4))
        if kind >> 16:
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            length = 0
        elif at + 8 + length > len(data):
            raise ValueError("it is cut short")
        else:
            yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (-length % 8 if padded else 0)


def _checked_arrays(source: Source) -> Iterator[bool]:
    """For each variable, whether it is an array of numbers."""
    order: Order = "little" if source.raw[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else "big"
    variables, size = list(_elements(memoryview(source.raw)[_HEADER_BYTES:], order, padded=False)), 0
    for packed in (content for kind, content in variables if kind == _COMPRESSED):
        stream = zlib.decompressobj()
        for start in range(0, len(packed), _PIECE):
            source.check_unpacked(size := size + len(stream.decompress(packed[start : start + _PIECE])))
    for kind, content in variables:
        if kind == _COMPRESSED:
            ((kind, content),) = _elements(memoryview(zlib.decompress(content)), order, padded=True)
        flags = int.from_bytes(content[8:12], order) if kind == _MATRIX else 0
        numeric = flags & 0xFF in (_SPARSE, *_DENSE)
        if numeric:  # after the flags, the shape and the name: values, perhaps indices and imaginary parts
            parts = [kind for kind, _ in _elements(content[16:], order, padded=True)][2:]
            count = (3 if flags & 0xFF == _SPARSE else 1) + bool(flags & _COMPLEX_FLAG)
            if len(parts) != count or not _NUMBERS.issuperset(parts):
                raise ValueError("an array is damaged")
        yield numeric
