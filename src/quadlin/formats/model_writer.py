"""LP and MPS output. HiGHS's writer keeps 15 digits, which does not give the same numbers back."""

import os
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Sparse, row_indices, widened
from quadlin.base.errors import InputError, notice
from quadlin.base.files import extension, write_lines
from quadlin.formats import notes
from quadlin.formats.entries import exact
from quadlin.model.constraints import largest_entries
from quadlin.model.encoding import Encoding
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem

# Keeps lines under the 510 characters that some readers allow, even with the longest safe names.
_TERMS_PER_LINE = 2
_LP_SENSES = {"=": "=", ">": ">=", "<": "<="}
_MPS_SENSES = {"=": "E", ">": "G", "<": "L"}
# Solvers disagree on a bare constant in either format. All of them take the cost of a variable fixed at 1.
_CONSTANT = "Constant"
# Solvers take a row or an objective of only smaller numbers for noise, and refuse a larger number.
_SAFE_SIZES = (1e-6, 1e15)


class Document(NamedTuple):
    """With `original_offset`, it is the negative of a maximization that had this offset.

    The last columns are the user's `integers`, by name.
    """

    model: LinearModel
    products: Sparse | None = None
    spin: bool = False
    original_offset: float | None = None
    encoding: Encoding | None = None
    integers: tuple[Hashable, ...] = ()

    def negated(self) -> "Document":
        model = self.model
        negative = replace(model, objective=-model.objective, offset=-model.offset, sense="min")
        products = None if self.products is None else -self.products
        return self._replace(model=negative, products=products, original_offset=model.offset)

    def columns(self) -> list[str]:
        model = self.model
        own = list(model.names or (f"x{i}" for i in range(model.n)))
        added = [f"y{i}_{j}" for i, j in model.pairs.tolist()]
        added += [f"z{i}" for i in range(len(model.objective) - model.n - len(added) - len(self.integers))]
        safe = notes.safe_names([*own, *self.integers])
        taken, prefix = set(safe), ""
        while any(prefix + name in taken for name in added):
            prefix += "q_"
        return safe[: model.n] + [prefix + name for name in added] + safe[model.n :]

    def notes(self, mark: str, columns: list[str]) -> list[str]:
        negated, offset = self.original_offset is not None, self.original_offset
        names = [*(self.model.names or ())]
        if self.integers:
            names += [*columns[len(names) : -len(self.integers)], *self.integers]
        return notes.lines(
            mark, names, columns, negated=negated, offset=offset, spin=self.spin, encoding=self.encoding
        )

    def rows(self) -> tuple[Sparse, list[str], list[float]]:
        """One-sided rows and equations: a range becomes two rows, since RANGES would round a side."""
        row, senses, sides = self.model.one_sided()
        return self.model.matrix[row], senses.tolist(), sides.tolist()


def from_problem(problem: Problem) -> Document:
    n = problem.n
    rows = problem.A, problem.row_lower, problem.row_upper
    bits, pairs = (np.zeros(n), np.ones(n), np.ones(n, bool)), np.empty((0, 2), int)
    objective = problem.c, problem.offset, problem.sense
    model = LinearModel(*objective, *rows, *bits, pairs, n, names=problem.given_names)
    return Document(model, problem.couplings, problem.spin, encoding=problem.encoding)


def write_model(model: LinearModel, path: str | os.PathLike[str], portable: bool = False) -> None:
    if extension(path) not in (".lp", ".mps"):
        raise InputError(f"{path}: a linear model is written as .mps or .lp")
    document = _with_integers(model, model.encoding) if model.encoding else Document(model)
    write(document, path, extension(path)[1:], portable)


def _with_integers(model: LinearModel, encoding: Encoding) -> Document:
    """A column for each variable that is no bit, so that another solver reports it by its name."""
    chosen = np.flatnonzero(~encoding.is_bit)
    lower, upper = encoding.bounds[:, chosen].astype(float)
    count, columns = len(chosen), len(model.objective)
    wider = replace(
        model,
        objective=np.r_[model.objective, np.zeros(count)],
        matrix=widened(model.matrix, columns + count),
        lower=np.r_[model.lower, lower],
        upper=np.r_[model.upper, upper],
        integrality=np.r_[model.integrality, np.ones(count, bool)],
    )
    ties = sp.hstack([-widened(encoding.weights[chosen], columns), sp.eye_array(count)], format="csr")
    ties.eliminate_zeros()
    names = tuple(encoding.names[k] for k in chosen)
    return Document(wider.with_rows(Block("integers", ties, lower, lower)), integers=names)


def write(document: Document, path: str | os.PathLike[str], format: str, portable: bool) -> None:
    if portable and format == "mps" and document.model.sense == "max":
        document = document.negated()
    write_lines(path, _lp_lines(document) if format == "lp" else _mps_lines(document))
    for caveat in _caveats(document, format):
        notice(f"{os.fspath(path)}: {caveat}")


def _caveats(document: Document, format: str) -> Iterator[str]:
    """Why one of HiGHS, SCIP, Gurobi, CBC and GLPK would not find the optimum in this file."""
    model = document.model
    if document.products is not None and document.products.nnz:
        yield "HiGHS, CBC and GLPK do not solve products of binary variables; linearize the problem for them"
    elif format == "mps" and model.sense == "max":
        yield (
            "CBC ignores the sense of an MPS file and minimizes, and GLPK refuses a maximization; "
            "for them write .lp, or pass --portable (portable=True)"
        )
    if document.original_offset is not None:
        yield "it minimizes the negative of the objective, so other solvers report the other sign"
    costs = np.r_[model.objective, () if document.products is None else document.products.data]
    sizes = np.r_[largest_entries(model.matrix), abs(costs).max(initial=0) or 1, max(abs(model.offset), 1)]
    if sizes.min() <= _SAFE_SIZES[0] or sizes.max() >= _SAFE_SIZES[1]:
        least, most = _SAFE_SIZES
        yield f"solvers may misjudge or refuse coefficients outside {least:g} to {most:g}; rescale them"


