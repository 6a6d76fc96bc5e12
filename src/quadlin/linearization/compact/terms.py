"""Gives the blocks their columns. A term is the sum of the blocks that share one."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, from_entries
from quadlin.base.exact import EPS
from quadlin.linearization.compact.blocks import NONE, Blocks, Groups
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.parameters import CompactParameters
from quadlin.linearization.compact.transport import Terms
from quadlin.modeling.general import Products
from quadlin.rows.domain import Domain


def by_runs(operation: np.ufunc, values: Any, starts: Ints) -> Any:
    """One result for each run of the values. None of the runs is empty."""
    return operation.reduceat(values, starts[:-1]) if len(values) else values


def _ranges(tables: Floats, starts: Ints, counts: Bools) -> Floats:
    """The least and the largest of each run's entries that count, or 0 if none does."""
    low = by_runs(np.minimum, np.where(counts, tables, np.inf), starts)
    high = by_runs(np.maximum, np.where(counts, tables, -np.inf), starts)
    return np.where(low <= high, [low, high], 0.0)


def _allowed_cells(milp: Milp, blocks: Blocks, groups: Groups, tuning: CompactParameters) -> Bools:
    """False where probing shows that the two values are never chosen together."""
    is_used, is_allowed = np.zeros(len(groups.sizes), bool), np.ones(len(blocks.tables), bool)
    is_used[blocks.first] = is_used[blocks.second] = True
    is_probed = is_used[groups.of].any(axis=0) & (milp.box[0] < milp.box[1])
    if milp.A.nnz and is_probed.any():
        most = min(tuning.most_conflicts, int(is_probed.sum()) ** 2)
        pairs = Domain.of(milp.rows(), milp.integer).conflicts(
            milp.box, is_probed, most, tuning.probing_steps
        )
        is_allowed[blocks.cells_of(pairs, groups)] = False
    return is_allowed


def _term_starts(blocks: Blocks, most: float) -> Ints:
    """A row's blocks share a column. So do the objective's with one first group, if it has over `most`."""
    is_new, in_objective = np.diff(blocks.row, prepend=-1) != 0, blocks.row == 0
    is_new |= in_objective & ((np.diff(blocks.first, prepend=-1) != 0) | (in_objective.sum() <= most))
    return np.asarray(np.r_[np.flatnonzero(is_new), len(is_new)])


def _terms(
    blocks: Blocks, groups: Groups, is_allowed: Bools, n: int, tuning: CompactParameters
) -> tuple[Terms, Floats, Floats]:
    """With tables of a size of about 1. Also the scale of each term, and its range."""
    starts, cells = _term_starts(blocks, tuning.most_blocks * n), np.diff(blocks.starts)
    # Either division is exact: by the one size that all entries have, or by a power of two.
    least, most = _ranges(abs(blocks.tables), blocks.starts[starts], is_allowed & (blocks.tables != 0))
    scales = np.where((least == most) & (most > 0), most, np.ldexp(1.0, np.frexp(most)[1]))
    tables = blocks.tables / np.repeat(scales, np.diff(blocks.starts[starts]))
    low, high = _ranges(tables, blocks.starts, is_allowed)
    # Any entry is valid for a pair that cannot occur, and a low one gives strong cuts.
    tables[~is_allowed] = np.repeat(low - tuning.conflict_depth * (high - low), cells)[~is_allowed]
    size, counts = np.full(len(scales), 1.0 + 2 * tuning.conflict_depth), np.diff(starts)
    factors = np.c_[blocks.first, blocks.second] - groups.first_single
    factors[factors[:, 0] < 0] = NONE
    in_blocks = blocks.first, blocks.second, blocks.starts, tables
    terms = Terms(
        n + np.arange(len(scales)), starts, size, *in_blocks, groups.starts, groups.members, factors
    )
    margins = EPS * size * counts * (counts - 1)
    return (
        terms,
        scales,
        np.stack([by_runs(np.add, low, starts) - margins, by_runs(np.add, high, starts) + margins]),
    )


def with_terms(milp: Milp, products: Products, tuning: CompactParameters) -> tuple[Milp, Terms, Groups]:
    """Each column may be at most its term. A row with an upper side has the negatives of both."""
    signs, n = np.r_[1.0, np.where(np.isinf(milp.sides[1]), 1.0, -1.0)], len(milp.costs)
    has_products = np.bincount(products.row, minlength=len(signs))[1:] > 0
    linear_rows = milp._replace(sides=np.where(has_products, [[-np.inf], [np.inf]], milp.sides))
    groups = Groups.found(linear_rows)
    is_apart = np.logical_and.reduce([line[products.i] != line[products.j] for line in groups.of])
    products = products if is_apart.all() else products.select(is_apart)  # the others are 0
    blocks = Blocks.of(products._replace(q=signs[products.row] * products.q), groups, tuning.sparsest_block)
    terms, scales, ranges = _terms(
        blocks, groups, _allowed_cells(linear_rows, blocks, groups, tuning), n, tuning
    )
    row = blocks.row[terms.starts[:-1]]
    milp, own = milp.with_columns(scales * (row == 0), ranges), np.flatnonzero(row)
    in_rows = from_entries(row[own] - 1, terms.columns[own], signs[row[own]] * scales[own], milp.A.shape)
    return milp._replace(A=sp.csr_array(milp.A + in_rows)), terms, groups
