"""Excel workbooks, through openpyxl."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source
from quadlin.formats.tables.cells import Row, Table

_MOST_ROWS = 1 << 20  # Excel's own limit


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
            source.skipped.labels.append(sheet.title)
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
