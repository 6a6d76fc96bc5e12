"""The root of branch and cut: rounds of cuts, the fixings that hold in the whole tree, and restarts."""

import math

import numpy as np

from quadlin.backends.simplex import LpSolution
from quadlin.base.arrays import Floats
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.subtree import Box, Setting, Subtree


class Root:
    """The threads share it, one at a time. Each passes in a `Subtree` of its own, for this `setting`.

    Invariant: each solution that beats the cutoff is within `whole`, and worth at most its bound.
    """

    def __init__(self, setting: Setting, bound: float) -> None:
        self.setting, self.whole, self.has_cuts = setting, Box(bound, setting.model.milp.box), False
        self._lp: tuple[Floats, LpSolution] | None = None  # the last one, and its box
        self._fixed_at, self._probed_at = -math.inf, -math.inf  # cutoffs
        self._unprobed: list[int] = []

    def separate(self, subtree: Subtree, work: float) -> None:
        """Rounds until they stall, or until this much work is done, so that other methods get time."""
        search, relaxation, end = subtree.search, subtree.relaxation, subtree.relaxation.work + work
        if is_first := self._lp is None:
            box = self.whole.bounds.copy()
            self.whole = Box(self.whole.bound if subtree.domain.propagate(np.nan * box, box) else -math.inf, box)
        while not (self.has_cuts or search.done or self.whole.bound <= search.cutoff) and relaxation.work < end:
            lp = subtree.relax(box := self.whole.bounds)
            self._lp, self.whole, self._fixed_at = (box, lp), Box(min(self.whole.bound, lp.bound), box), -math.inf
            subtree.point = lp.x
            if not relaxation.separate_root(lp, box, search.cutoff):
                self.setting, self.has_cuts = self.setting._replace(start=relaxation.start()), True
            self.fix(subtree)
            if is_first:  # the scheduler compares later bounds with this one
                return

    def fix(self, subtree: Subtree) -> None:
        """By reduced costs, each time that the cutoff has risen."""
        if self._lp and self._fixed_at < (cutoff := subtree.search.cutoff) < self.whole.bound:
            self._fixed_at = cutoff
            self._narrow(subtree.tightened(self.whole.bounds, *self._lp))

    def _narrow(self, box: Floats | None) -> None:
        self.whole = self.whole._replace(bound=-math.inf) if box is None else self.whole._replace(bounds=box)

    def probe(self, subtree: Subtree, work: float) -> float:
        """Fix each bit whose other value the LP rules out, until this much work was in vain. Returns that work.

        Reduced costs miss many of those, for the LP is degenerate.
        """
        search, wasted = subtree.search, 0.0
        if self._lp is None or (lp := self._lp[1]).x is None or lp.reduced_costs is None:
            return wasted
        if search.cutoff - self._probed_at > (self.whole.bound - search.cutoff) / 10:
            bits = np.flatnonzero(self.setting.model.milp.bits & (abs(lp.x - np.rint(lp.x)) < FRACTIONAL))
            self._probed_at, self._unprobed = search.cutoff, bits[np.argsort(abs(lp.reduced_costs[bits]))].tolist()
        while self._unprobed and wasted < work and not search.done and self.whole.bound > search.cutoff:
            box, j, spent = self.whole.bounds, self._unprobed.pop(), subtree.relaxation.work
            if box[0, j] < box[1, j]:
                other, same = box.copy(), box.copy()
                other[:, j], same[:, j] = 1 - round(lp.x[j]), round(lp.x[j])
                if subtree.domain.propagate(box, other) and subtree.bounded(other, 2)[0].bound > search.cutoff:
                    wasted += subtree.relaxation.work - spent
                else:
                    wasted += (subtree.relaxation.work - spent) * subtree.tuning.probing_discount
                    self._narrow(subtree.propagated(box, same))
        return wasted

    def restarted(self, subtree: Subtree) -> "Root":
        """On a model without the fixed columns, if enough are."""
        milp = self.setting.model.milp
        now, then = (np.count_nonzero((box[0] < box[1]) & milp.integer) for box in (self.whole.bounds, milp.box))
        is_small = now < subtree.tuning.restart_share * then
        if not (is_small and self.has_cuts and self.whole.bound > subtree.search.cutoff and subtree.can_restrict(self.whole.bounds)):
            return self
        return Root(subtree.restricted(self.whole.bounds, self.setting.start), self.whole.bound)
