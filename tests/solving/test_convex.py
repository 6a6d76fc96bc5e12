"""Convex models as users meet them: their forms, the choice of methods, refusals, and the other tools."""

import csv
import itertools

import gurobipy as gp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import convex_models
from quadlin.methods.mixed.registry import MixedSelectionParameters
from quadlin.solving.rounded_squares import RoundedSquaresParameters
from tests.clocks import limit_work, stop_after
from tests.conformance.mixed import by_gurobi, by_scip
from tests.formats.samples import read
from tests.helpers import APPLICATIONS, cli, cli_json, needs_applications
from tests.parameters import small_plunges, solve_with


def rng(seed=0):
    return np.random.default_rng(seed)


ON_OFF = {
    "big-M": ("x{k} - 1000 z{k} <= 0\n x{k} - z{k} >= 0", ""),
    "indicator": ("z{k} = 0 -> x{k} = 0\n z{k} = 1 -> x{k} >= 1", ""),
    "semi-continuous": ("", "Bounds\n" + "".join(f" 1 <= x{k} <= 1000\n" for k in range(30))),
}


@pytest.mark.parametrize("method", ["convex", "branch and cut"])
@pytest.mark.parametrize("form", ON_OFF)
def test_each_form_of_an_on_off_variable_gets_the_perspective_bound(form, method, tmp_path):
    """With it, the root shows that ten variables of 1 are best. Without it, the tree is huge."""
    (rows, bounds), x = ON_OFF[form], [f"x{k}" for k in range(30)]
    text = (
        f"Minimize\n [ {' + '.join(f'2 {name} ^2' for name in x)} ] / 2\nSubject To\n {' + '.join(x)} = 10\n"
    )
    text += "\n".join(rows.format(k=k) for k in range(30)) + f"\n{bounds}"
    text += f"Semi-continuous\n {' '.join(x)}" if bounds else f"Binaries\n {' '.join(x).replace('x', 'z')}"
    result = solve_with(
        [MixedSelectionParameters(method)], read(tmp_path, "p.lp", text + "\nEnd", sense=None)
    )
    assert (result.status, result.method) == ("optimal", method) and result.objective == pytest.approx(10)
    assert result.nodes < 500


@pytest.mark.parametrize(
    ("kind", "sizes", "method"),
    [
        (convex_models.pricing, (8,), "convex"),
        (convex_models.unit_commitment, (3, 6), "branch and cut"),
        (convex_models.portfolio, (14, 5), "convex"),
        (convex_models.best_subset, (12, 40, 3), "convex"),
        (convex_models.whole_lots, (8,), "convex"),
        (convex_models.integer_least_squares, (10, 14), "lattice"),
    ],
)
def test_a_generated_model_and_its_linearization_agree_with_gurobi(kind, sizes, method, tmp_path):
    kind(rng(), *sizes).write(tmp_path / "p.mps")
    problem = ql.read(tmp_path / "p.mps")
    result = ql.solve(problem)
    assert (result.status, result.method) == ("optimal", method)
    with gp.Env(params={"OutputFlag": 0}) as env:
        assert by_gurobi(gp.read(str(tmp_path / "p.mps"), env)) == pytest.approx(result.objective, rel=1e-5)
        if isinstance(problem, ql.MixedProblem):
            ql.linearize(problem, "ORGW-g-d", "tight").write(tmp_path / "linear.lp")
            assert by_gurobi(gp.read(str(tmp_path / "linear.lp"), env)) == pytest.approx(
                result.objective, rel=1e-5
            )


def test_linearize_keeps_the_convex_part_and_nothing_else(tmp_path):
    problem = convex_models.pricing(rng(), 5)
    model, best = ql.linearize(problem, "GW"), ql.solve(problem)
    assert (
        model.products[:10, :10].toarray() == np.diag(problem.Q.diagonal())
    ).all() and model.products.nnz == 5
    columns = model.lift(best.x)
    assert model.objective @ columns + columns @ model.products @ columns == pytest.approx(best.objective)
    assert best.objective <= ql.relax(ql.linearize(problem, "GW", cuts=True), "scip").bound + 1e-6
    assert ql.relax(model).bound >= best.objective == pytest.approx(ql.solve(problem, "GW").objective)
    with pytest.raises(ql.InputError, match="SciPy takes no convex part"):
        model.to_scipy()
    problem.write(path := tmp_path / "p.lp")
    assert "use SCIP or Gurobi" in cli("linearize", path, "-o", tmp_path / "linear.mps").stderr
    assert by_scip(tmp_path / "linear.mps") == pytest.approx(best.objective)
    assert all(row["bound"] >= best.objective - 1e-6 for row in cli_json("bound", path)["bounds"])
    assert "CONTRADICTION" not in cli("compare", path, "-o", tmp_path, "-f", "GW", "GLOVER").stdout


