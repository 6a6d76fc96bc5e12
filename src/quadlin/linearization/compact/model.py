"""Builds the compact model: a linear part, and columns for the squares and for the blocks of products."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, from_entries
from quadlin.base.exact import EPS
from quadlin.linearization.compact.auxiliaries import Definitions, without_auxiliaries
from quadlin.linearization.compact.blocks import NONE, Blocks, Groups
from quadlin.linearization.compact.cliques import opposite_rows
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.linearization.compact.restriction import without_fixed
from quadlin.linearization.compact.squares import SquareColumns, with_squares
from quadlin.linearization.compact.transport import Terms
from quadlin.linearization.cuts.rounds import SpinProducts
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays
from quadlin.rows.domain import Domain


class CompactModel(NamedTuple):
    """`milp` is the `linear` part, and then the columns of the `terms`, which stand for the `products`.

    The rows that bound those columns and the squares are left to separation. Invariant: each solution, with
    the columns that `lifted` gives it, meets all rows and cuts, and is worth at least its true value.

    The first model's linear columns are the `kept` ones of those given, and then those of the squares. A model
    that is `restricted` from it has only those at `origin`, and the others at their `fixed` values.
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
    def of(given: Milp, products: Products, tuning: CompactParameters, sums_branch: bool = True) -> "CompactModel":
        """The `products` are of bits, and in the objective. With `sums_branch`, squared sums are integers."""
        linear, products, auxiliaries = without_auxiliaries(given, products, tuning)
        linear = linear.with_rows(opposite_rows(linear, products.row - 1))
        squares, kept = SquareColumns.none(), np.setdiff1d(np.arange(len(given.costs)), auxiliaries.y)
        if tuning.squares:
            linear, products, squares = with_squares(linear, products, sums_branch)
        columns = np.arange(len(linear.costs)), np.zeros(len(linear.costs)), kept, auxiliaries
        return CompactModel(*_with_terms(linear, products, tuning), linear, products, squares, *columns)

    def restricted(self, box: Floats, cuts: RowArrays, tuning: CompactParameters) -> "CompactModel":
        """For a finite box. Those of the cuts that are on linear columns become rows."""
        n, (sums, squares, scales) = len(self.origin), self.squares
        is_kept, fixed = (box[0] < box[1])[:n], self.fixed.copy()
        is_kept[np.r_[0, sums, squares]] = True  # no LP is left without columns
        kept, fixed[self.origin] = np.flatnonzero(is_kept), box[0, :n]
        is_linear = _by_runs(np.maximum, cuts.columns, cuts.starts) < n
        linear = self.linear.with_rows(cuts.select(np.flatnonzero(is_linear)))
        linear, products = without_fixed(linear, self.products, box[:, :n], kept)
        own = SquareColumns(np.searchsorted(kept, sums), np.searchsorted(kept, squares), scales)
        columns = self.origin[kept], fixed, self.kept, self.auxiliaries
        return CompactModel(*_with_terms(linear, products, tuning), linear, products, own, *columns)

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
        (sums, squares, scales), sizes, firsts = self.squares, self.groups.sizes, self.groups.starts[:-1]
        added = np.arange(len(self.kept), len(self.origin) - len(sums))
        for _ in range(2):  # the counts, and then the sums that have them
            x[added] += self.milp.A[self.milp.A.shape[0] - len(added) :] @ x
        x[squares], is_one = scales * x[sums] ** 2, (x[terms.members] > 0.5) & (terms.members != NONE)
        places = _by_runs(np.minimum, np.where(is_one, np.arange(len(is_one)), len(is_one)), self.groups.starts)
        chosen = np.minimum(places - firsts, sizes - 1)
        cells = terms.table_starts[:-1] + chosen[terms.first] * sizes[terms.second] + chosen[terms.second]
        x[terms.columns] = _by_runs(np.add, terms.tables[cells], terms.starts)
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


def _by_runs(operation: np.ufunc, values: Floats, starts: Ints) -> Floats:
    return np.asarray(operation.reduceat(values, starts[:-1])) if len(values) else values


def _table_ranges(tables: Floats, starts: Ints, counts: Bools) -> Floats:
    """The least and the largest of each table's entries that count, or 0 if none does."""
    low = _by_runs(np.minimum, np.where(counts, tables, np.inf), starts)
    high = _by_runs(np.maximum, np.where(counts, tables, -np.inf), starts)
    return np.where(low <= high, [low, high], 0.0)


