"""The semidefinite method with a few continuous variables on a grid, for ones such as a makespan.

All the rows of such a variable push it against its cost. So it can be rounded to the next point of a grid in
their direction, which keeps them all and loses less than the cost of one step. With that cost given back, the
binary problem on the grid is a relaxation. Its rows are far stronger in the semidefinite bound than Benders
cuts are, as they are multiplied by the other variables. Its points are offered with the best true values.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries, runs, sum_by
from quadlin.base.exact import EPS
from quadlin.base.parameters import ParameterSet
from quadlin.heuristics.registry import Heuristics
from quadlin.methods.sdp.bounding import Bounder
from quadlin.model.encoding import INTEGER
from quadlin.model.problem import Problem
from quadlin.modeling.binarization import binarized
from quadlin.modeling.bounds import LinearizedRows
from quadlin.modeling.general import NO_PRODUCTS, GeneralModel, Origins
from quadlin.modeling.integrality import grid_steps
from quadlin.modeling.substitution import Definitions
from quadlin.reductions.symmetry import interchangeable_values, with_values_in_order
from quadlin.search.state import Search, SearchState


class GridParameters(ParameterSet):
    bits: int = 11  # for each variable, at most; the decoder has to go through their values
    decoding_steps: int = 5 * 10**9  # at a node of full size; under tight rows, the decoder beats branching


def fits_a_grid(model: GeneralModel, bounds: Floats) -> bool:
    """Whether a maximization has only binary variables and such ones, with no two of those in a row."""
    row, i, j, _ = model.products
    if model.logic or row.any() or not (model.bits | model.continuous).all() or not model.bits[[i, j]].all():
        return False
    rows, own = LinearizedRows(model).rows, model.continuous
    column, a = rows.G.indices, rows.G.data
    are_alone = (sum_by(rows.row, own[column], len(rows.rhs)) <= 1).all()
    return bool(
        are_alone and (a * model.costs[column] > 0)[own[column]].all() and np.isfinite(bounds[:, own]).all()
    )


class GridBounder(Bounder):
    """`restore` takes the model's points to the search's."""

    def __init__(
        self, search: SearchState, model: GeneralModel, bounds: Floats, restore: Callable[[Floats], Any]
    ) -> None:
        tuning = search.parameters[GridParameters]
        self.model, self.restore, self._rows = model, restore, LinearizedRows(model).rows
        whole, given_back = _on_the_grid(model, bounds, tuning.bits)
        problem = Problem(whole.Q, whole.c, "max", constraints=whole.rows.in_integers())
        if (table := interchangeable_values(problem)) is not None:
            search.stats.note("symmetry")
            problem = with_values_in_order(problem, table)
        super().__init__(search, problem, self._polish)
        for_each_entry = tuning.decoding_steps // self.C.size
        self.parameters = replace(self.parameters, decodes=True, decoding_steps=for_each_entry)
        self.constant += whole.offset + given_back + 4 * EPS * abs(whole.offset)
        self._floor += whole.offset
        self._guess = Search(problem, search.run)
        self._heuristics = Heuristics(self._guess)

    def anneal(self) -> None:
        self._heuristics.run_harder()
        self._offer_guess()

    def _polish(self, x: Ints) -> None:
        self._heuristics.polish(x)
        self._offer_guess()

    def _offer_guess(self) -> None:
        if self._guess.x is not None:
            self._offer(self._guess.x)

    def _offer(self, x: Ints) -> None:
        self._offer_all(x[None])

    def _offer_all(self, points: Ints) -> int:
        model, rows, (_, i, j, q) = self.model, self._rows, self.model.products
        X = np.zeros((len(points), model.n))
        X[:, model.bits] = points[:, : model.bits.sum()]
        room = rows.rhs - (rows.G @ X.T).T
        for k in np.flatnonzero(model.continuous).tolist():
            entries, toward = rows.G.indices == k, np.sign(model.costs[k])
            ends = room[:, rows.row[entries]] / abs(rows.G.data[entries])
            X[:, k] = toward * ends.min(axis=1, initial=toward * model.bounds[int(toward > 0), k])
        values = model.constants[0] + X @ model.costs + (X[:, i] * X[:, j]) @ q
        for k in np.argsort(-values).tolist():
            if values[k] > self.search.value:
                self.search.offer(self.restore(X[k]))
        return 0


def _on_the_grid(model: GeneralModel, bounds: Floats, bits: int) -> tuple[Problem, float]:
    """With the bits of the continuous variables after the binary ones. And the most that rounding costs."""
    own = np.flatnonzero(model.continuous)
    (lower, upper), away = bounds[:, own], -np.sign(model.costs[own])
    # The grid starts at the best end. If every best value is a multiple of a step, that costs nothing.
    steps, start = grid_steps(model, bounds)[own], np.where(away > 0, lower, -upper)
    is_exact = upper - lower < steps * (2**bits - 1)
    steps = np.where(is_exact, steps, (upper - lower) / (2**bits - 1)).clip(1e-100)
    start = np.where(is_exact, np.ceil(start / steps - 1e-6) * steps, start)
    places, owner = runs(0 * own, np.where(is_exact, np.frexp(np.ceil((upper - lower) / steps))[1], bits))
    wider = model.with_variables(INTEGER, 0, 1, [None] * len(places))
    sums = from_entries(
        owner, model.n + np.arange(len(places)), (away * steps)[owner] * 2.0**places, (len(own), wider.n)
    )
    # Rounding may take a variable past its own bound, so those are left out.
    wider = replace(wider, bounds=np.where(wider.continuous, [[-np.inf], [np.inf]], wider.bounds))
    rows = len(model.constants) + np.arange(len(own))
    wider = wider.with_rows([(np.arange(len(own)), own, 1)], np.zeros(len(own)), 0)
    discrete = Definitions(own, rows, away * start, sums, NO_PRODUCTS).everywhere(wider)
    discrete = discrete.restricted(~wider.continuous, np.arange(len(wider.constants)) < len(model.constants))
    problem = binarized(replace(discrete, variables=Origins(), rows=Origins()))
    return problem, math.fsum(abs(model.costs[own]) * steps * ~is_exact)
