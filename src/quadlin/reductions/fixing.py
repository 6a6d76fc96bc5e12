"""Variables that the constraints force, or that the objective pushes where no constraint objects."""

import numpy as np

from quadlin.base.arrays import Bools, row_indices, sum_by
from quadlin.model.objective import gain_range
from quadlin.model.problem import Problem
from quadlin.reductions.reduction import Reduction, substitute
from quadlin.rows.integer import without_duplicates


def locks(problem: Problem) -> tuple[Bools, Bools]:
    """Whether lowering, and whether raising, each variable can break a constraint."""
    G = problem.rows.at_most()[0]
    down, up = np.zeros((2, problem.n), bool)
    down[G.indices[G.data < 0]] = up[G.indices[G.data > 0]] = True
    return down, up


def fix(problem: Problem) -> Reduction | None:
    G, h = problem.rows.at_most()
    least = sum_by(row_indices(G), G.data.clip(max=0), len(h))
    low, high = gain_range(problem)
    down, up = locks(problem)
    zeros, ones = ~down & (high <= 0), ~up & (low >= 0)
    too_large = abs(G.data) > (h - least)[row_indices(G)]
    zeros[G.indices[too_large & (G.data > 0)]] = ones[G.indices[too_large & (G.data < 0)]] = True
    rows = problem.rows
    if (
        zeros.any()
        or ones.any()
        or rows.unreachable
        or rows.has_redundant_sides
        or len(without_duplicates(rows)) < len(rows)
    ):
        return substitute("propagation and dominance", problem, zeros | ones, ones)
    return None
