"""Prepares a general model for a formulation, which then gets the products of two bits in the objective.

An integer in a product is written in bits. Any other product then has a binary factor, and gets a column with
McCormick's four rows, which are exact for such a product.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, runs, sum_by
from quadlin.base.errors import InputError
from quadlin.linearization.convex.part import convex_variables, separated, with_squares_of_bits
from quadlin.linearization.factor_bounds import require_factor_bounds, with_lp_bounds
from quadlin.model.encoding import INTEGER, LARGEST_BOUND
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import PlainConstraint, Problem
from quadlin.modeling.auxiliary import named_after, quadratic
from quadlin.modeling.bounds import LinearizedRows, whole_bounds
from quadlin.modeling.general import CONTINUOUS, NO_PRODUCTS, GeneralModel, Products, product_ranges
from quadlin.modeling.integrality import (
    in_continuous_products,
    with_implied_integers,
)
from quadlin.modeling.substitution import Definitions, find_definitions
from quadlin.runtime.control import Control


def prepared(given: GeneralModel, n: int, control: Control) -> "BinaryProducts":
    """The model keeps all its variables and rows, so presolve may only take variables out of products."""
    model, bounds = _with_bounds(quadratic(given))
    while bounds is not None and (wanted := in_continuous_products(model)).any():
        if (changed := _with_fewer_continuous_products(model, bounds, wanted)) is None:
            break
        model, bounds = _with_bounds(changed)
    convex = NO_PRODUCTS
    if bounds is not None:
        model, convex = separated(model, convex_variables(model, bounds, with_integers=False))
        model, convex = with_squares_of_bits(model, convex, bounds)
    bounds = None if bounds is None else with_lp_bounds(model, bounds, model.in_products, control)
    if bounds is None:  # no point is feasible, and a row that says so must survive without the products
        products = model.products
        kept = (products.row == 0) & model.bits[products.i] & model.bits[products.j]
        if not kept.all():
            model = replace(model, products=products.select(kept)).with_rows([((), (), ())], [1], np.inf)
        bounds = model.bounds
    return BinaryProducts(model, bounds, n, convex)


def _with_bounds(model: GeneralModel) -> tuple[GeneralModel, Floats | None]:
    """With the bounds that its rows imply. Where they give a factor none, the objective may."""
    model = replace(model, bounds=whole_bounds(model), products=model.products.summed())
    rows = LinearizedRows(model)
    if (bounds := rows.propagated(model.bounds)) is None:
        return model, None
    is_missing, (lower, upper) = np.isinf(bounds) & model.in_products, rows.dominated(bounds)
    best = np.stack([np.floor(lower), np.ceil(upper)])  # whole numbers lie on any variable's grid
    return replace(model, bounds=np.where(is_missing, best, model.bounds)), np.where(is_missing, best, bounds)


def _with_fewer_continuous_products(model: GeneralModel, bounds: Floats, wanted: Any) -> GeneralModel | None:
    if len(fixed := np.flatnonzero(wanted & (bounds[0] == bounds[1]))):
        return Definitions(
            fixed, fixed, bounds[0, fixed], sp.csr_array((len(fixed), model.n)), NO_PRODUCTS
        ).in_products(model)
    if len((definitions := find_definitions(model, wanted)).variables):
        return definitions.in_products(model)
    return with_implied_integers(model, bounds)


class BinaryProducts:
    """`problem` has the objective's products of bits, on the `columns` of `model`, which has no other ones.

    The first `n` variables are the user's. Every best point lies within the `bounds`. The `convex` products
    belong to the objective too, and stay as they are.
    """

    def __init__(
        self,
        model: GeneralModel,
        bounds: Floats,
        n: int,
        convex: Products = NO_PRODUCTS,
        all_in_bits: bool = False,
    ) -> None:
        require_factor_bounds(model, bounds)
        self.n, self.bounds, self.convex, self._given = n, bounds, convex, model
        integers, in_bits = ~model.continuous & ~model.bits, _narrower_factors(model, bounds)
        spans = (bounds[1] - bounds[0])[integers & ~in_bits]
        self.further_bits = float(np.ceil(np.log2(spans.clip(0) + 1)).sum())  # for all the other integers
        self.has_new_bits = bool(in_bits.any())
        chosen = np.flatnonzero(integers if all_in_bits else in_bits)
        self._with_bits, bounds = _with_bits(model, bounds, chosen)
        self.model, self._factors = _with_mccormick_rows(self._with_bits, bounds)
        is_bit, (_, i, j, q), A = self.model.bits, self.model.products, self.model.linear
        # Glover's model and RLT use the rows that have only bits.
        on_bits = sum_by(row_indices(A), ~is_bit[A.indices], A.shape[0]) == 0
        on_bits &= np.isfinite(self.model.sides).any(axis=0)
        self.columns, place = np.flatnonzero(is_bit), np.cumsum(is_bit) - 1
        rows = PlainConstraint(
            A[np.flatnonzero(on_bits)][:, self.columns], *self.model.shifted_sides[:, on_bits]
        )
        Q = from_entries(place[i], place[j], q, (len(self.columns),) * 2)
        self.problem = Problem(Q, None, model.sense, constraints=rows)

    @property
    def size(self) -> int:
        """About the number of entries in a linearization."""
        return int(self.model.linear.nnz + 4 * self.problem.Q.nnz)

    @cached_property
    def quadratic(self) -> GeneralModel:
        """The given model, with its convex part."""
        return replace(self._given, products=self._given.products.joined(self.convex))

    def with_all_in_bits(self) -> "BinaryProducts":
        """Then every integer is whole wherever the bits are."""
        return (
            BinaryProducts(self._given, self.bounds, self.n, self.convex, True) if self.further_bits else self
        )

    def linear_part(self) -> LinearModel:
        """Without the products of bits."""
        return replace(
            self.model.linear_part(), products=self._convex_on(np.arange(self.model.n), self.model.n)
        )

    def _convex_on(self, columns: Ints, width: int) -> Sparse | None:
        _, i, j, q = self.convex.summed()
        return from_entries(columns[i], columns[j], q, (width, width)) if len(q) else None

    def own_weights(self, matrix: Any) -> Any:
        """Custom weights on the user's variables, as weights on the `columns`. Those of new bits are 1."""
        if np.shape(matrix) != (self.n, self.n):
            raise InputError(f"custom weights must have the shape {(self.n, self.n)}, not {np.shape(matrix)}")
        own = self.columns[self.columns < self.n]
        part = sp.csr_array(matrix)[own][:, own].toarray()
        return np.pad(part, (0, len(self.columns) - len(own)), constant_values=1)

    def embedded(self, inner: LinearModel) -> LinearModel:
        """A linearization of `problem` within the whole. Its columns come after the user's variables."""
        whole, n, count = self.model.linear_part(), self.n, len(inner.objective) - inner.n
        own = np.arange(whole.n) + count * (np.arange(whole.n) >= n)
        of_inner, width = np.r_[own[self.columns], n : n + count], whole.n + count
        order = np.argsort(np.r_[own, n : n + count])
        first = inner.blocks.get("constraints", range(len(inner.row_upper), 0)).start
        columns = {
            name: np.r_[getattr(whole, name), getattr(inner, name)[inner.n :]][order]
            for name in ("objective", "lower", "upper", "integrality")
        }
        return replace(
            inner,
            **columns,
            offset=whole.offset,
            matrix=_moved(inner.matrix[:first], of_inner, width),
            row_lower=inner.row_lower[:first],
            row_upper=inner.row_upper[:first],
            blocks={name: span for name, span in inner.blocks.items() if name != "constraints"},
            pairs=of_inner[inner.pairs],
            n=n,
            sums=None,
            names=(whole.names or ())[:n],
            last_names=(whole.names or ())[n:],
            row_names={first + row: name for row, name in whole.row_names.items()},
            logic=whole.logic.renumbered(own, first + np.arange(len(whole.row_upper))),
            lifting=_Lifting(self, inner),
            products=self._convex_on(own, width),
        ).with_rows(Block("constraints", _moved(whole.matrix, own, width), whole.row_lower, whole.row_upper))

    def completed(self, x: Floats) -> Floats:
        """All the variables of `model`, at a feasible point of the user's."""
        model = self._with_bits
        bounds = np.c_[np.stack([x, x]), model.bounds[:, self.n :]]
        if (found := LinearizedRows(model).propagated(bounds)) is None:
            raise InputError(
                "x violates a constraint, so the columns for its bits and products have no values"
            )
        values = np.clip(0, *found)
        return np.asarray(np.r_[values, values[self._factors].prod(axis=0)])


