"""A table that lists terms or edges, one to a row, and how to tell it from a matrix."""

import math
import re
from collections.abc import Hashable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, from_entries
from quadlin.base.exact import INTEGER_RANGE
from quadlin.base.labels import unused_positions
from quadlin.formats.skipped import quoted
from quadlin.formats.tables.cells import Row, Table, has_numbers, looks_numeric
from quadlin.formats.tables.matrix_table import Grid, Labelled, counts_from_zero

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
_UNSIGNED = re.compile(r"\+?\d+(\.\d*)?([eE][-+]\d+)?", re.A)
# A wider table is searched for no terms unless its header names them.
_MOST_COLUMNS = 30
AS_MATRIX = "it is read as a {0} × {0} matrix (for a list of terms, pass --format terms)"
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
    """Arrays and frames of floats write an index as 1.0 or 1e+00."""
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    value = float(cell) if _UNSIGNED.fullmatch(cell) else math.inf
    return int(value) if value < INTEGER_RANGE and value.is_integer() else None


def _are_indices(cells: list[str]) -> bool:
    return all(_index(cell) is not None for cell in cells)


def _by_header(table: Table) -> Layout | None:
    header, *body = table.rows
    words = [cell.lower() for cell in header.cells]
    values = [k for k, word in enumerate(words) if word in _VALUE_HEADERS]
    for pair in _END_HEADERS + _LIKELY_END_HEADERS * bool(values):
        if set(pair) <= set(words):
            # In `i,j,J`, and in any order of those, the capital is the coefficient.
            u, v = sorted((header.cells if end in header.cells else words).index(end) for end in pair)
            others = values or [k for k, word in enumerate(words) if word and k not in (u, v)]
            others = [k for k in others if len(others) == 1 or values or has_numbers(body, k)]
            if len(others) > 1 and not Grid.of(table).is_square:
                raise table.source.error("name the one column with the coefficients 'value'", header.line)
            value_column = others[0] if others else None
            return Layout(header, body, u, v, value_column, True) if len(others) < 2 else None
    if len(words) == 3 and values and words[0]:
        u, v = (k for k in range(3) if k != values[-1])
        return Layout(header, body, u, v, values[-1], values[-1] == 2)
    return _among_remarks(table) if 3 < len(words) <= _MOST_COLUMNS and all(words) and body else None


def _among_remarks(table: Table) -> Layout | None:
    """Under a header of other words: two columns of variables, one of numbers, and others of text."""
    header, *body = table.rows
    numeric = [k for k in range(table.width) if has_numbers(body, k)]
    if any(map(looks_numeric, header.cells)):
        return None
    if numeric == [0, 1, 2]:
        return Layout(header, body, 0, 1, 2, True)
    if len(numeric) != 1:
        return None
    everything = Layout(header, body, 0, 0, None)
    texts = {
        k: set(cells) for k in range(table.width) if k not in numeric and all(cells := everything.column(k))
    }
    pairs = [
        (u, v) for u, v in combinations(texts, 2) if len(texts) == 2 or not texts[u].isdisjoint(texts[v])
    ]
    return Layout(header, body, *pairs[0], numeric[0], True) if len(pairs) == 1 else None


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
    has_words = first[-1] == "0" and not any(map(looks_numeric, first[:-1]))
    stacked = has_words and set(first[:-1]).isdisjoint(below.ends)
    pandas = first == ["", "0", "1", "2"] or (first == ["0", "1", "2"] and _are_typed(table, below))
    worded = not looks_numeric(first[-1]) and not _are_indices(first[u:-1])
    if worded or stacked or pandas:
        return below
    return below._replace(header=None, body=rows)


def _are_typed(table: Table, below: Layout) -> bool:
    """Whether `0,1,2` could be no row of these columns: they hold names, or floats with a point in each."""
    floats = all("." in cell for cell in below.column(below.value))
    has_body = table.separator is not None and bool(below.body)
    return has_body and (floats or not any(map(looks_numeric, below.ends)))


