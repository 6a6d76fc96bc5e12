"""Problems under linear constraints, on one thread. Name the parts to run: kinds, hard, files."""

import math
import statistics
import sys
from collections.abc import Callable, Sequence

import numpy as np

import quadlin as ql
from benchmarks import harness, peers
from benchmarks.harness import FRONTIER, Log, Run, print_table
from benchmarks.models import HARD, KINDS, Rng
from quadlin.study.ranking import shifted_mean

SEEDS, KIND_LIMIT = range(3), 20
QUICK_LIMIT, FILE_LIMIT = 10, 120


def _same(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=1e-8)


def _pair(log: Log, kind: Callable[[Rng], ql.Problem], seed: int) -> tuple[Run, Run]:
    problem, name = kind(np.random.default_rng(seed)), f"{kind.__name__} {seed}"
    own = log.run(f"quadlin {name}", peers.quadlin, problem, KIND_LIMIT)
    other = log.run(f"gurobi {name}", peers.gurobi, problem, KIND_LIMIT)
    # Neither may find a solution beyond the other's bound.
    for found, bounding in ((own, other), (other, own)):
        if found["objective"] is not None and not _same(found["objective"], bounding["bound"]):
            assert problem.sign * (bounding["bound"] - found["objective"]) > 0, name
    return own, other


def _beside_gurobi(log: Log, models: Sequence[Callable[[Rng], ql.Problem]]) -> list[tuple[Run, Run]]:
    rows, pairs = [], []
    for kind in models:
        sides = list(zip(*(_pair(log, kind, seed) for seed in SEEDS), strict=True))
        outcomes = (", ".join(map(peers.outcome, runs)) for runs in sides)
        rows.append([kind.__doc__, kind(np.random.default_rng(0)).n, *outcomes])
        pairs += zip(*sides, strict=True)
    print_table(["Model", "n", "quadlin", "Gurobi"], rows)
    return pairs


def kinds(log: Log) -> None:
    """Generated everyday models, beside Gurobi."""
    rows, pairs = [], _beside_gurobi(log, KINDS)
    for name, runs in zip(("quadlin", "Gurobi"), zip(*pairs, strict=True), strict=True):
        times = [run["seconds"] for run in runs]
        proved = f"{sum(run['proved'] for run in runs)}/{len(runs)}"
        rows.append([name, proved, statistics.mean(times), shifted_mean(times)])
    print_table(["Solver", "Proved", "Mean, s", "Shifted geometric mean, s"], rows)


def hard(log: Log) -> None:
    """Generated models on which a proof is slow, or Gurobi is faster."""
    _beside_gurobi(log, HARD)


def files(log: Log) -> None:
    """Public files: the solution after a short run, and the proof in a longer one."""
    rows = []
    for title, row in harness.frontier_rows("constrained/", "qoblib/bqp").items():
        name, known = row["file"], float(row["value"])
        problem = ql.read(FRONTIER / name)
        quick = log.run(f"{name} {QUICK_LIMIT}", peers.quadlin, problem, QUICK_LIMIT)
        long = (
            quick if quick["proved"] else log.run(f"{name} {FILE_LIMIT}", peers.quadlin, problem, FILE_LIMIT)
        )
        assert _same(long["bound"], known) or problem.sign * (long["bound"] - known) > 0, name
        short = 0.0 if _same(quick["objective"], known) else problem.sign * (known - quick["objective"])
        published = row["published_seconds"] and f"{row['published_seconds']} s"
        rows.append(
            [title, row["note"], problem.n, f"{short / abs(known):.2%}", peers.outcome(long), published]
        )
    header = ["File", "Rows", "n", f"Short of the known value, {QUICK_LIMIT} s", f"Proof, {FILE_LIMIT} s"]
    print_table([*header, "Published"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (kinds, hard, files)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("constrained"))
