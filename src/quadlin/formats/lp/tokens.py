"""The words of an LP file as arrays of tokens. A loop over the words would take ten times HiGHS's time.

A word that the file declares as a variable is a name, whatever signs it has in it. Only other words, such as
`x1*x2` or `-3y`, are taken apart.
"""

import math
import re
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import cache
from itertools import chain, product, repeat
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.formats.lp.sections import LISTS, Section
from quadlin.formats.skipped import quoted
from quadlin.formats.source import blocks, decode


class Kind(IntEnum):
    """Beside each is what a token's value holds."""

    VARIABLE = 0  # its column
    NUMBER = 1  # itself
    SIGNED = 2  # itself: a number with its sign, as one word
    SIGN = 3  # 1 or -1
    RELATION = 4  # its place in RELATIONS
    TIMES = 5
    POWER = 6
    OPEN = 7
    CLOSE = 8
    OVER = 9
    LABEL = 10  # its place in `Lexer.texts`
    INFINITY = 11  # itself
    OTHER = 12  # its place in `Lexer.texts`
    SIDE = 13  # itself: the parser's name for the number that ends a row
    END = 14


RELATIONS = ("<=", "=", ">=")

Token = tuple[Kind, float]

_OPERATORS: dict[bytes, Token] = {
    b"+": (Kind.SIGN, 1),
    b"-": (Kind.SIGN, -1),
    **dict.fromkeys((b"<=", b"=<", b"<"), (Kind.RELATION, 0)),
    **dict.fromkeys((b"=", b"=="), (Kind.RELATION, 1)),
    **dict.fromkeys((b">=", b"=>", b">"), (Kind.RELATION, 2)),
    b"*": (Kind.TIMES, 1),
    b"^": (Kind.POWER, 1),
    b"[": (Kind.OPEN, 1),
    b"]": (Kind.CLOSE, 1),
    b"/": (Kind.OVER, 1),
}
_NUMBER = rb"(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_NUMERAL, _SIGNED_NUMERAL = re.compile(_NUMBER), re.compile(rb"[-+]?" + _NUMBER)
_LETTER = rb"[^-+*^<>=\[\]:;]"
_PIECE = re.compile(
    rb"(%b)|((?![./])%b++(?:\[[^\[\]]*+\]%b*+)*)|(=[<>]|[<>=]=?|.)" % (_NUMBER, _LETTER, _LETTER), re.S
)
_RANGE_SLACK = re.compile(rb"Rg(?<!\SRg)[^\s<>=]++(?=[ \t]+(?:[<>=]|free))")
_INFINITY = (b"inf", b"infinity")
# Stands before a name that is spelled like a number.
_MARK = b"\0"
# Most words are operators and small integers. The tables go by the number that their one or two bytes spell.
_SHORT = {
    **_OPERATORS,
    **{b"%d" % k: (Kind.NUMBER, k) for k in range(100)},
    **{b"%+d" % k: (Kind.SIGNED, k) for k in range(-9, 10)},
}
_SHORT_KINDS, _SHORT_VALUES = np.full(1 << 16, Kind.OTHER, np.int8), np.zeros(1 << 16)
_SPELLED = [int.from_bytes(word, "little") for word in _SHORT]
_SHORT_KINDS[_SPELLED], _SHORT_VALUES[_SPELLED] = zip(*_SHORT.values(), strict=True)
_STARTS_NUMBER, _ENDS_NUMBER = (np.isin(range(256), list(b"0123456789." + more)) for more in (b"+-", b""))


class Tokens(NamedTuple):
    kinds: Any
    values: Floats
    lines: Ints

    @staticmethod
    def joined(parts: Iterable["Tokens"]) -> "Tokens":
        return Tokens(*map(np.concatenate, zip(*parts, strict=True)))


def _numbers(words: Any) -> Floats:
    """NaN for a word that is none."""
    try:
        return np.asarray(words, float)
    except ValueError:
        return np.array([float(word) if _SIGNED_NUMERAL.fullmatch(word) else np.nan for word in words])


