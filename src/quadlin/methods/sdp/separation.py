"""Finds violated triangles by enumeration, and larger hypermetric cuts by local search.

X is rounded to integers, and each vertex is packed below its score: the best is then a plain maximum of
32-bit integers, which compiles to vector instructions.
"""

from typing import Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.kernels import kernel
from quadlin.methods.sdp.cut_pool import MOST_VERTICES, NONE, WIDTH, sizes, strongest
from quadlin.methods.sdp.parameters import RelaxationParameters

_ONE = 1 << 14
_BITS = MOST_VERTICES.bit_length() - 1
_LEAST_VIOLATION = _ONE // 500


@kernel()
def _triangle_search(X: Any, vertices: Any, literals: Any, violations: Any) -> int:
    """For each pair i > j, its most violated triangle with a third vertex below j."""
    count = 0
    for i in range(len(X)):
        for j in range(1, i):
            same, opposite = np.int32(0), np.int32(0)
            for k in range(j):
                total = np.int32(np.int32(abs(np.int32(X[i, k] + X[j, k])) << _BITS) | vertices[k])
                difference = np.int32(np.int32(abs(np.int32(X[i, k] - X[j, k])) << _BITS) | vertices[k])
                same = total if total > same else same
                opposite = difference if difference > opposite else opposite
            negative = (opposite >> _BITS) + X[i, j] > (same >> _BITS) - X[i, j]
            sign, third = 1 - 2 * negative, (opposite if negative else same) & (MOST_VERTICES - 1)
            pull = X[i, third] + sign * X[j, third]
            violations[count] = abs(pull) - sign * X[i, j] - _ONE
            if violations[count] > _LEAST_VIOLATION:
                literals[count, 0], literals[count, 1] = 2 * i, 2 * j + negative
                literals[count, 2] = 2 * third + (pull > 0)
                count += 1
    return count


@kernel()
def _hypermetric_search(X: Any, vertices: Any, literals: Any, violations: Any, pull: Any, uses: Any) -> None:
    """Lower b'Xb for each row of `literals`, by replacing one literal after another with the best one."""
    for t in range(len(literals)):
        cut, size = literals[t], 0
        for k in range(len(X)):
            pull[k] = 0
        while size < len(cut) and cut[size] < NONE:
            u, sign = cut[size] >> 1, np.int32(1 - 2 * (cut[size] & 1))
            uses[u] += 1
            for k in range(len(X)):
                pull[k] += sign * X[u, k]
            size += 1
        added, sign, place, steady, value = np.int32(0), np.int32(0), size - 1, 0, 0
        for step in range(3 * size):
            old = cut[place]
            gone, gone_sign, best = old >> 1, np.int32(1 - 2 * (old & 1)), np.int32(0)
            uses[gone] -= 1
            for k in range(len(X)):
                rest = np.int32(pull[k] + sign * X[added, k] - gone_sign * X[gone, k])
                pull[k] = rest
                score = np.int32(np.int32(np.int32(abs(rest) + 1) << _BITS) | vertices[k])
                score = np.int32(0) if uses[k] else score
                best = score if score > best else best
            added = np.int32(best & (MOST_VERTICES - 1))
            sign, cut[place] = np.int32(-1 if pull[added] > 0 else 1), 2 * added + (pull[added] > 0)
            uses[added] += 1
            steady = steady + 1 if cut[place] == old else 1
            place = place - 1 if place else size - 1
            if steady >= size and step >= size - 1:
                break
        for a in range(size):
            u = cut[a] >> 1
            value += (1 - 2 * (cut[a] & 1)) * (pull[u] + sign * X[added, u])
            uses[u] = 0
        violations[t] = (_ONE - value) >> 1


def violated(
    X: Floats, known: Any, larger: bool, rng: np.random.Generator, tuning: RelaxationParameters
) -> Any:
    """The most violated triangles and, if `larger`, cuts of 5 and 7 literals grown from the `known`."""
    size = len(X)
    rounded, vertices = (X * _ONE).astype(np.int32), np.arange(size, dtype=np.int32)
    literals, violations = np.empty((size * size // 2, 3), np.int16), np.empty(size * size // 2, np.int32)
    count = _triangle_search(rounded, vertices, literals, violations)
    found = literals[strongest(violations[:count], _LEAST_VIOLATION, tuning.new_triangles * size)]
    cuts = np.full((len(found), WIDTH), NONE, np.int16)
    cuts[:, :3] = found
    tries = tuning.searches * size
    if not larger or not len(known) or size <= WIDTH:
        return cuts
    seeds = known.take(rng.integers(len(known), size=tries), axis=0)
    # A seed gets two random literals: as new ones, or in place of its last two.
    lengths = np.minimum(sizes(seeds) + 2 * rng.integers(2, size=tries), WIDTH).clip(5)
    for back in (1, 2):
        seeds[np.arange(tries), lengths - back] = rng.integers(2 * size, size=tries)
    violations = np.empty(tries, np.int32)
    pull, uses = np.empty_like(vertices), np.zeros_like(vertices)
    _hypermetric_search(rounded, vertices, seeds, violations, pull, uses)
    chosen = strongest(violations, _LEAST_VIOLATION, tuning.new_larger * size)
    return np.concatenate([cuts, seeds.take(chosen, axis=0)])
