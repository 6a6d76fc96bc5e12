"""The words of an LP file as tokens: an int for a variable, a float for a number, a str for the rest.

A word that the file declares as a variable is a name, whatever signs it has in it. Only other words, such as
`x1*x2` or `-3y`, are taken apart.
"""

import math
import re
from collections.abc import Iterator
from itertools import repeat
from typing import TypeAlias

from quadlin.formats.draft import Draft
from quadlin.formats.lp_sections import LISTS, Section
from quadlin.formats.source import FileError, decode, numbered, quoted

Token: TypeAlias = int | float | str

LABEL, END = "a label", "the end of the section"
RELATIONS = ("<=", ">=", "=")
NUMBER = rb"(?:\d++\.?+\d*+|\.\d++)(?:[eE][-+]?\d++)?+"

_OPERATORS: dict[bytes, Token] = {
    **{sign.encode(): sign for sign in "+-*^/[]"},
    **dict.fromkeys((b"<=", b"=<", b"<"), "<="),
    **dict.fromkeys((b">=", b"=>", b">"), ">="),
    **dict.fromkeys((b"=", b"=="), "="),
}
_WORDS = {b"inf": "inf", b"infinity": "inf", b"nan": "nan", b"free": "free"}
_LETTERS = rb"[^-+*^<>=\[\]:;]"
_PIECE = re.compile(
    rb"(%b)|((?![./])%b+(?:\[[^\[\]]*\]%b*)*)|(=[<>]|[<>=]=?|.)" % (NUMBER, _LETTERS, _LETTERS), re.S
)
_NUMERAL = re.compile(NUMBER)
_RANGE_SLACK = re.compile(rb"Rg(?<!\SRg)[^\s<>=]+(?=[ \t]+(?:[<>=]|free))")
# Stands before a name that is spelled like a number.
_MARK = b"\0"


class Lexer:
    """`line`, `text` and `label` belong to the token that was given last."""

    def __init__(self, draft: Draft, sections: list[Section]) -> None:
        self.draft, self.line, self.text, self.label = draft, 0, b"", b""
        self._known = dict(_OPERATORS)
        declared: set[bytes] = set()
        for section in sections:
            if section.kind in LISTS:
                declared.update(section.text.split())
            elif section.kind == "bounds":
                declared.update(_RANGE_SLACK.findall(section.text))
        self._numerals = set(filter(_NUMERAL.fullmatch, declared))
        self._declared = declared - self._numerals | {_MARK + word for word in self._numerals}

    def error(self, cause: str) -> FileError:
        return self.draft.source.error(cause, self.line)

    def unexpected(self, expected: str, token: Token) -> FileError:
        if token in ("inf", "nan"):
            return self.error(f"{token!r} is not finite: NaN and infinity are not allowed here")
        if isinstance(token, int):
            found = quoted(self.draft.names[token])
        elif token == LABEL:
            found = quoted(decode(self.label) + ":")
        else:
            found = END if token == END else f"{token:g}" if isinstance(token, float) else quoted(token)
        return self.error(f"expected {expected}, found {found}")

    def word(self, token: Token) -> Token:
        """Where only `inf` or `free` can stand, a variable of that name is the word."""
        return _WORDS.get(self.draft.names[token].lower().encode(), token) if type(token) is int else token

    def column(self, word: bytes) -> int:
        token = self._known.get(word)
        if token is None:
            token = self._known[word] = self.draft.add_variable(word.removeprefix(_MARK), self.line)
        if not isinstance(token, int):
            raise self.unexpected("the name of a variable", token)
        return token

    def listed(self, section: Section) -> Iterator[int]:
        for self.line, text in numbered(section.text, section.line):
            yield from (
                self.column(_MARK + word if word in self._numerals else word) for word in text.split()
            )

    def tokens(self, section: Section) -> Iterator[Token]:
        """After the last one comes END, for ever."""
        known, declared, is_number = self._known.get, self._declared, _NUMERAL.fullmatch
        self.line = section.line
        for self.line, self.text in numbered(_colons_joined(section.text), section.line):
            words = self.text.split()
            for word in self._marked(words, section) if self._numerals else words:
                token = known(word)
                if token is not None:
                    yield token
                elif word in declared:
                    yield self.column(word)
                elif is_number(word):
                    yield _finite(word)
                else:
                    yield from self._pieces(word)
        yield from repeat(END)

    def _pieces(self, word: bytes) -> Iterator[Token]:
        if word.endswith(b"^2") and (word[:-2] in self._declared or word[:-2] in self._numerals):
            yield from (self.column(_MARK * (word[:-2] in self._numerals) + word[:-2]), "^", 2.0)
            return
        if b":" in word:
            self.label, _, word = word.rpartition(b":")
            yield LABEL
        for number, name, other in _PIECE.findall(word):
            if number:
                yield _finite(number)
            elif (token := self._known.get(name or other)) is not None:
                yield token
            elif not name:
                yield decode(other)
            elif name.lower() in _WORDS and name not in self._declared:
                yield _WORDS[name.lower()]
            else:
                yield self.column(name)

    def _marked(self, words: list[bytes], section: Section) -> Iterator[bytes]:
        """A declared numeral is a name where no operand follows it, unless it is a limit or a divisor."""
        between_bounds = section.kind == "bounds" and len(words) == 5
        for k, (before, word, after) in enumerate(
            zip([b"", *words], words, [*words[1:], b"+"], strict=False)
        ):
            in_place = _OPERATORS.get(before) not in (*RELATIONS, "/", "^") and after[0] in b"+-*^<>=]"
            yield (
                _MARK + word if word in self._numerals and (k == 2 if between_bounds else in_place) else word
            )


def _finite(number: bytes) -> Token:
    value = float(number)
    return value if value < math.inf else "inf"


def _colons_joined(text: bytes) -> bytes:
    """`name :` as `name:`."""
    if b" :" not in text and b"\t:" not in text:
        return text
    return b":".join(part.rstrip(b" \t") for part in text.split(b":"))
