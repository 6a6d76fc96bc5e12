"""Keeps the squares of integer sums in the objective as squares, and bounds any square by cuts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices
from quadlin.base.exact import EPS, INTEGER_RANGE, is_integral
from quadlin.base.kernels import subroutine
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.model.problem import Problem
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays
from quadlin.rows.squares import Squares, find_squares

# The search for squares visits the products so many times over, and so many more. Few overlaps need no more.
_PASSES, _VISITS = 7, 1e6
# It is left out unless this share of so many cycles look like those of a square.
_LEAST_ALIKE, _SAMPLES = 0.03, 400
_FEWEST_COUNTED = 3
# Products that are left with this share of the largest are dropped, and the offset pays for them.
_NOISE = 1e-13
# A cut is a secant only up to here, where its product is still exact.
_WIDEST_SECANT = 2.0**26
# On a wide range, a cut touches at most so far out, plus so many times the square divided by the sum.
_WIDE, _NEAR, _GROWTH = 1e4, 100.0, 4.0
# A switch counts as at least this in the choice of a cut.
_LEAST_SWITCH = 1e-3
# A violation of this share of a square is the LP's rounding.
_ROUNDING = 1e-13


class SquareColumns(NamedTuple):
    """Column `squares[k]` is the square of column `sums[k]`, times `scales[k]`, which is a power of two.

    A sum with a switch is 0 where that has the value `off`. No sum is further from 0 than its `reach`.
    """

    sums: Ints
    squares: Ints
    scales: Floats
    is_integer: Bools
    switches: Ints
    off: Bools
    reach: Floats
    guesses: Floats  # of where each sum will be

    @staticmethod
    def of_integers(sums: Ints, squares: Ints, scales: Floats, reach: Floats) -> "SquareColumns":
        yes = np.ones(len(sums), bool)
        return SquareColumns(
            sums, squares, scales, yes, np.full(len(sums), NO_SWITCH), ~yes, reach, 0 * reach
        )

    @staticmethod
    def none() -> "SquareColumns":
        return SquareColumns.of_integers(*np.empty((2, 0), np.int64), *np.empty((2, 0)))

    @property
    def columns(self) -> Ints:
        return np.concatenate([self.sums, self.squares, self.switches[self.switches != NO_SWITCH]])

    def renumbered(self, kept: Ints) -> "SquareColumns":
        sums, squares, switches = np.searchsorted(kept, [self.sums, self.squares, self.switches])
        switches[self.switches == NO_SWITCH] = NO_SWITCH
        return self._replace(sums=sums, squares=squares, switches=switches)

    def joined(self, other: "SquareColumns") -> "SquareColumns":
        return SquareColumns._make(map(np.concatenate, zip(self, other, strict=True)))


@subroutine(inline=True)
def _touching_points(own: SquareColumns, square: int, x: Floats) -> tuple[float, float]:
    """Of the best cut at x. They have few enough bits for their product to be exact."""
    s, switch, reach = x[own.sums[square]], own.switches[square], own.reach[square]
    if reach > _WIDE and s != 0:  # a cut far beyond the earlier ones would ruin the LP's scaling
        reach = min(reach, _NEAR + _GROWTH * x[own.squares[square]] / own.scales[square] / abs(s))
    if switch != NO_SWITCH:
        s /= max(1 - x[switch] if own.off[square] else x[switch], _LEAST_SWITCH)
    s = min(max(s, -reach), reach)
    if own.is_integer[square] and abs(s) < _WIDEST_SECANT:
        return np.floor(s), np.floor(s) + 1
    return float(np.float32(s)), float(np.float32(s))


@subroutine()
def square_cuts(own: SquareColumns, points: Floats, least: float, cuts: RowArrays, found: int) -> int:
    """Append the rows s² >= (a + b) s - a b z that are best at the second point, and violated at the first.

    They hold for a = b, and for neighbouring integers if s is one. With a switch z they are perspective cuts,
    and without one z is 1.
    """
    x = points[0]
    for square in range(len(own.sums)):
        s, t, z, entry = own.sums[square], own.squares[square], own.switches[square], cuts.starts[found]
        a, b = _touching_points(own, square, points[1])
        slope, product = own.scales[square] * (a + b), own.scales[square] * a * b
        side, of_switch = product, 0.0
        if z != NO_SWITCH:
            side, of_switch = (product, product) if own.off[square] else (0.0, -product)
        excess = slope * x[s] - x[t] + of_switch * x[z] - side
        if excess > least + _ROUNDING * x[t] and found < len(cuts.upper) and entry + 3 <= len(cuts.values):
            cuts.columns[entry], cuts.values[entry] = s, slope
            cuts.columns[entry + 1], cuts.values[entry + 1] = t, -1.0
            cuts.columns[entry + 2], cuts.values[entry + 2] = z, of_switch
            cuts.starts[found + 1] = entry + 2 + (of_switch != 0)
            cuts.lower[found], cuts.upper[found], cuts.tolerance[found] = -math.inf, side, 0.0
            found += 1
    return found


def first_points(own: SquareColumns, box: Floats) -> Iterator[Floats]:
    """For a cut on each side of 0, or of the guess on a wide range. Without them, the LP tries the free
    squares one by one.
    """
    has_switch, is_wide = own.switches != NO_SWITCH, own.reach > _WIDE
    middles = np.clip(own.guesses * is_wide, *box[:, own.sums])
    for ends, side in zip(box[:, own.sums], (-1, 1), strict=True):
        point, is_chosen = np.zeros(box.shape[1]), (~own.is_integer | is_wide) & (ends != middles)
        touching = middles + np.where(is_wide, side * (1 + abs(middles) / 100), (ends - middles) / 3)
        point[own.switches[has_switch]] = ~own.off[has_switch]
        point[own.sums[is_chosen]] = touching[is_chosen]
        point[own.squares[is_chosen]] = (own.scales * touching**2 / 2)[is_chosen]
        if is_chosen.any():
            yield point


def may_have_squares(problem: Problem) -> bool:
    """A quick look. Within a square, the products on opposite sides of a cycle of four multiply alike."""
    S, rng = problem.symmetric, np.random.default_rng(0)
    if not S.nnz:
        return False
    entries = rng.integers(S.nnz, size=_SAMPLES)
    ends = np.stack([np.searchsorted(S.indptr, entries, "right") - 1, S.indices[entries]])
    onward = rng.integers(S.indptr[ends], S.indptr[ends + 1])
    closing = S[S.indices[onward[0]], S.indices[onward[1]]] * S.data[entries]
    is_cycle = (S.indices[onward] != ends[::-1]).all(axis=0)
    is_alike = np.isclose(closing, S.data[onward].prod(axis=0), rtol=1e-9, atol=0)
    return bool((is_cycle & is_alike).mean() > _LEAST_ALIKE)


def _with_sums(milp: Milp, A: Sparse, is_integer: bool) -> Milp:
    """A column for each of these sums of integers that are at least 0, and its equation."""
    count, upper = A.shape[0], np.where(np.isin(range(A.shape[1]), A.indices), milp.box[1].clip(1), 0)
    ranges = np.stack([A.minimum(0) @ upper, A.maximum(0) @ upper])
    milp = milp.with_columns(np.zeros(count), ranges, is_integer)
    equations = sp.hstack([A, -sp.eye_array(count)], format="csr")
    return milp.with_rows(RowArrays.of(equations, np.zeros((2, count)), np.zeros(count)))


def _with_counts(milp: Milp, A: Sparse) -> tuple[Milp, Sparse]:
    """A column that counts the ones among the bits with one coefficient in a sum. And the sums on those.

    Such bits can replace each other, so branching on one of them hardly moves the bound.
    """
    row, n = row_indices(A), A.shape[1]
    _, kind, sizes = np.unique(row + 1j * A.data, return_inverse=True, return_counts=True)
    is_counted = (sizes[kind] >= _FEWEST_COUNTED) & (sizes[kind] < np.diff(A.indptr)[row])
    _, firsts, count = np.unique(kind[is_counted], return_index=True, return_inverse=True)
    counts = from_entries(count, A.indices[is_counted], np.ones(len(count)), (len(firsts), n))
    entries = np.r_[np.flatnonzero(~is_counted), np.flatnonzero(is_counted)[firsts]]
    columns = np.r_[A.indices[~is_counted], n : n + len(firsts)]
    shorter = from_entries(row[entries], columns, A.data[entries], (A.shape[0], n + len(firsts)))
    return _with_sums(milp, counts, True), shorter


def _found(problem: Problem) -> Squares | None:
    """Those that the objective wants small, and whose sums stay within a modest range."""
    visits = _VISITS + _PASSES * problem.symmetric.nnz
    if not may_have_squares(problem) or (found := find_squares(problem, lambda: False, visits)) is None:
        return None
    found = found.select((found.weights > 0) & (abs(found.A).sum(axis=1) < FAR / 2))
    return found if len(found.weights) else None


def _rounding(problem: Problem, costs: Floats, found: Squares) -> float:
    """Of the new linear terms and products. Each of them is a sum with a term for each square."""
    size = found.weights @ abs(found.A).sum(axis=1) ** 2 + abs(problem.Q.data).sum() + abs(costs).sum()
    is_exact = problem.integral and is_integral(costs).all() and size < INTEGER_RANGE / 4
    return 0.0 if is_exact else float(EPS * (len(found.weights) + 4) * size)


def with_squares(milp: Milp, products: Products, is_integer: bool) -> tuple[Milp, Products, SquareColumns]:
    """The products that are left make up for any error in the guess of the squares.

    The equations of the sums become the last rows.
    """
    n, own = len(milp.costs), products.select(products.row == 0) if products.row.any() else products
    problem = Problem(from_entries(own.i, own.j, own.q, (n, n)), None, "max")
    if (found := _found(problem)) is None:
        return milp, products, SquareColumns.none()
    A, halves, count = found.A, found.weights / 2, len(found.weights)
    rest = sp.triu(problem.symmetric + found.products(), format="csr")
    is_noise = abs(rest.data) <= _NOISE * abs(own.q).max()
    margin = (
        rest.data[is_noise].clip(0).sum() + _rounding(problem, milp.costs, found) + EPS * abs(milp.offset)
    )
    rest.data[is_noise] = 0
    milp = milp._replace(costs=milp.costs + halves @ A.power(2), offset=float(milp.offset + margin))
    milp, shorter = _with_counts(milp, A) if is_integer else (milp, A)
    sums, milp = len(milp.costs) + np.arange(count), _with_sums(milp, shorter, is_integer)
    reach = abs(milp.box[:, sums]).max(axis=0)
    scales = np.ldexp(1.0, -np.frexp(reach)[1])
    milp = milp.with_columns(-halves / scales, np.stack([0 * reach, scales * reach**2]))
    left = Products.in_objective(rest)
    squares = SquareColumns.of_integers(sums, sums + count, scales, reach)
    return milp, left.joined(products.select(products.row > 0)), squares
