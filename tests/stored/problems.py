"""The problems of the files in release-aa6d4d7. Their numbers are formulas, and must never change."""

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql


def _numbers(n):
    i, j = np.indices((n, n))
    return (7 * i**3 + 13 * j * j + 5 * i * j * j + 3 * i) % 101 - 50


def reduced():
    """A dense core, with variables that the reductions fix and others that they eliminate."""
    Q = np.zeros((60, 60))
    Q[:48, :48] = np.triu(_numbers(48))
    Q[np.arange(12), 48 + np.arange(12)] = np.arange(12) * 7 - 40
    Q[48:, 48:] = np.diag([500, -500, 3, 9] * 3)
    return ql.Problem(Q, sense="min", offset=4)


def penalized():
    """A cardinality as a squared penalty."""
    return ql.Problem(np.triu(_numbers(46)) + 4000, np.full(46, -2 * 4000 * 15), "min", 4000 * 15**2)


def cents():
    """Decimals in both halves of the matrix, in which that release found no step."""
    return ql.Problem(_numbers(46) * 7 / 100, sense="max")


def ranged():
    rows = LinearConstraint(np.stack([np.ones(44), 1 + np.arange(44) % 7]), [12, -np.inf], [16, 55])
    return ql.Problem(np.triu(_numbers(44)), sense="max", constraints=rows)


def polynomial():
    terms = {(): 2, ("a " * 150,): -1, ("a " * 150, "b", ("c", 1)): 3.5, ("b",): -2, (("c", 1), "b"): -1}
    return ql.from_polynomial(terms, sense="min", spin=True)


CHECKPOINTS = (reduced, penalized, cents, ranged)
