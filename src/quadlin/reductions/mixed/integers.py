"""The way back from a Problem's bits to those of its integers that are wide and in no product."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, row_indices, sum_by
from quadlin.model.encoding import INTEGER, Encoding
from quadlin.model.problem import Problem
from quadlin.modeling.general import GeneralModel, Origins, Products


def with_integers(
    problem: Problem, encoding: Encoding, widest: int
) -> tuple[GeneralModel, Callable[[Floats], Ints]] | None:
    """The problem with one column for each such integer with a range above `widest`, and the way to its bits.

    `problem` may be scaled. An integer qualifies if each of its terms is a multiple of its binary number.
    """
    weights, spans, n = encoding.weights, encoding.bounds[1] - encoding.bounds[0], problem.n
    owner, own = row_indices(weights), np.arange(problem.m) < problem.m - len(encoding.definitions)
    lowest = np.r_[weights.indptr[owner], encoding.originals : n]
    sizes = np.r_[weights.data, np.ones(n - encoding.originals)].astype(float)
    terms = sp.vstack([sp.csr_array(problem.c[None]), problem.A[np.flatnonzero(own)]], format="csc")
    misfits = abs(terms - terms[:, lowest] @ sp.diags_array(sizes)).sum(axis=0) > 0
    misfits[problem.symmetric.indices] = misfits[encoding.factors[encoding.factors < n]] = True
    chosen = (
        (encoding.kinds == INTEGER)
        & (spans > widest)
        & (sum_by(owner, misfits[: len(owner)], len(spans)) == 0)
    )
    if not chosen.any():
        return None
    is_wide = np.r_[chosen[owner], np.zeros(n - encoding.originals, bool)]
    kept = ~is_wide | (lowest == np.arange(n))
    # The rows that kept the bits within the range give way to a bound.
    rows = problem.rows.select(np.flatnonzero(own | (abs(problem.A) @ is_wide == 0)))
    upper, pairs, m = np.ones(n), problem.couplings, len(rows)
    upper[weights.indptr[:-1][chosen]] = spans[chosen]
    model = GeneralModel(
        "max",
        np.full(n, INTEGER),
        np.stack([np.zeros(n), upper]),
        sp.vstack([sp.csr_array(problem.c[None]), rows.A], format="csr"),
        Products.in_objective(pairs),
        np.zeros(m + 1),
        np.c_[[-np.inf, np.inf], rows.outer],
        Origins(),
        Origins(),
    )
    column = (np.cumsum(kept) - 1)[np.where(is_wide, lowest, np.arange(n))]
    divisors = np.where(is_wide, sizes, 1).astype(np.int64)

    def to_bits(x: Floats) -> Ints:
        return np.asarray(np.rint(x).astype(np.int64)[column] // divisors % 2)

    return model.restricted(kept, np.ones(m + 1, bool)), to_bits