def test_bits_beside_a_free_variable_keep_the_written_objective_convex():
    """This is (x - 3 a + 2 b)² - 20 a b + x, and x has no bounds for McCormick's rows."""
    Q = np.outer([1, -3, 2], [1, -3, 2]) - 20 * np.eye(3, k=1) * [0, 0, 1]
    problem = ql.MixedProblem(
        Q, [1, 0, 0], "min", integrality=[0, 1, 1], bounds=([-np.inf, 0, 0], [np.inf, 1, 1])
    )
    model = ql.linearize(problem, "STD")
    assert (
        len(model.pairs) == 1
        and np.linalg.eigvalsh((model.products + model.products.T).toarray())[0] > -1e-12
    )
    assert ql.relax(model).bound <= -19.25 == pytest.approx(ql.solve(problem, "STD").objective)
    assert ql.solve(problem).sample == {"x0": pytest.approx(0.5), "x1": 1, "x2": 1}


def test_a_relaxation_has_the_duals_of_its_qp():
    row = LinearConstraint([1, 1], lb=4)
    relaxation = ql.relax(ql.linearize(ql.MixedProblem(np.diag([1, 3]), sense="min", constraints=row)))
    assert [relaxation.bound, *relaxation.x, *relaxation.duals] == pytest.approx([12, 3, 1, 6])


@pytest.mark.parametrize(
    ("Q", "sense", "named"),
    [
        ([[2, 0, 0], [0, -1, 0], [0, 0, 2]], "min", "variable 'b',"),
        ([[-2, 0, 0], [0, -1, 0], [0, 0, 2]], "max", "variable 'c',"),
        ([[1, 0.1, 3], [0, 1, 0], [0, 0, 1]], "min", "variables 'a', 'c',"),
        (1.6 * np.eye(3) - 0.6, "min", "variables 'a', 'b', 'c',"),  # each pair alone is convex
    ],
)
def test_an_objective_that_is_not_convex_is_refused_with_its_variables(Q, sense, named):
    row = LinearConstraint([1, 2, 3], 1, 2.5)
    problem = ql.MixedProblem(Q, None, sense, constraints=row, names="abc", bounds=(-1, 1))
    for job in (ql.solve, ql.linearize):
        with pytest.raises(ql.InputError, match=f"not convex in the continuous {named} which"):
            job(problem)


def test_a_matrix_that_is_convex_but_for_rounding_needs_bounds():
    Q = [[1, 2 + 1e-8], [0, 1]]
    result = ql.solve(ql.MixedProblem(Q, sense="min", bounds=(-100, 100)))
    assert result.status == "optimal" and result.objective == pytest.approx(-1e-4, rel=1e-6)
    with pytest.raises(ql.InputError, match="not convex"):
        ql.solve(ql.MixedProblem(Q, sense="min", bounds=(None, None)))


def test_a_flat_direction_is_unbounded_only_if_it_gains():
    def solve(c):
        return ql.solve(ql.MixedProblem([[1, -2], [0, 1]], c, "min", integrality=[1, 0], bounds=(None, None)))

    assert solve([1, -1.0001]).status == "unbounded"
    # Far out on this ray, the slopes round to exactly 0.
    far = ql.MixedProblem([[-1, 4], [0, -4]], [-1, -19], "max", bounds=(None, None))
    assert ql.solve(far).status == "unbounded"
    assert (solve([1, -1]).status, solve([1, -1]).objective) == ("optimal", pytest.approx(-0.25))


def test_residuals_are_multiplied_out():
    X, y = rng().normal(size=(40, 6)), 9 * rng(1).normal(size=40)
    rows, is_integer = LinearConstraint(np.c_[X, np.eye(40)], y, y), np.arange(46) < 3
    stated = ql.MixedProblem(
        np.diag(np.arange(46) >= 6), None, "min", 0, rows, None, is_integer, (None, None)
    )
    expanded = ql.MixedProblem(X.T @ X, -2 * X.T @ y, "min", y @ y, None, None, is_integer[:6], (None, None))
    result = ql.solve(stated)
    assert result.steps == ("substitution", "convex") and result.x[:6] == pytest.approx(ql.solve(expanded).x)


def test_a_sparse_dominant_matrix_needs_no_full_one(monkeypatch):
    """A chain of squared differences, whose ends are pulled apart."""
    monkeypatch.setattr("quadlin.linearization.convex.part.LARGEST_BLOCK", 5)
    D, costs = np.diff(np.eye(11), axis=0), np.r_[1, np.zeros(9), -1]
    chain = ql.MixedProblem(D.T @ D, costs, "min", integrality=np.arange(11) == 5, bounds=(-9, 9))
    result = solve_with([MixedSelectionParameters("branch and cut")], chain)
    assert result.status == "optimal" and result.objective == pytest.approx(-2.5)
    with pytest.raises(ql.InputError, match="products connect 11 continuous variables, among them 'x0'"):
        ql.solve(chain.replace(Q=D.T @ D @ D.T @ D, integrality=0))


