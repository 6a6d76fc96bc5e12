"""The LP of a compact model, with the rows that it needs just now. Every bound is our own, from the duals."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quadlin.backends.duality import dual_bound
from quadlin.backends.lp import Lp
from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Bools, Floats, Ints, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.linearization.compact.hulls import Hulls
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import SeparationParameters
from quadlin.linearization.compact.pool import CutPool
from quadlin.linearization.compact.separator import CutSeparator
from quadlin.linearization.compact.squares import first_points
from quadlin.linearization.cuts.separation import Separator
from quadlin.model.result import Status
from quadlin.rows.arrays import RowArrays
from quadlin.runtime.control import Control


class Start(NamedTuple):
    """For a new LP: a pool, the rows to hold beside the permanent ones, and the mean of earlier points."""

    pool: CutPool
    held: Ints
    mean: Floats | None
    is_new: bool = False  # so that it has no cuts yet

    @staticmethod
    def of(model: CompactModel, tuning: SeparationParameters, mean: Floats | None = None) -> "Start":
        """With all the model's inequalities, unless they are many."""
        milp, others = model.milp, np.flatnonzero(~_is_permanent(model))
        pool = CutPool(milp.rows(), np.ones(len(milp.tolerance), bool), len(milp.tolerance))
        held = others if len(others) <= tuning.lazy_rows * len(milp.costs) else others[:0]
        return Start(pool, held, mean, is_new=True)


def _is_permanent(model: CompactModel) -> Bools:
    """The equations, the rows that change, and those that keep the LP bounded."""
    milp = model.milp
    is_far = np.asarray(np.isinf(milp.bounds).any(axis=0))[milp.A.indices]
    has_far = sum_by(row_indices(milp.A), is_far, len(milp.tolerance)) > 0
    return np.asarray((milp.sides[0] == milp.sides[1]) | milp.is_switched | has_far)


