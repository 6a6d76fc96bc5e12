"""The LP format, as CPLEX, Gurobi, SCIP, HiGHS, GLPK, Pyomo, PuLP, dimod and Zimpl write it."""

import math
import re
from itertools import repeat

from quadlin.formats.draft import OBJECTIVE, Draft
from quadlin.formats.lp_sections import Section, sections
from quadlin.formats.lp_tokens import END, LABEL, NUMBER, RELATIONS, Lexer, Token
from quadlin.formats.source import Source, quoted
from quadlin.problem import Problem

_FLIPPED = {"<=": ">=", ">=": "<=", "=": "="}
_ONE_LIMIT = re.compile(rb"[^<>=]*+[<>=]++[-+\s]*+(?:%b|inf|infinity)\s*+" % NUMBER, re.I)


def read(source: Source) -> Problem:
    draft, parts = Draft(source), sections(source)
    lexer = Lexer(draft, parts)
    for section in parts:
        if section.kind in ("max", "min"):
            if section is not parts[0] or section.text.lstrip().lower().startswith(b"multi-objectives"):
                raise source.error("it has several objectives; only one is supported", section.line)
            draft.sense = section.kind
            _Parser(lexer, section).objective()
        elif section.kind == "rows":
            _Parser(lexer, section).rows()
        elif section.kind == "bounds":
            _Parser(lexer, section).bounds()
        elif section.kind != "other":
            (draft.binaries if section.kind == "binaries" else draft.integers).update(lexer.listed(section))
        elif section.text.strip():
            raise source.error(f"the section {quoted(section.keyword)} is not supported", section.line)
    return draft.problem()


class _Parser:
    """Reads one section. A method for a part of it takes the part's first token, and returns the next."""

    def __init__(self, lexer: Lexer, section: Section) -> None:
        self.lexer, self.draft, self.take = lexer, lexer.draft, lexer.tokens(section).__next__

    def objective(self) -> None:
        token = self.take()
        token = self._sum(OBJECTIVE, self.take() if token == LABEL else token)
        if token != END:
            raise self.lexer.unexpected("'+', '-' or 'Subject To'", token)

    def rows(self) -> None:
        lexer, draft, token = self.lexer, self.draft, self.take()
        while token != END:
            row, terms = draft.add_row(lexer.label if token == LABEL else None, lexer.line), self._terms()
            relation = self._relation(self._sum(row, self.take() if token == LABEL else token))
            if self._terms() == terms and not _ONE_LIMIT.fullmatch(lexer.text):  # 1 <= a + b <= 2
                draft.limit(row, _FLIPPED[relation], draft.constants[row])
                first, draft.constants[row] = relation, 0.0
                relation = self._relation(self._sum(row, self.take()))
                if relation != first or first == "=":
                    raise lexer.error("a constraint with two limits needs '<=' twice or '>=' twice")
            draft.limit(row, relation, self._limit(self.take()))
            line, token = lexer.line, self.take()
            if lexer.line == line and token not in (END, LABEL):
                if b"->" in lexer.text:
                    raise lexer.error("indicator constraints are not supported")
                raise lexer.unexpected("a new line after the right side, which is one number", token)

    def bounds(self) -> None:
        draft, token = self.draft, self.take()
        while token != END:
            if type(token) is int:
                column, token = token, self.take()
                if self.lexer.word(token) == "free":
                    draft.lower[column], draft.upper[column], token = -math.inf, math.inf, self.take()
                    continue
            else:
                value, relation = self._limit(token), self._relation(self.take())
                column, token = self._variable(self.take()), self.take()
                draft.bound(column, _FLIPPED[relation], value)
                if token not in RELATIONS:
                    continue
            draft.bound(column, self._relation(token), self._limit(self.take()))
            token = self.take()

    def _terms(self) -> int:
        return len(self.draft.values) + len(self.draft.q)

    def _relation(self, token: Token) -> str:
        if token not in RELATIONS:
            raise self.lexer.unexpected("'+', '-', '<=', '>=' or '='", token)
        return str(token)

    def _variable(self, token: Token) -> int:
        if type(token) is not int:
            raise self.lexer.unexpected("a variable", token)
        return token

    def _limit(self, token: Token) -> float:
        sign = 1.0
        while token in ("+", "-"):
            sign, token = -sign if token == "-" else sign, self.take()
        if type(token) is float:
            return sign * token
        if self.lexer.word(token) != "inf":
            raise self.lexer.unexpected("a number", token)
        return sign * math.inf

    def _sum(self, row: int, token: Token) -> Token:
        """Terms with signs between them: `3 x`, a constant, or products in brackets. There may be none."""
        draft, take, before = self.draft, self.take, len(self.draft.values)
        add_column, add_value = draft.columns.append, draft.values.append
        more = token not in (*RELATIONS, END)
        while more:
            factor, is_constant = 1.0, False
            while token == "+" or token == "-":
                factor, token = -factor if token == "-" else factor, take()
            if type(token) is float:
                factor, is_constant, token = factor * token, True, take()
                if token == "*":
                    is_constant, token = False, take()
            if type(token) is int:
                add_column(token)
                add_value(factor)
                token = take()
            elif token == "[":
                token = self._products(row, factor)
            elif is_constant:
                draft.constants[row] += factor
            else:
                raise self.lexer.unexpected("a term", token)
            more = token == "+" or token == "-"
        if token in ("*", "^"):
            raise self.lexer.error("a product must have two factors and stand in brackets: [ 2 x * y ]")
        draft.rows.extend(repeat(row, len(draft.values) - before))
        return token

    def _products(self, row: int, scale: float) -> Token:
        """What follows '[': terms `3 x * y` or `3 x ^ 2`, then ']' and perhaps a divisor."""
        draft, take, before = self.draft, self.take, len(self.draft.q)
        token = take()
        while token != "]":
            factor = scale
            while token == "+" or token == "-":
                factor, token = -factor if token == "-" else factor, take()
            if type(token) is float:
                factor, token = factor * token, take()
                token = take() if token == "*" else token
            first, operator, second = self._variable(token), take(), take()
            if operator == "*":
                second = self._variable(second)
            elif operator == "^" and type(second) is float and second == 2:
                second = first
            else:
                raise self.lexer.error("expected a product 'x * y' or a square 'x ^ 2' in the brackets")
            draft.i.append(min(first, second))
            draft.j.append(max(first, second))
            draft.q.append(factor)
            token = take()
            if token != "+" and token != "-" and token != "]":
                raise self.lexer.unexpected("'+', '-' or ']'", token)
        draft.product_rows.extend(repeat(row, len(draft.q) - before))
        token = take()
        if token != "/":
            return token
        if type(divisor := take()) is not float or not divisor:
            raise self.lexer.unexpected("a divisor, such as 2", divisor)
        for k in range(before, len(draft.q)):
            draft.q[k] /= divisor
        return take()
