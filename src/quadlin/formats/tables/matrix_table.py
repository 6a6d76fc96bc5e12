"""A table that is the matrix itself, with labels or without."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Sparse, from_entries
from quadlin.base.errors import InputError, counted
from quadlin.base.size_limits import SizeLimits
from quadlin.formats import notes
from quadlin.formats.entries import exact
from quadlin.formats.skipped import quoted
from quadlin.formats.tables.cells import Row, Table, as_products, has_numbers, looks_numeric, normal
from quadlin.model.problem import Problem

Labelled = tuple[Sparse, list[Hashable] | None]
# Columns beside those of a matrix.
_MOST_REMARKS = 10


class Grid(NamedTuple):
    """A table's rows without their labels. `numbered` says that pandas' 0, 1, ... was taken off one side."""

    rows: list[Row]
    labels: list[str] | None = None
    columns: list[str] | None = None
    numbered: bool = False

    @staticmethod
    def of(table: Table) -> "Grid":
        rows, first = table.rows, table.rows[0].cells
        if counts_from_zero(first) and len(rows) == len(first) + 1 == table.width + 1:
            return Grid(rows[1:], numbered=True)
        if len(rows) + 1 == table.width and counts_from_zero([row.cells[0] for row in rows]):
            return Grid(_without_first_cells(rows), numbered=True)
        below = [row.cells[0] for row in rows[1:]]
        words_above = len(rows) > 1 and not any(looks_numeric(cell) for cell in first[-len(below) :])
        # Labels may be numbers if the corner is not one and they repeat down the side, as pandas writes them.
        mirrored = bool(below) and not looks_numeric(first[0]) and _same_labels(first[1:], below)
        columns = None
        if words_above or mirrored:
            rows, columns = rows[1:], first
        if mirrored or all(row.cells[0] and not looks_numeric(row.cells[0]) for row in rows):
            if columns and len(columns) == table.width:
                columns = columns[1:]
            return Grid(_without_first_cells(rows), [row.cells[0] for row in rows], columns)
        # A numbered index may stand beside named columns.
        if columns and not columns[0] and len(columns) == len(rows) + 1:
            return Grid(_without_first_cells(rows), None, columns[1:])
        return Grid(rows, None, columns)

    @property
    def is_square(self) -> bool:
        return len(self.rows) == max(len(row.cells) for row in self.rows) == len(self.columns or self.rows)

    @property
    def is_mirrored(self) -> bool:
        return _same_labels(self.labels or [], self.columns or [""])


def put_labels_first(table: Table) -> None:
    """Where the rows and columns have the same labels, any column may hold them, and others remarks."""
    header, *body = table.rows
    cells = [[*row.cells, *[""] * (table.width - len(row.cells))] for row in table.rows[:2]]
    fits = len(body) >= 2 and table.width - len(body) in range(1, _MOST_REMARKS)
    if not fits or any(map(looks_numeric, header.cells)):
        return
    for first in (k for k, cell in enumerate(cells[1]) if cell and cell in header.cells):
        labels = {cell for row in body for cell in row.cells[first : first + 1]}
        own = [k for k, cell in enumerate(cells[0]) if cell in labels and k != first]
        others = sorted(set(range(table.width)) - {first, *own})
        are_remarks = not any(has_numbers(body, k) for k in others)
        if len(labels) == len(own) == len(body) and are_remarks and (first or others):
            table.source.skipped.parts("columns", (cells[0][k] or f"number {k + 1}" for k in others))
            table.keep_columns([first, *own])
            return


def counts_from_zero(cells: list[str]) -> bool:
    return all(cell == str(k) for k, cell in enumerate(cells))


def _without_first_cells(rows: list[Row]) -> list[Row]:
    return [Row(row.line, row.cells[1:]) for row in rows]


def _same_labels(these: list[str], those: list[str]) -> bool:
    return len(these) == len(those) and sorted(map(as_products, these)) == sorted(map(as_products, those))


def read_matrix(table: Table, grid: Grid) -> Labelled:
    source, (rows, labels, columns, _) = table.source, grid
    n = len(rows)
    source.check_size(n, 0)
    if columns is not None and len(columns) != n:
        shape = f"{counted(len(columns), 'column label')}, {counted(n, 'row')}"
        raise source.error(f"the matrix is not square: {shape}", table.rows[0].line)
    # One whole triangle may be left empty; any other empty cell is a missing value.
    no_lower = all(not any(row.cells[:i]) for i, row in enumerate(rows))
    no_upper = all(len(row.cells) == i + 1 for i, row in enumerate(rows))
    i, j, q = [], [], []
    for r, row in enumerate(rows):
        if len(row.cells) != n and not no_upper:
            shape = f"{counted(n, 'row')}, but {counted(len(row.cells), 'number')} here"
            raise source.error(f"the matrix is not square: {shape}", row.line)
        for k in range(r if no_lower else 0, len(row.cells)):
            if row.cells[k] != "0":
                i.append(r)
                j.append(k)
                q.append(table.number(row.cells[k], row))
    source.check_size(n, len(q))
    names = labels or columns
    if names is None:
        return from_entries(i, j, q, (n, n)), None
    spelling = table.spellings(names)
    if columns and len(table.rows[0].cells) > n:  # the corner
        source.skipped.labels.append(table.rows[0].cells[0])
    if labels and columns and labels != columns:
        order = _column_places(table, grid.rows, labels, columns)
        j = [order[k] for k in j]
    return from_entries(i, j, q, (n, n)), [spelling[name] for name in names]


def _column_places(table: Table, rows: list[Row], labels: list[str], columns: list[str]) -> list[int]:
    """For each column, the row with its label. Case counts only where it tells two rows apart."""
    by_case = len(set(map(as_products, labels))) < len(labels)
    key = normal if by_case else as_products
    place, known = {key(label): k for k, label in enumerate(labels)}, set(map(key, columns))
    for label, row in zip(labels, rows, strict=True):
        if key(label) not in known:
            raise table.source.error(f"the row label {quoted(label)} is not a column label", row.line)
    if len(place) < len(labels):
        raise table.source.error("a label is used for more than one row")
    for label in columns:
        if normal(label) != normal(labels[place[key(label)]]):
            pair = f"{quoted(label)} and {quoted(labels[place[key(label)]])}"
            table.source.notices.append(
                f"the column and row labels {pair} differ only in case, and are matched"
            )
            break
    return [place[key(label)] for label in columns]


def full_matrix(problem: Problem) -> Sparse:
    return problem.Q + sp.diags_array(problem.c, format="csr")


def check_dense(problem: Problem) -> None:
    if not 0 < problem.n**2 <= SizeLimits.of().terms:
        raise InputError(f"a full table cannot hold {problem.n:,} variables; write .npz or .qplib instead")


def write_matrix(problem: Problem, separator: str) -> Iterator[str]:
    check_dense(problem)
    names = problem.given_names or ()
    written = notes.safe_names(names)
    meaning = notes.meaning(problem)
    yield from notes.lines("#", names, written, sense=problem.sense, offset=problem.offset, **meaning)
    if written:
        yield separator.join(["name", *written])
    matrix = full_matrix(problem)
    for k in range(problem.n):
        values: list[float] = np.ravel(matrix[[k]].toarray()).tolist()
        yield separator.join([*written[k : k + 1], *map(exact, values)])
