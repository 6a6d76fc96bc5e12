"""Tables as spreadsheets save them: any common separator, quotes, titles, and grouped numbers."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode, is_number, numbered

_SEPARATORS = ("\t", ";", "|", ",")
_AMBIGUOUS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand or so to half of the world
_GROUPED = re.compile(
    r"[-+−]?[1-9]\d{0,2}(?P<group>[.,'’ \xa0\u202f])\d{3}(?:(?P=group)\d{3})*"
    r"(?:(?!(?P=group))(?P<mark>[.,])\d+)?",
    re.A,
)
_COMMENT = re.compile(r'"?(#|%|//)')
_STATEMENT = re.compile(
    r"[#%/ ]*((\w+ )?(offset|constant|scale|sense|type|vartype) ?[:=]|(offset|scale) \S+$)", re.I
)
# What pandas calls a column that had no header when it was read.
_UNNAMED = re.compile(r"Unnamed: \d+")


class Row(NamedTuple):
    line: int
    cells: list[str]


def looks_numeric(cell: str) -> bool:
    return is_number(cell.replace(",", ".")) or _GROUPED.fullmatch(cell) is not None


def normal(label: str) -> str:
    return unicodedata.normalize("NFC", label)


def as_products(label: str) -> str:
    return normal(label).casefold()


def has_numbers(rows: list[Row], column: int) -> bool:
    return any(looks_numeric(cell) for row in rows for cell in row.cells[column : column + 1])


class Size(NamedTuple):
    """What a first line says of the rows below it."""

    line: int
    variables: int


class Table:
    """The rows of a file or a sheet, without comments, titles, or empty rows and columns."""

    def __init__(self, source: Source, rows: Iterable[Row], separator: str | None = ",") -> None:
        self.source, self.separator = source, separator
        source.skipped.forget_lines()  # other readers may have looked at it, and taken labels for titles
        self.rows = _without_empty_columns(self._without_remarks([row for row in rows if _trim(row.cells)]))
        if not self.rows:
            raise source.error("the table is empty")
        self.width = max(len(row.cells) for row in self.rows)

    @staticmethod
    def of_text(source: Source, text: bytes | None = None) -> "Table":
        text = source.data if text is None else text
        separator = _separator(decode(text[:10]), decode(text.rstrip(b" \n")[-100_000:]))
        return Table(source, _split(source, text, separator), separator)

    def _without_remarks(self, rows: list[Row]) -> list[Row]:
        spaced, kept = self.separator is None, []
        for row in rows:
            if _is_comment(row, rows[-1], spaced):
                self.source.skipped.comment(row.line, " ".join(row.cells))
            else:
                kept.append(row)
        start = 0
        while start < len(kept) - 1 and _is_title(
            kept[start].cells, kept[start + 1 : start + 5], kept[-1], spaced
        ):
            self.source.skipped.title(kept[start].line, " ".join(kept[start].cells))
            start += 1
        return kept[start:]

    def keep_columns(self, columns: list[int]) -> None:
        self.rows = [
            Row(line, [cells[k] if k < len(cells) else "" for k in columns]) for line, cells in self.rows
        ]
        self.width = len(columns)
        for row in self.rows:
            _trim(row.cells)

    def take_size_line(self, format: str) -> Size | None:
        """Take off a first line that counts the rest: `n` or `n n` for a matrix, or `n m` for m terms."""
        # A title of a header's width is still among the rows.
        has_title = len(self.rows) > 1 and not any(map(looks_numeric, self.rows[0].cells))
        (line, cells), *rest = self.rows[has_title:]
        if len(cells) > 2 or not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
            return None
        n, m, width = int(cells[0]), int(cells[-1]), max((len(row.cells) for row in rest), default=0)
        if m != len(rest) or len(cells) >= width:
            return None
        lists_terms = len(cells) == 2 and width == 3 and format != "matrix"
        if not lists_terms and not (format == "matrix" and n == m == width):
            return None
        if has_title:
            self.source.skipped.title(self.rows[0].line, " ".join(self.rows[0].cells))
        self.rows, self.width = rest, width
        return Size(line, n)

    def number(self, cell: str, row: Row) -> float:
        if not cell:
            raise self.source.error("a cell is empty where a number belongs", row.line)
        grouped = _GROUPED.fullmatch(cell)
        if grouped and not (_AMBIGUOUS.fullmatch(cell) and self._is_decimal(cell, row)):
            cell = cell.replace(grouped["group"], "")
        return self.source.number(cell.replace(",", ".") if looks_numeric(cell) else cell, row.line)

    @cached_property
    def _marks(self) -> tuple[set[str], set[str]]:
        """The decimal marks and the thousands separators that some cell shows beyond doubt."""
        decimal: set[str] = set()
        grouping: set[str] = set()
        for cell in (cell for row in self.rows for cell in row.cells if not _AMBIGUOUS.fullmatch(cell)):
            if grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped["group"])
                decimal.update(grouped["mark"] or "")
            elif looks_numeric(cell):
                decimal.update(mark for mark in ".," if mark in cell)
        return decimal, grouping

    def _is_decimal(self, cell: str, row: Row) -> bool:
        """Whether the one mark in this cell is the decimal mark."""
        (decimal, grouping), mark = self._marks, "," if "," in cell else "."
        if mark in grouping and mark not in decimal:
            return False
        is_usual = mark == "." or self.separator == ";" or mark in decimal
        if decimal - {mark} or mark in grouping or not is_usual:
            raise self.source.error(
                f"{quoted(cell)} could have a decimal mark or a thousands separator; "
                "save the numbers with one decimal mark and no grouping",
                row.line,
            )
        if mark not in decimal and self.separator in (";", "\t", "|"):
            self._notice_decimal(cell, mark, row)
        return True

    def _notice_decimal(self, cell: str, mark: str, row: Row) -> None:
        """Spreadsheets that group thousands with a point part their cells with semicolons or tabs."""
        decimal = self.source.number(cell.replace(",", "."), row.line)
        readings = f"{quoted(cell)} could be {decimal:g} or {cell.replace(mark, '')}"
        advice = "save the numbers without grouping, and with another number of decimals than three"
        if self.separator == ";" and mark == "." and cell.endswith("0"):
            raise self.source.error(f"{readings}; {advice}", row.line)
        self.source.notice_once(advice, f"{readings}, and is taken for the first; otherwise {advice}")

    def spellings(self, labels: Iterable[str]) -> dict[str, str]:
        """The name that each label means. Those that differ only in their Unicode normal form are one."""
        forms: dict[str, list[str]] = {}
        for label in dict.fromkeys(labels):
            forms.setdefault(normal(label), []).append(label)
        first: dict[str, str] = {}
        for form in forms:
            if first.setdefault(form.casefold(), form) != form:
                pair = f"{quoted(first[form.casefold()])} and {quoted(form)}"
                self.source.notices.append(f"the labels {pair} differ only in case, and are two variables")
                break
        return {label: form if len(same) > 1 else label for form, same in forms.items() for label in same}


def _separator(start: str, end: str) -> str | None:
    declared = re.match(r'"?sep=([^"\n])"?\n', start)
    if declared:
        return declared[1]
    lines = [line.strip(" ") for line in end.split("\n") if line.strip()]
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines if not _COMMENT.match(line)][-20:]
    for separator in _SEPARATORS:
        used = [separator in (line.rstrip("\t") if separator == "\t" else line) for line in lines]
        in_the_last = used[-1:] == [True] and 2 * sum(used) >= min(len(used), 4)
        if in_the_last or (separator != "\t" and sum(used) >= max(2, len(used) - 2) and used[-2]):
            return separator
    return "\t" if lines and all("\t" in line for line in lines[-2:]) and "," not in lines[-1] else None


def _split(source: Source, text: bytes, separator: str | None) -> Iterator[Row]:
    if separator is None:
        yield from (Row(number, decode(line).split()) for number, line in numbered(text))
        return
    last = 0

    def lines() -> Iterator[str]:
        nonlocal last
        for number, line in numbered(text):
            last = number
            yield decode(line) + "\n"

    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            yield Row(last, [cell.strip() for cell in cells])
    except (csv.Error, ValueError) as error:
        raise source.error(f"not a readable table: {error}", last or None) from None


def _trim(cells: list[str]) -> bool:
    """Drop the empty cells at the end, and say whether any are left."""
    while cells and not cells[-1]:
        cells.pop()
    return bool(cells)


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    if rows:
        rows[0].cells[:] = ["" if _UNNAMED.fullmatch(cell) else cell for cell in rows[0].cells]
        rows = rows if _trim(rows[0].cells) else rows[1:]
    if all(all(row.cells) for row in rows):
        return rows
    filled = {k for row in rows for k, cell in enumerate(row.cells) if cell}
    return [Row(row.line, [cell for k, cell in enumerate(row.cells) if k in filled]) for row in rows]


def _is_comment(row: Row, last: Row, spaced: bool) -> bool:
    """A row whose label starts with '#' is none."""
    words = row.cells[0]
    return _COMMENT.match(words) is not None and (
        len(row.cells) == 1
        or words in ("#", "%", "//")
        or ((spaced or " " in words) and len(row.cells) != len(last.cells))
        or _STATEMENT.match(" ".join(row.cells)) is not None
    )


def _is_title(first: list[str], below: list[Row], last: Row, spaced: bool) -> bool:
    width = max(len(row.cells) for row in below)
    if all(looks_numeric(cell) for cell in first if cell) or not first[0]:
        return False
    if _STATEMENT.match(" ".join(first)):
        return True
    if len(first) == 1:  # unless it is the one column label of a 1 × 1 matrix
        return len(below) > 1 or width > 1
    if spaced and not all(map(looks_numeric, first[1:])):  # words, but too many or too few to be labels
        labelled = not looks_numeric(below[0].cells[0])
        return not width - labelled <= len(first) <= max(width, len(last.cells))
    return len(first) < width - 1
