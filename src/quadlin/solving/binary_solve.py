"""One solve of a Problem. It says only what was proved."""

import math
from contextlib import nullcontext
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, plus, round_up
from quadlin.heuristics.registry import HeuristicParameters, Heuristics
from quadlin.model.problem import Problem, check_problem, used_variables
from quadlin.model.result import Status
from quadlin.model.scaling import Scaling
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search
from quadlin.solving import decomposition, heuristic, rounded_squares, tiny
from quadlin.solving.formulation import NamedFormulation
from quadlin.solving.neighbourhoods import BinaryRestrictions, Restrictions
from quadlin.solving.supervisor import Supervisor
from quadlin.solving.time_share import TimeShare, TimeShareParameters


class Solve(Supervisor[Problem]):
    wants_one = True  # solution, and not a list
    _state: tuple[Scaling, Search] | None = None
    _tiny: tuple[Ints | None, float] | None = None  # the optimum and its tolerance, if no search was needed

    @cached_property
    def named(self) -> NamedFormulation | None:
        return NamedFormulation(self.builder) if self.builder else None

    def _checked(self, problem: object) -> Problem:
        return check_problem(problem, "a list of solutions")

    def _begin(self) -> Search:
        if self._state is None:
            scaling = self._long.scaling or Scaling.of(self.problem)
            search = Search(scaling.problem, self.run, auxiliaries=self.problem.auxiliaries)
            if self.start is not None:
                search.offer(self.start)
            self._state = scaling, search
        return self._state[1]

    def _supervise(self) -> None:
        is_plain = self.scheduler.choice in ("auto", "heuristic") and not (
            self._long.is_used or self._initial
        )
        if is_plain and self.wants_one and (found := tiny.optimum(self.problem, self.run.parameters)):
            self._tiny = found
            self.stats.begin("enumeration")
        else:
            super()._supervise()

    def _restrictions(self) -> Restrictions:
        return BinaryRestrictions(self._begin())

    @cached_property
    def _time_share(self) -> TimeShare | None:
        """There is none if the user asks for a bound, or if an encoding hampers the heuristics."""
        problem, parameters = self.problem, self.run.parameters
        is_plain = self.scheduler.choice == "auto" and not (
            self._long.is_used or self.targets.gap or problem.encoding
        )
        is_large = problem.n >= parameters[TimeShareParameters].least_variables
        is_wanted = (
            self.wants_one and self.control.limit < math.inf and parameters[HeuristicParameters].enabled
        )
        return TimeShare(problem, self.run) if is_plain and is_large and is_wanted else None

    def _poll(self) -> None:
        if self._time_share:
            self._time_share.note(self._progress())
        super()._poll()

    def _solve(self, record: Record) -> None:
        assert self._state
        (scaling, search), share = self._state, self._time_share
        if self._long.certifier:
            return self._long.certifier.solve(search, record)
        with self.control.stopping_when(lambda: share.is_due) if share else nullcontext():
            self._search(scaling, search, record)
        if share and share.is_due and not search.done:
            heuristic.solve(search, replace(self.scheduler, choice="heuristic"))
        return None

    def _search(self, scaling: Scaling, search: Search, record: Record) -> None:
        if self.named:
            return self.named.solve(search, scaling, self.scheduler)
        Heuristics(search).run_first()
        # A cluster takes only binary trees, and a checkpoint's search that began on the bits goes on there.
        is_new = self._long.checkpoint is None or self._long.checkpoint.is_empty
        if self.problem.encoding and not self.run.distribute and (is_new or "integers" in record.notes):
            from quadlin.solving.mixed import solve_in_integers

            solve_in_integers(search, self.problem.encoding, self.scheduler, record)
        if self.scheduler.choice == "heuristic":
            return heuristic.solve(search, self.scheduler)
        if "integers" not in record.notes and rounded_squares.solve(search, self.scheduler):
            return None
        if "integers" not in record.notes or self.run.distribute or not search.done:
            decomposition.solve(search, self.scheduler)

    def _value_and_bound(self) -> tuple[float | None, float | None]:
        if self._state is None:
            return None, None
        scaling, search = self._state
        value, highest = search.value_and_bound()
        return scaling.outward(value), scaling.outward(max(highest, value))

    def verdict(self) -> tuple[Status, Ints | None, float | None, float]:
        status, x, bound, tolerance = self._verdict()
        return status, None if x is None else x * used_variables(self.problem), bound, tolerance

    def _verdict(self) -> tuple[Status, Ints | None, float | None, float]:
        if self._tiny:
            x, tolerance = self._tiny
            return Status.INFEASIBLE if x is None else Status.OPTIMAL, x, None, tolerance
        reason = self.control.reason
        if self._state is None:
            return reason or Status.TIME_LIMIT, self.start, None, 0.0
        scaling, search = self._state
        closed, bound, x = search.closed, search.value_and_bound(with_unverified=False)[1], search.solution()
        if self._long.certifier and self._long.certifier.written:
            closed, (x, bound) = False, self._long.certifier.written
        value = -math.inf if x is None else search.value_of(x)
        if x is not None and not self.problem.is_feasible(x):  # a last guard: the rows were only restated
            return Status.NUMERICAL, None, None, 0.0
        if value > bound:
            return Status.NUMERICAL, x, None, 0.0
        if x is None and bound == -math.inf:
            return Status.INFEASIBLE, None, None, 0.0
        if x is not None and (closed or bound <= search.precision.exact_cutoff(value)):
            return Status.OPTIMAL, x, None, proof_tolerance(scaling, search, x, plus(bound, -value))
        return reason or Status.NUMERICAL, x, scaling.outward_bound(bound), 0.0


def proof_tolerance(scaling: Scaling, search: Search, x: Ints, gap: Exact) -> float:
    """What the proof leaves, plus the rounding of the objective where a double cannot hold its steps."""
    exact = scaling.original.exact_value(x)
    noise = scaling.noise * bool(gap or scaling.has_lost_data(exact))
    left = plus(scaling.unit * Fraction(gap), 2 * scaling.error, 2 * noise)
    if not left and search.precision.step and math.ulp(float(exact)) <= scaling.unit:
        return 0.0
    return round_up(plus(left, abs(exact - Fraction(float(exact)))))
