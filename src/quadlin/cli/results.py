"""What `solve` shows to people."""

from typing import TYPE_CHECKING, Any

import quadlin as ql
from quadlin.base.errors import counted
from quadlin.cli.output import print_table

if TYPE_CHECKING:
    from quadlin.model.result import Result
    from quadlin.modeling.mixed import AnyProblem
    from quadlin.solving.kbest.solutions import Solutions

_NAMES_SHOWN, _SOLUTIONS_SHOWN = 30, 100


def percent(gap: float | None) -> str:
    return "none" if gap is None else f"{100 * gap:.3g}%"


def sizes(problem: "AnyProblem") -> str:
    if isinstance(problem, ql.MixedProblem):
        return problem.sizes
    start = counted(problem.n, "variable")
    if problem.encoding:
        start = f"{counted(len(problem.encoding.names), 'variable')}, encoded as {counted(problem.n, 'bit')}"
    return f"{start}, {counted(problem.couplings.nnz, 'product')}, {counted(problem.m, 'constraint')}"


def summary(problem: "AnyProblem", result: "Result", listed: "Solutions | None") -> list[tuple[str, str]]:
    from quadlin.model.result import show

    rows = [
        ("status", str((result if listed is None else listed).status)),
        ("objective", show(result.objective)),
        ("bound", show(result.bound)),
        ("gap", percent(result.gap)),
        *([("tolerance", f"{result.tolerance:.2g}")] if result.tolerance else []),
        ("steps", ", ".join(result.steps) or "none"),
    ]
    if result.formulation:
        weights = f" with {result.weights} weights" if result.weights else ""
        rows.append(("model", f"{result.formulation}{weights} on {result.solver}"))
    rows.append(("time", f"{result.seconds:.2f} s, {counted(result.nodes, 'node')}"))
    if result.status == "infeasible":
        rows.append(("why", "`quadlin explain` shows constraints that cannot all hold"))
    if listed:
        rows.append(("solutions", f"{len(listed)}; no other is better than {show(listed.bound)}"))
    elif result.x is not None:
        rows.append(_values(problem, result.x, "--json or --save"))
    return rows


def print_solutions(problem: "AnyProblem", listed: "Solutions") -> None:
    from quadlin.model.result import show

    values = [_values(problem, x, "--json") for x in listed.x[:_SOLUTIONS_SHOWN]]
    rows = [(k + 1, show(listed.objectives[k]), text) for k, (_, text) in enumerate(values)]
    print()
    print_table(("rank", "objective", values[0][0]), rows, (0, 1))
    if len(listed) > _SOLUTIONS_SHOWN:
        print(f"... ({len(listed)} in all; see --json)")


def _values(problem: "AnyProblem", x: Any, elsewhere: str) -> tuple[str, str]:
    """A title, and the model's own variables that are not 0, or not -1 if all are spins."""
    from quadlin.model.result import show

    sample, is_mixed = problem.sample(x), isinstance(problem, ql.MixedProblem)
    if not is_mixed and (problem.spin or problem.encoding is None or problem.encoding.is_bit.all()):
        title = "set to +1" if problem.spin else "set to 1"
        entries = [str(name) for name, value in sample.items() if value == 1]
    else:
        title, entries = "not 0", [f"{name} = {show(value)}" for name, value in sample.items() if value]
    more = f" ... ({len(entries)} in all; see {elsewhere})" if len(entries) > _NAMES_SHOWN else ""
    return title, (", ".join(entries[:_NAMES_SHOWN]) or "none") + more
