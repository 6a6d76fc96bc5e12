"""Sixteen everyday models with constraints and some harder ones, each as a function of a random generator."""

from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks.peers import assignment_rows

Rng = np.random.Generator


def _signed(rng: Rng, n: int, rows: LinearConstraint) -> ql.Problem:
    return ql.Problem(np.triu(rng.integers(-100, 101, (n, n))), sense="max", constraints=rows)


def _positive(rng: Rng, n: int) -> np.ndarray:
    return np.triu(rng.integers(1, 101, (n, n)))


def graph(rng: Rng, n: int, density: float) -> np.ndarray:
    """Each edge once, above the diagonal."""
    return np.triu(rng.random((n, n)) < density, 1).astype(int)


def _cut(edges: np.ndarray, rows: LinearConstraint) -> ql.Problem:
    return ql.Problem(-2 * edges, (edges + edges.T).sum(axis=1), "min", constraints=rows)


def one_each(items: int, places: int) -> LinearConstraint:
    return LinearConstraint(np.kron(np.eye(items), np.ones(places)), 1, 1)


def _knapsacks(rng: Rng, count: int, n: int) -> ql.Problem:
    weights = rng.integers(1, 51, (count, n))
    rows = LinearConstraint(weights, ub=weights.sum(axis=1) // 3)
    return ql.Problem(_positive(rng, n), sense="max", constraints=rows)


def _allocation(rng: Rng, tasks: int, machines: int, room: float) -> ql.Problem:
    traffic = graph(rng, tasks, 0.5) * rng.integers(1, 21, (tasks, tasks))
    sizes = rng.integers(1, 21, tasks)
    capacities = LinearConstraint(np.kron(sizes, np.eye(machines)), ub=np.ceil(room * sizes.sum() / machines))
    Q, c = np.kron(traffic, 1 - np.eye(machines)), rng.integers(1, 51, tasks * machines)
    return ql.Problem(Q, c, "min", constraints=[one_each(tasks, machines), capacities])


def _portfolio(rng: Rng, aversion: float, n: int = 80, sector: int = 10) -> ql.Problem:
    loadings, prices = rng.normal(size=(n, 5)) / 10, rng.integers(10, 101, n)
    covariance = loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.05, n))
    rows = [
        LinearConstraint(np.ones(n), n // 5, n // 5),
        LinearConstraint(prices, ub=prices.sum() // 6),
        LinearConstraint(np.kron(np.eye(n // sector), np.ones(sector)), ub=3 * sector // 10),
    ]
    return ql.Problem(aversion * covariance, -rng.uniform(0.02, 0.2, n), "min", constraints=rows)


def small_knapsack(rng: Rng, n: int = 80) -> ql.Problem:
    """Dense signed objective; one knapsack row on six variables"""
    weights = np.zeros(n)
    weights[rng.choice(n, 6, replace=False)] = rng.integers(1, 51, 6)
    return _signed(rng, n, LinearConstraint(weights, ub=weights.sum() // 3))


def implications(rng: Rng, n: int = 70, rows: int = 25) -> ql.Problem:
    """Dense signed objective; 25 implications"""
    A = np.zeros((rows, n))
    for row in A:
        row[rng.choice(n, 2, replace=False)] = 1, -1
    return _signed(rng, n, LinearConstraint(A, ub=0))


def signed_knapsack(rng: Rng, n: int = 70) -> ql.Problem:
    """Dense signed objective; a knapsack a third full"""
    weights = rng.integers(1, 51, n)
    return _signed(rng, n, LinearConstraint(weights, ub=weights.sum() // 3))


def subgraph_at_most(rng: Rng, n: int = 80) -> ql.Problem:
    """Densest subgraph with at most n/4 vertices"""
    return ql.Problem(graph(rng, n, 0.5), sense="max", constraints=LinearConstraint(np.ones(n), ub=n // 4))


def subgraph_exactly(rng: Rng, n: int = 100) -> ql.Problem:
    """Densest subgraph with exactly n/4 vertices"""
    rows = LinearConstraint(np.ones(n), n // 4, n // 4)
    return ql.Problem(graph(rng, n, 0.5), sense="max", constraints=rows)


def counted_knapsack(rng: Rng, n: int = 70) -> ql.Problem:
    """Knapsack with exactly n/5 items, dense profits"""
    weights = rng.integers(1, 51, n)
    rows = [LinearConstraint(weights, ub=weights.sum() // 7), LinearConstraint(np.ones(n), n // 5, n // 5)]
    return ql.Problem(_positive(rng, n), sense="max", constraints=rows)


def five_knapsacks(rng: Rng, n: int = 60) -> ql.Problem:
    """Five knapsacks, each a third full, dense profits"""
    return _knapsacks(rng, 5, n)


def covering(rng: Rng, n: int = 60, rows: int = 40) -> ql.Problem:
    """Covering, 40 rows, dense costs"""
    A = np.zeros((rows, n))
    for row in A:
        row[rng.choice(n, rng.integers(4, 9), replace=False)] = 1
    return ql.Problem(_positive(rng, n), sense="min", constraints=LinearConstraint(A, lb=1))


def bisection(rng: Rng, n: int = 80) -> ql.Problem:
    """Bisection, density 0.2"""
    return _cut(graph(rng, n, 0.2), LinearConstraint(np.ones(n), n // 2, n // 2))


def near_bisection(rng: Rng, n: int = 70) -> ql.Problem:
    """The same with sizes within 3 of equal"""
    return _cut(graph(rng, n, 0.2), LinearConstraint(np.ones(n), n // 2 - 3, n // 2 + 3))


def three_parts(rng: Rng, n: int = 30) -> ql.Problem:
    """30 vertices into three equal parts, density 0.3"""
    edges = graph(rng, n, 0.3)
    rows = [one_each(n, 3), LinearConstraint(np.kron(np.ones(n), np.eye(3)), n // 3, n // 3)]
    return ql.Problem(-np.kron(edges, np.eye(3)), sense="min", offset=edges.sum(), constraints=rows)


def three_cut(rng: Rng, n: int = 30) -> ql.Problem:
    """Max-3-cut, 30 vertices, density 0.5"""
    edges = graph(rng, n, 0.5)
    return ql.Problem(-np.kron(edges, np.eye(3)), None, "max", edges.sum(), one_each(n, 3))


def allocation(rng: Rng, tasks: int = 20, machines: int = 5) -> ql.Problem:
    """20 tasks on 5 machines, with capacities and communication costs"""
    return _allocation(rng, tasks, machines, 1.2)


def tour(rng: Rng, n: int = 9) -> ql.Problem:
    """A tour of 9 cities"""
    places = rng.random((n, 2))
    distances = np.rint(100 * np.linalg.norm(places[:, None] - places, axis=2))
    Q = np.kron(distances, np.roll(np.eye(n), 1, axis=1))
    return ql.Problem(Q, sense="min", constraints=assignment_rows(n))


def ordering(rng: Rng, n: int = 14) -> ql.Problem:
    """Linear ordering of 14 items, dense signed objective"""
    before = {pair: k for k, pair in enumerate(combinations(range(n), 2))}
    triples = list(combinations(range(n), 3))
    A = np.zeros((len(triples), len(before)))
    for row, (i, j, k) in zip(A, triples, strict=True):
        row[[before[i, j], before[j, k], before[i, k]]] = 1, 1, -1
    return _signed(rng, len(before), LinearConstraint(A, 0, 1))


def portfolio(rng: Rng, n: int = 80, sector: int = 10) -> ql.Problem:
    """Portfolio: factor covariance, cardinality, budget, sector limits"""
    return _portfolio(rng, 1, n, sector)


KINDS: tuple[Callable[[Rng], ql.Problem], ...] = (
    small_knapsack,
    implications,
    signed_knapsack,
    subgraph_at_most,
    subgraph_exactly,
    counted_knapsack,
    five_knapsacks,
    covering,
    bisection,
    near_bisection,
    three_parts,
    three_cut,
    allocation,
    tour,
    ordering,
    portfolio,
)
# The arguments that make each kind small enough to enumerate.
SMALL: dict[Callable[..., ql.Problem], tuple[int, ...]] = dict.fromkeys(KINDS, (14,)) | {
    implications: (14, 6),
    five_knapsacks: (10,),
    covering: (12, 6),
    three_parts: (6,),
    three_cut: (5,),
    allocation: (7, 2),
    tour: (4,),
    ordering: (6,),
    portfolio: (15, 5),
}


def dense_equations(rng: Rng) -> ql.Problem:
    """Dense signed objective; two equations with coefficients up to 100"""
    A = rng.integers(1, 101, (2, 60))
    sums = A @ (rng.random(60) < 0.5)
    return _signed(rng, 60, LinearConstraint(A, sums, sums))


def set_partitioning(rng: Rng) -> ql.Problem:
    """Partitioning 40 elements into given sets of up to 6, dense costs"""
    A = np.zeros((40, 200))
    for column in A.T[10:]:
        column[rng.choice(40, rng.integers(2, 7), replace=False)] = 1
    A[np.arange(40), np.arange(40) // 4] = 1  # so that there is a solution
    return ql.Problem(_positive(rng, 200), sense="min", constraints=LinearConstraint(A, 1, 1))


def tight_allocation(rng: Rng) -> ql.Problem:
    """25 tasks on 8 machines, with 5% of spare capacity"""
    return _allocation(rng, 25, 8, 1.05)


def two_knapsacks(rng: Rng) -> ql.Problem:
    """Two knapsacks, each a third full, dense profits"""
    return _knapsacks(rng, 2, 200)


def cautious_portfolio(rng: Rng) -> ql.Problem:
    """The portfolio with 100 times the weight on risk"""
    return _portfolio(rng, 100)


def bold_portfolio(rng: Rng) -> ql.Problem:
    """The portfolio with a tenth of the weight on risk"""
    return _portfolio(rng, 0.1)


# Where quadlin is slow or loses. Gurobi's bundled licence takes up to 200 variables.
HARD: tuple[Callable[[Rng], ql.Problem], ...] = (
    dense_equations,
    set_partitioning,
    tight_allocation,
    two_knapsacks,
    cautious_portfolio,
    bold_portfolio,
)
