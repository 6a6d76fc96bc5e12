"""How far a MILP solver's bound can be trusted, and whether it proves the incumbent optimal."""

import math
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from quadlin.backends.base import Outcome
from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, is_integral, plus
from quadlin.model.linear import LinearModel
from quadlin.model.problem import Problem
from quadlin.model.result import Status
from quadlin.reductions.dominance import largest_terms
from quadlin.search.state import Search

# Beside a term this many times larger, a solver can hardly see another.
_WIDE_RANGE = 1e5
# The most that a row may give a continuous column, if a bound on a wide objective is to count.
_SMALL_ENTRY = 100
# A solver's bound may be off by this share of itself or of the largest coefficient. Glover's model has
# those coefficients in its rows. Where that is too coarse for a proof anyway, the last share holds.
_MARGIN, _GLOVERS_MARGIN, _COARSE_MARGIN = 2e-9, 2e-8, 1e-6
# A bound this share of a step below a multiple of it may mean that multiple.
_STEP_MARGIN = 0.01


class SolverBound(NamedTuple):
    """A solver's bound in the search's terms, and how far the true one may be from it.

    The points that its model left out are worth at most `excluded`.
    """

    bound: Exact
    margin: float
    excluded: Exact

    @property
    def safe(self) -> Exact:
        return max(plus(self.bound, self.margin), self.excluded)


class UnverifiedBound(NamedTuple):
    """What a solver's runs left without a proof: a `bound`, and the `points` that it could not get past."""

    bound: Exact
    points: list[Ints]

    def suspects(self, problem: Problem) -> list[int]:
        """All the variables, by how much fixing each should help.

        First come the heavy ones in the rows that the last point violates, which blur those rows. Next come
        those that tell near ties apart, unless larger terms hide theirs. Then the largest terms decide.
        """
        weights, parting, terms = np.zeros(problem.n), np.zeros(problem.n), largest_terms(problem)
        if self.points:
            violated = problem.A[np.flatnonzero(problem.rows.violated(self.points[-1]))]
            np.maximum.at(weights, violated.indices, abs(violated.data))
            parting = np.ptp(self.points, axis=0) * (_WIDE_RANGE * terms > terms.max())
        return [int(k) for k in np.lexsort((-terms, -parting, -weights))]


class Verifier:
    """For a model whose objective is the search's times `unit`."""

    def __init__(self, search: Search, model: LinearModel, unit: Fraction = Fraction(1)) -> None:
        self.search, self.sign, self.unit = search, model.sign, unit
        self.largest = float(abs(search.problem.coefficients).max(initial=0))
        self.share = _MARGIN if model.sums is None else _GLOVERS_MARGIN
        self._model = model

    @property
    def resolution(self) -> float:
        """The smallest difference of the model's values that the solver must tell."""
        return float(self.unit) * max(self.search.precision.resolution, self.share * self.largest)

    @property
    def is_too_wide(self) -> bool:
        """Whether no bound of the solver's could be precise enough for a proof."""
        return self._small_margin(0.0) is None

    @cached_property
    def is_reliable(self) -> bool:
        """With such an objective in its rows too, a model's bound can be off by any amount."""
        if not self.is_too_wide:
            return True
        model = self._model
        entries = model.matrix.data[~model.integrality[model.matrix.indices]]
        small = is_integral(entries).all() and abs(entries).max(initial=0) <= _SMALL_ENTRY
        return bool(small and model.sums is None)

    def reported(self, outcome: Outcome, excluded: Exact = -math.inf) -> SolverBound:
        if outcome.status == Status.INFEASIBLE or outcome.bound is None:
            return SolverBound(-math.inf if outcome.status == Status.INFEASIBLE else math.inf, 0.0, excluded)
        bound = Fraction(self.sign * outcome.bound) / self.unit
        size = abs(float(bound))
        margin = self._small_margin(size) or _COARSE_MARGIN * max(self.largest, size)
        return SolverBound(bound, margin, excluded)

    def _small_margin(self, size: float) -> float | None:
        precision = self.search.precision
        margin = max(self.share * max(self.largest, size), _STEP_MARGIN * precision.step)
        return margin if 2 * margin < max(precision.step, precision.error_budget(size)) else None

    def meets_incumbent(self, reported: SolverBound) -> bool:
        """Whether the solver, as far as it can tell, proved the incumbent optimal."""
        search = self.search
        highest = plus(search.precision.exact_cutoff(search.value), reported.margin)
        return search.value <= reported.safe and reported.bound <= highest

    def is_proof(self, reported: SolverBound) -> bool:
        """Whether that holds in spite of the margin."""
        value, precision = self.search.value, self.search.precision
        return precision.round_bound(reported.safe) <= plus(value, precision.error_budget(value))

    def left_a_gap(self, outcome: Outcome) -> bool:
        """Whether the solver itself knew that it had not finished."""
        if outcome.objective is None or outcome.bound is None:
            return False
        return abs(outcome.objective - outcome.bound) > self.reported(outcome).margin * self.unit
