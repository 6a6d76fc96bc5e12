"""The commands for experiments: `generate`, `compare` and `report`."""

from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import quadlin as ql
from quadlin.base.errors import counted
from quadlin.cli import options
from quadlin.cli.output import print_table, printable, say, status_line

if TYPE_CHECKING:
    from quadlin.study.comparison import StudyProgress

Folder = Annotated[Path, Option("--output", "-o", metavar="DIR", help="The folder to write to.")]
Optima = Annotated[
    Path | None,
    Option(metavar="FILE", help="A CSV of known values (columns file, value) to measure the runs against."),
]
_RANKS_SHOWN = 10


def generate(
    kind: Annotated[str, Argument(metavar="KIND", help="balanced, beasley or be.")],
    size: Annotated[int, Option("--size", "-n", metavar="N", help="The number of variables.")],
    output: Folder,
    count: Annotated[int, Option(metavar="K", help="How many instances.")] = 1,
    seed: Annotated[int, Option(metavar="S", help="The same seed gives the same instances.")] = 0,
    density: Annotated[
        float | None, Option(metavar="SHARE", help="The share of pairs with a term: 0.1 for beasley, else 1.")
    ] = None,
) -> None:
    """Write random instances of the paper's three kinds."""
    from quadlin.study.generators import write_instances

    for path in write_instances(output, kind, size, count, seed, density):
        print(printable(path))


def compare(
    files: Annotated[list[str], Argument(metavar="FILE...", help="The instances.")],
    output: Folder,
    formulation: Annotated[
        list[str] | None,
        Option(
            "--formulation",
            "-f",
            metavar="NAME ...",
            help="Formulations, or the groups basic (the default), aggregated, paper and all. "
            "The name solve adds plain solve, and the optima that it proves.",
        ),
    ] = None,
    weights: Annotated[
        list[str] | None, Option("--weights", "-w", metavar="W ...", help="unit (the default), dual, tight.")
    ] = None,
    solver: Annotated[
        list[str] | None, Option(metavar="S ...", help="highs (the default), scip, gurobi.")
    ] = None,
    seed: Annotated[
        list[int] | None, Option(metavar="S ...", help="The solvers' seeds; by default 0.")
    ] = None,
    time_limit: Annotated[float, Option("--time-limit", "-t", metavar="SEC", help="For each run.")] = 60.0,
    threads: Annotated[int, Option(metavar="N", help="For each run.")] = 1,
    workers: Annotated[
        int | None, Option(metavar="N", help="Runs at a time; by default cores / threads.")
    ] = None,
    protocol: options.Protocol = "default",
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    retry_failed: Annotated[
        bool, Option("--retry-failed", help="Repeat the runs that crashed or failed.")
    ] = False,
    optima: Optima = None,
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
) -> None:
    """Run every formulation on every instance. The same command resumes."""
    from quadlin.study.checks import read_optima

    read_optima(optima)
    with status_line() as show:

        def follow(progress: "StudyProgress") -> None:
            seconds = progress.seconds_left
            left = "" if seconds is None else f", about {timedelta(seconds=round(seconds))} left"
            line = f"{progress.done}/{counted(progress.total, 'run')}{left}"
            if run := progress.last:
                line += printable(f"; {run.instance} {run.variant}: {run.status}")
            if show:
                show(line)
            else:
                say(line)

        ql.compare(
            options.expand(files),
            output,
            formulation or "basic",
            weights or "unit",
            solvers=solver or "highs",
            seeds=seed or 0,
            time_limit=time_limit,
            threads=threads,
            workers=workers,
            protocol=protocol,
            scheduler=scheduler,
            retry_failed=retry_failed,
            format=format,
            sense=sense,
            instance=instance,
            spin=spin,
            callback=follow,
        )
    _print_ranking(output, optima)
    print(f"\nFor charts and a table of all runs: quadlin report {printable(output)}")


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder of a `compare`.")], optima: Optima = None
) -> None:
    """Write DIR/report.html and DIR/runs.csv."""
    page = ql.report(folder, optima)
    _print_ranking(folder, optima)
    print(f"\nwrote {printable(page)} and {printable(page.with_name('runs.csv'))}")


def _print_ranking(folder: Path, optima: Path | None) -> None:
    from quadlin.study import advice
    from quadlin.study.checks import conflicts, read_optima, with_optima
    from quadlin.study.ranking import Ranking

    runs, known = ql.read_study(folder), read_optima(optima)
    for conflict in conflicts(runs, known):
        print(f"CONTRADICTION: {printable(conflict)}")
    ranking = Ranking(with_optima(runs, known))
    print(advice.answer(ranking), *map(printable, advice.caveats(ranking)), "", sep="\n")
    rows = [(k, *standing.cells()) for k, standing in enumerate(ranking.standings[:_RANKS_SHOWN], 1)]
    print_table(("rank", *ranking.columns), rows, (0, *range(2, len(ranking.columns) + 1)))
