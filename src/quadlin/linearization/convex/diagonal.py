"""Splits a symmetric matrix into a diagonal and a rest that is proved positive semidefinite.

A positive entry of the diagonal is a gain, for the square of an integer or of an on-off variable has a
convex envelope above it. A negative one is a shift, which the envelope pays for: on a range, it is a secant.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, cholesky, eigvalsh, solve_triangular
from scipy.linalg.lapack import dpotrf, dpotri

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Bools, Floats, Ints, Sparse
from quadlin.base.exact import EPS

# Each variable gets this share of the least eigenvalue, so that none depends on its bounds alone.
_EVEN_SHARE = 0.02
# Bits that need a larger shift than this, after scaling, multiply a variable that has no curvature.
_LARGEST_SHIFT = 1e7
# The barrier method ends about this near to the best diagonal, and its parameter falls by this factor.
_ACCURACY, _FALL, _MOST_STEPS = 0.03, 0.3, 40
# If the proof fails, the shift grows fourfold, so many times at most.
_ATTEMPTS = 12
# After scaling, a range counts as at least this wide, or its variable would get all of a shift.
_NARROWEST = 1e-3


class Roles(NamedTuple):
    """What the diagonal means for each variable."""

    is_bit: Bools  # its square is linear, so any entry is exact
    spans: Floats  # of its range; an infinite one cannot pay for a shift
    weights: Floats  # what a unit of its entry adds to the bound; positive for bits

    @staticmethod
    def of(box: Floats, is_bit: Bools, weights: Floats) -> "Roles":
        return Roles(is_bit, np.where(abs(box).max(axis=0) < np.inf, box[1] - box[0], np.inf), weights)

    @staticmethod
    def for_branching(Q: Floats | Sparse, box: Floats, is_integer: Bools, is_switched: Bools) -> "Roles":
        """An on-off variable weighs by the inverse of its curvature, and as much as a typical integer."""
        curvature, sizes = Q.diagonal(), abs(Q).sum(axis=1)
        is_bit = is_integer & (box[1] - box[0] <= 1) & (curvature == 0) & ~is_switched
        weights = np.where(is_integer, 1.0, is_switched / np.where(curvature > 0, curvature, np.inf))
        if (in_products := is_integer & (sizes > 0)).any():
            weights[~is_integer] *= np.median(np.where(is_bit, sizes, abs(curvature))[in_products])
        return Roles.of(box, is_bit, weights)

    def select(self, chosen: Bools | Ints) -> "Roles":
        return Roles._make(part[chosen] for part in self)


def proof_margin(n: int) -> float:
    """Cholesky's backward error in x'Rx is below this share of the sum of all `R[j, j] x[j]²`."""
    return EPS * n * (n + 2)


def least_eigenvalue(S: Floats) -> float:
    return float(eigvalsh(S, subset_by_index=(0, 0), check_finite=False)[0]) if len(S) else 1.0


def unit_scales(Q: Floats, is_bit: Bools) -> Floats:
    """Powers of two that bring the diagonal near 1. For a bit, that is the diagonal which it would need."""
    squares = np.where(Q.diagonal() > 0, Q.diagonal(), abs(Q).max(axis=1, initial=0))
    squares = np.where(squares > 0, squares, 1.0)
    needed = (Q[:, ~is_bit] / squares[~is_bit] * Q[:, ~is_bit]).sum(axis=1) + abs(Q[:, is_bit]).sum(axis=1)
    return np.asarray(2.0 ** -(np.frexp(np.where(is_bit & (needed > 0), needed, squares))[1] // 2))


def schur_complement(S: Floats, kept: Bools) -> Floats:
    """Raises LinAlgError unless the other part is positive definite."""
    if kept.all():
        return S
    L = cholesky(S[np.ix_(~kept, ~kept)], lower=True, check_finite=False)
    W = solve_triangular(L, S[np.ix_(~kept, kept)], lower=True, check_finite=False)
    return np.asarray(S[np.ix_(kept, kept)] - W.T @ W)


def _inverse(M: Floats) -> Floats | None:
    factor, failure = dpotrf(M, lower=True)
    if failure:
        return None
    lower = dpotri(factor, lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


def _largest_diagonal(T: Floats, d: Floats, roles: Roles, time_is_up: Callable[[], bool]) -> Floats:
    """Raise the weighted sum of `d`, while `T - diag(d)` stays definite and all but the bits' stay positive.

    These are damped Newton steps on the logarithmic barrier.
    """
    weights, is_positive, inverse = roles.weights, ~roles.is_bit, _inverse(T - np.diag(d))
    if inverse is None:
        return d
    barrier = float(np.median(weights / inverse.diagonal()))
    for _ in range(_MOST_STEPS):
        pull = is_positive / np.where(is_positive, d, 1)
        gradient = weights / barrier - inverse.diagonal() + pull
        hessian = inverse**2 + np.diag(pull**2)
        try:
            step = cho_solve(cho_factor(hessian, check_finite=False), gradient, check_finite=False)
        except LinAlgError:
            break
        decrement = float(np.sqrt(abs(step @ gradient)))
        for length in min(1, 8 / (1 + decrement)) * 0.5 ** np.arange(8):
            trial = d + length * step
            if (trial[is_positive] > 0).all() and (found := _inverse(T - np.diag(trial))) is not None:
                break
        else:
            break
        # A step to the very edge would leave the next ones no room.
        if length < 1 and (found := _inverse(T - np.diag(trial := (d + 3 * trial) / 4))) is None:
            break
        d, inverse = trial, found
        if time_is_up() or (length == 1 and barrier * len(d) < _ACCURACY * weights @ abs(d)):
            break
        barrier *= _FALL if length == 1 else 1
    return d


def _cheapest_shift(T: Floats, spans: Floats) -> Floats:
    """Rounding is relative to each entry, or alike for all. The secants' price decides between the two."""
    shifts = []
    for own in (np.ones(len(T)), spans):
        scaled = T * own * own[:, None]
        shifts.append(min(least_eigenvalue(scaled) - EPS * len(T) * abs(scaled).max(initial=0), 0) / own**2)
    return np.asarray(1.05 * max(shifts, key=lambda shift: float(shift @ spans**2)))


