"""Independent truth for the tests: plain enumeration, and the public instances with their values."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.base.parameters import Parameters
from quadlin.model.scaling import Scaling
from quadlin.search.run import Run
from quadlin.search.state import Search

ROOT = Path(__file__).resolve().parents[1]
INSTANCES = Path(os.environ.get("QUADLIN_INSTANCES", ROOT.parent / "shared" / "instances"))
FRONTIER = Path(os.environ.get("QUADLIN_FRONTIER", ROOT.parent / "shared" / "frontier"))
APPLICATIONS = Path(os.environ.get("QUADLIN_APPLICATIONS", ROOT.parent / "shared" / "applications"))
EXAMPLE = ROOT / "examples" / "projects.lp"
COMMAND = [sys.executable, "-m", "quadlin"]
SOLVERS = ("highs", "scip", "gurobi")
DATA = ("integer", "ties", "float", "decimal", "penalty", "tiny", "huge")
CONSTRAINTS = ("knapsack", "cardinality", "mixed", "cover", "packing")

# Seconds after which a test that waits for an event is taken to hang.
HANG = 1200

needs_instances = pytest.mark.skipif(
    not INSTANCES.is_dir(), reason="the public instances are absent; see docs/development.md"
)
needs_applications = pytest.mark.skipif(
    not APPLICATIONS.is_dir(), reason="the public application models are absent; see docs/development.md"
)
needs_frontier = pytest.mark.skipif(
    not FRONTIER.is_dir(), reason="the harder public instances are absent; see docs/development.md"
)


def published():
    if not INSTANCES.is_dir():
        return []
    with open(INSTANCES / "optima.csv", newline="") as stream:
        return list(csv.DictReader(stream))


def public(name):
    """A public problem and its published value."""
    row = next(row for row in published() if row["file"] == name)
    return ql.read(INSTANCES / name, sense=row["sense"]), float(row["value"])


def cli(*arguments, code=0, **options):
    done = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=HANG, **options
    )
    assert done.returncode == code, done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)


def points(n):
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def all_values(problem):
    """The objective at each of `points(n)`, or NaN where a constraint fails."""
    X = points(problem.n)
    values = np.einsum("ki,ki->k", X @ problem.Q.toarray() + problem.c, X) + problem.offset
    load = X @ problem.A.toarray().T
    feasible = ((load >= problem.row_lower - 1e-9) & (load <= problem.row_upper + 1e-9)).all(axis=1)
    return np.where(feasible, values, np.nan)


def optimum(problem):
    values = all_values(problem)
    return None if np.isnan(values).all() else problem.sign * np.nanmax(problem.sign * values)


def noise(problem):
    """Well below any real difference between two solutions' values."""
    return 1e-12 * (abs(problem.Q).sum() + abs(problem.c).sum() + abs(problem.offset))


def assert_optimal(problem, result, best="enumerate"):
    best = optimum(problem) if best == "enumerate" else best
    if best is None:
        assert (result.status, result.x, result.objective) == ("infeasible", None, None)
        return
    assert result.status == "optimal"
    assert problem.is_feasible(result.x)
    assert abs(result.objective - best) <= noise(problem)
    assert result.objective == problem.evaluate(result.x) == result.bound


def coefficients(rng, shape, data):
    if data == "ties":
        return rng.integers(-1, 2, shape).astype(float)
    if data == "integer":
        return rng.integers(-20, 21, shape).astype(float)
    if data == "decimal":
        return rng.integers(-99, 100, shape) / 10
    if data == "huge":
        return np.rint(rng.normal(size=shape) * 1e9)
    if data == "penalty":
        return rng.normal(size=shape).round(rng.choice([0, 12])) + 1e6 * rng.choice(
            [-1, 0, 1], shape, p=[0.1, 0.85, 0.05]
        )
    return rng.normal(size=shape) * (1e-6 if data == "tiny" else 1)


