"""What the heuristics on a sparse matrix share."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse
from quadlin.base.kernels import subroutine
from quadlin.model.problem import Problem

# Random numbers are drawn once for a run. Each sweep reads them from one of so many offsets.
SPARE_DRAWS = 4096


class Lists(NamedTuple):
    """A sparse matrix: the sorted `indices` and the `values` of line k are at `starts[k]:starts[k + 1]`."""

    starts: Ints
    indices: Any
    values: Floats

    @staticmethod
    def of(matrix: Sparse) -> "Lists":
        return Lists(matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data.copy())


@subroutine(inline=True)
def spread(j: int, direction: int, pairs: Lists, gain: Floats) -> None:
    """Tell the other variables' gains that x_j has moved."""
    for a in range(pairs.starts[j], pairs.starts[j + 1]):
        gain[pairs.indices[a]] += direction * pairs.values[a]


class Walk(NamedTuple):
    """The current point and the best one, each with its objective in an array of one entry."""

    x: Ints
    gain: Floats  # what x_i = 1 adds, given the others
    value: Floats
    best: Ints
    best_value: Floats

    @staticmethod
    def at(problem: Problem, x: Ints, to_beat: float) -> "Walk":
        """The walk changes `x` in place."""
        gain = problem.c + problem.symmetric @ x
        return Walk(x, gain, np.array([(x * (gain + problem.c)).sum() / 2]), x.copy(), np.array([to_beat]))


def freezing_point(problem: Problem, linear: bool) -> float:
    """The temperature at which a random spin glass freezes, with or without the `linear` terms."""
    S = problem.symmetric
    squares = sp.csr_array((S.data**2, S.indices, S.indptr), S.shape) @ np.ones(problem.n)
    sizes = np.sqrt(squares + linear * problem.c**2) / 4
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
