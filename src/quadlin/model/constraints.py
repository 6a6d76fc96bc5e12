"""Defines "feasible": a row holds if its exact sum lies within its sides, widened by its tolerance.

Code that adds rows up in floating point gets `outer` sides, which lose no feasible point, or `inner` ones,
which admit no other. Only `violated` decides what lies between.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Index, Ints, Sparse, freeze, row_indices, sum_by
from quadlin.base.exact import EPS, INTEGER_RANGE, Exact, exact_sum, is_infinite, is_integral, plus, sum_error

# A user's row may miss its side by this share of its largest coefficient, so that 0.1 + 0.2 <= 0.3 holds,
# but never by enough to matter for integers.
_RELATIVE_TOLERANCE, _LARGEST_TOLERANCE = 1e-9, 1e-3
# No sum of coefficients comes near this, and arithmetic on it does not overflow.
_FAR = 1e200
_OUTWARD = np.array([[-1], [1]])
# A row is tried as integers with up to this many digits in its smallest coefficient.
_MOST_DIGITS = 12


@dataclass(frozen=True, eq=False)
class Constraints:
    """`sides[0] - tolerance[0] <= A x <= sides[1] + tolerance[1]`, in exact arithmetic.

    After a reduction, `tolerance` also holds what rounding took from the shifted sides, as Fractions.
    """

    A: Sparse
    sides: Floats
    tolerance: Any

    def __post_init__(self) -> None:
        freeze(self.A, self.sides)

    def __setstate__(self, state: dict[str, Any]) -> None:
        earlier_names = {"limits": "sides", "slack": "tolerance"}
        vars(self).update({earlier_names.get(name, name): value for name, value in state.items()})

    @staticmethod
    def given(A: Sparse, lower: Floats, upper: Floats) -> "Constraints":
        """A user's rows, with their tolerance."""
        tolerance = feasibility_tolerance(largest_entries(A))
        return Constraints(A, np.stack([lower, upper]), np.stack([tolerance, tolerance]))

    @staticmethod
    def strict(A: Sparse, lower: Any, upper: Any) -> "Constraints":
        sides = np.empty((2, A.shape[0]))
        sides[0], sides[1] = lower, upper
        return Constraints(A, sides, np.zeros_like(sides))

    def __len__(self) -> int:
        return len(self.sides[0])

    def entries(self, row: Index) -> tuple[Ints, Floats]:
        span = slice(self.A.indptr[row], self.A.indptr[row + 1])
        return self.A.indices[span], self.A.data[span]

    def exact_sides(self, row: Index) -> tuple[Exact, Exact]:
        (lower, upper), (below, above) = self.sides[:, row].tolist(), self.tolerance[:, row].tolist()
        return plus(lower, -below), plus(upper, above)

    @cached_property
    def _sizes(self) -> Floats:
        return self._by_row(abs(self.A.data))

    def _by_row(self, values: Any) -> Floats:
        return sum_by(row_indices(self.A), values, len(self))

    @cached_property
    def _adds_exactly(self) -> Bools:
        return np.asarray((self._by_row(~is_integral(self.A.data)) == 0) & (self._sizes < INTEGER_RANGE))

    @cached_property
    def integral(self) -> Bools:
        """The rows of integers without tolerance, on which floating point is exact."""
        return np.asarray(self._adds_exactly & (is_integral(self.sides) & (self.tolerance == 0)).all(axis=0))

    @cached_property
    def _band(self) -> tuple[Floats, Floats]:
        """The sides with their tolerance, and how far rounding can move a sum against them."""
        sides, tolerance = self.sides.clip(-_FAR, _FAR), self.tolerance.astype(float)
        error = sum_error(self._sizes, np.diff(self.A.indptr) + 2) + 2 * EPS * (abs(sides) + abs(tolerance))
        widened = np.where(np.isinf(self.sides), self.sides, sides + _OUTWARD * tolerance)
        return widened, error * ~self.integral

    @cached_property
    def outer(self) -> Floats:
        return np.asarray(self._band[0] + _OUTWARD * self._band[1])

    @cached_property
    def inner(self) -> Floats:
        return np.asarray(self._band[0] - _OUTWARD * self._band[1])

    def violated(self, x: Ints) -> Bools:
        """Which rows the 0/1 vector `x` violates."""
        activity = self.A @ x
        violated: Bools = (activity < self.inner[0]) | (activity > self.inner[1])
        for row in np.flatnonzero(violated & (activity >= self.outer[0]) & (activity <= self.outer[1])):
            (columns, values), (lower, upper) = self.entries(row), self.exact_sides(row)
            violated[row] = not lower <= exact_sum(values * x[columns]) <= upper
        return violated

    def met(self, points: Ints) -> Bools:
        """Which of these 0/1 vectors violate no row."""
        sums = (self.A @ points.T).T
        met: Bools = ((self.outer[0] <= sums) & (sums <= self.outer[1])).all(axis=1)
        for k in np.flatnonzero(met & ((sums < self.inner[0]) | (self.inner[1] < sums)).any(axis=1)):
            met[k] = not self.violated(points[k]).any()
        return met

    def at_most(self) -> tuple[Sparse, Floats]:
        """`G x <= h`, with the outer sides."""
        sides = np.r_[self.outer[1], -self.outer[0]]
        bounded = np.flatnonzero(np.isfinite(sides))
        return sp.vstack([self.A, -self.A], format="csr")[bounded], sides[bounded]

    @cached_property
    def activity_range(self) -> tuple[Floats, Floats]:
        return activity_bounds(row_indices(self.A), self.A.data, len(self))

    @property
    def unreachable(self) -> bool:
        """Whether some row is plainly violated at every point."""
        (least, most), (lower, upper) = self.activity_range, self.outer
        return bool(((least > upper) | (most < lower) | (lower > upper)).any())

    def select(self, rows: Any, A: Sparse | None = None) -> "Constraints":
        """Some of the rows. `A` may give them with their columns in another order."""
        return Constraints(self.A[rows] if A is None else A, self.sides[:, rows], self.tolerance[:, rows])

    def negated(self, rows: Bools) -> "Constraints":
        """The same feasible points, with these rows multiplied by -1."""
        A = self.A.copy()
        A.data[rows[row_indices(A)]] *= -1
        sides, tolerance = np.where(rows, 0 - self.sides[::-1], self.sides), self.tolerance
        return Constraints(A, sides, np.where(rows, tolerance[::-1], tolerance))

    def joined(self, other: "Constraints") -> "Constraints":
        A = sp.vstack([self.A, other.A], format="csr")
        return Constraints(A, np.c_[self.sides, other.sides], np.c_[self.tolerance, other.tolerance])

    def shifted(self, base: Ints, A: Sparse) -> "Constraints":
        """The rows `A`, under these sides less the sums at the 0/1 vector `base`. Nothing is rounded."""
        sides, tolerance = self.sides - self.A @ base, self.tolerance
        rounded = np.flatnonzero(~self.integral & (self._by_row(base[self.A.indices]) > 0))
        tolerance = tolerance.astype(object) if len(rounded) else tolerance
        for row in rounded:
            columns, values = self.entries(row)
            shift = exact_sum(values * base[columns])
            for side, bound in enumerate(self.exact_sides(row)):
                if not is_infinite(bound):
                    tolerance[side, row] = (2 * side - 1) * plus(bound, -shift, -sides[side, row])
        A.sort_indices()
        return Constraints(A, sides, tolerance)

    @cached_property
    def _needed(self) -> Bools:
        """The sides that some point violates. An equation keeps both or neither."""
        least, most = self.activity_range
        binding = np.stack([least < self.inner[0], most > self.inner[1]])
        return np.asarray(binding | (binding.any(axis=0) & (self.sides[0] == self.sides[1])))

    @property
    def has_redundant_sides(self) -> bool:
        return bool((self._needed != np.isfinite(self.sides)).any() or not self._needed.any(axis=0).all())

    def without_redundant_sides(self) -> "Constraints":
        sides = np.where(self._needed, self.sides, _OUTWARD * np.inf)
        return Constraints(self.A, sides, self.tolerance).select(np.flatnonzero(self._needed.any(axis=0)))

    def in_integers(self) -> "Constraints":
        """The same feasible points, with every row that allows it restated as integers in lowest terms."""
        if not len(self) or (self.integral.all() and (abs(self.A.data) == 1).all()):
            return self
        A, sides, row = self.A.copy(), self.sides.copy(), row_indices(self.A)
        restated = self._adds_exactly.copy()
        plain = (is_integral(sides) & (self.tolerance >= 0) & (self.tolerance < 1)).all(axis=0)
        for k in np.flatnonzero(restated & ~plain):
            lower, upper = (min(max(bound, -_FAR), _FAR) for bound in self.exact_sides(k))
            sides[:, k] = np.where(np.isinf(sides[:, k]), sides[:, k], [-float(-lower // 1), upper // 1])
        smallest = _reduce_rows(np.minimum, A, abs(A.data)).clip(1 / _FAR)
        decades = np.floor(np.log10(smallest))
        for scale in (1 / smallest, *(10.0 ** (digits - decades) for digits in range(_MOST_DIGITS))):
            if restated.all():
                break
            fits, integers, integer_sides = self._scaled(scale)
            fits &= ~restated
            A.data[fits[row]], sides[:, fits] = integers[fits[row]], integer_sides[:, fits]
            restated |= fits
        divisor = _reduce_rows(np.gcd, A, np.where(restated[row], abs(A.data), 1).astype(np.int64))
        A.data /= divisor[row]
        reachable = restated & (abs(sides) < math.inf)
        np.floor_divide(_OUTWARD * sides, divisor, out=sides, where=reachable)
        sides[0, reachable[0]] *= -1
        tolerance = np.where(restated, 0.0, self.tolerance)
        return Constraints(A, sides + 0.0, tolerance.astype(float) if restated.all() else tolerance)

    def _scaled(self, scale: Floats) -> tuple[Bools, Floats, Floats]:
        """Whether each row times its scale is as good as integers, those integers, and their sides."""
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = self.A.data * scale[row_indices(self.A)]
            integers = np.rint(scaled)
            # No sum of the integers is further than this from the same sum of the scaled row.
            drift = self._by_row(abs(scaled - integers) + 2 * EPS * abs(scaled))
            widest = np.floor(_OUTWARD * self.outer * scale + drift)
            narrowest = np.floor(_OUTWARD * self.inner * scale - drift)
            fits = (drift < _LARGEST_TOLERANCE) & (widest == narrowest).all(axis=0)
        return fits & (np.isinf(widest) == np.isinf(self.sides)).all(axis=0), integers, _OUTWARD * widest


def activity_bounds(row: Ints, value: Floats, count: int) -> tuple[Floats, Floats]:
    """The least and the most that each of `count` rows can sum to, from their entries."""
    return sum_by(row, np.minimum(value, 0), count), sum_by(row, np.maximum(value, 0), count)


def feasibility_tolerance(largest: Any) -> Any:
    """The tolerance of users' rows with these largest coefficients."""
    return np.minimum(_RELATIVE_TOLERANCE * largest, _LARGEST_TOLERANCE)


def _reduce_rows(operation: Any, A: Sparse, values: Any) -> Any:
    """One value for each row of `A`, from one for each entry; 1 for an empty row."""
    result, filled = np.ones(A.shape[0], values.dtype), np.flatnonzero(np.diff(A.indptr))
    result[filled] = operation.reduceat(values, A.indptr[filled])
    return result


def row_scales(A: Sparse) -> Floats:
    """The powers of two that bring each row's largest entry to between 1 and 2."""
    return np.asarray(np.ldexp(1.0, 1 - np.frexp(largest_entries(A))[1]))


def largest_entries(A: Sparse) -> Floats:
    """The size of each row's largest entry; 1 for an empty row."""
    return np.asarray(_reduce_rows(np.maximum, A, abs(A.data)))
