"""Known values, and the runs that contradict them or each other."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import PurePosixPath
from typing import NamedTuple

from quadlin.base.size_limits import SizeLimits
from quadlin.formats.source import Source
from quadlin.formats.tables.cells import Table
from quadlin.model.result import show
from quadlin.study.records import StudyRun

# Published values have about this many digits.
_PUBLISHED_PRECISION = 1e-9


class Known(NamedTuple):
    value: float
    sense: str | None
    proven: bool


def read_optima(path: str | PathLike[str] | None) -> dict[str, Known]:
    """By the column `file`, with `#instance` where that column has a number."""
    if path is None:
        return {}
    with Source(path, SizeLimits.of()) as source, source.naming_errors():
        table = Table.of_text(source)
        header, *rows = table.rows
        columns = [cell.lower() for cell in header.cells]
        if "value" not in columns or not {"file", "instance"} & set(columns):
            raise source.error("expected a header with the columns 'file' and 'value'", header.line)
        known: dict[str, Known] = {}
        for row in rows:
            cells = defaultdict(str, zip(columns, row.cells, strict=False))
            parts = cells["file"], cells["instance"].removesuffix(".0")
            name = "#".join(filter(None, parts)).replace("\\", "/")
            if len(row.cells) > len(columns) or cells["sense"].lower() not in ("", "min", "max") or not name:
                raise source.error(f"expected the columns {', '.join(columns)}", row.line)
            proven = cells["proven"].lower() in ("", "yes", "true", "1")
            known[name] = Known(table.number(cells["value"], row), cells["sense"].lower() or None, proven)
    return known


def known_value(run: StudyRun, optima: dict[str, Known]) -> Known | None:
    """The one value whose path ends as the instance's name does."""
    parts = PurePosixPath(run.instance).parts
    found = set()
    for name, known in optima.items():
        theirs = PurePosixPath(name).parts
        depth = min(len(parts), len(theirs))
        if parts[-depth:] == theirs[-depth:] and known.sense in (None, run.sense):
            found.add(known)
    return found.pop() if len(found) == 1 else None


def _by_instance(runs: Sequence[StudyRun]) -> list[list[StudyRun]]:
    groups: dict[tuple[str, str], list[StudyRun]] = defaultdict(list)
    for run in runs:
        groups[run.instance, run.digest].append(run)
    return list(groups.values())


def _tolerance(run: StudyRun, value: float, published: bool) -> float:
    """Values this close to `value` are not told apart from it."""
    return run.resolution * 0.999 + (_PUBLISHED_PRECISION * abs(value) if published and value % 1 else 0)


def with_optima(runs: Sequence[StudyRun], optima: dict[str, Known]) -> list[StudyRun]:
    """A proven known value is the optimum where plain `solve` gave none.

    It may be rounded, so a solution that agrees with it gives the further digits.
    """
    found = {}
    for first, *others in _by_instance(runs):
        if first.optimum is None and (known := known_value(first, optima)) and known.proven:
            values = [run.objective for run in (first, *others) if run.objective is not None]
            near = _tolerance(first, known.value, published=True)
            same = [value for value in values if abs(value - known.value) <= near]
            found[first.instance, first.digest] = (max if first.sign > 0 else min)(same, default=known.value)
    return [replace(run, optimum=found.get((run.instance, run.digest), run.optimum)) for run in runs]


def conflicts(runs: Sequence[StudyRun], optima: dict[str, Known]) -> Iterator[str]:
    for group in _by_instance(runs):
        sign, known = group[0].sign, known_value(group[0], optima)
        solutions = [(run.objective, f"{run.variant} found") for run in group if run.objective is not None]
        solutions += [(known.value, "the known value is")] if known else []
        if not solutions:
            continue
        best, source = max(solutions, key=lambda solution: sign * solution[0])
        tolerance = _tolerance(group[0], best, published=known is not None)
        for run in group:
            start = f"{run.instance}: {run.variant}"
            if run.status == "infeasible":
                yield f"{start} calls it infeasible, but {source} {show(best)}"
            elif run.bound is not None and sign * (best - run.bound) > tolerance:
                yield f"{start} claims the bound {show(run.bound)}, but {source} {show(best)}"
            elif (
                known
                and known.proven
                and run.objective is not None
                and sign * (run.objective - known.value) > tolerance
            ):
                yield f"{start} found {show(run.objective)}, beyond the known optimum {show(known.value)}"
