"""Asks the MILP solver for any point that meets the rows, which is a far smaller problem than the whole."""

import math
from collections.abc import Callable
from dataclasses import replace

from quadlin.base.arrays import Ints
from quadlin.methods.lp.milp import MilpMethod
from quadlin.methods.lp.runs import MilpSolver
from quadlin.search.state import Search


class Feasibility:
    def __init__(self, search: Search, milp: MilpSolver, polish: Callable[[Ints], None]) -> None:
        self.search, self.polish, problem = search, polish, search.problem
        self._bare = Search(problem.replace(Q=0 * problem.Q, c=0 * problem.c), search.run)
        self._method = MilpMethod(self._bare, replace(milp), dense=False, cut_pool=[])

    def advance(self, work: float) -> bool:
        """Returns whether another time slice could help."""
        limited = self._method(work)
        if self._bare.x is not None:
            self.search.offer(self._bare.x)
            self.polish(self._bare.x)
        elif self._bare.closed:
            self.search.tighten(-math.inf)
        return limited
