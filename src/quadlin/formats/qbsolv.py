"""D-Wave's .qubo format: `p qubo 0 maxNodes nNodes nCouplers`, then `i j q` from 0."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from quadlin.base.labels import unused_positions
from quadlin.formats import entries, notes
from quadlin.formats.source import COMMENTS, Source
from quadlin.model.problem import Problem

_COMMENTS = (*COMMENTS, "c", "C")
_HEADER = "the header 'p qubo 0 maxNodes nNodes nCouplers'"


def read(source: Source) -> Problem:
    starts = source.body(lambda line: line.numeric or line.text.lower().split()[0] == "p", _COMMENTS)
    header = next(starts, None)
    if header is None or len(header.fields) != 6 or header.fields[1].lower() != "qubo":
        raise source.error(f"expected {_HEADER}", header)
    n, nodes, couplers = (source.count(text, header, "each size") for text in header.fields[3:])
    source.check_size(n, nodes + couplers, header)
    terms = entries.rest(source, header, nodes + couplers, n, first=0, comments=_COMMENTS)
    found = int((terms.i == terms.j).sum())
    if found != nodes:
        raise source.error(f"the header promises {nodes} diagonal entries, but there are {found}", header)
    if message := unused_positions(int(np.bincount(np.r_[terms.i, terms.j]).astype(bool).sum()), n):
        source.notices.append(message)
    return notes.restore(source, Problem(terms.matrix(n), sense="min"), source.data)


def write(problem: Problem) -> Iterator[str]:
    nodes = sp.diags_array(-problem.sign * problem.c, format="csr")
    yield from notes.for_minimizer(problem, "c")
    yield f"p qubo 0 {problem.n} {nodes.nnz} {problem.couplings.nnz}"
    yield from entries.text(nodes, 0)
    yield from entries.text(-problem.sign * problem.couplings, 0)
