"""Finds runs that contradict each other or a known value."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import PurePosixPath
from typing import NamedTuple

from quadlin.formats.cells import Table
from quadlin.formats.source import Source
from quadlin.limits import Limits
from quadlin.result import show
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
    with Source(path, Limits.of()) as source, source.naming_errors():
        table = Table.of_text(source)
        header, *rows = table.rows
        columns = [cell.lower() for cell in header.cells]
        if "value" not in columns or not {"file", "instance"} & set(columns):
            raise source.error("expected a header with the columns 'file' and 'value'", header.line)
        known: dict[str, Known] = {}
        for row in rows:
            cells = defaultdict(str, zip(columns, row.cells, strict=False))
            name = "#".join(filter(None, (cells["file"], cells["instance"].removesuffix(".0")))).replace(
                "\\", "/"
            )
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


def conflicts(runs: Sequence[StudyRun], optima: dict[str, Known]) -> Iterator[str]:
    by_instance: dict[tuple[str, str], list[StudyRun]] = defaultdict(list)
    for run in runs:
        by_instance[run.instance, run.digest].append(run)
    for group in by_instance.values():
        sign, known = group[0].sign, known_value(group[0], optima)
        solutions = [(run.objective, f"{run.variant} found") for run in group if run.objective is not None]
        solutions += [(known.value, "the known value is")] if known else []
        if not solutions:
            continue
        best, source = max(solutions, key=lambda solution: sign * solution[0])
        slack = group[0].resolution * 0.999 + (_PUBLISHED_PRECISION * abs(best) if known and best % 1 else 0)
        for run in group:
            start = f"{run.instance}: {run.variant}"
            if run.status == "infeasible":
                yield f"{start} calls it infeasible, but {source} {show(best)}"
            elif run.bound is not None and sign * (best - run.bound) > slack:
                yield f"{start} claims the bound {show(run.bound)}, but {source} {show(best)}"
            elif (
                known
                and known.proven
                and run.objective is not None
                and sign * (run.objective - known.value) > slack
            ):
                yield f"{start} found {show(run.objective)}, beyond the known optimum {show(known.value)}"
