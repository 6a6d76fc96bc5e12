"""Which token may follow which in an LP file, as tables of states. A token's state says what role it has."""

from itertools import accumulate
from operator import getitem, itemgetter
from typing import Any

import numpy as np

from quadlin.base.arrays import Bools
from quadlin.formats.lp.tokens import Kind, Lexer, Tokens
from quadlin.formats.source import Source

# By state: what a message calls the tokens that may follow, and the state after each of them.
Grammar = dict[str, tuple[str, dict[Kind, str]]]

_IN_BRACKETS = "a product 'x * y' or a square 'x ^ 2'"


def _sums(end: Kind, follows: str) -> Grammar:
    """Terms with signs between them, up to a token of the kind `end`."""
    operand = {Kind.VARIABLE: "linear", Kind.OPEN: "open"}
    term = {Kind.SIGN: "sign", Kind.NUMBER: "number", Kind.SIGNED: "number", **operand}
    after = {Kind.SIGN: "sign", Kind.SIGNED: "number", end: "relation"}
    product = {Kind.SIGN: "inner sign", Kind.NUMBER: "factor", Kind.SIGNED: "factor", Kind.VARIABLE: "first"}
    leading = {**term, Kind.SIGN: "leading sign", Kind.NUMBER: "leading", Kind.SIGNED: "leading"}
    return {
        "start": ("a term", {**leading, Kind.LABEL: "label", end: "relation", Kind.END: "start"}),
        "label": ("a term", {**leading, end: "relation"}),
        # A leading number may be the first of two sides, as in 1 <= a + b <= 2.
        "leading sign": ("a term", leading),
        "leading": (follows, {**after, **operand, Kind.TIMES: "times", end: "between"}),
        "between": ("a number", {**term, Kind.SIGN: "between", Kind.SIDE: "start"}),
        "sign": ("a term", term),
        "number": (follows, {**after, **operand, Kind.TIMES: "times"}),
        "times": ("a variable", operand),
        "linear": (follows, after),
        "open": (_IN_BRACKETS, {**product, Kind.CLOSE: "close"}),
        "inner sign": (_IN_BRACKETS, product),
        "factor": (_IN_BRACKETS, {Kind.TIMES: "inner times", Kind.VARIABLE: "first"}),
        "inner times": (_IN_BRACKETS, {Kind.VARIABLE: "first"}),
        "first": (_IN_BRACKETS, {Kind.TIMES: "by", Kind.POWER: "power"}),
        "by": (_IN_BRACKETS, {Kind.VARIABLE: "second"}),
        "power": (_IN_BRACKETS, {Kind.NUMBER: "second"}),
        "second": ("'+', '-' or ']'", {Kind.SIGN: "inner sign", Kind.SIGNED: "factor", Kind.CLOSE: "close"}),
        "close": (follows, {**after, Kind.OVER: "over"}),
        "over": ("a divisor, such as 2", {Kind.NUMBER: "divisor"}),
        "divisor": (follows, after),
        "relation": ("one number, and then a new line", {Kind.SIGN: "relation", Kind.SIDE: "start"}),
    }


def _bounds() -> Grammar:
    """`1 <= x`, `x <= 2`, `1 <= x <= 2` or `x free`. The parser gives the word 'free' the kind SIDE."""
    lower, upper = (
        {Kind.SIGN: f"{side} sign", **dict.fromkeys((Kind.NUMBER, Kind.SIGNED, Kind.INFINITY), side)}
        for side in ("left", "right")
    )
    start = {**lower, Kind.VARIABLE: "variable", Kind.END: "start"}
    return {
        "start": ("a bound", start),
        "left sign": ("a number", lower),
        "left": ("'<=', '>=' or '='", {Kind.RELATION: "left relation"}),
        "left relation": ("a variable", {Kind.VARIABLE: "bounded"}),
        "bounded": ("a bound", {**start, Kind.RELATION: "right sign"}),
        "variable": ("'<=', '>=', '=' or 'free'", {Kind.RELATION: "right sign", Kind.SIDE: "free"}),
        "right sign": ("a number", upper),
        "right": ("a bound", start),
        "free": ("a bound", start),
    }


OBJECTIVE = _sums(Kind.END, "'+', '-' or 'Subject To'")
ROWS = _sums(Kind.RELATION, "'+', '-', '<=', '>=' or '='")
BOUNDS = _bounds()
NAMES: Grammar = {"start": ("the name of a variable", {Kind.VARIABLE: "start", Kind.END: "start"})}


class Roles:
    """The state after each token. `roles["open", "close"]` marks the tokens that lead to one of these."""

    def __init__(self, source: Source, lexer: Lexer, tokens: Tokens, grammar: Grammar) -> None:
        self._codes = {name: k for k, name in enumerate(grammar)}
        # A state is a list of its successors by kind, and then its code, so that the walk runs within C.
        stuck: list[Any] = []
        stuck += [*[stuck] * len(Kind), len(grammar)]
        states: dict[str, list[Any]] = {name: [] for name in grammar}
        for name, (_, moves) in grammar.items():
            states[name] += [states[moves[kind]] if kind in moves else stuck for kind in Kind]
            states[name].append(self._codes[name])
        walk = accumulate(tokens.kinds.tobytes(), getitem, initial=states["start"])
        codes = np.frombuffer(bytes(map(itemgetter(len(Kind)), walk)), np.uint8)
        if codes[-1] == len(grammar):
            k = int(codes.argmax()) - 1
            expected = list(grammar.values())[codes[k]][0]
            raise source.error(_cause(lexer, tokens, k, expected), int(tokens.lines[k]))
        self._states = codes[1:]

    def __getitem__(self, names: str | tuple[str, ...]) -> Bools:
        wanted = (names,) if isinstance(names, str) else names
        return np.asarray(np.logical_or.reduce([self._states == self._codes[name] for name in wanted]))


def _cause(lexer: Lexer, tokens: Tokens, k: int, expected: str) -> str:
    kind, found = tokens.kinds[k], lexer.spelling(tokens.kinds[k], tokens.values[k])
    if kind == Kind.INFINITY or found.lower() == "'nan'":
        return f"{found} is not finite: NaN and infinity are not allowed here"
    if kind in (Kind.TIMES, Kind.POWER) and k and tokens.kinds[k - 1] == Kind.VARIABLE:
        return "a product must have two factors and stand in brackets: [ 2 x * y ]"
    return f"expected {expected}, found {found}"
