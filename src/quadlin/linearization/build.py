"""Builds the model that a formulation declares."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError, check_amount
from quadlin.linearization import weights as weightings
from quadlin.linearization.aggregation import combine, multipliers, weight_matrix
from quadlin.linearization.catalog import ConstraintAware, find
from quadlin.linearization.formulation import FAMILIES, UNORDERED_V, Formulation, RowGroup
from quadlin.linearization.glover import glover
from quadlin.linearization.mixed import BinaryProducts, prepared
from quadlin.linearization.pairs import Pairs
from quadlin.linearization.rlt import rlt
from quadlin.linearization.weights import Weights
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem
from quadlin.modeling.mixed import AnyProblem, MixedProblem, check_any_problem
from quadlin.runtime.control import Control, Stopped

_Embedding = Callable[[LinearModel], LinearModel]


def linearize(
    problem: AnyProblem,
    formulation: str | Formulation = "ORSTD",
    weights: Any = "unit",
    *,
    zero_weight: float | None = None,
    symmetrize: bool = True,
    cuts: bool | str = False,
    solver: str = "highs",
) -> LinearModel:
    """The problem as a mixed-integer linear model.

    Args:
        problem: A Problem or a MixedProblem. Of the latter, the formulation gets the objective's products of
            binary variables. A convex part stays quadratic, and other products get exact rows of their own.
        formulation: A name from `formulations()`, or a `Formulation`.
        weights: For aggregated rows: "unit", "dual", "tight", or positive n × n matrices such as
            `{"a": alpha, "g": gamma}`.
        zero_weight: What "dual" puts for a dual of zero; 1 by default.
        symmetrize: With False, DW, GW, FT and PK keep the two halves of each product as given.
        cuts: Add the "triangles" or odd "cycles" that bind the LP, or both if True.
        solver: The solver that computes the duals.

    Returns:
        A `LinearModel` whose first n columns are the problem's variables.

    Raises:
        InputError: A name is unknown, or the weights, the cuts or `symmetrize` do not fit the formulation.
            Or the objective is not convex in the continuous variables, or a factor has no bounds.
        SolverError: The LP for the duals failed.
    """
    control = Control()
    try:
        model = Builder(problem, formulation, weights, zero_weight, symmetrize, solver).build(control)
        if cuts:
            from quadlin.linearization.cuts.rounds import CutParameters, with_cuts

            model = with_cuts(model, cuts, control, lambda: control.stopped, CutParameters())
    except Stopped:
        raise KeyboardInterrupt from None
    return model


class Builder:
    """Checks the arguments at once, and builds on request.

    `solver` gives the duals. A solve leaves it at HiGHS, so that every MILP solver gets the same model.
    """

    def __init__(
        self,
        problem: AnyProblem,
        formulation: str | Formulation,
        weights: Any = "unit",
        zero_weight: float | None = None,
        symmetrize: bool = True,
        solver: str = "highs",
    ) -> None:
        self.problem = check_any_problem(problem)
        self.entry = entry = find(formulation, weights)
        kind = weightings.weighting_name(weights)
        if kind == "custom" and not entry.aggregated:
            raise InputError(f"{entry.name} aggregates nothing, so it takes no custom weights")
        if zero_weight is not None and not 0 < check_amount("zero_weight", zero_weight) < math.inf:
            raise InputError(f"zero_weight must be positive and finite, not {zero_weight}")
        if not symmetrize and not _takes_asymmetry(entry):
            raise InputError(f"symmetrize=False works with DW, GW, FT and PK, not with {entry.name}")
        self.weighting = kind if entry.aggregated else None
        self.weight_seconds, self._solver = 0.0, solver
        self._weights, self._zero_weight, self._symmetrize = weights, zero_weight, symmetrize

    def build(self, control: Control, restated: Problem | None = None) -> LinearModel:
        """`restated` is the same problem with its constraints in another form."""
        problem = restated or self.problem
        if isinstance(problem, MixedProblem):
            return self.within(prepared(problem.model, problem.n, control), control)
        return self._build(problem, problem.c, self._weights, lambda model: model, control)

    def within(self, products: BinaryProducts, control: Control) -> LinearModel:
        weights = self._weights
        if isinstance(weights, Mapping):
            weights = {name: products.own_weights(matrix) for name, matrix in weights.items()}
        elif self.weighting == "custom":
            weights = products.own_weights(weights)
        costs = products.model.costs[products.columns]
        return products.embedded(self._build(products.problem, costs, weights, products.embedded, control))

    def _build(
        self, problem: Problem, costs: Floats, weights: Any, whole: _Embedding, control: Control
    ) -> LinearModel:
        """The duals are those of the `whole` model, in which the problem's variables have these `costs`."""
        entry = self.entry
        if isinstance(entry, ConstraintAware) and entry.name == "COMPACT":
            from quadlin.linearization.compact.formulation import compact

            return compact(problem, costs, control)
        if isinstance(entry, ConstraintAware):
            return {"GLOVER": glover, "RLT": rlt}[entry.name](problem)
        pairs = Pairs.ordered(problem, self._symmetrize) if entry.ordered else Pairs.unordered(problem)
        if self.weighting == "custom":
            sets = [weightings.custom(entry, pairs, weights)]
        elif self.weighting in ("dual", "tight"):
            start = time.perf_counter()
            try:
                duals = _duals(entry, pairs, whole, self._solver, control)
            finally:
                self.weight_seconds = time.perf_counter() - start
            if self.weighting == "dual":
                sets = [weightings.from_duals(entry, pairs, duals, self._zero_weight)]
            else:  # the unit rows make the model valid, and the dual rows give it the bound
                sets = [weightings.unit(entry, pairs), duals]
        else:
            sets = [weightings.unit(entry, pairs)]
        blocks = [block for group in entry.groups for block in _blocks(entry, pairs, group, sets)]
        return replace(_model(entry, pairs, blocks), weights=self.weighting)


