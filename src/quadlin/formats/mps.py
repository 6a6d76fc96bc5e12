"""The MPS format, free or fixed, with its extensions for products, indicators and ordered sets."""

import math
import re
from array import array
from collections.abc import Callable
from functools import partial
from itertools import repeat

import numpy as np

from quadlin.base.arrays import Floats, Ints, first_repeat, from_entries
from quadlin.base.decimals import difference
from quadlin.formats.draft import OBJECTIVE, Draft
from quadlin.formats.skipped import quoted
from quadlin.formats.source import FileError, Source, decode, is_number, numbered
from quadlin.modeling.mixed import AnyProblem

_COMMENT = re.compile(rb"\*(?<![^\n]\*).*")
_START = re.compile(rb"^[ \t]*(?:(?:NAME|OBJSENSE|OBJNAME)(?!\S)|ROWS[ \t]*$)", re.M | re.I)
_PULPS_SENSE = re.compile(rb"^\*SENSE:[ \t]*(max|min)", re.M | re.I)
_BY_PYOMO = re.compile(rb"^\* Source: +Pyomo MPS Writer", re.M)
_SENSE = re.compile(rb"(MAX|MIN)(IMI[SZ]E|IMUM)?")
_RELATIONS = {b"N": None, b"E": "=", b"L": "<=", b"G": ">="}
_BOUNDS = {b"UP": "<=", b"UI": "<=", b"LO": ">=", b"LI": ">=", b"FX": "="}
_OPEN_BOUNDS = {b"MI": (">=",), b"PL": ("<=",), b"FR": ("<=", ">="), b"BV": ()}
# What an entry adds to a square, and to a product. QUADOBJ and QSECTION hold one triangle.
_SHARES = {"QUADOBJ": (0.5, 1.0), "QSECTION": (0.5, 1.0), "QMATRIX": (0.5, 0.5), "QCMATRIX": (1.0, 1.0)}
_WITH_ARGUMENT = (b"OBJSENSE", b"OBJNAME", b"QSECTION", b"QCMATRIX", b"CSECTION", b"LAZYCONS")
_ONCE = ("ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_SETS, _SET = ("SOS", "SETS"), re.compile(rb"[sS]\d")
_FIXED_FIELDS = [slice(*ends) for ends in ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None))]

Fields = list[bytes]


def read(source: Source) -> AnyProblem:
    source.skip_comments(_COMMENT)
    parser = _parsed(source)
    if parser.free_rows and not parser.objective_is_named:
        source.notices.append(
            "it has several rows of type N; the first is the objective, and the others are left out"
        )
    return parser.draft.problem(idle_rows=parser.free_rows)


def _parsed(source: Source) -> "_Parser":
    """The free format, or else the fixed one, whose columns may count bytes or characters."""
    splits: list[Callable[[bytes], Fields]] = [bytes.split, partial(_fixed_fields, "latin-1")]
    if not source.data.isascii():
        splits.append(partial(_fixed_fields, "utf-8"))
    errors = []
    for split in splits:
        try:
            return _Parser(source).read(split)
        except FileError as error:
            errors.append(error)
            source.notices.clear()
    raise errors[0]


def _fixed_fields(encoding: str, line: bytes) -> Fields:
    if not line[:1].isspace():
        return line.split()
    text = line.decode(encoding, "replace")
    if (text[3:4] + text[12:14] + text[22:24] + text[36:39] + text[47:49]).strip():
        raise FileError("not the fixed format")
    return [field for place in _FIXED_FIELDS if (field := text[place].encode(encoding).strip())]


def _less(rhs: float, width: float) -> float:
    if rhs.is_integer() and width.is_integer():
        return rhs - width
    return float(difference(np.array([rhs]), np.array([width]), np.array([abs(rhs - width)]))[0])