def test_wide_integers_of_a_problem_are_solved_without_their_bits(tmp_path):
    A = rng().integers(-9, 10, (9, 7))
    planted = rng(1).integers(0, 1000, 7)
    mixed = ql.MixedProblem(A.T @ A / 10, -A.T @ A @ planted / 5, "min", integrality=1, bounds=(0, 1000))
    mixed.write(tmp_path / "p.lp")
    result = ql.solve(problem := ql.read(tmp_path / "p.lp"))
    assert isinstance(problem, ql.Problem) and (result.status, result.tolerance) == ("optimal", 0)
    assert list(result.sample.values()) == planted.tolist() and "semidefinite" not in result.steps


def test_one_squared_integer_does_not_take_a_dense_binary_model_from_its_method():
    Q, c = np.zeros((32, 32)), np.r_[np.zeros(30), -5, 1]
    Q[:30, :30], Q[30, 30] = np.triu(rng().integers(-9, 10, (30, 30)), 1), 1
    row = LinearConstraint(np.r_[rng().uniform(1, 2, 31), -1], ub=12)
    problem = ql.MixedProblem(Q, c, "min", 0, row, None, np.arange(32) < 31, (0, np.r_[np.ones(30), 7, 99]))
    assert ql.solve(problem).method == "semidefinite"


def test_a_binary_portfolio_gets_the_convex_method():
    loadings, n = rng().normal(size=(50, 3)) + 0.5, 50
    Q, c = loadings @ loadings.T + np.diag(rng(1).uniform(1, 4, n)), -rng(2).uniform(0, 10, n)
    result = ql.solve(ql.Problem(Q, c, "min", constraints=LinearConstraint(np.ones(n), 3, 3)))
    truth = min(Q[np.ix_(own, own)].sum() + c[[*own]].sum() for own in itertools.combinations(range(n), 3))
    assert result.method == "convex" and result.objective == pytest.approx(truth)


@pytest.mark.parametrize("gain", [0, 3e-7, 1e-3])
def test_a_rounded_sum_of_squares_is_proved_unless_a_real_gain_hides_in_it(gain, monkeypatch):
    """The first two variables cancel each other. The smaller gain is within the tolerance."""
    B = rng().normal(size=(6, 60))
    B[:, 1] = -B[:, 0]
    Q = B.T @ B * (1 + 1e-10 * rng(1).normal(size=(60, 60)))
    Q[0, 1] += 1e-8 * (not gain) - gain
    limit_work(monkeypatch, 1.0)
    result = solve_with([RoundedSquaresParameters(0.2)], ql.Problem(Q, sense="min"))
    assert result.bound - result.tolerance <= -gain and result.tolerance <= 1e-6 * abs(Q).max()
    assert (result.status == "optimal") == (gain < 1e-3)


@pytest.mark.parametrize("method", ["convex", "lattice", "branch and cut"])
def test_a_checkpoint_and_two_threads_give_the_same_optimum(method, tmp_path, monkeypatch):
    problem = convex_models.integer_least_squares(
        rng(), *((8, 12) if method == "branch and cut" else (16, 20))
    )
    sets, best = [MixedSelectionParameters(method), small_plunges(rng())], ql.solve(problem).objective
    with monkeypatch.context() as stopping:
        stop_after(stopping, 2)
        stopped = solve_with(sets, problem, checkpoint=tmp_path / "saved")
    assert stopped.status != "optimal" and stopped.bound <= best
    result = solve_with(sets, problem, checkpoint=tmp_path / "saved", threads=2)
    assert (result.status, result.objective, result.method) == ("optimal", best, method)


@needs_applications
@pytest.mark.sweep(every=4)
@pytest.mark.parametrize(
    "name",
    [
        "alan",
        "du-opt",
        "fac3",
        "meanvarx",
        "eurostoxx_50_K5",
        "pard200_a",
        "slay06m",
        "squfl010",
        "st_miqp5",
        "smallinvSNP",
        "st_test",
    ],
)
def test_published_optima(name):
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        row = next(row for row in csv.DictReader(stream) if f"/{name}" in row["file"])
    result = ql.solve(ql.read(APPLICATIONS / row["file"]))
    assert result.status == "optimal" and result.objective == pytest.approx(
        float(row["value"]), rel=1e-4 if row["note"] else 1e-6
    )
