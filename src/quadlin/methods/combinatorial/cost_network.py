"""A problem as groups of values, with integer costs on single values and on pairs.

A value is a variable, or stands for none of its group. Costs are minimized here.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.model.problem import Problem
from quadlin.rows.integer import IntegerRows, KnapsackForm
from quadlin.rows.side_constraints import SideConstraints
from quadlin.rows.structure import disjoint_groups

# The costs of a point add up to less than this power of two, which leaves room for long sums of such totals.
_BITS = 38


class Network(NamedTuple):
    """Group g has the values from `starts[g]` up to `starts[g + 1]`.

    Invariant: no cost is negative, a feasible point costs less than `ceiling`, and it is worth at most
    -(constant + its costs) / scale.
    """

    variables: Ints  # of each value, or n for none
    starts: Ints
    singles: Ints
    pairs: Ints
    ties: np.ndarray  # the mean cost between two groups
    side_rows: SideConstraints
    constant: int
    scale: float
    ceiling: int

    @staticmethod
    def of(problem: Problem) -> "Network":
        own = disjoint_groups(problem)
        variables, starts = _values(problem, own)
        firsts, group = starts[:-1], np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        apart = group[:, None] != group

        def by_groups(operation: np.ufunc, matrix: np.ndarray) -> np.ndarray:
            return operation.reduceat(operation.reduceat(matrix, firsts, axis=0), firsts, axis=1)

        losses = -np.pad(problem.c, (0, 1))[variables]
        pair_losses = -np.pad(problem.symmetric.toarray(), (0, 1))[variables][:, variables] * apart
        size = np.maximum.reduceat(abs(losses), firsts).sum() + by_groups(np.maximum, abs(pair_losses)).sum()
        scale = math.ldexp(1, min(_BITS - 2 - math.frexp(size)[1], 900))
        singles, pairs = (np.floor(scale * part).astype(np.int64) for part in (losses, pair_losses))
        least, least_pairs = np.minimum.reduceat(singles, firsts), by_groups(np.minimum, pairs)
        singles, pairs = singles - least[group], np.ascontiguousarray(pairs - least_pairs[group][:, group])
        most = np.maximum.reduceat(singles, firsts).sum() + by_groups(np.maximum, pairs).sum() // 2
        ceiling = int(most + 1)
        others = problem.rows.select(np.setdiff1d(np.arange(problem.m), own))
        knapsacks = KnapsackForm.of(IntegerRows.of(others))
        forbidden = _forbidden(knapsacks, problem.n)[variables][:, variables] & apart
        ties = by_groups(np.add, np.where(forbidden, pairs.max() + 1.0, pairs))
        pairs[forbidden] = ceiling
        side_rows = SideConstraints.of(others.select(np.flatnonzero(np.diff(others.A.indptr) > 2)))
        ties = ties / np.outer(np.diff(starts), np.diff(starts))
        constant = least.sum() + least_pairs.sum() // 2
        side_rows = side_rows.with_none().on(variables)
        return Network(variables, starts, singles, pairs, ties, side_rows, int(constant), scale, ceiling)


def _values(problem: Problem, rows: list[int]) -> tuple[Ints, Ints]:
    """The groups of these rows, and one for each variable that is left."""
    none = [problem.n]
    groups = [problem.rows.entries(row)[0].tolist() + none * bool(problem.row_lower[row] < 1) for row in rows]
    groups += [[v, *none] for v in sorted(set(range(problem.n)).difference(*groups))]
    return np.concatenate(groups), np.cumsum([0, *map(len, groups)])


def _forbidden(sides: KnapsackForm, n: int) -> np.ndarray:
    literals, forbidden = sides.conflicts()[0], np.zeros((n + 1, n + 1), bool)
    first, second = (literals[(literals & 1 == 0).all(axis=1)] >> 1).T
    forbidden[first, second] = forbidden[second, first] = True
    return forbidden
