"""The parts on which the convex method's proofs rest, each against exact arithmetic or enumeration."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

import quadlin as ql
from quadlin.linearization.convex.diagonal import Roles, convex_split
from quadlin.methods.convex import duality
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.reduction import reducing_change
from quadlin.methods.convex.relaxation import relaxation_of
from quadlin.reductions.mixed.presolve import Presolved
from tests.conformance import convex


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


def is_semidefinite(M):
    """By elimination in fractions."""
    for k in range(len(M)):
        if M[k, k] < 0 or (M[k, k] == 0 and M[k, k:].any()):
            return False
        if M[k, k]:
            M = M - np.outer(M[:, k], M[k]) / M[k, k]
    return True


@pytest.mark.parametrize("seed", range(24))
def test_the_split_is_exactly_valid(seed):
    rng, n = np.random.default_rng(seed), 7
    scales, is_bit = 10.0 ** rng.integers(-4, 5, n), rng.random(n) < 0.3
    Q = convex.matrix(rng, convex.FAMILIES[seed % 4], n) * np.outer(scales, scales)
    Q[is_bit, is_bit] = 0
    R, d = convex_split(Q, Roles(is_bit, np.where(is_bit, 1, 10 / scales), is_bit | (rng.random(n) < 0.7)))
    assert is_semidefinite(exact(R)) and is_semidefinite(exact(Q) - exact(R) - np.diag(exact(d)))
    # No shift is larger than rounding calls for, and a definite matrix needs none.
    assert (d[~is_bit] > (0 if seed % 4 == 0 else -1e-5) * (Q.diagonal() + 50 * scales**2)[~is_bit]).all()


def test_the_diagonal_of_a_factor_model_is_nearly_all_found():
    rng = np.random.default_rng(0)
    loadings, own = rng.normal(size=(40, 3)), rng.uniform(0.1, 5, 40)
    d = convex_split(
        loadings @ loadings.T + np.diag(own), Roles(np.zeros(40, bool), np.ones(40), np.ones(40))
    )[1]
    assert d.sum() > 0.95 * own.sum()


def test_any_point_and_any_multipliers_give_a_bound(tmp_path):
    assert sum(bounds_hold(seed, tmp_path) for seed in range(0, 120, 6)) > 10


def bounds_hold(seed, tmp_path):
    """At points around the optimum. Returns False for a model that is binary, or has no optimum."""
    rng, model = np.random.default_rng(seed), convex.generate(seed)[0]
    (tmp_path / "p.lp").write_text(model.text())
    problem, truth = ql.read(tmp_path / "p.lp"), convex.exact_optimum(model)
    if isinstance(problem, ql.Problem) or isinstance(truth, str):
        return False
    start = Presolved.of(problem.model).run(lambda: True)
    own = ConvexModel.of(start.model, start.bounds, 100)
    relaxation, lagrangian = relaxation_of(own, lambda: False), duality.Lagrangian.room(len(own.costs))
    best = np.pad(ql.solve(problem).x, (0, start.model.n - problem.n))[own.origin[: own.n]]
    for spread in np.repeat([0, 0.01, 0.3, 3], 10):
        y = spread * rng.normal(size=len(own.rows.tolerance)) * (own.rows.condition < 0)
        x = best + spread * rng.normal(size=own.n) * (own.box[0] < own.box[1])[: own.n]
        constant = duality.linearize(lagrangian, relaxation, x, y)
        bound = duality.lower_bound(lagrangian, relaxation, own.box, constant)
        assert own.offset - bound >= problem.sign * truth, seed
    return True


def test_reduction_keeps_the_lattice_and_evens_its_pivots():
    A = np.random.default_rng(0).normal(size=(12, 12)) + 30
    U = reducing_change(A.T @ A)
    assert (np.rint(U) == U).all() and abs(np.linalg.det(U)) == pytest.approx(1)
    pivots = np.linalg.cholesky(U.T @ A.T @ A @ U).diagonal() ** 2
    assert all(later > 0.7 * earlier for earlier, later in itertools.pairwise(pivots))
