"""An objective as a remainder less fines for rows, and the two constrained problems that it falls into.

Invariant: whatever was guessed, the objective is `remainder + constant - fines` to within `error`, once the
slack bits have their best values. A row whose sum is d > 0 beyond a limit has the fine
`first · d + weight · d (d - 1) / 2`, which rises with d.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.constraints import Constraints
from quadlin.exact import EPS, Exact, exact_sum, plus, round_up, sum_error
from quadlin.problem import Problem
from quadlin.reductions.chain import FORBIDDING_SHARE
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.penalties import forbidding_share, orientation
from quadlin.reductions.squares.centres import centres
from quadlin.reductions.squares.peeling import Squares, find_squares
from quadlin.reductions.step import Step, complement
from quadlin.search.state import Search, termwise_bounds

# A centre this near to a half lies between two sums that cost the same. One this near to an integer is clear.
_HALF, _CLEAR = 0.1, 0.25
# What floats leave of a term, against the penalties that were in it, is rounding up to this share.
_NOISE = 32 * EPS
# Rows are not used if they and their variables are this many times the variables that elimination leaves.
_GROWTH = 3
_OUTWARD = np.array([[-1], [1]])


class _Slack(NamedTuple):
    """Variables that are in one row and in nothing else, and that can make every sum between their extremes."""

    row: Ints
    column: Ints
    value: Floats  # by size within a row

    @staticmethod
    def of(A: Sparse, idle: Bools) -> "_Slack":
        entries = np.flatnonzero(idle[A.indices])
        entries = entries[np.lexsort((abs(A.data[entries]), row_indices(A)[entries]))]
        row, reached, chosen = row_indices(A)[entries], np.zeros(A.shape[0]), np.zeros(len(entries), bool)
        for k, size in enumerate(abs(A.data[entries])):
            chosen[k] = size <= reached[row[k]] + 1
            reached[row[k]] += size * chosen[k]
        return _Slack(row[chosen], A.indices[entries[chosen]], A.data[entries[chosen]])

    def extremes(self, count: int) -> Floats:
        return np.stack(
            [sum_by(self.row, part, count) for part in (self.value.clip(max=0), self.value.clip(0))]
        )

    def nearest(self, wanted: Floats) -> Ints:
        """The bits whose sum in each row is nearest to the `wanted` one."""
        left, bits = wanted - self.extremes(len(wanted))[0], np.zeros(len(self.row), np.int64)
        for k in reversed(range(len(bits))):
            taken = abs(self.value[k]) <= left[self.row[k]]
            left[self.row[k]] -= taken * abs(self.value[k])
            bits[k] = taken == (self.value[k] > 0)
        return bits


def _without_noise(values: Floats, sizes: Floats, whole: bool) -> tuple[Floats, float]:
    noise = (abs(values) <= _NOISE * sizes) & (not whole)
    return np.where(noise, 0.0, values), float(abs(values[noise]).sum())


class SoftRows:
    """`met` is the case in which no row is broken. `ceiling` bounds `remainder + constant`, with the error."""

    def __init__(self, problem: Problem, squares: Squares) -> None:
        (A, weights), n, whole = squares, problem.n, problem.whole
        self._n, self._weights, self._whole = n, weights, whole
        products = sp.csr_array(problem.symmetric + squares.products())
        sizes = (
            Squares(abs(A), weights).products()[row_indices(products), products.indices]
            if products.nnz
            else 0
        )
        products.data, dropped = _without_noise(products.data, sizes, whole)
        products.eliminate_zeros()
        lone = (np.diff(products.indptr) == 0) & (np.bincount(A.indices, minlength=n) == 1)
        centre = centres(problem, squares, products, lone)
        between = abs(centre % 1 - 0.5) < _HALF
        lower = np.where(between, np.floor(centre), np.rint(centre))
        self.clear = bool((abs(centre - np.rint(centre)) < _CLEAR).all())
        # With d = A x - lower, a row's whole penalty is weight · d (d - 1) / 2 + slope · d.
        slopes = np.where(between, 0, weights // 2 if whole else weights / 2)
        self._first = np.stack([weights - slopes, np.where(slopes > 0, slopes, weights)])
        spans = abs(A).sum(axis=1) + abs(lower) + 1
        pairs = sp.csr_array((A.data * (A.data - 1) / 2, A.indices, A.indptr), A.shape)
        c = problem.c + pairs.T @ weights + A.T @ (slopes - weights * lower)
        c, dropped_linear = _without_noise(c, abs(A).T @ (weights * spans), whole)
        size = abs(problem.coefficients).sum() + weights @ spans**2
        additions = 2 * np.bincount(A.indices).max() + 6
        error = float(sum_error(size, additions, whole)) + dropped + dropped_linear
        constant = sum(
            Fraction(weight) * (int(low) * (int(low) + 1) // 2) - Fraction(slope) * int(low)
            for weight, slope, low in zip(weights.tolist(), slopes.tolist(), lower.tolist(), strict=True)
        )
        self._slack, self._lower = _Slack.of(A, lone & (c == 0)), lower
        self._kept = kept = np.setdiff1d(np.arange(n), self._slack.column)
        limits = np.stack([lower, lower + (slopes == 0)]) - self._slack.extremes(len(lower))[::-1]
        self._rows = Constraints.strict(A[:, kept], *limits)
        remainder = Problem(sp.triu(products[kept][:, kept], format="csr"), c[kept], "max", 0, self._rows)
        self.met = Step(self._name(), remainder, self._restore, lambda x: x[kept], constant, error)
        turned = complement(remainder, orientation(remainder))
        tops = (
            exact_sum(termwise_bounds(remainder)),
            turned.lift_bound(exact_sum(termwise_bounds(turned.problem))),
        )
        self.ceiling = self.met.lift_bound(min(tops))

    def _name(self) -> str:
        rows, (least, most) = self._rows, self._rows.activity_range
        unit = sum_by(row_indices(rows.A), abs(rows.A.data) != 1, len(rows)) == 0
        single = unit & (np.minimum(rows.limits[1] - least, most - rows.limits[0]) == 1)
        counts = {
            ("one-hot group", "one-hot groups"): single.sum(),
            ("cardinality", "cardinalities"): (unit & ~single).sum(),
            ("weighted sum", "weighted sums"): (~unit).sum(),
            ("slack bit", "slack bits"): len(self._slack.row),
        }
        found = ", ".join(f"{count} {names[int(count > 1)]}" for names, count in counts.items() if count)
        return f"squared penalties ({found})"

    def _restore(self, x: Ints) -> Ints:
        whole, own = np.zeros(self._n, np.int64), x[: len(self._kept)]
        whole[self._kept], whole[self._slack.column] = (
            own,
            self._slack.nearest(self._lower - self._rows.A @ own),
        )
        return whole

    @property
    def _excess(self) -> Floats:
        """How far each row's sum can get beyond each limit."""
        return np.asarray((_OUTWARD * (np.stack(self._rows.activity_range) - self._rows.limits)).clip(0))

    @property
    def least_fine(self) -> float:
        """Of a point that breaks a row."""
        return float(self._first[self._excess > 0].min(initial=math.inf))

    def _depths(self, value: Exact) -> Floats:
        """How far beyond each limit a point worth `value` or more can be. Too far does no harm."""
        spare, weights = max(round_up(plus(self.ceiling, -value)), 0) * (1 + 1e-9), self._weights
        half = self._first / weights - 0.5
        return np.minimum(self._excess, np.floor(np.sqrt(half**2 + 2 * spare / weights) - half + 1e-9))

    def broken(self, value: Exact) -> Step:
        """The case in which some row is broken, for the points that are worth `value` or more.

        New variables spell out in binary how far each limit is passed, and pay the fine for that. One of them
        must be 1. The last is in no row and costs `least_fine`, so this case holds the points of `met` too,
        each worth that much less.
        """
        depths, met, count = self._depths(value).astype(np.int64), self.met, len(self._weights)
        lengths = np.frexp(depths.ravel())[1]
        side = np.repeat(np.arange(2 * count), lengths)  # the lower limits, then the upper ones
        powers = 2.0 ** (np.arange(len(side)) - np.searchsorted(side, side))
        sizes, row = np.minimum(powers, depths.ravel()[side] - powers + 1), side % count
        spelling = from_entries(side, np.arange(len(side)), sizes, (2 * count, len(side) + 1))
        pairs = sp.triu(spelling.T @ (spelling * np.tile(self._weights, 2)[:, None]), 1)
        fines = np.r_[
            self._first.ravel()[side] * sizes + self._weights[row] * (sizes * (sizes - 1) / 2),
            self.least_fine,
        ]
        A = sp.hstack([self._rows.A, spelling[:count] - spelling[count:]], format="csr")
        some = sp.csr_array(np.arange(A.shape[1])[None] >= met.problem.n, dtype=float)
        rows = Constraints.strict(A, *self._rows.limits).joined(Constraints.strict(some, 1, np.inf))
        Q, c = sp.block_diag([met.problem.Q, -pairs], format="csr"), np.r_[met.problem.c, -fines]

        def project(x: Ints) -> Ints:
            beyond = (_OUTWARD * (self._rows.A @ x[self._kept] - self._rows.limits)).clip(0).ravel()
            bits = _Slack(side, side, sizes).nearest(beyond)
            return np.r_[x[self._kept], bits, not bits.any()].astype(np.int64)

        error = met.error + float(sum_error(fines.sum() + pairs.sum(), 4, self._whole))
        return Step("broken rows", Problem(Q, c, "max", 0, rows), self._restore, project, met.constant, error)


def soft_rows(search: Search, late: Callable[[], bool]) -> SoftRows | None:
    """The squared penalties of a problem without constraints, if it is worth treating them as rows."""
    problem = search.problem
    if problem.m or (squares := find_squares(problem, late)) is None:
        return None
    soft = SoftRows(problem, squares)
    if soft.met.error > search.precision.allowance():
        return None
    # Cliques of forbidden pairs look like squares too, but with no clear centre.
    if not soft.clear and forbidding_share(problem) >= FORBIDDING_SHARE:
        return None
    # Elimination takes out the slack bits of very short rows, and adds no variable.
    plain = step.problem if (step := eliminate(problem, late)) else problem
    return soft if soft.met.problem.n + soft.met.problem.m <= _GROWTH * plain.n else None
