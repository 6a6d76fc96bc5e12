"""Small seeded problems with the structures that branch and cut looks for, and few enough points for all."""

from itertools import combinations

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import qubos
from tests.helpers import DATA, assignment_rows, coefficients, side_rows


def _one_each(rng, items, places, optional=0.0):
    return LinearConstraint(np.kron(np.eye(items), np.ones(places)), 1.0 * (rng.random(items) >= optional), 1)


def tables(rng, data):
    """Groups of which some may stay empty, two lone variables, and pairs that exclude each other."""
    n, rows = 14, _one_each(rng, 3, 4, 0.3)
    pairs = np.eye(n)[rng.permutation(n)[:4]] + np.eye(n)[rng.permutation(n)[:4]] * rng.choice(
        [-1, 1], (4, 1)
    )
    rows = [LinearConstraint(np.pad(rows.A, ((0, 0), (0, 2))), rows.lb, 1), LinearConstraint(pairs, ub=1)]
    return coefficients(rng, (n, n), data) * (rng.random((n, n)) < rng.choice([0.2, 1])), rows


def capacities(rng, data):
    sizes = rng.integers(2, 9, 5) / rng.choice([1, 10])
    rows = LinearConstraint(np.kron(sizes, np.eye(3)), ub=sizes.sum() * rng.uniform(0.34, 0.6, 3))
    return coefficients(rng, (15, 15), data), [_one_each(rng, 5, 3), rows]


def assignment(rng, data):
    """Its products lie between the row and the column of one item, as the turns of a tour do."""
    i, j = np.indices((4, 4)).reshape(2, -1)
    return coefficients(rng, (16, 16), data) * (j[:, None] == i), [LinearConstraint(assignment_rows(4), 1, 1)]


def symmetric(rng, data):
    """Interchangeable values. A third of them miss that by one small term."""
    items, places = [(5, 3), (4, 4)][rng.integers(2)]
    Q = np.kron(coefficients(rng, (items, items), data), np.eye(places))
    Q[-1, -1] += abs(Q).max() / 64 * (rng.random() < 1 / 3)
    sizes = rng.integers(1, 5, items)
    rows = LinearConstraint(np.kron(sizes, np.eye(places)), ub=rng.choice([0.5, 1]) * sizes.sum())
    return Q, [_one_each(rng, items, places), rows]


def squares(rng, data):
    """Of two or three sums that may overlap, against the sense, with a few other products."""
    n, size = 15, abs(coefficients(rng, 9, data)).max() or 1
    sums = np.kron(np.eye(2), np.ones(8))[:, :n] * rng.choice([1, 1, 2, 3, -2][: rng.choice([1, 3, 5])], n)
    sums[0, 8] = rng.integers(2)
    Q = -size * sums.T @ sums + np.diag(size * (rng.integers(-3, 12, 2) @ sums) + coefficients(rng, n, data))
    Q += coefficients(rng, (n, n), data) * (rng.random((n, n)) < rng.choice([0, 0.03]))
    return Q, [side_rows(rng, rng.integers(2, size=n), 2)]


def product_rows(rng, data):
    """Six variables, ten auxiliary ones for their products, and two rows with those."""
    pairs = np.array(list(combinations(range(6), 2)))[rng.permutation(15)[:10]]
    a, b, y = *np.eye(16)[pairs.T], np.eye(16)[6:]
    definitions = LinearConstraint(np.r_[y - a, y - b, a + b - y], ub=np.repeat([0, 0, 1], 10))
    pulls = np.r_[rng.choice([-1, 1], 6), rng.choice([-1, 1, 1], 10)]
    A = pulls * rng.integers(0, 9, (2, 16)) * np.where(rng.random((2, 16)) < 0.05, -1, 1)
    Q = np.diag(pulls * abs(coefficients(rng, 16, data)) * (np.r_[-np.ones(6), rng.random(10) < 0.5]))
    Q[:6, :6] += np.triu(coefficients(rng, (6, 6), data) * (rng.random((6, 6)) < 0.3), 1)
    return Q, [definitions, LinearConstraint(A / rng.choice([1, 10]), lb=rng.integers(-1, 4, 2))]


def ordered(rng, data):
    """Six arcs between three places, each of which forces the order of two numbers of two bits."""
    tail, head = np.nonzero(1 - np.eye(3))
    numbers = np.kron(np.eye(3), [1, 2])
    rows = LinearConstraint(
        np.c_[4 * np.eye(6), numbers[tail] - numbers[head], np.zeros((6, 2))], ub=rng.choice([3, 3, 4])
    )
    Q = coefficients(rng, (14, 14), data) * (rng.random((14, 14)) < 0.15)
    return Q + np.diag(np.arange(14) < 6) * abs(Q).max(), [rows]


def cycles(rng, data):
    """A frustrated sparse graph, under one knapsack."""
    Q = np.triu(coefficients(rng, (14, 14), data) * (rng.random((14, 14)) < 0.35), 1)
    weights = rng.integers(1, 30, 14)
    return Q - np.diag((Q + Q.T).sum(axis=1) / 2), [LinearConstraint(weights, ub=weights.sum() // 2)]


SHAPES = (tables, capacities, assignment, symmetric, squares, product_rows, ordered, cycles)


def structured(seed):
    """A maximization. One in four has its variables permuted and complemented."""
    rng, data = np.random.default_rng(seed), DATA[seed // len(SHAPES) % len(DATA)]
    Q, rows = SHAPES[seed % len(SHAPES)](rng, data)
    problem = ql.Problem(Q, None, "max", 0, rows)
    return qubos.disguised(problem, rng) if rng.random() < 0.25 else problem
