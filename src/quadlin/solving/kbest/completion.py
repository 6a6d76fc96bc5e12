"""Completes a listing that has its best point. The methods that can list take turns with the partition."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from quadlin.base.exact import plus
from quadlin.heuristics.annealing import Annealer
from quadlin.heuristics.neighbours import offer_neighbours
from quadlin.methods.enumeration import original_variables
from quadlin.methods.partition import Partition
from quadlin.methods.registry import Advance, Job, Method
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.reductions.reduction import Reduction
from quadlin.search.checkpoint_state import Record
from quadlin.search.pool import SolutionPool
from quadlin.search.tree import Tree
from quadlin.solving.kbest.core import core
from quadlin.solving.scheduler import Scheduler

# Each round has twice the work of the last. All but the first method get this share of it.
_FIRST_TURN, _OTHERS_SHARE = 1.0, 0.25
# A problem with more variables is first cut down to its core, if it has no rows and needed no tree.
_LARGE = 200


def complete(
    pool: SolutionPool, auxiliaries: Auxiliaries, scheduler: Scheduler, enough: Callable[[SolutionPool], bool]
) -> None:
    """`enough` is asked between turns."""
    run = pool.run
    run.note("listing")
    run.stage = "listing"
    offer_neighbours(pool)
    large = pool.problem.n > _LARGE and not pool.problem.m and not run.nodes
    if large and not pool.done and not enough(pool) and (step := core(pool)):
        _complete_core(pool, step, scheduler, enough)
    else:
        original_variables.behind(partial(_take_turns, pool, scheduler, enough), pool, auxiliaries, Record())


def _complete_core(
    pool: SolutionPool, step: Reduction, scheduler: Scheduler, enough: Callable[[SolutionPool], bool]
) -> None:
    within = plus(pool.within, 2 * step.error, pool.precision.tolerance(pool.best))
    inner = SolutionPool(step.problem, pool.run, pool.count, within, pool.precision)
    pool.run.note(step.name)
    inner.offer_all(np.array([step.project(x) for x in pool.entries()[1]]))
    inner.tighten(plus(pool.bound, -step.constant, step.error))
    original_variables.behind(
        partial(_take_turns, inner, scheduler, enough), inner, Auxiliaries.none(step.problem.n), Record()
    )
    pool.offer_all(np.array([step.restore(x) for x in inner.entries()[1]]))
    bound = step.lift_bound(inner.left_out)
    if inner.closed:
        pool.waive(bound)
    pool.tighten(pool.reach if inner.closed else max(bound, pool.reach))


def _take_turns(
    pool: SolutionPool, scheduler: Scheduler, enough: Callable[[SolutionPool], bool], budget: float
) -> None:
    if pool.done:
        return
    starts, work = _starts(pool, scheduler), _FIRST_TURN
    while budget > 0:
        for place, (name, start) in enumerate(starts.items()):
            pool.run.begin(name)
            turn = min(work * (_OTHERS_SHARE if place else 1), budget)
            start()(turn)
            budget -= turn
            if not pool.done:
                offer_neighbours(pool)
            if pool.done or enough(pool):
                return
        work *= 2


def listing_methods(pool: SolutionPool, scheduler: Scheduler) -> list[Method]:
    """The semidefinite method also lists well without products, for its decoder follows the rows."""
    chosen = [method for method in scheduler.methods(pool) if method.lists]
    if not pool.problem.couplings.nnz and pool.problem.n <= _LARGE:
        chosen += Scheduler("semidefinite", scheduler.milp).methods(pool)
    return chosen


def _starts(pool: SolutionPool, scheduler: Scheduler) -> dict[str, Callable[[], Advance]]:
    """Each makes its tree when it is first called."""
    methods = listing_methods(pool, scheduler)
    job = Job(pool, Annealer(pool), scheduler.milp, tuple(method.name for method in methods))
    starts: dict[str, Callable[[], Advance]] = {m.name: cache(partial(m.start, job)) for m in methods}
    return starts | {"partition": cache(lambda: Tree(pool, Partition(pool)).grow)}
