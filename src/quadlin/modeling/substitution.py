"""Variables that an equation defines, and their substitution in a quadratic general model."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, runs, sum_by
from quadlin.base.exact import EPS, is_integral
from quadlin.modeling.general import GeneralModel, Products
from quadlin.modeling.polynomials import MOST_PRODUCTS

# Dividing by a coefficient that is this many times below another number of its row would blur the small ones.
_WIDEST_ROW = 1e5
# A sum that is this share of its terms is what rounding left of 0.
_CANCELLED = 8 * EPS


class Definitions(NamedTuple):
    """`variables[k]` is `constants[k] + linear[k] @ x` plus row k of `products`, by the equation `rows[k]`.

    Invariant: no definition speaks of a defined variable, and one with products defines no factor.
    """

    variables: Ints
    rows: Ints
    constants: Floats
    linear: Sparse
    products: Products

    @staticmethod
    def of(model: GeneralModel, variables: Ints, rows: Ints) -> "Definitions":
        own = sp.coo_array(model.linear[rows])
        is_pivot = own.col == variables[own.row]
        pivots = sum_by(own.row, own.data * is_pivot, len(rows))
        linear = from_entries(own.row, own.col, -own.data / pivots[own.row] * ~is_pivot, own.shape)
        linear.eliminate_zeros()
        place = np.full(len(model.constants), -1)
        place[rows] = np.arange(len(rows))
        row, i, j, q = model.products.select(place[model.products.row] >= 0)
        products = Products(place[row], i, j, -q / pivots[place[row]]).summed()
        return Definitions(variables, rows, model.shifted_sides[0, rows] / pivots, linear, products)

    def values(self, x: Floats) -> Floats:
        row, i, j, q = self.products
        return np.asarray(self.constants + self.linear @ x + sum_by(row, q * x[i] * x[j], len(self.rows)))

    def _affine(self, n: int) -> Sparse:
        """The old variables, as this matrix times the new ones and a last 1."""
        own, kept = self.linear.tocoo(), np.setdiff1d(np.arange(n), self.variables)
        i, j = np.r_[kept, self.variables[own.row], self.variables], np.r_[kept, own.col, 0 * self.rows + n]
        return from_entries(i, j, np.r_[np.ones(len(kept)), own.data, self.constants], (n, n + 1))

    def in_products(self, model: GeneralModel) -> GeneralModel:
        """The model with none of these variables in a product."""
        n, m, T = model.n, len(model.constants), self._affine(model.n)
        touched = np.isin(model.products.i, self.variables) | np.isin(model.products.j, self.variables)
        if not touched.any():
            return model
        old, parts = model.products.select(touched).summed(), []
        for span in np.split(np.arange(len(old.q)), np.flatnonzero(np.diff(old.row)) + 1):
            if len(span):
                new = (T[old.i[span]].T @ sp.diags_array(old.q[span]) @ T[old.j[span]]).tocoo()
                parts.append(Products.of(np.full(new.nnz, old.row[span[0]]), new.row, new.col, new.data))
        found = old.select(slice(0)).joined(*parts).summed()
        row, i, _, q = found.select(found.j == n)
        shorter = from_entries(row, i, q, (m, n + 1))
        return replace(
            model,
            products=model.products.select(~touched).joined(found.select(found.j < n)),
            linear=_sum(model.linear, shorter[:, :n], abs(shorter[:, :n])),
            constants=model.constants + shorter[:, [n]].toarray()[:, 0],
        )

    def everywhere(self, model: GeneralModel) -> GeneralModel:
        """The model with these variables in no term. Each one's equation now keeps it within its bounds."""
        (m, n), is_own = model.linear.shape, np.isin(range(len(model.constants)), self.rows)
        sides, constants = model.sides.copy(), np.where(is_own, 0.0, model.constants)
        sides[:, self.rows] = model.bounds[:, self.variables]
        model = replace(
            model, products=model.products.select(~is_own[model.products.row]), constants=constants
        )
        model = replace(model, linear=sp.csr_array(sp.diags_array(1.0 * ~is_own) @ model.linear), sides=sides)
        model = self.in_products(model)
        uses = from_entries(self.rows, range(len(self.rows)), np.ones(len(self.rows)), (m, len(self.rows)))
        uses = sp.coo_array(uses + model.linear[:, self.variables])
        starts = np.searchsorted(self.products.row, np.arange(len(self.rows) + 1))
        copies, use = runs(starts[uses.col], np.diff(starts)[uses.col])
        _, i, j, q = self.products.select(copies)
        others = model.linear @ sp.diags_array(1.0 * ~np.isin(range(n), self.variables))
        return replace(
            model,
            linear=_sum(others, uses @ self.linear, abs(uses) @ abs(self.linear)),
            products=model.products.joined(Products.of(uses.row[use], i, j, q * uses.data[use])),
            constants=model.constants + uses @ self.constants,
        )


