"""Runs a MILP solver on a search's model, and believes only what it can square with known solutions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from quadlin import backends
from quadlin.arrays import Ints, from_entries
from quadlin.backends.base import Outcome, Settings
from quadlin.heuristics.descent import climb
from quadlin.methods.enumeration import best_point
from quadlin.model import Block, LinearModel
from quadlin.result import Status
from quadlin.search.state import Search

# Solvers let x be 1e-6 from a whole number. With coefficients this many times the difference that
# matters, that alone would move the objective too far.
_WIDE_RANGE = 1e5
# The cross-check enumerates this many variables in about a millisecond.
_ENUMERATED = 16
_RANDOM_STARTS = 4
_ATTEMPTS = 4

Witness = Callable[[Search], Ints | None]


@dataclass
class Milp:
    """A solver with its settings, and what it last reported."""

    solver: str
    settings: Settings
    formulation: str | None = None
    objective: float | None = None

    def solve(self, search: Search, model: LinearModel, witness: Witness | None = None) -> None:
        """Leave `search` closed, stopped, or open if the solver's claims keep failing.

        A `witness` is a solution that may refute the solver, and is not used otherwise.
        """
        search.run.stage, self.formulation = self.solver, model.formulation
        model, settings = replace(model, offset=0.0), self.settings
        largest = abs(np.r_[search.problem.c, search.problem.couplings.data]).max(initial=0)
        if largest > _WIDE_RANGE * search.precision.step > 0:
            settings = replace(settings, tight=True)
        excluded: list[Ints] = []
        for attempt in range(_ATTEMPTS):
            outcome = self._run(search, model, settings)
            self.objective = self.objective if excluded else outcome.objective
            bound = _checked_bound(search, model, outcome, witness, excluded)
            if bound is not None and (
                search.control.stopped or search.precision.round_bound(bound) <= search.cutoff
            ):
                search.tighten(bound)
            if search.done:
                return
            if attempt:
                # Within its tolerances, the solver overrates its x or takes it for feasible. We know the
                # truth about that x, so a bound on all the others completes the proof.
                if bound is None or outcome.values is None:
                    return
                excluded.append(model.project(outcome.values))
                model = model.with_rows(_anything_but(excluded[-1], model))
            settings = replace(settings, tight=True, presolve=False)
            search.run.note("solved again with safer settings")

    def _run(self, search: Search, model: LinearModel, settings: Settings) -> Outcome:
        run, before = search.run, search.run.nodes
        seen: float | None = None

        def follow(live: Outcome) -> None:
            nonlocal seen
            run.nodes = before + live.nodes
            if live.values is not None and live.objective != seen:
                seen = live.objective
                search.offer(model.project(live.values))
            search.claim = math.inf if live.bound is None else model.sign * live.bound
            run.on_change()

        start = None if search.x is None else model.lift(search.x)
        outcome = backends.run(
            self.solver, model, settings, search.control, start, search.precision.resolution, follow
        )
        follow(outcome)
        if outcome.values is not None:
            search.offer(model.project(outcome.values))
        search.claim = math.inf
        return outcome


def _checked_bound(
    search: Search, model: LinearModel, outcome: Outcome, witness: Witness | None, excluded: list[Ints]
) -> float | None:
    """The solver's bound, or None if a known solution contradicts it."""
    bound = math.inf if outcome.bound is None else model.sign * outcome.bound
    if outcome.status == Status.INFEASIBLE:
        bound = -math.inf
    bound = max([bound, *map(search.value_of, excluded)])
    if outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED, Status.GAP_LIMIT):
        search.control.stop(outcome.status)
    if (
        witness
        and (x := witness(search)) is not None
        and search.precision.contradicts(search.value_of(x), bound)
    ):
        search.offer(x)
    return None if search.precision.contradicts(search.value, bound) else bound


def _anything_but(x: Ints, model: LinearModel) -> Block:
    row = from_entries(0 * x, np.arange(len(x)), 2 * x - 1, (1, len(model.objective)))
    return Block.at_most("excluded", row, x.sum() - 1.0)


def cross_check(search: Search) -> Ints | None:
    """A good solution that owes nothing to the solver's bound, and needs no compiler."""
    problem = search.problem
    if problem.n <= _ENUMERATED:
        return best_point(problem)
    starts = [np.zeros(problem.n, np.int64) if search.x is None else search.x]
    starts += list(np.random.default_rng(0).integers(0, 2, (0 if problem.m else _RANDOM_STARTS, problem.n)))
    return max((climb(problem, start) for start in starts), key=search.value_of)
