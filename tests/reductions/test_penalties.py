import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import models, qubos
from quadlin.reductions.penalties.cases import PenaltyCases
from quadlin.reductions.penalties.remainder import remainder
from quadlin.reductions.penalties.repair import safe_sides
from quadlin.reductions.penalties.short_rows import as_products
from quadlin.reductions.penalties.slack import Bits
from quadlin.rows.squares import Squares, find_squares
from tests.helpers import all_values, assignment_rows, maximization, optimum, points, random_problem


def found_in(problem):
    problem = maximization(problem)
    squares = find_squares(problem, lambda: False)
    return squares and remainder(problem, squares).step


def weighted_equation(rng):
    a = rng.integers(1, 500, 50)
    twin = random_problem(0, 50, "float", density=1).replace(constraints=LinearConstraint(a, 5000, 5000))
    return qubos.penalized(twin, 17.3)


def groups_and_their_total(rng):
    rows = [models.one_each(10, 5), LinearConstraint(np.ones(50), 10, 10)]
    return qubos.penalized(random_problem(0, 50, density=1).replace(constraints=rows), 300)


@pytest.mark.parametrize(
    ("make", "rows"),
    [
        (qubos.portfolio, "1 cardinality"),
        (qubos.assignment, "18 one-hot groups"),
        (qubos.knapsack, "1 weighted sum, 9 slack bits"),
        (qubos.partition, "1 weighted sum"),
        (weighted_equation, "1 weighted sum"),
        (groups_and_their_total, "10 one-hot groups, 1 cardinality"),
        (lambda rng: qubos.by_dimod(models.three_parts(rng)), "30 one-hot groups, 3 cardinalities"),
        (lambda rng: qubos.by_dimod(models.five_knapsacks(rng)), "5 weighted sums, 49 slack bits"),
        (
            lambda rng: qubos.by_dimod(models.allocation(rng)),
            "20 one-hot groups, 5 weighted sums, 30 slack bits",
        ),
    ],
)
def test_rows_are_found_however_they_are_disguised(make, rows):
    problem = make(rng := np.random.default_rng(0)).problem
    for version in (problem, qubos.disguised(problem, rng)):
        assert found_in(version).name == f"squared penalties ({rows})"


def test_ordinary_problems_hold_no_squares():
    rng = np.random.default_rng(0)
    cut = models.bisection(rng).replace(sense="max", constraints=[])
    for problem in (ql.generate("be", 100)[0], qubos.least_squares(rng).problem, cut):
        assert found_in(problem) is None


def test_bits_spell_every_number_in_their_range():
    bits = Bits.up_to(largest := np.arange(20.0))
    for wanted in range(-1, 21):
        sums = np.bincount(bits.row, bits.value * bits.nearest(np.full(20, wanted)), 20)
        assert sums.tolist() == np.clip(wanted, 0, largest).tolist()


def penalized_values(problem, weights, first):
    """The value of each point with its penalties, and how far it is beyond each limit."""
    sums = points(problem.n) @ problem.A.T
    beyond = np.stack([problem.row_lower - sums, sums - problem.row_upper], axis=1).clip(0)
    penalties = (first * beyond + weights * beyond * (beyond - 1) / 2).sum(axis=(1, 2))
    return all_values(problem.replace(constraints=[])) - penalties, beyond


def test_a_wrong_guess_loses_no_optimum():
    for seed in range(60):
        rng, problem = np.random.default_rng(seed), maximization(random_problem(seed, 9))
        A = rng.integers(-2, 4, (2, 9)) * (rng.random((2, 9)) < 0.7) + 5 * np.eye(2, 9)
        found = remainder(problem, Squares(sp.csr_array(A), rng.integers(1, 30, 2) * 1.0))
        soft, step = PenaltyCases(found), found.step
        values, beyond = penalized_values(step.problem, found.weights, found.first)
        values += float(step.constant)
        for x, value in zip(points(step.problem.n)[::37].astype(int), values[::37], strict=True):
            assert problem.evaluate(step.restore(x)) == value
        assert values[(beyond <= soft.excess).all(axis=(1, 2))].max() == optimum(problem) <= soft.ceilings[0]


def test_penalties_of_short_rows_change_no_value_by_more_than_their_error():
    exact = set()
    for seed in range(60):
        rng, problem = np.random.default_rng(seed), maximization(random_problem(seed, 7))
        A = np.array([rng.permutation(np.r_[1, -2, rng.integers(-2, 3), np.zeros(4)]) for _ in range(3)])
        found = remainder(problem, Squares(sp.csr_array(A), rng.integers(1, 30, 3) * 1.0))
        left, lower = found.step.problem, rng.integers(-2, 2, 3)
        left = left.replace(constraints=LinearConstraint(left.A, lower, lower + rng.integers(0, 3, 3)))
        step = as_products(found._replace(step=found.step._replace(problem=left)))
        values = penalized_values(left, found.weights, found.first)[0] + float(
            found.step.constant - step.constant
        )
        assert abs(all_values(step.problem) - values).max() <= step.error
        exact.add(step.error == 0)
    assert exact == {True, False}


