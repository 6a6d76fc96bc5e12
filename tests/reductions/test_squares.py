import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import models, qubos
from quadlin.reductions.squares.peeling import Squares, find_squares
from quadlin.reductions.squares.remainder import remainder
from quadlin.reductions.squares.slack import Bits
from quadlin.reductions.squares.soft_rows import SoftRows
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


def best_of_the_cases(problem, squares):
    """Without a solution to beat, and with the fines added up here instead of in further variables."""
    found = remainder(problem, squares)
    soft, step = SoftRows(found), found.step
    X, left = points(step.problem.n), step.problem
    sums = X @ left.A.T
    beyond = np.stack([left.row_lower - sums, sums - left.row_upper], axis=1).clip(0)
    fines = (found.first * beyond + found.weights * beyond * (beyond - 1) / 2).sum(axis=(1, 2))
    values = all_values(left.replace(constraints=[])) - fines + float(step.constant)
    for k in range(0, len(X), 37):
        assert problem.evaluate(step.restore(X[k].astype(int))) == values[k]
    assert values.max() <= soft.ceilings[0]
    return values[(beyond <= soft.excess).all(axis=(1, 2))].max(), soft.excess.any()


def test_a_wrong_guess_loses_no_optimum():
    for seed in range(60):
        rng, problem = np.random.default_rng(seed), maximization(random_problem(seed, 9))
        A = rng.integers(-2, 4, (2, 9)) * (rng.random((2, 9)) < 0.7) + 5 * np.eye(2, 9)
        squares = Squares(sp.csr_array(A), rng.integers(1, 30, 2) * 1.0)
        assert best_of_the_cases(problem, squares)[0] == optimum(problem)


@pytest.mark.parametrize("rows", [assignment_rows(3), np.kron(np.eye(3), np.ones(3)), np.ones((1, 9))])
def test_limits_are_called_safe_only_if_an_optimum_meets_them(rows):
    some_are_soft = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        Q = np.triu(rng.integers(-9, rng.choice([1, 2, 10]), (9, 9)) * (rng.random((9, 9)) < rng.random()))
        twin = ql.Problem(Q, sense="max", constraints=LinearConstraint(rows, 1, 1))
        problem = qubos.penalized(twin, penalty := rng.integers(1, 16)).problem.replace(offset=0)
        best, soft = best_of_the_cases(
            problem, Squares(sp.csr_array(rows), np.full(len(rows), 2.0 * penalty))
        )
        assert best == optimum(problem)
        some_are_soft.append(soft)
    assert any(some_are_soft)
    assert len(rows) < 6 or not all(some_are_soft)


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


def test_fines_far_above_the_objective_do_not_stall_the_bound():
    problem, twin = qubos.portfolio(np.random.default_rng(1), 0.3)
    result = ql.solve(problem, threads=1, callback=lambda progress: progress.nodes > 60)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ql.solve(twin).objective, abs=1e-7)


def test_a_float_penalty_does_not_blur_an_objective_of_integers():
    rng = np.random.default_rng(0)
    row = LinearConstraint(rng.integers(1, 30, 40), ub=300)
    twin = ql.Problem(np.diag(rng.integers(1, 100, 40)), sense="max", constraints=row)
    problem = qubos.penalized(twin, 30 * np.pi).problem
    assert found_in(problem).problem.whole
    result = ql.solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ql.solve(twin).objective, abs=1e-6)


def test_an_odd_sum_cannot_be_split_evenly():
    result = ql.solve(qubos.partition(np.random.default_rng(0)).problem)
    assert (result.status, result.objective) == ("optimal", 1)
