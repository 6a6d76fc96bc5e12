"""QPLIB's positional format, in today's dialect and that of 2018. An entry `i j q` adds q/2 x_i x_j."""

import re
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Sparse, row_indices
from quadlin.base.decimals import from_terms
from quadlin.formats import entries, notes
from quadlin.formats.document import Document
from quadlin.formats.entries import exact
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Line, Source
from quadlin.model.encoding import INTEGER
from quadlin.modeling.binarization import to_problem
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Origins, Products
from quadlin.modeling.mixed import AnyProblem

# The kinds of objective, variables and constraints.
KIND = re.compile(r"[LDCQ][CBMIG][NBLDCQ]\b")
_INFINITY = 1e308


class _Cursor:
    def __init__(self, source: Source) -> None:
        self.source, self.lines = source, source.lines()
        self.line = Line(1, "", 0)

    def field(self, what: str) -> str:
        line = next(self.lines, None)
        if line is None:
            raise self.source.error(f"the file ends before {what}", self.line)
        self.line = line
        return line.fields[0]

    def alone(self, what: str) -> str:
        """A value that only words may follow; a second number means that a count above was too small."""
        text = self.field(what)
        self.ends_after(1, what)
        return text

    def ends_after(self, count: int, what: str) -> None:
        """The format takes words behind a line's values for a comment. A number there would be lost."""
        if len(self.line.fields) > count and re.match(r"[-+.\d]", self.line.fields[count]):
            raise self.source.error(f"expected {what}, found {quoted(self.line.text)}", self.line)

    def number(self, what: str, infinite: bool = False) -> float:
        return self.source.number(self.alone(what), self.line, infinite)

    def count(self, what: str) -> int:
        count = self.source.count(self.alone(f"the number of {what}"), self.line, f"the number of {what}")
        self.source.check_size(*((count, 0) if what == "variables" else (0, count)), self.line)
        return count

    def matrix(self, what: str, shape: tuple[int, int]) -> Sparse:
        count = self.count(what)
        terms = entries.take(self.source, self.lines, self.line, count, shape, remarks=True)
        return from_terms(*terms, shape)

    def row_products(self, m: int, n: int) -> tuple[list[tuple[int, int, int, float]], list[int]]:
        """Entries `row i j q`, with rows from 1. And for each row, the line of one of its entries."""
        found, lines = [], [0] * (m + 1)
        for _ in range(self.count("quadratic terms in constraints")):
            row = self.source.index(self.field("the last quadratic term in constraints"), self.line, 1, m) + 1
            if len(fields := self.line.fields) < 4:
                raise self.source.error(
                    f"expected 'row i j value', found {quoted(self.line.text)}", self.line
                )
            self.ends_after(4, "'row i j value'")
            i, j = (self.source.index(field, self.line, 1, n) for field in fields[1:3])
            found.append((row, i, j, self.source.number(fields[3], self.line) / 2))
            lines[row] = self.line.number
        return found, lines

    def indexed(self, what: str, size: int) -> Iterator[tuple[int, str]]:
        for _ in range(self.count(what)):
            k = self.source.index(self.field(f"the last of the {what}"), self.line, 1, size)
            fields = self.line.text.split()
            if len(fields) < 2:
                raise self.source.error(f"expected an index and a value among the {what}", self.line)
            yield k, fields[1]

    def vector(self, what: str, size: int, infinite: bool = False) -> Floats:
        values = np.full(size, self.number(f"the default of the {what}", infinite))
        given: dict[int, float] = {}
        for k, text in self.indexed(what, size):
            self.ends_after(2, f"an index and a value among the {what}")
            values[k] = self.source.number(text, self.line, infinite)
            if given.setdefault(k, values[k]) != values[k]:
                raise self.source.error(f"the index {k + 1} has two values among the {what}", self.line)
        return values


