"""Kinds of data on which a solver is tempted to a false claim, each with its right value."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.registry import SelectionParameters
from quadlin.solving.decomposition import DecompositionParameters
from quadlin.solving.formulation import CrossCheckParameters
from tests.conformance.problems import case, exact_value, feasible
from tests.helpers import SOLVERS, cli, cli_json, hard_problem, optimum, points
from tests.parameters import NO_ANNEALING, NO_ENUMERATION, solve_with

WAYS = [{}, {"method": "milp"}, {"formulation": "RLT"}, {"formulation": "GLOVER"}]
every_way = pytest.mark.parametrize("way", WAYS, ids=str)

# Only the solver's runs and the reductions are left.
UNAIDED = [NO_ANNEALING, NO_ENUMERATION]


def linear(c, *rows):
    return ql.Problem(np.zeros((len(c), len(c))), c, "max", constraints=list(rows))


def padded(problem, size=23):
    """With more variables, which are worth nothing and are in no row."""
    more = size - problem.n
    rows = [
        LinearConstraint(np.pad(r.A.toarray(), ((0, 0), (0, more))), r.lb, r.ub) for r in problem.constraints
    ]
    return ql.Problem(
        np.pad(problem.Q.toarray(), (0, more)), np.pad(problem.c, (0, more)), problem.sense, 0, rows
    )


def exact_optimum(problem):
    X = points(problem.n).astype(int)
    values = [exact_value(problem, x) for x in X[feasible(problem, X.astype(object))]]
    return (max if problem.sense == "max" else min)(values)


def assert_exact(result, value):
    assert (result.status, result.objective, result.tolerance) == ("optimal", value, 0)


@every_way
def test_a_budget_whose_slack_ends_at_a_reachable_sum(way):
    prices, values = np.array([1000, 412.37, 88.15, 230.02, 19.99, 305.5, 61.07]), set()
    for bits, lower in itertools.product(range(-2, 3), (-np.inf, 1)):
        budget = 88.15 + 230.02 + 19.99 - 1e-6
        problem = linear(
            np.rint(100 * prices), LinearConstraint(prices, lower, budget + bits * math.ulp(budget))
        )
        values.add(best := exact_optimum(problem))
        for sized in (problem, padded(problem)):
            assert_exact(ql.solve(sized, **way), best)
    assert values == {33816, 32549}


@every_way
@pytest.mark.parametrize("big", [1e7, 1e9, 1e12])
def test_fixing_a_big_m_keeps_the_rows_slack(way, big):
    weights = np.r_[big, 0.7, 0.1, np.full(20, 3.0)]
    rows = LinearConstraint(weights, big + 0.8, big + 0.8), LinearConstraint(np.eye(23)[0], 1, 1)
    problem = linear(np.r_[0, 6, 5, np.ones(20)], *rows)
    assert_exact(ql.solve(problem, **way), 11)
    assert ql.solve(ql.presolve(problem).problem).objective == 11


@pytest.mark.sweep(every=5)
@pytest.mark.parametrize("penalty", [1e9, 1e13, 1e18, "uneven"])
@pytest.mark.parametrize("unit", [1, 0.01, 2**0.5])
def test_a_huge_penalty_does_not_swallow_the_gains(penalty, unit):
    rng, graph = np.random.default_rng(1), nx.gnp_random_graph(45, 0.35, seed=1)
    gains, edges = rng.integers(1, 100, 45), np.triu(nx.to_numpy_array(graph))
    allowed = nx.complement(graph)
    nx.set_node_attributes(allowed, dict(enumerate(gains.tolist())), "weight")
    best = nx.max_weight_clique(allowed)[1] * unit
    penalty = np.rint(1e13 * rng.uniform(1, 9, edges.shape)) if penalty == "uneven" else penalty
    problem = ql.Problem(-penalty * edges, gains * unit, "max")
    for way in ({}, {"formulation": "ORSTD"}):
        result = ql.solve(problem, **way)
        assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-14))
        assert result.tolerance <= (unit != 1) * 1e-5
    assert ql.solve(problem, time_limit=0).bound >= best


def test_huge_squared_penalties_give_the_optimum_of_their_constrained_twin():
    groups, costs = np.kron(np.eye(7), np.ones(4)), np.random.default_rng(0).integers(-9, 10, (28, 28))
    twin = ql.solve(ql.Problem(costs, None, "min", constraints=LinearConstraint(groups, 1, 1)))
    penalized = ql.Problem(1e14 * groups.T @ groups + costs, np.full(28, -2e14), "min", 7e14)
    assert_exact(ql.solve(penalized), twin.objective)


@every_way
@pytest.mark.parametrize(("big", "unit"), [(2.0**48, 1), (1e15, 1), (2.0**53 - 200, 1), (1e11, 0.01)])
def test_a_dominant_weight_does_not_swallow_a_gain_of_one(way, big, unit):
    graph = nx.gnm_random_graph(25, 40, seed=4)
    gains = np.r_[1000, np.random.default_rng(4).integers(1, 4, 24)]
    allowed = nx.complement(graph)
    nx.set_node_attributes(allowed, dict(enumerate(gains.tolist())), "weight")
    rest = nx.max_weight_clique(allowed)[1] - 1000
    problem = linear(np.r_[big, gains[1:] * unit], LinearConstraint(nx.incidence_matrix(graph).T, ub=1))
    assert_exact(ql.solve(problem, **way), big + rest * unit)


def test_unrelated_dominant_terms_are_taken_case_by_case():
    rng = np.random.default_rng(0)
    Q, row = np.triu(rng.integers(-9, 10, (30, 30)), 1), LinearConstraint(np.ones(30), 8, 8)
    huge = np.pad([1_234_567_890_123_457, -987_654_321_987_653, 314_159_265_358_979], (0, 27))
    mild = solve_with(
        [SelectionParameters(enumerable=0)], ql.Problem(Q, 1000 * np.sign(huge), "max", constraints=row)
    )
    result = solve_with([SelectionParameters(enumerable=0)], ql.Problem(Q, huge, "max", constraints=row))
    assert_exact(result, mild.objective - 2000 + huge[0] + huge[2])
    assert "cases of dominant terms" in result.steps


def test_a_dominant_product_is_fixed_at_both_ends_so_that_floats_survive():
    rng = np.random.default_rng(0)
    Q, huge = np.triu(rng.normal(size=(30, 30))), np.zeros((30, 30))
    huge[0, 1], huge[1, 2] = 123_456_789_012_345, -71_828_182_845_904
    mild = solve_with(
        [SelectionParameters(enumerable=0)], ql.Problem(np.where(huge, 1000 * np.sign(huge), Q), None, "max")
    )
    result = solve_with([SelectionParameters(enumerable=0)], ql.Problem(np.where(huge, huge, Q), None, "max"))
    assert (result.status, result.x.tolist()) == ("optimal", mild.x.tolist())
    assert "cases of dominant terms" in result.steps


@pytest.mark.parametrize("solver", SOLVERS)
def test_rows_with_coefficients_near_1e9(solver):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        A = 3 * 10**8 * rng.integers(1, 4, (3, 9)) + rng.integers(0, 9, (3, 9))
        sums, c = A @ rng.integers(0, 2, 9), np.r_[10**9, rng.integers(-20, 20, 8)]
        rows = LinearConstraint(A, [sums[0], -np.inf, -np.inf], sums)
        problem = ql.Problem(rng.integers(-9, 10, (9, 9)), c, "min", constraints=rows)
        assert_exact(ql.solve(padded(problem), "RLT", solver=solver), optimum(problem))


@every_way
def test_halves_that_cancel(way):
    rng = np.random.default_rng(3)
    Q, K = np.triu(rng.integers(-9, 10, (12, 12)), 1), np.triu(rng.integers(1, 9, (12, 12)), 1) * 1e15
    problem = ql.Problem(Q + K - K.T, None, "max")
    assert_exact(ql.solve(padded(problem), **way), optimum(ql.Problem(Q, None, "max")))


@pytest.mark.parametrize("method", ["auto", "semidefinite"])
@pytest.mark.parametrize("scale", [1e-200, 1e-18, 1e-6, 1e15, 1e100])
def test_a_cardinality_at_any_scale(method, scale):
    c = np.random.default_rng(5).normal(size=28) * scale
    result = ql.solve(linear(c, LinearConstraint(np.ones(28), 9, 9)), method=method)
    assert (result.status, result.objective) == ("optimal", math.fsum(np.sort(c)[-9:]))
    assert result.tolerance < 1e-7 * scale


def test_the_tolerance_is_zero_for_decimals_that_were_summed():
    J = np.triu(np.random.default_rng(0).integers(-99, 100, (30, 30)), 1)
    whole, decimal = (ql.solve(ql.from_ising(None, J / scale)) for scale in (1, 100))
    assert (decimal.objective, decimal.tolerance) == (pytest.approx(whole.objective / 100, rel=1e-13), 0)


def test_the_tolerance_covers_an_objective_that_no_double_holds():
    result = ql.solve(linear([2.0**60, 3, -1]))
    assert result.x.tolist() == [1, 1, 0]
    assert Fraction(result.objective) + Fraction(result.tolerance) == 2**60 + 3


@pytest.mark.slow
def test_the_command_line_shows_a_tolerance_only_where_there_is_one(tmp_path):
    problem = hard_problem(30)
    problem.write(tmp_path / "whole.qplib")
    problem.replace(c=np.random.default_rng(0).normal(size=30)).write(tmp_path / "float.qplib")
    linear([1e11, 0.25, 0.01]).write(tmp_path / "cents.qplib")
    assert "tolerance" not in cli("solve", tmp_path / "whole.qplib").stdout
    assert "objective  100000000000.26\n" in cli("solve", tmp_path / "cents.qplib").stdout
    tolerance = cli_json("solve", tmp_path / "float.qplib")["tolerance"]
    assert 0 < tolerance < 1e-6
    assert f"tolerance  {tolerance:.2g}\n" in cli("solve", tmp_path / "float.qplib").stdout


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("seed", [4789, 6329])
def test_glovers_model_keeps_its_optimum_on_wide_numbers(solver, seed):
    """Coefficients near 1e15 under rows near 1e9. With tolerances of 1e-9, two solvers get these wrong."""
    example = case(seed)
    result = solve_with([CrossCheckParameters(enabled=False)], example.problem, "GLOVER", solver=solver)
    assert (result.status, result.objective) == ("optimal", float(example.best))


@pytest.mark.parametrize(
    ("solver", "seed"),
    [
        ("gurobi", 102829),
        ("gurobi", 105748),
        ("gurobi", 507354),
        ("gurobi", 511489),
        ("scip", 103279),
        ("scip", 107624),
    ],
)
def test_rows_that_a_solver_gets_wrong_if_it_has_them_exactly(solver, seed):
    example = case(seed)
    assert_exact(solve_with(UNAIDED, example.problem, solver=solver), float(example.best))


def wide_colouring():
    """Three colours make each solution one of six ties, among costs too wide for a solver to tell by 1."""
    rng = np.random.default_rng(0)
    costs = np.kron(np.triu(rng.integers(1, 10**10, (5, 5)), 1), np.eye(3))
    return ql.Problem(costs, None, "min", constraints=LinearConstraint(np.kron(np.eye(5), np.ones(3)), 1, 1))


def test_near_ties_are_taken_case_by_case():
    result = solve_with(UNAIDED, wide_colouring(), method="milp")
    assert_exact(result, optimum(wide_colouring()))
    assert "cases of a solver's doubt" in result.steps


def test_an_unverified_bound_that_is_given_up_leaves_a_close_and_valid_bound():
    result, best = (
        solve_with([*UNAIDED, DecompositionParameters(most_splits=0)], wide_colouring(), method="milp"),
        optimum(wide_colouring()),
    )
    assert result.status == "numerical"
    assert best - 1e5 < result.bound < best <= result.objective


def test_huge_costs_that_the_optimum_avoids_need_no_cases():
    rng = np.random.default_rng(0)
    Q, forbidden = np.triu(rng.integers(-9, 10, (16, 16))), np.triu(rng.random((16, 16)) < 0.25, 1)
    Q = Q - forbidden * np.rint(1e13 * rng.uniform(1, 9, Q.shape))
    problem = ql.Problem(Q, None, "max", constraints=LinearConstraint(rng.integers(1, 9, 16), 18, 20))
    result = solve_with(UNAIDED, problem, method="milp")
    assert_exact(result, optimum(problem))
    assert "smaller penalties" in result.steps
    assert "cases of a solver's doubt" not in result.steps


@pytest.mark.parametrize(
    ("penalty", "unit", "n"),
    [(1e12 / 3, 0.01, 200), (1000.1, 2e-11, 200), (1e12 / 3, 1e-4, 3), (1e15 / 3, 1, 40)],
)
def test_a_fractional_penalty_does_not_make_noise_of_the_profits(penalty, unit, n):
    profits = unit * np.resize([1, 2, 3, 5, 4], n)
    problem = ql.Problem(-penalty * np.triu(np.ones((n, n)), 1), profits, "max")
    result = ql.solve(problem)
    assert (result.status, result.objective) == ("optimal", profits.max())
    assert result.tolerance < 1e-6 * unit
    assert ql.best_solutions(problem, 2).objectives.tolist() == sorted(profits)[:-3:-1]


def test_the_tolerance_covers_a_term_that_its_diagonal_swallows():
    result = ql.solve(ql.Problem(np.diag([2.0**60, 0]), [3, 0], "max", offset=-(2.0**60)))
    assert result.objective + result.tolerance >= 3


def test_the_tolerance_covers_an_integer_that_no_double_holds():
    both = LinearConstraint([[1, 1]], 2, 2)
    result = ql.solve(ql.Problem({(0, 0): 2**60 + 1, (0, 1): -(2**60)}, sense="max", constraints=both))
    assert result.objective < 1 <= result.objective + result.tolerance


def test_cents_in_both_halves_of_a_matrix_are_exact():
    cents = np.random.default_rng(1).integers(-999, 999, (30, 30))
    result = ql.solve(ql.Problem(cents / 100, sense="max"))
    assert (round(100 * result.objective), result.tolerance) == (
        ql.solve(ql.Problem(cents, sense="max")).objective,
        0,
    )


def test_a_few_floats_are_not_taken_for_multiples_of_a_penalty():
    rng = np.random.default_rng(0)
    for c in [[np.pi, 1], *(rng.uniform(0.1, 9, 2 + k % 3) for k in range(60))]:
        problem = linear(c, LinearConstraint(np.arange(len(c)) + 1, ub=2))
        qubo = ql.to_qubo(problem)
        assert problem.evaluate(qubo.restore(ql.solve(qubo.problem).x)) == pytest.approx(optimum(problem))
