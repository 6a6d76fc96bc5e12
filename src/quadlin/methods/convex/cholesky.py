"""A Cholesky factor U, with U'U equal to a matrix that gains and loses variables one at a time."""

import math

from quadlin.base.arrays import Floats
from quadlin.base.kernels import subroutine

# A smaller pivot, against its diagonal entry, is raised to this. Steps then follow the flat direction.
_LEAST_PIVOT = 1e-15


@subroutine(reorder=True, inline=True)
def add_multiple(factor: float, line: Floats, to: Floats) -> None:
    for k in range(len(to)):
        to[k] += factor * line[k]


@subroutine(reorder=True, inline=True)
def dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@subroutine(reorder=True)
def _forward(U: Floats, v: Floats) -> None:
    for i in range(len(v)):
        if v[i] != 0:
            v[i] /= U[i, i]
            add_multiple(-v[i], U[i, i + 1 : len(v)], v[i + 1 :])


@subroutine(reorder=True)
def solve(U: Floats, v: Floats) -> None:
    """In place. The length of `v` is the size of the factor."""
    _forward(U, v)
    for i in range(len(v) - 1, -1, -1):
        v[i] = (v[i] - dot(U[i, i + 1 : len(v)], v[i + 1 :])) / U[i, i]


@subroutine(reorder=True)
def append(U: Floats, column: Floats, diagonal: float) -> None:
    """The matrix gains this column, which is overwritten, and a positive `diagonal` entry below it."""
    size = len(column)
    _forward(U, column)
    for i in range(size):
        U[i, size] = column[i]
    U[size, size] = math.sqrt(max(diagonal - dot(column, column), _LEAST_PIVOT * diagonal))


@subroutine(reorder=True)
def delete(U: Floats, size: int, place: int) -> None:
    """The later columns close up, and Givens rotations make the factor triangular again."""
    for i in range(size):
        first = max(place, i - 1)
        line = U[i, first:size]
        for k in range(len(line) - 1):
            line[k] = line[k + 1]
    for i in range(place, size - 1):
        upper, lower = U[i, i : size - 1], U[i + 1, i : size - 1]
        length = math.sqrt(upper[0] ** 2 + lower[0] ** 2)
        cosine, sine = upper[0] / length, lower[0] / length
        for k in range(len(upper)):
            upper[k], lower[k] = cosine * upper[k] + sine * lower[k], cosine * lower[k] - sine * upper[k]
