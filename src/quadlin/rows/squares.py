"""Takes squares out of the products one by one, and keeps those that stand far above what is left.

All of this is guessing. A wrong guess costs time, but never truth.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, runs, sum_by
from quadlin.base.exact import EPS
from quadlin.model.problem import Problem
from quadlin.rows import square_fitting as fitting
from quadlin.rows.square_fitting import SAME, SHORTEST, Square

# Products above this share of a variable's largest are likely to be in a row.
_LARGE = 0.3
# In a square, the three products of a triangle multiply to a positive number. Against the cube of the length
# of its products, a variable's triangles add up to about 0 in random data, and to more than this in a row.
_LEAST_TRIANGLES = 0.25
# The search ends after this many failures, and one more for every few rows.
_FAILURES, _ROWS_PER_FAILURE = 3, 4
# A square's eigenvalue is this many times the length of a row of what is left.
_DOMINANCE = 4
# Of the sum of squares, at most these shares are left: within one row's block, and of all the products.
_LEFT_IN_BLOCK, _LEFT_IN_ALL = 0.12, 0.2
# A block is a full matrix.
_LONGEST = 5000


class Squares(NamedTuple):
    """The products are those of a remainder, less those of `Σ weights[k] / 2 · (A[k] x)²`."""

    A: Sparse
    weights: Floats

    def products(self) -> Sparse:
        """Symmetric, with an empty diagonal."""
        full = sp.csr_array(self.A.T @ (sp.diags_array(self.weights) @ self.A))
        return full - sp.diags_array(full.diagonal())

    def select(self, rows: Bools) -> "Squares":
        return Squares(self.A[np.flatnonzero(rows)], self.weights[rows])


class _Remainder:
    """The negated products, so that a square counts as positive. Only stored entries change."""

    def __init__(self, problem: Problem) -> None:
        self.matrix, self.noise = -problem.symmetric, SAME * abs(problem.couplings.data).max()
        self._place, self.visits = np.full(problem.n, -1), 0
        self.largest = np.zeros(problem.n)
        self._measure(np.flatnonzero(np.diff(self.matrix.indptr)))

    def row(self, variable: int) -> tuple[Ints, Floats]:
        span = slice(*self.matrix.indptr[variable : variable + 2])
        return self.matrix.indices[span], self.matrix.data[span]

    def _entries(self, members: Ints) -> tuple[Ints, Ints]:
        """All the entries of these rows, and for each the place of its row among them."""
        starts = self.matrix.indptr[members]
        entries, rows = runs(starts, self.matrix.indptr[members + 1] - starts)
        self.visits += len(entries)
        return entries, rows

    def _measure(self, members: Ints) -> None:
        entries, rows = self._entries(members)
        firsts = np.searchsorted(rows, np.arange(len(members)))
        self.largest[members] = np.maximum.reduceat(abs(self.matrix.data[entries]), firsts)

    def _among(self, members: Ints) -> tuple[Ints, tuple[Ints, Ints]]:
        """The entries between these variables, and their places in the block."""
        entries, rows = self._entries(members)
        self._place[members] = np.arange(len(members))
        columns = self._place[self.matrix.indices[entries]]
        self._place[members] = -1
        inside = np.flatnonzero(columns >= 0)
        return entries[inside], (rows[inside], columns[inside])

    def block(self, members: Ints) -> Floats:
        (entries, places), block = self._among(members), np.zeros((len(members),) * 2)
        block[places] = self.matrix.data[entries]
        return block

    def form(self, members: Ints, values: Floats) -> float:
        """The sum of the products between these variables, each times its two values."""
        entries, (i, j) = self._among(members)
        return float((self.matrix.data[entries] * values[i] * values[j]).sum())

    def take(self, square: Square) -> None:
        entries, (i, j) = self._among(square.members)
        self.matrix.data[entries] -= square.weight * square.values[i] * square.values[j]
        self._measure(square.members)


def _parallel_pairs(S: Sparse) -> Iterator[tuple[int, int]]:
    """Neighbours whose other products are in one ratio, as those of two slack bits are.

    Then so are their sums against any two vectors.
    """
    degrees, rng = np.diff(S.indptr), np.random.default_rng(0)
    p, q = row_indices(S), S.indices
    chosen = np.flatnonzero((p < q) & (degrees[p] == degrees[q]) & (degrees[p] >= SHORTEST - 1))
    p, q, z = p[chosen], q[chosen], rng.normal(size=(S.shape[0], 2))
    sums, shared = S @ z, S.data[chosen, None]
    first, second = sums[p] - shared * z[q], sums[q] - shared * z[p]
    sizes = (abs(sums[p]) + abs(shared)).sum(axis=1) * (abs(sums[q]) + abs(shared)).sum(axis=1)
    parallel = abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) < SAME * sizes
    p, firsts = np.unique(p[parallel], return_index=True)
    return zip(p.tolist(), q[parallel][firsts].tolist(), strict=True)


def _through_slack(remainder: _Remainder, p: int, q: int) -> Square | None:
    """The products of a variable that is in one row and in nothing else spell that row out."""
    (members, own), (others, theirs) = remainder.row(p), remainder.row(q)
    if len(members) > _LONGEST or not (own.all() and theirs.all()):
        return None
    square = float(own[members == q][0] * own[members != q][0] / theirs[others != p][0])
    found = fitting.exact_square(np.r_[p, members], np.r_[1, own / square], square) if square > 0 else None
    return found if found and found.gain(remainder.block(found.members)) > 0 else None


def _guesses(remainder: _Remainder, p: int, q: int) -> Iterator[tuple[float, Square]]:
    """Rows that may hold both variables, each after its gain."""
    (neighbours, own), (others, theirs) = remainder.row(p), remainder.row(q)
    common = np.intersect1d(neighbours[own != 0], others[theirs != 0], assume_unique=True)
    if not SHORTEST <= len(members := np.r_[p, q, common]) <= _LONGEST:
        return
    block = remainder.block(members)
    for guess in filter(None, [*fitting.unit_squares(block), fitting.weighted_square(block)]):
        gain = guess.gain(block[np.ix_(guess.members, guess.members)])
        yield gain, guess._replace(members=members[guess.members])


def _through(remainder: _Remainder, p: int) -> Square | None:
    """The largest product of `p` is surest to be in a row, but a middling one is less often in several."""
    neighbours, own = remainder.row(p)
    if remainder.form(neighbours, own / np.linalg.norm(own)) < _LEAST_TRIANGLES * np.linalg.norm(own):
        return None
    large = np.flatnonzero(abs(own) > _LARGE * abs(own).max())
    large = neighbours[large[abs(own[large]).argsort()]]
    guesses = (guess for q in {large[-1], large[len(large) // 2]} for guess in _guesses(remainder, p, q))
    gain, square = max(guesses, key=lambda guess: guess[0], default=(0.0, None))
    return square if gain > 0 else None


def _extracted(
    problem: Problem, time_is_up: Callable[[], bool], most_visits: float
) -> tuple[list[Square], int]:
    """The squares, and how many of them, from the first on, were read exactly."""
    remainder, by_slack = _Remainder(problem), {}
    # The bits of an integer that is in several rows are parallel too, but a slack's have fewer neighbours.
    for p, q in sorted(_parallel_pairs(remainder.matrix), key=lambda pair: problem.degrees[pair[0]]):
        is_worthwhile = remainder.largest[p] > remainder.noise and not time_is_up()
        if is_worthwhile and (square := _through_slack(remainder, p, q)):
            by_slack[p] = square
            remainder.take(square)
    found = [by_slack[p] for p in sorted(by_slack)]
    exact, failures = len(found), 0
    favour = (1.0 + np.diff(remainder.matrix.indptr)) ** -0.25  # few neighbours leave less to guess
    while failures < _FAILURES + len(found) // _ROWS_PER_FAILURE and not time_is_up():
        p = int((remainder.largest * favour).argmax())
        if remainder.largest[p] <= remainder.noise or remainder.visits > most_visits:
            break
        if square := _through(remainder, p):
            found.append(square)
            remainder.take(square)
        else:
            neighbours, own = remainder.row(p)
            remainder.largest[[p, neighbours[abs(own).argmax()]]] = 0
            failures += 1
    return found, exact


def _within_rows(A: Sparse, matrix: Sparse) -> Floats:
    """a' matrix a for each row a."""
    return np.asarray(((A @ matrix) * A).sum(axis=1))


