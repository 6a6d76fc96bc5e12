from itertools import permutations

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import fields, qubos
from quadlin.methods import registry
from quadlin.methods.interface import Method, Stage
from quadlin.methods.lp.milp import MilpParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.solving.slices import Account, Slice, SliceParameters, Slices
from tests.clocks import count_looks_as_time
from tests.helpers import (
    FRONTIER,
    assert_optimal,
    assignment_rows,
    needs_frontier,
    needs_instances,
    new_search,
    noise,
    optimum,
    public,
    random_problem,
    varied_problems,
)
from tests.parameters import NO_ANNEALING, NO_ENUMERATION, NO_HEURISTICS, small_steps, solve_with


def disguised(problem):
    return qubos.disguised(problem, np.random.default_rng(0))


def test_tiny_problems_match_enumeration():
    for problem in varied_problems(700, range(13), constrained=0.5):
        assert_optimal(problem, ql.solve(problem))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "count", "constrained"),
    [("semidefinite", 350, 0.4), ("auto", 1050, 0.4), ("milp", 350, 0.4)],
)
def test_a_whole_solve_matches_enumeration(method, count, constrained):
    steps = set()
    for problem in varied_problems(count, range(2, 14), constrained, first=count):
        result = solve_with([NO_ENUMERATION], problem, method=method)
        assert_optimal(problem, result)
        steps.update(result.steps)
    assert steps >= {
        "roof duality",
        "annealing",
        *({"packing", "cuts", "milp", "components"} if method == "auto" else ()),
    }


@pytest.mark.parametrize("constraints", [None, "knapsack"])
def test_components_add_up(constraints):
    parts = [random_problem(k, 12, "float", constraints, density=1).replace(sense="min") for k in range(6)]
    rows = None
    if constraints:
        A, upper = (
            sp.block_diag([part.A for part in parts]),
            np.concatenate([part.row_upper for part in parts]),
        )
        rows = type(parts[0].constraints[0])(A, ub=upper)
    whole = ql.Problem(
        sp.block_diag([p.Q for p in parts]), np.concatenate([p.c for p in parts]), "min", 0, rows
    )
    result = ql.solve(disguised(whole))
    assert "components" in result.steps
    assert result.status == "optimal"
    assert result.objective == pytest.approx(sum(optimum(part) - part.offset for part in parts), rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "semidefinite"])
def test_a_run_stopped_at_any_moment_brackets_the_optimum(method, monkeypatch):
    """Without heuristics the incumbent is poor, so that a bound that is too low cannot hide behind it."""
    sets = [NO_HEURISTICS, NO_ENUMERATION, SemidefiniteParameters(leaf_size=4, rounding=False, most_rounds=3)]
    short_of_it = 0
    for seed in range(6):
        problem = random_problem(seed, 16, "float", density=(0.4, 0.8)[seed % 2])
        best = optimum(problem)
        for looks in (0, 3, 10, 20, 40, 80, 160):
            count_looks_as_time(monkeypatch, 1)
            early = solve_with(sets, problem, method=method, time_limit=looks)
            assert problem.sign * (early.bound - best) >= -noise(problem)
            assert early.objective == problem.evaluate(early.x)
            short_of_it += early.status == "time_limit" and abs(early.objective - best) > noise(problem)
    assert short_of_it > 15


@needs_instances
@pytest.mark.parametrize("name", [f"beasley/bqp{n}-{k}.sparse" for n in (50, 100) for k in range(1, 11)])
def test_the_beasley_files_reach_their_published_values(name):
    problem, value = public(name)
    assert_optimal(problem, ql.solve(problem), value)


@needs_instances
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("maxcut/t2g10_5555", "cuts"),
        ("gka/gka6b.sparse", "packing"),
        ("lp/hamming6-4.lp", "packing"),
        ("qap/chr12a.dat", "assignment"),
        ("qkp/jeu_100_25_2.txt", "knapsack"),
        ("be/be100.1.sparse", "semidefinite"),
        ("maxcut/g05_60.0", "semidefinite"),
    ],
)
def test_the_choice_follows_the_structure_however_it_is_disguised(name, method):
    problem, value = public(name)
    hidden = disguised(problem)
    result = ql.solve(hidden)
    assert_optimal(hidden, result, value)
    assert result.method == method


@needs_instances
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("lp/hamming6-4.lp", "packing"),
        ("qap/chr12a.dat", "assignment"),
        ("qkp/jeu_100_25_2.txt", "knapsack"),
        ("be/be100.1.sparse", "semidefinite"),
    ],
)
def test_a_method_survives_side_rows(name, method):
    problem, value = public(name)
    rng, x = np.random.default_rng(0), ql.solve(problem).x
    A = rng.integers(1, 9, (3, problem.n)) * (rng.random((3, problem.n)) < 0.2)
    rows = [*problem.constraints, LinearConstraint(A, ub=A @ x + 1)]
    result = ql.solve(hidden := disguised(problem.replace(constraints=rows)))
    assert_optimal(hidden, result, value)
    assert result.method == method


@pytest.mark.slow
@needs_frontier
@pytest.mark.parametrize(
    ("number", "value", "method"),
    [
        ("0752", 24071, "semidefinite"),
        (3762, -296, "semidefinite"),
        (5935, 4758, "semidefinite"),
        (7139, 621, "semidefinite"),
        (6324, 159, "groups"),
    ],
)
def test_constrained_files_reach_their_published_values(number, value, method):
    problem = ql.read(FRONTIER / "constrained" / f"QPLIB_{number}.qplib.xz")
    result = ql.solve(problem, threads=1)
    assert_optimal(problem, result, value)
    assert result.method == method


