"""One solve of a Problem. It says only what was proved."""

import math
from fractions import Fraction
from functools import cached_property

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, plus, round_up
from quadlin.model.problem import Problem, check_problem, used_variables
from quadlin.model.result import Status
from quadlin.model.scaling import Scaling
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search
from quadlin.solving import decomposition, rounded_squares
from quadlin.solving.formulation import NamedFormulation
from quadlin.solving.supervisor import Supervisor


class Solve(Supervisor[Problem]):
    _state: tuple[Scaling, Search] | None = None

    @cached_property
    def named(self) -> NamedFormulation | None:
        return NamedFormulation(self.builder) if self.builder else None

    def _checked(self, problem: object) -> Problem:
        return check_problem(problem, "a list of solutions")

    def _fault(self, x: Ints) -> str | None:
        violated = self.problem.rows.violated(x)
        return f"breaks {self.problem.row_label(violated.argmax())}" if violated.any() else None

    def _begin(self) -> Search:
        if self._state is None:
            scaling = self._long.scaling or Scaling.of(self.problem)
            search = Search(scaling.problem, self.run, auxiliaries=self.problem.auxiliaries)
            if self.start is not None:
                search.offer(self.start)
            self._state = scaling, search
        return self._state[1]

    def _work(self) -> None:
        search = self._begin()
        assert self._state
        with self.scheduler.state.of(search) as record:
            if search.closed:  # by a checkpoint
                return
            if self._long.certifier:
                self._long.certifier.solve(search, record)
            else:
                self._search(self._state[0], search, record)

    def _search(self, scaling: Scaling, search: Search, record: Record) -> None:
        if self.named:
            return self.named.solve(search, scaling, self.scheduler)
        # A cluster takes only binary trees, and a checkpoint's search that began on the bits goes on there.
        is_new = self._long.checkpoint is None or self._long.checkpoint.is_empty
        if self.problem.encoding and not self.run.distribute and (is_new or "integers" in record.notes):
            from quadlin.solving.mixed import solve_in_integers

            solve_in_integers(search, self.problem.encoding, self.scheduler, record)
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
