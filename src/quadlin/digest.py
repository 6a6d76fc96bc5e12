"""What tells problems apart in studies, checkpoints and certificates. Stored files depend on every byte."""

import hashlib

import numpy as np

from quadlin.problem import Problem


def digest(problem: Problem) -> str:
    """A hash of the problem's mathematics: its names and its file's layout do not count."""
    hasher = hashlib.sha256(problem.sense.encode())
    matrices = problem.couplings.sorted_indices(), problem.A.sorted_indices()
    parts = [part for matrix in matrices for part in (matrix.indptr, matrix.indices, matrix.data)]
    for part in (*parts, problem.c, [problem.offset], problem.row_lower, problem.row_upper):
        hasher.update((np.r_[len(part), part] + 0.0).astype("<f8").tobytes())
    return hasher.hexdigest()
