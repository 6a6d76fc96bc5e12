"""L-BFGS on the augmented Lagrangian of the cuts, over the unit rows of V, in single precision.

Nothing here has to be exact: it only proposes the multipliers that `dual` turns into a bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.kernels import kernel, subroutine
from quadlin.methods.sdp.factors import Factors, Products
from quadlin.methods.sdp.gemm import Product, sgemm
from quadlin.methods.sdp.node import Multipliers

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
    tight: int  # the first so many triangles are equations


class _ProductTerms(NamedTuple):
    """The factors as a sparse matrix, and the `pairs` of them that are cuts."""

    starts: Ints
    vertices: Ints
    coefficients: Floats
    pairs: Ints
    vectors: Floats  # f'V for each factor f
    slopes: Floats  # half the gradient by those
    multipliers: Floats
    proposed: Floats


class _Lagrangian(NamedTuple):
    """What one evaluation reads and writes. Matrices are flat, and M is C plus the weighted cuts."""

    C: Floats
    M: Floats
    X: Floats
    V: Floats
    G: Floats  # MV, which is half the gradient
    to_X: Any  # the arguments of BLAS for X = VV', with V' in G,
    to_G: Any  # and for G = MV
    slot_values: Floats  # the entry of X for each slot, with its sign
    slot_weights: Floats
    multipliers: Floats
    proposed: Floats  # what the multipliers become at the next update


class _History(NamedTuple):
    """The state of L-BFGS, with a ring of the last few steps."""

    base: Floats  # the last V that was accepted,
    gradient: Floats  # and its G
    direction: Floats
    preconditioner: Floats
    moves: Floats
    gradient_changes: Floats
    inverse_curvatures: Floats
    alphas: Floats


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


@subroutine(reorder=True)
def _dot(a: Floats, b: Floats) -> Any:
    total = np.float32(0)
    for k in range(len(a)):
        total += a[k] * b[k]
    return total


@subroutine(reorder=True)
def _add(target: Floats, factor: Any, source: Floats) -> None:
    for k in range(len(target)):
        target[k] += factor * source[k]


@subroutine(reorder=True)
def _penalize(terms: Terms, x: Floats, weights: Floats, old: Floats, new: Floats, penalty: Any) -> Any:
    """Set the new multipliers, add them to their slots' weights, and return Σ new · rhs and the penalty."""
    slots, tight, t, at = terms.slots, np.uint64(terms.tight), np.uint64(0), np.uint64(0)
    constants: Any = 0.0
    squares: Any = 0.0
    for _ in range(terms.counts[0]):
        a, b, c = slots[at], slots[at + np.uint64(1)], slots[at + np.uint64(2)]
        mu = old[t] - penalty * (np.float32(1) + x[a] + x[b] + x[c])
        mu = mu if mu > 0 or t < tight else np.float32(0)
        weights[a] += mu
        weights[b] += mu
        weights[c] += mu
        new[t] = mu
        constants += mu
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
                constants += (kind + 1) * mu
            else:
                mu = np.float32(0)
            new[t] = mu
            squares += (mu - old[t]) * (mu - old[t])
            t, at = t + np.uint64(1), at + width
    return constants, squares / (2 * penalty)


@subroutine(reorder=True)
def _penalize_products(products: _ProductTerms, V: Floats, G: Floats, rank: Any, penalty: Any) -> Any:
    """Propose the products' multipliers, add their part to G, and return their penalty."""
    vectors, slopes, squares = products.vectors, products.slopes, 0.0
    for f in range(len(products.starts) - 1):
        own = np.uint64(f) * rank
        for r in range(rank):
            vectors[own + r] = slopes[own + r] = 0
        for k in range(products.starts[f], products.starts[f + 1]):
            coefficient, row = products.coefficients[k], np.uint64(products.vertices[k]) * rank
            for r in range(rank):
                vectors[own + r] += coefficient * V[row + r]
    for t in range(len(products.pairs)):
        first, second = np.uint64(products.pairs[t, 0]) * rank, np.uint64(products.pairs[t, 1]) * rank
        slack = np.float32(0)
        for r in range(rank):
            slack += vectors[first + r] * vectors[second + r]
        old = products.multipliers[t]
        mu = old - penalty * slack
        if mu > 0:
            half = np.float32(0.5) * mu
            for r in range(rank):
                slopes[first + r] += half * vectors[second + r]
            for r in range(rank):
                slopes[second + r] += half * vectors[first + r]
        else:
            mu = np.float32(0)
        products.proposed[t] = mu
        squares += (mu - old) * (mu - old)
    for f in range(len(products.starts) - 1):
        own = np.uint64(f) * rank
        for k in range(products.starts[f], products.starts[f + 1]):
            coefficient, row = products.coefficients[k], np.uint64(products.vertices[k]) * rank
            for r in range(rank):
                G[row + r] += coefficient * slopes[own + r]
    return squares / (2 * penalty)


