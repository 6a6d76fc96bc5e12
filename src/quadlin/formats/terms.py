"""A table that lists terms or edges, one to a row, and how to tell it from a matrix."""

import re
from collections.abc import Hashable
from typing import NamedTuple

from quadlin.arrays import from_entries
from quadlin.formats.cells import Row, Table, looks_numeric
from quadlin.formats.tables import Grid, Labelled, counts_from_zero
from quadlin.labels import unused_positions

_END_HEADERS = [
    ("i", "j"),
    ("u", "v"),
    ("row", "col"),
    ("row", "column"),
    ("from", "to"),
    ("source", "target"),
]
# These could also start the labels of a matrix, so they count only beside a word for the value.
_LIKELY_END_HEADERS = [
    ("level_0", "level_1"),
    ("src", "dst"),
    ("head", "tail"),
    *((f"{word}{gap}1", f"{word}{gap}2") for word in ("var", "variable", "node") for gap in ("", "_", " ")),
]
_VALUE_HEADERS = {"q", "value", "coefficient", "coef", "coeff", "weight", "bias", "cost"}
_INDEX = re.compile(r"\d{1,18}(\.0*)?|\d\.\d{18}e\+\d\d", re.A)  # the last is numpy.savetxt's
_DIMODS_VALUE = re.compile(r"-?\d+\.\d{6}")


class Layout(NamedTuple):
    """Which columns hold the two variables and the value. Edges may come without a value."""

    header: Row | None
    body: list[Row]
    u: int
    v: int
    value: int | None
    identified: bool = False

    def column(self, k: int | None) -> list[str]:
        return ["1" if k is None else row.cells[k] if k < len(row.cells) else "" for row in self.body]

    @property
    def ends(self) -> list[str]:
        """Both variables of each term in turn."""
        return [end for pair in zip(self.column(self.u), self.column(self.v), strict=True) for end in pair]

    @property
    def could_be_a_graph(self) -> bool:
        return all(u != v for u, v in zip(self.column(self.u), self.column(self.v), strict=True))

    @property
    def speaks_of_a_graph(self) -> bool:
        return self.header is not None and self.header.cells[self.u].lower() in ("source", "target")


def _index(cell: str) -> int | None:
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    return int(float(cell)) if _INDEX.fullmatch(cell) and float(cell).is_integer() else None


def _are_indices(cells: list[str]) -> bool:
    return all(_index(cell) is not None for cell in cells)


def _by_header(table: Table) -> Layout | None:
    header, *body = table.rows
    words = [cell.lower() for cell in header.cells]
    values = [k for k, word in enumerate(words) if word in _VALUE_HEADERS]
    for pair in _END_HEADERS + _LIKELY_END_HEADERS * bool(values):
        if set(pair) <= set(words):
            u, v = sorted(map(words.index, pair))
            others = values or [k for k, word in enumerate(words) if word and word not in pair]
            if len(others) > 1 and not Grid.of(table).is_square:
                raise table.source.error("name the one column with the coefficients 'value'", header.line)
            return (
                Layout(header, body, u, v, others[0] if others else None, True) if len(others) < 2 else None
            )
    if len(words) == 3 and values and words[0]:
        u, v = (k for k in range(3) if k != values[-1])
        return Layout(header, body, u, v, values[-1], True)
    return None


def layout(table: Table) -> Layout | None:
    """How the table would list terms, if it can."""
    rows, first = table.rows, table.rows[0].cells
    if found := _by_header(table):
        return found
    if table.width == 2:
        return Layout(None, rows, 0, 1, None)
    index = [row.cells[0] for row in rows]
    u = int(table.width == 4 and (counts_from_zero(index) or (not first[0] and _are_indices(index[1:]))))
    if table.width - u != 3 or len(first) != table.width:
        return None
    below = Layout(rows[0], rows[1:], u, u + 1, u + 2)
    # pandas calls columns without names 0, 1 and 2, and the values of a stacked frame 0.
    stacked = (
        first[-1] == "0"
        and not any(map(looks_numeric, first[:-1]))
        and set(first[:-1]).isdisjoint(below.ends)
    )
    pandas = first == ["", "0", "1", "2"] or (first == ["0", "1", "2"] and _are_typed(table, below))
    if not looks_numeric(first[-1]) or stacked or pandas:
        return below
    return below._replace(header=None, body=rows)


