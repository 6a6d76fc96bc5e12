"""The command `explain`."""

from typing import Annotated

from typer import Option

import quadlin as ql
from quadlin.base.errors import counted
from quadlin.cli import options
from quadlin.cli.output import print_json, printable, status_line


def explain(
    file: options.File,
    time_limit: Annotated[
        float | None, Option("--time-limit", "-t", metavar="SEC", help="Then show the smallest set so far.")
    ] = None,
    format: options.Format = None,
    sense: options.Sense = None,
    instance: options.Instance = None,
    spin: options.Spin = None,
    as_json: options.Json = False,
) -> None:
    """Show a minimal set of constraints that cannot all hold."""
    from quadlin.base.files import label_to_json

    problem = options.load(file, format, sense, instance, spin)[0]
    with status_line():
        conflict = ql.explain_infeasibility(problem, time_limit)
    if as_json:
        rows = [label_to_json(name) for name in conflict.names] if conflict else []
        print_json(
            {"file": file, "feasible": not conflict, "rows": rows, "minimal": conflict and conflict.minimal}
        )
    elif conflict is None:
        print("the problem is feasible")
    elif not conflict.rows:
        print("no point is feasible even without the constraints: check the variables' bounds and types")
    else:
        verdict = "without any one of them, the others can" if conflict.minimal else "fewer may conflict too"
        count = counted(len(conflict.rows), "constraint")
        print(f"{count} cannot hold" + f" together; {verdict}" * (len(conflict.rows) > 1) + ":")
        print(*(f"  {printable(name)}" for name in conflict.names), sep="\n")
