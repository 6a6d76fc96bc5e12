"""Formats that are one stream of numbers: QAPLIB's assignments and quadratic knapsacks."""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, from_entries
from quadlin.base.errors import counted
from quadlin.formats.source import Line, Source, is_number
from quadlin.model.problem import PlainConstraint, Problem


class _Stream:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.fields: Iterator[tuple[str, Line]] = ((f, line) for line in source.body() for f in line.fields)
        first = next(self.fields, None)
        if first is None:
            raise source.error("found no line with the size n")
        self.header = first[1]
        self.n = source.count(*first, "the size")

    def take(self, count: int, what: str) -> Floats:
        values = [self.source.number(*field) for field in islice(self.fields, count)]
        if len(values) < count:
            promise = f"the size {self.n} promises {counted(count, 'number')} for {what}"
            raise self.source.error(f"{promise}, but the file ends after {len(values)}", self.header)
        return np.array(values, float)

    def finish(self, free_text: bool) -> None:
        for text, line in islice(self.fields, 1):
            if is_number(text) or not free_text:
                raise self.source.error(f"more entries than the size {self.n} promises", line)
            # The library's own files end with their density and seed, under this word.
            skip = self.source.skipped.comment if text.lower() == "comments" else self.source.skipped.title
            for rest in chain([line], self.source.lines(after=line)):
                skip(rest.number, rest.text)


def read_qap(source: Source) -> Problem:
    """Minimize Σ A[i,j] B[p(i),p(j)]. The variable `x{i}_{p}`, counted from 1, says that p(i) = p."""
    stream = _Stream(source)
    n = stream.n
    source.check_size(n * n, 0, stream.header)
    A, B = (sp.csr_array(stream.take(n * n, f"matrix {name}").reshape(n, n)) for name in "AB")
    stream.finish(free_text=False)
    source.check_size(n * n, A.nnz * B.nnz, stream.header)
    k = np.arange(n * n)
    once = from_entries(np.r_[k // n, n + k % n], np.r_[k, k], np.ones(2 * n * n), (2 * n, n * n))
    names = [f"x{i + 1}_{p + 1}" for i in range(n) for p in range(n)]
    rows = PlainConstraint(once, 1, 1)
    return Problem(sp.kron(A, B, format="csr"), sense="min", constraints=rows, names=names)


def read_qkp(source: Source) -> Problem:
    stream = _Stream(source)
    source.skipped.titles.pop(min(source.skipped.titles, default=0), None)  # the first line is its name
    n = stream.n
    pairs = n * (n - 1) // 2
    source.check_size(n, pairs, stream.header)
    c, q = stream.take(n, "the linear profits"), stream.take(pairs, "the pair profits")
    marker = next(stream.fields, None)
    if marker is None or source.number(*marker) != 0:
        cause = f"expected 0 (for '<=') after the {n + pairs} profits that the size {n} promises"
        raise source.error(cause, marker[1] if marker else stream.header)
    capacity, weights = stream.take(1, "the capacity"), stream.take(n, "the weights")
    stream.finish(free_text=True)
    Q = from_entries(*np.triu_indices(n, 1), q, (n, n))
    return Problem(Q, c, "max", constraints=PlainConstraint(weights[None], -np.inf, capacity))
