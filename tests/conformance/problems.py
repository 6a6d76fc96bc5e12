"""Seeded problems with hostile numbers, and their exact optima, from code that owes nothing to quadlin.

A problem has a core, whose points are all tried, and padding that takes it past the size that `solve`
enumerates. Padding variables have products with the core alone, so their best values are plain to see.
"""

import itertools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from tests.helpers import assignment_rows

CORE, SIZE = 8, 22
SHAPES = ("free", "rows", "knapsack", "packing", "cardinality", "assignment", "rows")
# Seeds from this one on have more rows, of every kind, beside those of their shape.
WITH_SIDE_ROWS = 1_000_000
OBJECTIVES = (
    "ties",
    "integer",
    "decimal",
    "float",
    "scaled",
    "near 2^53",
    "levels",
    "dominant",
    "penalty",
    "cancelling",
    "levels",
)
ROWS = ("integer", "cents", "float", "big-M", "near 1e9")


class Case(NamedTuple):
    """`best` is None if it is infeasible. No tolerance may exceed `most_tolerance`.

    Decimals count as what they print as, from which the doubles' sums may differ by `noise`.
    """

    name: str
    problem: ql.Problem
    best: Fraction | None
    most_tolerance: float
    noise: float


def integers(values):
    """Python integers, and the denominator that they share."""
    fractions = [Fraction(value) for value in np.ravel(values).tolist()]
    denominator = max((f.denominator for f in fractions), default=1)
    whole = np.array([int(f * denominator) for f in fractions], object)
    return whole.reshape(np.shape(values)), denominator


def exact_value(problem, x):
    Q, ones = problem.Q.toarray(), np.flatnonzero(x)
    terms = [problem.offset, *problem.c[ones], *Q[ones][:, ones].ravel()]
    return sum(Fraction(term) for term in terms if term)


def feasible(problem, X):
    """Which of the points X, of Python integers, meet the rows with the slack that the manual states."""
    good = np.ones(len(X), bool)
    for row, lower, upper in zip(problem.A.toarray(), problem.row_lower, problem.row_upper, strict=True):
        slack = Fraction(min(1e-9 * (abs(row).max() or 1), 1e-3))
        used = np.flatnonzero(row)
        whole, denominator = integers(row[used])
        load = X[:, used] @ whole if len(used) else np.zeros(len(X), object)
        if lower > -np.inf:
            good &= load >= math.ceil((Fraction(lower) - slack) * denominator)
        if upper < np.inf:
            good &= load <= math.floor((Fraction(upper) + slack) * denominator)
    return good


def optimum(problem, shape):
    sign = int(problem.sign)
    Q, denominator = integers(sign * np.r_[problem.Q.toarray(), problem.c[None]])
    Q, c = Q[:-1], Q[-1]
    if shape == "assignment":
        X = np.array(
            [np.eye(5, dtype=int)[list(p)].ravel() for p in itertools.permutations(range(5))], object
        )
        values = ((X @ Q) * X).sum(axis=1) + X @ c
    else:
        core = np.array(list(itertools.product((0, 1), repeat=CORE)), object)
        values = ((core @ Q[:CORE, :CORE]) * core).sum(axis=1) + core @ c[:CORE]
        gains = core @ (Q[:CORE, CORE:] + Q[CORE:, :CORE].T) + c[CORE:]
        if shape in ("free", "rows"):  # no row has any padding
            X, values = np.c_[core, 0 * gains], values + np.where(gains > 0, gains, 0).sum(axis=1)
        else:  # the rows allow one padding variable at most
            pads = np.eye(SIZE - CORE + 1, SIZE - CORE, dtype=int).astype(object)
            X = np.c_[np.repeat(core, len(pads), axis=0), np.tile(pads, (len(core), 1))]
            values = (values[:, None] + np.c_[gains, 0 * values]).ravel()
    values = values[feasible(problem, X)]
    return Fraction(sign * values.max(), denominator) + Fraction(problem.offset) if len(values) else None


def objective(rng, kind, count):
    """Coefficients; the size of the least of them that matter; and whether they are exact or decimals."""
    small, signs = rng.integers(-20, 21, count).astype(float), rng.integers(-3, 4, count)
    if kind == "ties":
        return rng.integers(-1, 2, count).astype(float), 1, "exact"
    if kind in ("integer", "cancelling"):
        return small, 1, "exact"
    if kind == "decimal":
        return rng.integers(-999, 1000, count) * 0.01, 1, "decimal"
    if kind == "float":
        return rng.normal(size=count), 1, "float"
    if kind == "scaled":
        scale = 10.0 ** rng.integers(-18, 16)
        return (small if rng.random() < 0.3 else rng.normal(size=count)) * scale, scale, "scaled"
    if kind == "near 2^53":
        huge = rng.normal(size=count) if rng.random() < 0.5 else signs / 2
        return np.rint(huge * 2.0 ** rng.uniform(47, 50)) + small, 1, "exact"
    if kind == "levels":  # many near ties, at and around the precision of a MILP solver
        return signs * np.rint(10 ** rng.uniform(4, 13)) + small, 1, "exact"
    rest, precision = [(small, "exact"), (small / 100, "decimal"), (rng.normal(size=count), "float")][
        rng.integers(3)
    ]
    if kind == "dominant":
        chosen = rng.choice(count, rng.integers(1, 4), replace=False)
        huge = rng.choice([-1, 1, 1]) * 10.0 ** rng.integers(8, 16)
    else:
        chosen, huge = (
            np.flatnonzero(rng.random(count) < rng.choice([0.1, 0.6])),
            -(10.0 ** rng.integers(6, 19)),
        )
    rest[chosen] = np.rint(huge * (1 if rng.random() < 0.6 else rng.uniform(1, 2, len(chosen))))
    return rest, 1, precision


