"""Gives each spin a unit vector, and turns each in turn towards the pull of its neighbours."""

import math

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.model.spins import Arcs

RANK = 32
# Every vector is pulled this much one way. Unused entries would otherwise fade into slow subnormal numbers.
FAINT = 1e-12


@subroutine(reorder=True, inline=True)
def turn(own: Floats, pull: Floats, momentum: float) -> None:
    square, along = np.float32(0), np.float32(0)
    for k in range(len(own)):
        square += pull[k] * pull[k]
        along += pull[k] * own[k]
    new = (1 + momentum) / math.sqrt(square + FAINT**3)
    length = math.sqrt((1 + momentum) ** 2 - 2 * momentum * new * along + momentum**2)
    forth, back = np.float32(new / length), np.float32(momentum / length)
    for k in range(len(own)):
        own[k] = forth * pull[k] - back * own[k]


@kernel(reorder=True)
def mixing(graph: Arcs, w: Floats, V: Floats, pull: Floats, momentum: float, sweeps: int) -> None:
    """Raises Σ w[e] V[i[e]]·V[j[e]]. With `momentum`, a vector overshoots, which converges much faster."""
    starts, heads, edges = graph
    for _ in range(sweeps):
        for v in range(len(V)):
            for k in range(V.shape[1]):
                pull[k] = FAINT
            for a in range(starts[v], starts[v + 1]):
                weight, other = w[edges[a]], V[heads[a]]
                for k in range(V.shape[1]):
                    pull[k] += weight * other[k]
            turn(V[v], pull, momentum)


@kernel(reorder=True)
def edge_products(i: Ints, j: Ints, V: Floats, X: Floats) -> None:
    for e in range(len(X)):
        first, second, total = V[i[e]], V[j[e]], np.float32(0)
        for k in range(V.shape[1]):
            total += first[k] * second[k]
        X[e] = total
