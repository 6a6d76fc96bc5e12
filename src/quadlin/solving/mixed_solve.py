"""One solve of a MixedProblem. It says only what was proved."""

import math
from dataclasses import replace

from quadlin.base.arrays import Floats
from quadlin.base.exact import EPS, Exact, is_infinite, is_integral, round_up
from quadlin.model.result import Result, Status
from quadlin.modeling.mixed import MixedProblem
from quadlin.search.checkpoint_state import Record
from quadlin.search.mixed import MixedSearch
from quadlin.solving import heuristic, mixed
from quadlin.solving.mixed_restrictions import MixedRestrictions
from quadlin.solving.neighbourhoods import Restrictions
from quadlin.solving.supervisor import Supervisor


class MixedSolve(Supervisor[MixedProblem]):
    _search: MixedSearch | None = None

    def _checked(self, problem: object) -> MixedProblem:
        assert isinstance(problem, MixedProblem)
        return problem

    def _begin(self) -> MixedSearch:
        if self._search is None:
            search = MixedSearch(self.problem.model, self.run)
            if self.start is not None:
                search.offer(self.start)
            self._search = search
        return self._search

    def _restrictions(self) -> Restrictions:
        return MixedRestrictions(self._begin())

    def _solve(self, record: Record) -> None:
        search = self._begin()
        if self.builder:
            return mixed.solve_formulation(search, self.problem.model, self.builder, self.scheduler)
        mixed.solve(search, self.problem.model, self.scheduler)
        if self.scheduler.choice == "heuristic" and not search.done:
            heuristic.run_to_the_end(search, heuristic.neighbourhoods(self._restrictions()))
        return None

    def _outward(self, value: Exact) -> float | None:
        return None if is_infinite(value) else self.problem.sign * round_up(value) + 0.0

    def _value_and_bound(self) -> tuple[float | None, float | None]:
        value, bound = self._search.value_and_bound() if self._search else (-math.inf, math.inf)
        return self._outward(value), self._outward(max(value, bound))

    def verdict(self) -> tuple[Status, Floats | None, float | None, float]:
        reason, search = self.control.reason, self._search
        if search is None:
            return reason or Status.TIME_LIMIT, self.start, None, 0.0
        if reason == Status.UNBOUNDED:
            return reason, None, None, 0.0
        closed, bound, x = search.closed, search.value_and_bound(with_unverified=False)[1], search.solution()
        if x is None:
            status = Status.INFEASIBLE if bound == -math.inf else reason or Status.NUMERICAL
            return status, None, self._outward(bound), 0.0
        x = search.tidied(x)
        value, precision = float(search.value_of(x)), search.precision
        # The solution may use the tolerances of its rows, and so pass the bound by a little.
        if value - max(precision.error_budget(value), precision.step / 2) > bound:
            return Status.NUMERICAL, x, None, 0.0
        if closed or bound <= precision.cutoff(value):
            return Status.OPTIMAL, x, None, self._tolerance(search, x, max(float(bound) - value, 0))
        return reason or Status.NUMERICAL, x, self._outward(max(bound, value)), 0.0

    def _tolerance(self, search: MixedSearch, x: Floats, gap: float) -> float:
        """What the proof leaves, and the rounding of the objective, unless that is well within its step."""
        terms, step = search.evaluator.objective_terms(x), search.precision.step
        rounding = 4 * EPS * float(abs(terms).sum())
        is_exact = rounding < step or (is_integral(terms).all() and abs(terms).sum() * EPS < 2)
        return 0.0 if step and is_exact else rounding + (0.0 if step else gap)

    def _reported(self, objective: float) -> float:
        return self.problem.sign * objective

    def _summary(self) -> Result:
        return replace(super()._summary(), _integers=~self.problem.model.continuous)
