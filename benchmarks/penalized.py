"""QUBOs with squared penalties, on one thread. Name the parts to run: kinds, dimod, scales, looking."""

import math
import sys
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import harness, models, peers, qubos
from benchmarks.harness import Log, Run, print_table
from benchmarks.qubos import Qubo
from quadlin.model.scaling import Scaling
from quadlin.reductions.penalties.detection import find_squares

SEEDS, LIMIT = range(3), 20
SCALES = (0.1, 0.3, 10, 10_000)
HEADER = ["Model", "n", "As written", "Permuted and complemented", "Twin", "Largest share of the allowance"]


def _runs(log: Log, name: str, qubo: Qubo, seed: int) -> list[Run]:
    """As written, disguised, and the twin if there is one."""
    problems = [qubo.problem, qubos.disguised(qubo.problem, np.random.default_rng(seed)), qubo.twin]
    runs = [log.run(f"{name} {seed} {k}", peers.quadlin, p, LIMIT) for k, p in enumerate(problems) if p]
    if all(run["proved"] for run in runs):
        values = [qubo.problem.sign * run["objective"] for run in runs]
        assert math.isclose(values[0], values[1], abs_tol=1e-5), name
        assert values[0] > values[-1] - 1e-5, name  # a small penalty may let the QUBO beat its twin
    return runs


def _longest(runs: Sequence[Run]) -> str:
    return peers.outcome(max(runs, key=lambda run: run["seconds"]))


def _row(log: Log, title: str, name: str, make: Callable[[models.Rng], Qubo]) -> list[object]:
    """The longest of the seeds. The allowance is 3 times the twin's time, plus 1 s."""
    made = [make(np.random.default_rng(seed)) for seed in SEEDS]
    runs = [_runs(log, name, qubo, seed) for seed, qubo in enumerate(made)]
    row = [title, made[0].problem.n, *map(_longest, zip(*runs, strict=True))]
    if made[0].twin is None:
        return [*row, "", ""]
    return [*row, max(run["seconds"] / (3 * twin["seconds"] + 1) for *own, twin in runs for run in own)]


def kinds(log: Log) -> None:
    print_table(HEADER, [_row(log, kind.__doc__, kind.__name__, kind) for kind in qubos.KINDS])


def dimod(log: Log) -> None:
    """The everyday constrained models, through `cqm_to_bqm`."""
    rows = [
        _row(log, kind.__doc__, f"dimod {kind.__name__}", lambda rng, kind=kind: qubos.by_dimod(kind(rng)))
        for kind in models.KINDS
    ]
    print_table(HEADER, rows)


def scales(log: Log) -> None:
    """The same models with penalties that are too small, or far too large."""
    rows = []
    for kind in qubos.SCALED:
        row = [kind.__doc__]
        for scale in SCALES:
            made = {seed: Qubo(kind(np.random.default_rng(seed), scale).problem) for seed in SEEDS}
            runs = [_runs(log, f"{kind.__name__} {scale}", qubo, seed) for seed, qubo in made.items()]
            row.append(_longest([run for pair in runs for run in pair]))
        rows.append(row)
    print_table(["The penalty times", *(f"{scale:,}" for scale in SCALES)], rows)


def _looking(name: str) -> Run:
    problem = harness.load(name)
    prepared = Scaling.of(problem).problem
    assert find_squares(prepared, lambda: False) is None, name
    looking = harness.best_time(lambda: find_squares(prepared, lambda: False))
    return {"looking": looking, "solving": peers.quadlin(problem, 600)["seconds"]}


def looking(log: Log) -> None:
    """What the search for penalties costs where there are none."""
    runs = [log.run(f"looking {name}", _looking, name) for name in harness.files("be/*", "beasley/bqp250-*")]
    looking, solving = np.array([[run["looking"], run["solving"]] for run in runs]).T
    print(
        f"\nOn {len(runs)} files, looking takes {looking.sum() / solving.sum():.2%} of the time in all, "
        f"and at most {(looking / solving).max():.1%} on one file."
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kinds, dimod, scales, looking)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("penalized"))
