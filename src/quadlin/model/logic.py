"""Indicator constraints, special ordered sets and semi-continuous variables.

Invariant: a model's own sides and bounds hold at every feasible point. The tighter ones that hold only in
some cases are here, so code that ignores them has a relaxation.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints


class Indicators(NamedTuple):
    """Where the binary `variable` has this `value`, the `row` must lie within these `sides`."""

    row: Ints
    variable: Ints
    value: Ints
    sides: Floats

    @staticmethod
    def of(row: Any = (), variable: Any = (), value: Any = (), sides: Any = ((), ())) -> "Indicators":
        rows, variables, values = np.broadcast_arrays(
            *(np.asarray(v, np.int64) for v in (row, variable, value))
        )
        return Indicators(rows, variables, values, np.asarray(sides, float))

    def select(self, chosen: Any) -> "Indicators":
        return Indicators._make(part[..., chosen] for part in self)

    def joined(self, other: "Indicators") -> "Indicators":
        return Indicators._make(np.concatenate(parts, axis=-1) for parts in zip(self, other, strict=True))


class Sos(NamedTuple):
    """At most `order` of the `members` are not 0, and two must be neighbours. The `weights` rise."""

    name: Hashable
    order: int
    members: Ints
    weights: Floats

    @staticmethod
    def of(name: Hashable, order: int, members: Any, weights: Any) -> "Sos":
        rising = np.argsort(weights, kind="stable")
        return Sos(name, order, np.asarray(members, np.int64)[rising], np.asarray(weights, float)[rising])


class SemiContinuous(NamedTuple):
    """Each `variable` is 0, or lies within these `bounds`. It may be an integer."""

    variable: Ints
    bounds: Floats


class Logic(NamedTuple):
    indicators: Indicators = Indicators.of()
    sets: tuple[Sos, ...] = ()
    semi: SemiContinuous = SemiContinuous(np.empty(0, np.int64), np.empty((2, 0)))

    def __bool__(self) -> bool:
        return bool(len(self.indicators.row) or self.sets or len(self.semi.variable))

    def stated_sides(self, sides: Floats) -> Floats:
        """The model's sides, with those that the indicator constraints have when they apply."""
        sides = sides.copy()
        sides[:, self.indicators.row] = self.indicators.sides
        return sides

    def stated_bounds(self, bounds: Floats) -> Floats:
        """The model's bounds, with those that the semi-continuous variables have when they are not 0."""
        bounds = bounds.copy()
        bounds[:, self.semi.variable] = self.semi.bounds
        return bounds

    def involved(self, n: int) -> Bools:
        """The variables that it speaks of."""
        found = np.zeros(n, bool)
        for variables in (self.indicators.variable, self.semi.variable, *(sos.members for sos in self.sets)):
            found[variables] = True
        return found

    def renumbered(self, columns: Ints, rows: Ints) -> "Logic":
        """With these new places. An indicator constraint goes with its row, if that has the place -1."""
        kept = self.indicators.select(rows[self.indicators.row] >= 0)
        return Logic(
            kept._replace(row=rows[kept.row], variable=columns[kept.variable]),
            tuple(sos._replace(members=columns[sos.members]) for sos in self.sets),
            self.semi._replace(variable=columns[self.semi.variable]),
        )
