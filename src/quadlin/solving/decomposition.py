"""Reduces a search's problem, splits it into components or cases, and puts their results back together."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from quadlin.backends.base import Settings
from quadlin.base.arrays import Ints
from quadlin.base.exact import Exact, exact_sum, plus
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.registry import Heuristics
from quadlin.methods.interface import Stage
from quadlin.methods.lp.runs import MilpSolver
from quadlin.model.objective import termwise_bounds
from quadlin.model.problem import Problem
from quadlin.reductions import dominance
from quadlin.reductions.chain import PresolveParameters, ReductionChain, narrow, reduce
from quadlin.reductions.components import Components
from quadlin.reductions.penalties.cases import PenaltyCases, penalty_cases
from quadlin.reductions.reduction import Reduction, all_values
from quadlin.reductions.screening import is_irreducible
from quadlin.search.run import Run
from quadlin.search.state import Search, SearchState, Subproblem
from quadlin.solving.scheduler import Scheduler

_Continuation = Callable[[Search, Scheduler], None]


class DecompositionParameters(ParameterSet):
    presolve: bool = True  # without it, the whole problem goes straight to the methods for a component
    presolve_share: float = 0.3  # of the time left, at most
    many_variables: int = 100  # with more, every component gets a solution before any is solved exactly
    most_splits: int = 1000  # on unverified bounds of a MILP solver
    most_depth: int = 80  # of such splits, which keeps within Python's limit on recursion


def _parameters(search: Search) -> DecompositionParameters:
    return search.parameters[DecompositionParameters]


def solve(search: Search, scheduler: Scheduler) -> None:
    if not _parameters(search).presolve:
        return _solve_connected(search, scheduler)
    begin(search, scheduler, partial(_presolve, search))


def plain_scheduler(seed: int, work_limit: float = math.inf) -> Scheduler:
    """For a solve within another job: by the structure, with HiGHS on one thread."""
    return Scheduler(MilpSolver("highs", Settings(1, seed)), subsolve, "auto", work_limit)


def subsolve(problem: Problem, outer: Search, objective_limit: Exact, rng: np.random.Generator) -> Search:
    """A plain solve with a run of its own, to the precision and the deadline of the `outer` search."""
    run = Run(outer.control, int(rng.integers(2**30)), 1, outer.parameters)
    search = Search(problem, run, outer.precision)
    search.set_objective_limit(objective_limit)
    solve(search, plain_scheduler(run.seed))
    return search


def begin(search: Search, scheduler: Scheduler, then: Callable[[Scheduler], None]) -> None:
    """Give the search a first solution and bound, and go on unless enumeration is quicker."""
    search.start_trivially()
    if search.problem.n:
        scheduler.with_fallback(search, Stage.BEFORE_PRESOLVE, then)
    else:
        search.tighten(search.value)


def _presolve(search: Search, scheduler: Scheduler) -> None:
    problem, parameters = search.problem, _parameters(search)
    if is_irreducible(problem, search.parameters):
        return _solve_connected(search, scheduler)
    search.stats.stage, time_is_up = "reducing", search.control.timer(parameters.presolve_share)
    found = None
    if scheduler.choice == "auto" and scheduler.delay(search):
        found = penalty_cases(problem, search.precision.error_budget(), search.parameters, time_is_up)
    if isinstance(found, PenaltyCases):
        # A case can have more variables than the whole, so the whole keeps its fallback.
        scheduler.with_fallback(search, Stage.COMPONENT, partial(_solve_penalized, search, found))
    elif found:
        then = partial(_apply_rules, time_is_up=time_is_up)
        finish(search, *solve_reduced(search, scheduler, ReductionChain.of(found), then))
    else:
        _apply_rules(search, scheduler, time_is_up)
    return None


def _apply_rules(search: Search, scheduler: Scheduler, time_is_up: Callable[[], bool]) -> None:
    cliques, tuning = scheduler.choice != "semidefinite", search.parameters[PresolveParameters]
    chain = reduce(search.problem, search.precision.error_budget(), cliques, tuning, time_is_up)
    narrowed = not search.control.stopped and narrow(chain)
    search.tighten(chain.bound)
    if chain.steps:
        finish(search, *solve_reduced(search, scheduler, chain, _presolve if narrowed else _split))
    else:
        _split(search, scheduler)


def finish(search: SearchState, bound: Exact, proved: bool) -> None:
    (search.conclude if proved else search.tighten)(bound)


def solve_reduced(
    search: Search,
    scheduler: Scheduler,
    chain: ReductionChain,
    then: _Continuation,
    elsewhere: Exact = -math.inf,
    lead: Exact = 0.0,
) -> tuple[Exact, bool]:
    """A bound on the points that `chain` stands for, and whether their best was proved.

    `elsewhere` and `lead` bound the search's other points, as in a `Subproblem`.
    """
    for step in chain.steps:
        search.stats.note(step.name)
    inner = Search(chain.problem, search.run, search.precision)
    part = Subproblem(inner, chain.restore, chain.lift_value, chain.lift_bound, elsewhere, lead)
    inner.set_objective_limit(chain.lower(search.objective_limit))

    def go_on(scheduler: Scheduler) -> None:
        if not inner.control.stopped and not search.is_beaten(chain.lift_bound(inner.bound)):
            then(inner, scheduler)

    with search.working_on(part):
        if search.x is not None:
            inner.offer(chain.project(search.x))
        begin(inner, scheduler, go_on)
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
    elif scheduler.delay(search) and (cases := dominance.cases(search.problem, search.precision)):
        _solve_cases(search, scheduler, cases)
    else:
        _solve_connected(search, scheduler)


def _solve_connected(search: Search, scheduler: Scheduler) -> None:
    """Where a solver's bound stays unverified, split until it can be verified or enumeration takes over."""
    scheduler.run(search, Stage.COMPONENT)
    if search.done or (unverified := scheduler.milp.unverified) is None:
        return
    search.tighten(unverified.bound)
    parameters, stats = _parameters(search), search.stats
    exhausted = search.depth > parameters.most_depth or stats.splits >= parameters.most_splits
    if exhausted or search.is_beaten(search.bound):
        return
    stats.splits += 1
    cases = _clearer_cases(search, unverified.suspects(search.problem))
    _solve_cases(search, replace(scheduler, choice="auto"), cases)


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
        bounds[k], closed[k] = solve_reduced(search, scheduler, cases[k], _presolve, elsewhere)
    # A case that was rounded too much still has a valid bound, and may be beaten by it.
    error_budget = search.precision.error_budget(search.value)
    precise = [closed[k] and step.error <= error_budget for k, step in enumerate(steps)]
    proved = all(precise[k] or bound <= search.cutoff for k, bound in enumerate(bounds))
    finish(search, max(bounds), proved)


