"""QUBOs with squared penalties: plain `solve` beside Gurobi, on one thread."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import peers, qubos
from benchmarks.harness import Log, Run, print_table
from benchmarks.models import Rng

SEEDS, LIMIT = range(3), 20


def _summary(runs: Sequence[Run]) -> str:
    longest = max(run["seconds"] for run in runs)
    return f"{sum(run['proved'] for run in runs)} of {len(runs)}, {longest:.2g} s"


def _row(log: Log, kind: Callable[[Rng], qubos.Qubo]) -> list[object]:
    problems, runs = [kind(np.random.default_rng(seed)).problem for seed in SEEDS], []
    for seed, problem in enumerate(problems):
        solvers = peers.quadlin, peers.gurobi
        pair = [log.run(f"{s.__name__} {kind.__name__} {seed}", s, problem, LIMIT) for s in solvers]
        if all(run["proved"] for run in pair):
            assert math.isclose(pair[0]["objective"], pair[1]["objective"], abs_tol=1e-3), (kind, pair)
        runs.append(pair)
    return [kind.__doc__, problems[0].n, *map(_summary, zip(*runs, strict=True))]


if __name__ == "__main__":
    peers.warm_up()
    log = Log("penalized")
    rows = [_row(log, kind) for kind in qubos.KINDS]
    print_table(["Model", "n", "quadlin: proved, longest", "Gurobi: proved, longest"], rows)
