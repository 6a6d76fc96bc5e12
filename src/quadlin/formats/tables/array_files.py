"""Matrices in the files of NumPy (.npy, .npz) and in Matrix Market (.mtx)."""

import io
import math
import os
import re
from collections.abc import Iterator
from functools import cache
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Sparse
from quadlin.base.errors import InputError, counted
from quadlin.base.files import replacing
from quadlin.formats import entries, notes
from quadlin.formats.source import Source
from quadlin.formats.tables import named_arrays
from quadlin.formats.tables.matrix_table import check_dense, full_matrix
from quadlin.formats.tables.named_arrays import Content
from quadlin.model.problem import Problem

NPY, ZIP = b"\x93NUMPY", b"PK\x03\x04"
# Some writers leave out one of the two signs.
MARKET = re.compile(rb"^[ \t]*%%?MatrixMarket", re.I | re.M)
# Those of scipy.sparse.save_npz, and our notes.
_SPARSE_PARTS = (
    "format",
    "shape",
    "data",
    "indices",
    "indptr",
    "row",
    "col",
    "coords",
    "offsets",
    "_is_array",
    "notes",
)


def _check_header(source: Source, stream: IO[bytes]) -> None:
    npy: Any = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read(stream)
    source.check_size(0, math.prod(shape) * max(1, dtype.itemsize // 16))


def open_npz(source: Source, data: bytes) -> Any:
    """Open the bytes of an .npz, once its sizes are checked."""
    archive = source.unzipped(data)
    for member in archive.namelist():
        _check_header(source, archive.open(member))
    return np.load(io.BytesIO(data), allow_pickle=False)


def read_numpy(source: Source) -> Content:
    with source.library("NumPy file"):
        if not source.raw_head.startswith(ZIP):
            _check_header(source, io.BytesIO(source.raw_head))
            array = np.load(stream := io.BytesIO(source.raw), allow_pickle=False)
            if stream.read(1):
                source.notices.append("it goes on after its first array, and the rest is left out")
            return Content(array)
        with open_npz(source, source.raw) as arrays:
            if "format" not in arrays:
                return named_arrays.read(source, "arrays", arrays.files, cache(arrays.__getitem__))
            source.check_size(int(max(arrays["shape"])), 0)
            matrix = sp.load_npz(io.BytesIO(source.raw))
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            source.skipped.parts("arrays", (name for name in arrays.files if name not in _SPARSE_PARTS))
            return Content(matrix, arrays["notes"].tobytes() if "notes" in arrays else b"")


def read_market(source: Source) -> Sparse:
    """Not by scipy.io.mmread, which reads '1,5' or '1x' as 1 without a word."""
    banner = next(source.body(lambda line: bool(MARKET.match(line.text.encode())), ("#",)), None)
    if banner is None:
        raise source.error("it has no banner '%%MatrixMarket matrix ...' to say what its numbers mean")
    match banner.text.lower().split()[1:]:
        case [
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "integer" | "double" | "pattern" as field,
            symmetry,
        ] if symmetry in ("general", "symmetric", "skew-symmetric"):
            mirror = {"general": 0, "symmetric": 1, "skew-symmetric": -1}[symmetry]
        case _:
            raise source.error(
                "expected a real, integer or pattern matrix in the Matrix Market banner", banner
            )
    lines = source.lines(after=banner)
    header = next(lines, None)
    if header is None or len(header.fields) != (3 if layout == "coordinate" else 2):
        raise source.error("expected the sizes of the matrix", header or banner)
    n, columns, *count = (source.count(text, header, "each size") for text in header.fields)
    if n != columns:
        shape = f"{counted(n, 'row')}, {counted(columns, 'column')}"
        raise source.error(f"the matrix is not square: {shape}", header)
    source.check_size(n, count[0] if count else n * n, header)
    if count and field == "pattern":
        matrix = entries.edges(source, lines, header, count[0], n).matrix(n)
    elif count:
        matrix = entries.rest(source, header, count[0], n).matrix(n)
    else:
        q = [source.number(text, line) for line in lines for text in line.fields]
        promised = n * (n + mirror) // 2 if mirror else n * n
        if len(q) != promised:
            entries_promised = counted(promised, "entry", "entries")
            raise source.error(f"the header promises {entries_promised}, but the file has {len(q)}", header)
        j, i = np.triu_indices(n, int(mirror < 0)) if mirror else np.divmod(np.arange(n * n), max(n, 1))
        matrix = sp.coo_array((q, (i, j)), shape=(n, n))
    if mirror and sp.tril(matrix, -1).multiply(sp.triu(matrix, 1).T).count_nonzero():
        source.notices.append(f"a {symmetry} matrix lists one triangle, so its entries in both count twice")
    return matrix + mirror * (sp.tril(matrix, -1) + sp.triu(matrix, 1)).T


def _notes(problem: Problem, mark: str) -> list[str]:
    names = problem.given_names or ()
    return notes.lines(mark, names, sense=problem.sense, offset=problem.offset, **notes.meaning(problem))


def write_market(problem: Problem) -> Iterator[str]:
    matrix = full_matrix(problem)
    yield "%%MatrixMarket matrix coordinate real general"
    yield from _notes(problem, "%")
    yield f"{problem.n} {problem.n} {matrix.nnz}"
    yield from entries.text(matrix, 1)


def write_npz(problem: Problem, path: str | os.PathLike[str]) -> None:
    """What scipy.sparse.save_npz writes, and one more array for the notes."""
    Q = full_matrix(problem)
    text = np.frombuffer("\n".join(_notes(problem, "#")).encode(), np.uint8)
    archive = io.BytesIO()
    np.savez_compressed(
        archive, format=b"csr", shape=Q.shape, data=Q.data, indices=Q.indices, indptr=Q.indptr, notes=text
    )
    with replacing(path) as stream:
        stream.write(archive.getvalue())


def write_npy(problem: Problem, path: str | os.PathLike[str]) -> None:
    if problem.offset or problem.given_names or problem.spin or problem.encoding:
        raise InputError(".npy cannot hold an offset, names or spins; write .npz instead")
    check_dense(problem)
    with replacing(path) as stream:
        np.save(stream, full_matrix(problem).toarray())
