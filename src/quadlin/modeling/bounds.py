"""The bounds that a general model's rows imply, and the big-Ms that follow from those."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, from_entries, sum_by, widened
from quadlin.base.decimals import decimal_steps
from quadlin.base.exact import EPS
from quadlin.model.logic import Indicators
from quadlin.modeling.evaluation import Evaluator
from quadlin.modeling.general import GeneralModel, product_ranges
from quadlin.rows.bounds import Inequalities, dominated, propagated

_MOST_ROUNDS = 60


def whole_bounds(model: GeneralModel) -> Floats:
    """The model's own bounds, with those of integers rounded inward."""
    rounded = np.stack([np.ceil(model.bounds[0]), np.floor(model.bounds[1])])
    return np.where(model.continuous, model.bounds, rounded) + 0.0


def slope_ranges(model: GeneralModel, bounds: Floats) -> Floats:
    """The least and the most slope along each variable, within the bounds, of the objective to maximize."""
    _, i, j, q = model.products.select(model.products.row == 0)
    low, high = bounds[:, np.r_[j, i]] * (model.sign * np.r_[q, q])
    ends = np.minimum(low, high), np.maximum(low, high)
    return np.stack([model.sign * model.costs + sum_by(np.r_[i, j], end, model.n) for end in ends])


class LinearizedRows:
    """A quadratic model's rows as inequalities, with one more column for each product `i`, `j` in them.

    The objective is one of the rows if only points that are worth `least` or more, to maximize, are wanted.
    """

    def __init__(self, model: GeneralModel, least: float = -np.inf) -> None:
        self.model, (m, n) = model, model.linear.shape
        row, i, j, q = model.products.select((model.products.row > 0) | (least > -np.inf)).summed()
        (self.i, self.j), pair = np.unique(np.stack([i, j]), axis=1, return_inverse=True)
        shape = m, n + len(self.i)
        A = sp.csr_array(widened(model.linear, shape[1]) + from_entries(row, n + pair.ravel(), q, shape))
        sides = model.stated_sides
        sides[int(model.sense == "min"), 0] = model.sign * least
        self.rows = Inequalities.of(A, replace(model, sides=sides).shifted_sides, model.logic.indicators)

    @cached_property
    def _steps(self) -> Floats:
        rows = self.rows
        return decimal_steps(np.r_[rows.row, : len(rows.rhs)], np.r_[rows.G.data, rows.rhs], len(rows.rhs))

    @cached_property
    def rounding_room(self) -> Floats:
        """The tolerance of each inequality of discrete variables, unless its numbers are integers."""
        evaluator = Evaluator(self.model)
        of_discrete_rows = evaluator.tolerances * evaluator.discrete_rows
        return np.asarray(of_discrete_rows[self.rows.origin] * (self._steps < 1))

    @property
    def tolerances(self) -> Floats:
        """The same, unless its numbers are multiples of a larger step, so that no violation is small."""
        return np.asarray(self.rounding_room * (self._steps <= self.rounding_room))

    def with_products(self, bounds: Floats) -> Floats:
        ranges = product_ranges(bounds, self.i, self.j)
        ranges[0] = np.where(self.i == self.j, (np.clip(0, *bounds[:, self.i])) ** 2, ranges[0])
        return np.asarray(np.c_[bounds, ranges])

    def propagated(self, bounds: Floats) -> Floats | None:
        """Bounds that every feasible point within these meets, or None if there is none."""
        model, tolerance = self.model, Evaluator(self.model).tolerances
        integer = np.r_[~model.continuous, ~(model.continuous[self.i] | model.continuous[self.j])]
        for _ in range(_MOST_ROUNDS):
            if (bounds[0] > bounds[1]).any():
                return None
            if (found := propagated(self.rows, tolerance, self.with_products(bounds), integer)) is None:
                return None
            before, bounds = bounds, self._from_products(found[:, : model.n], found[:, model.n :])
            if np.array_equal(before, bounds):
                break
        return None if (bounds[0] > bounds[1]).any() else bounds

    def _from_products(self, bounds: Floats, products: Floats) -> Floats:
        """The size of a product limits that of a factor, if it is a square or the other one cannot be 0."""
        largest, sizes = abs(products).max(axis=0, initial=0), np.full(self.model.n, np.inf)
        smallest = abs(np.clip(0, *bounds))
        for own, other in ((self.i, self.j), (self.j, self.i)):
            quotient = np.divide(
                largest, smallest[other], out=np.full(len(own), np.inf), where=smallest[other] > 0
            )
            np.minimum.at(sizes, own, np.where(own == other, np.sqrt(largest), quotient) * (1 + 4 * EPS))
        sizes = np.where(self.model.continuous, sizes, np.floor(sizes))
        return np.stack([np.maximum(bounds[0], 0 - sizes), np.minimum(bounds[1], sizes)])

    def dominated(self, bounds: Floats) -> Floats:
        """Tighter bounds that keep a best point, from ones that hold at every feasible point."""
        model, more = self.model, (0, len(self.i))
        movable = ~np.isin(range(model.n), np.r_[self.i, self.j]) & ~model.logic.involved(model.n)
        slopes, integer = np.pad(slope_ranges(model, bounds), ((0, 0), more)), np.pad(~model.continuous, more)
        found = dominated(self.rows, slopes, self.with_products(bounds), integer, np.pad(movable, more))
        return found[:, : model.n]


def with_big_ms(model: GeneralModel, bounds: Floats, most: float = np.inf) -> GeneralModel:
    """Indicator constraints as plain rows, where the bounds keep every violation below `most` times the
    row's largest coefficient. Each M is that largest violation, so no point within the bounds is lost.
    """
    indicators = model.logic.indicators
    if not len(indicators.row):
        return model
    linearized = LinearizedRows(model)
    rows, m = linearized.rows, len(model.constants)
    big_m = rows.largest_violations(linearized.with_products(bounds))
    is_done = sum_by(rows.origin, ~(big_m < most * model.scales[rows.origin]), m) == 0
    # A row with M = 0 stays too, for the bounds may rest on it.
    chosen = np.flatnonzero((rows.switch >= 0) & is_done[rows.origin])
    # With the switch at its value, `G x + slope · (switch - value) <= rhs` is the row itself.
    G, slope = rows.G[chosen].tocoo(), big_m[chosen] * (2 * rows.value[chosen] - 1)
    own, pair = G.col < model.n, G.col[G.col >= model.n] - model.n
    entries = (G.row[own], G.col[own], G.data[own]), (np.arange(len(chosen)), rows.switch[chosen], slope)
    products = model.products.of(G.row[~own], linearized.i[pair], linearized.j[pair], G.data[~own])
    sides = np.full(len(chosen), -np.inf), rows.rhs[chosen] + slope * rows.value[chosen]
    kept = np.ones(m + len(chosen), bool)
    kept[indicators.row[is_done[indicators.row]]] = False
    return model.with_rows(entries, *sides, products).restricted(np.ones(model.n, bool), kept)


def with_decided_indicators(model: GeneralModel, bounds: Floats) -> GeneralModel:
    """An indicator constraint whose switch is fixed becomes a plain row, or one without sides."""
    indicators: Indicators = model.logic.indicators
    lower, upper = bounds[:, indicators.variable]
    applying, sides = indicators.select((lower == upper) & (lower == indicators.value)), model.sides.copy()
    sides[:, applying.row] = applying.sides
    return replace(
        model, sides=sides, logic=model.logic._replace(indicators=indicators.select(lower < upper))
    )
