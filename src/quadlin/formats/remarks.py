"""Comments and titles that state an offset, a scale, a sense or a type of variable.

A comment that is nothing but such statements is honoured. One that only looks like it is refused, unless
the format states a whole model: comments there often quote the model's source.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar, cast

from quadlin.base.exact import INTEGER_RANGE
from quadlin.formats.skipped import quoted
from quadlin.formats.source import Source, is_number
from quadlin.model.problem import Problem, with_rounding
from quadlin.modeling.constructors import as_spins
from quadlin.modeling.mixed import AnyProblem

P = TypeVar("P", bound=AnyProblem)

WHOLE_MODELS = ("lp", "mps", "qplib", "opb")
# Their variables are sides, places or items, or have a stated type, and cannot be read as spins instead.
_NO_SPINS = (*WHOLE_MODELS, "maxcut", "qap", "qkp", "dimod", "bqpjson")
# These say nothing of their variables, so the words around them count for more.
_UNTYPED = ("matrix", "terms", "coo")

_KEY = (
    r"(?:(?:the|objective|obj\.?|energy|qubo|ising|model|problem|optimi[sz]ation)[ _]?)*"
    r"(?:(?P<offset>offset|constant(?:[ _](?:term|offset))?)|(?P<scale>scal(?:e|ing)(?:[ _]?factor)?)"
    r"|(?P<sense>sense)|(?P<type>var(?:iable)?[ _]?(?:type|domain)|domain))"
)
_STATEMENT = re.compile(
    rf"{_KEY}(?:\s*(?P<sign>[:=])\s*|(?:\s+is)?\s+)(?P<value>[^\s;]+?)(?:[,;.]?\s+|[,;.]?$)", re.I
)
_MENTION = re.compile(
    r"\b(offset|constant|scale|scaling)\b[\w ]{0,12}?\s*(:|=|\bis|\bof|\bby)\s*[-+−]?\.?\d"
    r"|^(offset|scale)\s+[-+−]?\.?\d|\bvartype\s*[:=]|\bsense\s*[:=]",
    re.I,
)
_BARE_SENSE = re.compile(
    r"(?:(?:objective|goal|direction)\s*[:=]\s*)?(max|min)(?:imi[sz](?:e|ation)\b|$)", re.I
)
_BARE_SPINS = re.compile(
    r"(?:(?:type|variables)\s*[:=]\s*(?:spins?|ising)|(?:ising )?spins?(?: variables)?)$", re.I
)
_OF_SPINS = re.compile(
    r"(?<![a-z])(ising|spins?(glass)?(?![a-z]|-?offs?))|±1|\+/-1|\bi\W+j\W+(?-i:J)|^J(\W?_?i\W?j\W?)?$", re.I
)
_OF_BITS = re.compile(r"qubo|binary|boolean|\bbits?\b", re.I)
_WORDS = {
    "sense": {"max": "max(imi[sz](e|ation)|imum)?", "min": "min(imi[sz](e|ation)|imum)?"},
    "type": {"spin": r"(vartype\.)?spins?|ising", "binary": r"(vartype\.)?binary|bool(ean)?|bits?|qubo"},
}


class Remark(NamedTuple):
    value: str
    line: int | None


def stated(source: Source, format: str) -> dict[str, Remark]:
    """By "offset", "scale", "sense" and "type"."""
    comments = {n: text.strip('#%!/*\\" \t') for n, text in sorted(source.skipped.comments.items())}
    comments = {n: re.sub(r"^c\s+", "", text, flags=re.I) for n, text in comments.items()}
    # Zimpl, which writes `ObjectiveOffset`, copies the whole model into its comments.
    by_zimpl = (text.startswith("ObjectiveOffset") for text in comments.values())
    quotes_a_model = format in WHOLE_MODELS or any(by_zimpl)
    found = {key: Remark(value, None) for key, value in source.statements.items()}
    for line, text in comments.items():
        if text.startswith("quadlin "):
            continue
        for key, value in _statements(source, text[:1000], line, quotes_a_model):
            first = found.setdefault(key, Remark(value, line))
            if first.value != value:
                raise source.error(f"this comment's {key} differs from that on line {first.line}", line)
    return found


def _statements(source: Source, text: str, line: int, quotes_a_model: bool) -> Iterator[tuple[str, str]]:
    matches, end = [], 0
    while match := _STATEMENT.match(text, end):
        matches.append(match)
        end = match.end()
    keys = [next(key for key in ("offset", "scale", "sense", "type") if match[key]) for match in matches]
    values = [_value(source, key, match["value"], line) for key, match in zip(keys, matches, strict=True)]
    if end == len(text) and all(values):
        yield from zip(keys, values, strict=True)
    elif quotes_a_model:
        return
    elif _MENTION.search(text) or (matches and matches[0]["sign"] and not text.lower().startswith("domain")):
        raise source.error(
            f"the comment {quoted(text)} seems to change the problem; write it as 'offset: 5', 'scale: 2', "
            "'sense: max' or 'vartype: spin', or reword it",
            line,
        )
    elif bare := _BARE_SENSE.match(text):
        yield "sense", bare[1].lower()
    elif _BARE_SPINS.match(text):
        yield "type", "spin"


def word_for(key: str, text: str) -> str:
    """A "sense" or a "type" in one spelling, or empty if the text is none."""
    return next((word for word, spelled in _WORDS[key].items() if re.fullmatch(spelled, text, re.I)), "")


def _value(source: Source, key: str, text: str, line: int) -> str:
    """In one spelling, or empty if it is no value for this key."""
    text = text.strip("'\"")
    if key in _WORDS:
        return word_for(key, text)
    return repr(source.number(text, line)) if is_number(text) else ""


def _with_type(source: Source, format: str, problem: AnyProblem, kind: Remark | None) -> AnyProblem:
    """On spins if the file or the user says so."""
    wanted = source.request.spin
    if wanted and kind and kind.value == "binary":
        raise source.error("it says that its variables are binary, so --spin does not apply", kind.line)
    if (wanted or (kind and kind.value == "spin")) and not problem.spin:
        if format not in _NO_SPINS and isinstance(problem, Problem) and not problem.encoding:
            problem = as_spins(problem)
        elif kind:
            raise source.error(f"the comment says spin variables, but this {format} file has none", kind.line)
        else:
            raise source.error(
                f"--spin is for a matrix or a list of terms, and this is a {format} file"
                + ". For lines 'i j J', pass --format terms too" * (format == "maxcut")
            )
    if problem.spin and kind and kind.value == "binary":
        raise source.error(f"the comment says binary variables, but this {format} file has none", kind.line)
    if problem.spin and wanted is False:
        source.notices.append("it says that its variables are spins, so --no-spin does not apply")
    if not problem.spin and not kind and wanted is None:
        _ask_about_spins(source, format)
    return problem


def _ask_about_spins(source: Source, format: str) -> None:
    """A title, a header or a comment may speak of spins without stating a type."""
    if format in _NO_SPINS and (format != "maxcut" or source.request.format):
        return
    texts = [*source.skipped.comments.items(), *((None, label) for label in source.skipped.labels)]
    for line, text in texts:
        if _OF_SPINS.search(text[:1000]) and " quadlin " not in text[:12]:
            if format in _UNTYPED and not any(_OF_BITS.search(text) for _, text in texts):
                raise source.error(
                    f"{quoted(text)} speaks of spins; pass --spin if the variables are -1 or 1, "
                    "or --no-spin if they are 0 or 1",
                    line,
                )
            reading = "it is read as a graph" if format == "maxcut" else "its variables are taken for bits"
            source.notices.append(f"{quoted(text)} speaks of spins, but {reading}. For spins, pass --spin")
            return


def honour(source: Source, format: str, problem: AnyProblem) -> AnyProblem:
    """The problem whose value is `scale · (offset + terms)`."""
    found = stated(source, format)
    offset = float(found["offset"].value) if "offset" in found else 0
    scale = float(found["scale"].value) if "scale" in found else 1
    problem = _with_type(source, format, problem, found.get("type"))
    if offset and problem.offset and format in WHOLE_MODELS:
        if offset != problem.offset:
            raise source.error(
                "the objective has another constant than this comment says", found["offset"].line
            )
        offset = 0.0
    # SCIP writes a maximization to OPB with a negative scale.
    if scale == 0 or (scale < 0 and format != "opb"):
        raise source.error("the scale must be positive", found["scale"].line)
    if offset or scale != 1:
        problem = scaled(problem.replace(offset=problem.offset + offset), scale)
        if format in WHOLE_MODELS:
            source.notices.append(
                "the values include the offset or scale in its comments, which other solvers pass over"
            )
    if (sense := found.get("sense")) and not source.request.sense and sense.value != problem.sense:
        cause = f"the comment says {sense.value}, but this {format} file says {problem.sense}"
        raise source.error(f"{cause}; pass --sense min or --sense max", sense.line)
    return problem


def scaled(problem: P, scale: float) -> P:
    """With the same best solutions. A decimal scale is applied as a fraction, so that 0.1 · 3 gives 0.3."""
    fraction = Fraction(repr(scale))
    exact = max(abs(fraction.numerator), fraction.denominator) < INTEGER_RANGE
    times, over = (float(fraction.numerator), float(fraction.denominator)) if exact else (scale, 1.0)
    Q = problem.Q.copy()
    Q.data = Q.data * times / over
    sense = problem.sense if scale >= 0 else {"min": "max", "max": "min"}[problem.sense]
    c, constant = problem.c * times / over, problem.offset * times / over
    changed: Any = problem.replace(Q=Q, c=c, offset=constant, sense=sense)
    if isinstance(problem, Problem) and not problem.encoding:
        changed = with_rounding(changed, abs(scale) * problem.rounding)
    return cast("P", changed)
