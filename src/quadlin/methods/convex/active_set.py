"""A primal active-set method for a relaxation's augmented Lagrangian, in which only bounds are left.

So any point is a valid start once it is clipped, and a node needs to store no factorization. Each variable is
either held at a breakpoint of its envelope, or free on one piece. No proof rests on its results.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import subroutine
from quadlin.methods.convex import cholesky
from quadlin.methods.convex.cholesky import add_multiple
from quadlin.methods.convex.envelope import Envelope, piece
from quadlin.methods.convex.relaxation import Relaxation

SIZE, STEPS = range(2)
_FIRST, _LAST, _LINEAR, _SQUARE = range(4)


class ActiveSet(NamedTuple):
    """For one thread. The arrays of the first group have an entry for each variable and each slack."""

    gradient: Floats  # without the envelope; for a slack, it is its row's multiplier
    noise: Floats  # a smaller slope counts as 0
    moved: Floats  # since the gradient was last brought up to date
    slopes: Floats  # of the envelope of a held variable, downward and upward; infinite where it cannot move
    pieces: Floats  # of the free variables, by the names above
    place: Ints  # in `free`, or -1

    free: Ints
    U: Floats  # the Cholesky factor of their Hessian
    residual: Floats  # their slopes
    direction: Floats
    counts: Ints  # by the names above

    @staticmethod
    def room(size: int) -> "ActiveSet":
        return ActiveSet(
            gradient=np.zeros(size),
            noise=np.zeros(size),
            moved=np.zeros(size),
            slopes=np.zeros((2, size)),
            pieces=np.zeros((size, 4)),
            place=np.full(size, -1),
            free=np.zeros(size, np.int64),
            U=np.zeros((size, size)),
            residual=np.zeros(size),
            direction=np.zeros(size),
            counts=np.zeros(2, np.int64),
        )


@subroutine(inline=True)
def _note_slopes(own: ActiveSet, envelope: Envelope, j: int, x: float) -> None:
    for side in range(2):
        if x == envelope.range[side, j]:
            own.slopes[side, j] = math.inf if side else -math.inf
        else:
            _, _, linear, square = piece(envelope, j, x, side == 1)
            own.slopes[side, j] = linear + 2 * square * x


@subroutine()
def _drop(own: ActiveSet, j: int) -> None:
    """Take a variable out of the factor."""
    size, place = own.counts[SIZE], own.place[j]
    cholesky.delete(own.U, size, place)
    for k in range(place, size - 1):
        own.free[k], own.residual[k] = own.free[k + 1], own.residual[k + 1]
        own.place[own.free[k]] = k
    own.place[j], own.counts[SIZE] = -1, size - 1
    own.counts[STEPS] += (size + 20) * (size - place + 4)


@subroutine()
def _release(own: ActiveSet, model: Relaxation, j: int) -> None:
    """Put a variable into the factor, on the piece that is noted for it."""
    size, line = own.counts[SIZE], model.hessian[j]
    for k in range(size):
        own.direction[k] = line[own.free[k]]
    diagonal = max(line[j] + 2 * own.pieces[j, _SQUARE], 1e-6 / model.scales[j] ** 2 * (line[j] <= 0))
    cholesky.append(own.U, own.direction[:size], diagonal)
    own.free[size], own.place[j], own.counts[SIZE] = j, size, size + 1
    own.slopes[0, j], own.slopes[1, j] = -math.inf, math.inf
    own.counts[STEPS] += (size + 40) * size // 2


@subroutine(inline=True)
def _note_piece(own: ActiveSet, j: int, found: tuple[float, float, float, float]) -> None:
    own.pieces[j, _FIRST], own.pieces[j, _LAST], own.pieces[j, _LINEAR], own.pieces[j, _SQUARE] = found


@subroutine()
def start_at(own: ActiveSet, model: Relaxation, envelope: Envelope, x: Floats) -> None:
    """Clip the point, and make the factor that of the variables which lie inside a piece."""
    for j in range(len(x) - 1, -1, -1):
        x[j], own.moved[j] = min(max(x[j], envelope.range[0, j]), envelope.range[1, j]), 0.0
        found = piece(envelope, j, x[j], True)
        is_inside = found[0] < x[j] < min(found[1], envelope.range[1, j])
        if own.place[j] >= 0 and not (is_inside and found[3] == own.pieces[j, _SQUARE]):
            _drop(own, j)
        _note_piece(own, j, found)
        if is_inside:
            own.slopes[0, j], own.slopes[1, j] = -math.inf, math.inf
        else:
            own.pieces[j, _LAST] = -math.inf
            _note_slopes(own, envelope, j, x[j])
    for j in range(len(x)):
        if own.place[j] < 0 and own.pieces[j, _LAST] > -math.inf:
            _release(own, model, j)


@subroutine()
def _newton_step(own: ActiveSet, envelope: Envelope, x: Floats) -> bool:
    """Towards the minimum of the free variables. Returns whether it got there, or else holds one of them."""
    size, length, blocking, end = own.counts[SIZE], 1.0, -1, 0.0
    direction = own.direction[:size]
    for k in range(size):
        direction[k] = -own.residual[k]
    cholesky.solve(own.U, direction)
    for k in range(size):
        j = own.free[k]
        limit = own.pieces[j, _LAST if direction[k] > 0 else _FIRST]
        if abs(limit - x[j]) < length * abs(direction[k]):
            length, blocking, end = (limit - x[j]) / direction[k], j, limit
    for k in range(size):
        j = own.free[k]
        new = min(max(x[j] + length * direction[k], own.pieces[j, _FIRST]), own.pieces[j, _LAST])
        own.moved[j] += length * direction[k]
        x[j], own.residual[k] = end if j == blocking else new, (1 - length) * own.residual[k]
    own.counts[STEPS] += (size + 60) * size
    if blocking >= 0:
        _drop(own, blocking)
        _note_slopes(own, envelope, blocking, end)
    return blocking < 0


@subroutine(reorder=True)
def _update_gradient(own: ActiveSet, model: Relaxation) -> None:
    for j in range(len(own.moved)):
        if own.moved[j] != 0:
            add_multiple(own.moved[j], model.hessian[j], own.gradient)
            own.moved[j] = 0.0
    own.counts[STEPS] += len(own.moved) * (own.counts[SIZE] // 2 + 12)


@subroutine(inline=True)
def _steepest(own: ActiveSet, model: Relaxation) -> tuple[int, bool]:
    """The held variable that gains most from a move, or -1. And whether that is upward."""
    chosen, steepest = -1, 0.0
    for j in range(len(own.gradient)):
        gain = max(own.gradient[j] + own.slopes[0, j], -own.gradient[j] - own.slopes[1, j])
        if gain * model.scales[j] > steepest and gain > own.noise[j]:
            chosen, steepest = j, gain * model.scales[j]
    return chosen, own.gradient[chosen] + own.slopes[1, chosen] < 0


@subroutine()
def minimize(own: ActiveSet, model: Relaxation, envelope: Envelope, x: Floats, most_iterations: int) -> bool:
    """From `start_at`, with the gradient up to date. Returns whether it reached the minimum."""
    for _ in range(most_iterations):
        for k in range(own.counts[SIZE]):
            j = own.free[k]
            own.residual[k] = own.gradient[j] + own.pieces[j, _LINEAR] + 2 * own.pieces[j, _SQUARE] * x[j]
        while not _newton_step(own, envelope, x):
            pass
        _update_gradient(own, model)
        j, is_up = _steepest(own, model)
        if j < 0:
            return True
        _note_piece(own, j, piece(envelope, j, x[j], is_up))
        _release(own, model, j)
    return False
