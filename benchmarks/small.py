"""Problems with 30 variables that no bound helps with, on one thread."""

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import Log, frontier, print_table
from benchmarks.models import Rng

N, SEEDS, LIMIT = 30, range(3), 20


def _signed(rng: Rng, rows: LinearConstraint | None = None) -> ql.Problem:
    return ql.Problem(np.triu(rng.integers(-100, 101, (N, N))), sense="max", constraints=rows)


def plain(rng: Rng) -> ql.Problem:
    """Dense signed objective"""
    return _signed(rng)


def partition(rng: Rng) -> ql.Problem:
    """Partition of 30 floats"""
    numbers = rng.random(N)
    return ql.Problem(np.outer(numbers, numbers), -numbers.sum() * numbers, "min")


def ties(rng: Rng) -> ql.Problem:
    """Max-cut of the complete graph, times π: 155 million optima"""
    return ql.Problem(-np.pi * np.triu(np.full((N, N), 2), 1), np.full(N, np.pi * (N - 1)), "max")


def wide(rng: Rng) -> ql.Problem:
    """Small integers beside 40 unrelated costs near 10¹⁸"""
    Q = np.triu(rng.integers(-2, 3, (N, N))).astype(float)
    Q[tuple(rng.integers(N, size=(2, 40)))] = -np.rint(1e18 * rng.uniform(1, 2, 40))
    return ql.Problem(Q, sense="max")


def market_split(rng: Rng) -> ql.Problem:
    """Market split: four equations, mostly without a solution"""
    A = rng.integers(0, 100, (4, N))
    return _signed(rng, LinearConstraint(A, A.sum(axis=1) // 2, A.sum(axis=1) // 2))


def large_equation(rng: Rng) -> ql.Problem:
    """One equation with coefficients up to 10¹²"""
    a = rng.integers(1, 10**12, N)
    return _signed(rng, LinearConstraint(a, total := a @ rng.integers(0, 2, N), total))


def borderline(rng: Rng) -> ql.Problem:
    """Ten rows of floats whose limits are within rounding of a sum"""
    A = rng.random((10, N)) * (rng.random((10, N)) < 0.3)
    return _signed(rng, LinearConstraint(A, ub=A @ rng.integers(0, 2, N) - 1e-9 * A.max(axis=1)))


def clauses(rng: Rng) -> ql.Problem:
    """2,000 clauses of seven literals"""
    A = rng.permuted(np.tile(np.arange(N) < 7, (2000, 1)), axis=1) * rng.choice([-1, 1], (2000, N))
    return _signed(rng, LinearConstraint(A, lb=1 + A.clip(max=0).sum(axis=1)))


def weak_rows(rng: Rng) -> ql.Problem:
    """1,000 dense rows of floats, each of which rules out few points"""
    A = rng.normal(size=(1000, N))
    return _signed(rng, LinearConstraint(A, ub=A.sum(axis=1) / 2 + 0.8 * np.linalg.norm(A, axis=1)))


KINDS = (plain, partition, ties, wide, market_split, large_equation, borderline, clauses, weak_rows)


def main() -> None:
    log, rows = Log("small"), []
    peers.warm_up()
    for name, (problem, known) in frontier("qoblib/ms_04").items():
        run = log.run(name, peers.quadlin, problem, LIMIT)
        assert run["objective"] == known, name
        rows.append([name, peers.outcome(run)])
    for kind in KINDS:
        problems = {seed: kind(np.random.default_rng(seed)) for seed in SEEDS}
        runs = [log.run(f"{kind.__name__} {seed}", peers.quadlin, problems[seed], LIMIT) for seed in SEEDS]
        rows.append([kind.__doc__, ", ".join(map(peers.outcome, runs))])
    print_table(["Problem", "Proof"], rows)


if __name__ == "__main__":
    main()
