"""The command `solve`."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import quadlin as ql
from quadlin.cli import options
from quadlin.cli.output import print_json, print_table, status_line
from quadlin.errors import InputError

if TYPE_CHECKING:
    from quadlin.result import Progress, Result

_NAMES_SHOWN = 30


def solve(
    file: options.File,
    formulation: Annotated[
        str | None, Option("--formulation", "-f", metavar="NAME", help="Give the solver this model.")
    ] = None,
    weights: options.Weights = "unit",
    solver: Annotated[
        str | None, Option(metavar="highs|scip|gurobi", help="Solve a MILP with this solver.")
    ] = None,
    method: Annotated[
        str, Option(metavar="auto|milp|semidefinite", help="auto goes by the structure.")
    ] = "auto",
    time_limit: Annotated[
        float | None, Option("--time-limit", "-t", metavar="SEC", help="Stop after this time.")
    ] = None,
    gap: Annotated[float, Option(metavar="SHARE", help="Stop at this relative gap: 0.01 is 1%.")] = 0.0,
    threads: Annotated[int, Option(metavar="N", help="Threads for the search.")] = 1,
    seed: Annotated[int, Option(metavar="S", help="The seed of all random choices.")] = 0,
    initial: Annotated[Path | None, Option(metavar="FILE", help="Start from a saved solution.")] = None,
    save: Annotated[
        Path | None, Option("--save", "-o", metavar="FILE", help="Save the solution by name.")
    ] = None,
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="One of the solver's own options.")
    ] = None,
    protocol: options.Protocol = "default",
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    as_json: options.Json = False,
) -> None:
    """Find the optimum and prove it. Ctrl-C gives the best solution and bound so far."""
    if save:
        options.check_output(save, file)
    problem, format = options.load(file, format, sense, instance)
    with status_line() as show:
        result = ql.solve(
            problem,
            formulation,
            weights,
            solver=solver,
            method=method,
            time_limit=time_limit,
            gap=gap,
            threads=threads,
            seed=seed,
            initial=ql.read_solution(initial) if initial else None,
            solver_options=dict(map(_setting, option or ())),
            callback=show and (lambda progress: show(_progress_line(progress))),
            protocol=protocol,
        )
    if as_json:
        print_json(result.to_dict() | {"file": file, "format": format})
    else:
        sizes = f"{problem.n} variables, {problem.couplings.nnz} products, {problem.m} constraints"
        print_table((), [("problem", f"{file} ({format}, {problem.sense}): {sizes}"), *_summary(result)])
    if save and result.x is not None:
        result.save(save)
    if result.status == "interrupted":
        raise Exit(130)


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option takes NAME=VALUE, not {text!r}")
    if value.lower() in ("true", "false"):
        return name, value.lower() == "true"
    with suppress(ValueError):
        return name, json.loads(value)
    return name, value


def _percent(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.3g}%"


def _progress_line(progress: "Progress") -> str:
    from quadlin.result import show

    return (
        f"{progress.seconds:6.1f} s  best {show(progress.objective)}  bound {show(progress.bound)}  "
        f"gap {_percent(progress.gap)}  nodes {progress.nodes}  {progress.stage}"
    )


def _summary(result: "Result") -> list[tuple[str, str]]:
    from quadlin.result import show

    rows = [
        ("status", str(result.status)),
        ("objective", show(result.objective)),
        ("bound", show(result.bound)),
        ("gap", _percent(result.gap)),
        *([("tolerance", f"{result.tolerance:.2g}")] if result.tolerance else []),
        ("steps", ", ".join(result.steps) or "none"),
    ]
    if result.formulation:
        weights = f" with {result.weights} weights" if result.weights else ""
        rows.append(("model", f"{result.formulation}{weights} on {result.solver}"))
    rows.append(("time", f"{result.seconds:.2f} s, {result.nodes} nodes"))
    if result.x is not None:
        ones = [str(result.names[k]) for k in result.x.nonzero()[0]]
        more = f" ... ({len(ones)} in all; see --json or --save)" if len(ones) > _NAMES_SHOWN else ""
        rows.append(
            ("set to +1" if result.spin else "set to 1", (", ".join(ones[:_NAMES_SHOWN]) or "none") + more)
        )
    return rows