def _scaled_diagonal(S: Floats, roles: Roles, share: float, time_is_up: Callable[[], bool]) -> Floats | None:
    others, margin = ~roles.is_bit, proof_margin(len(S))
    block = S[np.ix_(others, others)]
    least = least_eigenvalue(block)
    is_definite = least > 16 * margin
    d = others * (share * least if is_definite else -4 * margin)
    if least < -margin:
        pays = others & (roles.spans < np.inf)
        d[pays] += _cheapest_shift(
            schur_complement(block - np.diag(d[others]), pays[others]), roles.spans[pays]
        )
    if not (chosen := roles.is_bit | (is_definite & (roles.weights > 0))).any():
        return np.asarray(d)
    T, own = schur_complement(S - np.diag(d), chosen), roles.select(chosen)
    start = ~own.is_bit * least / 2
    if own.is_bit.any():
        shift = least_eigenvalue(schur_complement(T - np.diag(start), own.is_bit))
        if shift < -_LARGEST_SHIFT:
            return None
        start[own.is_bit] = shift - 0.1 * abs(shift) - 1e-3
    d[chosen] += _largest_diagonal(T, start, own, time_is_up)
    return np.asarray(d)


def convex_split(
    Q: Floats, roles: Roles, time_is_up: Callable[[], bool] = lambda: False, even_share: float = _EVEN_SHARE
) -> tuple[Floats, Floats] | None:
    """R and d with x'Qx >= x'Rx + d'x², where R is positive semidefinite. None if no shift is enough.

    Where Q is singular, a variable with no bounds, or only far ones, is excused from the shift that
    only the proof needs.
    """
    scales, margin = unit_scales(Q, roles.is_bit), proof_margin(len(Q))
    S = Q * scales * scales[:, None]
    try:
        scaled = Roles(roles.is_bit, (roles.spans / scales).clip(_NARROWEST), roles.weights / scales**2)
        d = _scaled_diagonal(S, scaled, even_share, time_is_up)
    except LinAlgError:
        return None
    if d is None:
        return None
    for attempt in range(_ATTEMPTS):
        rest = S.diagonal() - d
        if not dpotrf(_with_diagonal(S, rest * (1 - margin)))[1]:
            exact = S.diagonal() - rest
            exact -= EPS * abs(exact)
            is_excused = (roles.spans > FAR) & (exact < 0) & (exact > -16 * margin)
            if ((exact < 0) & ~is_excused & (roles.spans == np.inf)).any():
                return None
            exact[is_excused] = 0
            return _with_diagonal(Q, rest / scales**2), exact / scales**2
        d = d - margin * 4.0**attempt * abs(rest).clip(1) * ((roles.spans < np.inf) | (d > 0))
    return None


def _with_diagonal(M: Floats, diagonal: Floats) -> Floats:
    changed = M.copy()
    np.fill_diagonal(changed, diagonal)
    return changed
