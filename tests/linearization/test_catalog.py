import numpy as np
import pytest

import quadlin as ql
from quadlin.linearization.catalog import CATALOG, find, is_precise, paper_name
from tests.helpers import assert_optimal, optimum, random_problem

ALL, AGGREGATED = ql.formulations(), ql.formulations("aggregated")
KINDS = [
    ("integer", None),
    ("float", None),
    ("integer", "knapsack"),
    ("float", "cardinality"),
    ("ties", "mixed"),
]


def lp_bound(problem, *arguments, **options):
    return ql.relax(ql.linearize(problem, *arguments, **options)).bound


def test_the_catalog_has_the_papers_models_and_five_more():
    assert (len(ALL), len(AGGREGATED), len(ql.formulations("basic"))) == (55, 40, 8)


@pytest.mark.sweep(every=5)
@pytest.mark.parametrize("weights", ["unit", "dual", "tight"])
@pytest.mark.parametrize("name", ALL)
def test_every_model_has_the_problems_optimum(name, weights):
    for k, (data, constraints) in enumerate(KINDS):
        problem = random_problem(
            ALL.index(name) * 10 + len(weights), 5 + k % 2, data, constraints, density=0.8
        )
        problem = problem.replace(sense=("min", "max")[(k + len(weights)) % 2])
        result = ql.solve(problem, name, weights)
        assert_optimal(problem, result)
        assert result.steps == ("milp",)  # the model was right at the first attempt
        if result.x is not None:
            assert result.model_objective == pytest.approx(result.objective, abs=1e-5)


@pytest.mark.parametrize("name", ALL)
def test_precise_models_force_the_products_and_the_others_are_valid(name):
    kind = ql.verify(name, trials=6).kind
    assert kind == ("precise" if is_precise(CATALOG[name]) else "optimality restricted")


@pytest.mark.parametrize("name", AGGREGATED)
def test_tight_weights_keep_the_unaggregated_bound(name):
    for seed in range(3):
        problem = random_problem(seed, 9, "float", "knapsack" if seed == 2 else None, density=0.8)
        plain = lp_bound(problem, name.split("-")[0])
        assert lp_bound(problem, name, "tight") == pytest.approx(plain, abs=1e-6)
        assert problem.sign * (lp_bound(problem, name, "unit") - plain) > -1e-6


@pytest.mark.parametrize("rows", ["sum(L)", "sum(L), U-", "sum(L), V+", "L-, sum(P)+, S", "sum(L), P-, D"])
def test_tight_weights_keep_the_bound_whether_or_not_the_rows_imply_y_at_most_one(rows):
    summed, whole = (ql.Formulation("mine", text, "all", "all") for text in (rows, rows.replace("sum", "")))
    for seed in range(3):
        problem = random_problem(seed, 9, "float", density=0.8)
        assert lp_bound(problem, summed, "tight") == pytest.approx(lp_bound(problem, whole), abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_basic_bounds_are_ordered_as_the_paper_proves(seed):
    problem = random_problem(seed, 9, constraints="knapsack" if seed % 2 else None, density=0.7)
    bound = {name: problem.sign * lp_bound(problem, name) for name in ALL if name not in AGGREGATED}
    for name in ("FT", "PK", "ORGW", "ORFT", "ORPK", "FT-eq", "ORPK-R", "STD", "ORSTD"):
        assert bound[name] == pytest.approx(bound["GW"])
    assert bound["ORDW"] == pytest.approx(bound["DW"])
    assert problem.sign * optimum(problem) - 1e-7 <= bound["RLT"] <= bound["GW"] + 1e-7 <= bound["DW"] + 2e-7


def test_row_counts_follow_the_table():
    n = 7
    problem, pairs = ql.Problem(np.ones((n, n)), sense="max"), n * (n - 1)
    expected = {"GW": 3 * pairs, "PK": 2 * pairs, "GW-a-g+d": 2 * n, "GW-a-g-d": 3 * n, "GW-g": 2 * pairs + n}
    expected |= {
        "FT-eq": 5 * pairs // 2,
        "ORGW": 2 * pairs,
        "ORSTD": pairs,
        "STD": 3 * pairs // 2,
        "GLOVER": 2 * n,
    }
    assert {name: ql.linearize(problem, name).matrix.shape[0] for name in expected} == expected
    assert ql.linearize(random_problem(0, n, density=1), "GW-a-g+d", "tight").matrix.shape[0] <= 4 * n


@pytest.mark.parametrize("name", ALL)
def test_a_lifted_point_is_feasible_and_has_its_value(name):
    problem, x = random_problem(3, 6, density=0.8), [1, 0, 1, 1, 0, 1]
    model = ql.linearize(problem, name)
    v = model.lift(x)
    assert model.objective @ v + model.offset == pytest.approx(problem.evaluate(x))
    assert (model.matrix @ v <= model.row_upper + 1e-9).all()
    assert model.project(v).tolist() == x


def test_the_papers_spellings_find_their_models():
    assert all(find(paper_name(entry) or name.lower()) is entry for name, entry in CATALOG.items())
    assert find("orgw(*, gamma, delta)").name == find("ORGWU(*,γ,δ)").name == "ORGW-g-d"
    with pytest.raises(ql.InputError, match="nearest are ORGW-g-d"):
        find("ORGW-gd")


@pytest.mark.parametrize(
    ("name", "weights", "cause"),
    [
        ("GW-a", np.zeros((3, 3)), "must be positive"),
        ("GW-a", -np.ones((3, 3)), "must be positive"),
        ("GW-a", np.full((3, 3), np.nan), "NaN"),
        ("GW-a", np.ones((2, 2)), "shape"),
        ("GW-g-d", {"g": np.ones((3, 3))}, "also needs the weights 'd'"),
        ("GW", np.ones((3, 3)), "aggregates nothing"),
        ("FT-a-t", np.arange(1, 10).reshape(3, 3), "symmetric"),
        ("GW-a", "duel", "unknown weights"),
    ],
)
def test_bad_weights_name_their_cause(name, weights, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.linearize(ql.Problem(np.ones((3, 3)), sense="max"), name, weights)
