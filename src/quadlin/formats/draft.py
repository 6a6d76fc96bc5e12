"""Collects what an LP, MPS or OPB file says, piece by piece, into a general model."""

import math
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.decimals import from_terms
from quadlin.formats import notes
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode
from quadlin.model.encoding import INTEGER
from quadlin.model.logic import Indicators, Logic, Sos
from quadlin.modeling.binarization import to_problem
from quadlin.modeling.continuous import without_constants
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Origins, Products, Term
from quadlin.modeling.mixed import AnyProblem, MixedProblem, with_semi_continuous

OBJECTIVE = 0
# Writers put a number of at least this size for infinity.
_INFINITY = 1e20
GUROBIS_HEADER = b"\\ LP format - for model browsing"
# Writers state an offset as the cost of a variable with one of these names, which they fix at 1.
_CONSTANTS = ("Constant", "ONE_VAR_CONSTANT")


class _Set(NamedTuple):
    name: str
    order: int
    weights: dict[int, float]  # by column
    line: int


class Draft:
    """A reader adds many terms at once, or appends to the arrays itself: a call for each is too slow."""

    def __init__(self, source: Source) -> None:
        self.source, self.sense = source, "min"
        self.names: list[str] = []
        self.lines: list[int] = []
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integers: set[int] = set()
        self.binaries: set[int] = set()
        self.row_names: list[str | None] = []
        self.row_lines = array("q")
        self.constants, self.row_lower, self.row_upper = array("d"), array("d"), array("d")
        self.rows, self.columns, self.values = array("i"), array("i"), array("d")
        self.product_rows, self.i, self.j, self.q = array("i"), array("i"), array("i"), array("d")
        self.terms: list[Term] = []  # of degree 3 and more
        self.semi_continuous: set[int] = set()
        self.indicators: dict[int, tuple[int, int, int]] = {}  # by row: the variable, its value, and the line
        self.sets: list[_Set] = []
        self.add_row(None, 1)

    def add_variable(self, name: bytes, line: int) -> int:
        self.names.append(decode(name))
        self.lines.append(line)
        return len(self.names) - 1

    def add_row(self, name: bytes | None, line: int) -> int:
        self.row_names.append(None if name is None else decode(name))
        self.row_lines.append(line)
        self.constants.append(0.0)
        self.row_lower.append(-math.inf)
        self.row_upper.append(math.inf)
        return len(self.row_names) - 1

    def add_rows(self, names: Sequence[str | None], lines: Ints, constants: Floats, sides: Floats) -> None:
        self.row_names += names
        _extend((self.row_lines, self.constants, self.row_lower, self.row_upper), (lines, constants, *sides))

    def add_linear(self, rows: Ints, columns: Any, values: Floats) -> None:
        _extend((self.rows, self.columns, self.values), (rows, columns, values))

    def add_products(self, rows: Ints, i: Any, j: Any, q: Floats) -> None:
        _extend((self.product_rows, self.i, self.j, self.q), (rows, i, j, q))

    def set_side(self, row: int, relation: str, value: float) -> None:
        """`relation` is "<=", ">=" or "="."""
        if relation != "<=":
            self.row_lower[row] = value
        if relation != ">=":
            self.row_upper[row] = value

    def bound(self, column: int, relation: str, value: float) -> None:
        if relation != "<=":
            self.lower[column] = -math.inf if value <= -_INFINITY else value
        if relation != ">=":
            self.upper[column] = math.inf if value >= _INFINITY else value

    def add_indicator(self, row: int, column: int, value: int, line: int) -> None:
        if row == OBJECTIVE or row in self.indicators:
            raise self.source.error("an indicator needs a constraint of its own", line)
        self.indicators[row] = column, value, line

    def add_set(self, name: bytes | None, order: bytes, line: int) -> None:
        if order not in (b"1", b"2"):
            raise self.source.error("a special ordered set must be S1 or S2", line)
        self.sets.append(_Set(decode(name) if name else f"s{len(self.sets)}", int(order), {}, line))

    def add_member(self, column: int, weight: float, line: int) -> None:
        """Of the last set."""
        name, _, weights, _ = self.sets[-1]
        if column in weights:
            raise self.source.error(f"the set {quoted(name)} has {quoted(self.names[column])} twice", line)
        weights[column] = weight

    def declared_again(self, column: int, times: int, line: int) -> None:
        """Gurobi lets several variables have one name, and a file cannot tell them apart."""
        cause = f"the name {quoted(self.names[column])} is declared {times} times"
        if GUROBIS_HEADER in self.source.head:
            raise self.source.error(f"{cause}; give each variable a name of its own, or write .mps", line)
        self.source.notices.append(
            f"{cause}, and is read as one variable; if they are several, give each its own name"
        )

    def general_model(self) -> GeneralModel:
        n, m = len(self.names), len(self.row_names)
        self.source.check_size(n, len(self.values) + len(self.q) + len(self.terms))
        kinds, bounds = np.full(n, CONTINUOUS), np.stack([np.zeros(n), np.full(n, np.inf)])
        for side, given in zip(bounds, (self.lower, self.upper), strict=True):
            side[list(given)] = list(given.values())
        binaries = list(self.binaries)
        kinds[[*self.integers, *binaries]] = INTEGER
        bounds[0, binaries] = bounds[0, binaries].clip(0)
        bounds[1, binaries] = bounds[1, binaries].clip(max=1)
        linear = from_terms(self.rows, self.columns, self.values, (m, n))
        sides, outward = np.array([self.row_lower, self.row_upper]), np.array([[-1], [1]])
        # A row with terms of that size means its side.
        reach = abs(linear).sum(axis=1) + np.bincount(self.product_rows, np.abs(self.q), m)
        for term in self.terms:
            reach[term.row] += abs(term.value)
        sides = np.where((outward * sides >= _INFINITY) & (reach < _INFINITY), outward * np.inf, sides)
        model = GeneralModel(
            self.sense,
            kinds,
            bounds,
            linear,
            Products.of(self.product_rows, self.i, self.j, self.q),
            np.array(self.constants),
            sides,
            Origins(self.names, self.lines),
            Origins(self.row_names, self.row_lines),
            self.terms,
        )
        return self._with_logic(model) if self.indicators or self.sets or self.semi_continuous else model

    def _with_logic(self, model: GeneralModel) -> GeneralModel:
        rows, sides = list(self.indicators), model.sides.copy()
        variables, values, lines = np.reshape(list(self.indicators.values()), (-1, 3)).T.astype(np.int64)
        for k in np.flatnonzero(~model.bits[variables])[:1]:
            name = quoted(self.names[variables[k]])
            raise self.source.error(f"the variable {name} of this indicator must be binary", int(lines[k]))
        for name, order, weights, line in self.sets:
            if order == 2 and len(set(weights.values())) < len(weights):
                raise self.source.error(f"the set {quoted(name)} has equal weights, and so no order", line)
        sets = tuple(Sos.of(name, order, [*w], [*w.values()]) for name, order, w, _ in self.sets if w)
        logic = Logic(Indicators.of(rows, variables, values, sides[:, rows]), sets)
        sides[:, rows] = [[-np.inf], [np.inf]]
        semi = np.array(sorted(self.semi_continuous), np.int64)
        return with_semi_continuous(replace(model, sides=sides, logic=logic), semi)

    def problem(self, idle_rows: Sequence[int] = ()) -> AnyProblem:
        model = self.general_model()
        if idle_rows:
            rows = ~np.isin(range(len(self.constants)), idle_rows)
            model = model.restricted(np.ones(len(self.names), bool), rows)
        if isinstance(problem := to_problem(model), MixedProblem):
            is_offset = np.array([name in _CONSTANTS for name in self.names]) & ~model.logic.involved(model.n)
            problem = MixedProblem._of(without_constants(model, is_offset & model.continuous))
        return notes.restore(self.source, problem, self.source.data, by_name=True)


def _extend(targets: Sequence["array[Any]"], parts: Sequence[Any]) -> None:
    for target, part in zip(targets, parts, strict=True):
        target.frombytes(np.asarray(part).astype(target.typecode).tobytes())