@subroutine()
def _multiply(gemm: Any, p: Any) -> None:
    gemm(p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7], p[8], p[9], p[10], p[11], p[12])


@subroutine(reorder=True)
def _evaluate(
    gemm: Any, state: _Lagrangian, terms: Terms, products: _ProductTerms, size: int, penalty: Any
) -> tuple[float, float]:
    """The Lagrangian at V and its penalty. Leaves X, the proposed multipliers, and G along the spheres."""
    V, G, rank = state.V, state.G, len(state.V) // size
    values, weights = state.slot_values, state.slot_weights
    for i in range(size):  # BLAS is quicker without a transposed factor, and G is free to hold V'
        row = V[i * rank :]
        for r in range(rank):
            G[np.uint64(r * size + i)] = row[r]
    _multiply(gemm, state.to_X)
    for e in range(len(terms.upper)):
        values[2 * e] = state.X[terms.upper[e]]
        values[2 * e + 1], weights[2 * e], weights[2 * e + 1] = -values[2 * e], 0, 0
    lagrangian, quadratic = _penalize(terms, values, weights, state.multipliers, state.proposed, penalty)
    for e in range(len(terms.upper)):
        entry = state.C[terms.upper[e]] + np.float32(0.5) * (weights[2 * e] - weights[2 * e + 1])
        state.M[terms.upper[e]] = state.M[terms.lower[e]] = entry
    _multiply(gemm, state.to_G)
    quadratic += _penalize_products(products, V, G, np.uint64(rank), penalty)
    for start in range(0, len(V), rank):
        row, slope = V[start : start + rank], G[start : start + rank]
        along = _dot(row, slope)
        _add(slope, -along, row)
        lagrangian += along
    return lagrangian, quadratic


@subroutine(reorder=True)
def _remember(history: _History, V: Floats, G: Floats, slot: Any) -> Any:
    """Store the step that led to V. Returns the scale that it suggests, or 0 if it shows no curvature."""
    move, change = history.moves[slot], history.gradient_changes[slot]
    curvature, norm = np.float32(0), np.float32(0)
    for k in range(len(V)):
        move[k], change[k] = V[k] - history.base[k], history.gradient[k] - G[k]
        curvature += move[k] * change[k]
        norm += change[k] * change[k] * history.preconditioner[k]
    curved = curvature > 1e-12 and norm > 1e-20
    history.inverse_curvatures[slot] = 1 / curvature if curved else 0
    return curvature / norm if curved else np.float32(0)


@subroutine(reorder=True)
def _aim(history: _History, V: Floats, G: Floats, stored: Any, scale: Any) -> None:
    """Accept V, and find the next direction by the two loops of L-BFGS."""
    direction, alphas, depth = history.direction, history.alphas, stored if stored < _MEMORY else _MEMORY
    for k in range(len(V)):
        history.base[k] = V[k]
        direction[k] = history.gradient[k] = G[k]
    for back in range(depth):
        slot = (stored - 1 - back) % _MEMORY
        alphas[slot] = history.inverse_curvatures[slot] * _dot(history.moves[slot], direction)
        _add(direction, -alphas[slot], history.gradient_changes[slot])
    for k in range(len(V)):
        direction[k] *= scale * history.preconditioner[k]
    for back in range(depth):
        slot = (stored - depth + back) % _MEMORY
        beta = history.inverse_curvatures[slot] * _dot(history.gradient_changes[slot], direction)
        _add(direction, alphas[slot] - beta, history.moves[slot])


@subroutine(reorder=True)
def _move(history: _History, V: Floats, rank: int, length: Any) -> None:
    """Step from the base, and bring each row of V back to unit length."""
    for k in range(len(V)):
        V[k] = history.base[k] + length * history.direction[k]
    for start in range(0, len(V), rank):
        row = V[start : start + rank]
        norm = np.float32(1) / np.sqrt(_dot(row, row))
        for r in range(rank):
            row[r] *= norm


