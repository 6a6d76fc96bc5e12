"""Cuts an LP file into its sections. The hard part is that a variable may be spelled like a keyword."""

import re
from functools import cache
from itertools import islice
from typing import NamedTuple

from quadlin.formats.draft import GUROBIS_HEADER
from quadlin.formats.source import Source, decode, numbered

LISTS = ("binaries", "integers", "semis")

_KEYWORDS = {
    "max": rb"max(?:imi[sz]e|imum)?",
    "min": rb"min(?:imi[sz]e|imum)?",
    "rows": rb"(?:subject[ \t]+to|such[ \t]+that):?|s\.?t\.?"
    rb"|lazy[ \t]+constraints(?:[ \t]+-?\d+(?=[ \t]*\n))?|user[ \t]+cuts",
    "bounds": rb"bounds?",
    "semis": rb"semi-continuous|semis?",
    "sets": rb"sos[12]?",
    "other": rb"general[ \t]+constraints?|gencons|pwlobj|scenario",
    "binaries": rb"bin(?:ary|aries)?",
    "integers": rb"gen(?:erals?)?|int(?:egers?)?",
    "end": rb"end",
}
_CANDIDATE = re.compile(
    rb"\n([ \t]*+)(?=[beglimpsu][a-z.])(?:%b)(?!\S)(?![ \t]*:)"
    % b"|".join(b"(?P<%b>%b)" % (kind.encode(), words) for kind, words in _KEYWORDS.items()),
    re.I,
)
_COMMENT = re.compile(rb"\\.*")
# Gurobi leaves a backslash in a name as it is.
_GUROBIS_COMMENT = re.compile(rb"\\(?<!\S\\).*")
_OPERATOR = re.compile(rb"[ \t]*(?:[-+*^<>=]|free\b)", re.I)
_MOST_REPEATS = 1000


class Section(NamedTuple):
    kind: str
    keyword: str
    line: int  # that of the keyword, on which `text` starts
    text: bytes


def sections(source: Source) -> list[Section]:
    """From the objective up to `End`, without comments."""
    comment = _GUROBIS_COMMENT if GUROBIS_HEADER in source.head else _COMMENT
    source.skip_comments(comment)
    text = b"\n" + comment.sub(b"", source.data)  # so that a line's number is the count of newlines before it
    keywords = _keywords(text)
    if not keywords or (keywords[0].lastgroup == "rows" and text[: keywords[0].start()].strip()):
        dialect = "; the LP format of lp_solve is another one" if b";" in text else ""
        raise source.error(f"expected a line with Minimize or Maximize above the objective{dialect}")
    source.skip_titles(text[1 : keywords[0].start()], ())
    found, line, start = [], 0, 0
    for match, end in zip(keywords, [*(match.start() for match in keywords[1:]), len(text)], strict=True):
        line, start = line + text.count(b"\n", start, match.end()), match.end()
        found.append(Section(str(match.lastgroup), decode(match[0].strip()), line, text[start:end]))
    if found[-1].kind != "end":
        raise source.error("the file ends before 'End', so it may be cut short", text.rstrip().count(b"\n"))
    for number, rest in numbered(found[-1].text, found[-1].line):
        if rest.strip():
            raise source.error("nothing may follow 'End'", number)
    return found[:-1]


def _is_operand(text: bytes, word: re.Match[bytes], objective: int) -> bool:
    start = word.start()
    while start > objective and text[start - 1 : start].isspace():
        start -= 1
    starts_a_line = b"\n" in text[start : word.start()]
    follows_operator = start == objective or text[start - 1] in b"+-*[:"
    return not starts_a_line or follows_operator or _OPERATOR.match(text, word.end()) is not None


def _keywords(text: bytes) -> list[re.Match[bytes]]:
    """Writers put keywords at the margin and indent names. Only PuLP lists its variables at the margin."""
    candidates = list(_CANDIDATE.finditer(text))
    first = next((k for k, match in enumerate(candidates) if match.lastgroup in ("max", "min", "rows")), None)
    if first is None:
        return []
    found, margin = [candidates[first]], len(candidates[first][1])

    @cache
    def is_used(word: bytes) -> bool:
        """A variable is both declared and used. A keyword may repeat, but only at the start of a line."""
        alone = re.compile(rb"%b(?<![^\s*+\-\[]%b)(?![^\s*^+\-<>=\]])" % (re.escape(word), re.escape(word)))
        places = list(islice(alone.finditer(text, found[0].start()), _MOST_REPEATS))
        return len(places) > 1 and any(_is_operand(text, place, found[0].end()) for place in places)

    @cache
    def is_in_a_term(word: bytes) -> bool:
        """As PuLP writes one: after a blank."""
        pattern = re.compile(rb" %b\s" % re.escape(word))
        return pattern.search(text, found[0].end(), found[-1].start()) is not None

    for match in candidates[first + 1 :]:
        word, previous = match[0].strip(), found[-1]
        if len(word.split()) > 1 or (match is candidates[-1] and match.lastgroup == "end"):
            is_name = False
        elif len(match[1]) > margin:
            is_name = is_used(word)
        else:
            at_margin = previous.lastgroup in LISTS and text[previous.end() + 1 : previous.end() + 2].strip()
            is_name = bool(at_margin) and not margin and is_in_a_term(word)
        if not is_name:
            found.append(match)
            if match.lastgroup == "end":
                break
    return found
