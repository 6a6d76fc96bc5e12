"""Mixed models against Gurobi and SCIP. Enumeration with an exact LP settles each disagreement.

QUADLIN_CONFORMANCE sets the number of models, and QUADLIN_FIRST_SEED moves all their seeds on.
"""

import itertools
import os

import gurobipy as gp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

import quadlin as ql
from quadlin.linearization.catalog import WITHOUT_PAIRS
from quadlin.methods.mixed.benders import BendersParameters
from quadlin.methods.mixed.grid import GridParameters
from quadlin.methods.mixed.registry import MixedSelectionParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.solving.decomposition import DecompositionParameters
from tests.conformance import mixed
from tests.conformance.mixed import agree, claim
from tests.helpers import SOLVERS
from tests.parameters import NO_HEURISTICS, forced_branching, solve_with

COUNT, BATCH = int(os.environ.get("QUADLIN_CONFORMANCE", 300)), 50
FRESH = int(os.environ.get("QUADLIN_FIRST_SEED", 0))
NAMES = ql.formulations()
NO_PRESOLVE = DecompositionParameters(presolve=False)


@pytest.fixture(scope="module")
def env():
    with gp.Env(params={"OutputFlag": 0}) as started:
        yield started


def forced(method):
    return MixedSelectionParameters(forced=method)


def results(problem, model, seed):
    """Each with whether it must end with a proof."""
    has_squares = any(
        len(set(key)) < len(key) and model.variables[key[0]].kind == "C" for key in model.objective
    )
    bare = [] if has_squares else [NO_PRESOLVE]
    yield ql.solve(problem), True
    branching = forced_branching(np.random.default_rng(seed))
    yield solve_with([forced("branch and cut"), *branching, *bare], problem), True
    yield solve_with([forced("milp"), *bare], problem), False
    yield solve_with([forced("benders"), SemidefiniteParameters(leaf_size=2)], problem), True
    weights, solver = ("unit", "dual", "tight")[seed % 3], SOLVERS[seed // 3 % 3]
    yield ql.solve(problem, NAMES[seed % len(NAMES)], weights, solver=solver), True


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(FRESH, FRESH + COUNT, BATCH))
def test_no_claim_is_false(first, env, tmp_path):
    for seed in range(first, first + BATCH):
        model = mixed.generate(seed) if seed % 5 < 3 else mixed.rescaled(mixed.generate(seed), seed)
        grb, path = mixed.in_gurobi(model, env), tmp_path / ("p.lp", "p.mps")[seed % 2]
        grb.write(str(path))
        grb.write(str(tmp_path / "p.mps"))
        problem, truth, is_exact = ql.read(path), mixed.by_gurobi(grb), False
        found = [(claim(result), result, needed) for result, needed in results(problem, model, seed)]
        claims = [mixed.by_scip(tmp_path / "p.mps"), *(own for own, _, _ in found if own is not None)]
        if seed % 10 == 0 or not all(agree(own, truth, 1e-9) for own in claims):
            truth, is_exact = mixed.exact_optimum(model), True
        for own, result, needed in found:
            assert agree(own, truth) or (own is None and not needed), (seed, result, result.steps, truth)
            if result.x is not None:
                assert (
                    problem.is_feasible(result.sample) and problem.evaluate(result.x) == result.objective
                ), seed
            if is_exact and result.status == "optimal":
                assert problem.sign * (truth - result.objective) <= result.tolerance + 1e-13 * max(
                    1, abs(truth)
                ), seed
                assert result.tolerance <= 1e-6 * max(1, abs(truth)), seed


@pytest.mark.parametrize("method", ["branch and cut", "milp"])
def test_tightening_makes_no_violation_of_rounding(method):
    rows = LinearConstraint([[0.1, 0.2, 0], [1, 1, -1]], ub=[0.3, 0])
    problem = ql.MixedProblem(None, [1, 1, -0.25], "max", 0, rows, None, [1, 1, 0], (0, [1, 1, 9]))
    assert solve_with([forced(method), NO_PRESOLVE], problem).objective == 1.5


def test_presolve_keeps_a_point_that_uses_the_tolerance_of_a_discrete_row():
    rows = LinearConstraint([[0.0042, 1e6], [1, -1]], ub=[1000000.004, 0])
    problem = ql.MixedProblem(None, [-3, 1], "min", 0, rows, None, 1, (0, 1))
    assert problem.is_feasible([1, 1]) and ql.solve(problem).objective == -2


