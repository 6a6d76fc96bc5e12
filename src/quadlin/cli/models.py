"""The commands that show or write models: `linearize`, `bound`, `formulations` and `convert`."""

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import quadlin as ql
from quadlin.base.errors import InputError, counted
from quadlin.cli import options
from quadlin.cli.output import print_json, print_table, printable, status_line
from quadlin.linearization import catalog

if TYPE_CHECKING:
    from quadlin.model.linear import LinearModel

_SEMIDEFINITE = "semidefinite"
_COLUMNS = ("formulation", "weights", "rows", "columns", "nonzeros", "bound", "seconds")


def _size(model: "LinearModel") -> dict[str, Any]:
    rows, columns = model.matrix.shape
    sizes = {"rows": rows, "columns": columns, "nonzeros": model.matrix.nnz}
    return {"formulation": model.formulation, "weights": model.weights} | sizes


def linearize(
    file: options.File,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="The model, as .mps or .lp.")],
    formulation: Annotated[
        str, Option("--formulation", "-f", metavar="NAME", help="See `formulations`.")
    ] = "ORSTD",
    weights: options.Weights = "unit",
    cuts: options.Cuts = False,
    solver: options.Solver = "highs",
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    as_json: options.Json = False,
    portable: options.Portable = False,
) -> None:
    """Write the problem as a MILP, for any solver."""
    options.check_output(output, file)
    problem = options.load(file, format, sense, instance, spin)[0]
    with status_line():
        model = ql.linearize(problem, formulation, weights, cuts=cuts, solver=solver)
    model.write(output, portable=portable)
    if as_json:
        print_json(_size(model) | {"file": str(output)})
    else:
        sizes = ", ".join(counted(_size(model)[f"{noun}s"], noun) for noun in ("row", "column", "nonzero"))
        print(f"wrote {printable(output)}: {model.formulation}, {sizes}")


def bound(
    file: options.File,
    formulation: options.Formulations = None,
    weights: options.Weights = "unit",
    cuts: options.Cuts = False,
    semidefinite: Annotated[bool, Option("--semidefinite", help="Add the semidefinite root bound.")] = False,
    solver: options.Solver = "highs",
    time_limit: Annotated[
        float | None, Option("--time-limit", "-t", metavar="SEC", help="For each bound.")
    ] = None,
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    as_json: options.Json = False,
) -> None:
    """Show the LP bound and the size of each formulation."""
    from quadlin.model.result import Status, show

    asked = formulation or ["basic"]
    names = catalog.expand(name for name in asked if name.lower() != _SEMIDEFINITE)
    problem, format = options.load(file, format, sense, instance, spin)
    rows: list[dict[str, Any]] = []
    with status_line() as say:
        if semidefinite or _SEMIDEFINITE in map(str.lower, asked):
            start, value = time.perf_counter(), ql.semidefinite_bound(problem, time_limit)
            row: dict[str, Any] = dict.fromkeys(_COLUMNS[:5]) | {"status": None}
            row |= {"status": Status.INFEASIBLE, "bound": None} if math.isinf(value) else {"bound": value}
            rows.append(row | {"formulation": _SEMIDEFINITE, "seconds": time.perf_counter() - start})
        for name in names:
            if say:
                say(f"relaxing {name}")
            start = time.perf_counter()
            # Some models have no products to cut on, which need not spoil a whole group.
            cut = cuts and (name not in catalog.WITHOUT_PAIRS or len(names) == 1)
            model = ql.linearize(problem, name, weights, cuts=cut, solver=solver)
            lp = ql.relax(model, solver, time_limit)
            seconds = time.perf_counter() - start
            rows.append(_size(model) | {"status": lp.status, "bound": lp.bound, "seconds": seconds})
    if as_json:
        print_json({"file": file, "format": format, "sense": problem.sense, "bounds": rows})
        return
    for row in rows:
        row["bound"] = row["status"] if row["bound"] is None else show(row["bound"])
        row["seconds"] = f"{row['seconds']:.2f}"
    cells = [["-" if row[key] is None else row[key] for key in _COLUMNS] for row in rows]
    print_table(_COLUMNS, cells, range(2, 7))


def _entry(name: str) -> dict[str, Any]:
    entry = catalog.CATALOG[name]
    return {
        "name": name,
        "paper": catalog.paper_name(entry),
        "kind": "precise" if catalog.is_precise(entry) else "optimality restricted",
        "rows": entry.rows,
        "description": entry.describe(),
    }


def formulations(
    name: Annotated[
        str, Argument(metavar="[NAME]", help="A formulation, or a group: basic, aggregated, paper.")
    ] = "all",
    as_json: options.Json = False,
) -> None:
    """List the catalog, or show one model's rows."""
    entries = [_entry(found) for found in catalog.expand([name])]
    if as_json:
        print_json(entries if len(entries) > 1 else entries[0])
    elif len(entries) > 1:
        rows = [(entry["name"], entry["paper"] or "-", entry["kind"], entry["rows"]) for entry in entries]
        print_table(("name", "in the paper", "kind", "rows"), rows)
    else:
        entry = entries[0]
        spelling = f", in the paper {entry['paper']}" if entry["paper"] else ""
        print(f"{entry['name']} ({entry['kind']}{spelling})", *entry["description"], sep="\n  ")


def convert(
    file: options.File,
    output: Annotated[Path, Argument(metavar="OUT", help="Its extension names the format.")],
    to: Annotated[
        str | None, Option(metavar="NAME", help="biqmac, qbsolv, qplib, lp, mps or matrix.")
    ] = None,
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    portable: options.Portable = False,
    penalty: Annotated[
        str | None,
        Option(metavar="auto|NUMBER", help="Turn the constraints into penalties; auto keeps the optimum."),
    ] = None,
) -> None:
    """Write the quadratic problem in another format."""
    options.check_output(output, file)
    weight, added = _penalty(penalty), ""
    problem, format = options.load(file, format, sense, instance, spin)
    if penalty is not None:
        with status_line():
            qubo = ql.to_qubo(problem, weight)
        slack = counted(qubo.problem.n - problem.n, "is a slack bit", "are slack bits")
        added = f"; {slack}, and the penalty is {qubo.penalty:.12g}"
        problem = qubo.problem
    problem.write(output, to, portable=portable)
    if output.is_file():
        size = counted(problem.n, "variable")
        print(f"wrote {printable(output)}: {size}, read as {format} ({problem.sense}){added}")


def _penalty(text: str | None) -> float | None:
    try:
        return None if text in (None, "auto") else float(text or "")
    except ValueError:
        raise InputError(f"--penalty takes auto or a positive number, not {text!r}") from None
