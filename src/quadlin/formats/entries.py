"""Blocks of `i j q` lines, which the triplet, qbsolv and QPLIB readers share."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, index_type, row_indices
from quadlin.base.errors import counted
from quadlin.formats.skipped import quoted
from quadlin.formats.source import COMMENTS, Line, Source

_HASH_COMMENT = re.compile(rb"#.*")


class Entries(NamedTuple):
    i: Ints
    j: Ints
    q: Floats

    def matrix(self, n: int, off_diagonal: float = 1.0) -> Sparse:
        """The n × n matrix of the entries, with those off the diagonal multiplied."""
        q = np.where(self.i == self.j, self.q, off_diagonal * self.q)
        return sp.coo_array((q, (self.i, self.j)), shape=(n, n))


def take(
    source: Source,
    lines: Iterator[Line],
    header: Line,
    count: int,
    shape: tuple[int, int],
    first: int = 1,
    remarks: bool = False,
) -> Entries:
    """The next `count` lines, with indices from `first`. With `remarks`, words may follow an entry."""
    i, j, q = [], [], []
    for line in islice(lines, count):
        fields = line.fields
        if len(fields) < 3 or (len(fields) > 3 and not (remarks and fields[3][0].isalpha())):
            raise source.error(f"expected an entry 'i j value', found {quoted(line.text)}", line)
        i.append(source.index(fields[0], line, first, shape[0]))
        j.append(source.index(fields[1], line, first, shape[1]))
        q.append(source.number(fields[2], line))
    if len(q) < count:
        promised = counted(count, "entry", "entries")
        raise source.error(f"the header promises {promised}, but the file ends after {len(q)}", header)
    return Entries(np.array(i, np.int64), np.array(j, np.int64), np.array(q, float))


def edges(source: Source, lines: Iterator[Line], header: Line, count: int, n: int) -> Entries:
    """All the `lines`, which must be exactly `count` entries from 1. One without a value has 1."""
    valued = (
        line._replace(text=" ".join([*line.fields, "1"])) if len(line.fields) == 2 else line for line in lines
    )
    return _all(source, valued, header, count, n, 1)


def _all(source: Source, lines: Iterator[Line], header: Line, count: int, n: int, first: int) -> Entries:
    entries = take(source, lines, header, count, (n, n), first)
    refuse_more(source, lines, f"more entries than the {count} that the header promises")
    return entries


def rest(
    source: Source, header: Line, count: int, n: int, first: int = 1, comments: tuple[str, ...] = COMMENTS
) -> Entries:
    """All the lines after `header`, which must be exactly `count` entries."""
    entries = _rest_of_clean_file(source, header, n, first, comments)
    if entries is None or len(entries.q) != count:
        return _all(source, source.lines(comments, after=header), header, count, n, first)
    return entries


def _rest_of_clean_file(
    source: Source, header: Line, n: int, first: int, comments: tuple[str, ...]
) -> Entries | None:
    """NumPy's parser: fast, but with no word on what it dislikes."""
    start = next(source.lines(comments, after=header), None)
    if start is None:
        return None
    stream = io.BytesIO(source.data)
    stream.seek(source.data.rfind(b"\n", 0, start.end - 1) + 1)
    index = index_type(n + first)
    try:
        with warnings.catch_warnings(action="error"):
            table = np.loadtxt(stream, [("i", index), ("j", index), ("q", float)], ndmin=1, encoding="latin1")
    except (ValueError, OverflowError, Warning):
        return None
    i, j, q = table["i"] - first, table["j"] - first, table["q"].copy()
    valid = min(i.min(), j.min()) >= 0 and max(i.max(), j.max()) < n and np.isfinite(q).all()
    if source.data.find(b"#", header.end) >= 0:
        source.skip_comments(_HASH_COMMENT)
    return Entries(i, j, q) if valid else None


def by_label(terms: Entries) -> tuple[Sparse, list[int]]:
    """The matrix over only the numbers that occur, and those numbers."""
    labels, ends = np.unique(np.r_[terms.i, terms.j], return_inverse=True)
    return Entries(ends[: len(terms.q)], ends[len(terms.q) :], terms.q).matrix(len(labels)), labels.tolist()


def refuse_more(source: Source, lines: Iterator[Line], cause: str) -> None:
    for line in lines:
        raise source.error(cause, line)


def text(matrix: Sparse, first: int) -> Iterator[str]:
    """One `i j q` line for each entry of a CSR array."""
    i, j = (row_indices(matrix) + first).tolist(), (matrix.indices + first).tolist()
    return map("{} {} {}".format, i, j, map(exact, matrix.data.tolist()))


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value) + 0.0).removesuffix(".0")
