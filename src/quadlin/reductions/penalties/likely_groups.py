"""Guesses one-hot groups whose penalties are too mild to be proved, as often in graph colouring."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from quadlin.base.arrays import Floats, Sparse, from_entries, row_indices, some_entries
from quadlin.model.constraints import Constraints, largest_entries
from quadlin.model.problem import Problem
from quadlin.reductions.penalties.forbidden_pairs import orientation
from quadlin.reductions.reduction import Reduction, complement

# A pair within a group has at least this share of the largest product of either member.
_LARGE = 0.7
# The most pairs of such products with a variable in common, which are all looked at.
_MOST_WORK = 5e7
_SMALLEST_GROUP = 3


def _largest(matrix: Sparse, share: float) -> Sparse:
    """Ones for the entries that have this share of the largest in their row, and in their column."""
    tops: Floats = largest_entries(matrix)
    return some_entries(
        matrix, matrix.data >= share * np.maximum(tops[row_indices(matrix)], tops[matrix.indices])
    ).sign()


def under_likely_groups(problem: Problem) -> Reduction | None:
    """The problem with a row for each clique of heavy penalties, if these cover most of its variables.

    The rows may cut off every optimum, so this step is for heuristics alone.
    """
    step, n = complement(problem, orientation(problem)), problem.n
    heavy = _largest(-step.problem.symmetric, _LARGE)
    if not heavy.nnz or (np.diff(heavy.indptr) ** 2.0).sum() > _MOST_WORK:
        return None
    links = _largest((heavy @ heavy) * heavy, 1.0)  # the pairs with the most neighbours in common
    count, group = connected_components(links, directed=False)
    sizes = np.bincount(group)
    is_clique = (np.bincount(group, np.diff(links.indptr)) == sizes * (sizes - 1)) & (
        sizes >= _SMALLEST_GROUP
    )
    if 2 * sizes[is_clique].sum() <= n:
        return None
    A = from_entries(group, np.arange(n), np.ones(n), (count, n))[np.flatnonzero(is_clique)]
    return step._replace(
        name="likely groups", problem=step.problem.replace(constraints=Constraints.strict(A, -np.inf, 1))
    )
