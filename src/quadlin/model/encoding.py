"""How a problem's bits spell the user's own variables, and which auxiliary variables stand for products.

Invariant: under the `definitions`, the bit vectors and the user's points match one to one. So no method has
to know of an encoding, and no solution can count twice.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Ints, Sparse, finite, from_entries, runs
from quadlin.base.errors import InputError
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.constraints import Constraints

# An integer is its lower bound plus a binary number, a spin has one bit, and a choice has one for each case.
INTEGER, SPIN, CHOICE = range(1, 4)
# The most values of an integer, and the largest size of its bounds.
MOST_VALUES, LARGEST_BOUND = 2**32, 10**15


def is_encodable(bounds: Any) -> Bools:
    """Which integers have a range within those limits."""
    return np.asarray((bounds[1] < bounds[0] + MOST_VALUES) & (abs(bounds) <= LARGEST_BOUND).all(axis=0))


@dataclass(frozen=True, eq=False)
class Encoding:
    """The bits of each variable in turn, then the auxiliary variables. `bounds[0]` has the lower bounds.

    `factors` is that of `Auxiliaries`. The problem's objective is within `rounding` of the user's. With a
    `denominator`, every true value is a whole multiple of its inverse.
    """

    names: tuple[Hashable, ...]
    kinds: Ints
    bounds: Ints
    factors: Ints = field(default_factory=lambda: np.empty((0, 2), np.int64))
    rounding: float = 0.0
    denominator: int = 0

    @property
    def is_sound(self) -> bool:
        """Whether the fields fit together, as those from a file may not."""
        if self.kinds.shape != (len(self.names),) or self.bounds.shape != (2, len(self.names)):
            return False
        (lower, upper), kinds = self.bounds, self.kinds
        within = (lower >= -LARGEST_BOUND) & (upper <= LARGEST_BOUND) & (lower <= upper)
        known = (kinds == INTEGER) | (kinds == CHOICE) | ((kinds == SPIN) & (lower == -1) & (upper == 1))
        if not (within & known & (upper - lower < MOST_VALUES)).all():
            return False
        a, b = self.factors.T
        earlier = (a >= 0) & (a < b) & (b < self.originals + np.arange(len(b)))
        return bool(earlier.all() and 0 <= self.rounding < np.inf and self.denominator >= 0)

    @cached_property
    def widths(self) -> Ints:
        span = (self.bounds[1] - self.bounds[0]) >> (self.kinds == SPIN)
        return np.asarray(np.where(self.kinds == CHOICE, span + 1, np.frexp(span)[1]), np.int64)

    @cached_property
    def originals(self) -> int:
        """The number of original variables."""
        return int(self.widths.sum())

    @property
    def n(self) -> int:
        return self.auxiliaries.n

    @property
    def auxiliaries(self) -> Auxiliaries:
        return Auxiliaries(self.originals, self.factors)

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """For each original bit, its place within its variable, and that variable."""
        return runs(0 * self.widths, self.widths)

    @cached_property
    def weights(self) -> Sparse:
        """The variables' values are `bounds[0] + weights @ x`. Each original bit has an entry."""
        place, owner = self._places
        kind = self.kinds[owner]
        sizes = np.where(kind == CHOICE, place, 1 << (place * (kind == INTEGER) + (kind == SPIN)))
        starts = np.r_[0, np.cumsum(self.widths)]
        return sp.csr_array((sizes, np.arange(self.originals), starts), (len(self.names), self.n))

    @cached_property
    def is_bit(self) -> Any:
        """The variables that are a single bit."""
        return (self.kinds == INTEGER) & (self.bounds[0] == 0) & (self.bounds[1] == 1)

    def bit_names(self) -> list[Hashable]:
        taken, (places, owners) = set(self.names), (part.tolist() for part in self._places)

        def fresh(name: str) -> str:
            while name in taken:
                name += "_"
            taken.add(name)
            return name

        words = {INTEGER: "bit", SPIN: "up", CHOICE: "case"}
        own = [
            self.names[k] if self.is_bit[k] else fresh(f"{self.names[k]}.{words[self.kinds[k]]}{place}")
            for place, k in zip(places, owners, strict=True)
        ]
        return [*own, *(fresh(f"product{k}") for k in range(len(self.factors)))]

    def values(self, x: Ints) -> Ints:
        """Of the user's variables, for one point or for each row of several."""
        return np.asarray((self.weights @ x.T).T + self.bounds[0])

    def bits(self, values: Any, what: str) -> Ints:
        """The point with these values of the user's variables. A spin also takes 0 for -1."""
        given, (lower, upper), spin = finite(what, values), self.bounds, self.kinds == SPIN
        if given.shape != lower.shape:
            raise InputError(f"{what} must have one number for each variable, but its shape is {given.shape}")
        for k in np.flatnonzero((given < lower) | (given > upper) | (given != np.rint(given)))[:1]:
            allowed = "-1 or 1" if spin[k] else f"a whole number from {lower[k]} to {upper[k]}"
            raise InputError(f"{what} has {given[k]:.16g} for {self.names[k]!r}; it must be {allowed}")
        place, owner = self._places
        steps, choice = ((given.astype(np.int64) - lower) >> spin)[owner], self.kinds[owner] == CHOICE
        return self.auxiliaries.completed(np.where(choice, steps == place, steps >> (place * ~choice) & 1))

    @cached_property
    def definitions(self) -> Constraints:
        """The rows that keep each variable within its range, and then three for each auxiliary variable."""
        ranges = list(self._ranges())
        columns, lower, upper = zip(*ranges, strict=True) if ranges else ((), (), ())
        row = np.repeat(np.arange(len(ranges)), np.array(list(map(len, columns)), int))
        A = from_entries(row, [j for bits in columns for j in bits], np.ones(len(row)), (len(ranges), self.n))
        return Constraints.strict(A, lower, upper).joined(self.auxiliaries.definitions())

    def _ranges(self) -> Iterator[tuple[list[int], float, float]]:
        """A binary number exceeds another if it has a 1 for a 0 of it, and all its higher 1s too."""
        for k in np.flatnonzero(self.kinds != SPIN).tolist():
            first, width = int(self.weights.indptr[k]), int(self.widths[k])
            span, ones = int(self.bounds[1, k] - self.bounds[0, k]), list[int]()
            if self.kinds[k] == CHOICE:
                yield list(range(first, first + width)), 1, 1
                continue
            for place in reversed(range(width)):
                if span >> place & 1:
                    ones.append(first + place)
                else:
                    yield [first + place, *ones], -np.inf, len(ones)

    def with_definitions(self, rows: Constraints) -> Constraints:
        """These rows, with the definitions as their last ones. Any that are there lose their tolerance."""
        own, first = self.definitions, len(rows) - len(self.definitions)
        if first >= 0 and (rows.sides[:, first:] == own.sides).all() and not (rows.A[first:] != own.A).nnz:
            rows = rows.select(np.arange(first))
        return rows.joined(own)


def samples(
    names: tuple[Hashable, ...], spin: bool, encoding: Encoding | None, points: Ints
) -> list[dict[Hashable, int]]:
    """The user's own variables at each of these 0/1 vectors."""
    values = encoding.values(points) if encoding else 2 * points - 1 if spin else points
    return [dict(zip(encoding.names if encoding else names, row, strict=True)) for row in values.tolist()]
