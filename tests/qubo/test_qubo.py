from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import models as everyday
from quadlin.interop.pyomo_models import translated
from quadlin.modeling.binarization import to_problem
from quadlin.qubo import api, weight
from tests.helpers import (
    EXAMPLE,
    all_values,
    cli,
    noise,
    optimum,
    points,
    random_problem,
    side_rows,
    varied_problems,
)
from tests.modeling import models


def assert_keeps_the_optima(problem, qubo):
    """Every optimum of the QUBO restores to one, and every optimum is among them."""
    values, own = all_values(qubo.problem), all_values(problem)
    best, near = optimum(problem), noise(problem) + 1e-3 * noise(qubo.problem)
    assert qubo.problem.m == 0
    assert abs(optimum(qubo.problem) - best) <= near
    X = points(qubo.problem.n)[abs(values - best) <= near, : problem.n]
    assert set(X @ 2 ** np.arange(problem.n)) == set(np.flatnonzero(abs(own - best) <= near))


def small_problems():
    yield from varied_problems(42, [5, 7], constrained=1)
    for seed in range(30):
        rng = np.random.default_rng(seed)
        yield random_problem(seed, 6).replace(constraints=side_rows(rng, rng.integers(0, 2, 6), 2))
    for seed in range(30):
        yield to_problem(translated(models.as_pyomo(models.random_model(seed, 4, 5, bits=True)))[0])


@pytest.mark.sweep
@pytest.mark.parametrize("way", ["both", "repair alone", "bounds alone"])
def test_the_default_penalty_keeps_exactly_the_optima(way, monkeypatch):
    tried, by_bounds = 0, weight.penalty_by_bounds
    if way == "repair alone":
        monkeypatch.setattr(api, "penalty_by_bounds", lambda *a: a[2] if a[2] < np.inf else by_bounds(*a))
    if way == "bounds alone":
        monkeypatch.setattr(api, "penalty_by_repair", lambda *_: np.inf)
    for problem in small_problems():
        if problem.n <= 14 and optimum(problem) is not None and (qubo := ql.to_qubo(problem)).problem.n <= 15:
            assert_keeps_the_optima(problem, qubo)
            tried += 1
    assert tried > 70


def test_the_penalty_is_safe_where_no_solve_gets_anywhere(monkeypatch):
    monkeypatch.setattr(weight.decomposition, "solve", lambda search, _: search.start_trivially())
    for problem in varied_problems(30, [6], constrained=1):
        if optimum(problem) is not None:
            assert_keeps_the_optima(problem, ql.to_qubo(problem))


def test_a_repair_counts_what_the_auxiliary_variables_lose_with_it():
    problem = ql.from_polynomial({tuple("abc"): 100, tuple("ade"): 100, ("f",): 150}, "max")
    problem = problem.replace(constraints=LinearConstraint(np.isin(problem.names, ["a", "f"]), ub=1))
    assert_keeps_the_optima(problem, ql.to_qubo(problem))


def test_integers_and_products_come_back_in_the_users_variables():
    for seed in range(20):
        model = models.random_model(seed, 2, variables=3)
        if truth := model.ranking():
            qubo = ql.to_qubo(problem := to_problem(translated(models.as_pyomo(model))[0]))
            sample = problem.sample(qubo.restore(ql.solve(qubo.problem).sample))
            assert truth[model.point(sample)] == {"min": min, "max": max}[model.sense](truth.values())


@pytest.mark.sweep
@pytest.mark.parametrize("kind", everyday.KINDS, ids=lambda kind: kind.__name__)
def test_each_everyday_kind_restores_to_an_optimum(kind):
    for seed in range(2):
        problem = kind(np.random.default_rng(seed), *everyday.SMALL[kind])
        qubo = ql.to_qubo(problem)
        result = ql.solve(qubo.problem)
        x = qubo.restore(result.x)
        assert (result.status, problem.is_feasible(x)) == ("optimal", True)
        assert [problem.evaluate(x), result.objective] == pytest.approx([optimum(problem)] * 2, abs=1e-7)


