"""The maximum cut of a graph in DIMACS, as a list of edges, or as its adjacency matrix."""

import re
from collections.abc import Hashable, Iterator
from itertools import islice

import scipy.sparse as sp

from quadlin.base.arrays import Sparse
from quadlin.formats import entries, triplets
from quadlin.formats.skipped import quoted
from quadlin.formats.source import COMMENTS, Line, Source, decode
from quadlin.formats.tables import array_files, matrix_table, tabular, term_table
from quadlin.formats.tables.cells import Table, looks_numeric
from quadlin.formats.tables.matrix_table import Grid, Labelled
from quadlin.model.problem import Problem
from quadlin.modeling.constructors import max_cut

DIMACS = rb"^[ \t]*p[ \t]+(?:edges?|col)[ \t]+\d"
# What NetworkX's write_edgelist puts behind each edge.
_ATTRIBUTES = re.compile(rb"\{(?<=[ \t,;]\{)(?:'.*)?\}[ \t]*$", re.M)
_WEIGHT = re.compile(rb"'weight': *(?:np\.\w+\()?([^,)}]*)")
_KEY = re.compile(rb"'([^']*)':")


def has_size_header(source: Source) -> bool:
    """Whether it starts with `n m`, and goes on with weighted edges."""
    widths = [len(line.fields) for line in islice(source.body(), 2)]
    return widths[:1] == [2] and widths[1:] != [2]


def read(source: Source) -> Problem:
    is_text = b"\0" not in source.head
    if is_text and re.search(DIMACS, source.head, re.M | re.I):
        return _max_cut(source, *_dimacs(source))
    if is_text and not array_files.MARKET.search(source.head) and has_size_header(source):
        return triplets.read_maxcut(source)
    source.skipped.forget_lines()
    if is_text and _ATTRIBUTES.search(source.head):
        unweighted = (found[0] for found in _ATTRIBUTES.finditer(source.data) if not _WEIGHT.search(found[0]))
        keys = dict.fromkeys(key for attributes in unweighted for key in _KEY.findall(attributes))
        source.skipped.parts("attributes of edges without a 'weight'", map(decode, keys))
        table = Table.of_text(source, _ATTRIBUTES.sub(_weight, source.data))
    elif isinstance(table := tabular.content(source).table, dict):
        raise source.error("a dict holds terms, and no graph")
    return _max_cut(source, *(_from_table(table) if isinstance(table, Table) else (table, None)))


def _weight(attributes: re.Match[bytes]) -> bytes:
    found = _WEIGHT.search(attributes[0])
    return found[1] if found else b"1"


def _dimacs(source: Source) -> Labelled:
    lines = source.body(lambda line: line.text.lower().split()[0] in ("p", "e"), (*COMMENTS, "c", "C"))
    header = next(lines, None)
    if header is None or len(header.fields) != 4 or header.fields[0].lower() != "p":
        raise source.error("expected the header 'p edge vertices edges'", header)
    n, m = (source.count(text, header, "each size") for text in header.fields[2:])
    source.check_size(n, m, header)

    def edges() -> Iterator[Line]:
        for line in lines:
            if line.text.lower().split()[0] != "e":
                raise source.error(f"expected an edge 'e i j', found {quoted(line.text)}", line)
            yield line._replace(text=line.text[1:].strip())

    return entries.edges(source, edges(), header, m, n).matrix(n), None


def _from_table(table: Table) -> Labelled:
    found, grid = term_table.layout(table), Grid.of(table)
    if found is None or grid.is_mirrored or (not found.identified and _is_adjacency(table, grid)):
        return matrix_table.read_matrix(table, grid)
    first, *rest = found.body or table.rows
    counts_the_rest = found.header is None and first.cells[1:] == [str(len(rest))]
    ends = found.ends if counts_the_rest and all(map(str.isdecimal, found.ends)) else None
    if ends and float(ends[0]) >= max(map(float, ends[2:]), default=0):
        raise table.source.error(
            "this line could be an edge, or the numbers of vertices and edges; "
            "give each edge a weight, or put the header 'source target' above the edges",
            first.line,
        )
    return term_table.read(table, found)


def _is_adjacency(table: Table, grid: Grid) -> bool:
    """For tables of up to four columns: square, with zeros on the diagonal."""
    diagonal = [row.cells[k] if k < len(row.cells) else "" for k, row in enumerate(grid.rows)]
    cells = zip(diagonal, grid.rows, strict=False)
    return grid.is_square and all(looks_numeric(cell) and table.number(cell, row) == 0 for cell, row in cells)


def _max_cut(source: Source, weights: Sparse, names: list[Hashable] | None) -> Problem:
    """A graph that lists every edge in both directions has each only once."""
    weights = sp.csr_array(weights)
    if weights.diagonal().any():
        source.notices.append("its loops are left out, since no cut has them")
    upper, lower = sp.triu(weights, 1, format="csr"), sp.tril(weights, -1, format="csr").T
    mirrored = (upper != lower).nnz == 0
    if not mirrored and upper.multiply(lower).count_nonzero():
        source.notices.append("some edges are listed in both directions and others not; their weights add up")
    edges = (upper if mirrored else upper + lower).tocoo()
    return max_cut(weights.shape[0], edges.row, edges.col, edges.data, names)
