"""`n m` and then m lines `i j q`: the biqmac, qs, mqlib, maxcut, qubist and orlib formats."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import first_repeat
from quadlin.base.errors import counted
from quadlin.formats import entries, notes
from quadlin.formats.entries import Entries
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Line, Source
from quadlin.model.problem import Problem
from quadlin.modeling.constructors import as_spins, max_cut


def _header(source: Source, line: Line | None) -> tuple[Line, int, int]:
    if line is None:
        raise source.error("found no header line 'n m'")
    if len(line.fields) != 2:
        raise source.error(f"expected the header 'n m', found {quoted(line.text)}", line)
    n, m = (source.count(field, line, "each number of the header") for field in line.fields)
    source.check_size(n, m, line)
    return line, n, m


def _whole(source: Source) -> tuple[int, Entries]:
    header, n, m = _header(source, next(source.body(), None))
    return n, entries.rest(source, header, m, n)


def _line_of(source: Source, entry: int) -> Line:
    return next(islice(source.body(), entry + 1, None))


def read_biqmac(source: Source) -> Problem:
    n, terms = _whole(source)
    if not source.request.format:
        k = first_repeat(np.minimum(terms.i, terms.j), np.maximum(terms.i, terms.j))
        if k is not None:
            raise source.error(
                f"the pair ({terms.i[k] + 1}, {terms.j[k] + 1}) is listed twice, so the file may hold both "
                "triangles and count double; pass --format biqmac if every line does add 2q",
                _line_of(source, k),
            )
    return notes.restore(source, Problem(terms.matrix(n, 2.0), sense="min"), source.data)


def read_qubist(source: Source) -> Problem:
    """Sites count from 0, and most of a chip's are unused."""
    header, sites, m = _header(source, next(source.body(), None))
    J, names = entries.by_label(entries.rest(source, header, m, sites, first=0))
    return as_spins(Problem(J, sense="min", names=names))


def read_mqlib(source: Source) -> Problem:
    n, terms = _whole(source)
    return Problem(terms.matrix(n, 2.0), sense="max")


def read_maxcut(source: Source) -> Problem:
    n, edges = _whole(source)
    for k in np.flatnonzero(edges.i == edges.j)[:1]:
        raise source.error(
            "a diagonal entry is no edge of a max-cut graph; for bits pass --format biqmac (minimize) or "
            "--format mqlib (maximize), and for spins --format qubist",
            _line_of(source, int(k)),
        )
    return max_cut(n, *edges)


def read_orlib(source: Source) -> list[Problem]:
    lines = source.body()
    first = next(lines, None)
    if first is None or len(first.fields) != 1:
        raise source.error("expected the number of instances, alone on a line", first)
    count = source.count(first.fields[0], first, "the number of instances")
    problems: list[Problem] = []
    variables = 0
    while len(problems) < count and (line := next(lines, None)):
        header, n, m = _header(source, line)
        source.check_size(variables := variables + n, 0, header)  # all the instances are held at once
        problems.append(Problem(entries.take(source, lines, header, m, (n, n)).matrix(n, 2.0), sense="max"))
    if len(problems) < max(count, 1):
        promised = counted(count, "instance")
        raise source.error(f"the header promises {promised}, but the file has {len(problems)}", first)
    entries.refuse_more(source, lines, "more entries than the headers promise")
    return problems


def write_biqmac(problem: Problem) -> Iterator[str]:
    matrix = -problem.sign * (problem.couplings / 2 + sp.diags_array(problem.c, format="csr"))
    yield from notes.for_minimizer(problem, "#")
    yield f"{problem.n} {matrix.nnz}"
    yield from entries.text(matrix, 1)
