"""The way back from a Problem's bits to its integers, if they are wide or the objective is convex."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.base.exact import EPS, INTEGER_RANGE, is_integral
from quadlin.model.encoding import INTEGER, Encoding
from quadlin.model.problem import Problem
from quadlin.modeling.general import GeneralModel

_Restated = tuple[GeneralModel, Callable[[Floats], Ints]]
# Terms of bits that miss those of their integer by more than this share, in all, are not just rounded.
_ROUNDING = 1e-13


class _Bits(NamedTuple):
    """For each bit: its variable's `lowest` bit, and its `size`. An auxiliary variable stands for itself."""

    owner: Ints  # only of the original bits
    lowest: Ints
    sizes: Floats

    @staticmethod
    def of(encoding: Encoding) -> "_Bits":
        weights, owner = encoding.weights, row_indices(encoding.weights)
        lowest = np.r_[weights.indptr[owner], encoding.originals : encoding.n]
        return _Bits(owner, lowest, np.r_[weights.data, np.ones(len(encoding.factors))].astype(float))

    def misfits(self, terms: Sparse) -> Bools:
        """The bits whose terms are not their size times those of their lowest bit."""
        return np.asarray(abs(terms - terms[:, self.lowest] @ sp.diags_array(self.sizes)).sum(axis=0) > 0)


def _own_rows(problem: Problem, encoding: Encoding) -> Bools:
    return np.arange(problem.m) < problem.m - len(encoding.definitions)


def with_integers(problem: Problem, encoding: Encoding, widest: int) -> _Restated | None:
    """The problem with one column for each integer with a range above `widest`, and the way to its bits.

    `problem` may be scaled. An integer qualifies if each of its terms is a multiple of its binary number.
    """
    bits, spans = _Bits.of(encoding), encoding.bounds[1] - encoding.bounds[0]
    rows = problem.A[np.flatnonzero(_own_rows(problem, encoding))]
    misfits = bits.misfits(sp.vstack([sp.csr_array(problem.c[None]), rows], format="csc"))
    misfits[problem.symmetric.indices] = misfits[encoding.factors[encoding.factors < problem.n]] = True
    fits = sum_by(bits.owner, misfits[: len(bits.owner)], len(spans)) == 0
    chosen = (encoding.kinds == INTEGER) & (spans > widest) & fits
    return _restated(problem, encoding, chosen, problem.couplings, problem.c, 0.0) if chosen.any() else None


def with_convex_integers(problem: Problem, encoding: Encoding) -> _Restated | None:
    """The same for all its integers, with their products, if no square is a gain and some is a loss."""
    bits, chosen = _Bits.of(encoding), (encoding.kinds == INTEGER) & (encoding.widths > 1)
    if len(encoding.factors) or not chosen.any():
        return None
    # The two lowest bits have four times the square's coefficient.
    n, firsts, squares = problem.n, encoding.weights.indptr[:-1][chosen], np.zeros(problem.n)
    squares[firsts] = problem.couplings[firsts, firsts + 1] / 4
    is_wide = chosen[bits.owner]
    if (squares > 0).any() or not squares.any():
        return None
    if bits.misfits(sp.csc_array(problem.A[np.flatnonzero(_own_rows(problem, encoding))]))[is_wide].any():
        return None
    # T takes the bits to the variables, each of which is in the place of its lowest bit.
    places, sizes = np.where(is_wide, bits.lowest, range(n)), np.where(is_wide, bits.sizes, 1)
    T = from_entries(places, range(n), sizes, (n, n))
    is_kept = sp.diags_array(1.0 * (np.diff(T.indptr) > 0))
    Q, c = is_kept @ problem.couplings @ is_kept + sp.diags_array(squares), is_kept @ (problem.c - squares)
    expanded = T.T @ Q @ T
    rest = sp.triu(expanded + expanded.T, 1) - problem.couplings
    linear = np.stack([expanded.diagonal(), c @ T, -problem.c])
    is_exact = problem.integral and is_integral(squares).all() and abs(linear).max() < INTEGER_RANGE / 4
    error = abs(rest).sum() + abs(linear.sum(axis=0)).sum() + 2 * EPS * abs(linear).sum() * (not is_exact)
    if error > _ROUNDING * abs(problem.coefficients).sum():
        return None
    return _restated(problem, encoding, chosen, sp.csr_array(Q), c, float(error))


def _restated(
    problem: Problem, encoding: Encoding, chosen: Bools, Q: Sparse, c: Floats, error: float
) -> _Restated:
    """Each chosen integer takes the place of its lowest bit. The `error` keeps its values a bound."""
    (owner, lowest, sizes), n = _Bits.of(encoding), problem.n
    is_wide = np.r_[chosen[owner], np.zeros(n - encoding.originals, bool)]
    kept = ~is_wide | (lowest == np.arange(n))
    # The rows that kept the bits within the range give way to a bound.
    rows = problem.rows.select(np.flatnonzero(_own_rows(problem, encoding) | (abs(problem.A) @ is_wide == 0)))
    upper, m = np.ones(n), len(rows)
    upper[encoding.weights.indptr[:-1][chosen]] = (encoding.bounds[1] - encoding.bounds[0])[chosen]
    model = GeneralModel.of_integers(Q, c, error, rows, upper)
    column = (np.cumsum(kept) - 1)[np.where(is_wide, lowest, np.arange(n))]
    divisors = np.where(is_wide, sizes, 1).astype(np.int64)

    def to_bits(x: Floats) -> Ints:
        return np.asarray(np.rint(x).astype(np.int64)[column] // divisors % 2)

    return model.restricted(kept, np.ones(m + 1, bool)), to_bits