def _are_typed(table: Table, below: Layout) -> bool:
    """Whether `0,1,2` could be no row of these columns: they hold names, or floats with a point in each."""
    floats = all("." in cell for cell in below.column(below.value))
    return (
        table.separator is not None
        and bool(below.body)
        and (floats or not any(map(looks_numeric, below.ends)))
    )


def is_terms(table: Table, found: Layout, grid: Grid) -> bool:
    """Whether the table does list terms. Where it could as well be a matrix, the user is asked or told."""
    if grid.is_mirrored or found.value is None:
        return not grid.is_mirrored and found.identified
    ends, values = found.ends, found.column(found.value)
    indices, words = _are_indices(ends), all(end and not looks_numeric(end) for end in ends)
    if not grid.is_square:
        if found.header and (found.identified or table.width == 3):
            return not (grid.labels and not found.header.cells[0] and found.header.cells[1])
        return (indices or words) and len(set(ends)) < len(ends) and all(map(looks_numeric, values))
    if words or (found.identified and (indices or table.width == 3)):
        return True
    if not indices:
        return bool(found.header) and table.width == 3 and not all(looks_numeric(end) for end in ends if end)
    as_dimod_writes = table.separator is None and all(map(_DIMODS_VALUE.fullmatch, values))
    size = len(grid.rows)
    if (
        grid.numbered
        or (found.header and table.width == 3)
        or (as_dimod_writes and all(map(str.isdecimal, ends)))
    ):
        raise table.source.error(
            f"this could be a list of terms or a {size} × {size} matrix; "
            "pass --format terms or --format matrix",
            table.rows[0].line,
        )
    if len(set(zip(ends[::2], ends[1::2], strict=True))) == len(values) and max(map(float, ends)) <= len(
        ends
    ):
        table.source.notices.append(
            f"it is read as a {size} × {size} matrix; for a list of terms, pass --format terms"
        )
    return False


def read(table: Table, found: Layout, numbers_are_labels: bool = False) -> Labelled:
    """Numbers that include 0 are positions, and any other labels are names."""
    source, body = table.source, found.body
    width, needed = (
        len((found.header or body[0]).cells),
        [k for k in (found.u, found.v, found.value) if k is not None],
    )
    for row in body:
        if not max(needed) < len(row.cells) <= width or not all(row.cells[k] for k in needed):
            what = "two vertices" if found.value is None else "three cells: variable, variable, coefficient"
            raise source.error(f"expected {what}", row.line)
    if not body:
        raise source.error("there are no terms under the header", table.rows[0].line)
    if not found.header and table.separator and body[0].cells == ["0", "1", "2"]:
        raise source.error(
            "'0,1,2' could be a term or pandas' header; put a header such as 'i,j,q' first", body[0].line
        )
    q = [table.number(cell, row) for cell, row in zip(found.column(found.value), body, strict=True)]
    ends = found.ends
    indices = {end: index for end in dict.fromkeys(ends) if (index := _index(end)) is not None}
    meaning: dict[str, Hashable] = {
        **(indices if all(end in indices for end in ends) else table.spellings(ends))
    }
    names = list(dict.fromkeys(meaning.values()))
    if len(indices) == len(meaning):
        names = [*sorted(set(indices.values()))]
        if 0 in names and not numbers_are_labels:
            n, at = max(indices.values()) + 1, [indices[end] for end in ends]
            source.check_size(n, len(q), body[at.index(n - 1) // 2].line)
            source.notices += filter(None, [unused_positions(len(names), n)])
            return from_entries(at[::2], at[1::2], q, (n, n)), None
    source.check_size(len(names), len(q))
    place = {name: k for k, name in enumerate(names)}
    at = [place[meaning[end]] for end in ends]
    return from_entries(at[::2], at[1::2], q, (len(names), len(names))), names
