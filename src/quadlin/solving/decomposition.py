"""Reduces a search's problem, splits it into components or cases, and puts their results back together."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, exact_sum, plus
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.enumeration import original_variables, small
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.objective import termwise_bounds
from quadlin.reductions import dominance
from quadlin.reductions.chain import ReductionChain, narrow, reduce
from quadlin.reductions.components import Components
from quadlin.reductions.penalties.cases import PenaltyCases, penalty_cases
from quadlin.reductions.reduction import Reduction, all_values
from quadlin.runtime.control import Stopped
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search, Subproblem
from quadlin.solving.scheduler import Scheduler

# With this many products, a first solution comes before the reductions, in case time runs out.
_LARGE = 50_000
_REDUCING_SHARE = 0.3
# With this many variables, every component gets a solution before any is solved exactly.
_MANY = 100
# A solver's doubt is given up beyond these. The depth keeps within Python's limit on recursion.
_MOST_SPLITS, _DEEPEST = 1000, 80

Stage = Callable[[Search, Scheduler], None]


def solve(search: Search, scheduler: Scheduler) -> None:
    if not _begin(search, scheduler):
        _reduce(search, scheduler)


def solve_with_helpers(search: Search, scheduler: Scheduler, auxiliaries: Auxiliaries) -> None:
    """The reductions lose sight of the helpers, so an enumeration of the other bits stands behind them."""
    if scheduler.method != "auto" or not len(auxiliaries.factors):
        return solve(search, scheduler)
    search.start_trivially()

    def others(work: float) -> None:
        solve(search, replace(scheduler, patience=min(work, scheduler.patience)))

    with scheduler.memory.of(search) as record:
        original_variables.behind(others, search, auxiliaries, record)


def _reduce(search: Search, scheduler: Scheduler) -> None:
    problem = search.problem
    if problem.couplings.nnz > _LARGE:
        Annealer(search).polish(np.zeros(problem.n, np.int64))
    search.run.stage = "reducing"
    time_is_up, due = search.control.timer(_REDUCING_SHARE), scheduler.enumeration_due(search)
    found = penalty_cases(search, time_is_up) if scheduler.method == "auto" and due else None
    if isinstance(found, PenaltyCases):
        # A case can have more variables than the whole, so enumeration stands behind the whole.
        with scheduler.memory.of(search) as record:
            _solve_penalized(search, replace(scheduler, patience=min(due, scheduler.patience)), found, record)
        if not search.done and due < math.inf:
            replace(scheduler, method="enumeration", patience=math.inf).solve(search)
    elif found:
        _finish(
            search,
            *_solve_reduced(
                search, scheduler, ReductionChain.of(found), partial(_apply_rules, time_is_up=time_is_up)
            ),
        )
    else:
        _apply_rules(search, scheduler, time_is_up)


def _apply_rules(search: Search, scheduler: Scheduler, time_is_up: Callable[[], bool]) -> None:
    chain = reduce(
        search.problem, search.precision.error_budget(), scheduler.method != "semidefinite", time_is_up
    )
    narrowed = not search.control.stopped and narrow(chain)
    search.tighten(chain.bound)
    if chain.steps:
        _finish(search, *_solve_reduced(search, scheduler, chain, _reduce if narrowed else _split))
    else:
        _split(search, scheduler)


def _begin(search: Search, scheduler: Scheduler) -> bool:
    """Give the search a first solution and bound. Returns whether it was small enough to enumerate."""
    search.start_trivially()
    if search.problem.n > (small.MOST_VARIABLES if scheduler.method == "auto" else 0):
        return False
    if search.problem.n:
        search.run.begin("enumeration")
    with suppress(Stopped):
        if (x := small.best_point(search.problem, lambda: search.control.stopped)) is not None:
            search.offer(x)
        search.tighten(search.value)
    return True


def _finish(search: Search, bound: Exact, proved: bool) -> None:
    (search.conclude if proved else search.tighten)(bound)


def _solve_reduced(
    search: Search,
    scheduler: Scheduler,
    chain: ReductionChain,
    stage: Stage,
    elsewhere: Exact = -math.inf,
    lead: Exact = 0.0,
) -> tuple[Exact, bool]:
    """A bound on the points that `chain` stands for, and whether their best was proved.

    `elsewhere` and `lead` bound the search's other points, as in a `Subproblem`.
    """
    for step in chain.steps:
        search.run.note(step.name)
    inner = Search(chain.problem, search.run, search.precision)
    part = Subproblem(inner, chain.restore, chain.lift_value, chain.lift_bound, elsewhere, lead)
    inner.set_objective_limit(chain.lower(search.useless))
    with search.working_on(part):
        if search.x is not None:
            inner.offer(chain.project(search.x))
        finished = _begin(inner, scheduler)
        if not finished and not inner.control.stopped and not search.is_beaten(chain.lift_bound(inner.bound)):
            stage(inner, scheduler)
        if inner.x is not None:
            search.offer(chain.restore(inner.x))
        search.tighten(part.whole_bound(inner.bound))
    bound = chain.lift_bound(inner.bound)
    return bound, inner.closed or bound <= search.cutoff


def _split(search: Search, scheduler: Scheduler) -> None:
    if search.done:
        return
    components = Components(search.problem)
    if len(components.variables) > 1:
        _solve_components(search, scheduler, components)
    elif scheduler.enumeration_due(search) and (
        cases := dominance.cases(search.problem, search.precision.error_budget())
    ):
        _solve_cases(search, scheduler, cases)
    else:
        by_methods(search, scheduler)


def by_methods(search: Search, scheduler: Scheduler) -> None:
    """What a solver leaves in doubt is split, until each case is clear to it or small enough to enumerate."""
    scheduler.solve(search)
    if search.done or (unverified := scheduler.milp.unverified) is None:
        return
    search.tighten(unverified.bound)
    if search.is_beaten(search.bound) or search.depth > _DEEPEST or search.run.splits >= _MOST_SPLITS:
        return
    search.run.splits += 1
    cases = _clearer_cases(search, unverified.suspects(search.problem))
    _solve_cases(search, replace(scheduler, method="auto"), cases)


def _clearer_cases(search: Search, suspects: list[int]) -> list[Reduction]:
    """Smaller costs, or both values of the first suspect that does not round too much, or of the first."""
    if step := dominance.cap(search.problem, search.value):
        return [step]
    split = partial(all_values, "cases of a solver's doubt", search.problem)
    error_budget = search.precision.error_budget(search.value)
    splits = (split([variable]) for variable in suspects)
    precise = (cases for cases in splits if all(case.error <= error_budget for case in cases))
    return next(precise, None) or split(suspects[:1])


def _solve_cases(search: Search, scheduler: Scheduler, steps: list[Reduction]) -> None:
    cases = [ReductionChain.of(step) for step in steps]
    bounds = [case.lift_bound(exact_sum(termwise_bounds(case.problem))) for case in cases]
    closed = [False] * len(cases)
    for k in sorted(range(len(cases)), key=bounds.__getitem__, reverse=True):
        elsewhere = max(bounds[:k] + bounds[k + 1 :], default=-math.inf)
        bounds[k], closed[k] = _solve_reduced(search, scheduler, cases[k], _reduce, elsewhere)
    # A case that was rounded too much still has a valid bound, and may be beaten by it.
    error_budget = search.precision.error_budget(search.value)
    proved = all(
        bounds[k] <= search.cutoff or (closed[k] and step.error <= error_budget)
        for k, step in enumerate(steps)
    )
    _finish(search, max(bounds), proved)


def _solve_penalized(search: Search, scheduler: Scheduler, soft: PenaltyCases, record: Record) -> None:
    """Every row is met, or some row is broken.

    The second case goes first once it has a solution to beat, for its bound covers the first case too.
    """
    met, bounds, closed = ReductionChain.of(soft.met), list(soft.ceilings), [False, False]
    search.run.note(soft.met.name)
    search.tighten(bounds[0])
    met_first = not _anneal_through(search, soft.met)
    Annealer(search).run(effort=0.1, share=0.1)
    if met_first:
        bounds[0], closed[0] = _solve_reduced(search, scheduler, met, _reduce, bounds[1])
    if bounds[1] > search.cutoff and not search.done:
        # A lower value only makes the case wider. With that of a checkpoint, it is the same case as then.
        record.notes["to beat"] = to_beat = record.note("to beat", search.value)
        broken = ReductionChain.of(soft.broken(min(to_beat, search.value)))
        others = (bounds[0], 0.0) if met_first else (-math.inf, soft.lead)
        bounds[1], closed[1] = _solve_reduced(search, scheduler, broken, _reduce, *others)
    if not met_first and not search.done:
        bounds[0], closed[0] = _solve_reduced(search, scheduler, met, _reduce, bounds[1])
    _finish(search, max(bounds), all(closed[k] or bounds[k] <= search.cutoff for k in (0, 1)))


def _anneal_through(search: Search, step: Reduction) -> bool:
    """Returns whether the annealer found any point of the step's problem."""
    inner = Search(step.problem, search.run, search.precision)
    with search.working_on(Subproblem(inner, step.restore, step.lift_value, lambda _: math.inf)):
        inner.start_trivially()
        if step.problem.n:
            Annealer(inner).run(threads=search.run.threads)
        if inner.x is not None:
            search.offer(step.restore(inner.x))
    return inner.x is not None


