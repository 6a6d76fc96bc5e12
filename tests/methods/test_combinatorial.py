"""These searches get no incumbent here, so a wrong prune cannot hide."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.combinatorial.assignment import Assignment, AssignmentParameters, is_assignment
from quadlin.methods.combinatorial.groups import Groups, has_groups
from quadlin.methods.combinatorial.knapsack import Knapsack, is_knapsack
from quadlin.methods.combinatorial.packing import Packing, is_packing
from quadlin.rows.structure import find_assignment
from quadlin.search.tree import Tree
from tests.helpers import (
    DATA,
    assert_closed_at_optimum,
    assignment_rows,
    coefficients,
    new_search,
    noise,
    random_problem,
    side_rows,
)
from tests.parameters import small_steps


@pytest.mark.sweep
@pytest.mark.parametrize("sides", [0, 2])
@pytest.mark.parametrize("data", DATA)
def test_packing_matches_enumeration(data, sides):
    taken = 0
    for seed in range(150):
        rng, n = np.random.default_rng(seed), 6 + seed % 8
        Q = -abs(coefficients(rng, (n, n), data)) * (rng.random((n, n)) < 0.08)
        rows = LinearConstraint([np.isin(range(n), rng.choice(n, 3, replace=False)) for _ in range(n)], ub=1)
        rows = [rows, side_rows(rng, rng.random(n) < 0.15, sides)]
        search = new_search(ql.Problem(Q, abs(coefficients(rng, n, data)), "max", constraints=rows))
        if is_packing(search):
            Tree(search, Packing(search)).grow()
            assert_closed_at_optimum(search)
            taken += 1
    # It refuses floats beside huge gains, and side constraints that may need a variable that gains nothing.
    assert taken > (10 if sides else 60)


@pytest.mark.sweep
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


@pytest.mark.sweep
@pytest.mark.parametrize("data", DATA)
def test_an_assignment_may_have_holes_and_side_rows(data):
    taken = []
    for seed in range(80):
        rng, size = np.random.default_rng(seed), 4 + seed % 3
        X = np.array([np.eye(size)[list(p)].ravel() for p in itertools.permutations(range(size))])
        kept = rng.random(size * size) < rng.choice([0.8, 1])
        X, n = X[X[:, ~kept].sum(axis=1) == 0][:, kept], kept.sum()
        sides = side_rows(rng, X[rng.integers(len(X))] if len(X) else np.zeros(n), seed % 4)
        rows = [LinearConstraint(assignment_rows(size)[:, kept], 1, 1), sides]
        Q, sums = coefficients(rng, (n, n), data), X @ sides.A.T
        X = X[((sums >= sides.lb - 1e-9) & (sums <= sides.ub + 1e-9)).all(axis=1)]
        search = new_search(
            problem := ql.Problem(Q, sense="max", constraints=rows),
            AssignmentParameters(most_passes=rng.choice([1, 100])),
        )
        if is_assignment(search):
            Tree(search, Assignment(search)).grow()
            assert search.closed
            assert (search.x is not None) == (len(X) > 0)
            if len(X):
                assert abs(problem.evaluate(search.x) - ((X @ Q) * X).sum(axis=1).max()) <= noise(problem)
            taken.append(len(X) > 0)
    assert 60 < sum(taken) < len(taken)


@pytest.mark.sweep
@pytest.mark.parametrize("sides", [0, 2])
@pytest.mark.parametrize("data", DATA)
def test_knapsack_matches_enumeration(data, sides):
    for seed in range(70):
        rng, n = np.random.default_rng(seed), 2 + seed % 11
        Q = abs(coefficients(rng, (n, n), data)) * (rng.random((n, n)) < rng.random())
        weights = rng.integers(1, rng.choice([2, 30]), n) / rng.choice([1, 10])
        x = rng.random(n) < 0.5
        rows = [LinearConstraint(weights, ub=weights[x].sum()), side_rows(rng, x, sides)]
        search = new_search(ql.Problem(Q, 3 * coefficients(rng, n, data), "max", constraints=rows))
        assert is_knapsack(search)
        Tree(search, Knapsack(search)).grow()
        assert_closed_at_optimum(search)


@pytest.mark.sweep
@pytest.mark.parametrize("data", DATA)
def test_groups_match_enumeration(data):
    """Some groups need no member, some variables have no group, and some pairs conflict."""
    for seed in range(120):
        rng, n = np.random.default_rng(seed), 6 + seed % 8
        members = np.r_[0, 0, rng.integers(0, 5, n - 2)] == np.arange(4)[:, None]
        members = members[members.any(axis=1)]
        x = np.isin(range(n), [rng.choice(np.flatnonzero(group)) for group in members])
        conflicts = [np.isin(range(n), rng.choice(n, 2, replace=False)) for _ in range(2)]
        rows = [
            LinearConstraint(members, rng.random(len(members)) < 0.7, 1),
            LinearConstraint(conflicts, ub=1),
            side_rows(rng, x, seed % 3),
        ]
        search = new_search(
            random_problem(seed, n, data).replace(constraints=rows), *small_steps(int(rng.choice([1, 10**6])))
        )
        assert has_groups(search)
        Tree(search, Groups(search)).grow()
        assert_closed_at_optimum(search)


def test_other_constraints_are_not_taken_for_an_assignment():
    A = assignment_rows(3)
    ring = np.zeros((6, 9))  # every variable in two rows and three in each row, but not bipartite
    for k, (a, b) in enumerate([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]):
        ring[[a, b], k] = 1
    for rows in (LinearConstraint(A, 2, 2), LinearConstraint(A, 0, 1), LinearConstraint(ring, 1, 1)):
        assert find_assignment(ql.Problem(np.ones((9, 9)), sense="max", constraints=rows)) is None


def test_an_optimum_of_0_is_found_beside_huge_terms():
    """The cutoff is then just below 0, and must stay there when the costs are scaled down."""
    Q, groups = np.zeros((4, 4)), LinearConstraint([[1, 1, 0, 0], [0, 0, 1, 1]], 1, 1)
    Q[0, 3] = Q[1, 2] = -(2.0**60)
    search = new_search(ql.Problem(Q, [0, -1, 0, 0], "max", constraints=groups))
    search.offer(np.array([0, 1, 0, 1]))
    Tree(search, Groups(search)).grow()
    assert (search.closed, search.value) == (True, 0)