def _solve_penalized(search: Search, penalized: PenaltyCases, scheduler: Scheduler) -> None:
    """Every row is met, or some row is violated.

    The second case goes first once it has a solution to beat, for its bound covers the first case too.
    """
    with scheduler.state.of(search) as record:
        met, bounds, closed = ReductionChain.of(penalized.met), list(penalized.ceilings), [False, False]
        search.stats.note(penalized.met.name)
        search.tighten(bounds[0])
        met_first = not _anneal_through(search, penalized.met)
        Heuristics(search).run(effort=0.1, share=0.1)
        if met_first:
            bounds[0], closed[0] = solve_reduced(search, scheduler, met, _presolve, bounds[1])
        if bounds[1] > search.cutoff and not search.done:
            # A lower value only makes the case wider. With that of a checkpoint, it is the same case as then.
            record.notes["to beat"] = to_beat = record.note("to beat", search.value)
            violated = ReductionChain.of(penalized.violated(min(to_beat, search.value)))
            others = (bounds[0], 0.0) if met_first else (-math.inf, penalized.lead)
            bounds[1], closed[1] = solve_reduced(search, scheduler, violated, _presolve, *others)
        if not met_first and not search.done:
            bounds[0], closed[0] = solve_reduced(search, scheduler, met, _presolve, bounds[1])
        finish(search, max(bounds), all(closed[k] or bounds[k] <= search.cutoff for k in (0, 1)))


def _anneal_through(search: Search, step: Reduction) -> bool:
    """Returns whether the heuristics found any point of the step's problem."""
    inner = Search(step.problem, search.run, search.precision)
    with search.working_on(Subproblem(inner, step.restore, step.lift_value, lambda _: math.inf)):
        inner.start_trivially()
        if step.problem.n:
            Heuristics(inner).run(threads=search.run.threads)
        if inner.x is not None:
            search.offer(step.restore(inner.x))
    return inner.x is not None


def _solve_components(search: Search, scheduler: Scheduler, components: Components) -> None:
    problem = search.problem
    search.stats.note("components")
    if problem.n > _parameters(search).many_variables:
        Heuristics(search).run(effort=0.1)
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
    finish(search, bound, proved)


def _placing(x: Ints, variables: Ints) -> Callable[[Ints], Ints]:
    def place(part: Ints) -> Ints:
        whole = x.copy()
        whole[variables] = part
        return whole

    return place
