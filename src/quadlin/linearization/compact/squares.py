"""Keeps the squares of integer sums in the objective as squares, and bounds them by secants."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Floats, Ints, from_entries, row_indices
from quadlin.base.exact import EPS
from quadlin.base.kernels import subroutine
from quadlin.linearization.compact.milp import Milp
from quadlin.model.problem import Problem
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays
from quadlin.rows.squares import find_squares

# The search for squares visits the products so many times over, and so many more. Few overlaps need no more.
_PASSES, _VISITS = 7, 1e6


class SquareColumns(NamedTuple):
    """Column `sums[k]` is an integer sum of others, and column `squares[k]` its square times `scales[k]`."""

    sums: Ints
    squares: Ints
    scales: Floats

    @staticmethod
    def none() -> "SquareColumns":
        return SquareColumns(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@subroutine()
def secants(own: SquareColumns, x: Floats, least: float, cuts: RowArrays, found: int) -> int:
    """Append the violated rows s² >= (2k + 1) s - k (k + 1), which hold for any integers. They are exact."""
    for square in range(len(own.sums)):
        s, t, scale, entry = own.sums[square], own.squares[square], own.scales[square], cuts.starts[found]
        k = np.floor(x[s])
        slope, side = scale * (2 * k + 1), scale * k * (k + 1)
        if slope * x[s] - x[t] - side > least and found < len(cuts.upper) and entry + 2 <= len(cuts.values):
            cuts.columns[entry], cuts.values[entry], cuts.starts[found + 1] = s, slope, entry + 2
            cuts.columns[entry + 1], cuts.values[entry + 1] = t, -1.0
            cuts.lower[found], cuts.upper[found], cuts.tolerance[found], found = -math.inf, side, 0.0, found + 1
    return found


def with_squares(milp: Milp, products: Products, is_integer: bool) -> tuple[Milp, Products, SquareColumns]:
    """The products that are left make up for any error in the guess of the squares.

    The equations of the sums become the last rows.
    """
    n, own = len(milp.costs), products.select(products.row == 0) if products.row.any() else products
    problem = Problem(from_entries(own.i, own.j, own.q, (n, n)), None, "max")
    if (found := find_squares(problem, lambda: False, _VISITS + _PASSES * problem.symmetric.nnz)) is not None:
        found = found.select((found.weights > 0) & (abs(found.A).sum(axis=1) < FAR / 2))
    if found is None or not len(found.weights):
        return milp, products, SquareColumns.none()
    A, halves, count = found.A, found.weights / 2, len(found.weights)
    ranges = np.stack([A.minimum(0).sum(axis=1), A.maximum(0).sum(axis=1)])
    highest = abs(ranges).max(axis=0) ** 2
    scales = np.ldexp(1.0, -np.frexp(np.sqrt(highest))[1])
    rest = sp.triu(problem.symmetric + found.products(), format="csr")
    # Each coefficient is a sum with a term for each square. What is left of it by rounding alone is dropped.
    size = halves @ abs(A).sum(axis=1) ** 2
    is_noise = abs(rest.data) <= 1e-13 * abs(own.q).max()
    is_exact = problem.integral and size < 2.0**50 and (milp.costs % 1 == 0).all() and abs(milp.costs).max() < 2.0**50
    rounding = 0.0 if is_exact else EPS * (count + 4) * (size + abs(own.q).sum() + abs(milp.costs).sum())
    offset = milp.offset + rest.data[is_noise].clip(0).sum() + rounding + EPS * abs(milp.offset)
    milp = milp._replace(costs=milp.costs + halves @ A.power(2), offset=float(offset))
    milp = milp.with_columns(np.zeros(count), ranges, is_integer)
    milp = milp.with_columns(-halves / scales, np.stack([0 * highest, highest * scales]))
    equations = sp.hstack([A, -sp.eye_array(count)], format="csr")
    milp = milp.with_rows(RowArrays.of(equations, np.zeros((2, count)), np.zeros(count)))
    left = Products.of(np.zeros(rest.nnz), row_indices(rest), rest.indices, rest.data * ~is_noise)
    columns = SquareColumns(n + np.arange(count), n + count + np.arange(count), scales)
    return milp, left.joined(products.select(products.row > 0)), columns
