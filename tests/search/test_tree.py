"""What every method gets from the shared tree."""

import itertools
import threading

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.combinatorial.assignment import Assignment
from quadlin.methods.combinatorial.knapsack import Knapsack
from quadlin.methods.combinatorial.packing import Packing
from quadlin.methods.sdp.bounding import Bounder
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.search.tree import Tree, TreeParameters
from tests.helpers import HANG, assignment_rows, new_search, optimum, random_problem
from tests.parameters import small_steps


def planted(method, threads, *sets):
    """A tree of many small nodes, with no incumbent."""
    rng = np.random.default_rng(0)
    if method == "packing":
        edges = nx.incidence_matrix(nx.gnm_random_graph(16, 28, seed=0)).T
        problem = ql.Problem(np.diag(rng.integers(5, 9, 16)), None, "max", 0, LinearConstraint(edges, ub=1))
    elif method == "assignment":
        problem = ql.Problem(
            rng.integers(99, size=(36, 36)), None, "max", 0, LinearConstraint(assignment_rows(6), 1, 1)
        )
    elif method == "knapsack":
        problem = ql.Problem(
            rng.integers(9, size=(16, 16)), None, "max", 0, LinearConstraint(rng.integers(8, 12, 16), ub=65)
        )
    else:
        problem = random_problem(0, 14, density=1)
    tuning = SemidefiniteParameters(leaf_size=2, rounding=False, most_rounds=2)
    search = new_search(problem, *small_steps(), tuning, *sets, threads=threads)
    branchers = {"packing": Packing, "assignment": Assignment, "knapsack": Knapsack}
    return Tree(
        search, branchers[method](search) if method in branchers else Bounder(search, search.problem, None)
    )


def best_value(problem):
    if problem.n < 36:
        return optimum(problem)
    return max(problem.evaluate(np.eye(6)[list(order)].ravel()) for order in itertools.permutations(range(6)))


every_method = pytest.mark.parametrize("method", ["packing", "assignment", "knapsack", "semidefinite"])


@every_method
@pytest.mark.parametrize("threads", [1, 2])
def test_a_tree_resumes_after_every_pause_with_a_valid_bound(method, threads):
    tree, pauses = planted(method, threads), 0
    best = best_value(tree.search.problem)
    while tree.grow(1e-12):
        pauses += 1
        assert tree.search.bound >= best
    assert tree.search.value == tree.search.bound == best
    assert pauses > 2


@every_method
def test_open_nodes_stay_within_their_memory(method):
    free = planted(method, 1)
    free.grow()
    capped = planted(method, 2, TreeParameters(memory=free.peak_bytes // 2))
    capped.grow()
    assert capped.search.closed
    assert capped.search.value == free.search.value
    assert capped.peak_bytes <= free.peak_bytes // 2


@every_method
def test_two_threads_expand_nodes_at_the_same_time(method):
    tree, meeting, met = planted(method, 2), threading.Barrier(2), []
    while tree.waiting < 2:
        assert tree.grow(1e-12)
    expand = tree.brancher.expand

    def expand_together(node, rng):
        if len(met) < 2:
            met.append(None)
            meeting.wait(timeout=HANG)
        return expand(node, rng)

    tree.brancher.expand = expand_together
    tree.grow()
    assert (len(met), tree.search.value) == (2, best_value(tree.search.problem))


def test_an_error_on_one_thread_ends_the_search_unclosed():
    tree = planted("semidefinite", 2)
    tree.grow(1e-12)
    tree.brancher.expand = lambda *_: 1 / 0
    with pytest.raises(ZeroDivisionError):
        tree.grow()
    assert not tree.search.closed
