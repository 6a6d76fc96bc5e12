"""Variables that the constraints force, or that the objective pushes where no constraint objects."""

from quadlin.base.arrays import row_indices
from quadlin.model.constraints import activity_bounds
from quadlin.model.objective import gain_range
from quadlin.model.problem import Problem
from quadlin.reductions.reduction import Reduction, substitute
from quadlin.rows.integer import without_duplicates
from quadlin.rows.propagation import forced_literals
from quadlin.rows.structure import locks


def fix(problem: Problem) -> Reduction | None:
    G, h = problem.rows.at_most()
    (low, high), (down, up) = gain_range(problem), locks(problem)
    zeros, ones, row = ~down & (high <= 0), ~up & (low >= 0), row_indices(G)
    forced = forced_literals(row, G.indices, G.data, h - activity_bounds(row, G.data, len(h))[0])[0]
    zeros[forced[forced & 1 == 1] >> 1] = ones[forced[forced & 1 == 0] >> 1] = True
    rows = problem.rows
    changes = zeros.any() or ones.any() or rows.unreachable or rows.has_redundant_sides
    if changes or len(without_duplicates(rows)) < len(rows):
        return substitute("propagation and dominance", problem, zeros | ones, ones)
    return None
