"""Solves a general model: presolve, and then the binary solver or the methods for mixed models."""

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.exact import Exact, is_infinite, plus
from quadlin.base.parameters import Parameters
from quadlin.linearization.build import Builder
from quadlin.linearization.factor_bounds import require_factor_bounds, with_lp_bounds
from quadlin.linearization.mixed import BinaryProducts, prepared
from quadlin.methods.mixed.registry import MixedMethods, MixedSelectionParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.model.encoding import Encoding
from quadlin.model.scaling import Scaling
from quadlin.modeling.general import GeneralModel
from quadlin.modeling.integrality import refuse_continuous_products
from quadlin.reductions.mixed.binary import BinaryForm, in_bits, on_a_grid
from quadlin.reductions.mixed.integers import with_integers
from quadlin.reductions.mixed.presolve import Presolved
from quadlin.reductions.symmetry import interchangeable_values, with_values_in_order
from quadlin.rows.structure import disjoint_groups
from quadlin.runtime.control import Control, Stopped
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search, SearchState, Subproblem
from quadlin.solving import decomposition
from quadlin.solving.decomposition import DecompositionParameters
from quadlin.solving.scheduler import Scheduler


def solve(
    search: SearchState,
    model: GeneralModel,
    scheduler: Scheduler,
    point_of: Callable[[Floats], Any] = lambda x: x,
) -> None:
    """`point_of` takes the model's points to the search's, which have the same values."""
    search.stats.stage, rules = "reducing", search.parameters[MixedSelectionParameters]
    is_wanted = search.parameters[DecompositionParameters].presolve
    presolved = Presolved.of(model).run(lambda: search.control.stopped or not is_wanted)
    for step in presolved.steps:
        search.stats.note(step)
    with suppress(Stopped):
        if (bounds := _finite_bounds(search, presolved, rules)) is None:
            search.tighten(-math.inf)
            return
        model = presolved.model

        def restore(x: Floats) -> Any:
            return point_of(presolved.restore(x))

        if rules.forced == "" and (form := _binary_form(model, bounds, scheduler.choice, rules)):
            _solve_binary(search, form, restore, scheduler, is_on_grid=bool(model.continuous.any()))
        if not search.done:
            methods = MixedMethods(search, BinaryProducts(model, bounds, model.n), restore, scheduler.milp)
            _run(search, methods, scheduler, scheduler.choice)


def solve_in_integers(search: Search, encoding: Encoding, scheduler: Scheduler, record: Record) -> None:
    """For a Problem, if some of its integers are better off without their bits. The `record` then says so."""
    rules = search.parameters[MixedSelectionParameters]
    found = with_integers(search.problem, encoding, rules.widest_in_bits)
    if found and scheduler.choice != "semidefinite" and not rules.prefers_bits(found[0], found[0].bounds):
        record.notes["integers"] = True
        search.start_trivially()
        solve(search, found[0], scheduler, found[1])


def solve_formulation(
    search: SearchState, model: GeneralModel, builder: Builder, scheduler: Scheduler
) -> None:
    """The solver gets the formulation that the user named, on a model that presolve has not reduced."""
    search.stats.stage, began = "building", time.perf_counter()
    with suppress(Stopped):
        start = Presolved.of(model)
        products = prepared(start.model, model.n, search.control)
        methods = MixedMethods(search, products, start.restore, scheduler.milp, builder)
        scheduler.milp.build_seconds = time.perf_counter() - began
        _run(search, methods, scheduler, "milp")


def _run(search: SearchState, methods: MixedMethods, scheduler: Scheduler, choice: str) -> None:
    scheduler.share(search, methods.select(choice))
    _settle(search)


def _settle(search: SearchState) -> None:
    """A bound may stay above the cutoff by rounding, or by a solver's margin."""
    if search.x is not None and search.bound <= plus(
        search.value, search.precision.error_budget(search.value)
    ):
        search.conclude(search.bound)


def _finite_bounds(
    search: SearchState, presolved: Presolved, rules: MixedSelectionParameters
) -> Floats | None:
    """Refuses what no method can take. None if no point is feasible."""
    model, bounds = presolved.model, presolved.bounds
    if search.control.stopped:
        raise Stopped
    if bounds is None:
        return None
    refuse_continuous_products(model)
    # Others gain from bounds too: smaller big-Ms for indicator constraints, and fewer bits.
    helped = np.isin(range(model.n), model.linear[model.logic.indicators.row].indices) | ~model.continuous
    helped &= np.isinf(bounds).any(axis=0)
    wanted = model.in_products | (helped & (helped.sum() <= rules.most_bounding_lps))
    if (bounds := with_lp_bounds(model, bounds, wanted, search.control)) is not None:
        require_factor_bounds(model, bounds)
    return bounds


def _binary_form(
    model: GeneralModel, bounds: Floats, choice: str, rules: MixedSelectionParameters
) -> BinaryForm | None:
    if not model.continuous.any():
        return (
            in_bits(model, bounds) if choice == "semidefinite" or rules.prefers_bits(model, bounds) else None
        )
    if choice != "auto" or not rules.suits_a_grid(model):
        return None
    tighter = with_lp_bounds(model, bounds, model.continuous, Control(), 0)
    form = None if tighter is None else on_a_grid(model, tighter)
    return form if form and disjoint_groups(form.problem) else None


def _solve_binary(
    search: SearchState,
    form: BinaryForm,
    restore: Callable[[Floats], Any],
    scheduler: Scheduler,
    is_on_grid: bool,
) -> None:
    scaling, run = Scaling.of(form.problem), search.run
    problem = scaling.problem
    if is_on_grid:
        search.stats.note("continuous variables on a grid")
        if (table := interchangeable_values(problem)) is not None:
            search.stats.note("symmetry")
            problem = with_values_in_order(problem, table)
        # Tight capacities let the groups method end what the semidefinite one cannot, however small its groups.
        selection = replace(run.parameters[SelectionParameters], large_group=0)
        run = replace(run, parameters=Parameters(*run.parameters.sets.values(), selection))
    inner = Search(problem, run, auxiliaries=form.problem.auxiliaries)

    def lift_value(value: Exact) -> Exact:
        return value if is_infinite(value) else float(scaling.outward(value) or 0)

    def lift_bound(bound: Exact) -> Exact:
        return bound if is_infinite(bound) else plus(scaling.outward_bound(bound) or 0.0, form.error)

    part = Subproblem(inner, lambda x: restore(form.restore(x)), lift_value, lift_bound)
    if search.x is not None:
        inner.set_objective_limit(
            Fraction(plus(search.value, -form.problem.offset, -form.error)) / scaling.unit
        )
    with search.working_on(part), scheduler.state.of(inner):
        if not inner.closed:
            decomposition.solve(inner, scheduler)
        if inner.x is not None:
            search.offer(part.restore(inner.x))
        search.tighten(lift_bound(inner.bound))
    _settle(search)
