"""Benders' subproblem: what the continuous variables are worth at a point of the binary ones, as cuts."""

import math
import threading
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.methods.mixed.milp_form import MilpForm
from quadlin.model.result import Status

# The pool keeps so many of the latest cuts.
_POOL_SIZE = 300


class Cuts(NamedTuple):
    """Each is `constant + slope @ x`. At every feasible x, an optimality cut is at least the worth of the
    continuous variables, and a feasibility cut is at least 0.
    """

    constants: Floats
    slopes: Floats
    of_optimality: Bools

    def select(self, chosen: Ints) -> "Cuts":
        return Cuts(self.constants[chosen], self.slopes[chosen], self.of_optimality[chosen])

    def joined(self, other: "Cuts") -> "Cuts":
        return Cuts._make(map(np.concatenate, zip(self, other, strict=True)))

    def at(self, points: Floats | Ints) -> Floats:
        """For each row of `points`, each cut's value."""
        return np.asarray(points @ self.slopes.T + self.constants)

    def worth(self, values: Floats) -> Floats:
        """From those values, a bound for each point. It is -inf where a feasibility cut is violated."""
        bounds = np.where(self.of_optimality, values, np.where(values < 0, -np.inf, np.inf))
        return np.asarray(bounds.min(axis=-1, initial=np.inf))

    def nearest(self, x: Floats, count: int) -> "Cuts":
        """The tightest ones at x, up to `count` of each kind."""
        order = np.argsort(self.at(x))
        return self.select(
            np.r_[order[self.of_optimality[order]][:count], order[~self.of_optimality[order]][:count]]
        )

    def combined(self, weights: Floats) -> "Cuts":
        """One optimality cut, from weights that are not negative. Some optimality cut must have one."""
        weights = weights / weights[self.of_optimality].sum()
        error = 4 * EPS * len(weights) * weights @ (abs(self.constants) + abs(self.slopes).sum(axis=1))
        return Cuts(
            np.array([weights @ self.constants + error]), (weights @ self.slopes)[None], np.ones(1, bool)
        )


class Subproblem:
    """For a form without the products of its binary `columns`. Their own costs and rows do not count."""

    def __init__(self, form: MilpForm, columns: Ints) -> None:
        self.form, self.columns, A = form, columns, form.rows.A
        is_own = ~np.isin(range(A.shape[1]), columns)
        self._costs, self._box = form.costs * is_own, np.where(is_own, form.box, [[0], [1]])
        counts = sum_by(row_indices(A), is_own[A.indices], A.shape[0]) > 0
        self._sides = np.where(counts, form.rows.sides_at(form.bounds), [[-np.inf], [np.inf]])
        self.pool = Cuts(np.empty(0), np.empty((0, len(columns))), np.empty(0, bool))
        self._lock = threading.Lock()

    def bounds_at(self, x: Floats) -> Floats:
        bounds = self.form.bounds.copy()
        bounds[:, self.columns] = x
        return bounds

    def separate(self, x: Floats) -> Floats | None:
        """Add the cut that is tight at x, which may be fractional. Returns the LP's solution, if any."""
        simplex, bounds = self.form.simplex, self.bounds_at(x)
        box = self._box.copy()
        box[:, self.columns] = x
        lp = simplex.solve(self._costs, self._sides, bounds, box)
        if lp.duals is not None:
            is_optimal = lp.status == Status.OPTIMAL
            highest, reduced = simplex.dual_bound(lp.duals, self._costs * is_optimal, self._sides, self._box)
            slope = reduced[self.columns]
            constant = highest - slope.clip(0).sum() + EPS * (abs(highest) + len(x) * abs(slope).sum())
            if math.isfinite(constant):
                self._add(Cuts(np.array([constant]), slope[None], np.array([is_optimal])))
        return lp.x

    def _add(self, cut: Cuts) -> None:
        with self._lock:
            pool = self.pool
            is_known = (pool.slopes == cut.slopes).all(axis=1) & (pool.constants == cut.constants)
            self.pool = pool.select(np.flatnonzero(~is_known)[-_POOL_SIZE:]).joined(cut)
