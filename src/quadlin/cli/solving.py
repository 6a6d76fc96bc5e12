"""The command `solve`."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Exit, Option

import quadlin as ql
from quadlin.base.errors import InputError, QuadlinError, check_amount, check_count
from quadlin.cli import options
from quadlin.cli.output import print_error, print_json, print_table, printable, printing
from quadlin.cli.progress import Watcher, watching
from quadlin.cli.results import percent, print_solutions, sizes, summary

if TYPE_CHECKING:
    from quadlin.model.result import Result
    from quadlin.modeling.mixed import AnyProblem
    from quadlin.solving.kbest.solutions import Solutions

_COLUMNS = "{:<{width}}  {:<11}  {:<5}  {:>16}  {:>16}  {:>7}  {:>8}"


class _Solved(NamedTuple):
    file: str
    format: str
    problem: "AnyProblem"
    result: "Result"
    watcher: Watcher
    listed: "Solutions | None" = None
    error: QuadlinError | None = None  # that ended the solve, which has a solution all the same

    @property
    def status(self) -> str:
        return (self.result if self.listed is None else self.listed).status

    def print_json(self) -> None:
        document = (self.result if self.listed is None else self.listed).to_dict()
        print_json(document | {"file": self.file, "format": self.format})


def solve(
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...",
            help="The problems, also by wildcard; may be compressed, or - for standard input.",
        ),
    ],
    formulation: Annotated[
        str | None, Option("--formulation", "-f", metavar="NAME", help="Give the solver this model.")
    ] = None,
    weights: options.Weights = "unit",
    solver: Annotated[
        str | None, Option(metavar="highs|scip|gurobi", help="Solve a MILP with this solver.")
    ] = None,
    method: Annotated[
        str, Option(metavar="auto|milp|semidefinite|heuristic", help="auto goes by the structure.")
    ] = "auto",
    time_limit: Annotated[
        float | None, Option("--time-limit", "-t", metavar="SEC", help="Stop after this time.")
    ] = None,
    gap: Annotated[float, Option(metavar="SHARE", help="Stop at this relative gap: 0.01 is 1%.")] = 0.0,
    target: Annotated[float | None, Option(metavar="VALUE", help="Stop at a solution this good.")] = None,
    solutions: Annotated[int | None, Option(metavar="K", help="List the K best solutions.")] = None,
    within: Annotated[
        float | None, Option(metavar="D", help="List those this near to the optimum; 0 gives all optima.")
    ] = None,
    threads: Annotated[int, Option(metavar="N", help="Threads for the search.")] = 1,
    seed: Annotated[int, Option(metavar="S", help="The seed of all random choices.")] = 0,
    initial: Annotated[Path | None, Option(metavar="FILE", help="Start from a saved solution.")] = None,
    save: Annotated[
        Path | None, Option("--save", "-o", metavar="FILE", help="Save the solution by name.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="PATH", help="Save the search here, and go on from it if it exists.")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Search on this Dask cluster.")] = None,
    certificate: Annotated[
        Path | None, Option(metavar="PATH", help="Write a proof that `check` verifies.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="PATH", help="Draw the solution and the bound over time: png, svg or pdf."),
    ] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of the solver's own options.")
    ] = None,
    protocol: options.Protocol = "default",
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    as_json: options.Json = False,
) -> None:
    """Find the optimum of each file and prove it. Ctrl-C gives the best solution and bound so far."""
    from quadlin.formats import check_request

    files, solver_options = options.expand(files), dict(map(_setting, option or ()))
    outputs = {"--save": save, "--checkpoint": checkpoint, "--certificate": certificate, "--plot": plot}
    _check_outputs(outputs, files)
    check_request(format, sense, instance, spin)
    start = ql.read_solution(initial) if initial else None
    wants_list = solutions is not None or within is not None
    if wants_list:
        _check_list(solutions, within)
        own = {
            "--formulation": formulation,
            "--solver": solver,
            "--gap": gap,
            "--target": target is not None,
            "--option": option,
            "--weights": weights != "unit",
            "--method": method != "auto",
            "--protocol": protocol != "default",
            "--checkpoint": checkpoint,
            "--scheduler": scheduler,
            "--certificate": certificate,
        }
        for flag in filter(own.get, own):
            raise InputError(f"{flag} is for one solution, and does not go with --solutions or --within")

    def solved(file: str) -> _Solved:
        problem, used_format = options.load(file, format, sense, instance, spin)
        with watching(catch_termination=bool(checkpoint or certificate)) as watcher:
            shared: dict[str, Any] = {"time_limit": time_limit, "threads": threads, "seed": seed}
            shared |= {"initial": start, "callback": watcher}
            try:
                if wants_list:
                    listed = ql.best_solutions(problem, solutions, within, **shared)
                    return _Solved(file, used_format, problem, listed.best, watcher, listed)
                result = ql.solve(
                    problem,
                    formulation,
                    weights,
                    solver=solver,
                    method=method,
                    gap=gap,
                    target=target,
                    solver_options=solver_options,
                    protocol=protocol,
                    checkpoint=checkpoint,
                    scheduler=scheduler,
                    certificate=certificate,
                    **shared,
                )
            except QuadlinError as error:
                if error.result is None or len(files) > 1:
                    raise
                return _Solved(file, used_format, problem, error.result, watcher, error=error)
        return _Solved(file, used_format, problem, result, watcher)

    if len(files) > 1:
        raise Exit(_several(files, solved, as_json))
    raise Exit(_one(solved(files[0]), as_json, save, plot))


def _check_outputs(paths: dict[str, Path | None], files: list[str]) -> None:
    flags: dict[str, str] = {}
    for flag, path in paths.items():
        if path is None:
            continue
        if len(files) > 1:
            hint = "; --json gives each one's solution" if flag == "--save" else ""
            raise InputError(f"{flag} takes one problem, not {len(files)}{hint}")
        options.check_output(path, files[0])
        if (other := flags.setdefault(os.path.realpath(path), flag)) != flag:
            raise InputError(f"{path}: {other} and {flag} need a file each")
        if flag == "--plot":
            from quadlin.study.plotting import picture_kind

            picture_kind(path)


def _check_list(solutions: int | None, within: float | None) -> None:
    if solutions is not None:
        check_count("--solutions", solutions)
    if within is not None:
        check_amount("--within", within)


def _print(solved: _Solved, as_json: bool) -> None:
    file, format, problem, result, _, listed, _ = solved
    with printing():
        if as_json:
            return solved.print_json()
        heading = "problem", f"{file} ({format}, {problem.sense}): {sizes(problem)}"
        print_table((), [heading, *summary(problem, result, listed)])
        if listed:
            print_solutions(problem, listed)


def _plot(solved: _Solved, path: Path) -> None:
    from quadlin.study.plotting import plot_progress

    plot_progress(solved.watcher.history, f"{printable(Path(solved.file).name)}: {solved.status}", path)


def _one(solved: _Solved, as_json: bool, save: Path | None, plot: Path | None) -> int:
    """Each output is tried, whatever became of the others, and the solution goes first."""
    outputs = [
        *([partial(solved.result.save, save)] if save and solved.result.x is not None else []),
        partial(_print, solved, as_json),
        *([partial(_plot, solved, plot)] if plot else []),
    ]
    errors = [solved.error] if solved.error else []
    for output in outputs:
        try:
            output()
        except InputError as error:
            errors.append(error)
    if errors:
        return max([print_error(error) for error in errors])
    if solved.status != "interrupted":
        return 0
    return 143 if solved.watcher.terminated else 130


def _several(files: list[str], solve_file: Callable[[str], _Solved], as_json: bool) -> int:
    """Print a line as each file is done, go on past one that fails, and return the exit code."""
    from quadlin.model.result import show

    code, width = 0, max(len(printable(name)) for name in ["file", *files])

    def print_row(*cells: str) -> None:
        if not as_json:
            print(_COLUMNS.format(*map(printable, cells), width=width).rstrip(), flush=True)

    print_row("file", "status", "sense", "objective", "bound", "gap", "seconds")
    for file in files:
        try:
            solved = solve_file(file)
        except (QuadlinError, MemoryError) as error:
            code = max(code, print_error(error, file))
            print_row(file, "error", *[""] * 5)
            continue
        result = solved.result
        if as_json:
            solved.print_json()
        values = show(result.objective), show(result.bound), percent(result.gap), f"{result.seconds:.2f}"
        print_row(file, solved.status, result.sense, *values)
        if solved.status == "interrupted":
            return 130
    return code


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option takes NAME=VALUE, not {text!r}")
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value
