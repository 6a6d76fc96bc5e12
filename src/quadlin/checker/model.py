"""The problem in integers, and the part of it that a node stands for."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any, NamedTuple

from quadlin.model.problem import Problem

Side = int | float  # a float only if it is infinite
# A proof may have so many rows for each variable and row of the problem.
_ROWS_PER_SIZE = 100


class Refused(Exception):
    """The certificate does not prove what it says."""


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise Refused(otherwise)


def integer(number: Any) -> int:
    require(type(number) is int, f"{number!r} is not an integer")
    return int(number)


def positive_fraction(pair: Any) -> Fraction:
    require(min(map(integer, pair)) > 0, f"{pair!r} is not a positive fraction")
    numerator, denominator = pair
    return Fraction(numerator, denominator)


class Row(NamedTuple):
    """`lower <= Σ terms[v] · x[v] <= upper`, all in integers."""

    terms: dict[int, int]
    lower: Side
    upper: Side

    @property
    def least(self) -> int:
        return sum(a for a in self.terms.values() if a < 0)

    @property
    def most(self) -> int:
        return sum(a for a in self.terms.values() if a > 0)


class Model:
    """To maximize F, the sum of the `objective`'s products. The first `rows` are exactly the problem's.

    Invariant: at any point, sign · (the problem's objective - its offset) <= unit · F + drift.
    """

    def __init__(self, problem: Problem, unit: Fraction) -> None:
        self.problem, self.unit, self.true = problem, unit, problem.n + 1
        self.sign, Q = 1 if problem.sense == "max" else -1, problem.Q.tocoo()
        self._exact = {(v, v): Fraction(c) for v, c in enumerate(problem.c.tolist(), 1)}
        for i, j, q in zip((Q.row + 1).tolist(), (Q.col + 1).tolist(), Q.data.tolist(), strict=True):
            pair = min(i, j), max(i, j)
            self._exact[pair] = self._exact[pair] + Fraction(q) if pair in self._exact else Fraction(q)
        self.objective: dict[tuple[int, int], int] = {}
        self.drift, per_unit = Fraction(0), self.sign / unit
        for pair, q in self._exact.items():
            self.objective[pair] = round(multiple := q * per_unit)
            if multiple.denominator > 1:
                self.drift += unit * max(multiple - self.objective[pair], Fraction(0))
        self.rows: dict[int, Row] = {}
        for number in range(1, problem.m + 1):
            terms = self._terms(number)
            scale = math.lcm(*(a.denominator for a in terms.values()))
            self.add_row({v: int(scale * a) for v, a in terms.items()}, [(number, Fraction(scale))])

    def _terms(self, number: int) -> dict[int, Fraction]:
        A = self.problem.A
        span = slice(A.indptr[number - 1], A.indptr[number])
        return dict(zip((A.indices[span] + 1).tolist(), map(Fraction, A.data[span].tolist()), strict=True))

    def add_row(self, terms: dict[int, int], sources: list[tuple[int, Fraction]]) -> None:
        """Its sides are those that follow from each source: a row of the problem, times a factor."""
        require(all(1 <= v < self.true for v in terms), "a row has an unknown variable")
        require(len(self.rows) < _ROWS_PER_SIZE * (self.true + self.problem.m), "it adds too many rows")
        lower: Side = -math.inf
        upper: Side = math.inf
        for number, factor in sources:
            require(1 <= number <= self.problem.m, f"the problem has no row {number}")
            given, rows = self._terms(number), self.problem.rows
            rest = [terms.get(v, 0) - factor * given.get(v, 0) for v in terms.keys() | given.keys()]
            for side, outward in enumerate((-1, 1)):
                if math.isfinite(end := rows.sides[side, number - 1]):
                    end = factor * (Fraction(end) + outward * Fraction(rows.tolerance[side, number - 1]))
                    if outward * factor > 0:
                        upper = min(upper, math.floor(end + sum(a for a in rest if a > 0)))
                    else:
                        lower = max(lower, math.ceil(end + sum(a for a in rest if a < 0)))
        self.rows[len(self.rows) + 1] = Row(terms, lower, upper)

    def is_feasible(self, ones: set[int]) -> bool:
        own = (self.rows[number] for number in range(1, self.problem.m + 1))
        return all(row.lower <= sum(a for v, a in row.terms.items() if v in ones) <= row.upper for row in own)

    def value(self, ones: set[int]) -> int:
        return sum(q for (i, j), q in self.objective.items() if i in ones and j in ones)

    def true_value(self, ones: set[int]) -> Fraction:
        terms = (q for (i, j), q in self._exact.items() if i in ones and j in ones)
        return sum(terms, Fraction(self.problem.offset))

    def true_bound(self, bound: int) -> Fraction:
        """On the user's own model, whose values differ from the problem's by the rounding of its bits."""
        rounding = Fraction(self.problem.rounding) * (1 + Fraction(1, 2**40))
        return self.sign * (self.unit * bound + self.drift + rounding) + Fraction(self.problem.offset)


class Node(NamedTuple):
    """The feasible points at which each variable in `equal` is that literal, and rows keep to `sides`.

    A variable is equal only to a later one. Those that are not in `equal` are free, and so is n + 1.
    """

    model: Model
    equal: dict[int, int]
    sides: dict[int, tuple[Side, Side]]

    @property
    def free(self) -> list[int]:
        return [v for v in range(1, self.model.true + 1) if v not in self.equal]

    def resolved(self, literal: int) -> int:
        """The literal of a free variable that has the same value."""
        if type(literal) is not int or not 0 < abs(literal) <= self.model.true:
            raise Refused(f"{literal!r} is no literal")
        while abs(literal) in self.equal:
            literal = self.equal[literal] if literal > 0 else -self.equal[-literal]
        return literal

    def merged(self, *literals: int) -> "Node | None":
        """The part in which these literals are all equal, or None if one is another's complement."""
        *others, last = sorted(set(map(self.resolved, literals)), key=abs)
        if len({abs(literal) for literal in (*others, last)}) <= len(others):
            return None
        return self._replace(equal=self.equal | {abs(a): last if a > 0 else -last for a in others})

    def within(self, number: int, lower: Side, upper: Side) -> "Node":
        """The part in which this row's sum keeps to these sides too."""
        least, most = self.sides.get(number, self.model.rows[number][1:])
        return self._replace(sides=self.sides | {number: (max(least, lower), min(most, upper))})

    def row(self, number: int) -> Row:
        """On the free variables, with its sides moved in to its range and to multiples of its divisor."""
        terms: dict[int, int] = defaultdict(int)
        for v, a in self.model.rows[number].terms.items():
            literal = self.resolved(v)
            terms[abs(literal)] += a if literal > 0 else -a
            terms[self.model.true] += 0 if literal > 0 else a  # the complement is 1 - x
        constant, divisor = terms.pop(self.model.true, 0), math.gcd(*terms.values()) or 1
        row = Row(terms, *self.sides.get(number, self.model.rows[number][1:]))
        lower = max(row.lower, row.least + constant) - constant
        upper = min(row.upper, row.most + constant) - constant
        return Row(terms, -(-lower // divisor) * divisor, upper // divisor * divisor)

    def rules_out(self, number: int, *literals: int) -> bool:
        """Whether this row shows that these literals are not all equal at any point of the node."""
        part = self.merged(*literals)
        return part is None or (row := part.row(number)).lower > row.upper
