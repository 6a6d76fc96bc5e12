"""Builds the compact model: a linear part, and columns for the squares and for the blocks of products."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.linearization.compact.auxiliaries import Definitions, without_auxiliaries
from quadlin.linearization.compact.blocks import NONE, Groups
from quadlin.linearization.compact.cliques import opposite_rows
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.linearization.compact.restriction import without_fixed
from quadlin.linearization.compact.squares import SquareColumns, with_squares
from quadlin.linearization.compact.terms import by_runs, with_terms
from quadlin.linearization.compact.transport import Terms
from quadlin.linearization.cuts.rounds import SpinProducts
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays


class CompactModel(NamedTuple):
    """`milp` is the `linear` part, and then the columns of the `terms`, which stand for the `products`.

    The rows that bound those columns and the squares are left to separation. Invariant: each solution, with
    the columns that `lifted` gives it, meets all rows and cuts, and is worth at least its true value.

    The first model's linear columns are the `kept` ones of those given, and then those of the squares.
    A model that is `restricted` from it has only those at `origin`, and the others at their `fixed` values.
    """

    milp: Milp
    terms: Terms
    groups: Groups
    linear: Milp
    products: Products
    squares: SquareColumns
    origin: Ints
    fixed: Floats
    kept: Ints
    auxiliaries: Definitions  # the other given columns

    @staticmethod
    def of(
        given: Milp,
        products: Products,
        tuning: CompactParameters,
        sums_branch: bool = True,
        convex: SquareColumns | None = None,
    ) -> "CompactModel":
        """The `products` are of bits, and in the objective. With `sums_branch`, squared sums are integers.

        The given columns may have `convex` squares already, and then all stay.
        """
        convex = convex or SquareColumns.none()
        first = replace(tuning, auxiliaries=False) if len(convex.sums) else tuning
        linear, products, auxiliaries = without_auxiliaries(given, products, first)
        linear = linear.with_rows(opposite_rows(linear, products.row - 1))
        squares, kept = SquareColumns.none(), np.setdiff1d(np.arange(len(given.costs)), auxiliaries.y)
        if tuning.squares:
            linear, products, squares = with_squares(linear, products, sums_branch)
        squares = squares.joined(convex)
        milp, terms, groups = with_terms(linear, products, tuning)
        origin, fixed = np.arange(len(linear.costs)), np.zeros(len(linear.costs))
        return CompactModel(milp, terms, groups, linear, products, squares, origin, fixed, kept, auxiliaries)

    def restricted(self, box: Floats, cuts: RowArrays, tuning: CompactParameters) -> "CompactModel":
        """For a finite box. Those of the cuts that are on linear columns become rows."""
        n = len(self.origin)
        is_kept, fixed = (box[0] < box[1])[:n], self.fixed.copy()
        is_kept[np.r_[0, self.squares.columns]] = True  # no LP is left without columns
        kept, fixed[self.origin] = np.flatnonzero(is_kept), box[0, :n]
        is_linear = by_runs(np.maximum, cuts.columns, cuts.starts) < n
        linear = self.linear.with_rows(cuts.select(np.flatnonzero(is_linear)))
        linear, products = without_fixed(linear, self.products, box[:, :n], kept)
        milp, terms, groups = with_terms(linear, products, tuning)
        smaller = self._replace(milp=milp, terms=terms, groups=groups, linear=linear, products=products)
        return smaller._replace(squares=self.squares.renumbered(kept), origin=self.origin[kept], fixed=fixed)

    def given(self, x: Floats) -> Floats:
        """The given columns at a point whose bits are whole."""
        (y, a, b, _), first = self.auxiliaries, self.fixed.copy()
        first[self.origin], own = x[: len(self.origin)], np.empty(len(self.kept) + len(y))
        own[self.kept] = first[: len(self.kept)]
        own[y] = np.rint(own[a]) * np.rint(own[b])
        return own

    def own_values(self, given: Floats) -> Floats:
        """Of the first columns, which are given ones."""
        return np.asarray(given[self.kept[self.origin[self.origin < len(self.kept)]]])

    def lifted(self, given: Floats) -> Floats:
        """For the first model, whose last rows are the equations of its sums."""
        x, terms = np.pad(given[self.kept], (0, len(self.milp.costs) - len(self.kept))), self.terms
        (sums, squares, scales, *_), sizes, firsts = self.squares, self.groups.sizes, self.groups.starts[:-1]
        added = np.arange(len(self.kept), len(self.origin) - len(sums))
        for _ in range(2):  # the counts, and then the sums that have them
            x[added] += self.milp.A[self.milp.A.shape[0] - len(added) :] @ x
        x[squares], is_one = scales * x[sums] ** 2, (x[terms.members] > 0.5) & (terms.members != NONE)
        places = np.where(is_one, np.arange(len(is_one)), len(is_one))
        chosen = np.minimum(by_runs(np.minimum, places, self.groups.starts) - firsts, sizes - 1)
        cells = terms.table_starts[:-1] + chosen[terms.first] * sizes[terms.second] + chosen[terms.second]
        x[terms.columns] = by_runs(np.add, terms.tables[cells], terms.starts)
        return x

    def spin_products(self) -> SpinProducts | None:
        """Of the columns that stand for one product, if they are enough for a cycle."""
        terms, block = self.terms, self.terms.starts[:-1]
        signs, pairs = terms.tables[terms.table_starts[block]], terms.factors[block]
        is_single = (np.diff(terms.starts) == 1) & (pairs[:, 0] != NONE) & (abs(signs) == 1)
        is_single &= self.milp.costs[terms.columns] > 0
        pairs = pairs[is_single]
        width = len(self.milp.costs)
        found = np.unique(pairs), pairs, terms.columns[is_single], signs[is_single], width
        return SpinProducts.on(*found) if len(pairs) > 2 else None
