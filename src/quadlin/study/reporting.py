"""Writes a study's table of runs and its self-contained page."""

import csv
import io
from collections.abc import Sequence
from dataclasses import astuple
from os import PathLike
from pathlib import Path

from quadlin.base.errors import counted, require
from quadlin.base.files import replacing
from quadlin.model.result import show
from quadlin.study import advice
from quadlin.study import ranking as rules
from quadlin.study.checks import Known, conflicts, known_value, read_optima, with_optima
from quadlin.study.contrasts import contrasts
from quadlin.study.distances import distance
from quadlin.study.records import StudyRun
from quadlin.study.store import read_study


def report(folder: str | PathLike[str], optima: str | PathLike[str] | None = None) -> Path:
    """Write a study's runs.csv and report.html in its folder.

    Args:
        folder: A folder that `compare` filled.
        optima: A CSV file of known values, with the columns file and value, and optionally instance, sense
            and proven. Runs that contradict it are flagged, and a proven value is the optimum of an
            instance for which plain `solve` gave none.

    Returns:
        The path of the page.

    Raises:
        InputError: There is no study, `optima` is malformed, or the extra "study" is missing.
    """
    runs, known = read_study(folder), read_optima(optima)
    runs = with_optima(runs, known)
    with replacing(Path(folder, "runs.csv")) as stream:
        stream.write(_table(runs).encode())
    page, text = Path(folder, "report.html"), _page(runs, known)
    with replacing(page) as stream:
        stream.write(text.encode())
    return page


def _table(runs: Sequence[StudyRun]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(StudyRun.__dataclass_fields__)
    writer.writerows(map(_as_text, astuple(run)) for run in runs)
    return text.getvalue()


def _as_text(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running the cell as a formula."""
    risky = isinstance(cell, str) and (
        cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(tuple("\t\r\n"))
    )
    return f"'{cell}" if risky else cell


def _page(runs: Sequence[StudyRun], known: dict[str, Known]) -> str:
    jinja2 = require("jinja2", "study")
    from quadlin.study import charts

    environment = jinja2.Environment(loader=jinja2.PackageLoader("quadlin.study", "."), autoescape=True)
    environment.filters["number"] = lambda value: "" if value is None else show(float(f"{value:.10g}"))
    environment.filters["off"] = lambda *pair: "" if (share := distance(*pair)) is None else f"{share:.2%}"
    ranking = rules.Ranking(runs)
    instances = {run.instance: run for run in runs}
    contested = {by: counts for by, counts in ranking.wins.items() if counts}
    wins = [(by, charts.wins(counts, ranking.contests[by]), len(counts)) for by, counts in contested.items()]
    return str(
        environment.get_template("report.html").render(
            runs=runs,
            instances=len(instances),
            checked=sum(known_value(run, known) is not None for run in instances.values()) if known else None,
            conflicts=list(conflicts(runs, known)),
            ranking=ranking,
            answer=advice.answer(ranking),
            caveats=advice.caveats(ranking),
            rules=rules,
            wins=wins,
            most_bars=charts.MOST_BARS,
            distances=charts.distances(ranking),
            profile=charts.profile(ranking),
            scatter=charts.gap_against_size(ranking),
            contrasts=list(contrasts(ranking.all_cases)),
            counted=counted,
            versions=sorted({run.versions for run in runs if run.versions}),
        )
    )
