"""The LP of a compact model, with the rows that it needs just now. Every bound is our own, from the duals."""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.duality import dual_bound
from quadlin.backends.lp import Lp
from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats, Ints, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.linearization.compact.pool import CutPool
from quadlin.linearization.compact.separator import CutSeparator
from quadlin.linearization.cuts.separation import Separator
from quadlin.model.result import Status
from quadlin.rows.arrays import RowArrays
from quadlin.runtime.control import Control


class Rows(NamedTuple):
    """A pool, those of its rows that an LP held beside the permanent ones, and the mean of its last points."""

    pool: CutPool
    held: Ints
    mean: Floats | None


class Relaxation:
    """For one thread, and for boxes within `frame`. The LP leaves out the columns that are fixed there.

    It starts with the rows of another LP, if they are given.
    """

    def __init__(
        self,
        model: CompactModel,
        frame: Floats,
        tuning: SeparationParameters,
        control: Control,
        other: Rows | None = None,
    ) -> None:
        self.model, self.tuning, self.work, milp = model, tuning, 0.0, model.milp
        self.frame = frame if other is None else model.with_term_ranges(frame)
        is_open = self.frame[0] < self.frame[1]
        is_open[0] = True  # HiGHS takes no LP without columns
        self.columns, self._place = np.flatnonzero(is_open), np.where(is_open, np.cumsum(is_open) - 1, -1)
        self._fixed = np.where(is_open, 0, self.frame[0])
        self._constant = milp.offset + float(milp.costs @ self._fixed)
        self._lp, self._separator = Lp(len(self.columns), control, **_OPTIONS), CutSeparator(model)
        self._lp.set_costs(milp.costs[self.columns])
        # The pool begins with the model's rows. The LP keeps the permanent ones, which come first in it too.
        self.pool = (other.pool if other else CutPool(milp.rows(), np.ones(len(milp.tolerance), bool))).copy(
            other.held if other else np.empty(0, np.int64)
        )
        is_far = sum_by(row_indices(milp.A), np.isinf(milp.bounds).any(axis=0)[milp.A.indices], len(milp.tolerance))
        is_permanent = (milp.sides[0] == milp.sides[1]) | milp.is_switched | (is_far > 0)
        is_permanent &= (sum_by(row_indices(milp.A), is_open[milp.A.indices], len(is_far)) > 0) | milp.is_switched
        self._permanent, self._switched = int(is_permanent.sum()), np.flatnonzero(milp.is_switched[is_permanent])
        self.held, self._ages, self._entries = np.empty(0, np.int64), np.empty(0, np.int64), 0.0
        self._hold(np.flatnonzero(is_permanent))
        self.mean: Floats | None = other.mean if other else None  # of the last points
        others = np.flatnonzero(np.isfinite(milp.sides).any(axis=0) & ~is_permanent)
        if other:
            self._hold(other.pool.places_in_copy(other.held))
        elif len(others) <= tuning.lazy_rows * len(self.columns):
            self._hold(others)

    def rows(self) -> Rows:
        held = self.held[self._permanent :][self._ages[self._permanent :] < self.tuning.oldest]
        return Rows(self.pool.copy(held), self.pool.places_in_copy(held), self.mean)

    def within(self, frame: Floats) -> "Relaxation":
        return Relaxation(self.model, frame, self.tuning, self._lp.control, self.rows())

    def set_switched_sides(self, upper: Floats) -> None:
        """The upper sides of all the model's rows, of which only the switched ones may differ."""
        rows = self.held[self._switched]
        self.pool.rows.upper[rows] = upper[rows]
        self._lp.set_sides(self._switched, *self.pool.restricted(rows, self._place, self._fixed)[3:5])

    def solve(self, box: Floats, cutoff: float = -math.inf, most_iterations: float = math.inf) -> LpSolution:
        """With the rows that the LP holds. It may end without a point once its bound is below the cutoff."""
        milp, lp = self.model.milp, self._lp
        box = self._within_frame(box)
        lp.set_bounds(np.where(box != milp.box, box, milp.bounds)[:, self.columns])
        found = self._checked(box, cutoff, most_iterations)
        if found.x is None and found.bound > cutoff and most_iterations == math.inf and not lp.control.stopped:
            if found.status != Status.GAP_LIMIT:  # a fresh factorization often helps
                lp.forget_basis()
            found = self._checked(box, -math.inf, math.inf)
        return found

    def _within_frame(self, box: Floats) -> Floats:
        box, first = box.copy(), len(box[0]) - len(self.model.terms.columns)
        box[:, first:] = self.frame[:, first:]
        return box

    def _checked(self, box: Floats, cutoff: float, most_iterations: float) -> LpSolution:
        milp, lp, tuning, before = self.model.milp, self._lp, self.tuning, self._lp.iterations
        import time; t=time.perf_counter()
        status = lp.run(cutoff - self._constant, most_iterations)
        STAT.append((time.perf_counter()-t,lp.iterations-before,lp.rows,len(self.columns),self._entries,most_iterations<1e9))
        size = tuning.size_seconds * (len(self.columns) + lp.rows) + tuning.entry_seconds * self._entries
        self.work += tuning.solve_seconds + size * (1 + tuning.iteration_share * (lp.iterations - before))
        if status == Status.INFEASIBLE:
            is_proof = dual_bound(self.pool.rows, self.held, lp.farkas_ray(), 0 * milp.costs, box)[0] < 0
            return LpSolution(status, -math.inf) if is_proof else LpSolution(Status.NUMERICAL)
        if status == Status.UNBOUNDED:
            return LpSolution(status)
        has_point = status == Status.OPTIMAL and most_iterations == math.inf
        own, duals = (None, np.zeros(lp.rows)) if status == Status.NUMERICAL else lp.solution(has_point)
        bound, reduced_costs = dual_bound(self.pool.rows, self.held, duals, milp.costs, box)
        bound += milp.offset + EPS * abs(milp.offset)
        if own is None:
            return LpSolution(status, bound, None, duals, reduced_costs)
        x, self._ages = self._fixed.copy(), (self._ages + 1) * (duals == 0)
        x[self.columns] = own
        return LpSolution(status, bound, x, duals, reduced_costs)

    def separate(self, x: Floats, box: Floats, weight: float, least_violation: float) -> int:
        """Add violated rows and cuts, and return how many. The mean of the last points has this `weight`."""
        tuning, pool = self.tuning, self.pool
        self.mean = x if self.mean is None else tuning.memory * self.mean + (1 - tuning.memory) * x
        found = pool.violated(x, self.held, least_violation, 10 + int(tuning.most_new_rows * len(self.columns)))
        for share in (weight, 0.0):
            cuts = self._separator.separate(x, x + share * (self.mean - x), box, least_violation)
            self.work += tuning.step_seconds * (self._separator.steps + 30 * len(cuts.values))
            if count := len(found) + len(cuts.upper):
                self._retire()
                self._hold(found)
                self._add(cuts, lasting=False)
                break
        self.work += tuning.step_seconds * pool.rows.starts[pool.count] + tuning.solve_seconds
        return count

    def separate_cycles(self, x: Floats) -> int:
        if (products := self.model.spin_products()) is None:
            return 0
        X, separator = products.matrix @ x + products.shift, Separator(products.size, products.i, products.j)
        cuts, rhs = separator.separate(X, "cycles", lambda: self._lp.control.stopped)
        block = products.rows(cuts, rhs)
        A, upper = block.matrix / 4, block.upper / 4
        A.eliminate_zeros()
        self._add(RowArrays.of(A, np.stack([block.lower, upper]), 0 * upper), lasting=True)
        self.work += 1000 * self.tuning.step_seconds * len(X)
        return len(upper)

    def _add(self, cuts: RowArrays, lasting: bool) -> None:
        if not self.pool.has_room(cuts):
            room = len(cuts.upper) + 2 * len(self.held), len(cuts.values)
            self.pool, self.held = self.pool.copy(self.held, *room), self.pool.places_in_copy(self.held)
        self._hold(self.pool.add(cuts, lasting))

    def _hold(self, rows: Ints) -> None:
        if len(rows):
            own = self.pool.restricted(rows, self._place, self._fixed)
            self._lp.add_rows(*own[:5])
            self.held, self._ages = np.concatenate([self.held, rows]), np.concatenate([self._ages, 0 * rows])
            self._entries += own.starts[-1]

    def _retire(self, oldest: int | None = None) -> None:
        is_old = self._ages >= (self.tuning.oldest if oldest is None else oldest)
        is_old[: self._permanent] = False
        if 8 * is_old.sum() > len(is_old):
            is_old &= self._lp.slack_rows()
            self._lp.delete_rows(np.flatnonzero(is_old))
            self._entries *= 1 - is_old.mean()
            self.held, self._ages = self.held[~is_old], self._ages[~is_old]


import os
_OPTIONS = eval(os.environ.get("O", "{}"))
STAT=[]