def _term_ranges(terms: Terms, ranges: Floats) -> Floats:
    margins = EPS * terms.size * (np.diff(terms.starts) - 1) * np.diff(terms.starts)
    lower, upper = (_by_runs(np.add, ends, terms.starts) for ends in ranges)
    return np.stack([lower - margins, upper + margins])


def _allowed_cells(milp: Milp, blocks: Blocks, groups: Groups, tuning: CompactParameters) -> Bools:
    """False where probing shows that the two values are never chosen together."""
    is_used, is_allowed = np.zeros(len(groups.sizes), bool), np.ones(len(blocks.tables), bool)
    is_used[blocks.first] = is_used[blocks.second] = True
    is_probed = is_used[groups.of].any(axis=0) & (milp.box[0] < milp.box[1])
    if milp.A.nnz and is_probed.any():
        domain = Domain.of(milp.rows(), milp.integer)
        most = min(tuning.most_conflicts, int(is_probed.sum()) ** 2)
        is_allowed[blocks.cells_of(domain.conflicts(milp.box, is_probed, most, tuning.probing_steps), groups)] = False
    return is_allowed


def _with_terms(milp: Milp, products: Products, tuning: CompactParameters) -> tuple[Milp, Terms, Groups]:
    """A term's column is at most its blocks' sum, times a scale. A row with an upper side gets their negative."""
    signs, n = np.r_[1.0, np.where(np.isinf(milp.sides[1]), 1.0, -1.0)], len(milp.costs)
    has_products = np.bincount(products.row, minlength=len(signs))[1:] > 0
    linear_rows = milp._replace(sides=np.where(has_products, [[-np.inf], [np.inf]], milp.sides))
    groups = Groups.found(linear_rows)
    is_apart = np.logical_and.reduce([line[products.i] != line[products.j] for line in groups.of])
    products = products if is_apart.all() else products.select(is_apart)
    blocks = Blocks.of(products._replace(q=signs[products.row] * products.q), groups, tuning.sparsest_block)
    is_allowed, cells = _allowed_cells(linear_rows, blocks, groups, tuning), np.diff(blocks.starts)
    # Blocks share a column where there would be too many: those of one first group. So do those of a row.
    is_alone = (blocks.row == 0) & (np.count_nonzero(blocks.row == 0) <= tuning.most_blocks * n)
    is_new = is_alone | (np.diff(blocks.row, prepend=-1) != 0) | ((np.diff(blocks.first, prepend=-1) != 0) & (blocks.row == 0))
    starts, term = np.r_[np.flatnonzero(is_new), len(is_new)], np.cumsum(is_new) - 1
    # Either division is exact: by the one size that all entries have, or by a power of two.
    sizes = _table_ranges(abs(blocks.tables), blocks.starts[starts], is_allowed & (blocks.tables != 0))
    scales = np.where((sizes[0] == sizes[1]) & (sizes[1] > 0), sizes[1], np.ldexp(1.0, np.frexp(sizes[1])[1]))
    tables = blocks.tables / np.repeat(scales[term], cells)
    low, high = ranges = _table_ranges(tables, blocks.starts, is_allowed)
    # Any entry is valid for a pair that cannot occur, and a low one gives strong cuts.
    tables[~is_allowed] = np.repeat(low - tuning.conflict_depth * (high - low), cells)[~is_allowed]
    size, columns = np.full(len(scales), 1 + 2 * tuning.conflict_depth), n + np.arange(len(scales))
    factors = np.c_[blocks.first, blocks.second] - groups.first_single
    factors[factors[:, 0] < 0] = NONE
    terms = Terms(columns, starts, size, blocks.first, blocks.second, blocks.starts, tables, *groups[:2], factors)
    row = blocks.row[starts[:-1]]
    milp = milp.with_columns(scales * (row == 0), _term_ranges(terms, ranges))
    own = np.flatnonzero(row)
    in_rows = from_entries(row[own] - 1, columns[own], signs[row[own]] * scales[own], milp.A.shape)
    return milp._replace(A=sp.csr_array(milp.A + in_rows)), terms, groups
