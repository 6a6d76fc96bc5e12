"""The commands `check` and `compile`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

import quadlin as ql
from quadlin.cli import options
from quadlin.cli.output import print_json, print_table, printable


def check(
    file: options.File,
    certificate: Annotated[Path, Argument(metavar="CERTIFICATE", help="From `solve --certificate`.")],
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    as_json: options.Json = False,
) -> None:
    """Verify a certificate in exact arithmetic. The exit code is 0 if it holds, and 2 if not."""
    from quadlin.model.result import show

    checked = ql.check(options.load(file, format, sense, instance, spin)[0], certificate)
    if as_json:
        return print_json(asdict(checked))
    if checked.bound is None:
        proved = "there is no feasible point"
    elif checked.objective is None:
        proved = "no feasible point is better than the bound"
    elif checked.optimal:
        proved = "the solution is feasible and optimal"
    else:
        gap = abs(checked.bound - checked.objective)
        proved = f"the solution is feasible, and none is beyond the bound, at a distance of {gap:.3g}"
    values = ("objective", show(checked.objective)), ("bound", _in_full(checked.bound))
    print_table((), [("proved", proved), *values, ("leaves", checked.leaves)])


def _in_full(bound: float | None) -> str:
    """Rounded to fewer digits, it might be no bound."""
    return "none" if bound is None else repr(bound + 0.0).removesuffix(".0")


def compile() -> None:
    """Compile all inner loops into the cache now, as for an image or the workers of a cluster."""
    from quadlin.solving.compiling import compile_all

    count, folder = compile_all()
    print(f"{count} inner loops are cached under {printable(folder)}")