class Relaxation:
    """For one thread. The pool begins with the model's rows, and the LP with the permanent ones."""

    def __init__(
        self, model: CompactModel, start: Start, tuning: SeparationParameters, control: Control
    ) -> None:
        self.model, self.tuning, self.work, self.mean = model, tuning, 0.0, start.mean
        self.pool, held = start.pool.copy(start.held)
        self._lp, self._separator = Lp(len(model.milp.costs), control), CutSeparator(model)
        self._lp.set_costs(model.milp.costs)
        permanent = np.flatnonzero(_is_permanent(model))
        self._permanent, self._switched = len(permanent), np.flatnonzero(model.milp.is_switched[permanent])
        self.held, self._ages, self._entries = np.empty(0, np.int64), np.empty(0, np.int64), 0.0
        self._hold(np.r_[permanent, held])
        for point in first_points(model.squares, model.milp.box) if start.is_new else ():
            self._add(self._separator.tangents(point), lasting=False)
        self._bounds: list[float] = []  # of the root's rounds

    def start(self) -> Start:
        """With the rows that were binding lately."""
        is_kept = (self._ages < self.tuning.oldest) & (np.arange(len(self.held)) >= self._permanent)
        return Start(*self.pool.copy(self.held[is_kept]), self.mean)

    def set_switched_sides(self, upper: Floats) -> None:
        """The upper sides of all the model's rows, of which only the switched ones may differ."""
        rows = self.held[self._switched]
        places = self._switched[upper[rows] != self.pool.rows.upper[rows]]
        rows = self.held[places]
        self.pool.rows.upper[rows] = upper[rows]
        self._lp.set_sides(places, self.pool.rows.lower[rows], upper[rows])

    def solve(self, box: Floats, cutoff: float = -math.inf, most_iterations: float = math.inf) -> LpSolution:
        """With the rows that the LP holds. It may end without a point once its bound is below the cutoff."""
        milp, lp = self.model.milp, self._lp
        lp.set_bounds(np.where(box != milp.box, box, milp.bounds))
        found = self._checked(box, cutoff, most_iterations)
        if (
            found.x is None
            and found.bound > cutoff
            and most_iterations == math.inf
            and not lp.control.stopped
        ):
            if found.status != Status.GAP_LIMIT:  # a fresh factorization often helps
                lp.forget_basis()
            found = self._checked(box, -math.inf, math.inf)
        return found

    def _checked(self, box: Floats, cutoff: float, most_iterations: float) -> LpSolution:
        milp, lp, tuning, before = self.model.milp, self._lp, self.tuning, self._lp.iterations
        status = lp.run(cutoff - milp.offset, most_iterations)
        size, iterations = len(milp.costs) + lp.rows, lp.iterations - before
        self.work += tuning.solve_seconds + tuning.size_seconds * size
        self.work += iterations * (
            tuning.iteration_seconds + tuning.entry_seconds * (self._entries + 2 * size)
        )
        if status == Status.INFEASIBLE:
            is_proof = dual_bound(self.pool.rows, self.held, lp.farkas_ray(), 0 * milp.costs, box)[0] < 0
            return LpSolution(status, -math.inf) if is_proof else LpSolution(Status.NUMERICAL)
        if status == Status.UNBOUNDED:
            return LpSolution(status)
        has_point = status == Status.OPTIMAL and most_iterations == math.inf
        x, duals = (None, np.zeros(lp.rows)) if status == Status.NUMERICAL else lp.solution(has_point)
        bound, reduced_costs = dual_bound(self.pool.rows, self.held, duals, milp.costs, box)
        if has_point:
            self._ages = (self._ages + 1) * (duals == 0)
        return LpSolution(status, bound + milp.offset + EPS * abs(milp.offset), x, duals, reduced_costs)

    def separate(self, x: Floats, box: Floats, weight: float, least_violation: float) -> int:
        """Add violated rows and cuts, and return how many. The mean of the last points has this `weight`."""
        tuning, pool = self.tuning, self.pool
        self.mean = x if self.mean is None else tuning.memory * self.mean + (1 - tuning.memory) * x
        found = pool.violated(x, self.held, least_violation, 10 + int(tuning.most_new_rows * len(x)))
        self.work += tuning.step_seconds * pool.rows.starts[pool.count] + tuning.solve_seconds
        for share in (weight, 0.0):
            cuts = self._separator.separate(x, x + share * (self.mean - x), box, least_violation)
            self.work += tuning.step_seconds * (self._separator.steps + 30 * len(cuts.values))
            if count := len(found) + len(cuts.upper):
                self._retire()
                self._hold(found)
                self._add(cuts, lasting=False)
                break
        return count

    def separate_root(self, lp: LpSolution, box: Floats, cutoff: float) -> bool:
        """One of the root's rounds, with the slower cuts too. Returns whether another is worthwhile."""
        tuning, bounds, x = self.tuning, self._bounds, lp.x
        if x is None or lp.bound <= cutoff or len(bounds) >= tuning.most_root_rounds:
            return False
        bounds.append(lp.bound)
        gain = bounds[-1 - tuning.stall_rounds] - lp.bound if len(bounds) > tuning.stall_rounds else math.inf
        # Rounds that gain nothing at all are a phase that ends.
        if gain < tuning.stall_share * min(lp.bound - cutoff, bounds[0] - lp.bound):
            return False
        count, spent = self.separate(x, box, tuning.root_weight, tuning.least_violation), self._hulls.work
        count += self._add(self._hulls.separate(x), lasting=True)
        self.work += self._hulls.work - spent
        return bool(count or (tuning.cycles and self._separate_cycles(x)))

    @cached_property
    def _hulls(self) -> Hulls:
        hulls = Hulls(self.model.linear, self.model.products, self.tuning, self._lp.control)
        self.work += hulls.work
        return hulls

    def _separate_cycles(self, x: Floats) -> int:
        if (products := self.model.spin_products()) is None:
            return 0
        X, separator = products.matrix @ x + products.shift, Separator(products.size, products.i, products.j)
        block = products.rows(*separator.separate(X, "cycles", lambda: self._lp.control.stopped))
        A, upper = block.matrix / 4, block.upper / 4
        A.eliminate_zeros()
        self.work += 1000 * self.tuning.step_seconds * len(X)
        return self._add(RowArrays.of(A, np.stack([block.lower, upper]), 0 * upper), lasting=True)

    def _add(self, cuts: RowArrays, lasting: bool) -> int:
        if not self.pool.has_room(cuts):
            self.pool, self.held = self.pool.copy(
                self.held, len(cuts.upper) + 2 * len(self.held), len(cuts.values)
            )
        self._hold(self.pool.add(cuts, lasting))
        return len(cuts.upper)

    def _hold(self, rows: Ints) -> None:
        if len(rows):
            own = self.pool.rows.select(rows)
            self._lp.add_rows(*own[:5])
            self.held, self._ages = np.concatenate([self.held, rows]), np.concatenate([self._ages, 0 * rows])
            self._entries += len(own.values)

    def _retire(self) -> None:
        is_old = self._ages >= self.tuning.oldest
        is_old[: self._permanent] = False
        if 8 * is_old.sum() > len(is_old):
            is_old &= self._lp.slack_rows()
            self._lp.delete_rows(np.flatnonzero(is_old))
            self._entries *= 1 - is_old.mean()
            self.held, self._ages = self.held[~is_old], self._ages[~is_old]
