"""The paper's questions, each answered by pairs of variants that differ in just that respect."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from quadlin.linearization.weights import WEIGHTINGS
from quadlin.study.ranking import Case, charged, shifted_mean, winners
from quadlin.study.records import StudyRun

# Type 1 aggregates the L rows alone; type 2, any of the others but not those.
_TYPE_2 = ("b", "g", "d", "t", "g-t", "g-d", "g+d")

Pair = tuple[StudyRun, StudyRun]


class Score(NamedTuple):
    first: int
    ties: int
    second: int

    @staticmethod
    def of(leads: Iterable[float]) -> "Score":
        """A positive lead is a win for the first side."""
        signs = Counter((lead > 0) - (lead < 0) for lead in leads)
        return Score(signs[1], signs[0], signs[-1])

    def __str__(self) -> str:
        return " : ".join(map(str, self)) if any(self) else ""


class Contrast(NamedTuple):
    """In `wins`, a pair ties if one has the better solution and the other the better bound.

    `ratio` is the second side's mean time over the first's, on the pairs of which one was solved.
    `solutions` and `bounds` cover the other pairs.
    """

    first: str
    second: str
    wins: Score
    ratio: float | None
    solutions: Score
    bounds: Score


def _restricted(aggregated: bool) -> Callable[[StudyRun], list[StudyRun]]:
    return lambda run: [replace(run, formulation=f"OR{run.formulation}")] * (bool(run.weights) == aggregated)


def _reweighted(old: str, new: str) -> Callable[[StudyRun], list[StudyRun]]:
    return lambda run: [replace(run, weights=new)] * (run.weights == old)


def _type_2(run: StudyRun) -> list[StudyRun]:
    base, _, rest = run.formulation.partition("-")
    return [replace(run, formulation=f"{base}-{ending}") for ending in _TYPE_2 if rest == "a"]


def _aggregated(run: StudyRun) -> list[StudyRun]:
    names = [f"{run.formulation}-{ending}" for ending in _TYPE_2 if not run.weights]
    return [replace(run, formulation=name, weights=weights) for name in names for weights in WEIGHTINGS]


_QUESTIONS = (
    ("basic model", "its type 2 aggregation", _aggregated),
    ("precise basic model", "its restricted twin", _restricted(aggregated=False)),
    ("precise aggregation", "its restricted twin", _restricted(aggregated=True)),
    ("unit weights", "dual weights", _reweighted("unit", "dual")),
    ("unit weights", "tight weights", _reweighted("unit", "tight")),
    ("dual weights", "tight weights", _reweighted("dual", "tight")),
    ("type 1 aggregation", "type 2 aggregation", _type_2),
)


def questions(cases: Sequence[Case]) -> Iterator[tuple[str, str, list[Pair]]]:
    """The two sides of each question that these cases bear on, and its pairs of runs."""
    for first, second, rivals in _QUESTIONS:
        candidates = ((case, a, b.variant) for case in cases for a in case.values() for b in rivals(a))
        pairs = [(a, case[variant]) for case, a, variant in candidates if variant in case]
        if pairs:
            yield first, second, pairs


def contrasts(cases: Sequence[Case]) -> Iterator[Contrast]:
    for first, second, pairs in questions(cases):
        duels = [_duel(a, b) for a, b in pairs]
        timed = [(charged(a), charged(b)) for a, b in pairs if a.solved or b.solved]
        ratio = shifted_mean(b for _, b in timed) / shifted_mean(a for a, _ in timed) if timed else None
        scores = (Score.of(duel[by] for duel in duels if by in duel) for by in ("solution", "bound"))
        yield Contrast(first, second, Score.of(sum(duel.values()) for duel in duels), ratio, *scores)


def _duel(a: StudyRun, b: StudyRun) -> dict[str, int]:
    """For each thing that decides the pair: 1 if the first wins it, -1 if the second does, and else 0."""
    return {by: ("a" in names) - ("b" in names) for by, names in winners({"a": a, "b": b}).items()}
