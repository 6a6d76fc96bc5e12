"""What tells problems apart in studies, checkpoints and certificates. Stored files depend on every byte."""

import hashlib
from collections.abc import Iterator

import numpy as np

from quadlin.model.constraints import Constraints
from quadlin.model.problem import Problem


def digest(problem: Problem) -> str:
    """A hash of the problem's mathematics: its names and its file's layout do not count."""
    hasher = hashlib.sha256(problem.sense.encode())
    matrices = problem.couplings.sorted_indices(), problem.A.sorted_indices()
    parts = [part for matrix in matrices for part in (matrix.indptr, matrix.indices, matrix.data)]
    for part in (*parts, problem.c, [problem.offset], problem.row_lower, problem.row_upper):
        hasher.update((np.r_[len(part), part] + 0.0).astype("<f8").tobytes())
    return hasher.hexdigest()


def row_forms(problem: Problem) -> Iterator[Problem]:
    """The same problem with each range as one row, as it is given, and with each range as two rows.

    An LP or MPS file has a range as two rows, and leaves out a row without sides.
    """
    rows = problem.rows
    place, side = np.nonzero(np.isfinite(rows.sides.T))
    equations = (rows.sides[0] == rows.sides[1])[place]
    kept = ~equations | (side == 0)
    place, side, equations = place[kept], side[kept], equations[kept]
    split = rows.select(place)
    is_set = equations | (side == np.arange(2)[:, None])
    split = Constraints(split.A, np.where(is_set, split.sides, [[-np.inf], [np.inf]]), split.tolerance)
    for form in (_joined(split), rows, split):
        yield problem if np.array_equal(form.sides, rows.sides) else problem.replace(constraints=form)


def form_with_digest(problem: Problem, wanted: object) -> Problem | None:
    """The one of its `row_forms` that a stored file means, if any."""
    return next((form for form in row_forms(problem) if digest(form) == wanted), None)


def _joined(rows: Constraints) -> Constraints:
    """A row with only a lower side takes the upper one of the next, if that is all in which they differ."""
    (lower, upper), A = rows.sides, rows.A
    firsts = np.flatnonzero(np.isinf(upper[:-1]) & np.isinf(lower[1:]) & (lower[:-1] != upper[1:]))
    firsts = firsts[abs(A[firsts] - A[firsts + 1]).sum(axis=1) == 0]
    sides, tolerance = rows.sides.copy(), rows.tolerance.copy()
    sides[1, firsts], tolerance[1, firsts] = upper[firsts + 1], tolerance[1, firsts + 1]
    return Constraints(A, sides, tolerance).select(np.setdiff1d(np.arange(len(rows)), firsts + 1))
