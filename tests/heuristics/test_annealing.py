import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.heuristics.clusters import move_clusters
from quadlin.heuristics.descent import climb
from quadlin.heuristics.flips import FlipParameters, Sweeper
from quadlin.heuristics.registry import Heuristics
from tests.helpers import CONSTRAINTS, maximization, new_search, optimum, random_problem, spin_glass


@pytest.mark.sweep
@pytest.mark.parametrize("constraints", [None, *CONSTRAINTS])
def test_annealing_nearly_always_finds_a_small_optimum(constraints):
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
    sweeper, x = Sweeper(problem, np.random.default_rng(0), FlipParameters()), np.zeros(problem.n, np.int64)
    best, values = ql.solve(problem).objective, []
    for _ in range(8):
        values.append(problem.evaluate(x := move_clusters(sweeper, x, lambda: False)))
    assert values == sorted(values)
    assert max(problem.evaluate(sweeper.quench(200, lambda: False)) for _ in range(40)) < values[-1] == best
