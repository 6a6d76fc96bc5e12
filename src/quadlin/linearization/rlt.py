"""The reformulation-linearization technique, on only the products that the objective needs."""

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices
from quadlin.linearization.formulation import FAMILIES, UNORDERED_V
from quadlin.linearization.pairs import Pairs, entries_at
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem


def factors(problem: Problem) -> tuple[Ints, Ints]:
    """Each constraint, and each variable that the objective couples to one of its variables."""
    touched = abs(problem.A) @ abs(problem.symmetric)
    return row_indices(touched), touched.indices


def rlt(problem: Problem) -> LinearModel:
    n = problem.n
    constraint, factor = factors(problem)
    rows = problem.A[constraint]
    row, k = row_indices(rows), rows.indices
    j = factor[row]
    objective = problem.couplings.tocoo()
    first, second = np.r_[objective.row, np.minimum(k, j)], np.r_[objective.col, np.maximum(k, j)]
    live = (first != second) & ~_forced_to_zero(problem, first, second)
    pattern = from_entries(first[live], second[live], np.ones(live.sum()), (n, n))
    pairs = Pairs(problem, pattern, entries_at(problem.couplings, row_indices(pattern), pattern.indices))

    # In (a'x) x_j, the term of x_j stays x_j, and each other term becomes its pair's column.
    keys = pairs.i.astype(np.int64) * n + pairs.j
    column = n + np.searchsorted(keys, first.astype(np.int64) * n + second)[objective.nnz :]
    used = live[objective.nnz :] | (k == j)
    shape = (len(factor), n + pairs.count)
    product = from_entries(row[used], np.where(k == j, j, column)[used], rows.data[used], shape)
    plain = sp.csr_array((rows.data, rows.indices, rows.indptr), shape)

    def times_x(sides: Floats, chosen: Ints) -> Sparse:
        """(a'x - side) x_j"""
        own = from_entries(np.arange(len(chosen)), factor[chosen], sides[chosen], (len(chosen), shape[1]))
        return product[chosen] - own

    lower, upper = problem.row_lower[constraint], problem.row_upper[constraint]
    equal = np.flatnonzero(lower == upper)
    blocks = [
        pairs.rows("L", FAMILIES["L"], pairs.subset("q<0")),
        pairs.rows("U", FAMILIES["U"], slice(None)),
        pairs.rows("V", UNORDERED_V, slice(None)),
        Block("equations * x", times_x(upper, equal), np.zeros(len(equal)), np.zeros(len(equal))),
    ]
    for name, sign, sides in (("upper", 1, upper), ("lower", -1, lower)):
        chosen = np.flatnonzero(np.isfinite(sides) & (lower != upper))
        matrix = times_x(sides, chosen)
        blocks.append(Block.at_most(f"{name} * x", sign * matrix, 0.0))
        complement = sign * (plain[chosen] - matrix)
        blocks.append(Block.at_most(f"{name} * (1 - x)", complement, sign * sides[chosen]))
    return pairs.model("RLT", "all", "all", "none", blocks)


def _forced_to_zero(problem: Problem, first: Ints, second: Ints) -> Bools:
    """Whether some row has no room for both variables, because each takes over half of it."""
    G, h = problem.rows.at_most()
    room = h - G.minimum(0).sum(axis=1)
    G.data = (G.data > room[row_indices(G)].clip(0) / 2).astype(float)
    G.eliminate_zeros()
    heavy = G.T.tocsr()
    return np.asarray(heavy[first].multiply(heavy[second]).sum(axis=1) > 0)
