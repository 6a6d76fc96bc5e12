import itertools
import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.heuristics.neighbours import NeighbourParameters, offer_neighbours
from quadlin.methods.registry import SelectionParameters
from quadlin.solving.kbest import api
from quadlin.solving.kbest.api import PoolParameters
from tests.helpers import (
    EXAMPLE,
    all_values,
    assignment_rows,
    cli,
    cli_json,
    coefficients,
    hard_problem,
    noise,
    spin_glass,
    varied_problems,
)
from tests.parameters import best_with

TRIANGLE = ql.from_ising({}, {("a", "b"): 1, ("b", "c"): 1, ("a", "c"): 1})


def best_values(problem):
    values = all_values(problem)
    return problem.sign * np.sort(problem.sign * values[~np.isnan(values)])[::-1]


def assert_valid(problem, found):
    assert len(np.unique(found.x, axis=0)) == len(found.x) == len(found.objectives)
    assert all(map(problem.is_feasible, found.x[:200]))
    assert list(map(problem.evaluate, found.x[:200])) == found.objectives[:200].tolist()
    assert (np.diff(problem.sign * found.objectives) <= 0).all()


def test_a_triangle_has_six_ground_states():
    found = ql.best_solutions(TRIANGLE)
    assert (found.status, found.objectives.tolist(), found.bound) == ("optimal", [-1] * 6, -1)
    assert {tuple(s.values()) for s in found.samples} == {
        s for s in itertools.product((-1, 1), repeat=3) if len(set(s)) == 2
    }
    sizes = [len(ql.best_solutions(TRIANGLE, *asked)) for asked in ((4, 0), (None, 3.9), (None, 4), (99,))]
    assert sizes == [4, 6, 8, 8]


@pytest.mark.sweep
@pytest.mark.parametrize("enumerated", [True, False])
def test_lists_agree_with_enumeration(enumerated):
    sets = [SelectionParameters(enumerable_originals=36 * enumerated)]
    for k, problem in enumerate(varied_problems(42, [0, 1, 5, 16, 17], constrained=0.5)):
        values, found = best_values(problem), best_with(sets, problem, 40, threads=1 + k % 2)
        assert found.status == ("optimal" if len(values) else "infeasible")
        assert found.x.shape == (len(values[:40]), problem.n)
        assert_valid(problem, found)
        np.testing.assert_allclose(found.objectives, values[:40], 0, noise(problem))


def test_a_distance_in_decimals_counts_as_written():
    problem = ql.Problem(np.zeros((3, 3)), [0.1, 0.2, 0.4], "min")
    assert [len(ql.best_solutions(problem, within=d)) for d in (0.29, 0.7 - 0.4, 0.3, 0.1 + 0.2)] == [
        3,
        4,
        4,
        4,
    ]


def test_floats_that_only_rounding_parts_are_ties():
    J = np.triu(np.random.default_rng(0).normal(size=(40, 40)), 1)
    first, second = ql.best_solutions(ql.from_ising(None, J)).x
    assert (first != second).all()


def ground_states_by_rows(problem, side):
    """The least energy of a torus and the number of states with it, one row of spins after another."""
    J, rows = problem.symmetric.toarray() / 4, np.array(list(itertools.product((-1, 1), repeat=side)))
    least, count = np.where(np.eye(len(rows)), 0, np.inf), np.eye(len(rows))
    for k in range(side):
        own, following = (np.arange(side) + side * (row % side) for row in (k, k + 1))
        inside = ((rows @ J[np.ix_(own, own)]) * rows).sum(axis=1) / 2
        sums = least[:, :, None] + inside[:, None] + rows @ J[np.ix_(own, following)] @ rows.T
        least = sums.min(axis=1)
        count = (count[:, :, None] * (sums == least[:, None])).sum(axis=1)
    return least.diagonal().min(), count.diagonal()[least.diagonal() == least.diagonal().min()].sum()


@pytest.mark.parametrize("seed", range(4))
def test_all_ground_states_of_a_spin_glass(seed):
    found = ql.best_solutions(problem := spin_glass(7, seed))
    assert (found.status, found.bound, len(found)) == ("optimal", *ground_states_by_rows(problem, 7))
    assert_valid(problem, found)


