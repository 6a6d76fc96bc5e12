"""Writes a general model's rows as polynomials in bits. All sums here are exact."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, finite, row_indices
from quadlin.base.errors import InputError
from quadlin.base.exact import as_written
from quadlin.model.encoding import Encoding
from quadlin.modeling import polynomials
from quadlin.modeling.general import GeneralModel, Term
from quadlin.modeling.polynomials import MOST_DEGREE, Polynomial, check_total, size_fault


class ExpandedRow(NamedTuple):
    """`terms` are whole multiples of 1 / `denominator`. `largest` is the size of the user's largest one."""

    terms: Polynomial[int]
    denominator: int
    largest: float


def expanded(model: GeneralModel, encoding: Encoding, chosen: Bools) -> dict[int, ExpandedRow]:
    """The `chosen` rows, with their constants."""
    sums = list(_sums(encoding))
    by_row: dict[int, list[Term]] = defaultdict(list)
    total = 0
    for term in _terms(model, chosen):
        count = math.prod(len(sums[k]) for k in term.factors[: MOST_DEGREE + 1])
        if fault := size_fault(len(term.factors), count):
            raise InputError(f"the term {model.variables.product(term.factors)} {fault}")
        check_total(total := total + count * (count > 1))
        by_row[term.row].append(term)
    return {row: _multiplied_out(terms, sums) for row, terms in by_row.items()}


def _sums(encoding: Encoding) -> Iterator[Polynomial[int]]:
    """Each variable as a sum over its bits."""
    starts, sizes = encoding.weights.indptr.tolist(), encoding.weights.data.tolist()
    for k, lower in enumerate(encoding.bounds[0].tolist()):
        yield ({(): lower} if lower else {}) | {(j,): sizes[j] for j in range(*starts[k : k + 2])}


def _terms(model: GeneralModel, chosen: Bools) -> Iterator[Term]:
    for row in np.flatnonzero(chosen).tolist():
        yield Term(row, (), float(model.constants[row]))
    linear = row_indices(model.linear), model.linear.indices, model.linear.data
    for parts in (linear, model.products):
        for row, *factors, value in zip(*(part[chosen[parts[0]]].tolist() for part in parts), strict=True):
            yield Term(row, tuple(factors), value)
    yield from model.terms


def _multiplied_out(terms: list[Term], sums: list[Polynomial[int]]) -> ExpandedRow:
    values = finite("the coefficients", list({term.value for term in terms})).tolist()
    exact = {value: as_written(value) for value in values}
    denominator = math.lcm(*(value.denominator for value in exact.values()))
    whole = {value: int(fraction * denominator) for value, fraction in exact.items()}

    def product(term: Term) -> Polynomial[int]:
        constant: Polynomial[int] = {(): whole[term.value]}
        return reduce(polynomials.multiply, (sums[k] for k in term.factors), constant)

    total = polynomials.add(map(product, terms))
    largest = max((abs(term.value) for term in terms if term.factors), default=0.0)
    return ExpandedRow({key: size for key, size in total.items() if size}, denominator, largest or 1.0)
