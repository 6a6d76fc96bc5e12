"""Runs a MILP solver on a search's model, and believes only what it can square with known solutions."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from quadlin import backends
from quadlin.arrays import Ints, from_entries
from quadlin.backends.base import Outcome, Settings
from quadlin.errors import SolverError
from quadlin.exact import Exact, is_infinite, plus
from quadlin.linearization.build import linearize
from quadlin.methods.milp import rows as trusted
from quadlin.model import Block, LinearModel
from quadlin.problem import Problem
from quadlin.result import Status
from quadlin.search.state import Search

# Solvers let x be 1e-6 from a whole number. With coefficients this many times the difference that
# matters, that alone would move the objective too far.
_WIDE_RANGE = 1e5
# A solver's bound may be off by this share of itself or of the largest coefficient. Glover's model has
# those coefficients in its rows. Where even that is too coarse for a proof, the last share holds.
_DOUBT, _GLOVERS_DOUBT, _COARSE_DOUBT = 2e-9, 2e-8, 1e-6
# A bound this share of a step below a multiple of it may mean that multiple.
_STEP_DOUBT = 0.01
_ATTEMPTS = 4
# In an exact run, the objective only guides the solver, and gets this many bits.
_GUIDING_BITS = 16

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
        wide = _largest(search) > _WIDE_RANGE * search.precision.step > 0
        settings = replace(self.settings, tight=wide, node_limit=node_limit)
        exact_rows, failures = not trusted.untrusted(rows).any(), 0
        excluded: list[Ints] = []
        while failures < _ATTEMPTS:
            try:
                outcome = self._run(search, model, settings, start, unit)
            except SolverError:
                if _fine_doubt(search, model, 0.0) is not None:
                    raise
                break  # on numbers that are too wide for it, a solver may fail in any way
            x = None if outcome.values is None else model.project(outcome.values)
            self.objective = self.objective if excluded else outcome.objective
            claim = max([_claim(outcome, model, unit), *map(search.value_of, excluded)])
            doubt = _doubt(search, model, claim)
            if (
                witness
                and (found := witness(search)) is not None
                and search.value_of(found) > plus(claim, doubt)
            ):
                search.offer(found)
            refuted = search.value > plus(claim, doubt)
            if outcome.status in (Status.TIME_LIMIT, Status.INTERRUPTED, Status.GAP_LIMIT):
                if not refuted:
                    search.tighten(plus(claim, doubt))
                return True
            if not refuted and claim == -math.inf:
                self._seek_better(search)  # a second opinion on "infeasible"
                return False
            if not refuted and claim <= plus(search.precision.reach(search.value), doubt):
                _close_if_precise(search, plus(claim, doubt))
                return False
            self.loosened = bool(settings.options) and _left_a_gap(outcome, doubt * unit)
            if x is not None and not exact_rows and rows.violated(x).any():
                model, exact_rows = trusted.with_exact_rows(model, rows), True
                search.run.note("rows in digits")
            else:
                if failures:
                    # Within its tolerances, the solver overrates its x or takes it for feasible. We know the
                    # truth about that x, so a bound on all the others completes the proof.
                    if refuted or x is None:
                        break
                    excluded.append(x)
                    model = _without(model, x)
                settings, failures = replace(settings, tight=True, presolve=False), failures + 1
                search.run.note("solved again with safer settings")
            start = search.x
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
        model, value = _exact_model(search), search.value
        settings = replace(self.settings, options={}, presolve=False, heuristics=True)
        for _ in range(_ATTEMPTS):
            outcome = self._run(search, model, settings, None, None)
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
        unit: Fraction | None,
    ) -> Outcome:
        """One run, whose solutions are offered as they come. Without a `unit`, its bounds mean nothing."""
        run, before = search.run, search.run.nodes
        seen: float | None = None

        def follow(live: Outcome) -> None:
            nonlocal seen
            run.nodes = before + live.nodes
            if live.values is not None and (live.objective != seen or live.status == Status.OPTIMAL):
                seen = live.objective
                search.offer(model.project(live.values))
            if unit and live.status != Status.INFEASIBLE:
                claim = _claim(live, model, unit)
                search.claim = plus(claim, _doubt(search, model, claim))
            run.on_change()

        values = None if start is None else trusted.with_carries(model, model.lift(start))
        resolution = float(search.precision.resolution * unit) if unit else math.inf
        outcome = backends.run(self.solver, model, settings, search.control, values, resolution, follow)
        follow(outcome)
        search.claim = math.inf
        if outcome.status == Status.TIME_LIMIT or (
            outcome.status == Status.INTERRUPTED and not settings.node_limit
        ):
            search.control.stop(outcome.status)
        return outcome


def _largest(search: Search) -> float:
    return float(abs(search.problem.coefficients).max(initial=0))


def _claim(outcome: Outcome, model: LinearModel, unit: Fraction) -> Exact:
    """The solver's bound in the search's terms."""
    if outcome.status == Status.INFEASIBLE:
        return -math.inf
    return math.inf if outcome.bound is None else Fraction(model.sign * outcome.bound) / unit


def _doubt(search: Search, model: LinearModel, claim: Exact) -> float:
    """How far the true bound may be from the solver's."""
    if is_infinite(claim):
        return 0.0
    doubt = _fine_doubt(search, model, float(claim))
    return _COARSE_DOUBT * max(_largest(search), abs(float(claim))) if doubt is None else doubt


def _fine_doubt(search: Search, model: LinearModel, claim: float) -> float | None:
    """The usual doubt, unless it is too much for a proof."""
    precision, share = search.precision, _DOUBT if model.sums is None else _GLOVERS_DOUBT
    doubt = max(share * max(_largest(search), abs(claim)), _STEP_DOUBT * precision.step)
    return doubt if 2 * doubt < max(precision.step, precision.allowance(claim)) else None


def _close_if_precise(search: Search, bound: Exact) -> None:
    if search.precision.round_bound(bound) <= plus(search.value, search.precision.allowance(search.value)):
        search.conclude(bound)


def _left_a_gap(outcome: Outcome, doubt: float) -> bool:
    if outcome.objective is None or outcome.bound is None:
        return False
    return abs(outcome.objective - outcome.bound) > doubt


def _exact_model(search: Search) -> LinearModel:
    """Its solutions are exactly the feasible points that are better than the incumbent, if there is one."""
    problem, precision = search.problem, search.precision
    rows = trusted.rounded(problem.rows)
    if search.x is None:
        model = linearize(Problem(0 * problem.Q, None, "max", constraints=rows), "STD")
        return trusted.with_exact_rows(model, problem.rows)
    model = linearize(problem.replace(constraints=rows), "STD")
    model = replace(model, upper=np.ones_like(model.upper), integrality=np.ones_like(model.integrality))
    model = trusted.with_least_objective(model, plus(precision.reach(search.value), precision.step))
    guide = np.rint(np.ldexp(model.objective, _GUIDING_BITS - math.frexp(_largest(search))[1]))
    return trusted.with_exact_rows(replace(model, objective=guide), problem.rows)


def _without(model: LinearModel, x: Ints) -> LinearModel:
    row = from_entries(0 * x, np.arange(len(x)), 2 * x - 1, (1, len(model.objective)))
    return model.with_rows(Block.at_most("excluded", row, x.sum() - 1.0))
