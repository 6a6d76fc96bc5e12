"""Groups of variables that share no product and no constraint."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Ints
from quadlin.model.problem import Problem


class Components:
    """`variables` lists the components, smallest first. Iterating gives their problems, without offset."""

    def __init__(self, problem: Problem) -> None:
        self.problem, n = problem, problem.n
        graph = problem.couplings
        if problem.m:
            graph = sp.block_array([[graph, sp.csr_array((n, problem.m))], [problem.A, None]], format="csr")
        labels = connected_components(graph, directed=False)[1] if graph.shape[0] else np.empty(0, int)
        sizes = np.bincount(labels[:n], minlength=labels.max(initial=-1) + 1)
        rank = np.argsort(np.argsort(sizes, kind="stable"))[labels]
        self.variables, self._rows = _groups(rank[:n], len(sizes)), _groups(rank[n:], len(sizes))

    def __iter__(self) -> Iterator[Problem]:
        if not self.variables:
            return
        problem, order, rows = self.problem, np.concatenate(self.variables), np.concatenate(self._rows)
        # Sorted once, each block is then cut out in time that follows its own size.
        Q, A = problem.Q[order][:, order], problem.A[rows][:, order]
        A.sort_indices()
        start = top = 0
        for variables, own in zip(self.variables, self._rows, strict=True):
            span, band = slice(start, start + len(variables)), slice(top, top + len(own))
            block = problem.rows.select(own, A[band, span]) if len(own) else None
            yield Problem(Q[span, span], problem.c[variables], problem.sense, constraints=block)
            start, top = span.stop, band.stop


def _groups(labels: Ints, count: int) -> list[Ints]:
    ends = np.cumsum(np.bincount(labels, minlength=count))
    return np.split(np.argsort(labels, kind="stable"), ends[:-1]) if count else []
