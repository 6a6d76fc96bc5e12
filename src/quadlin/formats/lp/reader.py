"""The LP format, as CPLEX, Gurobi, SCIP, HiGHS, GLPK, Pyomo, PuLP, dimod and Zimpl write it."""

import re

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, sum_by
from quadlin.base.decimals import corrected_sums
from quadlin.formats.draft import OBJECTIVE, Draft
from quadlin.formats.lp import grammar
from quadlin.formats.lp.grammar import Roles
from quadlin.formats.lp.left_sides import turn_leading_limits
from quadlin.formats.lp.logic import read_sets, without_conditions
from quadlin.formats.lp.sections import LISTS, Section, sections
from quadlin.formats.lp.tokens import RELATIONS, Kind, Lexer, Tokens
from quadlin.formats.skipped import listed, quoted
from quadlin.formats.source import Source, decode
from quadlin.modeling.mixed import AnyProblem

_NUMBERS = (Kind.NUMBER, Kind.SIGNED, Kind.INFINITY)
_LOOSE_SIGN = re.compile(rb"[-+](?<=[\s<>=].)[ \t]+[\d.]")


def read(source: Source) -> AnyProblem:
    parts = sections(source)
    for section in parts:
        if section.kind == "other" and section.text.strip():
            raise source.error(f"the section {quoted(section.keyword)} is not supported", section.line)
        is_objective = section.kind in ("max", "min")
        if is_objective and (section is not parts[0] or b"multi-objectives" in section.text[:30]):
            raise source.error("it has several objectives; only one is supported", section.line)
    sets, parts = ([part for part in parts if (part.kind == "sets") == wanted] for wanted in (True, False))
    draft, lexer = Draft(source), Lexer(parts)
    draft.names, draft.lines = lexer.names, lexer.lines
    bare_colons = [k for k, text in enumerate(lexer.texts) if text[-2:] in (b":", b"::")]
    for section, tokens in zip(parts, lexer.tokens, strict=True):
        labels = np.flatnonzero(tokens.kinds == Kind.LABEL)
        bare = labels[np.isin(tokens.values[labels], bare_colons)]
        _unusual(draft, "a ':' without a label", tokens.lines[bare])
        repeated = (tokens.kinds[:-1] == Kind.SIGN) & _among(tokens.kinds[1:], Kind.SIGN, Kind.SIGNED)
        _unusual(draft, "two signs in a row", tokens.lines[:-1][repeated])
        if section.kind in ("max", "min"):
            draft.sense = section.kind
            _objective(draft, lexer, tokens)
        elif section.kind == "rows":
            _rows(draft, lexer, tokens)
        elif section.kind == "bounds":
            _bounds(draft, lexer, tokens)
            if loose := _LOOSE_SIGN.search(section.text):
                line = section.line + section.text.count(b"\n", 0, loose.start())
                source.unusual("a blank after the sign of a bound", line)
        else:
            Roles(source, lexer, tokens, grammar.NAMES)
            typed = {"binaries": draft.binaries, "integers": draft.integers, "semis": draft.semi_continuous}
            typed[section.kind].update(tokens.values[:-1].astype(np.int64).tolist())
    for section in sets:
        read_sets(draft, section)
    _check_declarations(draft, parts, lexer)
    if all(section.kind != "bounds" for section in parts):
        _check_misplaced_bounds(draft)
    return draft.problem()


def _check_misplaced_bounds(draft: Draft) -> None:
    """Without their keyword, or under `Bounds:`, bounds are rows, and cannot lower the default one of 0."""
    rows, lower = np.asarray(draft.rows), np.asarray(draft.row_lower)
    is_alone = np.bincount(np.r_[rows, np.asarray(draft.product_rows)])[rows] == 1
    allows_negatives = np.isfinite(lower[rows]) & (lower[rows] < 0) & (np.asarray(draft.values) == 1)
    is_open = ~np.isin(draft.columns, list(draft.binaries))
    for entry in np.flatnonzero(is_alone & allows_negatives & is_open)[:1].tolist():
        line, name = draft.row_lines[rows[entry]], quoted(draft.names[draft.columns[entry]])
        draft.source.notices.append(
            f"line {line} is a constraint, so {name} is still at least 0; "
            "bounds belong under a line that has only the word Bounds"
        )


def _check_declarations(draft: Draft, parts: list[Section], lexer: Lexer) -> None:
    """A list takes any word for a name, also a misspelt keyword."""
    used = np.zeros(len(draft.names), bool)
    used[[column for sos in draft.sets for column in sos.weights]] = True
    for section, (kinds, values, lines) in zip(parts, lexer.tokens, strict=True):
        columns = values[kinds == Kind.VARIABLE].astype(np.int64)
        if section.kind not in LISTS:
            used[columns] = True
        elif (times := np.bincount(columns)).max(initial=0) > 1:
            column = int(times.argmax())
            line = int(lines[np.flatnonzero(columns == column)[-1]])
            draft.declared_again(column, int(times[column]), line)
    if idle := listed(lexer.names[column] for column in np.flatnonzero(~used)):
        draft.source.notices.append(f"these names are declared as variables, but stand in no term: {idle}")


