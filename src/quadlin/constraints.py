"""The one owner of "feasible": a row holds if its exact sum lies within its limits, widened by its slack.

Code that adds rows up in floating point gets `outer` limits, which lose no feasible point, or `inner` ones,
which admit no other. Only `violated` decides what lies between.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Bools, Floats, Index, Ints, Sparse, freeze, row_indices, sum_by
from quadlin.exact import EPS, WHOLE_RANGE, Exact, exact_sum, is_infinite, is_whole, plus, sum_error

# A user's row may miss its limit by this share of its largest coefficient, so that 0.1 + 0.2 <= 0.3 holds,
# but never by enough to matter for integers.
_SLACK_SHARE, _MOST_SLACK = 1e-9, 1e-3
# No sum of coefficients comes near this, and arithmetic on it does not overflow.
_FAR = 1e200
_OUTWARD = np.array([[-1], [1]])
# A row is tried as integers with up to this many digits in its smallest coefficient.
_MOST_DIGITS = 12


@dataclass(frozen=True, eq=False)
class Constraints:
    """`limits[0] - slack[0] <= A x <= limits[1] + slack[1]`, in exact arithmetic.

    After a reduction, `slack` also holds what rounding took from the shifted limits, as Fractions.
    """

    A: Sparse
    limits: Floats
    slack: Any

    def __post_init__(self) -> None:
        freeze(self.A, self.limits)

    @staticmethod
    def given(A: Sparse, lower: Floats, upper: Floats) -> "Constraints":
        """A user's rows, with their slack."""
        slack = given_slack(largest_entries(A))
        return Constraints(A, np.stack([lower, upper]), np.stack([slack, slack]))

    @staticmethod
    def strict(A: Sparse, lower: Any, upper: Any) -> "Constraints":
        limits = np.empty((2, A.shape[0]))
        limits[0], limits[1] = lower, upper
        return Constraints(A, limits, np.zeros_like(limits))

    def __len__(self) -> int:
        return len(self.limits[0])

    def entries(self, row: Index) -> tuple[Ints, Floats]:
        span = slice(self.A.indptr[row], self.A.indptr[row + 1])
        return self.A.indices[span], self.A.data[span]

    def exact_limits(self, row: Index) -> tuple[Exact, Exact]:
        (lower, upper), (below, above) = self.limits[:, row].tolist(), self.slack[:, row].tolist()
        return plus(lower, -below), plus(upper, above)

    @cached_property
    def _sizes(self) -> Floats:
        return self._by_row(abs(self.A.data))

    def _by_row(self, values: Any) -> Floats:
        return sum_by(row_indices(self.A), values, len(self))

    @cached_property
    def _adds_exactly(self) -> Bools:
        return np.asarray((self._by_row(~is_whole(self.A.data)) == 0) & (self._sizes < WHOLE_RANGE))

    @cached_property
    def whole(self) -> Bools:
        """The rows of integers without slack, on which floating point is exact."""
        return np.asarray(self._adds_exactly & (is_whole(self.limits) & (self.slack == 0)).all(axis=0))

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        """The limits with their slack, and how far rounding can move a sum against them."""
        limits, slack = self.limits.clip(-_FAR, _FAR), self.slack.astype(float)
        error = sum_error(self._sizes, np.diff(self.A.indptr) + 2) + 2 * EPS * (abs(limits) + abs(slack))
        return np.where(np.isinf(self.limits), self.limits, limits + _OUTWARD * slack), error * ~self.whole

    @cached_property
    def outer(self) -> Floats:
        return np.asarray(self._band[0] + _OUTWARD * self._band[1])

    @cached_property
    def inner(self) -> Floats:
        return np.asarray(self._band[0] - _OUTWARD * self._band[1])

    def violated(self, x: Ints) -> Bools:
        """Which rows the 0/1 vector `x` breaks."""
        activity = self.A @ x
        broken: Bools = (activity < self.inner[0]) | (activity > self.inner[1])
        for row in np.flatnonzero(broken & (activity >= self.outer[0]) & (activity <= self.outer[1])):
            (columns, values), (lower, upper) = self.entries(row), self.exact_limits(row)
            broken[row] = not lower <= exact_sum(values * x[columns]) <= upper
        return broken

    def met(self, points: Ints) -> Bools:
        """Which of these 0/1 vectors break no row."""
        sums = (self.A @ points.T).T
        met: Bools = ((self.outer[0] <= sums) & (sums <= self.outer[1])).all(axis=1)
        for k in np.flatnonzero(met & ((sums < self.inner[0]) | (self.inner[1] < sums)).any(axis=1)):
            met[k] = not self.violated(points[k]).any()
        return met

    def at_most(self) -> tuple[Sparse, Floats]:
        """`G x <= h`, with the outer limits."""
        limits = np.r_[self.outer[1], -self.outer[0]]
        bounded = np.flatnonzero(np.isfinite(limits))
        return sp.vstack([self.A, -self.A], format="csr")[bounded], limits[bounded]

    @cached_property
    def activity_range(self) -> tuple[Floats, Floats]:
        return self._by_row(self.A.data.clip(max=0)), self._by_row(self.A.data.clip(0))

    @property
    def unreachable(self) -> bool:
        """Whether some row is plainly broken at every point."""
        (least, most), (lower, upper) = self.activity_range, self.outer
        return bool(((least > upper) | (most < lower) | (lower > upper)).any())

    def select(self, rows: Any, A: Sparse | None = None) -> "Constraints":
        """Some of the rows. `A` may give them with their columns in another order."""
        return Constraints(self.A[rows] if A is None else A, self.limits[:, rows], self.slack[:, rows])

    def negated(self, rows: Bools) -> "Constraints":
        """The same feasible points, with these rows multiplied by -1."""
        A = self.A.copy()
        A.data[rows[row_indices(A)]] *= -1
        limits, slack = np.where(rows, 0 - self.limits[::-1], self.limits), self.slack
        return Constraints(A, limits, np.where(rows, slack[::-1], slack))

    def joined(self, other: "Constraints") -> "Constraints":
        A = sp.vstack([self.A, other.A], format="csr")
        return Constraints(A, np.c_[self.limits, other.limits], np.c_[self.slack, other.slack])

    def shifted(self, base: Ints, A: Sparse) -> "Constraints":
        """The rows `A`, under these limits less the sums at the 0/1 vector `base`. Nothing is rounded."""
        limits, slack = self.limits - self.A @ base, self.slack
        rounded = np.flatnonzero(~self.whole & (self._by_row(base[self.A.indices]) > 0))
        slack = slack.astype(object) if len(rounded) else slack
        for row in rounded:
            columns, values = self.entries(row)
            shift = exact_sum(values * base[columns])
            for side, limit in enumerate(self.exact_limits(row)):
                if not is_infinite(limit):
                    slack[side, row] = (2 * side - 1) * plus(limit, -shift, -limits[side, row])
        A.sort_indices()
        return Constraints(A, limits, slack)

    @cached_property
    def _needed(self) -> Bools:
        """The limits that some point breaks. An equation keeps both or neither."""
        least, most = self.activity_range
        binding = np.stack([least < self.inner[0], most > self.inner[1]])
        return np.asarray(binding | (binding.any(axis=0) & (self.limits[0] == self.limits[1])))

    @property
    def has_idle_limits(self) -> bool:
        return bool((self._needed != np.isfinite(self.limits)).any() or not self._needed.any(axis=0).all())

    def without_idle_limits(self) -> "Constraints":
        limits = np.where(self._needed, self.limits, _OUTWARD * np.inf)
        return Constraints(self.A, limits, self.slack).select(np.flatnonzero(self._needed.any(axis=0)))

    def in_integers(self) -> "Constraints":
        """The same feasible points, with every row that allows it restated as a whole one in lowest terms."""
        if not len(self) or (self.whole.all() and (abs(self.A.data) == 1).all()):
            return self
        A, limits, row = self.A.copy(), self.limits.copy(), row_indices(self.A)
        restated = self._adds_exactly.copy()
        plain = (is_whole(limits) & (self.slack >= 0) & (self.slack < 1)).all(axis=0)
        for k in np.flatnonzero(restated & ~plain):
            lower, upper = (min(max(limit, -_FAR), _FAR) for limit in self.exact_limits(k))
            limits[:, k] = np.where(np.isinf(limits[:, k]), limits[:, k], [-float(-lower // 1), upper // 1])
        smallest = _reduce_rows(np.minimum, A, abs(A.data)).clip(1 / _FAR)
        decades = np.floor(np.log10(smallest))
        for scale in (1 / smallest, *(10.0 ** (digits - decades) for digits in range(_MOST_DIGITS))):
            if restated.all():
                break
            fits, integers, whole_limits = self._scaled(scale)
            fits &= ~restated
            A.data[fits[row]], limits[:, fits] = integers[fits[row]], whole_limits[:, fits]
            restated |= fits
        divisor = _reduce_rows(np.gcd, A, np.where(restated[row], abs(A.data), 1).astype(np.int64))
        A.data /= divisor[row]
        reachable = restated & (abs(limits) < math.inf)
        np.floor_divide(_OUTWARD * limits, divisor, out=limits, where=reachable)
        limits[0, reachable[0]] *= -1
        slack = np.where(restated, 0.0, self.slack)
        return Constraints(A, limits + 0.0, slack.astype(float) if restated.all() else slack)

    def _scaled(self, scale: Floats) -> tuple[Bools, Floats, Floats]:
        """Whether each row times its scale is as good as integers, those integers, and their limits."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = self.A.data * scale[row_indices(self.A)]
            integers = np.rint(scaled)
            # No sum of the integers is further than this from the same sum of the scaled row.
            drift = self._by_row(abs(scaled - integers) + 2 * EPS * abs(scaled))
            widest = np.floor(_OUTWARD * self.outer * scale + drift)
            narrowest = np.floor(_OUTWARD * self.inner * scale - drift)
            fits = (drift < _MOST_SLACK) & (widest == narrowest).all(axis=0)
        return fits & (np.isinf(widest) == np.isinf(self.limits)).all(axis=0), integers, _OUTWARD * widest


def given_slack(largest: Any) -> Any:
    """The slack of users' rows with these largest coefficients."""
    return np.minimum(_SLACK_SHARE * largest, _MOST_SLACK)


def _reduce_rows(operation: Any, A: Sparse, values: Any) -> Any:
    """One value for each row of `A`, from one for each entry; 1 for an empty row."""
    result, filled = np.ones(A.shape[0], values.dtype), np.flatnonzero(np.diff(A.indptr))
    result[filled] = operation.reduceat(values, A.indptr[filled])
    return result


def largest_entries(A: Sparse) -> Floats:
    """The size of each row's largest entry; 1 for an empty row."""
    return np.asarray(_reduce_rows(np.maximum, A, abs(A.data)))
