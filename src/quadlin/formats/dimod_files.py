"""The binary files of dimod's `to_file`: binary quadratic, quadratic, constrained and discrete models.

They are plain arrays. Reading them here needs no dimod, and checks every size and index before use.
"""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from quadlin.base.arrays import positions
from quadlin.base.errors import counted
from quadlin.base.files import label_from_json
from quadlin.formats import documents
from quadlin.formats.source import Source
from quadlin.formats.tables import array_files
from quadlin.model.problem import Problem
from quadlin.modeling.binarization import to_problem
from quadlin.modeling.dimod_models import KINDS, Expression, assemble, discrete
from quadlin.modeling.mixed import AnyProblem

MAGIC = b"DIMOD"


def read(source: Source) -> AnyProblem:
    if not source.raw_head.startswith(MAGIC):
        return documents.read_dimod(source)
    with source.library("dimod model"):
        for kind, versions, reader in _READERS:
            if source.raw_head.startswith(MAGIC + kind):
                version = source.raw_head[len(MAGIC + kind)]
                if version not in versions:
                    raise source.error(
                        f"version {version} of dimod's {kind.decode()} format is not supported"
                    )
                problem = reader(source, cursor := _Cursor(source.raw, MAGIC + kind))
                if kind != b"CQM" and source.raw[cursor.at :].strip():  # a CQM ends with a zip archive
                    source.notices.append("it goes on after its model, and the rest is left out")
                return problem
    raise source.error("of dimod's models, only BQM, QM, CQM and DQM files are supported")


class _Cursor:
    """Stands behind a file's header: its magic bytes, two for the version, and JSON."""

    def __init__(self, data: bytes, magic: bytes = b"") -> None:
        self.data, self.at = memoryview(data), len(magic) + 2 if magic else 0
        self.header = json.loads(bytes(self.section())) if magic else {}

    def section(self, magic: bytes = b"", length_bytes: int = 4) -> memoryview:
        start = self.at + len(magic) + length_bytes
        if self.data[self.at : self.at + len(magic)] != magic:
            raise ValueError(f"the section {magic.decode()} is missing")
        self.at = start + int.from_bytes(self.data[start - length_bytes : start], "little")
        return self.data[start : self.at]

    def array(self, dtype: Any, count: int) -> Any:
        values = _array(self.data[self.at :], dtype, count)
        self.at += values.nbytes
        return values

    def labels(self, n: int) -> Sequence[Hashable]:
        labels = self.header["variables"]
        if not isinstance(labels, list):
            labels = json.loads(bytes(self.section(b"VARS"))) if labels else range(n)
        return _labels(labels, n)


def _array(data: memoryview | bytes, dtype: Any, count: int) -> Any:
    if count < 0:
        raise ValueError("a size is negative")
    return np.frombuffer(data, np.dtype(dtype), count)


def _labels(labels: Any, n: int) -> list[Hashable]:
    if len(labels) != n:
        raise ValueError(f"it has {counted(len(labels), 'label')} for {counted(n, 'variable')}")
    return [label_from_json(label) for label in labels]


def _bqm(source: Source, cursor: _Cursor) -> Problem:
    header = cursor.header
    (n, m), bias = header["shape"], header["dtype"]
    source.check_size(n, m)
    offset = cursor.array(bias, 1)[0]
    linear = cursor.array([("start", header["ntype"]), ("bias", bias)], n)
    neighbours = cursor.array([("other", header["itype"]), ("bias", bias)], 2 * m)
    degrees: Any = np.diff(linear["start"].astype(np.int64), append=2 * m)
    if n and (linear["start"][0] or degrees.min() < 0 or degrees.max() > 2 * m):
        raise ValueError("its neighbourhoods are out of order")
    head = np.repeat(np.arange(n), degrees)
    once = neighbours["other"] < head
    if once.sum() != m:
        raise ValueError(f"the header promises {m} interactions, but there are {once.sum()}")
    pairs = head[once], neighbours["other"][once], neighbours["bias"][once]
    return documents.binary_quadratic(header["vartype"], cursor.labels(n), offset, linear["bias"], *pairs)