@pytest.mark.sweep(every=9)
@pytest.mark.parametrize("name", NAMES)
def test_a_written_formulation_has_the_optimum(name, env, tmp_path):
    for seed in range(k := FRESH + 6 * NAMES.index(name), k + 6):
        model = mixed.generate(seed)
        mixed.in_gurobi(model, env).write(str(tmp_path / "p.mps"))
        problem, path = ql.read(tmp_path / "p.mps"), tmp_path / ("linear.lp", "linear.mps")[seed % 2]
        result, cuts = ql.solve(problem), seed % 4 == 0 and name not in WITHOUT_PAIRS
        linear = ql.linearize(problem, name, ("unit", "dual", "tight")[seed % 3], cuts=cuts)
        linear.write(path)
        again = ql.solve(ql.read(path))
        assert agree(claim(again), claim(result)), seed
        if result.x is None:
            continue
        columns = linear.lift(result.x)
        assert linear.objective @ columns + linear.offset == pytest.approx(result.objective, abs=1e-6)
        assert (linear.project(columns) == result.x).all()
        relaxed = ql.relax(linear)
        assert relaxed.status == "unbounded" or problem.sign * (relaxed.bound - result.objective) > -1e-5
        if model.sets or model.largest_m > 1e4 or any(row.condition for row in model.rows):
            others = mixed.by_gurobi(gp.read(str(path), env)), mixed.by_scip(path)
        else:
            others = [mixed.by_highs(path)]
        assert any(agree(other, result.objective, 1e-5) for other in others), seed


def dense_model(rng, kind):
    """A dozen binary variables with all their products, and continuous ones after them."""
    n, noise = 12, rng.choice([0, 1])
    Q = np.triu(rng.integers(-9, 10, (n, n)) + noise * rng.random((n, n)), 1)
    if kind == "makespan":
        times = np.broadcast_to(
            rng.integers(2, 30, (4, rng.choice([1, 3]))) + noise * rng.random((4, 1)), (4, 3)
        )
        Q = np.kron(Q[:4, :4], np.eye(3))
        placed, loads = np.kron(np.eye(4), np.ones(3)), np.kron(np.ones(4), np.eye(3)) * times.ravel()
        A, upper = (
            np.block([[placed, np.zeros((4, 1))], [loads, -np.ones((3, 1))]]),
            np.r_[np.ones(4), np.zeros(3)],
        )
        return Q, np.r_[np.zeros(n), rng.uniform(0.1, 2)], A, np.where(upper, 1, -np.inf), upper
    if kind == "budgets":
        weights = rng.integers(1, 20, (2, n)) + noise * rng.random((2, n))
        A, upper = np.c_[weights, -np.eye(2)], np.rint(weights.sum(axis=1) / 3)
        return Q, np.r_[rng.integers(-15, 5, n), rng.uniform(0.1, 2, 2)], A, np.full(2, -np.inf), upper
    demands = rng.integers(10, 30, 2)
    A = np.block(
        [
            [np.zeros((2, n)), np.kron(np.ones(n), np.eye(2))],
            [-np.diag(rng.integers(5, 30, n)), np.kron(np.eye(n), np.ones(2))],
        ]
    )
    return Q, rng.uniform(0, 9, 3 * n), A, np.r_[demands, np.full(n, -np.inf)], np.r_[demands, np.zeros(n)]


def least_by_enumeration(Q, c, A, lower, upper):
    """No continuous variable has a negative cost, so only the points with a low binary part need an LP."""
    n, best = len(Q), np.inf
    X = np.array(list(itertools.product((0, 1), repeat=n)))
    values, equal = ((X @ Q) * X).sum(axis=1) + X @ c[:n], lower == upper
    is_binary = ~A[:, n:].any(axis=1)
    for k in np.argsort(values):
        room = upper - A[:, :n] @ X[k]
        if values[k] < best and not room[is_binary].any():
            lp = linprog(c[n:], A[~equal, n:], room[~equal], A[equal, n:], room[equal])
            best = min(best, values[k] + lp.fun) if lp.success else best
    return best


@pytest.mark.sweep(every=8)
@pytest.mark.parametrize("seed", range(FRESH, FRESH + COUNT // 10))
def test_the_semidefinite_methods_without_heuristics(seed):
    rng, kind = np.random.default_rng(seed), ("makespan", "budgets", "plants")[seed % 3]
    Q, c, A, lower, upper = data = dense_model(rng, kind)
    is_binary, sign = np.arange(len(c)) < len(Q), rng.choice([-1, 1])
    bounds, rows = (0, np.where(is_binary, 1, np.inf)), LinearConstraint(A, lower, upper)
    sense, whole = "min" if sign > 0 else "max", np.pad(Q, (0, len(c) - len(Q)))
    problem = ql.MixedProblem(sign * whole, sign * c, sense, 7.5, rows, None, is_binary, bounds)
    truth = sign * least_by_enumeration(*data) + 7.5
    for method, steps in itertools.product(["benders"] + ["grid"] * (kind != "plants"), (0, 1000)):
        sets = [
            forced(method),
            NO_HEURISTICS,
            SemidefiniteParameters(leaf_size=3, rounding=False, most_rounds=4),
        ]
        sets += [
            BendersParameters(decoding_steps=steps),
            GridParameters(int(rng.choice([3, 11])), 500 * steps),
        ]
        result = solve_with(sets, problem)
        assert (result.status, result.method) == ("optimal", "semidefinite")
        assert result.objective == pytest.approx(truth, rel=1e-8)