def read(source: Source) -> AnyProblem:
    at = _Cursor(source)
    at.field("the name")
    while not KIND.fullmatch(kind := at.field("the problem type, such as QBL")):
        if at.line.numeric:
            raise source.error("expected the problem type, such as QBL, above this line", at.line)
        source.skipped.title(at.line.number, at.line.text)
    sense = at.field("the sense").lower()
    if sense not in ("minimize", "maximize"):
        raise source.error(f"expected minimize or maximize, found {quoted(sense)}", at.line)
    n = at.count("variables")
    constrained = kind[2] not in "NB"
    m = at.count("constraints") if constrained else 0
    Q = sp.csr_array((n, n)) if kind[0] == "L" else at.matrix("quadratic terms", (n, n)) / 2
    c = at.vector("linear coefficients", n)
    offset = at.number("the objective's constant")
    in_rows, row_lines = at.row_products(m, n) if kind[2] in "DCQ" else ([], [])
    A = at.matrix("constraint entries", (m, n)) if constrained else sp.csr_array((0, n))
    infinity = at.number("the value for infinity", infinite=True)
    if infinity <= 0:
        raise source.error("the value for infinity must be positive", at.line)

    def vector(what: str, size: int) -> Floats:
        values = at.vector(what, size, infinite=True)
        return np.where(abs(values) >= infinity, np.copysign(np.inf, values), values)

    sides = np.array([[-np.inf], [np.inf]])
    if constrained:
        sides = np.c_[sides, np.stack([vector("left-hand sides", m), vector("right-hand sides", m)])]
    lower: Floats = np.zeros(n)
    upper: Floats = np.ones(n)
    integer = np.full(n, kind[1] != "C")
    if kind[1] != "B":
        lower, upper = vector("lower bounds", n), vector("upper bounds", n)
    if kind[1] in "MG":
        types = at.vector("variable types", n)  # 0 continuous, 1 integer, 2 binary
        integer = types > 0
        lower = np.where(types == 2, lower.clip(0), lower)
        upper = np.where(types == 2, upper.clip(max=1), upper)
    at.vector("starting values", n)
    if constrained:
        at.vector("starting constraint duals", m)
    at.vector("starting bound duals", n)
    given = dict(at.indexed("variable names", n))
    of_rows: dict[int, str] = {}
    if (line := next(source.lines(after=at.line), None)) is not None:
        of_rows = dict(at.indexed("constraint names", m))
        entries.refuse_more(
            source, at.lines, f"nothing may follow the constraint names of line {line.number}"
        )
    names = [given.get(k, f"x{k}") for k in range(n)] if given else None
    own = np.c_[np.zeros(Q.nnz), row_indices(Q), Q.indices, Q.data]
    model = GeneralModel(
        sense[:3],
        np.where(integer, INTEGER, CONTINUOUS),
        np.stack([lower, upper]),
        sp.vstack([sp.csr_array(c[None]), A], format="csr"),
        Products.of(*np.r_[own, np.reshape(in_rows, (-1, 4))].T),
        np.r_[offset, np.zeros(m)],
        sides,
        Origins(names),
        Origins([None, *map(of_rows.get, range(m))] if of_rows else None, row_lines),
    )
    return notes.restore(source, to_problem(model), source.data, by_name=True)


def _vector(what: str, values: Floats) -> Iterator[str]:
    yield f"0 # default of the {what}"
    yield f"{np.count_nonzero(values)} # other {what}"
    yield from (f"{k + 1} {exact(values[k])}" for k in np.flatnonzero(values))


def write(document: Document) -> Iterator[str]:
    model, columns, (row, i, j, q) = document.model, document.columns(), document.row_products
    rows, m = document.rows(columns, split=False), len(model.row_lower)
    is_binary = (model.integrality & (model.lower == 0) & (model.upper == 1)).all()
    yield "quadlin"
    yield f"Q{'B' if is_binary else 'G'}{'Q' if len(q) else 'L' if m else 'N' if is_binary else 'B'}"
    yield f"{model.sense}imize"
    yield f"{model.n} # variables"
    if m:
        yield f"{m} # constraints"
    assert document.products is not None
    yield f"{document.products.nnz} # quadratic terms"
    yield from entries.text(2 * document.products.T.tocsr(), 1)
    yield from _vector("linear coefficients", model.objective)
    yield f"{exact(model.offset)} # constant"
    if len(q):
        yield f"{len(q)} # quadratic terms in constraints"
        yield from (
            f"{k + 1} {b + 1} {a + 1} {exact(2 * v)}" for k, a, b, v in zip(row, i, j, q, strict=True)
        )
    if m:
        yield f"{model.matrix.nnz} # constraint entries"
        yield from entries.text(model.matrix, 1)
    yield f"{_INFINITY} # infinity"
    if m:
        yield from _vector("left-hand sides", model.row_lower.clip(-_INFINITY))
        yield from _vector("right-hand sides", model.row_upper.clip(max=_INFINITY))
    if not is_binary:
        yield from _vector("lower bounds", model.lower.clip(-_INFINITY))
        yield from _vector("upper bounds", model.upper.clip(max=_INFINITY))
        yield from _vector("variable types", 1.0 * model.integrality)
    for what in ("values", "constraint duals", "bound duals") if m else ("values", "bound duals"):
        yield from _vector(f"starting {what}", np.empty(0))
    for what, names in (
        ("variable", columns * bool(model.names)),
        ("constraint", rows.names * bool(model.row_names)),
    ):
        yield f"{len(names)} # {what} names"
        yield from (f"{k} {name}" for k, name in enumerate(names, 1))
    yield from document.notes("#", columns, rows)
