"""A problem for each method on the shared tree, and a way to solve it in many small steps."""

import itertools

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.enumeration.exhaustive import ExhaustiveParameters
from quadlin.methods.enumeration.original_variables import OriginalVariablesParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from tests.helpers import assignment_rows, optimum
from tests.parameters import NO_ANNEALING, NO_HEURISTICS, alone, small_steps

METHODS = (
    "packing",
    "assignment",
    "knapsack",
    "groups",
    "branch and cut",
    "semidefinite",
    "enumeration",
    "own bits",
)


def example(method):
    """With its optimum, by enumeration. The numbers are formulas, since stored files depend on them."""
    n = 36 if method == "assignment" else 16
    i, j = np.indices((n, n))
    Q = (7 * i * i + 13 * j * j + 5 * i * j + 3 * i) % 31
    if method == "assignment":
        problem = ql.Problem(Q, None, "max", 0, LinearConstraint(assignment_rows(6), 1, 1))
        orders = itertools.permutations(range(6))
        return problem, max(problem.evaluate(np.eye(6)[list(order)].ravel()) for order in orders)
    if method == "own bits":
        terms = {(a, (a + 1) % 10, (a + 4) % 10): Q[a, 3] - 15 for a in range(10)}
        values = (
            sum(q * all(x[v] for v in term) for term, q in terms.items()) for x in np.ndindex((2,) * 10)
        )
        return ql.from_polynomial(terms, sense="max"), max(values)
    edges = nx.incidence_matrix(nx.circulant_graph(n, [1, 4])).T
    Q, rows = {
        "packing": (np.diag(20 + Q[3] % 7), LinearConstraint(edges, ub=1)),
        "knapsack": (Q, LinearConstraint(8 + Q[5] % 4, ub=65)),
        "groups": (Q, LinearConstraint(np.kron(np.eye(4), np.ones(4)), 1, 1)),
        "semidefinite": (Q - 15, LinearConstraint(np.stack([1 + Q[1], np.ones(n)]), [-np.inf, 7], [110, 7])),
        "branch and cut": (Q, LinearConstraint(np.stack([1 + Q[1], 1 + Q[2]]), 100, 110)),
        "enumeration": (Q - 15, None),
    }[method]
    problem = ql.Problem(Q, None, "max", 0, rows)
    return problem, optimum(problem)


def in_small_steps(method):
    """Parameters that give the whole problem to this method, with no heuristic to hide a lost node."""
    if method == "own bits":
        return [NO_ANNEALING, OriginalVariablesParameters(table_bits=1)]
    semidefinite = SemidefiniteParameters(leaf_size=4, rounding=False, most_rounds=2)
    tree = BranchAndCutParameters(heuristics=False, plunge_work=1e-9, dive=1, first_nodes=5, probing_share=0)
    return alone(
        [
            NO_HEURISTICS if method == "branch and cut" else NO_ANNEALING,
            tree,
            *small_steps(),
            semidefinite,
            ExhaustiveParameters(table_bits=12),
        ],
        method,
    )
