"""Reduces a search's problem, splits it into components, and puts their results back together."""

import math
from collections.abc import Callable

import numpy as np

from quadlin.arrays import Floats, Ints, row_indices, sum_by
from quadlin.heuristics.annealing import Annealer
from quadlin.methods import enumeration
from quadlin.problem import Problem
from quadlin.reductions.chain import Chain, reduce
from quadlin.reductions.components import Components
from quadlin.reductions.penalties import soften
from quadlin.search.state import Part, Search
from quadlin.solving.route import Route

# With this many products, a first solution comes before the reductions, in case time runs out.
_LARGE = 50_000
_REDUCING_SHARE = 0.3
# With this many variables, every component gets a solution before any is solved exactly.
_MANY = 100


def solve(search: Search, route: Route) -> None:
    problem = search.problem
    if _begin(search, route, np.zeros(problem.n, np.int64)):
        return
    if problem.couplings.nnz > _LARGE:
        Annealer(search).polish(np.zeros(problem.n, np.int64))
    search.run.stage = "reducing"
    chain = reduce(problem, route.method != "semidefinite", search.control.allowance(_REDUCING_SHARE))
    if not chain.problem.m:
        chain.add(soften(chain.problem))
    search.tighten(chain.bound)
    for step in chain.steps:
        search.run.note(step.name)
    if chain.steps:
        _solve_reduced(search, route, chain)
    else:
        _split(search, route)


def _begin(search: Search, route: Route, guess: Ints) -> bool:
    """Give the search a first solution and bound. Returns whether it was small enough to finish."""
    search.offer(guess)
    search.tighten(_termwise_bounds(search.problem).sum())
    if search.problem.n > (enumeration.MOST_VARIABLES if route.method == "auto" else 0):
        return False
    if search.problem.n:
        route.announce(search, "enumeration")
    if (x := enumeration.best_point(search.problem)) is not None:
        search.offer(x)
    search.close()
    return True


def _solve_reduced(search: Search, route: Route, chain: Chain) -> None:
    problem = chain.problem
    inner = Search(problem, search.run, search.precision.for_part(problem))
    with search.working_on(Part(inner, chain.restore, problem.offset, problem.offset)):
        inner.offer(np.zeros(problem.n, np.int64))
        if not _begin(
            inner, route, np.zeros(problem.n, np.int64) if search.x is None else chain.project(search.x)
        ):
            _split(inner, route)
        if inner.x is not None:
            search.offer(chain.restore(inner.x))
        search.tighten(inner.bound + problem.offset)


def _split(search: Search, route: Route) -> None:
    problem, components = search.problem, Components(search.problem)
    if len(components.variables) == 1:
        route.solve(search)
        return
    search.run.note("components")
    if problem.n > _MANY:
        Annealer(search).run(effort=0.1)
    x = np.zeros(problem.n, np.int64) if search.x is None else search.x.copy()
    values, bounds = x * (problem.Q @ x + problem.c), _termwise_bounds(problem)
    # The value and the bound of all the components but the one under way.
    value, bound = search.value, bounds.sum()
    solved = []
    for variables, part in zip(components.variables, components, strict=True):
        if search.done or bound == -math.inf:
            break
        inner = Search(part, search.run, search.precision.for_part(part, part.n / problem.n))
        value, bound = value - values[variables].sum(), bound - bounds[variables].sum()
        with search.working_on(Part(inner, _placing(x, variables), value, bound)):
            inner.offer(x[variables])
            solve(inner, route)
            if inner.x is not None:
                x[variables] = inner.x
        value, bound = value + inner.value, bound + inner.bound
        bounds[variables] = 0
        solved.append(inner.bound)
    search.offer(x)
    search.tighten(math.fsum(solved) + bounds.sum())


def _termwise_bounds(problem: Problem) -> Floats:
    """The most that each variable can add, with half of each product that it takes part in."""
    S = problem.symmetric
    return (problem.c + sum_by(row_indices(S), S.data.clip(0), problem.n) / 2).clip(0)


def _placing(x: Ints, variables: Ints) -> Callable[[Ints], Ints]:
    def place(part: Ints) -> Ints:
        whole = x.copy()
        whole[variables] = part
        return whole

    return place
