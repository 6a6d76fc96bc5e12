"""Rows that a MILP solver can be trusted with: small integers, which no tolerance can blur.

Any other row is either rounded outward, which may admit more points, or written out in digits, which is
exact. With base B, the row Σ a x <= h becomes one row for each digit k, with integer carries c:

    Σ a_k x + c_k - B c_(k+1) <= h_k

These add up to the row. And where the row holds, the least carries that fit meet them all.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Bools, Floats, Ints, from_entries, row_indices, sum_by
from quadlin.constraints import Constraints, largest_entries
from quadlin.exact import EPS, Exact, as_integers, is_infinite, plus
from quadlin.linearization.build import linearize
from quadlin.model import Block, LinearModel
from quadlin.problem import Problem
from quadlin.search.state import Search

# Against such coefficients, a violation of 1 is well above the solvers' tolerances of 1e-6.
_LARGEST_BITS = 16
_BASE = 1 << 10


def untrusted(rows: Constraints) -> Bools:
    return np.asarray(~rows.whole | (largest_entries(rows.A) > 2**_LARGEST_BITS))


def is_trusted_as_given(rows: Constraints) -> bool:
    """Whether a user's rows are small integers with integer limits, on which their slack has no effect."""
    return not untrusted(Constraints.strict(rows.A, *rows.limits)).any()


def rounded(rows: Constraints) -> Constraints:
    """Trusted rows that lose no feasible point."""
    rough = untrusted(rows)
    if not rough.any():
        return rows
    A, row = rows.A.copy(), row_indices(rows.A)
    exponents = np.where(rough, _LARGEST_BITS - np.frexp(largest_entries(A))[1], 0)
    scaled = np.ldexp(A.data, exponents[row])
    A.data = np.rint(scaled)
    raised = sum_by(row, (A.data - scaled).clip(0), len(rows)) * (1 + A.shape[1] * EPS)
    lowered = sum_by(row, (scaled - A.data).clip(0), len(rows)) * (1 + A.shape[1] * EPS)
    with np.errstate(over="ignore"):
        lower, upper = np.ldexp(rows.outer, exponents)
    A.eliminate_zeros()
    # A limit beyond every sum is brought back to just beyond them. Rounding never crosses an integer.
    beyond = 2.0**_LARGEST_BITS * (np.diff(A.indptr) + 1)
    limits = np.stack([np.ceil(lower - lowered), np.floor(upper + raised)]).clip(-beyond, beyond)
    return Constraints.strict(A, *np.where(np.isinf(rows.limits), rows.limits, limits))


def with_exact_rows(model: LinearModel, rows: Constraints) -> LinearModel:
    """`model`, with the untrusted ones among these rows on its first columns, in digits."""
    digits = _Digits(len(model.objective))
    for k in np.flatnonzero(untrusted(rows)):
        columns, values = rows.entries(k)
        for sign, limit in zip((-1, 1), rows.exact_limits(k), strict=True):
            if not is_infinite(limit):
                digits.add(columns, sign * values, sign * limit)
    return digits.appended_to(model)


def better_points(search: Search) -> LinearModel:
    """A model of exactly the feasible points that beat the incumbent, or of all of them without one."""
    problem, precision, rows = search.problem, search.precision, rounded(search.problem.rows)
    if search.x is None:
        return with_exact_rows(linearize(Problem(0 * problem.Q, None, "max", 0, rows), "STD"), problem.rows)
    model = linearize(problem.replace(constraints=rows), "STD")
    costs, used = model.objective, np.flatnonzero(model.objective)
    digits = _Digits(len(costs))
    digits.add(used, -costs[used], -plus(precision.reach(search.value), precision.step))
    # The objective now only guides the solver, and may be coarse.
    guide = np.rint(np.ldexp(costs, _LARGEST_BITS - math.frexp(abs(costs).max(initial=0))[1]))
    binary = replace(model, objective=guide, upper=np.ones(len(costs)), integrality=np.ones(len(costs), bool))
    return with_exact_rows(digits.appended_to(binary), problem.rows)


def with_carries(model: LinearModel, values: Floats) -> Floats:
    """The values of the model's first columns, followed by the least carries that fit them."""
    carry, values = len(values), np.r_[values, np.zeros(len(model.objective) - len(values))]
    for row in model.blocks.get("digits", ()):
        span = slice(model.matrix.indptr[row], model.matrix.indptr[row + 1])
        columns, digits = model.matrix.indices[span], model.matrix.data[span]
        if carry in columns:
            values[carry] = math.ceil((digits @ values[columns] - model.row_upper[row]) / _BASE)
            carry += 1
    return np.asarray(values)


class _Digits:
    def __init__(self, columns: int) -> None:
        self.first_carry = columns
        self.entries: list[tuple[Any, Any]] = []
        self.limits: list[int] = []
        self.carries: list[tuple[int, int]] = []  # the range of each

    def add(self, columns: Ints, values: Floats, limit: Exact) -> None:
        """Add `values @ x[columns] <= limit`."""
        integers, unit = as_integers(values)
        sizes, signs, total = abs(integers), np.sign(values), abs(integers).sum()
        rest = min(max(math.floor(Fraction(limit) / unit), -total - 1), total)
        incoming: list[int] = []
        least = most = 0
        while True:
            digit, sizes = signs * (sizes % _BASE).astype(float), sizes // _BASE
            if not sizes.any():
                self._row([columns, incoming], [digit, [1] * len(incoming)], rest)
                return
            rest, own = divmod(rest, _BASE)
            least = math.ceil((least + digit.clip(max=0).sum() - own) / _BASE)
            most = math.ceil((most + digit.clip(0).sum() - own) / _BASE)
            outgoing = [self.first_carry + len(self.carries)]
            self.carries.append((least, most))
            self._row([columns, incoming, outgoing], [digit, [1] * len(incoming), [-_BASE]], own)
            incoming = outgoing

    def _row(self, columns: list[Any], values: list[Any], limit: int) -> None:
        self.entries.append((np.concatenate(columns), np.concatenate(values)))
        self.limits.append(limit)

    def appended_to(self, model: LinearModel) -> LinearModel:
        if not self.limits:
            return model
        count, old = len(self.carries), model.matrix
        width = self.first_carry + count
        row = np.repeat(np.arange(len(self.limits)), [len(columns) for columns, _ in self.entries])
        columns, values = map(np.concatenate, zip(*self.entries, strict=True))
        matrix = from_entries(row, columns, values, (len(self.limits), width))
        matrix.eliminate_zeros()
        least, most = np.array(self.carries, float).reshape(count, 2).T
        return replace(
            model,
            objective=np.r_[model.objective, np.zeros(count)],
            matrix=sp.csr_array((old.data, old.indices, old.indptr), (old.shape[0], width)),
            lower=np.r_[model.lower, least],
            upper=np.r_[model.upper, most],
            integrality=np.r_[model.integrality, np.ones(count, bool)],
        ).with_rows(Block.at_most("digits", matrix, np.array(self.limits, float)))
