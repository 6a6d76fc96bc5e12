"""These searches get no incumbent here, so a wrong prune cannot hide."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.assignment import Assignment, assignment_grid
from quadlin.methods.knapsack import Knapsack, is_knapsack
from quadlin.methods.packing import Packing, is_packing
from quadlin.search.tree import Tree
from tests.helpers import DATA, assert_closed_at_optimum, assignment_rows, coefficients, new_search, noise


@pytest.mark.parametrize("data", DATA)
def test_packing_matches_enumeration(data):
    taken = 0
    for seed in range(150):
        rng, n = np.random.default_rng(seed), 6 + seed % 8
        Q = -abs(coefficients(rng, (n, n), data)) * (rng.random((n, n)) < 0.08)
        rows = LinearConstraint([np.isin(range(n), rng.choice(n, 3, replace=False)) for _ in range(n)], ub=1)
        search = new_search(ql.Problem(Q, abs(coefficients(rng, n, data)), "max", constraints=rows))
        if is_packing(search):
            Tree(search, Packing(search)).grow()
            assert_closed_at_optimum(search)
            taken += 1
    assert taken > 60  # it refuses floats beside huge gains, whose rounding would exceed the tolerance


@pytest.mark.parametrize("data", DATA)
def test_assignment_matches_all_permutations(data):
    for seed in range(60):
        rng, size = np.random.default_rng(seed), 3 + seed % 4
        order, Q = rng.permutation(size * size), coefficients(rng, (size * size,) * 2, data)
        rows = LinearConstraint(assignment_rows(size)[rng.permutation(2 * size)][:, order], 1, 1)
        problem = ql.Problem(Q[order][:, order], sense="max", constraints=rows)
        search = new_search(problem)
        Tree(search, Assignment(search)).grow()
        X = np.array([np.eye(size)[list(p)].ravel() for p in itertools.permutations(range(size))])
        assert search.closed
        assert abs(problem.evaluate(search.x) - ((X @ Q) * X).sum(axis=1).max()) <= noise(problem)


@pytest.mark.parametrize("data", DATA)
def test_knapsack_matches_enumeration(data):
    for seed in range(70):
        rng, n = np.random.default_rng(seed), 2 + seed % 11
        Q = abs(coefficients(rng, (n, n), data)) * (rng.random((n, n)) < rng.random())
        weights = rng.integers(1, rng.choice([2, 30]), n) / rng.choice([1, 10])
        rows = LinearConstraint(weights, ub=weights[rng.random(n) < 0.5].sum())
        search = new_search(ql.Problem(Q, 3 * coefficients(rng, n, data), "max", constraints=rows))
        assert is_knapsack(search)
        Tree(search, Knapsack(search)).grow()
        assert_closed_at_optimum(search)


def test_other_constraints_are_not_taken_for_an_assignment():
    A = assignment_rows(3)
    ring = np.zeros((6, 9))  # every variable in two rows and three in each row, but not bipartite
    for k, (a, b) in enumerate([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]):
        ring[[a, b], k] = 1
    for rows in (LinearConstraint(A, 2, 2), LinearConstraint(A, 0, 1), LinearConstraint(ring, 1, 1)):
        assert assignment_grid(ql.Problem(np.ones((9, 9)), sense="max", constraints=rows)) is None
