"""Runs a MILP solver on a search's model, and believes only what it can square with known solutions."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from quadlin import backends
from quadlin.backends.base import Outcome, Settings
from quadlin.base.arrays import Floats, Ints, widened
from quadlin.base.errors import SolverError
from quadlin.base.exact import Exact
from quadlin.linearization.build import linearize
from quadlin.methods.lp import safe_rows
from quadlin.methods.lp.verification import SolverBound, UnverifiedBound, Verifier
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem
from quadlin.model.result import Status
from quadlin.search.state import Search

_ATTEMPTS = 4
_LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED, Status.GAP_LIMIT, Status.TARGET)

Witness = Callable[[Search], Ints | None]


@dataclass
class MilpSolver:
    """A solver with its settings, and what it last reported."""

    solver: str
    settings: Settings
    formulation: str | None = None
    objective: float | None = None
    bound: Exact = math.inf
    unverified: UnverifiedBound | None = None
    build_seconds: float = 0.0

    def solve(
        self,
        search: Search,
        model: LinearModel,
        start: Ints | None,
        unit: Fraction = Fraction(1),
        witness: Witness | None = None,
        node_limit: int | None = None,
        yields: bool = False,
    ) -> bool:
        """Leave `search` closed, stopped, or open with `unverified` set. Only the user's gap leaves none.

        `model` holds the search's rows as `rows.rounded` gives them, and its objective times `unit`.
        A `witness` is a solution that may refute the solver, and is not used otherwise.
        If it `yields`, the solver stops once another method has closed the search.
        Returns whether a limit ended the run.
        """
        search.stats.stage, self.formulation, self.unverified = self.solver, model.formulation, None
        settings = replace(self.settings, node_limit=node_limit)
        proof = _Proof(search, replace(model, offset=0.0), settings, unit, yields)
        limited = proof.attempt(self.solver, start, witness)
        self.objective, self.bound = proof.objective, proof.last_bound
        if not (limited or proof.loosened or search.done):
            bound = proof.bound if search.value <= proof.bound else math.inf
            self.unverified = UnverifiedBound(bound, proof.excluded)
        return limited


class _Proof:
    """The runs of a solver on one model. Each works round what was wrong with the last one's answer."""

    def __init__(
        self, search: Search, model: LinearModel, settings: Settings, unit: Fraction, yields: bool
    ) -> None:
        self.control = search.control.until(lambda: yields and search.closed)
        self.search, self.model, self.verifier = search, model, (verifier := Verifier(search, model, unit))
        # With costs that are equal within its tolerances, a presolve can lose far more than those.
        self.settings = replace(settings, presolve=settings.presolve and not verifier.is_too_wide)
        self.has_finer_rows = self.loosened = False
        self.objective: float | None = None
        self.bound: Exact = math.inf
        self.last_bound: Exact = math.inf  # as reported, which only steers the time
        # Invariant: these points were offered, so a bound on all the others completes the proof.
        self.excluded: list[Ints] = []

    def attempt(self, solver: str, start: Ints | None, witness: Witness | None) -> bool:
        """Returns whether a limit ended a run."""
        search, verifier = self.search, self.verifier
        for _ in range(_ATTEMPTS):
            known = self._known()
            try:
                outcome = self._run(solver, self.model, self.settings, start, known)
            except SolverError:
                if not verifier.is_too_wide:
                    raise
                break  # on numbers that are too wide for it, a solver may fail in any way
            reported = verifier.reported(outcome, known)
            self.objective = outcome.objective if known == -math.inf else self.objective
            self.last_bound = reported.bound
            if witness and (found := witness(search)) is not None and search.value_of(found) > reported.safe:
                search.offer(found)
            if outcome.status in _LIMITS:
                self._take_bound(reported)
                return True
            if reported.safe == -math.inf and search.x is None:
                self._confirm_infeasible(solver)
                break
            if not verifier.is_reliable or not self._needs_another_run(outcome, reported):
                break
            start = search.x if search.value > self._known() else None
        return False

    def _known(self) -> Exact:
        return max(map(self.search.value_of, self.excluded), default=-math.inf)

    def _take_bound(self, reported: SolverBound) -> None:
        if self.verifier.is_reliable and self.search.value <= reported.safe:
            self.search.tighten(reported.safe)

    def _needs_another_run(self, outcome: Outcome, reported: SolverBound) -> bool:
        """Conclude the search, or change the model or the settings if that could help."""
        search, verifier, rows = self.search, self.verifier, self.search.problem.rows
        x = None if outcome.values is None else self.model.project(outcome.values)
        if verifier.meets_incumbent(reported):
            if verifier.is_proof(reported):
                search.conclude(reported.safe)
                return False
        elif x is not None and rows.violated(x).any():
            if not self.has_finer_rows:
                self.model, self.has_finer_rows = safe_rows.with_finer_rows(self.model, rows), True
                # These are nearly parallel to the rounded rows, which has misled Gurobi's presolve.
                self.settings = replace(self.settings, presolve=False)
        elif self.settings.presolve:  # the solver is refuted, or overrates its own answer
            search.stats.note("solved again with safer settings")
            self.settings = replace(self.settings, presolve=False)
            return True
        elif self.settings.options and verifier.left_a_gap(outcome):
            self.loosened = True
            self._take_bound(reported)
            return False
        self.bound = reported.safe
        if x is None or search.is_beaten(reported.safe):
            return False
        search.stats.note("solved again without its answer")
        self.excluded.append(x)
        return True

    def _confirm_infeasible(self, solver: str) -> None:
        """Close the search if a run on the rows alone agrees, without presolve and the user's options."""
        problem = self.search.problem
        bare = linearize(Problem(0 * problem.Q, None, "max", 0, safe_rows.rounded(problem.rows)), "STD")
        settings = replace(self.settings, options={}, presolve=False, heuristics=True)
        with suppress(SolverError):  # the claim then stays unconfirmed
            model = safe_rows.with_finer_rows(bare, problem.rows)
            outcome = self._run(solver, model, settings, None, math.inf)
            if outcome.status == Status.INFEASIBLE:
                self.search.close()

    def _run(
        self, solver: str, model: LinearModel, settings: Settings, start: Ints | None, known: Exact
    ) -> Outcome:
        """One run, whose solutions are offered as they come. No bound below `known` is shown meanwhile."""
        search, verifier, model = self.search, self.verifier, _without(model, self.excluded)
        run, before = search.run, search.stats.nodes
        seen: Floats | None = None

        def follow(live: Outcome) -> None:
            nonlocal seen
            run.stats.nodes = before + live.nodes
            if live.values is not None and (seen is None or (live.values != seen).any()):
                search.offer(model.project(seen := live.values))
            if verifier.is_reliable and live.status != Status.INFEASIBLE:
                search.show_unverified(verifier.reported(live, known).safe)
            run.on_change()

        values = None if start is None else model.lift(start)
        outcome = backends.run(solver, model, settings, self.control, values, verifier.resolution, follow)
        follow(outcome)
        search.show_unverified(math.inf)
        interrupted = outcome.status == Status.INTERRUPTED and not settings.node_limit
        if (interrupted or outcome.status == Status.TIME_LIMIT) and not search.closed:
            search.control.stop(outcome.status)
        return outcome


def _without(model: LinearModel, points: list[Ints]) -> LinearModel:
    if not points:
        return model
    X = np.array(points)
    matrix = widened(sp.csr_array(2.0 * X - 1), len(model.objective))
    return model.with_rows(Block.at_most("excluded", matrix, X.sum(axis=1) - 1.0))