def row(rng, kind, signed):
    """Coefficients on the core."""
    signs = rng.choice([-1, 1, 1], CORE) if signed else 1
    if kind == "integer":
        return signs * rng.integers(1, 20, CORE) * 10.0 ** rng.choice([0, 0, -18, -3, 15])
    if kind == "cents":
        return signs * rng.integers(1, 100_000, CORE) / 100
    if kind == "float":
        return signs * rng.uniform(0.1, 1, CORE) * 10.0 ** rng.integers(-18, 16)
    if kind == "near 1e9":
        return signs * (10.0 ** rng.integers(8, 10) * rng.integers(1, 4, CORE) + rng.integers(0, 9, CORE))
    values = rng.integers(1, 9, CORE) / rng.choice([1, 10])
    values[rng.choice(CORE, rng.integers(1, 3), replace=False)] = 10.0 ** rng.integers(6, 13)
    return signs * values


def limit_near(rng, values, x, side):
    """A limit on the sum at x, or one whose slack ends within a few bits of that sum."""
    total, slack = float(values @ x), min(1e-9 * abs(values).max(), 1e-3)
    edge = total - side * slack
    return rng.choice(
        [total, edge + rng.integers(-2, 3) * math.ulp(edge), total - side * 1.5 * slack], p=[0.4, 0.5, 0.1]
    )


def constraints(rng, shape, kind):
    x = rng.integers(0, 2, CORE)
    if shape == "rows":
        A, lower, upper = np.zeros((rng.integers(1, 4), SIZE)), [], []
        for values in A:
            values[:CORE] = row(rng, kind, rng.random() < 0.5) * (rng.random(CORE) < 0.9)
            point, sides = x if rng.random() < 0.8 else rng.integers(0, 2, CORE), rng.integers(4)
            lower.append(-np.inf if sides == 0 else limit_near(rng, values[:CORE], point, -1))
            upper.append(np.inf if sides == 1 else limit_near(rng, values[:CORE], point, 1))
            upper[-1] = lower[-1] if sides == 3 else upper[-1]
        return LinearConstraint(A, lower, upper)
    if shape == "knapsack":
        weights, x[0] = row(rng, kind, False), 1
        pads = (weights @ x + 1e-3 * min(1, weights.max())) * rng.uniform(0.6, 1, SIZE - CORE)
        if kind in ("integer", "cents", "near 1e9") and weights.min() >= 1:
            pads = np.ceil(pads)
        weights = np.r_[weights, pads]
        return LinearConstraint(weights[None], ub=limit_near(rng, weights, np.pad(x, (0, len(pads))), 1))
    scale = 1 if kind == "integer" else row(rng, kind, False)[0]
    pads = np.arange(SIZE) >= CORE
    if shape == "packing":
        A = [
            np.isin(range(SIZE), [*rng.choice(CORE, 2), rng.integers(SIZE)])
            for _ in range(rng.integers(2, 9))
        ]
        return LinearConstraint(np.array([pads, *A]) * scale, ub=scale)
    if shape == "cardinality":
        values = np.pad(rng.choice([-1, 0, 1, 1, 1], CORE), (0, SIZE - CORE))
        counts = np.array([1, values[:CORE] @ x + 9 * (rng.random() < 0.05)]) * scale
        return LinearConstraint(np.array([pads, values]) * scale, counts, counts)
    if shape == "assignment":
        return LinearConstraint(assignment_rows(5) * scale, scale, scale)
    return None