def _solve_components(search: Search, scheduler: Scheduler, components: Components) -> None:
    problem = search.problem
    search.run.note("components")
    if problem.n > _MANY:
        Annealer(search).run(effort=0.1)
    x = np.zeros(problem.n, np.int64) if search.x is None else search.x.copy()
    bounds = termwise_bounds(problem)
    # The value and the bound of all the components but the one under way.
    value: Exact = search.value
    bound: Exact = exact_sum(bounds)
    proved = True
    for variables, part in zip(components.variables, components, strict=True):
        if search.done or bound == -math.inf:
            proved = False
            break
        inner = Search(part, search.run, search.precision)
        value, bound = plus(value, -inner.value_of(x[variables])), plus(bound, -exact_sum(bounds[variables]))
        under_way = Subproblem(inner, _placing(x, variables), partial(plus, value), partial(plus, bound))
        with search.working_on(under_way):
            inner.offer(x[variables])
            solve(inner, scheduler)
            if inner.x is not None:
                x[variables] = inner.x
        value, bound, proved = plus(value, inner.value), plus(bound, inner.bound), proved and inner.closed
    search.offer(x)
    _finish(search, bound, proved)


def _placing(x: Ints, variables: Ints) -> Callable[[Ints], Ints]:
    def place(part: Ints) -> Ints:
        whole = x.copy()
        whole[variables] = part
        return whole

    return place
