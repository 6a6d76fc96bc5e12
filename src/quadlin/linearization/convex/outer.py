"""Outer approximation: a convex part as a sum of squares, each with a column that tangents bound."""

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpstrf
from scipy.sparse.linalg import LinearOperator, cg

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Floats, Sparse, from_entries
from quadlin.base.exact import EPS
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.squares import SquareColumns
from quadlin.linearization.convex.diagonal import Roles, convex_split, proof_margin, unit_scales
from quadlin.linearization.convex.on_off import NO_SWITCH, OnOff
from quadlin.linearization.convex.part import LARGEST_BLOCK, blocks, is_dominant
from quadlin.model.constraints import largest_entries
from quadlin.rows.arrays import RowArrays

# A square that weighs less than this many margins of the proof is left out, which only weakens the bound.
_NOISE = 1e3
# A block with up to so many entries in a row gets a square for each product, if its diagonal allows.
_SPARSE = 10
# Conjugate gradients guess the sums, in so many steps, with this share more on the diagonal.
_MOST_STEPS, _DAMPING = 100, 1e-4
# The LP holds a sum without bounds within this, or it would be unbounded until tangents are there.
_FURTHEST = 1e6
# A square's column goes up to about this where its sum is small, and up to the second times the sum's reach.
_SMALL, _LARGE = 16.0, 1e3
# A sum that stays within this is as good as fixed.
_NARROWEST = 1e-9


def _factors(R: Floats) -> Floats | None:
    """Rows F with |Fx|² at most x'Rx. The margin on the diagonal covers the factorization's rounding."""
    scales, margin = unit_scales(R, np.zeros(len(R), bool)), proof_margin(len(R))
    S = R * scales * scales[:, None]
    np.fill_diagonal(S, S.diagonal() * (1 - 0.75 * margin))
    U, order, rank, _ = dpstrf(S, tol=0.0)
    return None if rank < len(R) else np.asarray(np.triu(U)[:, order.argsort()] / scales)


def _of_full_block(Q: Floats, roles: Roles) -> tuple[Floats, Sparse] | None:
    if (found := convex_split(Q, roles, even_share=0.0)) is None or (F := _factors(found[0])) is None:
        return None
    (R, d), margin = found, proof_margin(len(Q))
    sizes = (F**2 / R.diagonal()).max(axis=1)
    is_singular = (d <= 0).all() and sizes.min() < 64 * len(F) * margin
    return d, sp.csr_array(F[sizes > is_singular * _NOISE * margin])


def _of_dominant_block(Q: Sparse, roles: Roles) -> tuple[Floats, Sparse]:
    """Each product is part of the square of a sum or a difference. The diagonal pays for rounding."""
    pairs, sizes = sp.triu(Q, 1, format="coo"), abs(Q).sum(axis=1)
    roots, rows = np.sqrt(abs(pairs.data)), np.tile(np.arange(pairs.nnz), 2)
    values = np.r_[roots, roots * np.sign(pairs.data)]
    d = 2 * Q.diagonal() - sizes * (1 + EPS * (np.diff(Q.indptr) + 4))
    d = np.where(roles.spans > FAR, d.clip(0), d)  # the same excuse as in `convex_split`
    return d, from_entries(rows, np.r_[pairs.row, pairs.col], values, (pairs.nnz, Q.shape[0]))


def as_squares(Q: Sparse, roles: Roles) -> tuple[Floats, Sparse] | None:
    """A diagonal d and rows F with x'Qx >= d'x² + |Fx|²."""
    d, rows = np.zeros(Q.shape[0]), [sp.csr_array((0, Q.shape[0]))]
    alone, connected = blocks(Q, np.diff(Q.indptr) > 0)
    d[alone] = Q.diagonal()[alone]
    for members in connected:
        block, own = Q[members][:, members], roles.select(members)
        is_sparse = block.nnz <= _SPARSE * len(members) or len(members) > LARGEST_BLOCK
        if is_sparse and is_dominant(block):
            d[members], F = _of_dominant_block(block, own)
        elif found := _of_full_block(block.toarray(), own):
            d[members], F = found
        else:
            return None
        rows.append(sp.csr_array((F.data, members[F.indices], F.indptr), (F.shape[0], Q.shape[0])))
    return d, sp.vstack(rows, format="csr")


