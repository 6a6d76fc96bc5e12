"""Convex models against exact arithmetic. The settings are those of test_mixed.py."""

import itertools
import math
import os
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.mixed.registry import MixedSelectionParameters
from quadlin.solving.decomposition import DecompositionParameters
from tests.conformance import convex
from tests.conformance.mixed import claim
from tests.parameters import forced_branching, small_plunges, solve_with

COUNT, BATCH = int(os.environ.get("QUADLIN_CONFORMANCE", 300)), 30
FRESH = int(os.environ.get("QUADLIN_FIRST_SEED", 0))
NAMES = ql.formulations()


def forced(method):
    return MixedSelectionParameters(forced=method)


def results(problem, seed):
    rng = np.random.default_rng(seed)
    bare = [DecompositionParameters(presolve=False)] * (seed % 7 < 3 and isinstance(problem, ql.MixedProblem))
    yield ql.solve(problem)
    yield solve_with([forced("convex"), small_plunges(rng), *bare], problem)
    yield solve_with([forced("branch and cut"), *forced_branching(rng), *bare], problem)
    yield ql.solve(problem, NAMES[seed % len(NAMES)])


def check(problem, result, truth):
    """Returns whether the result is a proof."""
    if isinstance(truth, str):
        assert claim(result) in (truth, None) and (truth == "unbounded" or result.x is None)
        assert truth == "infeasible" or result.bound is None
        return claim(result) is not None
    assert result.status not in ("infeasible", "unbounded")
    noise = 1e-14 * max(1, abs(truth))
    if result.bound is not None:
        assert problem.sign * (truth - result.bound) <= result.tolerance + noise
    if result.x is not None:
        assert problem.is_feasible(result.x) and problem.evaluate(result.x) == result.objective
    if result.status == "optimal":
        assert abs(result.objective - truth) <= 1e-6 * max(1, abs(truth)) + result.tolerance
    return result.status == "optimal"


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(FRESH, FRESH + COUNT, BATCH))
def test_no_claim_is_false(first, tmp_path):
    open_ones = []
    for seed in range(first, first + BATCH):
        model, family = convex.generate(seed)
        (tmp_path / "p.lp").write_text(model.text())
        problem, truth = ql.read(tmp_path / "p.lp"), convex.exact_optimum(model)
        print(seed, family, truth)  # shown if it fails
        proofs = [check(problem, result, truth) for result in results(problem, seed)]
        open_ones += [family] * (not proofs[0])
    # Doubles cannot resolve every flat valley.
    assert set(open_ones) <= {"ill-conditioned", "indefinite"} and len(open_ones) <= 2


def exact_value(Q, c, x):
    return sum(
        Fraction(Q[i, j]) * int(u) * int(v) for (i, u), (j, v) in itertools.product(enumerate(x), repeat=2)
    ) + sum(Fraction(a) * int(u) for a, u in zip(c, x, strict=True))


@pytest.mark.sweep(every=5)
@pytest.mark.parametrize("seed", range(FRESH, FRESH + COUNT // 5))
def test_integer_least_squares_with_and_without_bounds(seed):
    """Any better point lies within the ellipsoid through a solution, and all of its box is tried."""
    rng, n = np.random.default_rng(seed), 4
    A = rng.integers(0, 6, (n + 1, n)) + seed % 2 * rng.random((n + 1, n)) + 2 * np.eye(n + 1, n)
    Q, c = A.T @ A, -2 * A.T @ (A @ rng.uniform(-1, 1, n) * rng.choice([3, 1000])).round()
    lower, upper = [(-np.inf, np.inf), (-2, 3), (-9999, np.inf)][seed % 3]
    problem = ql.MixedProblem(Q, c, "min", integrality=1, bounds=(lower, upper))
    for method in ("lattice", "convex", "branch and cut"):
        result = solve_with(
            [forced(method), small_plunges(rng), BranchAndCutParameters(heuristics=False)], problem
        )
        assert result.status == "optimal" and (result.method == method or seed % 3 == 1), method
        centre = np.linalg.solve(Q, -c / 2)
        radii = np.sqrt((result.objective - c @ centre / 2 + 1e-3) * np.linalg.inv(Q).diagonal())
        ends = np.clip([np.floor(centre - radii), np.ceil(centre + radii)], lower, upper).astype(int)
        X = np.array(list(itertools.product(*(range(low, high + 1) for low, high in ends.T))))
        nearest = X[np.argsort((((X - centre) @ Q) * (X - centre)).sum(axis=1))[:3]]
        truth = min(exact_value(Q, c, x) for x in nearest)
        assert exact_value(Q, c, result.x) - truth <= result.tolerance, method


@pytest.mark.sweep(every=5)
@pytest.mark.parametrize("seed", range(FRESH, FRESH + COUNT // 5))
def test_best_subsets_in_deep_trees(seed):
    """With fewer samples than features too, and with two limits on the count."""
    rng, n, most = np.random.default_rng(seed), 11, 4
    samples = rng.choice([8, 14, 40])
    X = (rng.normal(size=(samples, n)) + rng.normal(size=(samples, 1))) * 10.0 ** rng.uniform(-1, 1, n)
    y, fees, groups = rng.normal(size=samples), rng.random(n) * rng.choice([0, 0.3]), rng.random(n) < 0.5
    subsets = (list(own) for k in range(most + 1) for own in itertools.combinations(range(n), k))
    truth = min(
        np.square(y - X[:, own] @ np.linalg.lstsq(X[:, own], y)[0]).sum() + fees[own].sum()
        for own in subsets
        if groups[own].sum() <= 2
    )
    eye, is_bit, big = np.eye(n), np.arange(2 * n) >= n, 2000
    rows = [LinearConstraint(np.c_[sign * eye, -big * eye], ub=0) for sign in (1, -1)]
    rows.append(LinearConstraint(np.c_[np.zeros((2, n)), [np.ones(n), groups]], ub=[most, 2]))
    bounds = np.where(is_bit, 0, -math.inf), np.where(is_bit, 1, math.inf)
    problem = ql.MixedProblem(
        np.pad(X.T @ X, (0, n)), np.r_[-2 * X.T @ y, fees], "min", y @ y, rows, None, is_bit, bounds
    )
    result = solve_with([small_plunges(rng)], problem)
    assert result.status == "optimal" and abs(result.objective - truth) <= result.tolerance + 1e-11