def _refitted(problem: Problem, squares: Squares, exact: int) -> Squares:
    """Rows that share a pair were each credited with the other's weight there. Least squares parts them."""
    A, weights = squares.A[exact:], squares.weights.copy()
    overlaps = sp.csr_array((A @ A.T).power(2) - A.power(2) @ A.power(2).T)
    if len(rows := np.flatnonzero(np.diff(overlaps.indptr) > 1)):
        left = _within_rows(A[rows], problem.symmetric + squares.products())
        weights[exact + rows] -= solved(overlaps[rows][:, rows], left)
    if problem.integral:
        return Squares(squares.A, np.rint(weights))
    # Weights that differ by rounding alone are made equal.
    distinct = np.sort(weights)
    distinct = distinct[np.diff(distinct, prepend=-np.inf) > 16 * EPS * abs(distinct)]
    return Squares(squares.A, distinct[np.searchsorted(distinct, weights, "right") - 1])


def solved(matrix: Sparse, right: Floats) -> Floats:
    """Least squares for a symmetric matrix, which may be singular and badly scaled."""
    from scipy.sparse.linalg import lsqr

    scale = sp.diags_array(abs(matrix.diagonal()).clip(1e-300) ** -0.5)
    scaled = lsqr(scale @ matrix @ scale, scale @ right, atol=1e-14, btol=1e-14, iter_lim=500)[0]
    return np.asarray(scale @ scaled)


