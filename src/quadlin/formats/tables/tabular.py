"""The formats that are a matrix or a list of terms, in whichever file holds it: text, arrays or sheets."""

import re

import scipy.sparse as sp

from quadlin.base import labels
from quadlin.base.arrays import finite, sparse_matrix
from quadlin.base.errors import counted
from quadlin.base.files import label_from_json
from quadlin.formats import notes, remarks
from quadlin.formats.entries import exact
from quadlin.formats.source import Source
from quadlin.formats.tables import (
    array_files,
    dicts,
    matlab,
    matrix_table,
    named_arrays,
    term_table,
    workbooks,
)
from quadlin.formats.tables.cells import Row, Table
from quadlin.formats.tables.matrix_table import Grid, Labelled
from quadlin.formats.tables.named_arrays import Content
from quadlin.model.problem import Problem

_JSON = re.compile(rb'\s*(\[\s*\[|\{\s*")')
AS_GRAPH = "for its maximum cut, pass --format maxcut"


def _unpacked(source: Source) -> Content:
    start = source.raw_head
    if start.startswith(array_files.ZIP) and workbooks.is_workbook(source):
        return Content(workbooks.read_sheet(source))
    if start.startswith((array_files.NPY, array_files.ZIP)) or source.extension in (".npy", ".npz"):
        return array_files.read_numpy(source)
    if start.startswith(matlab.MAGIC) or (source.extension == ".mat" and b"\0" in source.head):
        return matlab.read_arrays(source)
    source.require_text()
    if array_files.MARKET.search(source.head) or (source.extension == ".mtx" and not source.request.format):
        return Content(array_files.read_market(source), source.data)
    if dicts.is_printed(source):
        return dicts.read(source)
    if not (_JSON.match(source.head) or source.extension == ".json"):
        return Content(Table.of_text(source), source.data)
    found = Content(document := source.json)
    if isinstance(document, dict) and any(map(named_arrays.is_matrix_name, document)):
        source.skipped.labels += [value for value in document.values() if isinstance(value, str)]
        found = named_arrays.read(source, "keys", list(document), document.get)
    if isinstance(found.table, dict):
        linear = found.linear if isinstance(found.linear, dict) else None
        pairs = dicts.from_json(source, found.table, linear or {})
        return found._replace(table=pairs, linear=found.linear if linear is None else None)
    if isinstance(found.linear, dict):
        raise source.error("beside a matrix, the linear terms must be a list")
    return found


def content(source: Source) -> Content:
    """Its `table` is a Table, a dict of terms, or a square sparse matrix."""
    found = _unpacked(source)
    if isinstance(found.table, Table | dict) and not sp.issparse(found.table):
        return found
    array = found.table if sp.issparse(found.table) else finite("the matrix", found.table)
    could_list_terms = not sp.issparse(array) and array.shape[1:] == (3,)
    if could_list_terms and (len(array) != 3 or source.request.format in ("terms", "maxcut")):
        rows = (Row(k, [*map(exact, row)]) for k, row in enumerate(array.tolist(), 1))
        return found._replace(table=Table(source, rows, separator=None))
    if could_list_terms and not source.request.format and term_table.could_be_terms(array):
        source.guesses.append(term_table.AS_MATRIX.format(3))
    matrix = sparse_matrix("the matrix", array)
    if matrix.shape[0] != matrix.shape[1]:
        raise source.error("the array is {} × {}: not square, nor a list of terms".format(*matrix.shape))
    source.check_size(matrix.shape[0], matrix.nnz)
    return found._replace(table=matrix)


def read(source: Source, format: str) -> tuple[str, Problem]:
    """`format` is "matrix", "terms" or "coo". A detected "matrix" may turn out to be "terms"."""
    given, could_be_a_graph = content(source), False
    table, offset = given.table, given.offset
    if isinstance(table, Table):
        format, could_be_a_graph, (Q, names) = _from_table(table, format)
    elif isinstance(table, dict):
        format, (Q, _, labelled, constant, *_) = "terms", labels.from_terms(table)
        names, offset = None if labelled is None else list(labelled), offset + constant
        source.check_size(Q.shape[0], Q.nnz)
        source.guesses.append("it is read as a dict of terms")
    elif format != "matrix":
        raise source.error("it holds a matrix, and no list of terms")
    else:
        Q, names = table, None
    if names is not None and (given.linear is not None or given.names is not None):
        raise source.error("its terms have labels, and the vectors beside them have only positions")
    stated = remarks.stated(source, format)
    if format == "coo" and "type" not in stated and source.request.spin is None:
        source.notices.append(
            "it has no line '# vartype=SPIN', so its variables are read as bits. For spins, pass --spin"
        )
    in_a_comment = "sense" in stated and stated["sense"].value
    sense = source.request.sense or notes.sense(source, given.text) or in_a_comment
    if given.linear is not None and (source.request.spin or source.statements.get("type") == "spin"):
        Q, offset = Q - sp.diags_array(Q.diagonal()), offset + Q.diagonal().sum()  # beside fields, s s = 1
    names = names or (given.names and [*map(label_from_json, given.names)])
    problem = Problem(Q, given.linear, sense or "min", offset, names=names)
    if not sense and format != "coo":
        graph = f". If it is a graph, then {AS_GRAPH}" * could_be_a_graph
        raise source.error(f"the {format} format has no sense; pass --sense min or --sense max{graph}")
    return format, notes.restore(source, problem, given.text, by_name=names is not None)


def _from_table(table: Table, format: str) -> tuple[str, bool, Labelled]:
    """The format, whether it could be a graph, and the matrix."""
    source, could_be_a_graph = table.source, False
    if (size := table.take_size_line(format)) and not source.request.format:
        kind = "a matrix" if format == "matrix" else "a list of terms"
        source.guesses.append(f"it is read as {kind} under a line with its size")
    if format == "matrix":
        matrix_table.put_labels_first(table)
    found, grid = term_table.layout(table), Grid.of(table)
    undecided = format == "matrix" and not source.request.format and not size
    if undecided and found and term_table.is_terms(table, found, grid):
        format, could_be_a_graph = "terms", found.could_be_a_graph and not source.request.spin
        _check_guess(source, found, could_be_a_graph)
    Q, names = matrix_table.read_matrix(table, grid) if format == "matrix" else _terms(table, found, format)
    if size and Q.shape[0] > size.variables:
        promised = counted(size.variables, "variable")
        raise source.error(f"its first line promises {promised}, but it has {Q.shape[0]}", size.line)
    return format, could_be_a_graph, (Q, names)


def _check_guess(source: Source, found: term_table.Layout, could_be_a_graph: bool) -> None:
    if found.value is None:
        raise source.error(f"this is a list of edges; {AS_GRAPH}")
    if could_be_a_graph and (found.header is None or found.speaks_of_a_graph):
        raise source.error(
            "this could be the edges of a graph, or terms on bits or on spins; "
            "pass --format maxcut, or --sense with --format terms or with --spin"
        )
    if found.header is None:
        source.guesses.append(
            "it has no header, so it is read as a list of terms (variable, variable, coefficient)"
        )


def _terms(table: Table, found: term_table.Layout | None, format: str) -> Labelled:
    if found is None or found.value is None:
        odd = next((row for row in table.rows if len(row.cells) != 3), table.rows[0])
        raise table.source.error("expected three cells: variable, variable, coefficient", odd.line)
    return term_table.read(table, found, numbers_are_labels=format == "coo")