def _among(kinds: Ints, *wanted: Kind) -> Bools:
    return np.asarray(np.logical_or.reduce([kinds == kind for kind in wanted]))


class _Signs:
    """The runs of '+' and '-' in a section. Place -1 is its END, so it serves as "before the first token"."""

    def __init__(self, tokens: Tokens) -> None:
        self.tokens, is_sign = tokens, tokens.kinds == Kind.SIGN
        # For each place: the last one up to it that holds no sign, and whether the minuses so far are odd.
        self.other = np.maximum.accumulate(np.where(is_sign, -1, np.arange(len(is_sign), dtype=np.int32)))
        self.other[-1] = -1
        self.odd = np.logical_xor.accumulate(is_sign & (tokens.values < 0))
        self.odd[-1] = False

    def before(self, at: Ints) -> Ints:
        """The places of the tokens that precede these ones and their signs."""
        return np.asarray(self.other[at - 1])

    def of(self, at: Ints) -> Floats:
        return np.where(self.odd[at - 1] == self.odd[self.before(at)], 1.0, -1.0)

    def numbers(self, at: Ints) -> Floats:
        return np.asarray(self.of(at) * self.tokens.values[at])

    def coefficients(self, roles: Roles, at: Ints) -> Floats:
        """Of the variables or brackets at these places."""
        number = at - 1 - roles["times", "inner times"][at - 1]
        return np.where(roles["leading", "number", "factor"][number], self.numbers(number), self.of(at))


def _unusual(draft: Draft, what: str, lines: Ints) -> None:
    for line in lines[:1].tolist():
        draft.source.unusual(what, line)


def _terms(draft: Draft, roles: Roles, signs: _Signs, row_of: Ints) -> Ints:
    """Add the linear terms and products. Returns the places of the constants."""
    kinds, values, lines = signs.tokens
    linear, opens, closes, seconds = (
        np.flatnonzero(roles[role]) for role in ("linear", "open", "close", "second")
    )
    draft.add_linear(row_of[linear], values[linear], signs.coefficients(roles, linear))
    squares, divided = kinds[seconds] == Kind.NUMBER, kinds[closes + 1] == Kind.OVER
    for k in seconds[squares & (values[seconds] != 2)][:1]:
        raise draft.source.error("a power other than 2 is not supported", int(lines[k]))
    for k in np.flatnonzero(roles["divisor"] & (values == 0))[:1]:
        raise draft.source.error("the divisor is 0", int(lines[k]))
    i = values[seconds - 2]
    j, bracket = np.where(squares, i, values[seconds]), np.searchsorted(closes, seconds)
    divisors = np.where(divided, values[closes + 2 * divided], 1.0)
    q = signs.coefficients(roles, seconds - 2) * signs.coefficients(roles, opens)[bracket] / divisors[bracket]
    draft.add_products(row_of[seconds], np.minimum(i, j), np.maximum(i, j), q)
    in_objective = row_of[opens] == OBJECTIVE
    for what, places in {
        "a factor before a bracket": opens[_among(kinds[opens - 1], Kind.NUMBER, Kind.SIGNED, Kind.TIMES)],
        "a bracket in the objective without '/ 2'": closes[in_objective & (divisors != 2)],
        "a divisor in a constraint": closes[~in_objective & divided],
        "a '*' outside brackets": np.flatnonzero(roles["times"]),
    }.items():
        _unusual(draft, what, lines[places])
    numbers = np.flatnonzero(roles["leading", "number"])
    return np.asarray(numbers[~_among(kinds[numbers + 1], Kind.TIMES, Kind.VARIABLE, Kind.OPEN)])


def _objective(draft: Draft, lexer: Lexer, tokens: Tokens) -> None:
    roles, signs = Roles(draft.source, lexer, tokens, grammar.OBJECTIVE), _Signs(tokens)
    constants = _terms(draft, roles, signs, np.broadcast_to(OBJECTIVE, len(tokens.kinds)))
    early = constants[tokens.kinds[constants + 1] != Kind.END]
    _unusual(draft, "a constant before the last term", tokens.lines[early])
    numbers = signs.numbers(constants)
    total = np.array([numbers.sum()])
    draft.constants[OBJECTIVE] = corrected_sums(total, abs(total), 0 * constants, numbers)[0]


def _mark_limits(lexer: Lexer, signs: _Signs) -> Ints:
    """A row ends with a relation and a number, after which a new line or a label starts."""
    kinds, values, lines = signs.tokens
    last = np.flatnonzero((lines[1:] > lines[:-1]) | _among(kinds[1:], Kind.LABEL, Kind.END))
    last = last[kinds[signs.before(last)] == Kind.RELATION]
    infinite = lexer.spells(signs.tokens, "inf", "infinity")[last]
    values[last[infinite]] = np.inf
    sides = last[infinite | _among(kinds[last], *_NUMBERS)]
    kinds[sides] = Kind.SIDE
    return np.asarray(sides)