def assignment_rows(size):
    return np.r_[np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))]


def random_constraints(rng, n, kind):
    if kind == "knapsack":
        weights = rng.integers(1, 20, n)
        return LinearConstraint(weights[None], ub=weights.sum() * rng.random())
    if kind == "cardinality":
        count = rng.integers(0, n + 1)
        return LinearConstraint(np.ones((1, n)), count, count)
    if kind == "mixed":  # often infeasible
        A, centre = rng.integers(-4, 5, (3, n)) * (rng.random((3, n)) < 0.5) / 10, rng.integers(-4, 5, 3) / 10
        return LinearConstraint(
            A, centre - rng.choice([0, 0.3, np.inf], 3), centre + rng.choice([0, 0.3, np.inf], 3)
        )
    A = rng.random((max(1, n // 2), n)) < 3 / max(n, 1)
    return LinearConstraint(A, lb=1) if kind == "cover" else LinearConstraint(A, ub=1)


def side_rows(rng, x, count):
    """Equations, inequalities and ranges, short and long, in integers or tenths. The point `x` meets most."""
    n = len(x)
    A = rng.integers(rng.choice([-5, 0]), 6, (count, n)) * (rng.random((count, n)) < rng.random((count, 1)))
    sums = A @ x + 3 * (rng.random(count) < 0.05)
    below, above = rng.choice([0, 0, 2, 5, np.inf], (2, count))
    scale = rng.choice([1, 10], count)
    return LinearConstraint(A / scale[:, None], (sums - below) / scale, (sums + above) / scale)


def random_problem(seed, n, data="integer", constraints=None, density=None):
    """Either sense, with an offset and an asymmetric Q. A third have no linear spin terms, like max-cut."""
    rng = np.random.default_rng([seed, n])
    density = rng.choice([0.15, 0.3, 0.6, 1.0]) if density is None else density
    Q = np.triu(coefficients(rng, (n, n), data) * (rng.random((n, n)) < density), 1)
    turned = rng.random((n, n)) < 0.3
    Q = Q * ~turned + (Q * turned).T
    c = -(Q + Q.T).sum(axis=1) / 2 if rng.random() < 1 / 3 else coefficients(rng, n, data)
    rows = constraints and random_constraints(rng, n, constraints)
    return ql.Problem(Q, c, rng.choice(["min", "max"]).item(), coefficients(rng, 1, data)[0], rows)


def varied_problems(count, sizes, constrained=0.0, first=0):
    """Every kind of data in turn; a share of them under constraints."""
    for seed in range(first, first + count):
        rng = np.random.default_rng(seed)
        kind = rng.choice(CONSTRAINTS).item() if rng.random() < constrained else None
        yield random_problem(seed, int(rng.choice(sizes)), DATA[seed % len(DATA)], kind)


def hard_problem(n=150, seed=0):
    """Far beyond any linear model within a test's time."""
    return ql.generate("be", n, seed=seed)[0]


def maximization(problem):
    """The problem as reductions and methods take it."""
    return Scaling.of(problem).problem


def new_search(problem, *sets, **options):
    return Search(maximization(problem), Run(parameters=Parameters(*sets), **options))


def assert_closed_at_optimum(search):
    assert search.closed
    best = optimum(search.problem)
    assert search.x is None if best is None else abs(search.value - best) <= noise(search.problem)


def assert_same(a, b):
    assert (a.sense, a.offset, a.n) == (b.sense, b.offset, b.n)
    assert (a.couplings != b.couplings).nnz == 0
    assert np.array_equal(a.c, b.c)


def spin_glass(side, seed=0):
    """Couplings of ±1 on a torus."""
    ring, rng = np.roll(np.eye(side), 1, axis=1), np.random.default_rng(seed)
    torus = np.kron(ring, np.eye(side)) + np.kron(np.eye(side), ring)
    return ql.from_ising(None, torus * rng.choice([-1, 1], torus.shape))
