"""Detects structure in rows: cliques, one-hot groups, assignments, capacities and locks."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import shortest_path

from quadlin.base.arrays import Bools, Ints, Sparse, row_indices, sum_by
from quadlin.model.constraints import Constraints
from quadlin.model.problem import Problem
from quadlin.rows.integer import IntegerRows

# Profits divided by lighter weights than this could overflow.
_LEAST_WEIGHT = 1e-100


class Grid(NamedTuple):
    """The `cells` are a square of variables with one 1 in each row and column. A hole has the number n."""

    cells: Ints
    others: Constraints


def find_assignment(problem: Problem) -> Grid | None:
    lines = clique_rows(problem)
    lines = lines[problem.row_lower[lines] == 1]
    # An equation whose variables all have two others is a side constraint.
    lines = lines[problem.A[lines] @ (problem.A[lines].sum(axis=0) == 2) > 0]
    A, size = problem.A[lines], len(lines) // 2
    if size < 2 or (A.sum(axis=0) != 2).any():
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


def unit_rows(A: Sparse) -> Bools:
    """The rows whose coefficients are all ±1."""
    return np.asarray(sum_by(row_indices(A), abs(A.data) != 1, A.shape[0]) == 0)


def one_hot_rows(rows: Constraints) -> Bools:
    """The equations that are 1 away from their least or their largest sum."""
    (least, most), (lower, upper) = rows.activity_range, rows.sides
    return np.asarray((lower == upper) & (np.minimum(upper - least, most - lower) == 1))


def clique_rows(problem: Problem) -> Ints:
    """The rows that allow one of their variables at most."""
    A, rows = problem.A, problem.rows
    ones = sum_by(row_indices(A), A.data != 1, problem.m) == 0
    return np.flatnonzero(rows.integral & ones & (problem.row_upper == 1) & (problem.row_lower <= 1))


def disjoint_groups(problem: Problem) -> list[int]:
    """Clique rows without a variable in common: equations first, and then the longest."""
    return disjoint_rows(problem.A, clique_rows(problem), problem.row_lower == 1)


def disjoint_rows(A: Sparse, rows: Ints, is_equation: Bools) -> list[int]:
    """The same choice among these rows."""
    lengths, taken, chosen = np.diff(A.indptr), np.zeros(A.shape[1], bool), []
    for row in rows[np.lexsort((-lengths[rows], ~is_equation[rows]))].tolist():
        if lengths[row] > 1 and not taken[members := A.indices[A.indptr[row] : A.indptr[row + 1]]].any():
            taken[members] = True
            chosen.append(row)
    return chosen


def capacity_row(problem: Problem) -> int | None:
    """Of the rows with a capacity and a positive weight for every item, the one that admits the least."""
    A, capacities = problem.A, problem.rows.outer[1]
    full = sum_by(row_indices(A), A.data > _LEAST_WEIGHT, problem.m) == problem.n
    rows = np.flatnonzero(full & (capacities >= 0) & (capacities < math.inf))
    return int(rows[(capacities[rows] / A[rows].sum(axis=1)).argmin()]) if len(rows) else None


def locks(problem: Problem) -> tuple[Bools, Bools]:
    """Whether lowering, and whether raising, each variable can violate a constraint."""
    G = problem.rows.at_most()[0]
    down, up = np.zeros((2, problem.n), bool)
    down[G.indices[G.data < 0]] = up[G.indices[G.data > 0]] = True
    return down, up


def triangle_rows(rows: IntegerRows) -> Bools:
    """The rows that say of three literals that they are not all equal."""
    three = (rows.lengths == 3) & (rows.most - rows.least == 3)
    return np.asarray(three & (rows.lower == rows.least + 1) & (rows.upper == rows.most - 1))
