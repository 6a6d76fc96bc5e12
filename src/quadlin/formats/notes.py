"""Comment lines that carry what a format cannot: the sense, the offset, spins, names and an encoding.

Each is `quadlin KEY VALUE` behind the format's comment sign, with a percent-encoded JSON value, so no
name can end a comment or start a spreadsheet formula. Other programs pass over them.
"""

import json
import re
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar, cast
from urllib.parse import quote, unquote

import numpy as np

from quadlin.base.exact import EPS
from quadlin.base.files import label_from_json, label_to_json
from quadlin.base.labels import distinct, unique_names
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode
from quadlin.model.encoding import Encoding
from quadlin.model.problem import Problem, with_encoding, with_row_names
from quadlin.modeling.mixed import AnyProblem, MixedProblem

P = TypeVar("P", bound=AnyProblem)

# Version 2 adds the key `part`, 3 `encoding`, and 4 `row`. A file says the lowest that it needs.
VERSIONS = (1, 2, 3, 4)
# Some readers fail on a comment of about 1,000 characters, so a longer value goes into `part` lines first.
_LONGEST_VALUE = 200

_NOTE = re.compile(
    rb'^"?[#%c\\*] quadlin (notes|sense|offset|negated|spin|name|row|part|encoding) ([^\s,;]+)', re.M
)
_TYPES: dict[str, Any] = {
    "notes": int,
    "sense": str,
    "offset": int | float,
    "negated": bool,
    "spin": bool,
    "name": list,
    "row": list,
    "encoding": dict,
}
# What LP and MPS readers and spreadsheets all take as a name, and not as a number, keyword or formula.
_SAFE = re.compile(r"(?!inf|nan|e\d|e$)[a-z_][a-z0-9_.#]{0,99}", re.I | re.A)
_STAND_IN = re.compile(r"v(\d{1,18})_*")
_KEYWORDS = re.compile(
    r"(max|min)(imi[sz]e|imum)?|st|s\.t\.|st\.|subject|such|to|that|bounds?|free|bin|binary|binaries|gen"
    r"|generals?|int|integers?|semis?|sos[12]?|end|obj|rhs|bnd|rng|marker|name|rows|columns|ranges|endata"
    r"|objsense|objname|quadobj|qmatrix|qsection|qcmatrix|csection|sets|indicators|constant|lazy|user|pwlobj"
    r"|scenario|gencons",
    re.I,
)


def is_safe(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_SAFE.fullmatch(name)) and not _KEYWORDS.fullmatch(name)


def safe_names(names: Sequence[Hashable]) -> list[str]:
    """Each name itself where it is safe, else a fresh one."""
    kept = set(filter(is_safe, names))
    safe = []
    for k, name in enumerate(names):
        text = str(name) if name in kept else f"v{k}"
        while name not in kept and text in kept:
            text += "_"
        safe.append(text)
    return safe


def lines(
    mark: str,
    names: Sequence[Hashable] = (),
    written: Sequence[str] = (),
    rows: Mapping[str, Hashable] | None = None,
    **facts: Any,
) -> list[str]:
    """Notes of the true `facts`, of the `names` that differ from those `written`, and of such `rows`."""
    notes = [(key, _to_json(value) if key == "encoding" else value) for key, value in facts.items() if value]
    notes += [("name", [k, label_to_json(n)]) for k, n in enumerate(names) if not written or n != written[k]]
    notes += [("row", [name, label_to_json(label)]) for name, label in (rows or {}).items()]
    written_notes = []
    for key, value in notes:
        text = quote(json.dumps(value, separators=(",", ":")), "[]")
        *parts, last = (text[k : k + _LONGEST_VALUE] for k in range(0, len(text), _LONGEST_VALUE))
        written_notes += [*(f"part {part}" for part in parts), f"{key} {last}"]
    version = 4 if rows else 3 if facts.get("encoding") else 1 if len(written_notes) == len(notes) else 2
    return [f"{mark} quadlin {note}" for note in ([f"notes {version}", *written_notes] if notes else ())]


def for_minimizer(problem: Problem, mark: str) -> list[str]:
    """Notes for a format that always minimizes and has neither offset nor names."""
    names = problem.given_names or ()
    return lines(mark, names, negated=problem.sense == "max", offset=problem.offset, **meaning(problem))


def meaning(problem: Problem) -> dict[str, Any]:
    """The facts that say what its bits stand for."""
    return {"spin": problem.spin, "encoding": problem.encoding}


def _to_json(encoding: Encoding) -> dict[str, Any]:
    arrays = {key: getattr(encoding, key).tolist() for key in ("kinds", "bounds", "factors")}
    names = [label_to_json(name) for name in encoding.names]
    return {"names": names, **arrays, "rounding": encoding.rounding, "denominator": encoding.denominator}


def _from_json(source: Source, note: dict[str, Any], n: int) -> Encoding:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        kinds, bounds, factors = (np.array(note[key], np.int64) for key in ("kinds", "bounds", "factors"))
        names, noise = distinct(map(label_from_json, note["names"])), float(note["rounding"])
        encoding = Encoding(names, kinds, bounds, factors.reshape(-1, 2), noise, int(note["denominator"]))
        if encoding.is_sound and encoding.n == n:
            return encoding
    raise source.error("the quadlin note 'encoding' does not fit the variables; mend it or take it out")


