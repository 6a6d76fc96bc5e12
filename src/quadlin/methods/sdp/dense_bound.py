"""The basic semidefinite bound of a large dense problem, with no cuts and no branching.

The vectors are found as in `sparse/mixing.py`, but on the full matrix in small integers. The proof uses only
the problem's own coefficients, and holds one triangle of a full matrix.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError, cholesky, solve_triangular

from quadlin.base.arrays import Floats
from quadlin.base.exact import plus
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.methods.sdp.sparse.dual import proved_bound
from quadlin.methods.sdp.sparse.mixing import FAINT, RANK, turn
from quadlin.model.full_matrix import full_matrix
from quadlin.model.spins import spin_error
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.control import Stopped
from quadlin.search.state import Search

# Rows that are taken at a time, between two looks at the clock.
_BLOCK = 256


class DenseBoundParameters(ParameterSet):
    sweeps: int = 50  # over the vectors
    momentum: float = 0.7  # in those sweeps
    seconds_per_entry: float = 1.2e-7  # of the full matrix, for the sweeps and the least eigenvalue
    seconds_per_flop: float = 2e-11  # of the factorization


@kernel(reorder=True)
def _dense_mixing(block: Floats, pulls: Floats, V: Floats, moved: Floats, momentum: float) -> None:
    """Turn each of the vectors V, which `block` joins. Their `pulls` are those before any has moved."""
    for v in range(len(V)):
        pull, own = pulls[v], V[v]
        for earlier in range(v):
            for k in range(len(pull)):
                pull[k] += block[v, earlier] * moved[earlier, k]
        for k in range(len(pull)):
            moved[v, k] = -own[k]
        turn(own, pull, momentum)
        for k in range(len(pull)):
            moved[v, k] += own[k]


class DenseBound:
    """On spins, the objective is `constant + s'Ms`, where the last spin is the reference.

    M has an eighth of each product on both sides of its diagonal, and half of each field in its last line.
    """

    def __init__(self, search: Search) -> None:
        self.search, self._tuning, problem = search, search.parameters[DenseBoundParameters], search.problem
        self._pairs, ones = problem.couplings, np.ones(problem.n)
        self._fields = problem.c / 2 + (self._pairs @ ones + self._pairs.T @ ones) / 4
        self._constant = problem.c.sum() / 2 + self._pairs.data.sum() / 4

    def tighten(self) -> None:
        """Unless the time left is too short for it."""
        search, tuning, n = self.search, self._tuning, self.search.problem.n
        if tuning.seconds_per_entry * n**2 + tuning.seconds_per_flop * n**3 / 3 > search.control.remaining:
            return
        with suppress(Stopped), single_threaded():
            u, shares = self._multipliers()
            bound = proved_bound(u, shares, self._times, self._is_definite)
            search.tighten(plus(self._constant, spin_error(search.problem), bound))

    def _blocks(self) -> Iterator[slice]:
        for first in range(0, n := self.search.problem.n, _BLOCK):
            if self.search.done:
                raise Stopped
            yield slice(first, min(first + _BLOCK, n))

    def _multipliers(self) -> tuple[Floats, Floats]:
        """Each spin's part of the relaxation's value, and the sum of the sizes in its row of M."""
        (S, _, unit), rng = full_matrix(self.search.problem), self.search.run.rng
        sizes = np.concatenate([abs(S[rows]).sum(axis=1) for rows in self._blocks()]) * unit / 8
        sizes = np.r_[sizes + abs(self._fields) / 2, abs(self._fields).sum() / 2]
        # The pulls are in multiples of this, which keeps their squares within single precision.
        scale = sizes[:-1].max()
        V = rng.standard_normal((len(S), RANK), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        moved, u = np.empty((_BLOCK, RANK), np.float32), np.empty(len(S))
        for sweep in range(self._tuning.sweeps + 1):
            for rows in self._blocks():
                block = np.multiply(S[rows], unit / 8 / scale, dtype=np.float32)
                pulls = block @ V + np.float32(FAINT)
                pulls[:, 0] += self._fields[rows] / 2 / scale  # the reference has the first unit vector
                if sweep < self._tuning.sweeps:
                    _dense_mixing(block[:, rows].copy(), pulls, V[rows], moved, self._tuning.momentum)
                else:
                    u[rows] = scale * (pulls * V[rows]).sum(axis=1, dtype=float)
        return np.r_[u, self._fields @ V[:, 0] / 2], sizes

    def _times(self, vector: Floats) -> Floats:
        """M times the vector."""
        if self.search.done:
            raise Stopped
        own, last = vector[:-1], vector[-1]
        products = (self._pairs @ own + self._pairs.T @ own) / 8
        return np.append(products + last * self._fields / 2, self._fields @ own / 2)

    def _is_definite(self, diagonal: Floats) -> bool:
        """Cholesky's factorization of Diag(diagonal) - M, by blocks of rows of its upper triangle."""
        factor, last = list[Floats](), diagonal[-1]
        for rows in self._blocks():
            first, count = rows.start, rows.stop - rows.start
            Z = np.c_[self._pairs[rows].toarray()[:, first:] / -8, self._fields[rows] / -2]
            Z[:, :count] += np.diag(diagonal[rows])
            for earlier in factor:
                rest = earlier[:, -Z.shape[1] :]
                Z -= rest[:, :count].T @ rest
            try:
                corner = cholesky(Z[:, :count])
            except (LinAlgError, ValueError):  # the second is for an overflow
                return False
            factor.append(solve_triangular(corner, Z[:, count:], trans="T", check_finite=False))
            last -= factor[-1][:, -1] @ factor[-1][:, -1]
        return bool(last > 0)
