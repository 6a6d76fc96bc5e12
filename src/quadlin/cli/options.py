"""Options that several commands share."""

import glob
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from quadlin.base.errors import InputError
from quadlin.base.files import check_target

if TYPE_CHECKING:
    from quadlin.modeling.mixed import AnyProblem

File = Annotated[
    str, Argument(metavar="FILE", help="The problem; may be compressed, or - for standard input.")
]
Format = Annotated[
    str | None,
    Option(
        "--format",
        metavar="NAME",
        help="biqmac, qs, orlib, mqlib, maxcut, qbsolv, qubist, coo, qplib, lp, mps, opb, qap, qkp, matrix, "
        "terms, dimod, bqpjson or biqbin. Detected if not given.",
    ),
]
Sense = Annotated[
    str | None, Option(metavar="min|max", help="Override the file's sense; changes no coefficient.")
]
Instance = Annotated[
    int | None, Option(metavar="K", help="Which problem, sheet or array of a file with several, from 1.")
]
Spin = Annotated[
    bool | None,
    Option(
        "--spin/--no-spin", help="A matrix or a list of terms is on spins ±1, or on bits.", show_default=False
    ),
]
Weights = Annotated[
    str, Option("--weights", "-w", metavar="unit|dual|tight", help="The weights of aggregated rows.")
]
Formulations = Annotated[
    list[str] | None,
    Option(
        "--formulation",
        "-f",
        metavar="NAME ...",
        help="Formulations, or the groups basic (the default), aggregated, paper and all.",
    ),
]
Solver = Annotated[str, Option(metavar="highs|scip|gurobi", help="The solver for LPs.")]
Cuts = Annotated[bool, Option("--cuts", help="Add the triangle and odd-cycle inequalities that bind the LP.")]
Protocol = Annotated[
    str, Option(metavar="default|paper", help="paper turns the solver's presolve and cuts off.")
]
Portable = Annotated[
    bool, Option("--portable", help="Write an MPS maximization as a negated minimization, for CBC and GLPK.")
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]

_LISTS = {
    "bound": ("-f", "--formulation"),
    "compare": ("-f", "--formulation", "-w", "--weights", "--solver", "--seed"),
}


def spread(arguments: list[str]) -> list[str]:
    """Let `-f A B` and `-f A,B` mean `-f A -f B`, for the options that take several values."""
    lists, spread_out = _LISTS.get(arguments[0], ()) if arguments else (), []
    option, first = None, False
    for word in arguments:
        if word in lists:
            option, first = word, True
            spread_out.append(word)
        elif option and (first or not (re.search(r"^-|[./]", word) or os.path.exists(word))):
            values = [part for value in re.split(r",(?![^(]*\))", word) for part in (option, value)]
            spread_out += values[first:]
            first = False
        else:
            option = None
            spread_out.append(word)
    return spread_out


def expand(patterns: list[str]) -> list[str]:
    """The files that each wildcard matches, since Windows' shells leave that to the program."""
    files = []
    for pattern in patterns:
        matches = [] if os.path.lexists(pattern) else glob.glob(pattern, recursive=True)
        files += sorted(filter(os.path.isfile, matches)) or [pattern]  # to be reported as missing
    return files


def load(
    file: str, format: str | None, sense: str | None, instance: int | None, spin: bool | None
) -> tuple["AnyProblem", str]:
    """The problem, and the format that it was read in."""
    from quadlin import formats

    contents = formats.load(file, format, sense, instance, spin)
    return contents.only(file), contents.format


def check_output(path: Path, source: str) -> None:
    """Refuse, before any work, a target that cannot be written or that is the input."""
    check_target(path)
    if os.path.isfile(path) and os.path.isfile(source) and path.samefile(source):
        raise InputError(f"{path}: that is the input file; choose another name")