def side_row(rng, kind, x):
    """Coefficients on the core, with limits that `x` meets."""
    form, few = rng.integers(7), rng.permutation(CORE) < rng.integers(2, 5)
    signs = rng.choice([-1, 1], CORE)
    if form == 0:  # one of a group
        values = few & (x == 0) | (np.arange(CORE) == x.argmax())
        return values * 1.0, values @ x, values @ x
    if form == 1:  # a conflict, an implication or a clause
        values = signs * few * 1.0
        return values, -np.inf, max(values @ x, values.clip(max=0).sum() + 1)
    if form == 2:  # a row of an ordering
        values = signs * (rng.permutation(CORE) < 3) * 1.0
        lower = values @ x - rng.integers(2)
        return values, lower, lower + 1
    if form == 3:  # a flow, or any small equation
        values = signs * rng.integers(0, rng.choice([2, 6]), CORE) * 1.0
        return values, values @ x, values @ x
    values = row(rng, kind, form == 4) * (rng.random(CORE) < 0.8)
    if not values.any():
        return values, -1.0, 0.0
    lower = limit_near(rng, values, x, -1) - abs(values).max() * rng.choice([0, 1])
    return values, lower if rng.random() < 0.4 else -np.inf, limit_near(rng, values, x, 1)


def with_side_rows(rng, own, kind, n):
    """Also repeats, sums of rows, and rows that contradict such a sum, each at any scale."""
    rows = [] if own is None else list(zip(own.A, own.lb, own.ub, strict=True))
    bare, x = ql.Problem(np.zeros((n, n)), sense="max", constraints=own), np.zeros(n, int)
    for _ in range(60):  # most side constraints should leave some solution
        x[:CORE] = rng.random(CORE) < rng.random()
        x = np.eye(5, dtype=int)[rng.permutation(5)].ravel() if n == 25 else x
        if feasible(bare, x[None].astype(object))[0]:
            break
    added = [side_row(rng, kind, x[:CORE]) for _ in range(rng.integers(1, 6))]
    added = [(np.pad(values, (0, n - CORE)), lower, upper) for values, lower, upper in added]
    for _ in range(rng.integers(3)):
        first, second = (added[k] for k in rng.integers(len(added), size=2))
        values, lower, upper = (a + b for a, b in zip(first, second, strict=True))
        contradicts = rng.random() < 0.15 and upper < np.inf
        added.append(
            (values, upper + abs(values).max() / 2, np.inf) if contradicts else (values, lower, upper)
        )
    rows += added
    rows += [rows[k] for k in rng.integers(len(rows), size=rng.integers(3))]
    A, lower, upper = (np.array(part, float) for part in zip(*rows, strict=True))
    scales = rng.choice([1, 1, 1, -1, 3, 0.1, -1 / 3, 1e-9, 1e7], len(A))
    lower, upper = np.where(scales > 0, [lower, upper], [upper, lower]) * scales
    return LinearConstraint(A * scales[:, None], lower, upper)


def case(seed):
    rng = np.random.default_rng(seed)
    shape, kind, row_kind = (kinds[seed % len(kinds)] for kinds in (SHAPES, OBJECTIVES, ROWS))
    n = 25 if shape == "assignment" else SIZE
    density = {"packing": 0.2, "assignment": 0.25}.get(shape, 0.6) * rng.choice([0, 0.4, 1, 1, 1.5])
    pattern = np.triu(rng.random((n, n)) < density, 1) | np.eye(n, dtype=bool)
    if shape != "assignment":
        pattern[CORE:, CORE:] = np.eye(SIZE - CORE, dtype=bool)
    Q = np.zeros((n, n))
    Q[pattern], least, precision = objective(rng, kind, pattern.sum())
    c, Q = Q.diagonal(), np.triu(Q, 1)
    Q = {"knapsack": abs(Q), "packing": -abs(Q)}.get(shape, Q)
    size = abs(Q).sum() + abs(c).sum()
    fractional = sum(abs(part[part != np.rint(part)]).sum() for part in (Q, c))
    if kind == "cancelling":
        K = np.triu(rng.integers(1, 9, (n, n)), 1) * 1e15
        Q = Q + K - K.T
    sign, offset = rng.choice([-1, 1]), rng.choice([0, 0, 7]) * least
    rows = constraints(rng, shape, row_kind)
    if seed >= WITH_SIDE_ROWS:
        rows = with_side_rows(rng, rows, row_kind, n)
    problem = ql.Problem(sign * Q, sign * c, "max" if sign > 0 else "min", offset, rows)
    best = optimum(problem, shape)
    # The tolerance is far below the small terms, unless the optimum is made of unrelated huge ones.
    lost = (
        abs(best or 0) > 1e14
        or 8 * ((abs(problem.coefficients) < 1e3) & (problem.coefficients != 0)).sum() < n
    )
    unrelated = (kind in ("near 2^53", "levels") and size >= 2**53) or (kind == "penalty" and lost)
    most = 1e-4 * least + 4 * math.ulp(best or 0) + 1e-7 * abs(best or 0) * unrelated
    if precision in ("exact", "decimal") and abs(best or 0) < (2**53 if precision == "exact" else 2**45):
        most = 0.0 if precision == "exact" or size < 2**45 else most
    noise = 8 * math.ulp(1) * {"decimal": fractional, "scaled": size}.get(precision, 0)
    return Case(f"seed {seed}: {shape}, {kind} objective, {row_kind} rows", problem, best, most, noise)
