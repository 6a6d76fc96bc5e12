import itertools

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import qubos, solutions
from quadlin.heuristics.clusters import ClusterMoves, ClusterParameters
from quadlin.heuristics.descent import climb
from quadlin.heuristics.elite import Elite, EliteParameters
from quadlin.heuristics.groups import GroupMoves
from quadlin.heuristics.interface import Budget
from quadlin.heuristics.portfolio import Portfolio
from quadlin.heuristics.registry import Heuristics
from quadlin.heuristics.swaps import Swaps
from quadlin.heuristics.tabu import Tabu
from quadlin.model.full_matrix import full_matrix
from quadlin.reductions.penalties.likely_groups import under_likely_groups
from tests.helpers import (
    CONSTRAINTS,
    DATA,
    assignment_rows,
    maximization,
    new_search,
    noise,
    optimum,
    random_problem,
    spin_glass,
)


def after(steps, kind, problem):
    """The search after a run of the one heuristic that fits the problem."""
    search = new_search(problem)
    (heuristic,) = Heuristics(search).fitting
    assert isinstance(heuristic, kind)
    heuristic.run(Budget(steps, search.control))
    return search


@pytest.mark.sweep
@pytest.mark.parametrize("constraints", [None, *CONSTRAINTS])
def test_the_heuristics_nearly_always_find_a_small_optimum(constraints):
    hits = []
    for seed in range(30):
        search = new_search(random_problem(seed, 13, constraints=constraints))
        Heuristics(search).run(effort=10)
        if (best := optimum(search.problem)) is not None:
            hits.append(search.value == best)
    assert np.mean(hits) >= 0.85


def test_moves_keep_an_assignment_and_find_a_planted_one():
    size, rng = 7, np.random.default_rng(0)
    flows = rng.integers(0, 9, (size, size))
    order = rng.permutation(size)
    rows = LinearConstraint(
        np.r_[np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))], 1, 1
    )
    search = new_search(ql.Problem(np.kron(flows, flows[order][:, order]), sense="max", constraints=rows))
    Heuristics(search).run(effort=10)
    assert search.value == (flows**2).sum()


def test_moves_find_a_shortest_path_under_flow_rows():
    rng, graph = np.random.default_rng(0), nx.grid_2d_graph(7, 7).to_directed()
    lengths, supply = rng.integers(1, 20, len(graph.edges)), np.r_[-1, np.zeros(47), 1]
    nx.set_edge_attributes(graph, dict(zip(graph.edges, lengths, strict=True)), "length")
    rows = LinearConstraint(nx.incidence_matrix(graph, oriented=True), supply, supply)
    problem = ql.Problem(np.diag(lengths), sense="min", constraints=rows)
    search = new_search(problem)
    Heuristics(search).run(effort=3)
    assert problem.evaluate(search.x) == nx.shortest_path_length(graph, (0, 0), (6, 6), "length")


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_annealing_finds_an_exact_cover_whatever_the_objective(scale):
    rng = np.random.default_rng(0)
    planted = rng.permutation(30)[:, None] // 3 == np.arange(10)
    A = np.c_[planted, np.array([rng.permutation(30) < 4 for _ in range(70)]).T]
    problem = random_problem(0, 80, density=1).replace(constraints=LinearConstraint(A, 1, 1))
    search = new_search(problem.replace(Q=scale * problem.Q, c=scale * problem.c))
    Heuristics(search).run(effort=3)
    assert (A @ search.x == 1).all()


def test_climbing_ends_feasible_where_no_flip_helps():
    for seed in range(20):
        search = new_search(random_problem(seed, 15, constraints="knapsack"))
        x = climb(search.problem, np.zeros(15, np.int64))
        assert (
            max(search.value_of(x ^ flip) for flip in np.eye(15, dtype=int)) <= search.value_of(x) > -np.inf
        )


def test_cluster_moves_reach_the_ground_state_that_their_runs_miss():
    problem = maximization(spin_glass(26))
    best, values = ql.solve(problem).objective, []
    for share in (0.0, 0.7):
        search = new_search(problem, ClusterParameters(most_sweeps=30, cluster_share=share))
        ClusterMoves(search).run(Budget(1e8, search.control))
        values.append(search.value)
    assert values[0] < values[1] == best


@pytest.mark.parametrize("data", DATA)
def test_tabu_search_finds_the_optimum_whatever_the_numbers(data):
    for seed, n in enumerate([2, 3, 7, 14, 14]):
        if (problem := random_problem(seed, n, data, density=1)).couplings.nnz:
            search = after(3e6, Tabu, problem)
            assert search.value == pytest.approx(optimum(search.problem), abs=noise(search.problem))