def _rows(draft: Draft, lexer: Lexer, tokens: Tokens) -> None:
    tokens, *conditions = without_conditions(draft.source, tokens)
    turn_leading_limits(draft.source, tokens)
    (kinds, values, lines), signs = tokens, _Signs(tokens)
    ends = _mark_limits(lexer, signs)
    roles, starts = Roles(draft.source, lexer, tokens, grammar.ROWS), np.r_[0, ends + 1][:-1]
    row_of = np.repeat(np.arange(len(ends), dtype=np.int32), ends + 1 - starts)
    constants = _terms(draft, roles, signs, row_of + len(draft.constants))
    relations, right = values[signs.before(ends)], signs.numbers(ends)
    bounded = [relations >= RELATIONS.index("="), relations <= RELATIONS.index("=")]
    sides = np.where(bounded, right, [[-np.inf], [np.inf]])
    # In 1 <= a + b <= 2, the first number is no constant.
    is_limit = roles["leading"][constants] & (kinds[constants + 1] == Kind.RELATION)
    is_limit &= constants + 1 < signs.before(ends)[row_of[constants]]
    for k in constants[is_limit].tolist():
        relation = RELATIONS[int(values[k + 1])]
        if relation == "=" or values[k + 1] != relations[row_of[k]]:
            raise draft.source.error(
                "a constraint with two limits needs '<=' twice or '>=' twice", int(lines[k])
            )
        sides[int(relation == ">="), row_of[k]] = signs.numbers(np.array([k]))[0]
    constants = constants[~is_limit]
    _unusual(draft, "a constant on the left of a constraint", lines[constants])
    labelled, labels = kinds[starts] == Kind.LABEL, np.full(len(ends), b":", object)
    labels[labelled] = np.array(lexer.texts, object)[values[starts[labelled]].astype(np.int64)]
    names = decode(b"\n".join([*labels.tolist(), b""])).split(":\n")[:-1]
    rows, numbers = row_of[constants], signs.numbers(constants)
    sums = corrected_sums(sum_by(rows, numbers, len(ends)), np.zeros(len(ends)), rows, numbers)
    for place, column, value in zip(*(part.tolist() for part in conditions), strict=True):
        row = int(np.searchsorted(ends, place))
        if row == len(ends) or place != starts[row] + labelled[row]:
            raise draft.source.error(
                "the condition of an indicator must start its constraint", int(lines[place])
            )
        draft.add_indicator(len(draft.constants) + row, column, value, int(lines[place]))
    draft.add_rows(names, lines[starts], sums, sides)


def _bounds(draft: Draft, lexer: Lexer, tokens: Tokens) -> None:
    (kinds, values, lines), signs = tokens, _Signs(tokens)
    # Where only 'free' or 'inf' can stand, a variable of that name is the word.
    for k in np.flatnonzero(lexer.spells(tokens, "free")).tolist():
        if kinds[k - 1] == Kind.VARIABLE and lines[k - 1] == lines[k]:
            kinds[k] = Kind.SIDE
    for k in np.flatnonzero(lexer.spells(tokens, "inf", "infinity")).tolist():
        if kinds[k - 1] == Kind.SIGN or (kinds[k - 1] == Kind.RELATION and kinds[k - 2] == Kind.VARIABLE):
            kinds[k], values[k] = Kind.INFINITY, np.inf
    roles = Roles(draft.source, lexer, tokens, grammar.BOUNDS)
    at = np.flatnonzero(roles["left", "right", "free"])
    middles = np.flatnonzero(roles["bounded"][:-1] & (kinds[1:] == Kind.RELATION))
    may_end = roles["right", "free", "bounded"][:-1]
    ends = np.flatnonzero(may_end & ~_among(kinds[1:], Kind.RELATION, Kind.END))
    _unusual(draft, "several bounds", lines[ends[lines[ends] == lines[ends + 1]]])
    is_range = (values[middles - 1] == values[middles + 1]) & (values[middles + 1] != RELATIONS.index("="))
    _unusual(draft, "two bounds that make no range", lines[middles[~is_range]])
    _unusual(
        draft, "a range that starts on an earlier line", lines[middles[lines[middles - 1] < lines[middles]]]
    )
    left, before = roles["left"][at], signs.before(at)
    columns = values[np.where(left, at + 2, before - roles["right"][at])].astype(np.int64)
    on_the_right = np.where(roles["free"][at], -1, values[before])
    relations = np.where(left, 2 - values[at + 1], on_the_right).astype(np.int64)
    numbers = signs.numbers(at).tolist()
    for column, relation, value in zip(columns.tolist(), relations.tolist(), numbers, strict=True):
        if relation < 0:
            draft.lower[column], draft.upper[column] = -np.inf, np.inf
        else:
            draft.bound(column, RELATIONS[relation], value)