def _variables(cursor: _Cursor, bias: str, n: int) -> tuple[Any, Any]:
    """Their kinds and bounds."""
    table = _array(cursor.section(b"VTYP"), [("kind", "i1"), ("lower", bias), ("upper", bias)], n)
    kinds = np.array(list(KINDS.values()))[positions("the variables' types", table["kind"], len(KINDS))]
    return kinds, [table["lower"], table["upper"]]


def _qm(source: Source, cursor: _Cursor) -> AnyProblem:
    (n, m), bias = cursor.header["shape"], cursor.header["dtype"]
    source.check_size(n, m)
    kinds, bounds = _variables(cursor, bias, n)
    offset, linear = _array(cursor.section(b"OFFS"), bias, 1)[0], _array(cursor.section(b"LINB"), bias, n)
    entry = np.dtype([("other", cursor.header["itype"]), ("bias", bias)])
    sections = (cursor.section(b"NEIG") for _ in range(n))  # each with a count, then the earlier neighbours
    lists = [_array(data[8:], entry, int.from_bytes(data[:8], "little")) for data in sections]
    i = np.repeat(np.arange(n), np.array(list(map(len, lists)), int))
    pairs = np.concatenate([np.empty(0, entry), *lists])
    j = positions("a product", pairs["other"], n)
    terms = Expression(offset, np.arange(n), linear, i, j, pairs["bias"])
    return to_problem(assemble(cursor.labels(n), kinds, bounds, [terms]))


def _cqm(source: Source, cursor: _Cursor) -> AnyProblem:
    n = cursor.header["num_variables"]
    source.check_size(n, cursor.header["num_biases"])
    archive = source.archive
    members = set(archive.namelist())
    kinds, bounds = _variables(_Cursor(archive.read("varinfo")), "<f8", n)
    has_labels = "variable_labels.json" in members
    labels = json.loads(archive.read("variable_labels.json")) if has_labels else range(n)
    rows = [_expression(archive.read("objective"), n)]
    for folder in (name.removesuffix("/lhs") for name in archive.namelist() if name.endswith("/lhs")):
        relation = archive.read(f"{folder}/sense").decode()
        if relation not in ("<=", ">=", "=="):
            raise ValueError(f"a constraint has the sense {relation!r}")
        row = _expression(archive.read(f"{folder}/lhs"), n)._replace(
            label=label_from_json(json.loads(folder.removeprefix("constraints/"))),
            relation=relation,
            rhs=_array(archive.read(f"{folder}/rhs"), "<f8", 1)[0],
        )
        if f"{folder}/weight" in members:
            weight = _array(archive.read(f"{folder}/weight"), "<f8", 1)[0]
            row = row._replace(weight=weight, penalty=archive.read(f"{folder}/penalty").decode())
        rows.append(row)
    if len(rows) - 1 != cursor.header["num_constraints"]:
        raise ValueError("it holds another number of constraints than its header says")
    return to_problem(assemble(_labels(labels, n), kinds, bounds, rows))


def _expression(data: bytes, n: int) -> Expression:
    """Its products count within its own list of variables."""
    cursor = _Cursor(data, b"DIMODEXPR")
    (size, m), bias, index = (cursor.header[key] for key in ("shape", "dtype", "itype"))
    columns = positions("an expression", _array(cursor.section(b"INDX"), index, size), n)
    offset, linear = _array(cursor.section(b"OFFS"), bias, 1)[0], _array(cursor.section(b"LINB"), bias, size)
    pairs = _array(cursor.section(b"QUAD", 8), [("i", index), ("j", index), ("bias", bias)], m)
    i, j = (columns[positions("a product", pairs[end], size)] for end in "ij")
    return Expression(offset, columns, linear, i, j, pairs["bias"])


def _dqm(source: Source, cursor: _Cursor) -> Problem:
    with array_files.open_npz(source, bytes(cursor.section(b"BIAS"))) as arrays:
        starts, c, offset = arrays["case_starts"], arrays["linear_biases"], arrays.get("offset", 0)
        pairs = [arrays[f"quadratic_{part}"] for part in ("row_indices", "col_indices", "biases")]
    source.check_size(len(c), len(pairs[2]))
    return discrete(cursor.labels(len(starts)), starts, c, pairs, offset)


# With the versions of each.
_READERS = ((b"BQM", (1, 2), _bqm), (b"QM", (1,), _qm), (b"CQM", (2,), _cqm), (b"DQM", (1,), _dqm))
