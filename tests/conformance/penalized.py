"""Seeded problems with squared penalties of every quality, and their exact optima from trying all points."""

import math
from fractions import Fraction

import numpy as np

import quadlin as ql
from tests.conformance.problems import Case, integers

# The first seed of this kind.
PENALIZED = 2_000_000
SIZE = 14
ROWS = ("cardinality", "groups", "grid", "slack", "two knapsacks", "equation", "overlapping", "ranges")
PENALTIES = ("too small", "marginal", "ample", "huge", "float", "nearly")
OBJECTIVES = ("integer", "costs", "linear", "float", "decimal")


def rows(rng, kind):
    """The rows, their right sides, and how many of the first variables have an objective."""
    on = np.arange(SIZE)
    if kind == "cardinality":
        return np.ones((1, SIZE)), rng.integers(0, 2 * SIZE, 1) / 2, SIZE
    if kind == "groups":
        return 1.0 * (np.minimum(on // 3, 3) == np.arange(4)[:, None]), rng.choice([1, 1, 1, 0.5], 4), SIZE
    if kind == "grid":
        lines = [(on < 9) & (key == k) for key in (on // 3, on % 3) for k in range(3)]
        return 1.0 * np.array(lines), np.ones(6), 9
    if kind == "slack":  # with a gap in the slack's values now and then
        weights = np.r_[rng.integers(1, 9, 10), 1, 2, 4, rng.integers(1, 11)]
        return 1.0 * weights[None], rng.integers(0, 30, 1), 10
    if kind == "two knapsacks":
        return np.c_[rng.integers(-1, 5, (2, 10)), np.kron(np.eye(2), [1, 2])], rng.integers(2, 12, 2), 10
    if kind == "equation":  # often without a solution
        return 1.0 * rng.integers(1, 40, (1, SIZE)), rng.integers(0, 200, 1), SIZE
    if kind == "ranges":  # two short ones, with two slack bits for each limit
        short = np.zeros((2, 6))
        short[0, :3], short[1, 2:5] = rng.choice([-1, 1], (2, 3))
        lower = short.clip(max=0).sum(axis=1) + 1
        limits = np.r_[lower + 1, -lower] + (rng.random(4) < 0.1)
        return np.c_[np.r_[short, -short], np.kron(np.eye(4), [1, 1])], limits, 6
    groups = [on // 4 == k for k in range(3)]
    return 1.0 * np.array([on >= 0, *groups]), np.r_[rng.integers(2, 6), 1, 1, 1], SIZE


def optimum(problem):
    """Each variable in turn doubles the list of values."""
    Q, denominator = integers(int(problem.sign) * np.r_[problem.symmetric.toarray(), problem.c[None]])
    values = np.zeros(1, object)
    for k in range(problem.n):
        gains = Q[-1:, k]
        for product in Q[k, :k]:
            gains = np.r_[gains, gains + product]
        values = np.r_[values, values + gains]
    return Fraction(int(problem.sign) * values.max(), denominator) + Fraction(problem.offset)


def case(seed):
    rng = np.random.default_rng(seed)
    quality, kind = (kinds[seed % len(kinds)] for kinds in (PENALTIES, OBJECTIVES))
    shape = ROWS[seed // (len(PENALTIES) * len(OBJECTIVES)) % len(ROWS)]
    A, b, used = rows(rng, shape)
    Q = np.triu(rng.integers(-9, 10, (used, used))) * 1.0
    Q = {
        "costs": -abs(Q),
        "linear": np.diag(Q.diagonal()),
        "float": Q * rng.random(Q.shape),
        "decimal": Q / 100,
    }.get(kind, Q)
    unit = 0.01 if kind == "decimal" else 1
    Q, least = np.pad(Q, (0, SIZE - used)), abs(Q[Q != 0]).min()
    sizes = {"too small": (1, 12), "marginal": (12, 40), "huge": (10**7, 10**11)}.get(quality, (40, 900))
    penalties = rng.integers(*sizes, len(A) if rng.random() < 0.4 else 1) * unit
    penalties = penalties * (rng.uniform(0.1, 1) if quality == "float" else 1)
    weighted = A.T * penalties
    squares = weighted @ A - 2 * np.diag(weighted @ b)
    if quality == "nearly":  # a few terms are missing, doubled, or off by little
        squares[tuple(rng.integers(SIZE, size=(2, rng.integers(1, 4))))] *= rng.choice([0, -1, 2, 1 + 1e-7])
    flipped = rng.integers(0, 2, SIZE) * (rng.random() < 0.7)
    Q, turn, sign = Q - squares, 1 - 2 * flipped, rng.choice([-1, 1])
    c = turn * ((Q + Q.T) @ flipped)
    problem = ql.Problem(sign * Q * np.outer(turn, turn), sign * c, "max" if sign > 0 else "min")
    size = abs(problem.coefficients).sum()
    exact = problem.integral and size < 2**53
    median = np.median(abs(problem.coefficients[problem.coefficients != 0]))
    # Twice what the manual allows a search. A solver's margin may add more, but stays far below any term.
    most = 0.0 if exact else 2 * (1e-9 * median + 1e-12 * size) + 1e-4 * least
    name = f"seed {seed}: {shape}, {kind} objective, {quality} penalty"
    return Case(name, problem, optimum(problem), most, 0.0 if exact else 16 * math.ulp(size))
