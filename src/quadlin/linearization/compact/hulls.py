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


class Hulls:
    def __init__(
        self, milp: Milp, products: Products, tuning: SeparationParameters, control: Control
    ) -> None:
        A, m, own = milp.A, len(milp.tolerance), products.select(products.row > 0)
        row, self._hulls, self.work, self._tuning = row_indices(A), list[_Hull](), 0.0, tuning
        has_products, lengths = np.isin(np.arange(m), own.row - 1), np.diff(A.indptr)
        is_knapsack = (sum_by(row, abs(A.data) != 1, m) > 0) & (lengths >= _SHORTEST)
        is_short = (sum_by(row, ~milp.bits[A.indices], m) == 0) & (lengths <= tuning.longest_hull)
        is_chosen = (
            (has_products | is_knapsack) & is_short & np.isinf(milp.sides).any(axis=0) & ~milp.is_switched
        )
        failures = 0
        for r in np.flatnonzero(is_chosen).tolist() if is_chosen.sum() <= tuning.most_hulls else ():
            entries, (_, i, j, q) = slice(*A.indptr[r : r + 2]), own.select(own.row == r + 1)
            columns, sign = (
                np.unique(np.r_[A.indices[entries], i, j]),
                1 if milp.sides[0, r] == -np.inf else -1,
            )
            if len(columns) > tuning.longest_hull or failures > 2 + len(self._hulls):
                continue
            linear, pairs = np.zeros(len(columns)), np.zeros((len(columns),) * 2)
            linear[np.searchsorted(columns, A.indices[entries])] = sign * A.data[entries]
            np.add.at(pairs, tuple(np.searchsorted(columns, [np.maximum(i, j), np.minimum(i, j)])), sign * q)
            side = sign * milp.sides[(1 + sign) // 2, r]
            rounding = EPS * (len(columns) + 2) ** 2 * (abs(linear).sum() + abs(q).sum() + abs(side))
            points = _points(linear, pairs, side + milp.tolerance[r] + rounding, tuning.most_hull_points)
            self.work += 1e-4 * len(columns) + 3e-8 * len(columns) * (
                tuning.most_hull_points if points is None else len(points)
            )
            failures += points is None
            if points is not None and len(points):
                lp, reach = Lp(len(columns) + 1, control), np.r_[np.ones(len(columns)), len(columns)]
                lp.set_bounds(np.stack([-reach, reach]))
                self._hulls.append(_Hull(columns, points, lp))

    def separate(self, x: Floats) -> RowArrays:
        columns, values, sides, hulls = [], [], [], []
        for hull in self._hulls:
            own = x[hull.columns]
            weights = self._weights(hull, own) if (abs(own - np.rint(own)) > _LEAST_VIOLATION).any() else None
            if (
                weights is not None
                and weights @ own > (side := (hull.points @ weights).max()) + _LEAST_VIOLATION
            ):
                columns.append(hull.columns[weights != 0])
                values.append(weights[weights != 0])
                sides.append(side)
                hulls.append(hull)
        lengths = np.array([len(own) for own in columns], np.int64)
        matrix = (
            np.r_[0, lengths.cumsum()],
            np.concatenate([[], *columns]).astype(np.int32),
            np.concatenate([[], *values]),
        )
        return RowArrays(*matrix, np.full(len(sides), -np.inf), np.array(sides, float), EPS * lengths**2.0)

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
            new = sp.csr_array(
                np.c_[points, -np.ones(len(points))][beyond[np.argsort(-sums[beyond])[:_NEW_POINTS]]]
            )
            lp.add_rows(
                new.indptr, new.indices, new.data, np.full(new.shape[0], -np.inf), np.zeros(new.shape[0])
            )
        return weights
