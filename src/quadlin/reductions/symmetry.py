"""Rows that break the symmetry of one-hot groups whose values are interchangeable, as like machines are."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Ints, from_entries
from quadlin.model.constraints import Constraints
from quadlin.model.problem import Problem
from quadlin.rows.structure import disjoint_groups

# Only the first so many groups get rows. Later ones seldom open a new value.
_ORDERED_GROUPS = 6


def interchangeable_values(problem: Problem) -> Ints | None:
    """A table of variables with a one-hot group in each line, whose columns can be permuted freely.

    The products and the other rows suggest the columns, by what they connect. A swap of two columns
    and a rotation of all then confirm them, for these two generate every permutation.
    """
    own = [row for row in disjoint_groups(problem) if problem.row_lower[row] == 1]
    if len({len(problem.rows.entries(row)[0]) for row in own}) != 1:
        return None
    table = np.array([problem.rows.entries(row)[0] for row in own], np.int64)
    if (problem.c[table] != problem.c[table[:, :1]]).any():
        return None
    others = problem.rows.select(np.setdiff1d(np.arange(problem.m), own))
    members, A = table.ravel(), abs(others.A[:, table.ravel()])
    graph = sp.block_array([[abs(problem.symmetric[members][:, members]), A.T], [A, None]])
    parts = connected_components(graph, directed=False)[1][: len(members)].reshape(table.shape)
    table = np.take_along_axis(table, parts.argsort(axis=1), axis=1)
    swap, rotation = (table[:, :2], table[:, 1::-1]), (table, np.roll(table, 1, axis=1))
    return table if all(_is_symmetry(problem, others, *move) for move in (swap, rotation)) else None


def _is_symmetry(problem: Problem, rows: Constraints, variables: Ints, images: Ints) -> bool:
    order = np.arange(problem.n)
    order[variables] = images
    if (problem.c[order] != problem.c).any() or (problem.symmetric[order][:, order] != problem.symmetric).nnz:
        return False
    permuted = rows.select(slice(None), rows.A[:, order].sorted_indices())
    spelled = (
        {(*(part.tobytes() for part in form.entries(row)), form.exact_sides(row)) for row in range(len(form))}
        for form in (rows, permuted)
    )
    return next(spelled) == next(spelled)


def with_values_in_order(problem: Problem, table: Ints) -> Problem:
    """A group may take a value only if an earlier group has the value before it. Heavy groups come first."""
    weights = abs(problem.A).sum(axis=0)[table].sum(axis=1)
    table = table[np.argsort(-weights, kind="stable")[:_ORDERED_GROUPS]]
    places = [(group, value) for group in range(len(table)) for value in range(1, table.shape[1])]
    entries = [(row, table[place], 1) for row, place in enumerate(places)]
    entries += [
        (row, k, -1) for row, (group, value) in enumerate(places) for k in table[value - 1 : group, value - 1]
    ]
    i, j, values = np.transpose(entries)
    rows = Constraints.strict(from_entries(i, j, values, (len(places), problem.n)), -np.inf, 0)
    return problem.replace(constraints=rows.joined(problem.rows))