@pytest.mark.parametrize(("largest", "bits"), [(2**15 - 1, 16), (2**15, 32), (2**29, 32)])
def test_a_full_matrix_holds_integers_exactly_in_as_few_bits_as_it_can(largest, bits):
    Q = np.triu(np.random.default_rng(0).choice([-largest, 0, 1, largest], (300, 300)))
    S, c, unit = full_matrix(ql.Problem(Q, sense="max"))
    assert 8 * S.itemsize == bits
    assert np.array_equal(unit * S + unit * np.diag(c), Q + np.triu(Q, 1).T)


def test_tabu_search_goes_on_where_a_short_budget_has_left_it():
    search = new_search(problem := ql.generate("be", 100)[0])
    tabu = Tabu(search)
    for _ in range(300):
        tabu.run(Budget(1, search.control))
    assert problem.evaluate(search.x) == ql.solve(problem).objective


@pytest.mark.parametrize("seed", range(6))
def test_swaps_find_the_best_assignment_with_missing_cells_and_any_products(seed):
    rng, size = np.random.default_rng(seed), 6
    cells = rng.permutation(
        np.flatnonzero(
            (rng.random((size, size)) < 0.7) | np.eye(size, dtype=bool) | np.eye(size, k=1, dtype=bool)
        )
    )
    A = assignment_rows(size)[:, cells]
    problem = random_problem(seed, len(cells), DATA[seed], density=0.6).replace(
        constraints=LinearConstraint(A, 1, 1)
    )
    points = (np.eye(size)[list(order)].ravel()[cells] for order in itertools.permutations(range(size)))
    best = max(problem.sign * problem.evaluate(x) for x in points if x.sum() == size)
    assert problem.sign * problem.evaluate(after(1e7, Swaps, problem).x) == pytest.approx(
        best, abs=noise(problem)
    )


@pytest.mark.parametrize("seed", range(6))
def test_moves_within_groups_take_empty_groups_and_variables_in_no_row(seed):
    A = np.random.default_rng(seed).permutation(np.arange(14) // 3) == np.arange(4)[:, None]
    rows = LinearConstraint(A, [1, 0, 1, -np.inf], 1)
    search = after(1e6, GroupMoves, random_problem(seed, 14, density=0.6).replace(constraints=rows))
    assert search.value == optimum(search.problem)


def test_mild_penalties_of_a_colouring_are_guessed_in_disguise():
    problem = maximization(qubos.disguised(solutions.colouring(60, 5, 9, 1), np.random.default_rng(0)))
    step = under_likely_groups(problem)
    assert np.array_equal(step.problem.A.sum(axis=1), np.full(60, 5))
    x = step.restore(after(1e7, GroupMoves, step.problem).x)
    assert problem.evaluate(x) == ql.solve(problem).objective
    for other in (
        spin_glass(8),
        qubos.assignment(np.random.default_rng(0)).problem,
        ql.generate("be", 50)[0],
    ):
        assert under_likely_groups(maximization(other)) is None


def test_the_elite_set_keeps_the_best_of_near_points_and_starts_anew_when_it_stalls():
    search = new_search(ql.Problem(np.eye(10), sense="max"), EliteParameters(2, nearness=0.1, patience=2))
    elite, points = Elite(search), [1 * (np.arange(10) < count) for count in range(11)]
    for count in (3, 4):
        elite.add(points[count], count)
    assert (elite.parents(2), search.value) == ([], 4)
    for count in (0, 9, 1):
        elite.add(points[count], count)
    assert sorted(x.sum() for x in elite.parents(2)) == [4, 9]
    elite.add(points[2], 2)
    assert (elite.parents(2), search.value) == ([], 9)


@pytest.mark.parametrize("place", [0, 2])
def test_the_heuristic_that_pays_gets_most_of_the_work_and_none_is_left_out(place):
    search = new_search(ql.Problem(np.eye(500), sense="max"))

    class Counting:
        def __init__(self, pays):
            self.pays, self.steps = pays, 0

        def run(self, budget):
            self.steps += budget.steps
            search.offer(1 * (np.arange(500) < max(search.value, 0) + self.pays))
            return budget.steps

    heuristics = [Counting(k == place) for k in range(3)]
    Portfolio(search, heuristics).run(1e11)
    shares = np.array([own.steps for own in heuristics]) / 1e11
    assert shares.sum() == pytest.approx(1) and shares[place] > 0.65 and shares.min() > 0.03
