"""Generators of convex models, each written as its owner would write it."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql

Rng = np.random.Generator


def _with_switches(
    Q: np.ndarray, c: np.ndarray, offset: float, rows: list[LinearConstraint], lower: float, upper: float
) -> ql.MixedProblem:
    """Each variable of Q has a binary one, and big-M rows that hold it at 0 or within these bounds."""
    n, eye = len(Q), np.eye(len(Q))
    rows = [
        LinearConstraint(np.c_[eye, -upper * eye], ub=0),
        LinearConstraint(np.c_[eye, -lower * eye], lb=0),
        *rows,
    ]
    is_binary = np.arange(2 * n) >= n
    bounds = np.where(is_binary, 0, min(lower, 0)), np.where(is_binary, 1, upper)
    return ql.MixedProblem(np.pad(Q, (0, n)), np.pad(c, (0, n)), "min", offset, rows, None, is_binary, bounds)


def _count(n: int, most: int) -> LinearConstraint:
    return LinearConstraint(np.r_[np.zeros(n), np.ones(n)], ub=most)


def pricing(rng: Rng, n: int = 25) -> ql.MixedProblem:
    """Each offer earns its price times a demand, each price costs its square, and offers compete in pairs."""
    demands, fixed_costs = rng.uniform(8, 20, n), rng.uniform(5, 25, n)
    Q = np.block(
        [
            [-np.triu(rng.uniform(-6, 10, (n, n)), 1), np.diag(demands)],
            [np.zeros((n, n)), -np.diag(rng.uniform(0.5, 2, n))],
        ]
    )
    is_binary = np.arange(2 * n) < n
    rows = [LinearConstraint(is_binary, ub=n // 2), LinearConstraint(~is_binary, ub=2.5 * n)]
    costs, bounds = np.r_[-fixed_costs, np.zeros(n)], (0, np.where(is_binary, 1, 12))
    return ql.MixedProblem(Q, costs, "max", 0, rows, None, is_binary, bounds)


def unit_commitment(rng: Rng, units: int = 8, hours: int = 12) -> ql.MixedProblem:
    """Outputs, on-off states and start-ups, with quadratic fuel costs, ramps, and least times to stay on."""
    most, n = rng.uniform(80, 400, units), units * hours
    least, eye, zero = most * rng.uniform(0.2, 0.4, units), np.eye(n), np.zeros((n, n))
    demands = most.sum() * (
        0.5 + 0.25 * np.sin(np.arange(hours) * 2 * np.pi / hours) + rng.normal(0, 0.03, hours)
    )
    change = np.kron(np.eye(units), np.eye(hours) - np.eye(hours, k=-1))
    recent = np.kron(np.eye(units), sum(np.eye(hours, k=-back) for back in range(3)))
    ramps, is_later = np.repeat(0.5 * most, hours), np.arange(n) % hours > 0
    rows = [
        LinearConstraint(
            np.c_[np.kron(np.ones(units), np.eye(hours)), np.zeros((hours, 2 * n))], demands, demands
        ),
        LinearConstraint(np.c_[eye, -np.diag(np.repeat(most, hours)), zero], ub=0),
        LinearConstraint(np.c_[eye, -np.diag(np.repeat(least, hours)), zero], lb=0),
        LinearConstraint(np.c_[zero, change, -eye], ub=0),
        LinearConstraint(np.c_[zero, -eye, recent], ub=0),
        LinearConstraint(np.c_[change, zero, zero][is_later], -ramps[is_later], ramps[is_later]),
    ]
    costs = np.repeat(
        np.r_[rng.uniform(15, 30, units), rng.uniform(200, 900, units), rng.uniform(300, 2000, units)], hours
    )
    squares = np.r_[np.repeat(rng.uniform(0.005, 0.05, units), hours), np.zeros(2 * n)]
    is_binary = np.arange(3 * n) >= n
    bounds = 0, np.where(is_binary, 1, np.inf)
    return ql.MixedProblem(sp.diags_array(squares), costs, "min", 0, rows, None, is_binary, bounds)


def portfolio(rng: Rng, n: int = 80, most: int = 10, periods: int = 250) -> ql.MixedProblem:
    """The least variance for a given return, with buy-in thresholds and a sample covariance in percent."""
    market = rng.normal(size=(periods, 1)) * rng.uniform(0.3, 1, n)
    sectors = rng.normal(size=(periods, 4)) @ rng.normal(0, 0.4, (4, n))
    returns = market + sectors + rng.normal(size=(periods, n)) * rng.uniform(0.85, 1.4, n)
    means = rng.uniform(0, 1, n)
    rows = [
        LinearConstraint(np.r_[np.ones(n), np.zeros(n)], 1, 1),
        LinearConstraint(np.r_[means, np.zeros(n)], lb=np.quantile(means, 0.6)),
        _count(n, most),
    ]
    return _with_switches(np.cov(returns.T), np.zeros(n), 0, rows, 0.02, 0.3)


def best_subset(
    rng: Rng, n: int = 50, samples: int = 220, most: int = 8, relevant: int = 10, correlation: float = 0.35
) -> ql.MixedProblem:
    """Least squares with few features. All are correlated alike, and the noise is as large as the signal."""
    X = np.sqrt(1 - correlation) * rng.normal(size=(samples, n)) + np.sqrt(correlation) * rng.normal(
        size=(samples, 1)
    )
    signal = X[:, rng.choice(n, relevant, replace=False)].sum(axis=1)
    y = signal + signal.std() * rng.normal(size=samples)
    return _with_switches(X.T @ X, -2 * X.T @ y, y @ y, [_count(n, most)], -10, 10)


def whole_lots(rng: Rng, n: int = 15) -> ql.MixedProblem:
    """A portfolio in whole lots from 0 to 100, with a budget that binds."""
    loadings, prices = rng.integers(-3, 6, (n, 3)), rng.integers(10, 100, n)
    covariance = loadings @ loadings.T + np.diag(rng.integers(5, 30, n))
    rows = LinearConstraint(prices, ub=100 * prices.sum() // 10)
    return ql.MixedProblem(covariance, -100 * rng.integers(100, 900, n), "min", 0, rows, None, 1, (0, 100))


def integer_least_squares(rng: Rng, n: int = 40, samples: int = 48) -> ql.MixedProblem:
    """The target is unrelated to the columns, so no planted point stands out."""
    A, b = rng.integers(0, 10, (samples, n)), rng.integers(-20, 21, samples)
    return ql.MixedProblem(A.T @ A, -2 * A.T @ b, "min", int(b @ b), None, None, 1, (-3, 4))


KINDS: tuple[Callable[..., ql.MixedProblem], ...] = (
    pricing,
    unit_commitment,
    portfolio,
    best_subset,
    whole_lots,
    integer_least_squares,
)
