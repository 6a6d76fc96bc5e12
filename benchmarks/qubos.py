"""Unconstrained models as annealers take them, each with the constrained twin that it stands for, if any."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import models
from benchmarks.models import Rng, graph
from benchmarks.peers import assignment_rows


class Qubo(NamedTuple):
    problem: ql.Problem
    twin: ql.Problem | None = None


def disguised(problem: ql.Problem, rng: Rng) -> ql.Problem:
    """The same problem with its variables permuted, and half of them complemented."""
    base = rng.integers(0, 2, problem.n)
    T = sp.diags_array(1.0 - 2 * base, format="csr")[:, rng.permutation(problem.n)]
    rows = [type(r)(r.A @ T, r.lb - r.A @ base, r.ub - r.A @ base) for r in problem.constraints]
    c = T.T @ (problem.c + problem.symmetric @ base)
    return ql.Problem(T.T @ problem.Q @ T, c, problem.sense, problem.evaluate(base), rows)


def penalized(twin: ql.Problem, penalty: float) -> Qubo:
    """Each row, which must be of integers, gets slack bits if it needs any, and is squared."""
    A, (least, most) = twin.A.toarray(), twin.rows.activity_range
    lower, upper = np.maximum(twin.row_lower, least), np.minimum(twin.row_upper, most)
    for k, width in enumerate((upper - lower).astype(int).tolist()):
        powers = 2 ** np.arange(width.bit_length())
        A = np.c_[A, np.outer(np.arange(twin.m) == k, np.minimum(powers, width - powers + 1))]
    added, weight = A.shape[1] - twin.n, -twin.sign * penalty
    Q, c = np.pad(twin.Q.toarray(), (0, added)), np.pad(twin.c, (0, added))
    offset = twin.offset + weight * upper @ upper
    return Qubo(ql.Problem(Q + weight * A.T @ A, c - 2 * weight * upper @ A, twin.sense, offset), twin)


def by_dimod(twin: ql.Problem) -> Qubo:
    """With the penalty that `cqm_to_bqm` chooses: ten times the largest coefficient."""
    import dimod

    cqm, A = dimod.ConstrainedQuadraticModel(), twin.A.toarray()
    objective = dimod.BQM(-twin.sign * (twin.Q.toarray() + np.diag(twin.c)), "BINARY")
    objective.offset = -twin.sign * twin.offset
    cqm.set_objective(objective)
    for row, lower, upper in zip(A, twin.row_lower, twin.row_upper, strict=True):
        terms = [(int(j), row[j]) for j in np.flatnonzero(row)]
        for sense, limit in [("==", lower)] if lower == upper else [(">=", lower), ("<=", upper)]:
            if np.isfinite(limit):
                cqm.add_constraint_from_iterable(terms, sense, limit)
    bqm = dimod.cqm_to_bqm(cqm)[0]
    bqm.relabel_variables_as_integers()  # the slack bits have random names
    problem = ql.from_dimod(bqm)
    sign = -twin.sign
    return Qubo(ql.Problem(sign * problem.Q, sign * problem.c, twin.sense, sign * problem.offset), twin)


def portfolio(rng: Rng, scale: float = 1) -> Qubo:
    """Portfolio with a squared cardinality penalty"""
    twin = models.portfolio(rng).replace(constraints=LinearConstraint(np.ones(80), 16, 16))
    return penalized(twin, 10 * scale)


def subgraph(rng: Rng, scale: float = 1) -> Qubo:
    """Densest subgraph with a squared cardinality penalty"""
    twin = ql.Problem(graph(rng, 80, 0.5), sense="max", constraints=LinearConstraint(np.ones(80), 30, 30))
    return penalized(twin, 30 * scale)


def assignment(rng: Rng, scale: float = 1) -> Qubo:
    """Assignment of 9 items with squared penalties"""
    flows, distances = rng.integers(1, 10, (2, 9, 9)) * (1 - np.eye(9))
    twin = ql.Problem(np.kron(flows, distances), sense="min", constraints=assignment_rows(9))
    return penalized(twin, 729 * scale)


def knapsack(rng: Rng, scale: float = 1) -> Qubo:
    """Knapsack of 40 items with slack bits and a squared penalty"""
    weights, profits = rng.integers(1, 51, 40), np.triu(rng.integers(1, 101, (40, 40)))
    twin = ql.Problem(profits, sense="max", constraints=LinearConstraint(weights, ub=weights.sum() // 3))
    return penalized(twin, 2000 * scale)


def partition(rng: Rng) -> Qubo:
    """Partition of 40 numbers below 10⁴ with an odd sum"""
    numbers = rng.integers(1, 9999, 40)
    numbers[0] += 1 - numbers.sum() % 2
    total = numbers.sum()
    return Qubo(ql.Problem(4 * np.outer(numbers, numbers), -4 * total * numbers, "min", total**2))


def tour(rng: Rng, scale: float = 1) -> Qubo:
    """A tour of 9 cities by penalties"""
    return penalized(models.tour(rng), 200 * scale)


def colouring(rng: Rng, scale: float = 1) -> Qubo:
    """3-colouring 30 vertices by penalties"""
    clashes = np.kron(graph(rng, 30, 0.3), np.eye(3))
    return penalized(ql.Problem(clashes, sense="min", constraints=models.one_each(30, 3)), 4 * scale)


def independent_set(rng: Rng) -> Qubo:
    """Independent set by penalties, density 0.15"""
    edges = graph(rng, 150, 0.15)
    rows = LinearConstraint(np.eye(150)[np.argwhere(edges)].sum(axis=1), ub=1)
    twin = ql.Problem(np.eye(150), sense="max", constraints=rows)
    return Qubo(ql.Problem(np.eye(150) - 2 * edges, sense="max"), twin)


def least_squares(rng: Rng) -> Qubo:
    """Binary least squares"""
    A = rng.normal(size=(60, 60))
    b = A @ rng.integers(0, 2, 60) + 3 * rng.normal(size=60)
    return Qubo(ql.Problem(A.T @ A, -2 * b @ A, "min", b @ b))


KINDS: tuple[Callable[[Rng], Qubo], ...] = (
    portfolio,
    subgraph,
    assignment,
    knapsack,
    partition,
    tour,
    colouring,
    independent_set,
    least_squares,
)
