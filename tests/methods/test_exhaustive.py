from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import qubos
from quadlin.methods.enumeration import exhaustive
from quadlin.methods.enumeration.exhaustive import ExhaustiveParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.search.tree import Tree
from tests.helpers import (
    FRONTIER,
    assert_closed_at_optimum,
    assert_optimal,
    needs_frontier,
    new_search,
    random_problem,
    varied_problems,
)
from tests.parameters import NO_ANNEALING, solve_with


def exhausted(problem, table_bits=30):
    search = new_search(problem, ExhaustiveParameters(table_bits=table_bits))
    Tree(search, exhaustive.Exhaustive(search)).grow()
    return search


def test_tables_of_any_size_match_enumeration():
    for k, problem in enumerate(varied_problems(140, range(1, 13), constrained=0.6)):
        assert_closed_at_optimum(exhausted(problem, max(1, problem.n - k % 4)))


def test_a_step_of_one_counts_beside_terms_near_1e24():
    rng = np.random.default_rng(0)
    Q = np.triu(rng.integers(-9, 10, (24, 24))).astype(float)
    huge = np.diag(np.r_[rng.uniform(-1, 1, 6) * 1e24, np.zeros(18)])
    mild = exhausted(ql.Problem(np.where(huge, 1e4 * np.sign(huge), Q), sense="max"))
    search = exhausted(problem := ql.Problem(np.where(huge, huge, Q), sense="max"))
    assert exhaustive.accepts(search)
    assert problem.exact_value(search.x) == problem.exact_value(mild.x)
    assert not exhaustive.accepts(new_search(ql.Problem(np.where(huge, 1e12 * huge, Q), sense="max")))


def test_an_equation_with_one_solution_among_a_billion_points():
    rng = np.random.default_rng(0)
    a, x = rng.integers(1, 10**14, 30), rng.integers(0, 2, 30)
    problem = random_problem(0, 30).replace(constraints=LinearConstraint(a, a @ x, a @ x))
    assert_optimal(problem, result := ql.solve(problem), problem.evaluate(x))
    assert result.method == "enumeration"


def test_a_limit_within_rounding_of_a_sum_is_decided_exactly():
    for seed in range(8):
        weights = np.random.default_rng(seed).random(22)
        limit = weights.sum() - 1e-9 * weights.max()
        fits = sum(map(Fraction, weights)) <= Fraction(limit) + Fraction(1e-9 * weights.max())
        problem = ql.Problem(np.eye(22), sense="max", constraints=LinearConstraint(weights, ub=limit))
        assert exhausted(problem).value == 21 + fits


def test_it_takes_over_where_the_other_methods_get_nowhere():
    rng = np.random.default_rng(0)
    A = rng.integers(0, 100, (4, 26))
    b = A @ rng.integers(0, 2, 26)
    result = solve_with(
        [NO_ANNEALING, SelectionParameters(quick=20)], ql.Problem(A.T @ A, -2 * b @ A, "min", b @ b)
    )
    assert (result.status, result.objective, result.steps[-2:]) == (
        "optimal",
        0,
        ("semidefinite", "enumeration"),
    )


def test_it_takes_over_from_the_cases_of_a_penalty_too():
    a = np.random.default_rng(0).integers(1, 1000, 22)
    row = LinearConstraint(a, a.sum() // 2, a.sum() // 2)
    problem = qubos.penalized(random_problem(0, 22).replace(constraints=row), 2).problem
    result = solve_with([SelectionParameters(quick=20, enumerable=22)], problem)
    assert_optimal(problem, result, problem.evaluate(exhausted(problem).x))
    assert "broken rows" in result.steps and result.method == "enumeration"


@needs_frontier
@pytest.mark.parametrize("name", ["ms_04_050_001", "ms_04_100_003"])
def test_market_splits_are_solved(name):
    problem = ql.read(FRONTIER / "qoblib" / f"{name}.qs.xz")
    assert_optimal(problem, ql.solve(problem), 0)