def _parse(source: Source, data: bytes) -> Iterator[tuple[str, Any]]:
    if b" quadlin notes " not in data:
        return
    parts: list[bytes] = []
    for match in _NOTE.finditer(data):
        key = match[1].decode()
        parts.append(match[2].rstrip(b'"'))
        if key == "part":
            continue
        try:
            value, parts = json.loads(unquote(decode(b"".join(parts)))), []
            sound = isinstance(value, _TYPES[key]) and (key != "sense" or value in ("min", "max"))
        except (ValueError, RecursionError):
            sound = False
        if not sound:
            raise source.error("this quadlin note is damaged", data.count(b"\n", 0, match.end()) + 1)
        if key == "notes" and value not in VERSIONS:
            raise source.error(f"its notes have version {value}, which needs a newer quadlin")
        yield key, value


def sense(source: Source, data: bytes) -> str | None:
    return next((str(value) for key, value in _parse(source, data) if key == "sense"), None)


def restore(source: Source, problem: P, data: bytes, by_name: bool = False) -> P:
    """The problem as it was before the file with the text `data` was written, with any edits since.

    A format that knows its variables `by_name` may have them in another order after an edit.
    """
    found = list(_parse(source, data))
    facts, changes = dict(found), dict[str, Any]()
    if noted := [value for key, value in found if key == "name"]:
        changes["names"] = _names(source, problem.names, noted, by_name)
    if noted := [value for key, value in found if key == "row"]:
        changes["row_names"] = _row_names(source, problem.row_names, noted)
    changes |= {key: facts[key] for key in ("offset", "spin") if key in facts}
    if isinstance(problem, MixedProblem):
        for key in facts.keys() & {"spin", "encoding"}:
            raise source.error(f"the quadlin note {key!r} does not fit the variables; mend it or take it out")
    if facts.get("negated"):
        changes.update(Q=-problem.Q, c=-problem.c, sense="max" if problem.sense == "min" else "min")
        if by_name:  # such a format has an offset of its own
            changes["offset"] = 0.0 - problem.offset
    changed: Any = problem.replace(**changes) if changes else problem
    return cast("P", _encoded(source, changed, facts["encoding"]) if "encoding" in facts else changed)


def _encoded(source: Source, problem: Problem, note: dict[str, Any]) -> Problem:
    encoding = _from_json(source, note, problem.n if problem.encoding is None else -1)
    problem = _in_order(problem, encoding.bit_names())
    multiples = np.r_[problem.coefficients, problem.offset] * encoding.denominator
    rounding = encoding.rounding * encoding.denominator + EPS * abs(multiples).sum()
    is_edited = abs(multiples - np.rint(multiples)).sum() > 2 * rounding
    return with_encoding(problem, replace(encoding, denominator=0) if is_edited else encoding)


def _row_names(source: Source, written: Sequence[Hashable], noted: list[Any]) -> tuple[Hashable, ...]:
    """A note has the name that stands in for the real one."""
    labels: dict[Hashable, Hashable] = {}
    for note in noted:
        match note:
            case [str(name), label]:
                labels[name] = label_from_json(label)
            case _:
                raise source.error(f"the quadlin note for the row {quoted(str(note))} is damaged")
    names = [labels.pop(name, name) for name in written]
    source.skipped.parts("names, whose rows are gone from the file,", map(str, labels.values()))
    return unique_names(names, len(names))


def _names(source: Source, written: Sequence[Hashable], noted: list[Any], by_name: bool) -> list[Hashable]:
    """A note has its variable's place as it was written. So has the name that stands in for the real one."""
    labels: dict[int, Hashable] = {}
    for note in noted:
        match note:
            case [int(k), label] if k >= 0 and (by_name or k < len(written)):
                labels[k] = label_from_json(label)
            case _:
                raise source.error(f"the quadlin note for the name {quoted(str(note))} fits no variable")
    names, places = list(written), _places(written, labels.keys()) if by_name else {k: k for k in labels}
    for k, place in places.items():
        names[place] = labels[k]
    gone = (str(labels[k]) for k in labels if k not in places)
    source.skipped.parts("names, whose variables are gone from the file,", gone)
    return names


def _places(written: Sequence[Hashable], noted: Collection[int]) -> dict[int, int]:
    """Where the variable that was written at each of the `noted` places is now."""
    matches = enumerate(_STAND_IN.fullmatch(str(name)) for name in written)
    numbers = {place: int(found[1]) for place, found in matches if found}
    # Of v1 and v1_, the user had the first, and so ours is the longer.
    by_length = sorted(numbers, key=lambda place: len(str(written[place])))
    places = {numbers[place]: place for place in by_length if numbers[place] in noted}
    unmoved = {k: k for k in noted if numbers.get(k) == k}
    # The integers behind a linear model's columns are numbered without its products.
    behind = {k: k for k in noted if k not in places and k in numbers and numbers[k] not in noted}
    return places | unmoved | behind


def _in_order(problem: Problem, names: list[Hashable]) -> Problem:
    """With its variables in this order, if they have these names."""
    if list(problem.names) == names or set(problem.names) != set(names):
        return problem
    place = {name: k for k, name in enumerate(problem.names)}
    order = [place[name] for name in names]
    rows = problem.rows.select(slice(None), problem.A[:, order].sorted_indices())
    ordered = problem.replace(Q=problem.Q[order][:, order], c=problem.c[order], constraints=rows, names=names)
    return with_row_names(ordered, problem.given_row_names)
