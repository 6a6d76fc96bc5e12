"""L-BFGS on the augmented Lagrangian of the cuts, over the unit rows of V, in single precision.

Nothing here has to be exact: it only proposes the multipliers that `certificate` turns into a bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.kernels import helper, kernel
from quadlin.methods.semidefinite.blas import Product, sgemm
from quadlin.methods.semidefinite.pool import Pool

_MEMORY = 4
# A step is shortened only if it loses more than the noise of single precision.
_NOISE = 2e-7
_SHORTEN = 0.3
# The preconditioner guesses each row's curvature from the field that holds it, and from its cuts.
_FIELD_CURVATURE, _CUT_CURVATURE = 3.0, 0.2


class Terms(NamedTuple):
    """The cuts on the entries of X that they use. A slot is 2·entry, plus 1 for a negative coefficient."""

    upper: Any  # the position of each entry in the flat matrix,
    lower: Any  # and of its mirror image
    slots: Any
    counts: Ints


@kernel()
def _cut_indexing(literals: Any, entry_at: Any, upper: Any, lower: Any, slots: Any, load: Floats) -> int:
    size, entries, used = len(load), 0, 0
    for t in range(len(literals)):
        for a in range(literals.shape[1]):
            u = literals[t, a] >> 1
            if u >= size:
                break
            load[u] += 1
            for b in range(a):
                v = literals[t, b] >> 1
                if entry_at[u * size + v] < 0:
                    upper[entries], lower[entries] = u * size + v, v * size + u
                    entry_at[u * size + v] = entry_at[v * size + u] = entries
                    entries += 1
                slots[used] = 2 * entry_at[u * size + v] + ((literals[t, a] ^ literals[t, b]) & 1)
                used += 1
    return entries


@helper(reorder=True)
def _dot(a: Floats, b: Floats) -> Any:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@helper(reorder=True)
def _add(target: Floats, factor: Any, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@helper(reorder=True)
def _penalize(terms: Terms, x: Floats, weights: Floats, old: Floats, new: Floats, penalty: Any) -> Any:
    """Set the new multipliers, add them to their slots' weights, and return Σ new · limit and the penalty."""
    slots, t, at = terms.slots, np.uint64(0), np.uint64(0)
    limits: Any = 0.0
    squares: Any = 0.0
    for _ in range(terms.counts[0]):
        a, b, c = slots[at], slots[at + np.uint64(1)], slots[at + np.uint64(2)]
        mu = old[t] - penalty * (np.float32(1) + x[a] + x[b] + x[c])
        mu = mu if mu > 0 else np.float32(0)
        weights[a] += mu
        weights[b] += mu
        weights[c] += mu
        new[t] = mu
        limits += mu
        squares += (mu - old[t]) * (mu - old[t])
        t, at = t + np.uint64(1), at + np.uint64(3)
    for kind in range(1, 3):
        width = np.uint64(11 * kind - 1)
        for _ in range(terms.counts[kind]):
            slack = np.float32(kind + 1)
            for k in range(np.uint64(10)):
                slack += x[slots[at + k]]
            if kind == 2:
                for k in range(np.uint64(10), np.uint64(21)):
                    slack += x[slots[at + k]]
            mu = old[t] - penalty * slack
            if mu > 0:
                for k in range(width):
                    weights[slots[at + k]] += mu
                limits += (kind + 1) * mu
            else:
                mu = np.float32(0)
            new[t] = mu
            squares += (mu - old[t]) * (mu - old[t])
            t, at = t + np.uint64(1), at + width
    return limits, squares / (2 * penalty)


@helper()
def _multiply(gemm: Any, p: Any) -> None:
    gemm(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11], p[12])