class _Parser:
    """Has a method for the lines of each section."""

    def __init__(self, source: Source) -> None:
        self.source, self.draft, self.line = source, Draft(source), 0
        self.rows: dict[bytes, int] = {}
        self.columns: dict[bytes, int] = {}
        self.relations: dict[int, str] = {}
        self.free_rows: list[int] = []
        self.objective: bytes | None = None
        self.objective_is_named = self.has_sense = False
        self.opened: set[str] = set()
        self.sides: dict[int, float] = {}
        self.ranges: dict[int, float] = {}
        self.entry_lines, self.product_lines = array("q"), array("q")
        self.section, self.in_markers, self.product_row = "", False, OBJECTIVE
        # Named in BOUNDS, and so far nowhere else.
        self.strays: dict[int, int] = {}
        if found := _PULPS_SENSE.search(source.head):
            self.draft.sense = found[1].decode().lower()

    def error(self, cause: str, line: int | None = None) -> FileError:
        return self.source.error(cause, line or self.line)

    def read(self, split: Callable[[bytes], Fields]) -> "_Parser":
        data, start = self.source.data, _START.search(self.source.data)
        if start is None:
            raise self.source.error("expected the sections NAME, ROWS and COLUMNS of an MPS file")
        first = self.source.skip_titles(data[: start.start()], ("*",))
        handle: Callable[[Fields], None] = self._refuse
        for self.line, text in numbered(data[start.start() :], first):
            if text.startswith(b"*") or not (fields := split(text)):
                continue
            if (len(fields) < 3 or not self.rows) and self._is_header(fields):
                self._close_section()
                handle = self._open_section(fields)
            elif fields[0] != b"*":
                handle(fields)
            else:
                self.source.unusual("an indented comment", self.line)
        if self.section != "ENDATA":
            raise self.error("the file ends before ENDATA, so it may be cut short")
        self._check_columns()
        self._finish()
        return self

    def _is_header(self, fields: Fields) -> bool:
        """By the number of fields, since names may be spelled like keywords and not all files indent."""
        if self.section == "OBJNAME" and self.objective is None:
            return False
        if self.section in _SETS and (
            _SET.fullmatch(fields[0]) or b":" in fields[0] or fields[0] in self.columns
        ):
            return fields == [b"ENDATA"]
        if len(fields) == 1:
            return fields[0] != b"*" and not _SENSE.fullmatch(fields[0].upper())
        word = fields[0] if fields[0] in self.rows else fields[0].upper()
        return word in _WITH_ARGUMENT or (word == b"NAME" and not self.rows)

    def _open_section(self, fields: Fields) -> Callable[[Fields], None]:
        if self.section == "ENDATA" and fields[0] != b"ENDATA":
            self._refuse(fields)
        if self.section == "OBJSENSE" and not self.has_sense:
            raise self._unexpected("MAX or MIN", fields)
        self.section, argument = decode(fields[0]).upper(), fields[1:]
        if self.section in self.opened and self.section in _ONCE:
            self.source.unusual(f"a second section {self.section}", self.line)
        self.opened.add(self.section)
        handle = {
            "OBJSENSE": self._sense,
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self._row),
            "COLUMNS": self._entries,
            "RHS": lambda fields: self._row_values(fields, self.sides),
            "RANGES": lambda fields: self._row_values(fields, self.ranges),
            "BOUNDS": self._bound,
            **dict.fromkeys(_SHARES, self._product),
            **dict.fromkeys(("NAME", "ENDATA"), self._refuse),
            **dict.fromkeys(_SETS, self._set),
            "INDICATORS": self._indicator,
            **dict.fromkeys(("GENCONS", "PWLOBJ", "CSECTION"), self._unsupported),
        }.get(self.section)
        if handle is None:
            raise self._unexpected("a section or a full line", fields)
        if self.section in _SHARES:
            if not argument and self.section == "QCMATRIX":
                raise self.error("QCMATRIX must name its row")
            self.product_row = self._row_named(argument[0]) if argument else OBJECTIVE
        elif self.section == "LAZYCONS" and argument in ([b"1"], [b"2"], [b"3"]):
            pass  # how eagerly Gurobi adds them
        elif argument and self.section != "NAME":
            handle(argument)
        return handle

    def _unexpected(self, what: str, fields: Fields) -> FileError:
        return self.error(f"expected {what}, found {quoted(decode(b' '.join(fields)))}")

    def _refuse(self, fields: Fields) -> None:
        raise self._unexpected("nothing after ENDATA" if self.section == "ENDATA" else "a section", fields)

    def _unsupported(self, _: Fields) -> None:
        raise self.error(f"the section {self.section} is not supported")

    def _number(self, text: bytes, infinite: bool = False) -> float:
        try:
            value = float(text)
            if -math.inf < value < math.inf and b"_" not in text:
                return value
        except ValueError:
            pass
        return self.source.number(decode(text), self.line, infinite)

    def _row_named(self, name: bytes) -> int:
        if name not in self.rows:
            raise self.error(f"the row {quoted(decode(name))} is not in the section ROWS")
        return self.rows[name]

    def _add_column(self, name: bytes) -> int:
        self.columns[name] = column = self.draft.add_variable(name, self.line)
        return column

    def _sense(self, fields: Fields) -> None:
        if not (found := _SENSE.fullmatch(b" ".join(fields).upper())):
            raise self._unexpected("MAX or MIN", fields)
        if self.has_sense and self.draft.sense != found[1].decode().lower():
            raise self.error("OBJSENSE says both MAX and MIN")
        self.draft.sense, self.has_sense = found[1].decode().lower(), True

    def _objective_name(self, fields: Fields) -> None:
        if len(fields) != 1:
            raise self._unexpected("the name of the objective", fields)
        if self.objective not in (None, fields[0]):
            raise self.error("OBJNAME must stand above ROWS, and only once")
        self.objective, self.objective_is_named = fields[0], True

    def _row(self, fields: Fields) -> None:
        if len(fields) == 6 and fields[0] == b"N":  # with a priority, a weight and two tolerances
            raise self.error("it has several objectives; only one is supported")
        if len(fields) != 2 or fields[0].upper() not in _RELATIONS:
            raise self._unexpected("N, E, L or G, and a name", fields)
        relation, name = _RELATIONS[fields[0].upper()], fields[1]
        if name in self.rows:
            raise self.error(f"two rows have the name {quoted(decode(name))}")
        if relation is None and self.objective in (None, name):
            self.objective, self.rows[name] = name, OBJECTIVE
            return
        self.rows[name] = row = self.draft.add_row(name, self.line)
        if relation is None:
            self.free_rows.append(row)
        else:
            self.relations[row] = relation

    def _entries(self, fields: Fields) -> None:
        if len(fields) not in (3, 5):
            if len(fields) < 3 or not fields[3].startswith(b"$"):  # which starts a comment
                raise self._unexpected("a column, then one or two rows with values", fields)
            fields = fields[:3]
        if fields[1] in (b"'MARKER'", b"'marker'"):
            if len(fields) > 3 or fields[2].upper() not in (b"'INTORG'", b"'INTEND'"):
                raise self._unexpected("'INTORG' or 'INTEND'", fields)
            self.in_markers = fields[2].upper() == b"'INTORG'"
            return
        draft, column = self.draft, self.columns.get(fields[0])
        if column is None:
            column = self._add_column(fields[0])
            if self.in_markers:
                draft.integers.add(column)
        elif column != len(self.columns) - 1:
            self.source.unusual("more entries of an earlier column", self.line)
        for k in range(1, len(fields), 2):
            row = self.rows.get(fields[k])
            draft.rows.append(self._row_named(fields[k]) if row is None else row)
            draft.columns.append(column)
            draft.values.append(self._number(fields[k + 1]))
            self.entry_lines.append(self.line)

    def _row_values(self, fields: Fields, values: dict[int, float]) -> None:
        if not 2 <= len(fields) <= 5:
            raise self._unexpected("one or two rows with values", fields)
        for k in range(len(fields) % 2, len(fields), 2):  # the name of the set may be missing
            row = self._row_named(fields[k])
            if row in values:
                raise self.error(f"the row {quoted(decode(fields[k]))} has two values in {self.section}")
            if values is self.ranges and row not in self.relations:
                raise self.error(f"the free row {quoted(decode(fields[k]))} cannot have a range")
            values[row] = self._number(fields[k + 1], infinite=row != OBJECTIVE)

    def _bound(self, fields: Fields) -> None:
        draft, kind = self.draft, fields[0].upper()
        if is_semi := kind in (b"SC", b"SI"):  # its value is the upper bound, and may be missing
            has_value = len(fields) == 4 or fields[-1] not in self.columns
            kind, fields = b"UI" if kind == b"SI" else b"UP", fields + [b"inf"] * (not has_value)
        if len(fields) not in ((3, 4) if kind in _BOUNDS else (2, 3, 4) if kind in _OPEN_BOUNDS else ()):
            raise self._unexpected("a bound such as 'UP set column value' or 'BV set column'", fields)
        # The name of the set may be missing, and some writers give a value where none is needed.
        unset = len(fields) == 3 and fields[1] in self.columns and fields[2] not in self.columns
        valued = kind in _BOUNDS or len(fields) == 4 or unset
        name, value = (fields[-2], self._number(fields[-1], infinite=True)) if valued else (fields[-1], 0.0)
        column = self.columns.get(name)
        if column is None:  # Pyomo leaves out of COLUMNS what is only in products
            column = self._add_column(name)
            self.strays[column] = self.line
        if is_semi:
            draft.semi_continuous.add(column)
        if kind == b"BV":
            draft.binaries.add(column)
        elif kind in (b"UI", b"LI"):
            draft.integers.add(column)
        for relation in _OPEN_BOUNDS.get(kind, ()):
            draft.bound(column, relation, math.inf if relation == "<=" else -math.inf)
        if relation := _BOUNDS.get(kind, ""):
            for side, given in (("<=", draft.lower), (">=", draft.upper)):
                if relation != side and given.get(column, value) != value and math.isfinite(given[column]):
                    shown = quoted(decode(name))
                    raise self.error(f"the column {shown} has two different bounds on one side")
            draft.bound(column, relation, value)

    def _column_named(self, name: bytes) -> int:
        if name not in self.columns:
            raise self.error(f"the column {quoted(decode(name))} is not in the section COLUMNS")
        return self.columns[name]

    def _indicator(self, fields: Fields) -> None:
        if len(fields) != 4 or fields[0].upper() != b"IF" or self._number(fields[3]) not in (0, 1):
            raise self._unexpected("'IF row column 1' or 'IF row column 0'", fields)
        row, column = self._row_named(fields[1]), self._column_named(fields[2])
        self.draft.add_indicator(row, column, int(self._number(fields[3])), self.line)

    def _set(self, fields: Fields) -> None:
        """`S1 name` starts one, maybe with `SOS` and a priority. A member is `[set] column weight`."""
        draft, member = self.draft, [*fields[:-1], *fields[-1].rsplit(b":", 1)]
        is_member = len(member) in (2, 3) and member[-2] in self.columns and is_number(decode(member[-1]))
        if is_member and draft.sets and [*map(decode, member[:-2])] in ([], [draft.sets[-1].name]):
            draft.add_member(self.columns[member[-2]], self._number(member[-1]), self.line)
        elif _SET.fullmatch(fields[0]) and len(fields) <= 4:
            names = fields[2:] if fields[1:2] == [b"SOS"] and len(fields) > 2 else fields[1:]
            draft.add_set(names[0] if names else None, fields[0][1:], self.line)
        else:
            raise self._unexpected("a set such as 'S1 name', or one of its columns with a weight", fields)

    def _product(self, fields: Fields) -> None:
        draft = self.draft
        if len(fields) != 3:
            raise self._unexpected("two columns and a value", fields)
        draft.i.append(self._column_named(fields[0]))
        draft.j.append(self._column_named(fields[1]))
        draft.q.append(self._number(fields[2]))
        self.product_lines.append(self.line)

    def _close_section(self) -> None:
        """Turn the entries of a block of products into what they add."""
        draft, count = self.draft, len(self.product_lines)
        if count:
            i, j, q = (np.asarray(part)[-count:] for part in (draft.i, draft.j, draft.q))
            q *= np.where(i == j, *_SHARES[self._layout(i, j, q)])
            i[:], j[:] = np.minimum(i, j), np.maximum(i, j)
            draft.product_rows.extend(repeat(self.product_row, count))
            self.product_lines = array("q")

    def _layout(self, i: Ints, j: Ints, q: Floats) -> str:
        """The section that the entries fit. Solvers disagree on a triangle for a matrix, or the reverse."""
        section, names = self.section, self.draft.names
        if section == "QCMATRIX":
            return section
        matrix = from_entries(i, j, q * (i != j), (len(names), len(names)))
        mirrored = matrix.sign().multiply(matrix.T)  # without the sign, tiny entries would give 0
        if section == "QUADOBJ" and mirrored.count_nonzero() and _BY_PYOMO.search(self.source.head):
            section = "QMATRIX"  # older releases of Pyomo, such as 6.9.2, put the full matrix there
        wrong = (matrix - matrix.T if section == "QMATRIX" else mirrored).tocoo()
        for u, v in zip(*(ends[:1] for ends in wrong.nonzero()), strict=True):
            line = self.product_lines[np.flatnonzero(((i == u) & (j == v)) | ((i == v) & (j == u)))[-1]]
            cause = "in both orders; a full matrix belongs in QMATRIX"
            if section == "QMATRIX":
                cause = "without an equal mirror image; one triangle belongs in QUADOBJ"
            raise self.error(f"{self.section} lists the pair {names[u], names[v]} {cause}", line)
        return section

    def _check_columns(self) -> None:
        draft = self.draft
        members = (column for sos in draft.sets for column in sos.weights)
        for column in sorted(self.strays.keys() - {*draft.i, *draft.j, *members} if self.strays else ()):
            name = quoted(draft.names[column])
            if column not in draft.binaries:
                raise self.error(f"the column {name} is not in the section COLUMNS", self.strays[column])
            self.source.unusual("a binary variable that is not in the section COLUMNS", self.strays[column])
        entries = np.flatnonzero(draft.values)  # SCIP adds zeros for the factors of products
        k = first_repeat(np.asarray(draft.rows)[entries], np.asarray(draft.columns)[entries])
        if k is not None:
            name = quoted(draft.names[draft.columns[entries[k]]])
            raise self.error(f"the column {name} has two values in one row", self.entry_lines[entries[k]])

    def _finish(self) -> None:
        draft = self.draft
        if self.objective is not None and self.rows.get(self.objective) != OBJECTIVE:
            shown = quoted(decode(self.objective))
            raise self.source.error(f"OBJNAME names {shown}, which is no row of type N")
        draft.constants[OBJECTIVE] = 0.0 - self.sides.get(OBJECTIVE, 0.0)
        for row, relation in self.relations.items():
            draft.set_side(row, relation, self.sides.get(row, 0.0))
        for row, width in self.ranges.items():
            if self.relations[row] == "<=" or (self.relations[row] == "=" and width < 0):
                draft.row_lower[row] = _less(draft.row_upper[row], abs(width))
            else:
                draft.row_upper[row] = _less(draft.row_lower[row], -abs(width))
        # Two old conventions: an integer without bounds is binary, and a lone upper bound may be negative.
        draft.binaries |= draft.integers - draft.lower.keys() - draft.upper.keys()
        draft.lower = {column: -math.inf for column, upper in draft.upper.items() if upper < 0} | draft.lower
