"""LP and MPS output. HiGHS's writer keeps 15 digits, which does not give the same numbers back."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice, pairwise

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Sparse, row_indices
from quadlin.base.errors import InputError, notice
from quadlin.base.files import extension, write_lines
from quadlin.formats.document import Document, Rows
from quadlin.formats.entries import exact
from quadlin.model.constraints import largest_entries
from quadlin.model.linear import LinearModel
from quadlin.modeling.general import Products

# Keeps lines under the 510 characters that some readers allow, even with the longest safe names.
_TERMS_PER_LINE = 2
_LP_SENSES = {"=": "=", ">": ">=", "<": "<="}
_MPS_SENSES = {"=": "E", ">": "G", "<": "L"}
# Solvers disagree on a bare constant in either format. All of them take the cost of a variable fixed at 1.
_CONSTANT = "Constant"
# Solvers take a row or an objective of only smaller numbers for noise, and refuse a larger number.
_SAFE_SIZES = (1e-6, 1e15)
_NO_UPPER_BOUND = 1e30


def write_model(model: LinearModel, path: str | os.PathLike[str], portable: bool = False) -> None:
    if extension(path) not in (".lp", ".mps"):
        raise InputError(f"{path}: a linear model is written as .mps or .lp")
    write(Document.of_model(model), path, extension(path)[1:], portable)


def write(document: Document, path: str | os.PathLike[str], format: str, portable: bool) -> None:
    if portable and format == "mps" and document.model.sense == "max":
        document = document.negated()
    write_lines(path, _lp_lines(document) if format == "lp" else _mps_lines(document))
    for caveat in _caveats(document, format):
        notice(f"{os.fspath(path)}: {caveat}")


def _caveats(document: Document, format: str) -> Iterator[str]:
    """Why one of HiGHS, SCIP, Gurobi, CBC and GLPK would not find the optimum in this file."""
    model = document.model
    if model.logic.sets or len(model.logic.indicators.row):
        yield "HiGHS and GLPK read no indicator constraints or special ordered sets; use SCIP or Gurobi"
    elif model.logic:
        yield "GLPK reads no semi-continuous variables, and HiGHS needs bounds on them from 0 to 100,000"
    is_real = ~model.integrality
    if model.products is not None or (
        document.products is not None and document.products[is_real][:, is_real].nnz
    ):
        yield "CBC and GLPK solve no quadratic objective, and HiGHS none with integers; use SCIP or Gurobi"
    elif len(document.row_products.q) or (document.products is not None and document.products.nnz):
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
    return _named(Products(0 * matrix.indices, row_indices(matrix), matrix.indices, matrix.data), names)


def _named(products: Products, names: list[str]) -> list[tuple[str, str, float]]:
    entries = zip(products.i.tolist(), products.j.tolist(), products.q.tolist(), strict=True)
    return [(names[i], names[j], q) for i, j, q in entries]


def _bracket(products: list[tuple[str, str, float]], factor: int) -> Iterator[str]:
    if products:
        yield "  + ["
        spelled = (f"{u} ^2" if u == v else f"{u} * {v}" for u, v, _ in products)
        yield from _terms((factor * q for *_, q in products), spelled)
        yield "  ]" + " / 2" * (factor == 2)


def _lp_lines(document: Document) -> Iterator[str]:
    model, names = document.model, document.columns()
    rows, products = document.rows(names), _products(document.products, names)
    # GLPK refuses a file without rows, so there a row fixes the constant. It reads no products anyway.
    rowless = not rows.names and not products
    constant = bool(model.offset) or rowless or not names
    yield from document.notes("\\", names, rows)
    yield "Maximize" if model.sense == "max" else "Minimize"
    yield " obj:"
    # Zeros are listed too: readers number the variables as they first appear.
    yield from _terms(model.objective.tolist(), names)
    if constant:
        yield from _terms([model.offset], [_CONSTANT])
    yield from _bracket(products, 2)
    yield "Subject To"
    yield from _lp_rows(document, names, rows)
    if rowless:
        yield f" {'r_0' if 'r0' in names else 'r0'}: {_CONSTANT} = 1"
    yield "Bounds"
    if constant:
        yield f" {_CONSTANT} = 1"
    (lower, upper), semi = document.bounds, np.isin(range(len(names)), model.logic.semi.variable)
    binary = model.integrality & (lower == 0) & (upper == 1)
    for j in np.flatnonzero(~binary):
        yield f" {exact(lower[j])} <= {names[j]} <= {'+inf' if upper[j] == np.inf else exact(upper[j])}"
    lists = {"Binaries": binary, "Generals": model.integrality & ~binary, "Semi-continuous": semi & ~binary}
    for section, chosen in lists.items():
        if chosen.any():
            yield section
            yield from (f" {names[j]}" for j in np.flatnonzero(chosen))
    yield from ["SOS"] * bool(model.logic.sets)
    for name, order, members in document.sets(names, rows):
        yield f" {name}: S{order}::"
        yield from (f"  {member}:{exact(weight)}" for member, weight in members)
    yield "End"


def _lp_rows(document: Document, names: list[str], rows: Rows) -> Iterator[str]:
    matrix, conditions = document.model.matrix[rows.origins], document.conditions(names)
    values, columns, origins = matrix.data.tolist(), matrix.indices.tolist(), rows.origins.tolist()
    with_products = set(document.row_products.row.tolist())
    for k, (start, end) in enumerate(pairwise(matrix.indptr.tolist())):
        condition = conditions.get(origins[k])
        yield f" {rows.names[k]}:" + (" {} = {} ->".format(*condition) if condition else "")
        own = [names[j] for j in columns[start:end]] or names[:1] or [_CONSTANT]
        yield from _terms(values[start:end] or [0.0], own)
        if origins[k] in with_products:
            yield from _bracket(_named(document.products_of(origins[k]), names), 1)
        yield f"  {_LP_SENSES[rows.relations[k]]} {exact(rows.sides[k])}"


def _card(kind: str, first: str, second: str = "", value: str = "") -> str:
    # Fields start where the fixed format has them, for readers that guess the format from that.
    return f" {kind:<2} {first:<8}  {second:<8}  {value}".rstrip()


def _mps_lines(document: Document) -> Iterator[str]:
    model, names = document.model, document.columns()
    rows = document.rows(names)
    yield from document.notes("*", names, rows)
    yield "NAME          quadlin"
    if model.sense == "max":
        yield from ("OBJSENSE", "    MAX")
    yield from ("ROWS", _card("N", "obj"))
    yield from (_card(_MPS_SENSES[kind], name) for kind, name in zip(rows.relations, rows.names, strict=True))
    yield "COLUMNS"
    yield from _mps_columns(model, names, rows)
    yield "RHS"
    yield from (
        _card("", "rhs", name, exact(rhs)) for name, rhs in zip(rows.names, rows.sides, strict=True) if rhs
    )
    yield "BOUNDS"
    yield from _mps_bounds(document, names)
    yield from ["SOS"] * bool(model.logic.sets)
    for name, order, members in document.sets(names, rows):
        yield _card(f"S{order}", name)
        yield from (_card("", member, exact(weight)) for member, weight in members)
    if products := _products(document.products, names):
        yield "QUADOBJ"
        yield from (_card("", u, v, exact(q * (1 + (u == v)))) for u, v, q in products)
    for k in np.flatnonzero(np.isin(rows.origins, document.row_products.row)).tolist():
        yield f"QCMATRIX   {rows.names[k]}"
        for u, v, q in _named(document.products_of(rows.origins[k]), names):
            yield from (
                _card("", *pair, exact(q / (1 + (u != v)))) for pair in dict.fromkeys([(u, v), (v, u)])
            )
    conditions = document.conditions(names)
    yield from ["INDICATORS"] * bool(conditions)
    for k in np.flatnonzero(np.isin(rows.origins, list(conditions))).tolist():
        variable, value = conditions[rows.origins[k]]
        yield _card("IF", rows.names[k], variable, str(value))
    yield "ENDATA"


def _mps_columns(model: LinearModel, names: list[str], rows: Rows) -> Iterator[str]:
    by_column = sp.csc_array(model.matrix[rows.origins])
    values, places, inside = by_column.data.tolist(), by_column.indices.tolist(), False
    for j, (start, end) in enumerate(pairwise(by_column.indptr.tolist())):
        if model.integrality[j] != inside:
            inside = not inside
            yield _card("", "MARKER", "'MARKER'", " " * 15 + ("'INTORG'" if inside else "'INTEND'"))
        yield _card("", names[j], "obj", exact(model.objective[j]))
        yield from (_card("", names[j], rows.names[places[k]], exact(values[k])) for k in range(start, end))
    if inside:
        yield _card("", "MARKER", "'MARKER'", " " * 15 + "'INTEND'")
    if model.offset:
        yield _card("", _CONSTANT, "obj", exact(model.offset))


def _mps_bounds(document: Document, names: list[str]) -> Iterator[str]:
    model, semi = document.model, set(document.model.logic.semi.variable.tolist())
    if model.offset:
        yield _card("FX", "bnd", _CONSTANT, "1")
    for j, (name, lower, upper) in enumerate(zip(names, *document.bounds.tolist(), strict=True)):
        if lower == -np.inf:
            yield _card("FR" if upper == np.inf else "MI", "bnd", name)
        elif lower or upper < 0:  # or else a negative upper bound would remove the lower one
            yield _card("LO", "bnd", name, exact(lower))
        if j in semi:
            yield _card("SC", "bnd", name, exact(min(upper, _NO_UPPER_BOUND)))
        elif upper < np.inf:
            yield _card("UP", "bnd", name, exact(upper))
        elif model.integrality[j] and lower > -np.inf:  # or else it would be binary
            yield _card("PL", "bnd", name)
