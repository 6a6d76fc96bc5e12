"""Glover's compact linearization, with each row's range tightened by the constraints."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, row_indices, sum_by
from quadlin.linearization.pairs import assemble
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem

# Each set of disjoint constraints costs a sort of all the terms; later sets rarely add anything.
_MOST_SETS = 16


def glover(problem: Problem) -> LinearModel:
    n, (W, blocks) = problem.n, glover_rows(problem)
    domains = np.full(n, -np.inf), np.full(n, np.inf), np.zeros(n, bool)
    return assemble(problem, "GLOVER", np.full(n, problem.sign), domains, blocks, np.empty((0, 2), int), W)


def glover_rows(problem: Problem) -> tuple[Sparse, list[Block]]:
    """W and the rows. z_i stands for x_i g_i(x), where g = W x has half of each product, to be maximized."""
    n = problem.n
    W = problem.sign * problem.symmetric / 2
    # Without the tolerance: ranges that are integers but for 1e-9 have misled the presolve of HiGHS.
    sets = list(_disjoint_sets(*problem.rows.in_integers().at_most()))
    high, low = _largest(W, sets, own=1), -_largest(-W, sets, own=0)
    eye = sp.eye_array(n, format="csr")
    on = sp.hstack([sp.diags_array(-high, format="csr"), eye], format="csr")
    off = sp.hstack([-W - sp.diags_array(low, format="csr"), eye], format="csr")
    return W, [Block.at_most("on", on, 0.0), Block.at_most("off", off, -low)]


def _disjoint_sets(G: Sparse, h: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Sets of rows that share no variable: each variable's row (or -1) and coefficient, and the room.

    The room is what a row has left when every variable takes the value that loads it least.
    """
    room = h - G.minimum(0).sum(axis=1)
    waiting = np.flatnonzero(abs(G).sum(axis=1) > room).tolist()
    for _ in range(_MOST_SETS):
        if not waiting:
            return
        row_of, coefficient, later = np.full(G.shape[1], -1), np.zeros(G.shape[1]), []
        for row in waiting:
            span = slice(G.indptr[row], G.indptr[row + 1])
            if (row_of[G.indices[span]] >= 0).any():
                later.append(row)
            else:
                row_of[G.indices[span]], coefficient[G.indices[span]] = row, G.data[span]
        yield row_of, coefficient, room
        waiting = later


def _largest(W: Sparse, sets: list[tuple[Ints, Floats, Floats]], own: int) -> Floats:
    """An upper bound on (W x)_i given x_i = own: the free maximum, less what continuous knapsacks lose."""
    n, owner = W.shape[0], row_indices(W)
    loss = np.zeros(n)
    for row_of, coefficient, room in sets:
        # An item is a term that gains only by loading its variable's constraint.
        items = np.flatnonzero(W.data * coefficient[W.indices] > 0)
        profit, size = abs(W.data[items]), abs(coefficient[W.indices[items]])
        i, row = owner[items], row_of[W.indices[items]]
        order = np.lexsort((size / profit, row, i))
        profit, size, i, row = profit[order], size[order], i[order], row[order]
        first = (np.diff(i, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 0)
        before = np.cumsum(size) - size
        rounding = 4 * np.finfo(float).eps * size.sum() * np.sqrt(len(size))
        before -= before[first][np.cumsum(first) - 1] + rounding
        own_load = np.where(row_of[i] == row, (coefficient[i] * (2 * own - 1)).clip(0), 0)
        taken = ((room[row] - own_load - before) / size).clip(0, 1)
        loss = np.maximum(loss, sum_by(i, profit * (1 - taken), n))
    return sum_by(owner, W.data.clip(0), n) - loss