def test_eight_queens_have_92_solutions():
    i, j = np.divmod(np.arange(64), 8)
    diagonals = np.r_[i + j == np.arange(15)[:, None], i - j == np.arange(-7, 8)[:, None]]
    rows = [LinearConstraint(assignment_rows(8), 1, 1), LinearConstraint(diagonals, ub=1)]
    found = ql.best_solutions(problem := ql.Problem(np.zeros((64, 64)), sense="min", constraints=rows))
    assert (found.status, len(found)) == ("optimal", 92)
    assert_valid(problem, found)


@pytest.mark.parametrize("data", ["huge", "float"])
def test_a_large_problem_is_cut_down_to_its_core(data):
    """Its parts are independent, so its best values are the best sums of theirs."""
    rng, values = np.random.default_rng(0), np.zeros(1)
    parts = [ql.Problem(coefficients(rng, (6, 6), data), sense="max") for _ in range(50)]
    whole = ql.Problem(sp.block_diag([p.Q for p in parts]), np.concatenate([p.c for p in parts]), "max")
    for part in parts:
        values = np.sort(np.add.outer(values, all_values(part)), axis=None)[::-1][:25]
    # With the neighbours of the optimum alone, the core has something to find.
    found = best_with([NeighbourParameters(most_batches=1)], whole, 25)
    assert (found.status, "core" in found.best.steps) == ("optimal", True)
    np.testing.assert_allclose(found.objectives, values, 0, noise(whole))
    assert_valid(whole, found)


@pytest.mark.parametrize("within", [0, np.inf])
def test_the_cap_ends_a_list_and_the_status_says_so(within):
    sets = [PoolParameters(most_solutions=500)]
    problem = ql.Problem(np.zeros((60, 60)), np.r_[np.zeros(50), np.arange(10)], "max")
    found = best_with(sets, problem, within=within)
    assert (found.status, len(found), found.bound, found.best.status) == (
        "solution_limit",
        500,
        45,
        "optimal",
    )
    assert_valid(problem, found)
    assert best_with(sets, problem, 700, within).status == "optimal"


def test_a_limit_gives_a_list_with_a_true_bound(monkeypatch):
    problem, stages, reason = hard_problem(80), [], ql.Status.INTERRUPTED
    truth = ql.best_solutions(problem, 11)
    monkeypatch.setattr(
        api, "offer_neighbours", lambda pool: [offer_neighbours(pool), pool.control.stop(reason)]
    )
    found = ql.best_solutions(problem, 10, callback=stages.append)
    assert (found.status, len(found), stages[-1].stage) == ("interrupted", 10, "done")
    assert_valid(problem, found)
    assert problem.sign * (found.bound - truth.objectives[-1]) >= 0
    monkeypatch.undo()
    assert ql.best_solutions(problem, 10, time_limit=0).status == "time_limit"


@pytest.mark.parametrize("asked", [{"count": 0}, {"count": 1.5}, {"within": -1}, {"within": np.nan}], ids=str)
def test_a_wrong_argument_is_named(asked):
    with pytest.raises(ql.InputError, match=f"^{next(iter(asked))} must be"):
        ql.best_solutions(TRIANGLE, **asked)


def test_the_command_lists_solutions():
    problem = ql.read(EXAMPLE)
    values, document = best_values(problem), cli_json("solve", EXAMPLE, "--solutions", 4, "--within", 1e9)
    assert (document["status"], document["x"]) == ("optimal", document["solutions"][0]["x"])
    assert [(s["objective"], problem.evaluate(s["x"])) for s in document["solutions"]] == [
        (value, value) for value in values[:4]
    ]
    assert re.search(rf"\n +2 +{values[1]:.0f}  \w+, ", cli("solve", EXAMPLE, "--solutions", 2).stdout)
    assert "--gap is for one solution" in cli("solve", EXAMPLE, "--within", 0, "--gap", 0.1, code=2).stderr
