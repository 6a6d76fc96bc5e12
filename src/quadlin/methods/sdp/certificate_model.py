"""The user's problem in the integers of a certificate, derived only by steps that a checker can follow."""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from quadlin.base.exact import Exact, common_step, is_infinite, plus
from quadlin.model.constraints import Constraints
from quadlin.model.scaling import Scaling
from quadlin.rows.integer import EXACT_BITS, IntegerRows, rounded
from quadlin.runtime.control import Stopped

Terms = tuple[tuple[int, int], ...]
T = TypeVar("T")


class CertificateModel(NamedTuple):
    """Each of the search's values is a multiple of `step`, and those multiples are the certificate's values.

    The search's row k is the certificate's row `first_row + k`, which `definitions[k]` derives.
    """

    step: Fraction
    rows: IntegerRows
    first_row: int
    definitions: list[list[Any]]

    @staticmethod
    def of(scaling: Scaling, stopped: Callable[[], bool]) -> "CertificateModel":
        """Many rows take a while, so it raises `Stopped` if told to."""
        given, sources = scaling.original.rows, _sources(scaling.original.rows, scaling.problem.rows, stopped)
        sides = [_sides(terms, given, own) for terms, own in _until(stopped, sources.items())]
        entries = [(row, *term) for row, terms in enumerate(sources) for term in terms]
        row, column, value = np.array(entries, np.int64).reshape(-1, 3).T
        lower, upper = np.array(sides, float).reshape(-1, 2).T
        rows = IntegerRows.normalized(row, column, value.astype(float), lower, upper)
        definitions = []
        for terms, own in _until(stopped, sources.items()):
            factors = [(k + 1, *factor.as_integer_ratio()) for k, factor in own]
            definitions.append(["row", [(v + 1, a) for v, a in terms], factors])
        return CertificateModel(step_of(scaling), rows, len(given) + 1, definitions)


def step_of(scaling: Scaling) -> Fraction:
    nonzero = scaling.problem.coefficients[scaling.problem.coefficients != 0]
    return Fraction(common_step(nonzero) if len(nonzero) else 1)


def _until(stopped: Callable[[], bool], items: Iterable[T]) -> Iterator[T]:
    for item in items:
        if stopped():
            raise Stopped
        yield item


def _terms(rows: Constraints, row: int) -> dict[int, float]:
    columns, values = rows.entries(row)
    return dict(zip(columns.tolist(), values.tolist(), strict=True))


def _sources(
    given: Constraints, restated: Constraints, stopped: Callable[[], bool]
) -> dict[Terms, list[tuple[int, Fraction]]]:
    """Distinct rows of small integers, each with the given rows and factors that it is nearly equal to."""
    whole, sources = rounded(restated, EXACT_BITS), dict[Terms, list[tuple[int, Fraction]]]()
    for row in _until(stopped, range(len(given))):
        own, integers = _terms(given, row), _terms(whole, row)
        terms = tuple(sorted((v, int(a)) for v, a in integers.items() if a))
        largest = max(own, key=lambda v: abs(own[v]), default=0)
        factor = Fraction(integers[largest]) / Fraction(own[largest]) if terms else Fraction(1)
        if terms and (opposite := tuple((v, -a) for v, a in terms)) in sources:
            terms, factor = opposite, -factor
        sources.setdefault(terms, []).append((row, factor))
    return sources


def _sides(terms: Terms, given: Constraints, sources: list[tuple[int, Fraction]]) -> tuple[int, int]:
    """Those that a checker derives, but at most one beyond the range of the sum."""
    integers = dict(terms)
    least, most = sum(a for _, a in terms if a < 0), sum(a for _, a in terms if a > 0)
    lower, upper = least, most
    for row, factor in sources:
        rest = [integers.get(v, 0) - factor * Fraction(a) for v, a in _terms(given, row).items()]
        below, above = (_times(factor, side) for side in given.exact_sides(row)[:: 1 if factor > 0 else -1])
        lower = math.ceil(min(max(lower, plus(below, sum(a for a in rest if a < 0))), most + 1))
        upper = math.floor(max(min(upper, plus(above, sum(a for a in rest if a > 0))), least - 1))
    return lower, upper


def _times(factor: Fraction, side: Exact) -> Exact:
    return (side if factor > 0 else -side) if is_infinite(side) else factor * Fraction(side)
