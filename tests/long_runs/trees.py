"""A problem for each method on the shared tree, and a way to solve it in many small steps."""

import itertools
from functools import partial

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.heuristics.annealing import Annealer
from quadlin.methods import registry
from quadlin.methods.combinatorial.assignment import Assignment
from quadlin.methods.combinatorial.groups import Groups
from quadlin.methods.combinatorial.knapsack import Knapsack
from quadlin.methods.combinatorial.packing import Packing
from quadlin.methods.enumeration import original_variables
from quadlin.methods.enumeration.exhaustive import Exhaustive
from quadlin.methods.sdp.bounding import Bounder, Tuning
from quadlin.solving import decomposition
from quadlin.solving.scheduler import Scheduler
from tests.helpers import assignment_rows, optimum

_BRANCHERS = {
    "packing": partial(Packing, budget=1),
    "assignment": partial(Assignment, most_passes=1),
    "knapsack": partial(Knapsack, budget=1),
    "groups": partial(Groups, budget=1),
    "semidefinite": partial(Bounder, polish=None, tuning=Tuning(4, False, 2)),
    "enumeration": partial(Exhaustive, table_bits=12),
}
METHODS = (*_BRANCHERS, "own bits")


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
        "enumeration": (Q - 15, None),
    }[method]
    problem = ql.Problem(Q, None, "max", 0, rows)
    return problem, optimum(problem)


def in_small_steps(patch, method):
    """`solve` then gives the whole problem to this method, with no heuristic to hide a lost node."""
    patch.setattr(Annealer, "run", lambda *_, **__: None)
    if method == "own bits":
        patch.setattr(original_variables.OriginalVariables.__init__, "__defaults__", (1,))
        return
    only = next(m for m in registry.METHODS if m.name == method)._replace(
        start=registry._on_tree(method, _BRANCHERS[method])
    )
    patch.setattr(Scheduler, "methods", lambda *_: [only])
    patch.setattr(decomposition, "solve", decomposition.by_methods)