class Lexer:
    """Has the `tokens` of each section, which finish with END, and the variables as they first appear."""

    def __init__(self, sections: list[Section]) -> None:
        declared: dict[bytes, None] = {}
        for section in sections:
            if section.kind in LISTS:
                declared.update(dict.fromkeys(section.text.split()))
            elif section.kind == "bounds":
                declared.update(dict.fromkeys(_RANGE_SLACK.findall(section.text)))
        self._numerals = set(filter(_NUMERAL.fullmatch, declared))
        names = (word for word in declared if word not in _OPERATORS)
        self._words = [_MARK + word if word in self._numerals else word for word in names]
        self._codes = {word: k for k, word in enumerate(self._words)}
        letters = b"".join(declared)
        self._spaced = [sign for sign in (b"*", b"^") if sign not in letters]
        self._pieces = cache(lambda word: [float(part) for token in self._take_apart(word) for part in token])
        self.texts: list[bytes] = []
        self.tokens = [self._section(section) for section in sections]
        self.names, self.lines = self._number_by_appearance()

    def spelling(self, kind: int, value: float) -> str:
        """A token, for a message."""
        if kind == Kind.VARIABLE:
            return quoted(self.names[int(value)])
        if kind in (Kind.LABEL, Kind.OTHER):
            return quoted(decode(self.texts[int(value)]))
        sign = next((word for word, token in _OPERATORS.items() if token == (kind, value)), None)
        return (
            "the end of the section" if kind == Kind.END else quoted(decode(sign) if sign else f"{value:g}")
        )

    def spells(self, tokens: Tokens, *words: str) -> Bools:
        """Which tokens are one of the `words`, in any case."""
        cases = (product(*zip(word, word.upper(), strict=True)) for word in words)
        spellings = {"".join(letters).encode() for ways in cases for letters in ways}
        columns = [self._columns[self._codes[word]] for word in spellings if word in self._codes]
        found: Bools = (tokens.kinds == Kind.VARIABLE) & np.isin(tokens.values, columns)
        others = np.flatnonzero(tokens.kinds == Kind.OTHER)
        found[others] = [self.texts[int(k)] in spellings for k in tokens.values[others]]
        return found

    def _section(self, section: Section) -> Tokens:
        text = section.text
        if section.kind not in LISTS:
            if b" :" in text or b"\t:" in text:
                text = b":".join(part.rstrip(b" \t") for part in text.split(b":"))
            for sign in self._spaced:  # it only saves time, but must not cut a label
                if not re.search(rb"\%b[^\s:*^]*+:" % sign, text):
                    text = text.replace(sign, b" %b " % sign)
        if self._numerals:
            marked = (self._marked(line.split(), section.kind) for line in text.split(b"\n"))
            text = b"\n".join(map(b" ".join, marked))
        last = section.line + text.rstrip().count(b"\n")
        end = Tokens(np.array([Kind.END], np.int8), np.ones(1), np.array([last]))
        return Tokens.joined([*(self._block(block, line) for line, block in blocks(text, section.line)), end])

    def _block(self, text: bytes, first_line: int) -> Tokens:
        """Most words tell their kind by their first and last bytes, or are names that are known."""
        words, data = np.array(text.split(), object), np.frombuffer(b" " + text + b" ", np.uint8)
        blank = (data == ord(" ")) | (data - np.uint8(ord("\t")) <= ord("\r") - ord("\t"))
        before, ends = np.flatnonzero(blank[1:] != blank[:-1]).reshape(-1, 2).T
        first, last = data[before + 1], data[ends]
        lines = first_line + np.cumsum(data == ord("\n"), dtype=np.int32)[ends]
        short = np.select([ends - before == 1, ends - before == 2], [first, first + np.uint16(256) * last], 0)
        kinds, values = _SHORT_KINDS[short], _SHORT_VALUES[short]

        numeric = (kinds == Kind.OTHER) & _STARTS_NUMBER[first] & _ENDS_NUMBER[last]
        underscores = np.flatnonzero(data == ord("_"))  # Python's floats may have one
        numeric[np.searchsorted(ends, underscores)] = False
        at = np.flatnonzero(numeric)
        values[at] = _numbers(words[at])
        at = at[np.isfinite(values[at])]
        kinds[at] = np.where(_SHORT_KINDS[first[at]] == Kind.SIGN, Kind.SIGNED, Kind.NUMBER)

        at = np.flatnonzero(last == ord(":"))
        kinds[at], values[at] = Kind.LABEL, len(self.texts) + np.arange(len(at))
        self.texts += words[at].tolist()

        at = np.flatnonzero(kinds == Kind.OTHER)
        values[at] = np.fromiter(map(self._codes.get, words[at].tolist(), repeat(-1)), np.int64, len(at))
        kinds[at[values[at] >= 0]] = Kind.VARIABLE

        compound = kinds == Kind.OTHER
        if not compound.any():
            return Tokens(kinds, values, lines)
        pieces, counts = list(map(self._pieces, words[compound].tolist())), np.ones(len(words), np.int64)
        counts[compound] = np.fromiter(map(len, pieces), np.int64, len(pieces)) // 2
        kinds, values, lines, compound = (
            np.repeat(part, counts) for part in (kinds, values, lines, compound)
        )
        flat = np.fromiter(chain.from_iterable(pieces), float).reshape(-1, 2)
        kinds[compound], values[compound] = flat.T
        return Tokens(kinds, values, lines)

    def _take_apart(self, word: bytes) -> Iterator[Token]:
        for base in (word[:-2], _MARK + word[:-2]) if word.endswith(b"^2") else ():
            if base in self._codes:
                yield from ((Kind.VARIABLE, self._codes[base]), (Kind.POWER, 1), (Kind.NUMBER, 2))
                return
        label, colon, word = word.rpartition(b":")
        if colon:
            yield self._kept(Kind.LABEL, label + colon)
        for number, name, other in _PIECE.findall(word):
            if number:
                yield Kind.NUMBER if float(number) < math.inf else Kind.INFINITY, float(number)
            elif other:
                yield _OPERATORS.get(other) or self._kept(Kind.OTHER, other)
            elif name in self._codes or name.lower() not in (*_INFINITY, b"nan", b"free"):
                if self._codes.setdefault(name, len(self._words)) == len(self._words):
                    self._words.append(name)
                yield Kind.VARIABLE, self._codes[name]
            else:
                yield (Kind.INFINITY, math.inf) if name.lower() in _INFINITY else self._kept(Kind.OTHER, name)

    def _kept(self, kind: Kind, text: bytes) -> Token:
        self.texts.append(text)
        return kind, len(self.texts) - 1

    def _marked(self, words: list[bytes], section: str) -> Iterator[bytes]:
        """A declared numeral is a name where no operand follows, unless it is a side, power or divisor."""
        neighbours = zip([b"+", *words], words, [*words[1:], b"+"], strict=False)
        for k, (before, word, after) in enumerate(neighbours):
            is_name = before not in _OPERATORS or before in b"+-*["
            is_range = section == "bounds" and len(words) == 5
            is_name = k == 2 if is_range else is_name and after[0] in b"+-*^<>=]"
            yield _MARK + word if word in self._numerals and (is_name or section in LISTS) else word

    def _number_by_appearance(self) -> tuple[list[str], list[int]]:
        """Turn places in `_words` into columns. Returns the names, and the lines where they first stand."""
        first = np.full(len(self._words), np.iinfo(np.int64).max)
        lines, seen = np.zeros(len(self._words), np.int64), 0
        for tokens in self.tokens:
            at = np.flatnonzero(tokens.kinds == Kind.VARIABLE)
            codes = tokens.values[at].astype(np.int64)
            np.minimum.at(first, codes, seen + at)
            new = first[codes] == seen + at
            lines[codes[new]], seen = tokens.lines[at[new]], seen + len(tokens.kinds)
        order = np.argsort(first)[: np.count_nonzero(first < seen)]
        columns = self._columns = np.full(len(first), -1)
        columns[order] = np.arange(len(order))
        for tokens in self.tokens:
            variables = tokens.kinds == Kind.VARIABLE
            tokens.values[variables] = columns[tokens.values[variables].astype(np.int64)]
        return [decode(self._words[k].removeprefix(_MARK)) for k in order.tolist()], lines[order].tolist()
