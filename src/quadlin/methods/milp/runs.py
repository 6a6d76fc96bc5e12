"""Runs a MILP solver on a search's model, and believes only what it can square with known solutions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from quadlin import backends
from quadlin.arrays import Floats, Ints, from_entries
from quadlin.backends.base import Outcome, Settings
from quadlin.errors import SolverError
from quadlin.methods.milp import rows as trusted
from quadlin.methods.milp.claims import Judge
from quadlin.model import Block, LinearModel
from quadlin.result import Status
from quadlin.search.state import Search

_ATTEMPTS = 4
_LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED, Status.GAP_LIMIT)

Witness = Callable[[Search], Ints | None]


@dataclass
class Milp:
    """A solver with its settings, and what it last reported.

    `loosened` says that it stopped short of a proof because the user's options told it to.
    """

    solver: str
    settings: Settings
    formulation: str | None = None
    objective: float | None = None
    loosened: bool = False
    build_seconds: float = 0.0

    def solve(
        self,
        search: Search,
        model: LinearModel,
        start: Ints | None,
        unit: Fraction = Fraction(1),
        witness: Witness | None = None,
        node_limit: int | None = None,
    ) -> bool:
        """Leave `search` closed, stopped, or open if the solver's claims cannot be confirmed.

        `model` holds the search's rows as `rows.rounded` gives them, and its objective times `unit`.
        A `witness` is a solution that may refute the solver, and is not used otherwise.
        Returns whether the `node_limit` ended the run.
        """
        search.run.stage, self.formulation = self.solver, model.formulation
        model, rows = replace(model, offset=0.0), search.problem.rows
        judge, exact_rows, failures = Judge(search, model, unit), not trusted.untrusted(rows).any(), 0
        settings = replace(self.settings, tight=judge.needs_tight_tolerances, node_limit=node_limit)
        if judge.is_too_wide:  # with costs that are equal within its tolerances, a presolve can lose far more
            settings = replace(settings, presolve=False)
        excluded: list[Ints] = []
        while failures < _ATTEMPTS:
            try:
                outcome = self._run(search, model, settings, start, judge)
            except SolverError:
                if not judge.is_too_wide:
                    raise
                break  # on numbers that are too wide for it, a solver may fail in any way
            self.objective = self.objective if excluded else outcome.objective
            claim = judge.claim(outcome, max(map(search.value_of, excluded), default=-math.inf))
            if witness and (found := witness(search)) is not None and search.value_of(found) > claim.safe:
                search.offer(found)
            if outcome.status in _LIMITS:
                if search.value <= claim.safe:
                    search.tighten(claim.safe)
                return True
            if judge.meets_incumbent(claim):
                if search.x is None:
                    self._seek_better(search)  # a second opinion on "infeasible"
                elif judge.is_proof(claim):
                    search.conclude(claim.safe)
                break
            self.loosened, start = bool(settings.options) and judge.left_a_gap(outcome), search.x
            x = None if outcome.values is None else model.project(outcome.values)
            if x is not None and not exact_rows and rows.violated(x).any():
                model, exact_rows = trusted.with_exact_rows(model, rows), True
                search.run.note("rows in digits")
                continue
            if failures:
                # Within its tolerances, the solver overrates its x or takes it for feasible. We know the
                # truth about that x, so a bound on all the others completes the proof.
                if search.value > claim.safe or x is None:
                    break
                excluded.append(x)
                model = _without(model, x)
            settings, failures = replace(settings, tight=judge.may_be_tight, presolve=False), failures + 1
            search.run.note("solved again with safer settings")
        return False

    def confirm(self, search: Search) -> None:
        """Ask for a better solution until there is none. This needs no precision of the solver."""
        search.run.note("objective in digits")
        while not search.done and self._seek_better(search):
            pass

    def _seek_better(self, search: Search) -> bool:
        """Offer a better solution and return True, or close the search if there is none.

        The model has only small integers, and is solved without presolve and without the user's options.
        """
        model, value = trusted.better_points(search), search.value
        settings = replace(self.settings, options={}, presolve=False, heuristics=True)
        for _ in range(_ATTEMPTS):
            try:
                outcome = self._run(search, model, settings, None, None)
            except SolverError:  # the claim stays unconfirmed, but the incumbent is not lost
                break
            if search.value > value:
                return True
            if outcome.status == Status.INFEASIBLE:
                search.close()
            if search.done or outcome.values is None:
                break
            model, settings = _without(model, model.project(outcome.values)), replace(settings, tight=True)
        return False

    def _run(
        self,
        search: Search,
        model: LinearModel,
        settings: Settings,
        start: Ints | None,
        judge: Judge | None,
    ) -> Outcome:
        """One run, whose solutions are offered as they come. Without a `judge`, its bounds mean nothing."""
        run, before = search.run, search.run.nodes
        seen: Floats | None = None

        def follow(live: Outcome) -> None:
            nonlocal seen
            run.nodes = before + live.nodes
            if live.values is not None and (seen is None or (live.values != seen).any()):
                search.offer(model.project(seen := live.values))
            if judge and live.status != Status.INFEASIBLE:
                search.claim = judge.claim(live).safe
            run.on_change()

        values = None if start is None else trusted.with_carries(model, model.lift(start))
        resolution = judge.resolution if judge else math.inf
        outcome = backends.run(self.solver, model, settings, search.control, values, resolution, follow)
        follow(outcome)
        search.claim = math.inf
        if outcome.status == Status.TIME_LIMIT or (
            outcome.status == Status.INTERRUPTED and not settings.node_limit
        ):
            search.control.stop(outcome.status)
        return outcome


def _without(model: LinearModel, x: Ints) -> LinearModel:
    row = from_entries(0 * x, np.arange(len(x)), 2 * x - 1, (1, len(model.objective)))
    return model.with_rows(Block.at_most("excluded", row, x.sum() - 1.0))
