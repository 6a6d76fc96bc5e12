"""The Problem for a model with integers, products in rows or terms of higher degree, with its way back."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from quadlin.base import labels
from quadlin.base.arrays import Bools, from_entries, row_indices, sum_by
from quadlin.base.errors import InputError
from quadlin.base.exact import INTEGER_RANGE, as_written
from quadlin.model.constraints import Constraints, feasibility_tolerance
from quadlin.model.encoding import SPIN, Encoding
from quadlin.model.problem import (
    LARGEST_COEFFICIENT,
    PlainConstraint,
    Problem,
    checked_rows,
    with_encoding,
    with_rounding,
)
from quadlin.modeling.expansion import ExpandedRow, expanded
from quadlin.modeling.general import GeneralModel
from quadlin.modeling.polynomials import Monomial
from quadlin.modeling.quadratization import shared_products

# A row of floats is refused if rounding moves its sum by more than this share of its largest coefficient.
_MOST_BLUR = 1e-6
_TOO_WIDE = "needs more than 16 digits on the bits of {}; use tighter bounds or smaller coefficients"


class TooWide(InputError):
    """Doubles cannot hold the coefficients of the bits."""


class _Row(NamedTuple):
    terms: dict[Monomial, float]
    sides: list[float]
    tolerance: float


def encoded(model: GeneralModel) -> Problem:
    """The user's rows keep their places, and the encoding's definitions follow them."""
    names = labels.distinct(model.variables.kept_names() or labels.default_names(len(model.kinds)))
    encoding = Encoding(names, model.kinds, model.bounds.astype(np.int64))
    rewritten = _rewritten_rows(model)
    polynomials = expanded(model, encoding, rewritten)
    objective = polynomials.pop(0)
    rows = [_row(model, encoding, k, polynomial) for k, polynomial in polynomials.items()]
    in_rows = (key for row in rows for key in row.terms)
    factors, short = shared_products(encoding.originals, objective.terms, in_rows)
    terms, rounding = _rounded(objective, objective.terms)
    if rounding and objective.denominator == 1 and not encoding.is_bit.all():
        raise TooWide(f"the objective {_TOO_WIDE.format(_widest(model, encoding, objective))}")
    # Decimals are exact again once their doubles' sum is rounded to the nearest multiple.
    denominator = objective.denominator if 0 < 4 * rounding * objective.denominator < 1 else 0
    pairs = np.array(factors, np.int64).reshape(-1, 2)
    encoding = replace(encoding, factors=pairs, rounding=float(rounding), denominator=denominator)
    offset, ends = terms.pop((), 0.0), [short.get(key, key) for key in terms]
    i, j = [key[0] for key in ends], [key[-1] for key in ends]
    Q = from_entries(i, j, list(terms.values()), (encoding.n, encoding.n))
    spin = bool(len(names) and (model.kinds == SPIN).all())
    problem = Problem(Q, None, model.sense, offset, _constraints(model, encoding, rewritten, rows, short))
    problem = problem.replace(Q=problem.Q, c=problem.c, spin=spin)  # the user gave no diagonal
    if not factors and (spin or encoding.is_bit.all()):
        return with_rounding(problem.replace(names=names), encoding.rounding * spin)
    return with_encoding(problem.replace(names=encoding.bit_names()), encoding)


def _rewritten_rows(model: GeneralModel) -> Bools:
    """The objective, and each row that is not linear in plain bits."""
    others = sum_by(row_indices(model.linear), ~model.bits[model.linear.indices], len(model.constants))
    chosen: Bools = model.has_products | (others > 0)
    chosen[[0, *(term.row for term in model.terms)]] = True
    return chosen


def _rounded(polynomial: ExpandedRow, terms: dict[Monomial, int]) -> tuple[dict[Monomial, float], Fraction]:
    """Doubles for some of its terms, and how far they are from them in all."""
    denominator, sizes = polynomial.denominator, list(terms.values())
    if max(map(abs, sizes), default=0) > int(LARGEST_COEFFICIENT) * denominator:
        raise InputError(f"on bits, a coefficient is beyond {LARGEST_COEFFICIENT:g}; scale the model down")
    values = [size / denominator for size in sizes]
    errors = (
        abs(top * denominator - size * bottom) / (bottom * denominator)
        for size, (top, bottom) in zip(sizes, map(float.as_integer_ratio, values), strict=True)
    )
    return dict(zip(terms, values, strict=True)), Fraction(math.fsum(errors))


def _row(model: GeneralModel, encoding: Encoding, row: int, polynomial: ExpandedRow) -> _Row:
    """In lowest integers if they fit. The tolerance is that of the user's coefficients, not of the bits'."""
    terms, tolerance = dict(polynomial.terms), Fraction(float(feasibility_tolerance(polynomial.largest)))
    unit = Fraction(1, polynomial.denominator)
    constant, reach = unit * terms.pop((), 0), unit * sum(map(abs, terms.values())) + 1
    # A side beyond every sum is brought back to just beyond them.
    ends = [
        None if math.isinf(bound) else max(-reach, min(as_written(bound) - constant, reach))
        for bound in model.sides[:, row].tolist()
    ]
    divisor = math.gcd(*terms.values()) or 1
    if reach < (step := unit * divisor) * int(INTEGER_RANGE):
        lower = -math.inf if ends[0] is None else float(math.ceil((ends[0] - tolerance) / step))
        upper = math.inf if ends[1] is None else float((ends[1] + tolerance) // step)
        return _Row({key: size // divisor for key, size in terms.items()}, [lower, upper], 0.0)
    values, error = _rounded(polynomial, terms)
    error += max((abs(Fraction(float(end)) - end) for end in ends if end and abs(end) < reach), default=0)
    if error > (0 if unit == 1 else _MOST_BLUR * polynomial.largest):
        cause = _TOO_WIDE.format(_widest(model, encoding, polynomial))
        raise model.rows.error("constraint", row, cause, first=1, kind=TooWide)
    sides = [
        side * math.inf if end is None else float(end) * (1 + (abs(end) == reach))
        for side, end in zip((-1, 1), ends, strict=True)
    ]
    return _Row(values, sides, float(tolerance + error))


def _widest(model: GeneralModel, encoding: Encoding, polynomial: ExpandedRow) -> str:
    """The variable with the largest bound among those in a polynomial."""
    owners = row_indices(encoding.weights)[[bit for key in polynomial.terms for bit in key]]
    suspects = owners if len(owners) else np.arange(len(model.kinds))
    return model.variables.label(suspects[abs(encoding.bounds[:, suspects]).max(axis=0).argmax()])


def _constraints(
    model: GeneralModel,
    encoding: Encoding,
    rewritten: Bools,
    rows: list[_Row],
    short: dict[Monomial, Monomial],
) -> Constraints:
    plain, changed = np.flatnonzero(~rewritten), np.flatnonzero(rewritten)[1:]
    sides = model.shifted_sides[:, plain]
    given = checked_rows(PlainConstraint(model.linear[plain] @ encoding.weights, *sides), encoding.n)
    entries = [(k, short.get(key, key)[0], a) for k, row in enumerate(rows) for key, a in row.terms.items()]
    i, j, values = np.reshape(entries, (-1, 3)).T
    A = from_entries(i, j, values, (len(rows), encoding.n))
    tolerance = np.array([[row.tolerance for row in rows]] * 2)
    others = Constraints(A, np.reshape([row.sides for row in rows], (-1, 2)).T, tolerance)
    return given.joined(others).select(np.argsort(np.r_[plain, changed]))
