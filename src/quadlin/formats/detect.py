"""Which format a file has: by a mark in its content, by its extension, or by its shape."""

import re
from itertools import islice

from quadlin.formats import dimod_files, documents, graphs, qplib
from quadlin.formats.source import Line, Source
from quadlin.formats.tables import array_files, dicts, matlab, tabular

EXTENSIONS = {
    ".sparse": "biqmac",
    ".qs": "qs",
    ".rud": "maxcut",
    ".mc": "maxcut",
    ".qubo": "qbsolv",
    ".qh": "qubist",
    ".coo": "coo",
    ".qplib": "qplib",
    ".lp": "lp",
    ".mps": "mps",
    ".opb": "opb",
    **dict.fromkeys((".bqm", ".qm", ".cqm", ".dqm", ".json"), "dimod"),
    **dict.fromkeys((".csv", ".tsv", ".npy", ".npz", ".mtx"), "matrix"),
}
_MARKS = {
    "qbsolv": rb"^[ \t]*p[ \t]+qubo\b",
    "qs": rb"^#[ \t]*ObjectiveOffset\b",
    "qplib": rb"^[ \t]*(?-i:" + qplib.KIND.pattern.encode() + rb").*\n\s*(min|max)imize\b",
    "mps": rb"^ROWS[ \t]*\n\s*[NELG]\b",
    "opb": rb"^\* *#variable=|^(min: *)?[-+]?\d+ +~?x\d+( [^;\n]*)?;",
    "lp": rb"^[ \t]*(min|max)(imi[sz]e|imum)?\b(?s:.*)^[ \t]*(subject to|s\.?t\.?|bounds|binar(y|ies)|end)\s",
    "matrix": array_files.MARKET.pattern,
}
_GRAPH = f"a graph; {tabular.AS_GRAPH}"
# Kinds that would pass for a broken table.
_REFUSED = {
    graphs.DIMACS: _GRAPH,
    array_files.MARKET.pattern + rb".*pattern": _GRAPH,
    rb"\A(#.*\n)*+\S+ \S+ \{('.*)?\}$": _GRAPH,
    rb"^p[ \t]+w?cnf\b": "a SAT problem in DIMACS, which is not supported",
    rb"\A\s*(<\?xml|<!DOCTYPE|<html|<graphml)": "XML or HTML, which is not supported",
    rb"^graph\s*\[|^\*vertices\s+\d": "a graph in GML or Pajek; load it with NetworkX, and see from_networkx",
    rb"\Ag\d+ \d+ \d+ \d+\s+# problem": "AMPL's .nl format; write the model as .lp or .mps",
    rb"^(max|min):.*;": "lp_solve's own LP format; write the model as .mps",
}
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# Marks are sought this far into a file; an LP file's objective can be longer.
_MARK_BYTES = 1 << 16


def detect(source: Source) -> str:
    """The format's name. Every table is "matrix" here; the reader tells terms from it."""
    if source.raw_head.startswith(dimod_files.MAGIC):
        return "dimod"
    if source.raw_head.startswith((array_files.NPY, array_files.ZIP, matlab.MAGIC)):
        return "matrix"
    if source.raw_head.startswith(_OLD_EXCEL):
        raise source.error("this is an .xls workbook, or one with a password; save it as plain .xlsx or .csv")
    start, by_extension = source.head[:_MARK_BYTES], EXTENSIONS.get(source.extension)
    if (source.extension == ".json" or not by_extension) and dicts.is_printed(source):
        return "matrix"
    if source.extension == ".json" or (not by_extension and re.match(rb'\s*(\{\s*"|\[\s*\[)', start)):
        return documents.format_of(source)
    if by_extension not in (None, "matrix"):
        return str(by_extension)
    if b"\0" in start:
        if source.extension in (".npy", ".npz", ".mat"):
            return "matrix"
        source.require_text()
    marked = next((name for name, mark in _MARKS.items() if re.search(mark, start, re.I | re.M)), None)
    if marked in (None, "matrix"):
        for mark, kind in _REFUSED.items():
            if re.search(mark, start, re.I | re.M):
                raise source.error(f"this is {kind}")
    if source.extension in (".edgelist", ".edges") and not marked and not graphs.has_size_header(source):
        raise source.error(f"this is {_GRAPH}")
    if name := by_extension or marked:
        return name
    if re.match(rb"(\s|\\.*)*+(min|max)(imi[sz]e\s|[ \t]*\n)", start, re.I):
        return "lp"
    return _by_shape(source, list(islice(source.body(), 3)))


def _is_matrix_under_its_size(source: Source, lines: list[Line]) -> bool:
    """`n` or `n n`, and then just n lines of n numbers."""
    if len(lines) < 2:
        return False
    size, n = lines[0].fields, len(lines[-1].fields)
    if size not in ([str(n)], [str(n), str(n)]):
        return False
    if len(size) == 2 and n in (2, 3):  # a graph starts alike: vertices and edges, then a line per edge
        return False
    return [len(line.fields) for line in islice(source.body(), 1, n + 2)] == [n] * n


def _by_shape(source: Source, lines: list[Line]) -> str:
    first = next(source.lines(), None)
    if first is None:
        raise source.error("the file is empty but for comments")
    widths = [len(line.fields) for line in lines]
    titled = bool(lines) and first != lines[0]
    if _is_matrix_under_its_size(source, lines):
        return "matrix"
    if widths[:1] == [1] and len(widths) > 1:
        if widths[1:] == [2, 3]:
            return "orlib"
        if source.extension == ".dat":
            return "qap"
        if titled:
            return "qkp"
        if widths[1] == 2:
            return "orlib"
        raise source.error(
            "a lone size could start a qap or a qkp file, but no full matrix follows; pass --format", lines[0]
        )
    if graphs.has_size_header(source):
        return "terms" if source.request.spin else "maxcut"
    indexed = all(field.isdecimal() for line in lines for field in line.fields[:2])
    if set(widths) == {3} and indexed and re.search(rb"^#.*vartype[:=]", source.head[:_MARK_BYTES], re.M):
        return "coo"
    if widths or re.search(r"[,;\t]|\s[-+.\d]", first.text) or len(source.head.split(b"\n", 3)) > 2:
        return "matrix"
    raise source.error("cannot tell its format; pass --format", first)