def _sum(first: Sparse, second: Sparse, sizes: Sparse) -> Sparse:
    """`sizes` adds up the sizes of the terms of `second`. Sums of integers are exact, and stay."""
    total = sp.csr_array(first + second)
    if total.nnz:
        limits = _CANCELLED * sp.csr_array(sizes)[row_indices(total), total.indices]
        total.data[(abs(total.data) <= limits) & ~is_integral(total.data)] = 0
    return total


def find_definitions(model: GeneralModel, among: Bools) -> Definitions:
    """Some of those variables, whose substitution leaves fewer continuous or wide ones, and little fill."""
    A, continuous, lengths = model.linear, model.continuous, np.diff(model.linear.indptr)
    row, column, (m, n), products = row_indices(A), A.indices, A.shape, model.products
    in_rows, in_products = np.bincount(column[row > 0], minlength=n), model.in_products[column]
    # How many continuous variables the equation has beside this one.
    others = sum_by(row, continuous[column], m)[row] - continuous[column]
    others += sum_by(products.row, continuous[products.i] | continuous[products.j], m)[row]
    # A cost that moved to several continuous variables would keep the objective from bounding them.
    is_slack = (in_rows[column] == 1) & ((model.costs[column] == 0) | (others == 1))
    is_short = ~in_products & (is_slack | ((lengths[row] == 2) & ~model.has_products[row]))
    side = np.nan_to_num(model.shifted_sides[0], posinf=0, neginf=0)
    fractions = sum_by(row, ~is_integral(A.data), m) + sum_by(products.row, ~is_integral(products.q), m)
    is_exact = ((fractions == 0) & is_integral(side))[row] & (abs(A.data) == 1)
    is_stable = np.maximum(model.scales, abs(side))[row] <= _WIDEST_ROW * abs(A.data)
    fits = np.where(
        continuous[column], (others == 0) | is_short, is_exact & (others == 0) & ~model.bits[column]
    )
    fits &= among[column] & model.equations[row] & (is_exact | is_stable | in_products)
    fits &= ~in_products | (~model.has_products[row] & (lengths[row].astype(float) ** 2 <= MOST_PRODUCTS))
    # An integer that stands in other rows too is worth more to branch on than its row.
    fits &= continuous[column] | (in_rows[column] == 1) | (lengths[row] == 2)
    entries = np.flatnonzero(fits)
    entries = entries[
        np.lexsort((lengths[row[entries]], in_rows[column[entries]], ~continuous[column[entries]]))
    ]
    defined, used, chosen = np.zeros(n, bool), np.zeros(n, bool), []
    for entry in entries.tolist():
        members = column[A.indptr[row[entry]] : A.indptr[row[entry] + 1]]
        if not used[column[entry]] and not defined[members].any():
            defined[column[entry]] = used[members] = True
            chosen.append(entry)
    # A definition's products have no factor that another one defines.
    clashing = products.row[defined[products.i] | defined[products.j]]
    chosen = [
        entry for entry, clashes in zip(chosen, np.isin(row[chosen], clashing), strict=True) if not clashes
    ]
    return Definitions.of(model, column[chosen].astype(np.int64), row[chosen].astype(np.int64))
