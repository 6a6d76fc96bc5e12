"""Sorts the products into blocks: tables between two groups, of each of which exactly one value is chosen.

A value is a bit of a one-hot row, or `NONE` of them. A bit in no such row is a group with its complement.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, row_indices, runs, sum_by
from quadlin.linearization.compact.milp import Milp
from quadlin.modeling.general import Products
from quadlin.rows.structure import disjoint_rows

NONE = -1


class Groups(NamedTuple):
    """Group g has the values `members[starts[g]:starts[g + 1]]`. The last groups are the single columns.

    Each line of `of` puts every column into one group, at the same line's `place` there.
    """

    starts: Ints
    members: Ints
    of: Ints
    place: Ints

    @staticmethod
    def found(milp: Milp) -> "Groups":
        """Equations may give a second partition, as the columns of an assignment do beside its rows."""
        A, n, is_equation = milp.A, len(milp.costs), milp.sides[0] == 1
        misfits = sum_by(row_indices(A), (A.data != 1) | ~milp.bits[A.indices], A.shape[0])
        cliques = np.flatnonzero((misfits == 0) & (milp.sides[1] == 1) & (milp.tolerance < 0.5))
        first = disjoint_rows(A, cliques, is_equation)
        second = disjoint_rows(A, np.setdiff1d(cliques[is_equation[cliques]], first), is_equation)
        rows = np.array(first + second, np.int64)
        lengths, partitions = np.diff(A.indptr)[rows], 1 + bool(first) + bool(second)
        starts = np.r_[0, np.cumsum(np.r_[lengths + ~is_equation[rows], np.full(n, 2)])]
        (entries, group), members = runs(A.indptr[rows], lengths), np.full(starts[-1], NONE)
        columns, places = A.indices[entries], entries - A.indptr[rows][group]
        members[starts[group] + places], members[starts[len(rows) : -1]] = columns, np.arange(n)
        of, place = np.tile(len(rows) + np.arange(n), (partitions, 1)), np.zeros((partitions, n), np.int64)
        line = (group >= len(first)).astype(int)
        of[line, columns], place[line, columns] = group, places
        return Groups(starts, members, of, place)

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    @property
    def first_single(self) -> int:
        return len(self.starts) - 1 - len(self.of[0])


class Blocks(NamedTuple):
    """Block k is for the row `row[k]`. Its table has a line for each value of `first[k]`, and a column for
    each of `second[k]`, and begins at `tables[starts[k]]`. They are sorted by those three.
    """

    row: Ints
    first: Ints
    second: Ints
    starts: Ints
    tables: Floats

    @staticmethod
    def of(products: Products, groups: Groups, sparsest: float) -> "Blocks":
        """Each product goes to the pair of groups that has the most products, of those with enough."""
        row, i, j, q = products
        sizes, count, lines = groups.sizes, len(groups.sizes), range(len(groups.of))
        best, chosen = np.zeros(len(q), np.int64), np.zeros((2, len(q)), np.int8)
        for line, other in product(lines[:-1], repeat=2):
            g, h = groups.of[line, i], groups.of[other, j]
            block, counts = _counted(_keys(row, g, h, count))[1:]
            counts = counts[block]
            is_better = (counts > best.clip(1)) & (sizes[g] * sizes[h] <= sparsest * counts)
            best[is_better], chosen[0, is_better], chosen[1, is_better] = counts[is_better], line, other
        chosen[:, best == 0] = lines[-1]
        g, h = groups.of[chosen[0], i], groups.of[chosen[1], j]
        keys, block, _ = _counted(_keys(row, g, h, count))
        first, second = keys // count % count, keys % count
        starts = np.r_[0, np.cumsum(sizes[first] * sizes[second])]
        cells = _cells(g, h, groups.place[chosen[0], i], groups.place[chosen[1], j], sizes)
        return Blocks(keys // count**2, first, second, starts, sum_by(starts[block] + cells, q, starts[-1]))

    def cells_of(self, pairs: Ints, groups: Groups) -> Ints:
        """The entries of all the tables that stand for these pairs of columns."""
        count, (i, j), found = len(groups.sizes), pairs.T, [np.empty(0, np.int64)]
        keys = self.first * count + self.second
        order = keys.argsort()
        for line, other in product(range(len(groups.of)), repeat=2):
            g, h = groups.of[line, i], groups.of[other, j]
            begin, end = (
                np.searchsorted(keys[order], _keys(0, g, h, count), side) for side in ("left", "right")
            )
            blocks, pair = runs(begin, end - begin)
            cells = _cells(g, h, groups.place[line, i], groups.place[other, j], groups.sizes)
            found.append(self.starts[order[blocks]] + cells[pair])
        return np.concatenate(found)


def _keys(row: Ints | int, g: Ints, h: Ints, count: int) -> Ints:
    return np.asarray((row * count + np.minimum(g, h)) * count + np.maximum(g, h))


def _cells(g: Ints, h: Ints, in_g: Ints, in_h: Ints, sizes: Ints) -> Ints:
    return np.where(g < h, in_g * sizes[h] + in_h, in_h * sizes[g] + in_g)


def _counted(keys: Ints) -> tuple[Ints, Ints, Ints]:
    """As `np.unique`. Long runs of one key are the rule, and only their heads are sorted."""
    heads = np.flatnonzero(np.diff(keys, prepend=-1))
    distinct, of_head = np.unique(keys[heads], return_inverse=True)
    lengths = np.diff(heads, append=len(keys))
    return distinct, np.repeat(of_head, lengths), sum_by(of_head, lengths, len(distinct)).astype(np.int64)