def _dominant(problem: Problem, squares: Squares) -> Squares | None:
    while len(squares.weights):
        A, weights = squares
        left, members = (problem.symmetric + squares.products()).power(2), abs(A.sign())
        lengths = members @ np.sqrt(left.sum(axis=1)) / members.sum(axis=1)
        norms = sum_by(row_indices(A), A.data**2, len(weights))
        pairs = norms**2 - sum_by(row_indices(A), A.data**4, len(weights))
        clean = _within_rows(members, left) <= _LEFT_IN_BLOCK * weights**2 * pairs
        strong = clean & (weights * norms > _DOMINANCE * lengths)
        if strong.all():
            return squares if left.sum() <= _LEFT_IN_ALL * (problem.symmetric.data**2).sum() else None
        squares = squares.select(strong)
    return None


def find_squares(
    problem: Problem, time_is_up: Callable[[], bool], most_visits: float = np.inf
) -> Squares | None:
    """For a maximization. If its coefficients are integers, so are the weights.

    The search ends once it has visited so many entries of the symmetric matrix.
    """
    found, exact = _extracted(problem, time_is_up, most_visits) if problem.couplings.nnz else ([], 0)
    taken = sum((square.products() ** 2).sum() for square in found)
    if 4 * taken <= (problem.symmetric.data**2).sum():  # plainly too little, which spares the closer look
        return None
    members, values, weights = zip(*found, strict=True)
    rows = np.repeat(np.arange(len(found)), [len(own) for own in members])
    A = from_entries(rows, np.concatenate(members), np.concatenate(values), (len(found), problem.n))
    return _dominant(problem, _refitted(problem, Squares(A, np.array(weights)), exact))
