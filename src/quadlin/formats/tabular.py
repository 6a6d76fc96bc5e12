"""The formats that are a matrix or a list of terms, in whichever file holds it: text, arrays or sheets."""

import re
from typing import Any

import scipy.sparse as sp

from quadlin.arrays import finite, sparse_matrix
from quadlin.formats import matlab, matrices, notes, remarks, tables, terms, workbooks
from quadlin.formats.cells import Row, Table
from quadlin.formats.entries import exact
from quadlin.formats.source import Source
from quadlin.formats.tables import Grid, Labelled
from quadlin.problem import Problem

_JSON_ROWS = re.compile(rb"\s*\[\s*\[")
AS_GRAPH = "for its maximum cut, pass --format maxcut"


def content(source: Source) -> tuple[Any, bytes]:
    """A Table or an array, and the text in which notes may stand."""
    start = source.raw_head
    if start.startswith(matrices.ZIP) and workbooks.is_workbook(source):
        return workbooks.read_sheet(source), b""
    if start.startswith((matrices.NPY, matrices.ZIP)) or source.extension in (".npy", ".npz"):
        array, text = matrices.read_numpy(source)
    elif start.startswith(matlab.MAGIC) or (source.extension == ".mat" and b"\0" in source.head):
        array, text = matlab.read_array(source), b""
    elif matrices.MARKET.search(source.head) or (source.extension == ".mtx" and not source.request.format):
        array, text = matrices.read_market(source), source.data
    elif _JSON_ROWS.match(source.head) or source.extension == ".json":
        array, text = source.json, b""
    else:
        return Table.of_text(source), source.data
    array = array if sp.issparse(array) else finite("the matrix", array)
    could_list_terms = not sp.issparse(array) and array.shape[1:] == (3,)
    if could_list_terms and (len(array) != 3 or source.request.format in ("terms", "maxcut")):
        return Table(source, (Row(k, [*map(exact, row)]) for k, row in enumerate(array.tolist(), 1))), text
    matrix = sparse_matrix("the matrix", array)
    if matrix.shape[0] != matrix.shape[1]:
        raise source.error("the array is {} × {}: not square, nor a list of terms".format(*matrix.shape))
    source.check_size(matrix.shape[0], matrix.nnz)
    return matrix, text


def read(source: Source, format: str) -> tuple[str, Problem]:
    """`format` is "matrix", "terms" or "coo". A detected "matrix" may turn out to be "terms"."""
    table, text = content(source)
    could_be_a_graph = False
    if not isinstance(table, Table):
        if format != "matrix":
            raise source.error("it holds a matrix, and no list of terms")
        Q, names = table, None
    else:
        found, grid = terms.layout(table), Grid.of(table)
        if not source.request.format and format == "matrix" and found and terms.is_terms(table, found, grid):
            format, could_be_a_graph = "terms", found.could_be_a_graph
            _check_guess(source, found, could_be_a_graph)
        Q, names = tables.read_matrix(table, grid) if format == "matrix" else _terms(table, found, format)
    stated = remarks.stated(source, format)
    if format == "coo" and "type" not in stated:
        source.notices.append("it has no line '# vartype=SPIN', so its variables are read as bits")
    sense = source.request.sense or notes.sense(source, text) or ("sense" in stated and stated["sense"].value)
    problem = Problem(Q, sense=sense or "min", names=names)
    if not sense and format != "coo":
        graph = f". If it is a graph, then {AS_GRAPH}" * could_be_a_graph
        raise source.error(f"the {format} format has no sense; pass --sense min or --sense max{graph}")
    return format, notes.restore(source, problem, text)


def _check_guess(source: Source, found: terms.Layout, could_be_a_graph: bool) -> None:
    if found.value is None:
        raise source.error(f"this is a list of edges; {AS_GRAPH}")
    if could_be_a_graph and (found.header is None or found.speaks_of_a_graph):
        raise source.error(
            "this could be the edges of a graph or the terms of a QUBO; "
            "pass --format maxcut, or --format terms and --sense"
        )
    if found.header is None:
        source.notices.append(
            "it has no header, and is read as a list of terms: variable, variable, coefficient"
        )


def _terms(table: Table, found: terms.Layout | None, format: str) -> Labelled:
    if found is None or found.value is None:
        odd = next((row for row in table.rows if len(row.cells) != 3), table.rows[0])
        raise table.source.error("expected three cells: variable, variable, coefficient", odd.line)
    return terms.read(table, found, numbers_are_labels=format == "coo")
