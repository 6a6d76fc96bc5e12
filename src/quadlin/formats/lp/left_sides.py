"""Rows of an LP file whose side stands first. `1 >= a + b` starts as the range `1 >= a + b >= 0` does."""

import numpy as np

from quadlin.formats.lp.tokens import RELATIONS, Kind, Tokens
from quadlin.formats.source import Source

_NUMBERS = (Kind.NUMBER, Kind.SIGNED)
_ENDS_TERM, _STARTS_ROW = (Kind.VARIABLE, Kind.CLOSE), (Kind.VARIABLE, Kind.NUMBER, Kind.OPEN)


def turn_leading_limits(source: Source, tokens: Tokens) -> None:
    """Make each such row end with its side, in place: `a + b <= 1`."""
    kinds, values, lines = tokens
    relations = np.flatnonzero(kinds == Kind.RELATION)
    relations = relations[np.isin(kinds[relations - 1], _NUMBERS)]
    stops = np.flatnonzero(np.isin(kinds, (Kind.RELATION, Kind.LABEL, Kind.END)))
    stops = stops[np.searchsorted(stops, relations, "right")]
    is_range = (kinds[stops] == Kind.RELATION) & (lines[stops] == lines[relations])
    for relation, stop in zip(relations[~is_range].tolist(), stops[~is_range].tolist(), strict=True):
        start = _before_signs(tokens, relation - 1)
        if _starts_row(tokens, start) and (end := _end_of_row(source, tokens, start, relation, stop)):
            source.unusual("a limit before the terms of a constraint", int(lines[start]))
            values[relation] = len(RELATIONS) - 1 - values[relation]
            order = np.r_[relation + 1 : end, relation, start:relation]
            lines[start : relation + 1] = lines[end - 1]
            for part in tokens:
                part[start:end] = part[order]


def _before_signs(tokens: Tokens, at: int) -> int:
    """The place of the first of the signs before this token, or else its own."""
    while tokens.kinds[at - 1] == Kind.SIGN:
        at -= 1
    return at


def _starts_row(tokens: Tokens, at: int) -> bool:
    kinds, _, lines = tokens
    if not at or kinds[at - 1] == Kind.LABEL:
        return True
    follows_limit = kinds[at - 1] in _NUMBERS and kinds[_before_signs(tokens, at - 1) - 1] == Kind.RELATION
    return bool(follows_limit and lines[at - 1] < lines[at])


def _end_of_row(source: Source, tokens: Tokens, start: int, relation: int, stop: int) -> int | None:
    """The place after its last term, or None for a range. `stop` is that of the next relation or label."""
    kinds, _, lines = tokens
    first = next(k for k in range(relation + 1, stop + 1) if kinds[k] != Kind.SIGN)
    if first == stop or (kinds[first] in _NUMBERS and (first + 1 == stop or lines[first + 1] > lines[first])):
        return None  # a row of constants alone
    terms = relation + 1 + np.flatnonzero(np.isin(kinds[relation + 1 : stop], _ENDS_TERM))
    breaks = terms[lines[terms + 1] > lines[terms]] + 1
    for end in breaks[np.isin(kinds[breaks], _STARTS_ROW)].tolist():
        return int(end)
    if kinds[stop] != Kind.RELATION:
        return stop
    if np.isin(kinds[breaks], (Kind.SIGN, Kind.SIGNED)).any():
        question = f"lines {lines[start]} to {lines[stop]} could be two constraints, or one with two limits"
        if kinds[start - 1] != Kind.LABEL:
            raise source.error(f"{question}; give each constraint a label, such as 'c1:'")
        source.notice_once(
            "could be two constraints", f"{question}, and are read as one; otherwise give the second a label"
        )
    return None
