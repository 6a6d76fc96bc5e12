"""The indicator constraints and the special ordered sets of an LP file."""

import re

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.formats.draft import Draft
from quadlin.formats.lp.sections import Section
from quadlin.formats.lp.tokens import RELATIONS, Kind, Tokens
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode

# The arrow of `z = 1 -> x <= 2` is two tokens.
_CONDITION = (Kind.VARIABLE, Kind.RELATION, Kind.NUMBER, Kind.SIGN, Kind.RELATION)
_SET_OR_MEMBER = re.compile(
    rb"\s*+(?:(?:(?P<name>[^\s:]++)[ \t]*+:[ \t]*+)??[sS](?P<order>\d)[ \t]*+::"
    rb"|(?P<member>[^\s:]++)[ \t]*+:[ \t]*+(?P<weight>[^\s:]++)|(?P<other>\S++))"
)


def without_conditions(source: Source, tokens: Tokens) -> tuple[Tokens, Ints, Ints, Ints]:
    """The tokens without each `z = 1 ->`; and the places that those had among them, each z and its value."""
    kinds, values, lines = tokens
    arrows = np.flatnonzero((kinds[:-1] == Kind.SIGN) & (kinds[1:] == Kind.RELATION))
    arrows = arrows[(values[arrows] < 0) & (values[arrows + 1] == RELATIONS.index(">="))]
    at = arrows[:, None] + np.arange(-3, 2)
    is_sound = (kinds[at.clip(0)] == _CONDITION).all(axis=1)
    is_sound &= values[at[:, 1].clip(0)] == RELATIONS.index("=")
    for arrow in arrows[~(is_sound & np.isin(values[at[:, 2]], (0, 1)))][:1]:
        raise source.error(
            "an indicator constraint must start like 'z = 1 ->' or 'z = 0 ->'", int(lines[arrow])
        )
    rest = Tokens(*(np.delete(part, at.ravel()) for part in tokens)) if len(at) else tokens
    places = at[:, 0] - len(_CONDITION) * np.arange(len(at))
    return rest, places, values[at[:, 0]].astype(np.int64), values[at[:, 2]].astype(np.int64)


def read_sets(draft: Draft, section: Section) -> None:
    """Each is `name: S1:: x:1 y:2`, on any number of lines. A member may stand nowhere else in the file."""
    columns, line, start = {name: k for k, name in enumerate(draft.names)}, section.line, 0
    for match in _SET_OR_MEMBER.finditer(section.text.rstrip()):
        line, start = line + section.text.count(b"\n", start, match.end()), match.end()
        if match["order"]:
            draft.add_set(match["name"], match["order"], line)
        elif match["other"] or not draft.sets:
            found = quoted(decode(match[0].strip()))
            raise draft.source.error(f"expected a set such as 's: S1:: x:1 y:2', found {found}", line)
        else:
            if (name := decode(match["member"])) not in columns:
                columns[name] = draft.add_variable(match["member"], line)
            draft.add_member(columns[name], draft.source.number(decode(match["weight"]), line), line)