def test_an_ordering_loses_the_slack_bits_that_dimod_gave_it():
    problem, twin = qubos.by_dimod(models.ordering(rng := np.random.default_rng(0)))
    result = ql.solve(qubos.disguised(problem, rng))
    assert (result.status, result.objective) == ("optimal", ql.solve(twin).objective)
    assert result.steps[0] == "squared penalties (728 cardinalities, 1456 slack bits)"
    assert "broken rows" not in result.steps


def test_a_penalty_alone_leaves_no_variable():
    problem = ql.Problem(-np.ones((40, 40)), np.full(40, 14), "max")
    assert as_products(remainder(problem, find_squares(problem, lambda: False))) is None
    result = ql.solve(problem)
    assert (result.status, result.objective, result.x.sum()) == ("optimal", 49, 7)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["assignment", "any rows"])
def test_limits_are_called_safe_only_if_an_optimum_meets_them(shape):
    counts = set()
    for seed in range(500):
        rng = np.random.default_rng(seed)
        costs = np.triu(rng.integers(0, rng.integers(1, 30), (9, 9)) * (rng.random((9, 9)) < rng.random()), 1)
        # Some variables gain a little, and those of one row may be too dear to take at all.
        c = rng.integers(-3, rng.choice([1, 8]), 9) - rng.choice([0, 50]) * (np.arange(9) < 3)
        rows = LinearConstraint(assignment_rows(3), 1, 1)
        if shape == "any rows":
            A, lower = rng.integers(0, 4, (3, 9)) * rng.choice([-1, 1], (3, 1)), rng.integers(0, 6, 3)
            lower = lower * np.sign(A.sum(axis=1))
            rows = LinearConstraint(A, lower, lower + rng.choice([0, 1, 30], 3))
        problem, penalty = ql.Problem(-costs, c, "max", constraints=rows), float(rng.integers(1, 16))
        weights, first = np.full(problem.m, 2 * penalty), np.full((2, problem.m), penalty)
        values, beyond = penalized_values(problem, weights, first)
        safe = safe_sides(problem, weights, first)
        assert values[~(beyond * safe).any(axis=(1, 2))].max() == values.max()
        counts.add(safe.sum())
    assert len(counts) > 3


@pytest.mark.parametrize("cost", [10, 11])
def test_an_assignment_is_completed_only_while_its_last_cell_costs_no_more_than_two_penalties(cost):
    others = np.triu(np.kron(1 - np.eye(3), 1 - np.eye(3)))
    problem = ql.Problem(-cost * others, sense="max", constraints=LinearConstraint(assignment_rows(3), 1, 1))
    weights, first = np.full(6, 20.0), np.full((2, 6), 10.0)
    is_complete = optimum(problem) == penalized_values(problem, weights, first)[0].max()
    strict = problem.replace(constraints=problem.rows.in_integers())  # as a remainder has them
    assert safe_sides(strict, weights, first).all() == is_complete == (cost == 10)


@pytest.mark.parametrize(("scale", "same"), [(1, True), (0.1, False)])
def test_the_answer_is_that_of_the_qubo_even_if_its_penalty_is_too_small(scale, same):
    problem, twin = qubos.subgraph(rng := np.random.default_rng(0), scale)
    result = ql.solve(qubos.disguised(problem, rng))
    # The best subgraph of each size near the right one, less its penalty.
    sizes = range(30, 31 if same else 35)
    best = [ql.solve(twin.replace(constraints=LinearConstraint(np.ones(80), k, k))).x for k in sizes]
    assert (result.status, result.objective) == ("optimal", max(map(problem.evaluate, best)))
    assert (result.objective == problem.evaluate(best[0])) == same
    assert result.steps[0] == "squared penalties (1 cardinality)"


def test_penalties_far_above_the_objective_do_not_stall_the_bound():
    problem, twin = qubos.portfolio(np.random.default_rng(1), 0.3)
    result = ql.solve(problem, threads=1, callback=lambda progress: progress.nodes > 60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ql.solve(twin).objective, abs=1e-7)


def test_a_float_penalty_does_not_blur_an_objective_of_integers():
    rng = np.random.default_rng(0)
    row = LinearConstraint(rng.integers(1, 30, 40), ub=300)
    twin = ql.Problem(np.diag(rng.integers(1, 100, 40)), sense="max", constraints=row)
    problem = qubos.penalized(twin, 30 * np.pi).problem
    assert found_in(problem).problem.integral
    result = ql.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ql.solve(twin).objective, abs=1e-6)


def test_an_odd_sum_cannot_be_split_evenly():
    result = ql.solve(qubos.partition(np.random.default_rng(0)).problem)
    assert (result.status, result.objective) == ("optimal", 1)