@pytest.mark.parametrize(("rows", "first"), [(20, "milp"), (600, "semidefinite")])
def test_a_large_sparse_problem_goes_to_the_solver_early_only_with_few_rows(rows, first):
    rng, n = np.random.default_rng(0), 300
    A = rng.permuted(np.tile(np.arange(n) < 3, (rows, 1)), axis=1)
    Q = rng.integers(-9, 10, (n, n)) * (rng.random((n, n)) < 2 / n)
    search = new_search(ql.Problem(Q, sense="max", constraints=LinearConstraint(A, ub=1)))
    names = [method.name for method in registry.select(search, Stage.COMPONENT)]
    assert [name for name in names if name != "feasibility"][:2] == ["branch and cut", first]


@pytest.mark.parametrize("pigeons", [6, 7])
def test_a_solver_settles_the_rows_where_the_annealer_finds_no_point(pigeons):
    rows = [
        LinearConstraint(np.kron(np.eye(pigeons), np.ones(6)), lb=1),
        LinearConstraint(np.kron(np.ones(pigeons), np.eye(6)), ub=1),
    ]
    problem = random_problem(0, 6 * pigeons, density=1).replace(constraints=rows)
    result = solve_with([NO_ANNEALING], problem)
    if pigeons == 7:
        assert (result.status, result.steps[-1]) == ("infeasible", "feasibility")
    else:
        best = max(problem.sign * problem.evaluate(np.ravel(p)) for p in permutations(np.eye(6)))
        assert_optimal(problem, result, problem.sign * best)
        assert "feasibility" in result.steps[:-1]


@pytest.mark.slow
@needs_frontier
@pytest.mark.parametrize("limit", [None, 1000000.0])
def test_cuts_that_stall_yield_to_the_semidefinite_method(limit):
    problem = ql.read(FRONTIER / "mittelmann-qubo" / "QPLIB_3877.qplib.xz")
    result = ql.solve(problem, time_limit=limit, callback=lambda progress: progress.stage == "highs")
    assert (result.status, result.objective, result.steps[-2:]) == ("optimal", 602, ("cuts", "semidefinite"))


@pytest.mark.parametrize(("graph", "winner"), [("bipartite", "milp"), ("random", "packing")])
def test_a_tree_and_a_milp_share_the_time(graph, winner):
    """With short time slices. The LP of a bipartite graph is tight, and that of a random one is not."""
    first_slice = 1e-7 if winner == "milp" else 1e-4
    sets = [*small_steps(), MilpParameters(root_seconds=0), SliceParameters(first_slice=first_slice)]
    graph = nx.bipartite.random_graph(30, 30, 0.2, 0) if winner == "milp" else nx.gnp_random_graph(60, 0.3, 0)
    gains, allowed = np.random.default_rng(0).integers(20, 30, 60), nx.complement(graph)
    nx.set_node_attributes(allowed, dict(enumerate(gains.tolist())), "weight")
    rows = LinearConstraint(nx.incidence_matrix(graph).T, ub=1)
    result = solve_with(sets, ql.Problem(np.diag(gains), None, "max", constraints=rows))
    assert (result.status, result.objective) == ("optimal", nx.max_weight_clique(allowed)[1])
    assert (result.steps[-2:], result.method) == (("packing", "milp"), winner)


def test_negated_rows_still_make_an_assignment():
    problem = random_problem(0, 36, density=1).replace(
        constraints=LinearConstraint(-assignment_rows(6), -1, -1)
    )
    assert ql.solve(problem).method == "assignment"


@pytest.mark.parametrize(
    ("kind", "sizes", "method"),
    [
        (fields.hubs, (12,), "branch and cut"),
        (fields.segmentation, (8,), "branch and cut"),
        (fields.roster, (8, 7), "branch and cut"),
        (fields.facilities, (20, 8), "branch and cut"),
        (fields.frequencies, (22, 5), "semidefinite"),
    ],
)
def test_the_method_with_the_better_root_ends_a_model_from_an_application(kind, sizes, method, tmp_path):
    kind(np.random.default_rng(0), *sizes).write(tmp_path / "model.lp")
    problem = disguised(ql.read(tmp_path / "model.lp"))
    result = ql.solve(problem, threads=1)
    other = ql.solve(problem, "COMPACT" if method == "branch and cut" else None, threads=2)
    assert (result.status, result.method, result.objective) == ("optimal", method, other.objective)


def shared(gaps, threads, rounds=40, least_weight=0.0):
    """The accounts of methods whose gaps never move, and the most that ran at once."""
    search = new_search(random_problem(0, 5))
    search.offer(np.zeros(5, int))
    accounts = [Account(Method(str(gap), Stage.COMPONENT, None), least_weight=least_weight) for gap in gaps]
    slices, most = Slices(search, accounts.copy(), threads), 0
    for _ in range(rounds):
        running = [(own, slices.length(own)) for own in iter(slices.choose, None)]
        most = max(most, len(running))
        for own, length in running:
            slices.note(own, Slice(length, min(gaps), float(own.method.name), has_more=True))
    return np.array([own.work for own in accounts]) / slices.spent, most


def test_the_time_goes_to_the_smallest_gap_but_no_method_starves():
    shares, most = shared([100, 10, 10.5], threads=1)
    assert 0.02 < shares[0] < 0.08 and min(shares[1:]) > 0.35 and most == 1


def test_a_depth_first_method_keeps_its_share_unless_its_gap_is_hopeless():
    near, hopeless = (shared([gap, 1], threads=1, least_weight=0.5)[0][0] for gap in (10, 1000))
    assert near > 0.25 and hopeless < 0.1


def test_rivals_run_side_by_side():
    assert shared([10, 11], threads=2)[1] == 2