def _terms(values: Iterable[float], names: Iterable[str]) -> Iterator[str]:
    terms = (f"{'-' if v < 0 else '+'} {exact(abs(v))} {name}" for v, name in zip(values, names, strict=True))
    while line := " ".join(islice(terms, _TERMS_PER_LINE)):
        yield f"  {line}"


def _products(matrix: Sparse | None, names: list[str]) -> list[tuple[str, str, float]]:
    if matrix is None:
        return []
    entries = zip(row_indices(matrix).tolist(), matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    return [(names[i], names[j], q) for i, j, q in entries]


def _prefix(names: list[str]) -> str:
    """A start for row names that no column name has."""
    prefix = "r"
    while any(name.startswith(prefix) and name[len(prefix) :].isdecimal() for name in names):
        prefix += "_"
    return prefix


def _lp_lines(document: Document) -> Iterator[str]:
    model, names = document.model, document.columns()
    matrix, kinds, sides = document.rows()
    products = _products(document.products, names)
    # GLPK refuses a file without rows, so there a row fixes the constant. It reads no products anyway.
    rowless = not kinds and not products
    constant = bool(model.offset) or rowless or not names
    yield from document.notes("\\", names)
    yield "Maximize" if model.sense == "max" else "Minimize"
    yield " obj:"
    # Zeros are listed too: readers number the variables as they first appear.
    yield from _terms(model.objective.tolist(), names)
    if constant:
        yield from _terms([model.offset], [_CONSTANT])
    if products:
        yield "  + ["
        yield from _terms((2 * q for *_, q in products), (f"{u} * {v}" for u, v, _ in products))
        yield "  ] / 2"
    yield "Subject To"
    values, columns, prefix = matrix.data.tolist(), matrix.indices.tolist(), _prefix(names)
    for k, (start, end) in enumerate(pairwise(matrix.indptr.tolist())):
        yield f" {prefix}{k}:"
        own = [names[j] for j in columns[start:end]] or names[:1] or [_CONSTANT]
        yield from _terms(values[start:end] or [0.0], own)
        yield f"  {_LP_SENSES[kinds[k]]} {exact(sides[k])}"
    if rowless:
        yield f" {prefix}0: {_CONSTANT} = 1"
    yield "Bounds"
    if constant:
        yield f" {_CONSTANT} = 1"
    binary = model.integrality & (model.lower == 0) & (model.upper == 1)
    for j in np.flatnonzero(~binary):
        upper = "+inf" if model.upper[j] == np.inf else exact(model.upper[j])
        yield f" {exact(model.lower[j])} <= {names[j]} <= {upper}"
    for section, chosen in (("Binaries", binary), ("Generals", model.integrality & ~binary)):
        if chosen.any():
            yield section
            yield from (f" {names[j]}" for j in np.flatnonzero(chosen))
    yield "End"


def _mps_lines(document: Document) -> Iterator[str]:
    model, names = document.model, document.columns()
    matrix, kinds, sides = document.rows()
    prefix = _prefix(names)

    def card(kind: str, first: str, second: str = "", value: str = "") -> str:
        # Fields start where the fixed format has them, for readers that guess the format from that.
        return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()

    yield from document.notes("*", names)
    yield "NAME          quadlin"
    if model.sense == "max":
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", card("N", "obj"))
    yield from (card(_MPS_SENSES[kind], f"{prefix}{k}") for k, kind in enumerate(kinds))
    yield "COLUMNS"
    by_column = sp.csc_array(matrix)
    values, rows, inside = by_column.data.tolist(), by_column.indices.tolist(), False
    for j, (start, end) in enumerate(pairwise(by_column.indptr.tolist())):
        if model.integrality[j] != inside:
            inside = not inside
            yield card("", "MARKER", "'MARKER'", " " * 15 + ("'INTORG'" if inside else "'INTEND'"))
        yield card("", names[j], "obj", exact(model.objective[j]))
        yield from (card("", names[j], f"{prefix}{rows[k]}", exact(values[k])) for k in range(start, end))
    if inside:
        yield card("", "MARKER", "'MARKER'", " " * 15 + "'INTEND'")
    if model.offset:
        yield card("", _CONSTANT, "obj", exact(model.offset))
    yield "RHS"
    yield from (card("", "rhs", f"{prefix}{k}", exact(rhs)) for k, rhs in enumerate(sides) if rhs)
    yield "BOUNDS"
    if model.offset:
        yield card("FX", "bnd", _CONSTANT, "1")
    for name, lower, upper in zip(names, model.lower.tolist(), model.upper.tolist(), strict=True):
        if lower == -np.inf:
            yield card("FR" if upper == np.inf else "MI", "bnd", name)
        elif lower:
            yield card("LO", "bnd", name, exact(lower))
        if upper < np.inf:
            yield card("UP", "bnd", name, exact(upper))
    if products := _products(document.products, names):
        yield "QUADOBJ"
        yield from (card("", u, v, exact(q)) for u, v, q in products)
    yield "ENDATA"
