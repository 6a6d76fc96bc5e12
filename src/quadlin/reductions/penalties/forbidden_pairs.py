"""Penalties that forbid a pair: x_i x_j costs more than x_i can ever gain, and x_i may always drop to 0."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, from_entries, row_indices, sum_by
from quadlin.model.constraints import Constraints
from quadlin.model.objective import gain_range
from quadlin.model.problem import Problem
from quadlin.reductions.reduction import Reduction, complement
from quadlin.rows.structure import locks, one_hot_rows

# A penalty is cut down only if it is this many times what is needed.
_EXCESSIVE = 8


def orientation(problem: Problem) -> Bools:
    """The variables to complement so that ones are what loads the constraints and draws the penalties."""
    low, high = gain_range(problem)
    if not problem.m:
        return high > -low
    A, (least, most) = problem.A, problem.rows.activity_range
    side = np.where(problem.rows.inner[1] - least <= most - problem.rows.outer[0], 1, -1)
    # Side constraints must not outvote the rows that give a problem its shape: long ones, and one-hot groups.
    say = side * np.frexp(np.diff(A.indptr))[1] * np.where(one_hot_rows(problem.rows), 8, 1)
    votes = sum_by(A.indices, say[row_indices(A)] * np.sign(A.data), problem.n)
    return np.where(np.bincount(A.indices, minlength=problem.n) > 0, votes < 0, high > -low)


def orient(problem: Problem) -> Reduction | None:
    """Rows that then have no positive coefficient are negated, as the special methods expect."""
    flipped, A = orientation(problem), problem.A
    positive = sum_by(row_indices(A), (A.data > 0) != flipped[A.indices], problem.m)
    negative = (positive == 0) & (np.diff(A.indptr) > 0)
    if not negative.any():
        return complement(problem, flipped) if flipped.any() else None
    step = complement(problem, flipped)
    return step._replace(problem=step.problem.replace(constraints=step.problem.rows.negated(negative)))


def _needed(problem: Problem, flipped: Bools) -> tuple[Floats, Floats]:
    """For each pair, after complementing: its coefficient, and the penalty that would forbid it."""
    low, high = gain_range(problem)
    gain = np.where(flipped, -low, high)
    if problem.m:
        down, up = locks(problem)
        gain[np.where(flipped, up, down)] = np.inf
    pairs = problem.couplings
    i, j = row_indices(pairs), pairs.indices
    return np.where(flipped[i] == flipped[j], pairs.data, -pairs.data), np.minimum(gain[i], gain[j]).clip(0)


def forbidding_share(problem: Problem) -> float:
    q, needed = _needed(problem, orientation(problem))
    return float((-q >= needed).mean()) if len(q) else 0.0


def forbid(problem: Problem, time_is_up: Callable[[], bool]) -> Reduction | None:
    """Replace the forbidding penalties by constraints that allow one variable of each clique."""
    flipped = orientation(problem)
    q, needed = _needed(problem, flipped)
    forbidden = -q >= needed
    if not forbidden.any():
        return None
    step = complement(problem, flipped)
    i, j, n = row_indices(problem.couplings), problem.couplings.indices, problem.n
    cliques = list(_cover(n, i[forbidden], j[forbidden], time_is_up))
    rows = np.repeat(np.arange(len(cliques)), [len(clique) for clique in cliques])
    A = from_entries(rows, [v for clique in cliques for v in clique], np.ones(len(rows)), (len(cliques), n))
    turned = step.problem
    constraints = turned.rows.joined(Constraints.strict(A, -np.inf, 1))
    Q = from_entries(i[~forbidden], j[~forbidden], q[~forbidden], (n, n))
    constrained = turned.replace(Q=Q, c=turned.c, constraints=constraints)
    return step._replace(name="penalties as cliques", problem=constrained)


def _cover(n: int, i: Ints, j: Ints, time_is_up: Callable[[], bool]) -> Iterator[list[int]]:
    """Greedy maximal cliques that cover every edge; bare edges once time is short."""
    graph: sp.csr_array = from_entries(np.r_[i, j], np.r_[j, i], np.ones(2 * len(i)), (n, n))
    neighbours = [set(part.tolist()) for part in np.split(graph.indices, graph.indptr[1:-1])]
    uncovered = [set(others) for others in neighbours]
    for v in range(n):
        hurry = time_is_up()
        while uncovered[v]:
            clique = [v, uncovered[v].pop()]
            common = set() if hurry else neighbours[v] & neighbours[clique[1]]
            while common:
                clique.append(next(iter(common & uncovered[v] or common)))
                common &= neighbours[clique[-1]]
            for member in clique:
                uncovered[member].difference_update(clique)
            yield clique


def soften(problem: Problem) -> Reduction | None:
    """Cut huge penalties down to twice what forbids their pair, which suits numerical methods.

    Only solutions that hold a forbidden pair change their value, and none of them is optimal.
    """
    flipped = orientation(problem)
    q, needed = _needed(problem, flipped)
    excessive = (needed > 0) & (-q > _EXCESSIVE * needed)
    if not excessive.any():
        return None
    step, pairs = complement(problem, flipped), problem.couplings
    Q = sp.csr_array((np.where(excessive, -2 * needed, q), pairs.indices, pairs.indptr), pairs.shape)
    i, j = row_indices(pairs)[excessive], pairs.indices[excessive]
    gain = gain_range(step.problem)[1]

    def restore(x: Ints) -> Ints:
        """Part each forbidden pair, which only gains. Its full penalty then plays no role."""
        x = x.copy()
        for pair in np.flatnonzero(x[i] & x[j]):
            if x[i[pair]] and x[j[pair]]:
                x[min(i[pair], j[pair], key=gain.__getitem__)] = 0
        return step.restore(x)

    softer = step.problem.replace(Q=Q, c=step.problem.c)
    return step._replace(name="smaller penalties", problem=softer, restore=restore)
