"""LLL lattice reduction: a change of integer variables that makes a quadratic form nearly diagonal."""

import math

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.kernels import kernel
from quadlin.methods.convex.cholesky import add_multiple

# Two neighbours swap if that shortens the first one's orthogonal part to this share of its square.
_LOVASZ = 0.99


@kernel()
def _lattice_reduction(basis: Floats, change: Floats, most_swaps: int) -> None:
    """Each line of the lower triangular `basis` is a vector. The lines of `change` get the same steps."""
    k, swaps = 1, 0
    while k < len(basis) and swaps < most_swaps:
        for j in range(k - 1, -1, -1):
            multiple = np.rint(basis[k, j] / basis[j, j])
            if multiple != 0:
                add_multiple(-multiple, basis[j], basis[k])
                add_multiple(-multiple, change[j], change[k])
        length = math.hypot(basis[k, k - 1], basis[k, k])
        if length**2 >= _LOVASZ * basis[k - 1, k - 1] ** 2:
            k += 1
            continue
        cosine, sine = basis[k, k - 1] / length, basis[k, k] / length
        for j in range(len(basis)):
            basis[k - 1, j], basis[k, j] = basis[k, j], basis[k - 1, j]
            change[k - 1, j], change[k, j] = change[k, j], change[k - 1, j]
        for j in range(k - 1, len(basis)):  # a rotation makes it triangular again
            first, second = basis[j, k - 1], basis[j, k]
            basis[j, k - 1], basis[j, k] = cosine * first + sine * second, cosine * second - sine * first
        basis[k - 1, k], k, swaps = 0.0, max(k - 1, 1), swaps + 1


def reducing_change(Q: Floats) -> Floats:
    """An integer matrix U for x = U y. Raises LinAlgError unless Q is positive definite."""
    basis, change = np.ascontiguousarray(np.linalg.cholesky(Q)), np.eye(len(Q))
    _lattice_reduction(basis, change, 200 * len(Q) ** 2)
    return np.ascontiguousarray(change.T)
