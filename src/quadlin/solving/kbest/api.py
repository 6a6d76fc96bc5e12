"""`best_solutions`, as users call it: a plain solve, and then the search for the others."""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.errors import check_amount, check_count
from quadlin.base.exact import Exact, as_written, plus, round_up
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.neighbours import offer_neighbours
from quadlin.methods.interface import Stage
from quadlin.model.objective import exact_values
from quadlin.model.problem import Problem
from quadlin.model.result import Progress, Result, Status, relative_gap
from quadlin.model.scaling import Scaling
from quadlin.modeling.mixed import AnyProblem
from quadlin.search.checkpoint_state import Record
from quadlin.search.pool import SolutionPool
from quadlin.search.state import Search
from quadlin.solving.binary_solve import Solve, proof_tolerance
from quadlin.solving.kbest.core import complete_by_core
from quadlin.solving.kbest.solutions import Solutions

# A distance that misses a whole number of steps by less than this share of one means that number.
_MEANT = Fraction(1, 10**9)
# Solutions are evaluated in batches with about this many entries.
_BATCH = 1 << 20


class PoolParameters(ParameterSet):
    most_solutions: int = 100_000  # at which a list without a count ends
    most_bits: int = 20_000_000  # the same in all its solutions together


def best_solutions(
    problem: AnyProblem,
    count: int | None = None,
    within: float | None = None,
    *,
    time_limit: float | None = None,
    threads: int = 1,
    seed: int = 0,
    initial: Any = None,
    callback: Callable[[Progress], object] | None = None,
) -> Solutions:
    """The best solutions with their proof, or at a limit or on Ctrl-C, the best known and a valid bound.

    Args:
        problem: The problem.
        count: The most solutions to list. Which of those that tie for the last places are listed is open.
            Without it, a list ends at 100,000 solutions, or at 20 million bits if that comes first.
        within: List only the solutions at most this far from the optimum. With neither argument it is 0,
            which gives all the optima.
        time_limit, threads, seed, initial, callback: As for `solve`.

    Returns:
        `Solutions`. Check its `status`: only "optimal" says that the list is complete.

    Raises:
        InputError: An argument is wrong, or the problem is a MixedProblem.
        SolverError: A solver failed.
    """
    return KBestSolve(**locals()).solutions()


def _distance(within: float, scaling: Scaling, search: Search) -> Exact:
    """In the search's units, with what those lost."""
    if math.isinf(within):
        return math.inf
    distance = (as_written(within) + 2 * Fraction(scaling.error)) / scaling.unit
    return Fraction(math.floor(distance + _MEANT)) if search.precision.step else distance


class KBestSolve(Solve):
    """Without a count, the pool has room for one more than the cap, which shows that there are more."""

    wants_one = False

    def __init__(self, problem: Problem, count: int | None, within: float | None, **options: Any) -> None:
        super().__init__(problem, **options)
        parameters = self.run.parameters[PoolParameters]
        self.capped = count is None
        cap = min(parameters.most_solutions, parameters.most_bits // max(problem.n, 1))
        self.count = max(cap, 1) if count is None else check_count("count", count)
        default = 0.0 if self.capped else math.inf
        self.within = default if within is None else check_amount("within", within)
        self._pool: SolutionPool | None = None

    def _search(self, scaling: Scaling, search: Search, record: Record) -> None:
        within = _distance(self.within, scaling, search)
        limits = self.count + self.capped, within, self.capped
        self._pool = pool = SolutionPool(search.problem, self.run, *limits, auxiliaries=search.auxiliaries)
        super()._search(scaling, search, record)
        if search.x is not None:
            pool.offer(search.x)
        pool.tighten(search.bound)
        if search.closed and self.count == 1 and not self.capped:
            pool.conclude(search.bound)
        if not pool.closed:
            self.stats.note("listing")
            self.stats.stage = "listing"
            offer_neighbours(pool)
            if not complete_by_core(pool, self.scheduler) and not pool.done:
                self.scheduler.run(pool, Stage.POOL)
        if pool.x is not None:
            search.offer(pool.x)
            search.tighten(max(pool.left_out, pool.best))

    def solutions(self) -> Solutions:
        best = self.result()
        status, points, bound, tolerance = self._list_verdict(best)
        objectives = _objectives(self.problem, points)
        if (np.diff(self.problem.sign * objectives) > 0).any():  # the search's units took some noise out
            order = np.argsort(-self.problem.sign * objectives, kind="stable")
            points, objectives = points[order], objectives[order]
        if len(points):
            first, last = objectives[[0, -1]].tolist()
            top = first if best.status == Status.OPTIMAL else best.bound
            best = replace(best, x=points[0], objective=first, bound=top, gap=relative_gap(first, top))
            if status == Status.OPTIMAL:
                bound = self.problem.sign * round_up(plus(self.problem.sign * last, tolerance)) + 0.0
        return Solutions(status, points, objectives, bound, best)

    def _list_verdict(self, best: Result) -> tuple[Status, Ints, float | None, float]:
        """The status, the points, the bound unless that is optimal, and the tolerance if it is."""
        pool, reason = self._pool, self.control.reason or Status.NUMERICAL
        if best.x is None or pool is None or self._state is None:
            known = [] if best.x is None else [best.x]
            return best.status, np.array(known, np.int64).reshape(len(known), self.problem.n), best.bound, 0.0
        scaling, search = self._state
        if not len(pool):  # the first solve is still under way
            pool.offer(best.x)
        pool.tighten(max(search.value_and_bound(with_unverified=False)[1], pool.best))
        closed, left_out, (values, points) = pool.closed, pool.left_out, pool.entries()
        if len(points) > self.count:
            status = Status.SOLUTION_LIMIT if best.status == Status.OPTIMAL else reason
            return status, points[: self.count], scaling.outward_bound(max(left_out, values[-1])), 0.0
        if not closed or best.status != Status.OPTIMAL:
            return reason, points, scaling.outward_bound(left_out), 0.0
        gap = max(plus(left_out, -values[-1]), 0.0)
        return Status.OPTIMAL, points, None, proof_tolerance(scaling, pool, points[-1], gap)


def _objectives(problem: Problem, points: Ints) -> Floats:
    parts = np.array_split(points, 1 + points.size // _BATCH)
    values = (value for part in parts for value in exact_values(problem, part))
    return np.array(list(map(problem.rounded, values)), float)
