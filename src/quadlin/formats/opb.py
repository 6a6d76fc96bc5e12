"""OPB, of the pseudo-Boolean competitions: sums of products of literals, with integer coefficients."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from quadlin.base.errors import counted
from quadlin.base.exact import INTEGER_RANGE
from quadlin.formats.draft import OBJECTIVE, Draft
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, decode, numbered
from quadlin.model.problem import LARGEST_COEFFICIENT
from quadlin.modeling.general import Origins, Term
from quadlin.modeling.mixed import AnyProblem
from quadlin.modeling.polynomials import Polynomial, check_total, multiply, size_fault
from quadlin.rows.tightening import tighten_exactly

_START = re.compile(rb"[ \t]*(?:m(?:in|ax)[ \t]*:|[-+]?[ \t]*\d+[ \t*]+~?[a-z]|[-+][ \t]*\d)", re.I)
_COMMENT = re.compile(rb"\*(?<![^\n]\*).*")
_HEADER = re.compile(rb"^\* *#variable= *(\d{1,18}) +#constraint= *(\d{1,18})", re.M)
_LITERAL = re.compile(rb"~?[a-z_][^\s;<>=+*~-]*", re.I)
# Programs that print with %g write a large integer as 1.5e+06.
_EXPONENT = rb"\d++(?:\.\d*+)?e[-+]\d{1,3}(?!\w)"
# A star may only join a factor to what stands before it.
_TOKEN = re.compile(
    rb"m(?:in|ax) ?:|[<>]?=|[-+]? ?(?:%b|\d++(?!\.|e\d))|(?:\*[ \t]*)?%b|[^\s;]+|;"
    % (_EXPONENT, _LITERAL.pattern),
    re.I,
)
_STAR = re.compile(rb"\A\*[ \t]*(?=~?[a-z_])", re.I)
# Some files join each coefficient to its variable, as in 2*x1. That gets no notice.
_LOOSE_STAR = re.compile(rb"\b[a-z_]\w*+\*|[ \t]\*", re.I)
_POWER = re.compile(rb".*\^\d+")
# Python converts no longer text to an integer.
_MOST_DIGITS = 4000


class _Statement(NamedTuple):
    line: int
    tokens: list[bytes]


def read(source: Source) -> AnyProblem:
    source.skip_comments(_COMMENT)
    header = _HEADER.search(source.head)
    if header:
        source.check_size(int(header[1]), int(header[2]), source.head.count(b"\n", 0, header.start()) + 1)
    draft, statements = Draft(source), list(_statements(source))
    columns = _columns(draft, statements)
    for k, (line, tokens) in enumerate(statements):
        with source.naming_errors(line):
            if tokens[0].lower().replace(b" ", b"") in (b"min:", b"max:") and not k:
                draft.sense = tokens[0][:3].decode().lower()
                _add_objective(draft, _polynomial(draft, tokens[1:], columns, line), line)
            elif len(tokens) >= 2 and tokens[-2] in (b">=", b"<=", b"="):
                terms = _polynomial(draft, tokens[:-2], columns, line)
                _add_row(draft, terms, tokens[-2].decode(), _integer(source, tokens[-1], line), line)
            else:
                raise source.error("expected a constraint such as '+1 x1 +2 x2 >= 1 ;'", line)
    if header:
        _check_counts(source, header, len(columns), len(draft.constants) - 1)
    return draft.problem()


def _check_counts(source: Source, header: re.Match[bytes], variables: int, constraints: int) -> None:
    """Too few constraints are the sign of a file that is cut short."""
    for what, digits, found in (("variable", header[1], variables), ("constraint", header[2], constraints)):
        promised = int(digits)
        cause = f"the header promises {counted(promised, what)}, but the file has {found}"
        if what == "constraint" and found < promised:
            raise source.error(cause, 1)
        if found != promised:
            source.notices.append(cause)


def _statements(source: Source) -> Iterator[_Statement]:
    started, pending = False, _Statement(0, [])
    for number, text in numbered(source.data):
        if text.lstrip().startswith(b"*"):
            continue
        if not (started := started or b";" in text or bool(_START.match(text))):
            source.skipped.title(number, decode(text))
            continue
        tokens = _TOKEN.findall(text)
        if b"*" in text:
            tokens = [_STAR.sub(b"", token) for token in tokens]
            if _LOOSE_STAR.search(text):
                source.unusual("a '*' after a blank or a variable", number)
        for token in tokens:
            if not pending.tokens:
                pending = _Statement(number, [])
            if token != b";":
                pending.tokens.append(token)
            elif pending.tokens:
                yield pending
                pending = _Statement(number, [])
    if not started:
        raise source.error("expected 'min:' and an objective, or a constraint such as '+1 x1 +2 x2 >= 1 ;'")
    if pending.tokens:
        raise source.error("the last statement has no ';', so the file may be cut short", pending.line)


def _columns(draft: Draft, statements: list[_Statement]) -> dict[bytes, int]:
    """x2 comes before x10."""
    lines: dict[bytes, int] = {}
    for line, tokens in statements:
        for token in tokens:
            if _LITERAL.fullmatch(token) and not token.endswith(b":"):
                lines.setdefault(token.removeprefix(b"~"), line)
    for name in filter(_POWER.fullmatch, lines):
        shown = quoted(decode(name))
        raise draft.source.error(f"OPB has no powers, such as {shown}; leave out the exponent", lines[name])
    ordered = sorted(lines, key=lambda name: (len(name), name))
    draft.binaries.update(range(len(ordered)))
    return {name: draft.add_variable(name, lines[name]) for name in ordered}


def _integer(source: Source, token: bytes, line: int) -> int:
    digits = token.lstrip(b"+-").strip()
    has_exponent = not digits.isdigit() and re.fullmatch(_EXPONENT, digits, re.I)
    if has_exponent and (number := Decimal(digits.decode())) == int(number):
        digits = b"%d" % int(number)
    if not digits.isdigit() or len(token) - len(token.lstrip(b"+-")) > 1:
        raise source.error(f"expected an integer, found {quoted(decode(token))}", line)
    if len(digits) > _MOST_DIGITS:
        raise source.error(f"an integer has more than {_MOST_DIGITS} digits", line)
    return -int(digits) if token.startswith(b"-") else int(digits)


def _polynomial(draft: Draft, tokens: list[bytes], columns: dict[bytes, int], line: int) -> Polynomial[int]:
    source = draft.source
    terms: list[tuple[int, set[tuple[int, bool]]]] = []
    for token in tokens:
        column = columns.get(token.removeprefix(b"~"))
        if column is None or not terms:
            if terms and not terms[-1][1] and not token.startswith((b"+", b"-")):
                raise source.error(f"expected a variable or a sign, found {quoted(decode(token))}", line)
            terms.append((_integer(source, token, line), set()))
        else:
            terms[-1][1].add((column, token.startswith(b"~")))
    if not all(literals for _, literals in terms):
        source.unusual("a number without a variable", line)
    total: Polynomial[int] = defaultdict(int)
    for coefficient, literals in terms:
        degree = len({column for column, _ in literals})
        if degree < len(literals):  # x times its complement
            continue
        plain = sorted([column for column, complement in literals if not complement])
        complements = sorted([column for column, complement in literals if complement])
        if fault := size_fault(degree, 2 ** len(complements)):
            factors = Origins(draft.names).product(sorted(plain + complements))
            raise source.error(f"the term {factors} {fault}", line)
        expanded: Polynomial[int] = {tuple(plain): coefficient}
        for column in complements:  # ~x is 1 - x
            expanded = multiply({(): 1, (column,): -1}, expanded)
        for key, value in expanded.items():
            total[key] += value
        if degree > 2:
            check_total(len(draft.terms) + len(total))
    return total


def _add_objective(draft: Draft, terms: Polynomial[int], line: int) -> None:
    if max(map(abs, terms.values()), default=0) > LARGEST_COEFFICIENT:
        raise draft.source.error(
            f"a coefficient is beyond {LARGEST_COEFFICIENT:g}; scale the objective down", line
        )
    if error := sum(abs(int(float(value)) - value) for value in terms.values()):
        draft.source.notices.append(
            f"the objective's coefficients are rounded to 16 digits, which can change a value by {error:.2g}"
        )
    draft.constants[OBJECTIVE] = terms.pop((), 0)
    _add_terms(draft, OBJECTIVE, terms)


def _add_row(draft: Draft, terms: Polynomial[int], relation: str, rhs: int, line: int) -> None:
    """Rounding would change which points are feasible, so a row must come down to exact doubles."""
    rhs -= terms.pop((), 0)
    if max(map(abs, [rhs, *terms.values()])) >= INTEGER_RANGE:
        terms, rhs = _smaller(terms, relation, rhs)
        if any(abs(value) > LARGEST_COEFFICIENT or float(value) != value for value in [rhs, *terms.values()]):
            raise draft.source.error(
                "this constraint needs more than 16 digits, and rounding it is unsafe", line
            )
    row = draft.add_row(None, line)
    draft.set_side(row, relation, rhs)
    _add_terms(draft, row, terms)


def _smaller(terms: Polynomial[int], relation: str, rhs: int) -> tuple[Polynomial[int], int]:
    """The same feasible points, with coefficients that are no larger than matters, in lowest terms."""
    if relation == "=":
        divisor = math.gcd(rhs, *terms.values())
        return {key: value // divisor for key, value in terms.items()}, rhs // divisor
    sign = 1 if relation == "<=" else -1
    values = [sign * value for value in terms.values()]
    excess = max(0, sum(max(value, 0) for value in values) - sign * rhs)
    smaller, room = tighten_exactly(values, excess)
    divisor = math.gcd(*smaller) or excess or 1
    return dict(zip(terms, sign * smaller // divisor, strict=True)), sign * (room // divisor)


def _add_terms(draft: Draft, row: int, terms: Polynomial[int]) -> None:
    for key, value in terms.items():
        if len(key) == 1:
            draft.rows.append(row)
            draft.columns.append(key[0])
            draft.values.append(value)
        elif len(key) > 2:
            draft.terms.append(Term(row, key, float(value)))
        else:
            draft.product_rows.append(row)
            draft.i.append(key[0])
            draft.j.append(key[1])
            draft.q.append(value)