def _with_secants(milp: Milp, d: Floats) -> Milp:
    """On a range from l to u, x² is at most (l + u) x - l u. That replaces each square that is a gain."""
    own = np.flatnonzero(d < 0)
    (lower, upper), gains, costs = milp.box[:, own], -d[own], milp.costs.copy()
    costs[own] += gains * (lower + upper)
    reach = np.maximum(-lower, upper)
    size = 4 * gains @ reach**2 + abs(milp.costs[own]) @ reach + abs(milp.offset)
    offset = milp.offset - gains @ (lower * upper) + EPS * (len(own) + 2) * size
    return milp._replace(costs=costs, offset=float(offset))


def _row_factors(F: Sparse) -> Floats:
    return np.asarray(2.0 ** -np.frexp(largest_entries(F))[1])


def _free_minimum(costs: Floats, d: Floats, F: Sparse) -> Floats:
    """Roughly that of the squares less the costs, without rows and bounds. Other variables are at 0."""
    squares = d + F.power(2).sum(axis=0)
    diagonal = d + np.where(squares > 0, _DAMPING * squares, 1)
    damped = LinearOperator((len(d), len(d)), lambda x: diagonal * x + (F @ x) @ F, dtype=float)
    return np.asarray(cg(damped, costs * (squares > 0) / 2, rtol=1e-8, maxiter=_MOST_STEPS)[0])


def _with_sums(milp: Milp, F: Sparse) -> tuple[Milp, Floats]:
    """A column for each row of F, scaled by a power of two. Also the weights of their squares."""
    factors = _row_factors(F)
    F, count = sp.csr_array(sp.diags_array(factors) @ F), F.shape[0]
    ends = milp.box[:, F.indices] * F.data
    starts, error = F.indptr[:-1], EPS * (np.diff(F.indptr) + 2)
    least, most = (np.add.reduceat(part, starts) for part in (ends.min(axis=0), ends.max(axis=0)))
    size = np.add.reduceat(np.nan_to_num(abs(ends), posinf=0).max(axis=0), starts)
    milp = milp.with_columns(np.zeros(count), np.stack([least - error * size, most + error * size]))
    equations = sp.hstack([F, -sp.eye_array(count)], format="csr")
    return milp.with_rows(RowArrays.of(equations, np.zeros((2, count)), np.zeros(count))), factors**-2


def _scales(reach: Floats) -> Floats:
    """For the columns of the squares of sums that go so far. The LP's tolerances are absolute."""
    reach = np.where((reach > _NARROWEST) & (reach < np.inf), reach, _LARGE)
    return np.asarray(2.0 ** np.floor(np.log2(np.maximum(_SMALL / reach**2, (_LARGE / reach).clip(max=1)))))


def with_square_columns(milp: Milp, d: Floats, F: Sparse, on_off: OnOff) -> tuple[Milp, SquareColumns]:
    """The objective, which is to be maximized, loses d'x² + |Fx|²."""
    n, own = len(milp.costs), np.flatnonzero(d > 0)
    guess = _free_minimum(milp.costs, d.clip(0), F).clip(*milp.box)
    guesses = np.r_[guess[own], (F @ guess) * _row_factors(F)].clip(-_FURTHEST, _FURTHEST)
    milp, weights = _with_sums(_with_secants(milp, d), F)
    sums, weights, width = np.r_[own, n : len(milp.costs)], np.r_[d[own], weights], len(milp.costs)
    box, bounds = milp.box[:, sums], milp.bounds.copy()
    bounds[:, sums] = np.where(np.isinf(box), np.clip(0, *box) + np.array([[-_FURTHEST], [_FURTHEST]]), box)
    switches, off = np.full(width, NO_SWITCH), np.zeros(width, bool)
    switches[on_off.variable], off[on_off.variable] = on_off.switch, on_off.off
    scales, squares = _scales(reach := abs(box).max(axis=0)), width + np.arange(len(sums))
    found = SquareColumns(
        sums, squares, scales, milp.integer[sums], switches[sums], off[sums], reach, guesses
    )
    ranges = np.stack([0 * scales, scales * reach**2 * (1 + 2 * EPS)])
    return milp._replace(bounds=bounds).with_columns(-weights / scales, ranges), found
