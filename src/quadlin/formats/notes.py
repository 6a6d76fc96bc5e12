"""Comment lines that carry what a format cannot: the sense, the offset, spins, names and an encoding.

Each is `quadlin KEY VALUE` behind the format's comment sign, with a percent-encoded JSON value, so no
name can end a comment or start a spreadsheet formula. Other programs pass over them.
"""

import json
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from quadlin.encoding import Encoding
from quadlin.files import label_from_json, label_to_json
from quadlin.formats.source import Source, decode
from quadlin.labels import distinct
from quadlin.problem import Problem, with_encoding

# Version 2 adds the key `part`, and 3 `encoding`. A file says the lowest that it needs, for earlier releases.
VERSIONS = (1, 2, 3)
# Some readers fail on a comment of about 1,000 characters, so a longer value goes into `part` lines first.
_LONGEST_VALUE = 200

_NOTE = re.compile(
    rb'^"?[#%c\\*] quadlin (notes|sense|offset|negated|spin|name|part|encoding) ([^\s,;]+)', re.M
)
_TYPES: dict[str, Any] = {
    "notes": int,
    "sense": str,
    "offset": int | float,
    "negated": bool,
    "spin": bool,
    "name": list,
    "encoding": dict,
}
# What LP and MPS readers and spreadsheets all take as a name, and not as a number, keyword or formula.
_SAFE = re.compile(r"(?!inf|nan|e\d|e$)[a-z_][a-z0-9_.#]{0,99}", re.I | re.A)
_KEYWORDS = re.compile(
    r"(max|min)(imi[sz]e|imum)?|st|s\.t\.|st\.|subject|such|to|that|bounds?|free|bin|binary|binaries|gen"
    r"|generals?|int|integers?|semis?|sos[12]?|end|obj|rhs|bnd|rng|marker|name|rows|columns|ranges|endata"
    r"|objsense|objname|quadobj|qmatrix|qsection|qcmatrix|csection|sets|indicators|constant|lazy|user|pwlobj"
    r"|scenario|gencons",
    re.I,
)


def safe_names(names: Sequence[Hashable]) -> list[str]:
    """Each name itself where it is safe, else a fresh one."""
    kept = {n for n in names if isinstance(n, str) and _SAFE.fullmatch(n) and not _KEYWORDS.fullmatch(n)}
    safe = []
    for k, name in enumerate(names):
        text = str(name) if name in kept else f"v{k}"
        while name not in kept and text in kept:
            text += "_"
        safe.append(text)
    return safe


def lines(mark: str, names: Sequence[Hashable] = (), written: Sequence[str] = (), **facts: Any) -> list[str]:
    """Notes of the true `facts`, and of the `names` that differ from those `written` in the file."""
    notes = [(key, _to_json(value) if key == "encoding" else value) for key, value in facts.items() if value]
    notes += [("name", [k, label_to_json(n)]) for k, n in enumerate(names) if not written or n != written[k]]
    written_notes = []
    for key, value in notes:
        text = quote(json.dumps(value, separators=(",", ":")), "[]")
        *parts, last = (text[k : k + _LONGEST_VALUE] for k in range(0, len(text), _LONGEST_VALUE))
        written_notes += [*(f"part {part}" for part in parts), f"{key} {last}"]
    version = 3 if facts.get("encoding") else 1 if len(written_notes) == len(notes) else 2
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


def restore(source: Source, problem: Problem, data: bytes) -> Problem:
    """The problem as it was before the file with the text `data` was written."""
    changes: dict[str, Any] = {}
    encoding = None
    for key, value in _parse(source, data):
        if key == "name":
            match value:
                case [int(k), label] if 0 <= k < problem.n:
                    if not changes.get("names"):
                        changes["names"] = list(problem.names)
                    changes["names"][k] = label_from_json(label)
                case _:
                    raise source.error(f"the quadlin note for the name {value} fits no variable")
        elif key == "negated":
            changes.update(Q=-problem.Q, c=-problem.c, sense="max")
        elif key in ("offset", "spin"):
            changes[key] = value
        elif key == "encoding":
            encoding = _from_json(source, value, problem.n if problem.encoding is None else -1)
    problem = problem.replace(**changes) if changes else problem
    return with_encoding(problem, encoding) if encoding else problem
