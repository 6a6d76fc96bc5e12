"""Finds the part of a model's objective that stays quadratic, and refuses one that is not convex.

As in the field's usage, "convex" here means convex to minimize, or concave to maximize.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries
from quadlin.base.errors import InputError, counted
from quadlin.base.exact import EPS
from quadlin.linearization.convex.diagonal import Roles, convex_split, least_eigenvalue
from quadlin.modeling.general import GeneralModel, Products
from quadlin.modeling.integrality import refuse_continuous_products_in_rows

# Rounding may have taken an eigenvalue this share of the largest below 0, once the diagonal is scaled to 1.
_ROUNDING = 1e-5
# In that scaling, a diagonal entry counts as at least this share of the largest entry.
_SMALLEST_SQUARE = 1e-4
# The most variables that products may connect, if it takes a full matrix to show them convex.
LARGEST_BLOCK = 4000
_NAMES_SHOWN = 8


def symmetric(products: Products, n: int, factor: float = 1.0) -> Sparse:
    """The symmetric matrix of the objective's products, times a factor."""
    _, i, j, q = products.select(products.row == 0)
    found = from_entries(np.r_[i, j], np.r_[j, i], np.r_[q, q] * (factor / 2), (n, n))
    found.eliminate_zeros()
    return found


def blocks(Q: Sparse, among: Bools) -> tuple[Ints, Iterator[Ints]]:
    """Of those variables, the ones without a product with another, and each connected set of the rest."""
    chosen = np.flatnonzero(among)
    labels = connected_components(sp.csr_array(Q[chosen][:, chosen]), directed=False)[1]
    sizes, order = np.bincount(labels), chosen[labels.argsort(kind="stable")]
    spans = zip(np.cumsum(sizes)[sizes > 1], sizes[sizes > 1], strict=True)
    return chosen[sizes[labels] == 1], (order[end - size : end] for end, size in spans)


def is_dominant(Q: Sparse) -> bool:
    """Whether no row outweighs its diagonal entry beyond rounding. That makes it convex at any size."""
    return bool((abs(Q).sum(axis=1) <= (2 + EPS * np.diff(Q.indptr)) * Q.diagonal()).all())


def _scaled(M: Floats) -> Floats:
    roots = np.sqrt(np.maximum(M.diagonal(), _SMALLEST_SQUARE * abs(M).max(initial=0) or 1.0))
    return np.asarray(M / roots / roots[:, None])


def _is_convex(M: Floats, roles: Roles) -> bool:
    S = _scaled(M[np.ix_(~roles.is_bit, ~roles.is_bit)])
    least = least_eigenvalue(S)
    if least < -_ROUNDING * abs(S).sum(axis=1).max(initial=0):
        return False
    return (least > _ROUNDING and not roles.is_bit.any()) or convex_split(M, roles) is not None


def _witnesses(M: Floats) -> Ints:
    """Few variables on which the matrix is not convex either, by its most negative direction."""
    S = _scaled(M)
    (least,), vectors = eigh(S, subset_by_index=(0, 0))
    order = np.argsort(-abs(vectors[:, 0]), kind="stable")
    for count in range(1, min(len(S), _NAMES_SHOWN) + 1):
        if least_eigenvalue(S[np.ix_(order[:count], order[:count])]) < 1e-3 * min(least, 0):
            return np.sort(order[:count])
    return order


def _not_convex(model: GeneralModel, members: Ints, M: Floats) -> InputError:
    shown = members[_witnesses(M)]
    names = ", ".join(map(model.variables.label, shown[:_NAMES_SHOWN]))
    more = f" and {len(shown) - _NAMES_SHOWN} more" * (len(shown) > _NAMES_SHOWN)
    return InputError(
        f"the objective is not convex in the continuous variable{'s' * (len(shown) > 1)} {names}{more}, "
        "which presolve cannot remove; it must be convex in them to be minimized, or concave to be maximized"
    )


def convex_variables(model: GeneralModel, bounds: Floats, with_integers: bool) -> Bools:
    """The convex part is the objective's products among these variables.

    It has all the products of two continuous ones. Integers join where the block stays convex, and a
    linearization would lack their bounds or is not wanted. A bit joins only beside a factor without bounds.
    """
    refuse_continuous_products_in_rows(model)
    found, is_bit = np.zeros(model.n, bool), model.bits
    if is_bit[model.products.i].all() and is_bit[model.products.j].all():
        return found
    Q, is_open = symmetric(model.products, model.n, -model.sign), np.isinf(bounds).any(axis=0)
    roles, squares = Roles.of(bounds, is_bit, 1.0 * is_bit), Q.diagonal()
    in_continuous_products = model.continuous & (abs(Q) @ model.continuous > 0)
    is_wanted = in_continuous_products | is_open | (with_integers & ~model.continuous & ~is_bit)
    for among in (~is_bit | (abs(Q) @ is_open > 0), model.continuous):
        alone, connected = blocks(Q, among & ~found)
        found[alone] = is_wanted[alone] & (squares[alone] > 0)
        for members in connected:
            if is_wanted[members].any():
                block = Q[members][:, members]
                is_held = len(members) <= LARGEST_BLOCK
                found[members] = is_dominant(block) or (
                    is_held and _is_convex(block.toarray(), roles.select(members))
                )
    alone, connected = blocks(Q, in_continuous_products & ~found)
    for members in (*alone[:1, None], *connected):
        if len(members) > LARGEST_BLOCK:
            raise InputError(
                f"products connect {counted(len(members), 'continuous variable')}, among them "
                f"{model.variables.label(members[0])}; the limit is {LARGEST_BLOCK}"
            )
        raise _not_convex(model, members, Q[members][:, members].toarray())
    return found


def separated(model: GeneralModel, convex: Bools) -> tuple[GeneralModel, Products]:
    """The model without the objective's products among these variables, and those products.

    Products of two bits stay in the model, for a shift of their squares makes the rest convex without them.
    """
    row, i, j, _ = products = model.products
    is_own = (row == 0) & convex[i] & convex[j] & ~(model.bits[i] & model.bits[j])
    return replace(model, products=products.select(~is_own)), products.select(is_own)


def with_squares_of_bits(
    model: GeneralModel, convex: Products, bounds: Floats
) -> tuple[GeneralModel, Products]:
    """Each bit of the convex part gets a square that makes it convex as written, and the opposite cost."""
    Q, is_bit, shifts = symmetric(convex, model.n, -model.sign), model.bits, np.zeros(model.n)
    roles = Roles.of(bounds, is_bit, 1.0 * is_bit)
    for members in blocks(Q, np.diff(Q.indptr) > 0)[1]:
        if is_bit[members].any() and (
            found := convex_split(Q[members][:, members].toarray(), roles.select(members))
        ):
            shifts[members] = -model.sign * is_bit[members] * 2.0 ** np.frexp(found[1])[1]
    own = np.flatnonzero(shifts)
    linear = model.linear - from_entries(0 * own, own, shifts[own], model.linear.shape)
    return replace(model, linear=linear), convex.joined(Products.of(0 * own, own, own, shifts[own]))
