"""The method "heuristic": all the time goes into solutions. A plain solve may end with it too."""

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from quadlin.base.arrays import Ints
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.interface import Budget, Heuristic
from quadlin.heuristics.portfolio import Portfolio
from quadlin.heuristics.registry import Heuristics
from quadlin.model.problem import Problem
from quadlin.reductions.chain import PresolveParameters, ReductionChain, narrow, reduce
from quadlin.reductions.penalties.cases import PenaltyCases, penalty_cases
from quadlin.reductions.penalties.likely_groups import under_likely_groups
from quadlin.reductions.screening import is_irreducible
from quadlin.search.relay import relaying
from quadlin.search.state import Search, SearchState
from quadlin.solving import decomposition
from quadlin.solving.neighbourhoods import BinaryRestrictions, Neighbourhoods, Restrictions
from quadlin.solving.scheduler import Scheduler


class HeuristicMethodParameters(ParameterSet):
    seconds: float = 10.0  # its time limit, where the user gives none
    presolve_share: float = 0.2  # of the time left, at most
    exact_share: float = 0.4  # of the time limit, for the methods of a model that is not binary
    exact_seconds: float = 30.0  # and at most so long
    largest_unconstrained: int = 200  # variables; beyond this, neighbourhoods pay only under constraints


def solve(search: Search, scheduler: Scheduler) -> None:
    decomposition.begin(search, scheduler, partial(_presolve, search))


def _presolve(search: Search, scheduler: Scheduler) -> None:
    """Presolve would lose sight of auxiliary variables, which must be free in every neighbourhood."""
    problem, tuning, own = search.problem, search.parameters[HeuristicMethodParameters], Heuristics(search)
    if search.done or len(search.auxiliaries.factors) or is_irreducible(problem, search.parameters):
        return _improve(own)
    search.stats.stage, time_is_up = "reducing", search.control.timer(tuning.presolve_share)
    found = penalty_cases(problem, search.precision.error_budget(), search.parameters, time_is_up)
    if isinstance(found, PenaltyCases):
        search.stats.note(found.met.name)
        search.tighten(found.ceilings[0])
        rest = _reduced(found.met.problem, search, time_is_up)
        return _improve(own, _under_rows(search, ReductionChain(rest.problem, 0.0, [found.met, *rest.steps])))
    if not (problem.m or search.done) and (step := under_likely_groups(problem)):
        return _improve(own, _under_rows(search, ReductionChain.of(step)))
    search.tighten((chain := _reduced(problem, search, time_is_up)).bound)
    if not chain.steps:
        return _improve(own)
    solved = decomposition.solve_reduced(
        search, scheduler, chain, lambda inner, _: _improve(Heuristics(inner))
    )
    return decomposition.finish(search, *solved)


def _reduced(problem: Problem, search: Search, time_is_up: Callable[[], bool]) -> ReductionChain:
    """Penalties for pairs stay in the objective, where single flips can pass through them."""
    tuning = search.parameters[PresolveParameters]
    chain = reduce(problem, search.precision.error_budget(), False, tuning, time_is_up)
    if not time_is_up():
        narrow(chain)
    return chain


def _improve(own: Heuristics, first: list[Heuristic] | None = None) -> None:
    if not own.search.done:
        run_to_the_end(own.search, [*(first or []), *_with_neighbourhoods(own)])


def _with_neighbourhoods(own: Heuristics) -> list[Heuristic]:
    search, problem = own.search, own.search.problem
    if not problem.m and problem.n > search.parameters[HeuristicMethodParameters].largest_unconstrained:
        return [*own.fitting]
    return [*own.fitting, *neighbourhoods(BinaryRestrictions(search))]


class _UnderRows:
    """A heuristic of the problem in which the penalties are rows. It starts from the outer incumbent."""

    def __init__(self, heuristic: Heuristic, inner: Search, start: Callable[[], Ints]) -> None:
        self._heuristic, self._inner, self._start = heuristic, inner, start

    def run(self, budget: Budget) -> float:
        self._inner.offer(self._start())
        return budget.steps if self._inner.closed else self._heuristic.run(budget)


def _under_rows(search: Search, chain: ReductionChain) -> list[Heuristic]:
    create = partial(Search, chain.problem, whole=search.precision)
    inner = relaying(search, create, chain.restore, search.control.until(lambda: search.closed))
    inner.start_trivially()

    def start() -> Ints:
        assert search.x is not None
        return chain.project(search.x)

    found = _with_neighbourhoods(Heuristics(inner)) if chain.problem.n else []
    return [_UnderRows(heuristic, inner, start) for heuristic in found]


def neighbourhoods(restrictions: Restrictions) -> list[Heuristic]:
    return [Neighbourhoods(restrictions, scattered) for scattered in (True, False)]


def run_to_the_end(search: SearchState, heuristics: list[Heuristic]) -> None:
    search.stats.begin("annealing")
    Portfolio(search, heuristics).run(threads=search.run.threads)


def exact_share(search: SearchState) -> AbstractContextManager[None]:
    """Stops the exact methods in its block after their share of the time, once they have found a solution."""
    control, tuning = search.control, search.parameters[HeuristicMethodParameters]
    end = min(tuning.exact_share * control.limit, tuning.exact_seconds)
    return control.stopping_when(lambda: control.elapsed > end and search.value_and_bound()[0] > -math.inf)