@kernel(reorder=True)
def _semidefinite_ascent(
    gemm: Any,
    products: Any,
    matrices: Floats,
    size: int,
    terms: Terms,
    multipliers: Floats,
    values: Floats,
    scale: Floats,
    work: Floats,
    alphas: Floats,
    penalty: Any,
    steps: int,
    updates: int,
) -> float:
    """Take `steps` and update multipliers[0], `updates` times. Returns the Lagrangian, and leaves X = VV'.

    `matrices` holds C, M and X, flat; M is C plus the weighted cuts. `work` starts with V and half the
    gradient, MV, which `scale` preconditions. The `products` are X = VV' and MV.
    """
    C, M, X, x, weights = matrices[0], matrices[1], matrices[2], values[0], values[1]
    v, g, base, gradient, direction = work[0], work[1], work[2], work[3], work[4]
    old, new, rank = multipliers[0], multipliers[1], len(v) // size
    best, length, stored, gamma, step, lagrangian = -math.inf, np.float32(1), 0, np.float32(1), 0, 0.0
    while updates:
        for i in range(size):  # BLAS is quicker without a transposed factor, and g is free to hold V'
            row = v[i * rank :]
            for r in range(rank):
                g[np.uint64(r * size + i)] = row[r]
        _multiply(gemm, products[0])
        for e in range(len(terms.upper)):
            x[2 * e] = X[terms.upper[e]]
            x[2 * e + 1], weights[2 * e], weights[2 * e + 1] = -x[2 * e], 0, 0
        lagrangian, quadratic = _penalize(terms, x, weights, old, new, penalty)
        for e in range(len(terms.upper)):
            entry = C[terms.upper[e]] + np.float32(0.5) * (weights[2 * e] - weights[2 * e + 1])
            M[terms.upper[e]] = M[terms.lower[e]] = entry
        _multiply(gemm, products[1])
        for start in range(0, len(v), rank):
            row, slope = v[start : start + rank], g[start : start + rank]
            along = _dot(row, slope)
            _add(slope, -along, row)
            lagrangian += along
        value = lagrangian + quadratic
        step += 1
        if value < best - _NOISE * abs(best) and length > 1e-3:
            length *= np.float32(_SHORTEN)
        else:
            if step > 1:
                slot = stored % _MEMORY
                s, y = work[5 + slot], work[5 + _MEMORY + slot]
                curvature, norm = np.float32(0), np.float32(0)
                for k in range(len(v)):
                    s[k], y[k] = v[k] - base[k], gradient[k] - g[k]
                    curvature += s[k] * y[k]
                    norm += y[k] * y[k] * scale[k]
                alphas[1, slot] = 0
                if curvature > 1e-12 and norm > 1e-20:
                    alphas[1, slot], gamma = 1 / curvature, curvature / norm
                    stored += 1
            if step > steps:
                for t in range(len(old)):
                    old[t] = new[t]
                best, step, updates = -math.inf, 0, updates - 1
                continue
            for k in range(len(v)):
                base[k] = v[k]
                direction[k] = gradient[k] = g[k]
            depth = stored if stored < _MEMORY else _MEMORY
            for back in range(depth):
                slot = (stored - 1 - back) % _MEMORY
                alphas[0, slot] = alphas[1, slot] * _dot(work[5 + slot], direction)
                _add(direction, -alphas[0, slot], work[5 + _MEMORY + slot])
            for k in range(len(v)):
                direction[k] *= gamma * scale[k]
            for back in range(depth):
                slot = (stored - depth + back) % _MEMORY
                beta = alphas[1, slot] * _dot(work[5 + _MEMORY + slot], direction)
                _add(direction, alphas[0, slot] - beta, work[5 + slot])
            best, length = value, np.float32(1)
        for k in range(len(v)):
            v[k] = base[k] + length * direction[k]
        for start in range(0, len(v), rank):
            row = v[start : start + rank]
            norm = np.float32(1) / np.sqrt(_dot(row, row))
            for r in range(rank):
                row[r] *= norm
    return lagrangian


class Ascent:
    """The buffers of one node. `run` improves a copy of V, and keeps X up to date."""

    def __init__(self, C: Floats, V: Floats) -> None:
        self._matrices = np.empty((3, C.size), np.float32)
        self._work = np.empty((5 + 2 * _MEMORY, V.size), np.float32)
        self._C, self._M, self.X = self._matrices.reshape(3, *C.shape)
        self.V, G = self._work[:2].reshape(2, *V.shape)
        self._C[:], self.V[:], self.X[:] = C, V, V @ V.T
        self._products = Product(self.V, G.reshape(V.shape[::-1]), self.X), Product(self._M, self.V, G)
        self._strength = np.sqrt((self._C**2).sum(axis=1))
        self._strength += 0.05 * self._strength.mean() + 1e-12

    def run(self, pool: Pool, penalty: float, steps: int, updates: int) -> tuple[float, Pool]:
        """An estimate of the bound, and the pool with better multipliers."""
        (size, rank), counts = self.V.shape, pool.counts
        slots = np.empty(int(counts @ (3, 10, 21)), np.uint32)
        upper, lower = np.empty((2, len(slots)), np.uint32)
        load = np.zeros(size, np.float32)
        entries = _cut_indexing(pool.literals, np.full(size * size, -1, np.int32), upper, lower, slots, load)
        multipliers = np.tile(pool.multipliers, (2, 1))
        curvature = np.maximum(self._strength, _FIELD_CURVATURE * np.einsum("ij,ij->i", self._C, self.X))
        curvature += np.float32(_CUT_CURVATURE * penalty) * load
        self._M[:] = self._C
        estimate = _semidefinite_ascent(
            sgemm(),
            np.stack([product.arguments for product in self._products]),
            self._matrices,
            size,
            Terms(upper[:entries], lower[:entries], slots, counts),
            multipliers,
            np.empty((2, 2 * entries), np.float32),
            np.repeat(1 / curvature, rank),
            self._work,
            np.zeros((2, _MEMORY), np.float32),
            np.float32(penalty),
            steps,
            updates,
        )
        return estimate, pool._replace(multipliers=multipliers[0])