def is_terms(table: Table, found: Layout, grid: Grid) -> bool:
    """Whether a table that could list terms does."""
    if grid.is_mirrored or found.value is None:
        return found.identified and not grid.is_square
    ends, header = found.ends, found.header.cells if found.header else []
    three_headings = len(header) == 3 and bool(header[0] or not header[1])
    if all(end and not looks_numeric(end) for end in ends) and len(set(ends)) < len(ends):
        return True
    if not grid.is_square:
        return found.identified or three_headings or (_are_indices(ends) and len(set(ends)) < len(ends))
    has_words = not all(looks_numeric(cell) for row in grid.rows for cell in row.cells if cell)
    named = has_words and (found.identified or three_headings)
    if named or (found.identified and sum(map(bool, header)) == 3):
        return True
    if _are_indices(ends):
        serious = grid.numbered or found.identified or (three_headings and found.value == 2)
        _ask_or_notice(table, found, len(grid.rows), serious=serious)
    return False


def could_be_terms(array: Floats) -> bool:
    """Whether each row of a square array starts with another pair of small indices."""
    ends = array[:, :2]
    return bool(np.isin(ends, range(ends.size + 1)).all() and len(np.unique(ends, axis=0)) == len(ends))


def _ask_or_notice(table: Table, found: Layout, size: int, serious: bool) -> None:
    """A square table could list terms too. A plain one is a matrix, unless it looks as dimod writes terms."""
    ends, values = found.ends, found.column(found.value)
    spaced = table.separator is None and all(map(str.isdecimal, ends))
    if serious or (spaced and all(map(_DIMODS_VALUE.fullmatch, values))):
        cause = f"this could be a list of terms or a {size} × {size} matrix"
        raise table.source.error(f"{cause}; pass --format terms or --format matrix", table.rows[0].line)
    pairs = set(zip(ends[::2], ends[1::2], strict=True))
    if len(pairs) == len(values) and all(float(end) <= len(ends) for end in ends):
        table.source.guesses.append(AS_MATRIX.format(size))


def read(table: Table, found: Layout, numbers_are_labels: bool = False) -> Labelled:
    """Numbers that include 0 are positions, and any other labels are names."""
    source, body = table.source, found.body
    width = len((found.header or body[0]).cells)
    needed = [k for k in (found.u, found.v, found.value) if k is not None]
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
    if found.header:
        cells = found.header.cells
        ends = cells[found.u], cells[found.v]
        is_pandas = cells[found.u :] == ["0", "1", "2"]
        is_known = found.identified or is_pandas
        if not is_known and (any(map(looks_numeric, ends)) or set(ends) & set(found.ends)):
            shown = quoted(" ".join(cells))
            source.notices.append(f"line {found.header.line} is taken for a header, and no term: {shown}")
        source.skipped.labels += [cells[k] for k in needed if k == found.value or len(cells[k]) > 1]
        source.skipped.parts("columns", (cell for k, cell in enumerate(cells) if cell and k not in needed))
    q = [table.number(cell, row) for cell, row in zip(found.column(found.value), body, strict=True)]
    names, at = _variables(table, found.ends, numbers_are_labels)
    n = max(at) + 1
    source.check_size(n, len(q), body[at.index(n - 1) // 2].line)
    if message := unused_positions(len(set(at)), n):
        source.notices.append(message)
    return from_entries(at[::2], at[1::2], q, (n, n)), names


def _variables(
    table: Table, ends: list[str], numbers_are_labels: bool
) -> tuple[list[Hashable] | None, list[int]]:
    """The names, and the position of each of the `ends`."""
    labels = dict.fromkeys(ends)
    indices = {label: index for label in labels if (index := _index(label)) is not None}
    spelled: dict[int, str] = {}
    twins = [
        (first, label)
        for label in indices
        if label.isdecimal() and (first := spelled.setdefault(indices[label], label)) != label
    ]
    if twins:
        pair = " and ".join(map(quoted, twins[0]))
        table.source.notices.append(f"{pair} are two variables, so all its numbers are read as names")
    elif len(indices) == len(labels):
        numbers = sorted(set(indices.values()))
        if numbers[0] == 0 and not numbers_are_labels:
            return None, [indices[end] for end in ends]
        rank = {number: k for k, number in enumerate(numbers)}
        return [*numbers], [rank[indices[end]] for end in ends]
    elif 2 * len(indices) > len(labels):
        odd = next(label for label in labels if label not in indices)
        table.source.notices.append(f"{quoted(odd)} stands among numbers, so all of them are read as names")
    spelling = table.spellings(labels)
    place = {name: k for k, name in enumerate(dict.fromkeys(spelling[label] for label in labels))}
    return [*place], [place[spelling[end]] for end in ends]
