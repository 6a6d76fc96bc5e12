"""Finds an assignment among a problem's rows."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from quadlin.base.arrays import Ints
from quadlin.model.constraints import Constraints
from quadlin.model.problem import Problem
from quadlin.rows.side_constraints import MOST_SIDE_CONSTRAINTS, clique_rows

# The assignment method holds size⁴ numbers at each depth.
_LARGEST_SIZE = 32


class Grid(NamedTuple):
    """The `cells` are a square of variables with one 1 in each row and column. A hole has the number n."""

    cells: Ints
    side_rows: Constraints


def find_grid(problem: Problem) -> Grid | None:
    if problem.n > _LARGEST_SIZE**2 or problem.m > 2 * _LARGEST_SIZE + MOST_SIDE_CONSTRAINTS:
        return None
    lines = clique_rows(problem)
    lines = lines[problem.row_lower[lines] == 1]
    # An equation whose variables all have two others is a side row.
    lines = lines[problem.A[lines] @ (problem.A[lines].sum(axis=0) == 2) > 0]
    A, size = problem.A[lines], len(lines) // 2
    if (
        not 2 < size <= _LARGEST_SIZE
        or problem.m - len(lines) > MOST_SIDE_CONSTRAINTS
        or (A.sum(axis=0) != 2).any()
    ):
        return None
    distances = shortest_path(A @ A.T, unweighted=True, indices=0)
    is_column = np.nan_to_num(distances, posinf=0) % 2 == 1
    if len(lines) != 2 * size or is_column.sum() != size or (A[is_column].sum(axis=0) != 1).any():
        return None
    row, column = ((np.arange(size) @ A[family]).astype(np.int64) for family in (~is_column, is_column))
    cells = np.full((size, size), problem.n)
    cells[row, column] = np.arange(problem.n)
    if (cells < problem.n).sum() < problem.n:  # two variables share a cell
        return None
    return Grid(cells, problem.rows.select(np.setdiff1d(np.arange(problem.m), lines)))
