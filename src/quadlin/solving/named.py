"""Solves a problem with the formulation that the user named, and confirms what that leaves in doubt."""

import time
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from quadlin.arrays import Ints
from quadlin.backends.base import Settings
from quadlin.errors import SolverError
from quadlin.heuristics.descent import climb
from quadlin.linearization.build import Builder
from quadlin.methods.enumeration import best_point
from quadlin.methods.milp.rows import is_trusted_as_given, rounded
from quadlin.methods.milp.runs import Milp
from quadlin.model import LinearModel
from quadlin.problem import with_encoding
from quadlin.search.control import Stopped
from quadlin.search.state import Search
from quadlin.search.units import Units
from quadlin.solving import decomposition
from quadlin.solving.route import Route

# The cross-check enumerates this many variables in about a millisecond.
_ENUMERATED = 16
_RANDOM_STARTS = 4


@dataclass
class Named:
    """`model` is kept once it is built, unless the user's rows had to be restated for the solver."""

    builder: Builder
    model: LinearModel | None = None

    def solve(self, search: Search, units: Units, route: Route) -> None:
        start, given, milp = search.x, units.original, route.milp
        search.start_trivially()
        search.run.stage, began = "building", time.perf_counter()
        try:
            if not is_trusted_as_given(given.rows):
                restated = with_encoding(given, None).replace(constraints=rounded(search.problem.rows))
                model = self.builder.build(search.control, restated)
            else:
                model = self.model = self.builder.build(search.control)
        except Stopped:
            return
        finally:
            milp.build_seconds = time.perf_counter() - began
        search.run.note("milp")
        milp.solve(search, model, start, units.unit, cross_check)
        if milp.doubt:
            search.run.note("confirmed by plain solve")
            own = Milp(milp.solver, Settings(milp.settings.threads, milp.settings.seed))
            with suppress(SolverError):  # the claim then stays unconfirmed, but the incumbent is not lost
                decomposition.solve(search, Route("auto", own, memory=route.memory))


def cross_check(search: Search) -> Ints | None:
    """A good solution that owes nothing to the solver's bound, and needs no compiler."""
    problem = search.problem
    if problem.n <= _ENUMERATED:
        with suppress(Stopped):
            return best_point(problem, lambda: search.control.stopped)
    starts = [np.zeros(problem.n, np.int64) if search.x is None else search.x]
    starts += list(np.random.default_rng(0).integers(0, 2, (0 if problem.m else _RANDOM_STARTS, problem.n)))
    return max((climb(problem, start) for start in starts), key=search.value_of)
