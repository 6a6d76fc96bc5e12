"""Excel workbooks, through openpyxl, and MATLAB's files, through SciPy."""

import io
import math
import warnings
import zlib
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import scipy.sparse as sp

from quadlin.formats.cells import Row, Table
from quadlin.formats.source import HEAD_BYTES, Source, quoted

MATLAB = b"MATLAB "
_MOST_ROWS = 1 << 20  # Excel's own limit
_NUMERIC = ("double", "single", "sparse", "logical", "int", "uint")
_MAT_HEADER, _MAT_COMPRESSED = 128, 15


def is_workbook(source: Source) -> bool:
    return any(name.startswith("xl/") for name in source.archive.namelist())


def read_sheet(source: Source) -> Table:
    import openpyxl

    def book(computed: bool) -> Any:
        return closing(openpyxl.load_workbook(io.BytesIO(source.raw), read_only=True, data_only=computed))

    with source.library("workbook"), warnings.catch_warnings(action="ignore"):  # on styles and the like
        with book(computed=False) as written:
            sheets = [sheet for sheet in written.worksheets if next(_rows(source, sheet), None)]
            sheet = sheets[source.choose("sheets with content", [sheet.title for sheet in sheets])]
            rows = list(_rows(source, sheet))
        formulas = [
            (row.line, k, cell) for row in rows for k, cell in enumerate(row.cells) if cell[:1] == "="
        ]
        if formulas:
            with book(computed=True) as computed:
                rows = list(_rows(source, computed[sheet.title]))
            _require_values(source, formulas, rows)
    return Table(source, rows)


def _rows(source: Source, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # the size that a sheet claims may be wrong either way
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        source.check_size(0, cells := cells + len(values), number)
        if number > _MOST_ROWS:
            raise source.error(f"a sheet has more than {_MOST_ROWS:,} rows")
        if values.count(None) < len(values):
            yield Row(number, ["" if value is None else str(value).strip() for value in values])


def _require_values(source: Source, formulas: list[tuple[int, int, str]], rows: list[Row]) -> None:
    computed = {row.line: row.cells for row in rows}
    for line, k, formula in formulas:
        if not any(computed.get(line, [])[k : k + 1]):
            raise source.error(
                f"the formula {quoted(formula)} has no value; open the workbook and save it", line
            )


def read_array(source: Source) -> Any:
    from scipy.io import loadmat, whosmat

    if source.raw_head.startswith(MATLAB + b"7.3"):
        raise source.error("MATLAB's format 7.3 is not supported; save it with -v7")
    with source.library("MATLAB file"), warnings.catch_warnings(action="error"):
        _check_unpacked(source)
        arrays = [entry for entry in whosmat(io.BytesIO(source.raw)) if entry[2].startswith(_NUMERIC)]
        name, shape, kind = arrays[source.choose("arrays of numbers", [name for name, *_ in arrays])]
        source.check_size(*((max(shape), 0) if kind == "sparse" else (0, math.prod(shape))))
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of sparse matrices
            array = loadmat(io.BytesIO(source.raw), variable_names=[name])[name]
        if sp.issparse(array):
            array.tocsc().check_format()
    return array


def _check_unpacked(source: Source) -> None:
    """Each variable may be a zlib stream, which SciPy would unpack whatever its size."""
    data, at, size = memoryview(source.raw), _MAT_HEADER, 0
    order: Any = "little" if source.raw[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM" else "big"
    while source.raw_head.startswith(MATLAB) and at + 8 <= len(data):
        kind, length = (int.from_bytes(data[start : start + 4], order) for start in (at, at + 4))
        start, at, stream = at + 8, at + 8 + length, zlib.decompressobj()
        for piece in (
            range(start, min(at, len(data)), step := HEAD_BYTES >> 6) if kind == _MAT_COMPRESSED else ()
        ):
            size += len(stream.decompress(data[piece : min(piece + step, at)]))
            source.check_unpacked(size)