def test_the_penalty_is_near_the_least_that_works():
    for seed in range(10):
        problem = random_problem(seed, 8, constraints="cardinality")
        values, sums = all_values(problem.replace(constraints=None)), points(8).sum(axis=1)
        penalties = (sums - problem.row_upper[0]) ** 2
        least = (
            (problem.sign * (values - optimum(problem))[penalties > 0] / penalties[penalties > 0])
            .max()
            .clip(0)
        )
        assert least < ql.to_qubo(problem).penalty <= 1.5 * least + 3


@pytest.mark.parametrize(
    ("row", "lower", "upper", "bits"),
    [
        ([1, 1, 1, 1], 2, 2, 0),
        ([1, 1, 1, 1], 0, 1, 0),
        ([1, -1, 0, 0], -np.inf, 0, 0),
        ([0.3, 0.2, 0.1, 0.4], -np.inf, 0.5, 3),
        ([1000, 2000, 2000, 3000], -np.inf, 3999, 2),
        ([1, 1, 1, -1e9], -np.inf, 0, 2),
        ([np.pi, np.e, 1, 1], -np.inf, 99, 0),
    ],
)
def test_slack_bits_are_few(row, lower, upper, bits):
    problem = random_problem(1, 4).replace(constraints=LinearConstraint([row], lower, upper))
    qubo = ql.to_qubo(problem)
    assert qubo.problem.n == 4 + bits
    assert_keeps_the_optima(problem, qubo)


def test_a_range_in_two_rows_counts_as_one():
    rows = LinearConstraint([[1, 1, -1, 0], [-2, -2, 2, 0]], ub=[1, 0])
    qubo = ql.to_qubo(problem := random_problem(1, 4).replace(constraints=rows))
    assert qubo.problem.n == 4
    assert_keeps_the_optima(problem, qubo)


def test_a_given_penalty_multiplies_the_square():
    problem = ql.Problem(np.eye(3), sense="min", constraints=LinearConstraint([1, 2, 4], 3, 3))
    qubo = ql.to_qubo(problem, Fraction(1, 2))
    assert all_values(qubo.problem).tolist() == [k.bit_count() + (k - 3) ** 2 / 2 for k in range(8)]
    assert qubo.penalty == 0.5


@pytest.mark.parametrize(
    ("row", "upper", "penalty", "cause"),
    [
        ([np.pi, np.e, 2**0.5], 4.5, None, "constraint 1 (is no row of integers|reaches)"),
        ([1e9 + 7, 1e9, 1e9 - 5], 2e9, None, "constraint 1 reaches .* more than 16 digits"),
        ([1, 2, 3], -1, None, "no point meets constraint 1"),
        ([2, 3, 4], 5, 1e17, "beside the penalty 1e.17 on constraint 1, doubles lose"),
        ([1, 2, 3], 3, 0, "penalty must be a positive number, not 0"),
        ([1, 2, 3], 3, "auto", "penalty must be a positive number, not 'auto'"),
    ],
)
def test_what_cannot_be_exact_is_refused(row, upper, penalty, cause):
    problem = random_problem(0, 3).replace(constraints=LinearConstraint([[1, 1, 0], row], ub=[1, upper]))
    with pytest.raises(ql.InputError, match=cause):
        ql.to_qubo(problem, penalty)


def test_the_command_writes_a_qubo(tmp_path):
    problem, path = ql.read(EXAMPLE), tmp_path / "p.qubo"
    assert "--penalty" in cli("convert", EXAMPLE, path, code=2).stderr
    assert "are slack bits, and the penalty is" in cli("convert", EXAMPLE, path, "--penalty", "auto").stdout
    sample = ql.solve(ql.read(path)).sample
    assert problem.evaluate({name: sample[name] for name in problem.names}) == optimum(problem)
    assert "auto or a positive number" in cli("convert", EXAMPLE, path, "--penalty", "big", code=2).stderr