class _Lifting:
    def __init__(self, products: BinaryProducts, inner: LinearModel) -> None:
        self.products, self.inner = products, inner

    def __call__(self, x: Floats) -> Floats:
        products, n = self.products, self.products.n
        values = x if products.model.n == n else products.completed(x)
        return np.asarray(np.r_[x, self.inner.lift(values[products.columns])[self.inner.n :], values[n:]])


def _moved(matrix: Any, columns: Ints, width: int) -> Any:
    return sp.csr_array((matrix.data, columns[matrix.indices], matrix.indptr), (matrix.shape[0], width))


def _narrower_factors(model: GeneralModel, bounds: Floats) -> Bools:
    """Of each product without a binary factor, the integer with the narrower range."""
    _, i, j, _ = model.products
    spans = np.where(model.continuous, np.inf, np.where(model.bits, -1, bounds[1] - bounds[0]))
    return np.isin(range(model.n), np.where(spans[i] <= spans[j], i, j)) & ~model.bits


def _with_bits(model: GeneralModel, bounds: Floats, chosen: Ints) -> tuple[GeneralModel, Floats]:
    """Each of these integers is its lower bound plus a binary number, which takes its place in products."""
    spans = bounds[1] - bounds[0]
    for k in chosen[abs(bounds[:, chosen]).max(axis=0, initial=0) > LARGEST_BOUND][:1]:
        raise model.variables.error(
            "integer", k, f"is in a product, and needs bounds within ±{LARGEST_BOUND:g}"
        )
    places, owner = runs(0 * chosen, np.frexp(spans[chosen])[1])
    names = [
        f"{name}{place}" for name, place in zip(named_after(model, chosen[owner], "bit"), places, strict=True)
    ]
    wider, rows = model.with_variables(INTEGER, 0, 1, names), np.arange(len(chosen))
    bits = owner, model.n + np.arange(len(names)), 2.0**places
    lower, sums = bounds[0, chosen], from_entries(*bits, (len(chosen), wider.n))
    wider = Definitions(chosen, rows, lower, sums, NO_PRODUCTS).in_products(wider)
    wider = wider.with_rows([(rows, chosen, 1), (*bits[:2], -bits[2])], lower, lower)
    # The bits may spell more than the upper bound, which linearized rows may no longer rule out.
    limits = wider.bounds.copy()
    limits[:, chosen] = bounds[:, chosen]
    return replace(wider, bounds=limits), np.c_[bounds, limits[:, model.n :]]


