"""The root of branch and cut: rounds of cuts, the fixings that hold in the whole tree, and restarts."""

import math

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.subtree import Setting, Subtree
from quadlin.model.result import Status

# Probing begins again once the cutoff has risen by this share of the gap that is left.
_NOTABLE_RISE = 0.1
_PROBING_ROUNDS = 2


class Root:
    """The threads use it one at a time. Each passes in a `Subtree` of its own, for this `setting`.

    Invariant: each solution that beats the cutoff is within `box`, and worth at most `bound`.
    """

    def __init__(self, setting: Setting, bound: float) -> None:
        self.setting, self.bound, self.box, self.has_cuts = setting, bound, setting.model.milp.box, False
        self._lp, self._lp_box = LpSolution(Status.NUMERICAL), self.box  # the last one
        self._is_new, self._unprobed = True, list[int]()
        self._fixed_at, self._probed_at = -math.inf, -math.inf  # cutoffs

    def _is_open(self, subtree: Subtree) -> bool:
        return self.bound > subtree.search.cutoff and not subtree.search.done

    def _narrow(self, box: Floats | None) -> None:
        self.bound, self.box = (-math.inf, self.box) if box is None else (self.bound, box)

    def separate(self, subtree: Subtree, work: float) -> None:
        """Rounds until they stall, or until this much work is done, so that other methods get time.

        The first call has only one, for the scheduler compares later bounds with its bound.
        """
        relaxation = subtree.relaxation
        end = relaxation.work + work * (not self._is_new)
        if self._is_new:
            self._is_new, box = False, self.box.copy()
            self._narrow(box if subtree.domain.propagate(np.full(box.shape, np.nan), box) else None)
        while self._is_open(subtree) and not self.has_cuts and relaxation.work <= end:
            self._lp, self._lp_box, self._fixed_at = subtree.relax(self.box), self.box, -math.inf
            self.bound, subtree.point = min(self.bound, self._lp.bound), self._lp.x
            if not relaxation.separate_root(self._lp, self.box, subtree.search.cutoff):
                self.setting, self.has_cuts = self.setting._replace(start=relaxation.start()), True
            self.fix(subtree)

    def fix(self, subtree: Subtree) -> None:
        """By reduced costs, each time that the cutoff has risen."""
        if self._fixed_at < (cutoff := subtree.search.cutoff) < self.bound:
            self._fixed_at = cutoff
            self._narrow(subtree.tightened(self.box, self._lp_box, self._lp))

    def probe(self, subtree: Subtree, work: float) -> float:
        """Fix each bit whose other value the LP rules out. Returns the work that counts against the given.

        Reduced costs miss many of those bits, for the LP is degenerate.
        """
        x, costs, cutoff, counted = self._lp.x, self._lp.reduced_costs, subtree.search.cutoff, 0.0
        if x is None or costs is None:
            return counted
        if cutoff - self._probed_at > _NOTABLE_RISE * (self.bound - cutoff):
            bits = np.flatnonzero(self.setting.model.milp.bits & (abs(x - np.rint(x)) < FRACTIONAL))
            self._probed_at, self._unprobed = cutoff, bits[np.argsort(abs(costs[bits]))].tolist()
        while self._unprobed and counted < work and self._is_open(subtree):
            j, before = self._unprobed.pop(), subtree.relaxation.work
            is_fixed = self.box[0, j] == self.box[1, j] or self._fixes(subtree, j, round(x[j]))
            counted += (subtree.relaxation.work - before) * (
                subtree.tuning.probing_discount if is_fixed else 1
            )
        return counted

    def _fixes(self, subtree: Subtree, j: int, value: int) -> bool:
        other, same = self.box.copy(), self.box.copy()
        other[:, j], same[:, j] = 1 - value, value
        is_feasible = subtree.domain.propagate(self.box, other)
        if is_feasible and subtree.bounded(other, _PROBING_ROUNDS)[0].bound > subtree.search.cutoff:
            return False
        self._narrow(subtree.propagated(self.box, same))
        return True

    def restarted(self, subtree: Subtree) -> "Root":
        """On a model without the fixed columns, if enough are."""
        milp = self.setting.model.milp
        now, then = (np.count_nonzero((box[0] < box[1]) & milp.integer) for box in (self.box, milp.box))
        is_due = self.has_cuts and now < subtree.tuning.restart_share * then and self._is_open(subtree)
        if is_due and subtree.can_restrict(self.box):
            return Root(subtree.restricted(self.box, self.setting.start), self.bound)
        return self
