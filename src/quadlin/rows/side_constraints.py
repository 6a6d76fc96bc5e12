"""The rows that a special method's bound ignores. It only drops the choices that they rule out.

No proof needs all of them: the search rejects every point that violates one.
"""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.model.constraints import Constraints
from quadlin.rows.integer import IntegerRows, KnapsackForm

# A problem with more sides than this beside a method's own is no longer that method's kind.
MOST_SIDE_CONSTRAINTS = 40


class SideConstraints(NamedTuple):
    """`weights @ x <= room`, in integers whose sums are exact."""

    weights: Floats
    room: Floats

    @staticmethod
    def of(constraints: Constraints) -> "SideConstraints":
        """The first `MOST_SIDE_CONSTRAINTS` sides."""
        first = constraints.select(np.arange(min(len(constraints), MOST_SIDE_CONSTRAINTS)))
        sides = KnapsackForm.of(IntegerRows.of(first))
        weights = np.zeros((len(sides.room), constraints.A.shape[1]))
        weights[sides.side, sides.literals >> 1] = sides.weights * (1 - 2 * (sides.literals & 1))
        room = sides.room + weights.clip(max=0).sum(axis=1)
        return SideConstraints(weights[:MOST_SIDE_CONSTRAINTS], room[:MOST_SIDE_CONSTRAINTS])

    def with_none(self) -> "SideConstraints":
        """With one more variable, which weighs nothing."""
        return SideConstraints(np.pad(self.weights, ((0, 0), (0, 1))), self.room)

    def on(self, variables: Ints) -> "SideConstraints":
        return SideConstraints(np.ascontiguousarray(self.weights[:, variables]), self.room)
