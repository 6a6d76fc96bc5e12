"""How a node is split: by merging two spins, or by the number of literals that load the inequalities."""

import numpy as np

from quadlin.base.arrays import Floats, sum_by
from quadlin.methods.sdp.equations import Equations
from quadlin.methods.sdp.node import Node
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.rows.integer import IntegerRows, KnapsackForm


def merging_pairs(C: Floats, V: Floats, pressure: Floats) -> list[tuple[int, int]]:
    """Two literals to make equal for each child, the likelier one last.

    Where inequalities bind, an undecided variable that weighs on them is fixed. Otherwise the weightiest spin
    gets an undecided one that would decide many others.
    """
    X = V @ V.T
    hub = len(C) - 1 if pressure.any() else int(abs(C * X).sum(axis=1).argmax())
    lean = X[hub]
    if pressure.any():
        score = (1 - lean**2) * pressure
    else:
        score = ((X - np.outer(lean, lean)) ** 2).sum(axis=1) / (1 + abs(lean))
    score[hub] = -1
    other = int(score.argmax())
    apart = int(lean[other] < 0)
    return [(2 * hub, 2 * other + opposite) for opposite in (1 - apart, apart)]


class Count:
    """The sum of the variables with these `signs`, which is one more row with sides of each node's own.

    Where every product is a reward, the count matters more than any variable. Once it is fixed, it is an
    equation, which takes the common part out of the objective and of the inequalities.
    """

    def __init__(self, rows: IntegerRows, size: int, equations: Equations | None) -> None:
        sides = KnapsackForm.of(rows)
        first = np.diff(sides.origin >> 1, prepend=-1) > 0  # a range votes once
        inequality = ((rows.lower < rows.upper) & (rows.lengths > 2))[sides.origin >> 1]
        literals = sides.literals[(first & inequality)[sides.side]]
        self.signs = np.sign(sum_by(literals >> 1, 1 - 2 * (literals & 1), size))
        if equations and abs(equations.reduced(self.signs[None])[0][0, :-1]).max(initial=0) < 1e-6:
            self.signs[:] = 0  # the equations fix it already
        columns = np.flatnonzero(self.signs)
        self._rows = rows._replace(
            row=np.r_[rows.row, np.full(len(columns), len(rows.lower))],
            column=np.r_[rows.column, columns],
            value=np.r_[rows.value, self.signs[columns]],
        )

    def rows(self, node: Node) -> IntegerRows:
        """The problem's rows and the count's, on the original variables. They are yet to be tightened."""
        rows, (lower, upper) = self._rows, node.limits
        return rows._replace(lower=np.append(rows.lower, lower), upper=np.append(rows.upper, upper))

    def ranges(
        self, node: Node, rows: IntegerRows, parameters: SemidefiniteParameters
    ) -> list[tuple[float, float]]:
        """Ranges that cover the node's own, if the count is nearly decided but not yet fixed."""
        if rows.lower[-1] == rows.upper[-1]:
            return []
        vector = (self.signs * (1 - 2 * (node.literal_of & 1))) @ node.V[node.literal_of >> 1] / 2
        along, (lower, upper) = float(vector @ node.V[-1]), node.limits
        if vector @ vector - along**2 > parameters.decided_variance:
            return []
        middle = float(np.clip(np.rint(along + self.signs.sum() / 2), lower, upper))
        parts = (lower, middle - 1), (middle + 1, upper), (middle, middle)
        return [(low, high) for low, high in parts if low <= high]
