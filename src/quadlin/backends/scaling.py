"""Scaling by powers of two, which is exact, so that solvers' absolute tolerances fit the data."""

from dataclasses import replace

import numpy as np

from quadlin.backends.base import Outcome
from quadlin.base.arrays import Floats, row_indices
from quadlin.model.constraints import largest_entries
from quadlin.model.linear import LinearModel

# Solvers prune by about 1e-6 in absolute terms, so a difference that matters must come out above this.
_LEAST_RESOLUTION = 2.0**-13
# The largest coefficient of the objective, and of each row, is brought into [1, _LARGEST].
_LARGEST = 2.0**22
# Glover's rows hold sums of the objective, and must be met to within an absolute tolerance.
_LARGEST_SUM = 2.0**15


def _into_range(largest: Floats, most: float = _LARGEST) -> Floats:
    size = np.where(largest > 0, largest, 1.0)
    return np.asarray(np.exp2(np.ceil(np.log2(np.clip(size, 1.0, most) / size))))


def _objective_factor(objective: Floats, resolution: float, most: float) -> float:
    largest = np.abs(objective).max(initial=0.0)
    factor = float(_into_range(np.array(largest), most))
    while 0 < resolution * factor < _LEAST_RESOLUTION and largest * factor < most:
        factor *= 2
    return factor


class ModelScaling:
    """`model` in solver-friendly units, and the way back. Ordinary integer data is left as it is."""

    def __init__(self, model: LinearModel, resolution: float) -> None:
        matrix, objective = model.matrix, model.objective
        self.columns, self.rows = np.ones(len(objective)), _into_range(largest_entries(matrix))
        if model.sums is None:
            self.factor = _objective_factor(objective, resolution, _LARGEST)
        else:  # Glover's columns and their rows are in the objective's units, and must scale with it
            sums = np.r_[objective[: model.n], abs(model.sums).sum(axis=1)]
            self.factor = _objective_factor(sums, resolution, _LARGEST_SUM)
            self.columns[model.n : 2 * model.n] = 1 / self.factor
            self.rows[row_indices(matrix)[matrix.indices // max(model.n, 1) == 1]] = self.factor
        if (self.rows != 1).any() or (self.columns != 1).any():
            matrix = matrix.copy()
            matrix.data *= self.rows[row_indices(matrix)] * self.columns[matrix.indices]
        self.model = replace(
            model,
            objective=objective * self.columns * self.factor,
            offset=model.offset * self.factor,
            matrix=matrix,
            row_lower=model.row_lower * self.rows,
            row_upper=model.row_upper * self.rows,
            lower=model.lower / self.columns,
            upper=model.upper / self.columns,
        )

    def undo(self, outcome: Outcome) -> Outcome:
        return replace(
            outcome,
            values=None if outcome.values is None else outcome.values * self.columns,
            objective=None if outcome.objective is None else outcome.objective / self.factor,
            bound=None if outcome.bound is None else outcome.bound / self.factor,
            duals=None if outcome.duals is None else outcome.duals * self.rows / self.factor,
        )
