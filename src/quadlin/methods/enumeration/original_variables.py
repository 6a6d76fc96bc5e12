"""Tries every value of the original variables. In those, the objective and each row are polynomials.

A table has a polynomial's values for all the low bits, at one value of the high ones.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, row_indices, sum_by
from quadlin.base.exact import sum_error
from quadlin.base.kernels import kernel
from quadlin.base.parameters import ParameterSet
from quadlin.search.state import Search
from quadlin.search.tree import Expansion


class OriginalVariablesParameters(ParameterSet):
    table_bits: int = 16  # the variables of one table
    tables_per_node: int = 64  # a node with more is split
    seconds_per_point: float = 3e-9  # for the count of work
    few: int = 8  # so few candidates are checked one by one, and not by a table for each row


class _Polynomial(NamedTuple):
    """Each term is a product of the bits in its mask."""

    masks: Ints
    values: Floats

    @staticmethod
    def of(masks: Ints, values: Floats) -> "_Polynomial":
        distinct, copy = np.unique(masks, return_inverse=True)
        return _Polynomial(distinct, sum_by(copy, values, len(distinct)))


@kernel()
def _polynomial_table(polynomial: _Polynomial, base: int, table: Floats) -> None:
    """The values at the points from `base` on. Each is a sum in which no term is more than once."""
    low = len(table) - 1
    for k in range(len(table)):
        table[k] = 0.0
    for term, mask in enumerate(polynomial.masks):
        if not mask & ~(base | low):
            table[mask & low] += polynomial.values[term]
    half = 1
    while half < len(table):  # each point gets the terms of the one that lacks this bit
        for start in range(0, len(table), 2 * half):
            without, with_bit = table[start : start + half], table[start + half : start + 2 * half]
            for k in range(half):
                with_bit[k] += without[k]
        half *= 2


class Span(NamedTuple):
    """The points whose original bits spell the numbers from `start` on. `size` is a power of two."""

    bound: float
    start: int
    size: int


class OriginalVariables:
    """Invariant: the last rows make each auxiliary variable its product, so no other point is feasible."""

    def __init__(self, search: Search) -> None:
        self.search, self._parameters = search, search.parameters[OriginalVariablesParameters]
        problem, auxiliaries = search.problem, search.auxiliaries
        self.auxiliaries = auxiliaries
        self.width = 1 << min(auxiliaries.originals, self._parameters.table_bits)
        masks, pairs = auxiliaries.masks(), problem.couplings
        terms = np.r_[masks, masks[row_indices(pairs)] | masks[pairs.indices]]
        self._objective = _Polynomial.of(terms, problem.coefficients)
        self._rounding = float(sum_error(abs(problem.coefficients).sum(), len(terms) + 1, problem.integral))
        rows = auxiliaries.without_definitions(problem.rows)
        entries = map(rows.entries, range(len(rows)))
        polynomials = [_Polynomial.of(masks[columns], values) for columns, values in entries]
        self._rows = list(zip(polynomials, *rows.outer, strict=True))

    def root(self) -> Span:
        return Span(math.inf, 0, 1 << self.auxiliaries.originals)

    def fits(self, node: Span) -> bool:
        return 0 <= node.start < node.start + node.size <= 1 << self.auxiliaries.originals

    def expand(self, node: Span, rng: np.random.Generator) -> Expansion[Span]:
        if node.size > self._parameters.tables_per_node * self.width:
            half = node.size // 2
            return Expansion([Span(node.bound, node.start + k, half) for k in (half, 0)], 0, 0.0)
        values, sums = np.empty((2, self.width))
        for base in range(node.start, node.start + node.size, self.width):
            if self.search.done or not self._offer_table(base, values, sums):
                return Expansion([node], 0, 0.0)
        return Expansion([], 1, self._parameters.seconds_per_point * node.size)

    def _offer_table(self, base: int, values: Floats, sums: Floats) -> bool:
        """Offer each point that may beat the cutoff, best first. Returns False if it was stopped."""
        steps = 8 * (1 + len(self._rows)) << self.auxiliaries.originals
        search, fill = self.search, _polynomial_table.sized(steps)
        fill(self._objective, base, values)
        places = np.flatnonzero(values > search.cutoff - self._rounding)
        for polynomial, lower, upper in self._rows:
            if len(places) > self._parameters.few:
                fill(polynomial, base, sums)
                places = places[(lower <= sums[places]) & (sums[places] <= upper)]
        places, count = places[np.argsort(-values[places], kind="stable")], self._parameters.few
        while len(places) and not search.done:
            bits = (base + places[:count, None]) >> np.arange(self.auxiliaries.originals) & 1
            search.offer_all(self.auxiliaries.completed(bits))
            places, count = places[count:], min(4 * count, 2048)
            places = places[values[places] > search.cutoff - self._rounding]
        return not len(places)
