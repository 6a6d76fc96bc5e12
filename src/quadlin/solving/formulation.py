"""Solves a problem with the formulation that the user named. A plain solve confirms an unverified bound."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from quadlin.backends.base import Settings
from quadlin.base.arrays import Ints
from quadlin.base.errors import SolverError
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.descent import climb
from quadlin.linearization.build import Builder
from quadlin.methods.enumeration.small import best_of
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.lp.safe_rows import is_safe_as_given, rounded
from quadlin.model.linear import LinearModel
from quadlin.model.problem import with_encoding
from quadlin.model.scaling import Scaling
from quadlin.runtime.control import Stopped
from quadlin.search.state import Search
from quadlin.solving import decomposition
from quadlin.solving.scheduler import Scheduler


class CrossCheckParameters(ParameterSet):
    """The search for a solution that could refute the solver."""

    enabled: bool = True  # whether there is one
    enumerated: int = 16  # up to this many variables take about a millisecond
    random_starts: int = 4  # of a local search otherwise


@dataclass
class NamedFormulation:
    """`model` is kept once it is built, unless the user's rows had to be restated for the solver."""

    builder: Builder
    model: LinearModel | None = None

    def solve(self, search: Search, scaling: Scaling, scheduler: Scheduler) -> None:
        start, given, milp = search.x, scaling.original, scheduler.milp
        search.start_trivially()
        search.stats.stage, began = "building", time.perf_counter()
        try:
            if not is_safe_as_given(given.rows):
                restated = with_encoding(given, None).replace(constraints=rounded(search.problem.rows))
                model = self.builder.build(search.control, restated)
            else:
                model = self.model = self.builder.build(search.control)
        except Stopped:
            return
        finally:
            milp.build_seconds = time.perf_counter() - began
        search.stats.note("milp")
        milp.solve(search, model, start, scaling.unit, cross_check)
        if milp.unverified:
            search.stats.note("confirmed by plain solve")
            own = MilpSolver(milp.solver, Settings(milp.settings.threads, milp.settings.seed))
            with suppress(SolverError):  # the claim then stays unconfirmed, but the incumbent is not lost
                decomposition.solve(search, replace(scheduler, milp=own, choice="auto"))


def cross_check(search: Search) -> Ints | None:
    """A good solution that owes nothing to the solver's bound, and needs no compiler."""
    problem, parameters = search.problem, search.parameters[CrossCheckParameters]
    if not parameters.enabled:
        return None
    if problem.n <= parameters.enumerated:
        with suppress(Stopped):
            return best_of(search)
    starts = [np.zeros(problem.n, np.int64) if search.x is None else search.x]
    count = 0 if problem.m else parameters.random_starts
    starts += list(np.random.default_rng(0).integers(0, 2, (count, problem.n)))
    return max((climb(problem, start) for start in starts), key=search.value_of)
