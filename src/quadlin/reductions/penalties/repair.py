"""Sides that some optimum meets, because flips that lose nothing repair any point that violates one."""

import numpy as np

from quadlin.base.arrays import Bools, Floats, row_indices, sum_by
from quadlin.model.objective import gain_range
from quadlin.model.problem import Problem
from quadlin.rows.structure import find_assignment


def excess(problem: Problem) -> Floats:
    """How far each row's sum can get below its lower side, and above its upper one."""
    (least, most), (lower, upper) = problem.rows.activity_range, problem.rows.sides
    return np.stack([lower - least, most - upper]).clip(0)


def safe_sides(problem: Problem, weights: Floats, first: Floats) -> Bools:
    """For a remainder with its penalties, oriented so that ones load the rows. In the order of `excess`."""
    safe = _repaired_by_dropping(problem, weights, first)
    return safe | _is_completed_by_adding(problem, first, safe)


def _repaired_by_dropping(problem: Problem, weights: Floats, first: Floats) -> Bools:
    """Sides that only ones load, each of which gains less than dropping it saves in penalties.

    Invariant: dropping a variable never violates such a side, so drops end at a point that meets them all,
    which is all zeros at the latest.
    """
    A, beyond = problem.A, excess(problem)
    row, size = row_indices(A), abs(A.data)
    # A drop moves the sum towards one side. It adds the most to that penalty where the sum is furthest out.
    towards = (A.data < 0).astype(int)
    far = beyond[towards, row]
    steps = np.minimum(size, far)
    damage = steps * (first[towards, row] + weights[row] * (2 * far - steps - 1) / 2)
    elsewhere = sum_by(A.indices, damage, problem.n)[A.indices] - damage
    overshoots = (far > 0) & (size > (problem.row_upper - problem.row_lower)[row] + 1)
    repairs = ~overshoots & (first[1 - towards, row] >= gain_range(problem)[1][A.indices] + elsewhere)
    failing = [sum_by(row, ~repairs | (towards == side), problem.m) for side in (0, 1)]
    return np.asarray((np.stack(failing) == 0) & np.stack([problem.row_lower <= 0, problem.row_upper >= 0]))


def _is_completed_by_adding(problem: Problem, first: Floats, safe: Bools) -> bool:
    """Whether the rows are a full assignment, in which an empty row and column are always worth filling.

    While no line has two ones, an empty row means an empty column, and their cell meets one other at most
    in each row, and in each column.
    """
    signs = np.sign(problem.rows.sides[0])
    size, overloads = problem.m // 2, np.where(signs > 0, safe[1], safe[0])
    if size**2 != problem.n or not overloads.all():
        return False
    lines = problem.replace(constraints=problem.rows.negated(signs < 0))
    if (grid := find_assignment(lines)) is None or len(grid.others):
        return False
    S, losses = problem.symmetric, []
    for line_of in np.divmod(np.argsort(grid.cells.ravel()), size):
        worst = np.zeros((problem.n, size))
        np.minimum.at(worst, (row_indices(S), line_of[S.indices]), S.data)
        losses.append(worst.sum(axis=1))
    saved = lines.A.T @ np.where(signs > 0, first[0], first[1])
    return bool((problem.c + np.maximum(*losses) + saved >= 0).all())