def _with_mccormick_rows(model: GeneralModel, bounds: Floats) -> tuple[GeneralModel, Ints]:
    """Only products of two bits in the objective are left. Also the factors of each new column."""
    products, is_bit = model.products.summed(), model.bits
    stays = (products.row == 0) & is_bit[products.i] & is_bit[products.j] & (products.i != products.j)
    squares = products.select(products.i == products.j)
    row, i, j, q = products.select(~stays & (products.i != products.j))
    factors, pair = np.unique(np.where(is_bit[i], [i, j], [j, i]), axis=1, return_inverse=True)
    (z, x), count = factors, factors.shape[1]
    names = model.variables.kept_names() or range(model.n)
    least, most = product_ranges(np.where(is_bit, [[0], [1]], bounds), z, x)
    wider = model.with_variables(
        CONTINUOUS, least, most, [f"{names[a]}.times.{names[b]}" for a, b in factors.T.tolist()]
    )
    terms = np.r_[squares.row, row], np.r_[squares.i, model.n + pair.ravel()], np.r_[squares.q, q]
    linear = wider.linear + from_entries(*terms, wider.linear.shape)
    wider = replace(wider, linear=linear, products=products.select(stays))
    # For w = z x with x from l to u: (u - x) z >= 0, (x - l) z >= 0, and the same with 1 - z.
    w, rows, (lower, upper) = model.n + np.arange(count), np.arange(count), bounds[:, x]
    for sign, near, far in ((1, lower, upper), (-1, upper, lower)):
        needed = np.flatnonzero(far != 0)  # or else it is a bound of w
        entries = [
            (rows[: len(needed)], w[needed], sign),
            (rows[: len(needed)], z[needed], -sign * far[needed]),
        ]
        wider = wider.with_rows(entries, np.full(len(needed), -np.inf), 0)
        entries = [(rows, w, sign), (rows, x, -sign), (rows, z, -sign * near)]
        wider = wider.with_rows(entries, np.full(count, -np.inf), -sign * near)
    return wider, factors
