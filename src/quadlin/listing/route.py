"""Completes a listing that has its best point. The methods that can list take turns with the partition."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from quadlin.exact import plus
from quadlin.helper_bits import Helpers
from quadlin.heuristics.annealing import Annealer
from quadlin.listing.core import core
from quadlin.listing.neighbours import offer_neighbours
from quadlin.listing.partition import Partition
from quadlin.listing.state import Listing
from quadlin.methods import own_bits
from quadlin.methods.table import Advance, Job, Method
from quadlin.reductions.step import Step
from quadlin.search.memory import Record
from quadlin.search.tree import Tree
from quadlin.solving.route import Route

# Each round has twice the work of the last. All but the first method get this share of it.
_FIRST_TURN, _OTHERS_SHARE = 1.0, 0.25
# A problem with more variables is first cut down to its core, if it has no rows and needed no tree.
_LARGE = 200


def complete(listing: Listing, helpers: Helpers, route: Route, enough: Callable[[Listing], bool]) -> None:
    """`enough` is asked between turns."""
    run = listing.run
    run.note("listing")
    run.stage = "listing"
    offer_neighbours(listing)
    large = listing.problem.n > _LARGE and not listing.problem.m and not run.nodes
    if large and not listing.done and not enough(listing) and (step := core(listing)):
        _complete_core(listing, step, route, enough)
    else:
        own_bits.behind(partial(_take_turns, listing, route, enough), listing, helpers, Record())


def _complete_core(listing: Listing, step: Step, route: Route, enough: Callable[[Listing], bool]) -> None:
    within = plus(listing.within, 2 * step.error, listing.precision.tolerance(listing.best))
    inner = Listing(step.problem, listing.run, listing.count, within, listing.precision)
    listing.run.note(step.name)
    inner.offer_all(np.array([step.project(x) for x in listing.entries()[1]]))
    inner.tighten(plus(listing.bound, -step.constant, step.error))
    own_bits.behind(partial(_take_turns, inner, route, enough), inner, Helpers.none(step.problem.n), Record())
    listing.offer_all(np.array([step.restore(x) for x in inner.entries()[1]]))
    bound = step.lift_bound(inner.left_out)
    if inner.closed:
        listing.waive(bound)
    listing.tighten(listing.reach if inner.closed else max(bound, listing.reach))


def _take_turns(listing: Listing, route: Route, enough: Callable[[Listing], bool], budget: float) -> None:
    if listing.done:
        return
    starts, work = _starts(listing, route), _FIRST_TURN
    while budget > 0:
        for place, (name, start) in enumerate(starts.items()):
            listing.run.begin(name)
            turn = min(work * (_OTHERS_SHARE if place else 1), budget)
            start()(turn)
            budget -= turn
            if not listing.done:
                offer_neighbours(listing)
            if listing.done or enough(listing):
                return
        work *= 2


def listing_methods(listing: Listing, route: Route) -> list[Method]:
    """The semidefinite method also lists well without products, for its decoder follows the rows."""
    chosen = [method for method in route.methods(listing) if method.lists]
    if not listing.problem.couplings.nnz and listing.problem.n <= _LARGE:
        chosen += Route("semidefinite", route.milp).methods(listing)
    return chosen


def _starts(listing: Listing, route: Route) -> dict[str, Callable[[], Advance]]:
    """Each makes its tree when it is first called."""
    methods = listing_methods(listing, route)
    job = Job(listing, Annealer(listing), route.milp, tuple(method.name for method in methods))
    starts: dict[str, Callable[[], Advance]] = {m.name: cache(partial(m.start, job)) for m in methods}
    return starts | {"partition": cache(lambda: Tree(listing, Partition(listing)).grow)}