@kernel(reorder=True)
def _semidefinite_ascent(
    gemm: Any,
    state: _Lagrangian,
    history: _History,
    terms: Terms,
    products: _ProductTerms,
    size: int,
    penalty: Any,
    steps: int,
    updates: int,
) -> float:
    """Take `steps` and update the multipliers, `updates` times. Returns the Lagrangian, with X = VV'."""
    best, length, scale = -math.inf, np.float32(1), np.float32(1)
    stored, step, lagrangian = np.int64(0), 0, 0.0
    while updates:
        lagrangian, quadratic = _evaluate(gemm, state, terms, products, size, penalty)
        value, step = lagrangian + quadratic, step + 1
        if value < best - _NOISE * abs(best) and length > 1e-3:
            length *= np.float32(_SHORTEN)
        else:
            if step > 1:
                suggested = _remember(history, state.V, state.G, stored % _MEMORY)
                if suggested:
                    scale, stored = suggested, stored + 1
            if step > steps:
                for t in range(len(state.multipliers)):
                    state.multipliers[t] = state.proposed[t]
                for t in range(len(products.multipliers)):
                    products.multipliers[t] = products.proposed[t]
                best, step, updates = -math.inf, 0, updates - 1
                continue
            _aim(history, state.V, state.G, stored, scale)
            best, length = value, np.float32(1)
        _move(history, state.V, len(state.V) // size, length)
    return lagrangian


_NO_PRODUCTS = _ProductTerms(
    starts=np.empty(0, np.int64),
    vertices=np.empty(0, np.int64),
    coefficients=np.empty(0, np.float32),
    pairs=np.empty((0, 2), np.int64),
    vectors=np.empty(0, np.float32),
    slopes=np.empty(0, np.float32),
    multipliers=np.empty(0, np.float32),
    proposed=np.empty(0, np.float32),
)


class Ascent:
    """The buffers of one node. `run` improves a copy of V, and keeps X up to date."""

    def __init__(self, V: Floats, factors: Factors | None) -> None:
        self._C, self._M, self.X = np.empty((3, len(V), len(V)), np.float32)
        self.V, self._G = np.empty((2, *V.shape), np.float32)
        self.V[:], self.X[:], self._factors = V, V @ V.T, factors
        self._to_X = Product(self.V, self._G.reshape(V.shape[::-1]), self.X)
        self._to_G = Product(self._M, self.V, self._G)
        base, gradient, direction, preconditioner = np.empty((4, V.size), np.float32)
        moves, changes = np.empty((2, _MEMORY, V.size), np.float32)
        inverses, alphas = np.zeros((2, _MEMORY), np.float32)
        self._history = _History(base, gradient, direction, preconditioner, moves, changes, inverses, alphas)

    def aim_at(self, C: Floats) -> None:
        """Make C the objective."""
        self._C[:], self._trace = C, float(C.trace())
        np.fill_diagonal(self._C, 0)
        self._strength = np.sqrt(np.einsum("ij,ij->i", self._C, self._C))
        self._strength += 0.05 * self._strength.mean() + 1e-12

    def run(self, old: Multipliers, penalty: float, steps: int, updates: int) -> tuple[float, Multipliers]:
        """An estimate of the bound, and better multipliers for the cuts."""
        size, tight = len(self.V), len(old.tight.keys)
        counts = old.pool.counts + np.array([tight, 0, 0])
        slots = np.empty(int(counts @ (3, 10, 21)), np.uint32)
        upper, lower = np.empty((2, len(slots)), np.uint32)
        load = np.zeros(size, np.float32)
        entries = _cut_indexing(old.literals, np.full(size * size, -1, np.int32), upper, lower, slots, load)
        terms = Terms(upper[:entries], lower[:entries], slots, counts, tight)
        products = self._product_terms(old.products, load)
        curvature = np.maximum(self._strength, _FIELD_CURVATURE * np.einsum("ij,ij->i", self._C, self.X))
        curvature += np.float32(_CUT_CURVATURE * penalty) * load
        self._history.preconditioner.reshape(self.V.shape)[:] = 1 / curvature[:, None]
        self._M[:] = self._C
        weights = old.weights
        state = _Lagrangian(
            C=self._C.ravel(),
            M=self._M.ravel(),
            X=self.X.ravel(),
            V=self.V.ravel(),
            G=self._G.ravel(),
            to_X=self._to_X.arguments,
            to_G=self._to_G.arguments,
            slot_values=np.empty(2 * entries, np.float32),
            slot_weights=np.empty(2 * entries, np.float32),
            multipliers=weights,
            proposed=np.empty_like(weights),
        )
        schedule = np.float32(penalty), steps, updates
        estimate = _semidefinite_ascent(sgemm(), state, self._history, terms, products, size, *schedule)
        return estimate + self._trace, old._replace(
            pool=old.pool._replace(multipliers=weights[tight:]),
            tight=old.tight._replace(multipliers=weights[:tight]),
            products=old.products._replace(multipliers=products.multipliers),
        )

    def _product_terms(self, products: Products, load: Floats) -> _ProductTerms:
        """Also adds to the `load` of each vertex how strongly these cuts depend on it."""
        if self._factors is None or not len(products.names):
            return _NO_PRODUCTS
        F, pairs = self._factors.used(products)
        F, (factor, vertices) = F.astype(np.float32), np.nonzero(F)
        vectors = F @ self.V
        squares = np.einsum("ij,ij->i", vectors, vectors)
        load += np.bincount(pairs.ravel(), squares[pairs[:, ::-1].ravel()]) @ F**2
        return _ProductTerms(
            starts=np.searchsorted(factor, np.arange(len(F) + 1)),
            vertices=vertices.copy(),
            coefficients=F[factor, vertices],
            pairs=pairs,
            vectors=vectors.ravel(),
            slopes=np.empty(vectors.size, np.float32),
            multipliers=products.multipliers.copy(),
            proposed=np.empty_like(products.multipliers),
        )
