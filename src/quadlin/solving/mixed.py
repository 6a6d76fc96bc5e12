"""Solves a general model: presolve, and then the binary solver or the methods for mixed models."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.errors import InputError
from quadlin.base.exact import Exact, is_infinite, plus
from quadlin.heuristics.registry import Heuristics
from quadlin.linearization.build import Builder
from quadlin.linearization.convex.part import convex_variables, separated
from quadlin.linearization.factor_bounds import require_factor_bounds, with_lp_bounds
from quadlin.linearization.mixed import BinaryProducts, prepared
from quadlin.methods.mixed.registry import MixedMethods, MixedSelectionParameters
from quadlin.model.encoding import Encoding, is_encodable
from quadlin.model.problem import Problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.binarization import binarized
from quadlin.modeling.bounds import with_big_ms
from quadlin.modeling.general import GeneralModel, Origins
from quadlin.reductions.mixed.integers import with_convex_integers, with_integers
from quadlin.reductions.mixed.presolve import Presolved
from quadlin.runtime.control import Stopped
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search, SearchState, Subproblem
from quadlin.solving import decomposition, heuristic
from quadlin.solving.decomposition import DecompositionParameters
from quadlin.solving.scheduler import Scheduler

_Restore = Callable[[Floats], Any]


def solve(
    search: SearchState, model: GeneralModel, scheduler: Scheduler, point_of: _Restore = lambda x: x
) -> None:
    """`point_of` takes the model's points to the search's, which have the same values.

    Under the method "heuristic", a model that does not become binary gets only a share of the time.
    """
    search.stats.stage, is_wanted = "reducing", search.parameters[DecompositionParameters].presolve
    presolved = Presolved.of(model).run(lambda: search.control.stopped or not is_wanted)
    for step in presolved.steps:
        search.stats.note(step)

    def restore(x: Floats) -> Any:
        return point_of(presolved.restore(x))

    choice = _exact_choice(scheduler)
    with suppress(Stopped):
        whole, bounds, rules = presolved.model, presolved.bounds, search.parameters[MixedSelectionParameters]
        if bounds is None:
            return search.tighten(-math.inf)
        if search.control.stopped:
            return None
        keeps_integers = choice == "auto" and rules.keeps_integers(whole, bounds)
        model, convex = separated(whole, convex_variables(whole, bounds, keeps_integers))
        if (bounds := _finite_bounds(search, model, bounds)) is None:
            return search.tighten(-math.inf)
        if not len(convex.q) and (problem := _in_bits(search, model, bounds, choice)):
            _solve_binary(search, problem, restore, scheduler)
        with heuristic.exact_share(search) if scheduler.choice == "heuristic" else nullcontext():
            if not search.done:
                products = BinaryProducts(model, bounds, model.n, convex)
                _run(search, MixedMethods(search, products, restore, scheduler.milp), scheduler, choice)


def _exact_choice(scheduler: Scheduler) -> str:
    return "auto" if scheduler.choice == "heuristic" else scheduler.choice


def solve_in_integers(search: Search, encoding: Encoding, scheduler: Scheduler, record: Record) -> None:
    """For a Problem, if some of its integers are better off without their bits. The `record` then says so."""
    rules = search.parameters[MixedSelectionParameters]
    found = with_convex_integers(search.problem, encoding) if _exact_choice(scheduler) == "auto" else None
    if not (found and _is_convex_in_integers(found[0], rules)):
        found = with_integers(search.problem, encoding, rules.widest_in_bits)
        found = None if found and rules.prefers_bits(found[0], found[0].bounds) else found
    if found and scheduler.choice != "semidefinite":
        record.notes["integers"] = True
        search.start_trivially()
        solve(search, found[0], scheduler, found[1])


def _is_convex_in_integers(model: GeneralModel, rules: MixedSelectionParameters) -> bool:
    is_wanted = rules.keeps_integers(model, model.bounds)
    return is_wanted and bool(convex_variables(model, model.bounds, with_integers=True).any())


def solve_formulation(
    search: SearchState, model: GeneralModel, builder: Builder, scheduler: Scheduler
) -> None:
    """The solver gets the formulation that the user named, on a model that presolve has not reduced."""
    search.stats.stage, began = "building", time.perf_counter()
    with suppress(Stopped):
        start = Presolved.of(model)
        products = prepared(start.model, model.n, search.control)
        scheduler.milp.build_seconds = time.perf_counter() - began
        methods = MixedMethods(search, products, start.restore, scheduler.milp, builder)
        _run(search, methods, scheduler, "milp")


def _run(search: SearchState, methods: MixedMethods, scheduler: Scheduler, choice: str) -> None:
    for group in methods.select(choice):
        scheduler.share(search, group)


def _finite_bounds(search: SearchState, model: GeneralModel, bounds: Floats) -> Floats | None:
    """Refuses a product whose factor has none. None if no point is feasible."""
    # Others gain from bounds too: smaller big-Ms for indicator constraints, and fewer bits.
    helped = np.isin(range(model.n), model.linear[model.logic.indicators.row].indices) | ~model.continuous
    helped &= np.isinf(bounds).any(axis=0)
    helped &= helped.sum() <= search.parameters[MixedSelectionParameters].most_bounding_lps
    if (found := with_lp_bounds(model, bounds, model.in_products | helped, search.control)) is not None:
        require_factor_bounds(model, found)
    return found


def _in_bits(search: SearchState, model: GeneralModel, bounds: Floats, choice: str) -> Problem | None:
    """The model as a binary problem, if it is discrete and that suits it."""
    rules = search.parameters[MixedSelectionParameters]
    if rules.forced or model.continuous.any() or not is_encodable(bounds).all():
        return None
    if choice == "semidefinite" or rules.prefers_bits(model, bounds):
        with suppress(InputError):  # the bits' coefficients are too many, or too long
            plain = with_big_ms(replace(model, bounds=bounds), bounds)
            return binarized(replace(plain, variables=Origins(), rows=Origins()))
    return None


def _solve_binary(search: SearchState, problem: Problem, restore: _Restore, scheduler: Scheduler) -> None:
    scaling = Scaling.of(problem)
    inner = Search(scaling.problem, search.run, auxiliaries=problem.auxiliaries)

    def point_of(x: Ints) -> Any:
        return restore((problem.encoding.values(x) if problem.encoding else x).astype(float))

    def lifted(outward: Callable[[Exact], float | None]) -> Callable[[Exact], Exact]:
        return lambda value: value if is_infinite(value) else outward(value) or 0.0

    part = Subproblem(inner, point_of, lifted(scaling.outward), lifted(scaling.outward_bound))
    if search.x is not None:
        inner.set_objective_limit(Fraction(plus(search.value, -problem.offset)) / scaling.unit)
    with search.working_on(part), scheduler.state.of(inner):
        if not inner.closed:
            Heuristics(inner).run_first()
            (heuristic if scheduler.choice == "heuristic" else decomposition).solve(inner, scheduler)
        if inner.x is not None:
            search.offer(point_of(inner.x))
        search.tighten(part.lift_bound(inner.bound))
    search.settle()
