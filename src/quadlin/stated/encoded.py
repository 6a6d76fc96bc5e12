"""The Problem for a model with integers, products in rows or terms of higher degree, with its way back."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from quadlin import labels
from quadlin.arrays import Bools, from_entries, row_indices, sum_by
from quadlin.constraints import Constraints, given_slack
from quadlin.encoding import SPIN, Encoding
from quadlin.errors import InputError
from quadlin.exact import WHOLE_RANGE, as_written
from quadlin.problem import LARGEST_COEFFICIENT, Problem, Rows, checked_rows, with_encoding, with_rounding
from quadlin.stated.expansion import Polynomial, expanded
from quadlin.stated.model import Stated
from quadlin.stated.products import Monomial, shared_products

# A row of floats is refused if rounding moves its sum by more than this share of its largest coefficient.
_MOST_BLUR = 1e-6
_TOO_WIDE = "needs more than 16 digits on the bits of {}; use tighter bounds or smaller coefficients"


class _Row(NamedTuple):
    terms: dict[Monomial, float]
    limits: list[float]
    slack: float


def encoded(model: Stated) -> Problem:
    """The user's rows keep their places, and the encoding's definitions follow them."""
    names = labels.distinct(model.variables.kept_names() or labels.default_names(len(model.kinds)))
    encoding = Encoding(names, model.kinds, model.bounds.astype(np.int64))
    rewritten = _rewritten_rows(model)
    polynomials = expanded(model, encoding, rewritten)
    objective = polynomials.pop(0)
    rows = [_row(model, encoding, k, polynomial) for k, polynomial in polynomials.items()]
    factors, short = shared_products(
        encoding.own, objective.terms, (key for row in rows for key in row.terms)
    )
    terms, rounding = _rounded(objective, objective.terms)
    if rounding and objective.denominator == 1 and not encoding.is_bit.all():
        raise InputError(f"the objective {_TOO_WIDE.format(_widest(model, encoding, objective))}")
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


def _rewritten_rows(model: Stated) -> Bools:
    """The objective, and each row that is not linear in plain bits."""
    others = sum_by(row_indices(model.linear), ~model.bits[model.linear.indices], len(model.constants))
    chosen: Bools = model.has_products | (others > 0)
    chosen[[0, *(term.row for term in model.terms)]] = True
    return chosen


def _rounded(polynomial: Polynomial, terms: dict[Monomial, int]) -> tuple[dict[Monomial, float], Fraction]:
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


def _row(model: Stated, encoding: Encoding, row: int, polynomial: Polynomial) -> _Row:
    """In lowest integers if they fit. The slack is that of the user's coefficients, and not of the bits'."""
    terms, slack = dict(polynomial.terms), Fraction(float(given_slack(polynomial.largest)))
    unit = Fraction(1, polynomial.denominator)
    constant, reach = unit * terms.pop((), 0), unit * sum(map(abs, terms.values())) + 1
    # A limit beyond every sum is brought back to just beyond them.
    ends = [
        None if math.isinf(limit) else max(-reach, min(as_written(limit) - constant, reach))
        for limit in model.limits[:, row].tolist()
    ]
    divisor = math.gcd(*terms.values()) or 1
    if reach < (step := unit * divisor) * int(WHOLE_RANGE):
        lower = -math.inf if ends[0] is None else float(math.ceil((ends[0] - slack) / step))
        upper = math.inf if ends[1] is None else float((ends[1] + slack) // step)
        return _Row({key: size // divisor for key, size in terms.items()}, [lower, upper], 0.0)
    values, error = _rounded(polynomial, terms)
    error += max((abs(Fraction(float(end)) - end) for end in ends if end and abs(end) < reach), default=0)
    if error > (0 if unit == 1 else _MOST_BLUR * polynomial.largest):
        cause = _TOO_WIDE.format(_widest(model, encoding, polynomial))
        raise model.rows.error("constraint", row, cause, first=1)
    limits = [
        side * math.inf if end is None else float(end) * (1 + (abs(end) == reach))
        for side, end in zip((-1, 1), ends, strict=True)
    ]
    return _Row(values, limits, float(slack + error))


def _widest(model: Stated, encoding: Encoding, polynomial: Polynomial) -> str:
    """The variable with the largest bound among those in a polynomial."""
    owners = row_indices(encoding.weights)[[bit for key in polynomial.terms for bit in key]]
    suspects = owners if len(owners) else np.arange(len(model.kinds))
    return model.variables.label(suspects[abs(encoding.bounds[:, suspects]).max(axis=0).argmax()])


def _constraints(
    model: Stated, encoding: Encoding, rewritten: Bools, rows: list[_Row], short: dict[Monomial, Monomial]
) -> Constraints:
    plain, changed = np.flatnonzero(~rewritten), np.flatnonzero(rewritten)[1:]
    limits = model.sides[:, plain]
    given = checked_rows(Rows(model.linear[plain] @ encoding.weights, *limits), encoding.n)
    A = from_entries(
        [k for k, row in enumerate(rows) for _ in row.terms],
        [short.get(key, key)[0] for row in rows for key in row.terms],
        [value for row in rows for value in row.terms.values()],
        (len(rows), encoding.n),
    )
    slack = np.array([[row.slack for row in rows]] * 2)
    others = Constraints(A, np.reshape([row.limits for row in rows], (-1, 2)).T, slack)
    return given.joined(others).select(np.argsort(np.r_[plain, changed]))
