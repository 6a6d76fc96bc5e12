"""Exact separation for short rows: cuts from the convex hull of all the 0/1 points that meet one row.

The row may be a knapsack or have products. An LP finds the weights, and the points alone decide the side.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.lp import Lp
from quadlin.base.arrays import Floats, Ints, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.model.result import Status
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays
from quadlin.rows.structure import unit_rows
from quadlin.runtime.control import Control

_SHORTEST, _LEAST_VIOLATION = 4, 1e-2
# The LP gets so many of the points at a time, and so many times.
_NEW_POINTS, _MOST_ROUNDS = 10, 30


def _points(linear: Floats, pairs: Floats, side: float, most: int) -> Floats | None:
    """All x with `linear @ x + x @ pairs @ x <= side`, for a strictly lower triangle. None if over `most`."""
    size = len(linear)
    # Invariant: a partial point goes only if the later variables, at their best, cannot bring it to the side.
    points, sums, gains = np.zeros((1, size)), np.zeros(1), linear[None].copy()
    later = pairs.clip(max=0)
    for k in range(size):
        points, sums = np.r_[points, points + np.eye(size)[k]], np.r_[sums, sums + gains[:, k]]
        gains, rest = np.r_[gains, gains + pairs[:, k]], later[k + 1 :, k + 1 :]
        shared = (rest.sum(axis=0) + rest.sum(axis=1)) / 2
        is_kept = sums + (gains[:, k + 1 :] + shared).clip(max=0).sum(axis=1) <= side
        points, sums, gains = points[is_kept], sums[is_kept], gains[is_kept]
        if len(points) > most:
            return None
    return points


class _Hull(NamedTuple):
    columns: Ints
    points: Floats
    lp: Lp  # over the weights and the side, with a row for some of the points


def _short_rows(milp: Milp, products: Products, longest: int) -> Ints:
    """The inequalities of bits that have products, or are knapsacks."""
    A, m, lengths = milp.A, len(milp.tolerance), np.diff(milp.A.indptr)
    has_products = np.isin(np.arange(m), products.row - 1)
    is_knapsack = ~unit_rows(A) & (lengths >= _SHORTEST)
    is_short = (sum_by(row_indices(A), ~milp.bits[A.indices], m) == 0) & (lengths <= longest)
    is_inequality = np.isinf(milp.sides).any(axis=0) & ~milp.is_switched
    return np.flatnonzero((has_products | is_knapsack) & is_short & is_inequality)


def _points_of_row(milp: Milp, row: int, products: Products, columns: Ints, most: int) -> Floats | None:
    """On the `columns` that it and its `products` have. Invariant: rounding loses no point."""
    entries, (_, i, j, q) = slice(*milp.A.indptr[row : row + 2]), products
    sign = 1 if milp.sides[0, row] == -np.inf else -1
    linear, pairs = np.zeros(len(columns)), np.zeros((len(columns),) * 2)
    linear[np.searchsorted(columns, milp.A.indices[entries])] = sign * milp.A.data[entries]
    np.add.at(pairs, tuple(np.searchsorted(columns, [np.maximum(i, j), np.minimum(i, j)])), sign * q)
    side = sign * milp.sides[(1 + sign) // 2, row]
    rounding = EPS * (len(columns) + 2) ** 2 * (abs(linear).sum() + abs(q).sum() + abs(side))
    return _points(linear, pairs, side + milp.tolerance[row] + rounding, most)


class Hulls:
    def __init__(
        self, milp: Milp, products: Products, tuning: SeparationParameters, control: Control
    ) -> None:
        self._hulls, self.work, self._tuning = list[_Hull](), 0.0, tuning
        A, in_rows, most = milp.A, products.select(products.row > 0), tuning.most_hull_points
        rows, failures = _short_rows(milp, in_rows, tuning.longest_hull), 0
        for row in rows.tolist() if len(rows) <= tuning.most_hulls else ():
            own = in_rows.select(in_rows.row == row + 1)
            columns = np.unique(np.r_[A.indices[A.indptr[row] : A.indptr[row + 1]], own.i, own.j])
            if len(columns) > tuning.longest_hull or failures > 2 + len(self._hulls):
                continue
            points = _points_of_row(milp, row, own, columns, most)
            self.work += len(columns) * (1e-4 + 3e-8 * (most if points is None else len(points)))
            failures += points is None
            if points is not None and len(points):
                lp, reach = Lp(len(columns) + 1, control), np.r_[np.ones(len(columns)), len(columns)]
                lp.set_bounds(np.stack([-reach, reach]))
                self._hulls.append(_Hull(columns, points, lp))

    def separate(self, x: Floats) -> RowArrays:
        columns, values, sides = [np.empty(0, np.int32)], [np.empty(0)], []
        for hull in self._hulls:
            own = x[hull.columns]
            is_fractional = (abs(own - np.rint(own)) > _LEAST_VIOLATION).any()
            if not is_fractional or (weights := self._weights(hull, own)) is None:
                continue
            if weights @ own > (side := (hull.points @ weights).max()) + _LEAST_VIOLATION:
                columns.append(hull.columns[weights != 0])
                values.append(weights[weights != 0])
                sides.append(side)
        starts = np.cumsum([len(own) for own in columns])
        matrix = starts, np.concatenate(columns, dtype=np.int32), np.concatenate(values)
        tolerance = EPS * np.diff(starts) ** 2.0
        return RowArrays(*matrix, np.full(len(sides), -np.inf), np.array(sides, float), tolerance)

    def _weights(self, hull: _Hull, x: Floats) -> Floats | None:
        """Of the cut that the point violates the most, with none beyond ±1."""
        lp, points, weights = hull.lp, hull.points, None
        lp.set_costs(np.r_[x, -1])
        for _ in range(_MOST_ROUNDS):
            self.work += 2 * self._tuning.solve_seconds + 1e-9 * points.size
            if lp.run() != Status.OPTIMAL or (found := lp.solution()[0]) is None:
                return None
            weights, side = np.round(found[:-1], 9), found[-1]
            if weights @ x < side + _LEAST_VIOLATION:
                return None
            beyond = np.flatnonzero((sums := points @ weights) > side + 1e-6)
            if not len(beyond):
                break
            worst = points[beyond[np.argsort(-sums[beyond])[:_NEW_POINTS]]]
            new, zeros = sp.csr_array(np.c_[worst, -np.ones(len(worst))]), np.zeros(len(worst))
            lp.add_rows(new.indptr, new.indices, new.data, zeros - np.inf, zeros)
        return weights