def _takes_asymmetry(entry: Formulation | ConstraintAware) -> bool:
    if isinstance(entry, ConstraintAware) or entry.aggregated or not entry.ordered:
        return False
    return all(group.subset == "all" for group in entry.groups)


def _model(formulation: Formulation, pairs: Pairs, blocks: list[Block]) -> LinearModel:
    domains = formulation.nonnegative, formulation.at_most_one, formulation.binary
    return pairs.model(formulation.name, *domains, blocks)


def _rows(formulation: Formulation, pairs: Pairs, name: str, subset: str) -> Block:
    chosen = pairs.subset(subset)
    if name == "E":
        chosen = np.arange(pairs.count)[chosen]
        block = pairs.rows(name, FAMILIES[name], chosen[pairs.i[chosen] < pairs.j[chosen]])
        return block._replace(lower=block.upper)
    family = UNORDERED_V if name == "V" and not formulation.ordered else FAMILIES[name]
    return pairs.rows(name, family, chosen)


def _blocks(formulation: Formulation, pairs: Pairs, group: RowGroup, sets: list[Weights]) -> list[Block]:
    blocks = [_rows(formulation, pairs, name, group.subset) for name in group.families]
    if not group.summed:
        return blocks
    chosen = pairs.subset(group.subset)
    name, i = f"sum({'+'.join(group.families)})", pairs.i[chosen]
    weighted = ([(weight_matrix(i, weights[b.name][chosen], pairs.n), b) for b in blocks] for weights in sets)
    return [combine(name, terms) for terms in weighted]


def _duals(
    formulation: Formulation, pairs: Pairs, whole: _Embedding, solver: str, control: Control
) -> Weights:
    """The dual of each aggregated row in the same model without aggregation."""
    parts = [(name, group) for group in formulation.groups for name in group.families]
    # Invariant: these rows give the LP the same value without y ≤ 1, so its duals are optimal with it too.
    # The simplex method is many times slower with those bounds.
    if any(name in ("U", "V", "P") and group.subset != "q<0" for name, group in parts):
        formulation = replace(formulation, at_most_one="none")
    families = [_rows(formulation, pairs, name, group.subset) for name, group in parts]
    model = whole(_model(formulation, pairs, families))
    values = multipliers(model, solver, control)
    duals: Weights = {name: np.zeros(pairs.count) for name in formulation.aggregated}
    for (name, group), span in zip(parts, model.blocks.values(), strict=False):
        if group.summed:
            duals[name][pairs.subset(group.subset)] += values[span.start : span.stop]
    return duals
