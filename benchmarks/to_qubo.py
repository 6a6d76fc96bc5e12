"""The everyday models through `to_qubo` at their full size, and then through plain `solve`."""

import math
import time

import numpy as np

import quadlin as ql
from benchmarks import models, peers
from benchmarks.harness import Log, Run, print_table

LIMIT, SEEDS = 60, range(3)


def there_and_back(problem: ql.Problem) -> Run:
    start = time.perf_counter()
    qubo = ql.to_qubo(problem)
    seconds = time.perf_counter() - start
    result = ql.solve(qubo.problem, time_limit=LIMIT)
    x = qubo.restore(result.x)
    right = problem.is_feasible(x) and math.isclose(problem.evaluate(x), ql.solve(problem).objective)
    return {
        "slack": qubo.problem.n - problem.n,
        "share": qubo.penalty / abs(problem.coefficients).max(),
        "making": seconds,
        "solving": result.seconds,
        "proved": result.status == "optimal" and right,
        "found": any("penalties" in step for step in result.steps),
    }


def main() -> None:
    log, rows = Log("to_qubo"), []
    peers.warm_up()
    for kind in models.KINDS:
        problems = [kind(np.random.default_rng(seed)) for seed in SEEDS]
        runs = [log.run(f"{kind.__name__} {k}", there_and_back, problems[k]) for k in SEEDS]
        figures = ("slack", "share", "making", "solving")
        slack, share, making, solving = (max(run[key] for run in runs) for key in figures)
        counts = (f"{sum(run[key] for run in runs)} of {len(runs)}" for key in ("found", "proved"))
        rows.append(
            (kind.__name__, problems[0].m, slack, share, f"{making:.1f} s", f"{solving:.1f} s", *counts)
        )
    header = ("model", "rows", "slack bits", "penalty", "`to_qubo`", "`solve`", "rows found", "proved")
    print_table(header, rows)


if __name__ == "__main__":
    main()
