"""Lists of the best solutions on one thread: public files beside Gurobi's pool, spin glasses, and models."""

import time
from pathlib import Path

import numpy as np

import quadlin as ql
from benchmarks import models, peers
from benchmarks.harness import Log, Run, files, load, print_table

COUNT, LIMIT, GUROBI_LIMIT = 100, 60, 120


def listed(problem: ql.Problem, count: int | None) -> Run:
    """Without a count, all the optima. It is timed as a whole, on a copy that has cached nothing."""
    fresh = problem.replace()
    start = time.perf_counter()
    found = ql.best_solutions(fresh, count, time_limit=LIMIT)
    run = {"seconds": time.perf_counter() - start, "status": found.status.value, "count": len(found)}
    return run | {"values": found.objectives[:COUNT].tolist()}


def outcome(run: Run) -> str:
    return f"{run['seconds']:.2f} s" if run["status"] == "optimal" else run["status"]


def lattice(rng: np.random.Generator, *sides: int) -> ql.Problem:
    """Couplings of ±1 between the neighbours of a periodic grid."""
    sites = np.arange(np.prod(sides)).reshape(sides)
    J = np.zeros((sites.size, sites.size))
    for axis in range(len(sides)):
        J[sites.ravel(), np.roll(sites, 1, axis).ravel()] = rng.choice([-1, 1], sites.size)
    return ql.from_ising(None, J)


GLASSES = {
    "10 × 10 torus": lambda rng: lattice(rng, 10, 10),
    "4 × 5 × 5 torus": lambda rng: lattice(rng, 4, 5, 5),
    "complete graph": lambda rng: ql.from_ising(None, np.triu(rng.choice([-1, 1], (100, 100)), 1)),
}


def beside_gurobi(log: Log, name: str) -> list[object]:
    ours = log.run(f"quadlin {name}", listed, load(name), COUNT)
    row: list[object] = [Path(name).stem, outcome(ours)]
    for form in ("quadratic", "linear"):
        theirs = log.run(f"gurobi {form} {name}", peers.gurobi_pool, load(name), COUNT, GUROBI_LIMIT, form)
        if theirs.get("refused"):
            row += ["over licence", "-"]
            continue
        same = sum(np.isclose(ours["values"], theirs["values"], 0, 1e-6))
        row += [f"{theirs['seconds']:.3g} s" if theirs["proved"] else f"over {GUROBI_LIMIT} s", f"{same}"]
    return row


def main() -> None:
    log = Log("kbest")
    peers.warm_up()
    for problem in peers.small_problems().values():
        ql.best_solutions(problem, 2, time_limit=5)
    print_table(
        ("file", f"{COUNT} best"),
        ((name, outcome(log.run(name, listed, load(name), COUNT))) for name in files("be/be100.*")),
    )
    rows = []
    for name, glass in GLASSES.items():
        runs = [log.run(f"{name} {k}", listed, glass(np.random.default_rng(k)), None) for k in range(5)]
        rows.append((name, ", ".join(f"{run['count']:,}" for run in runs), ", ".join(map(outcome, runs))))
    print_table(("100 spins on a", "ground states", "time"), rows)
    kinds = ((kind.__name__, kind(np.random.default_rng(0))) for kind in models.KINDS)
    print_table(
        ("model", f"{COUNT} best"),
        ((name, outcome(log.run(name, listed, problem, COUNT))) for name, problem in kinds),
    )
    print_table(
        ("file", "quadlin", "Gurobi's pool", "same values", "on the linearization", "same values"),
        (beside_gurobi(log, name) for name in files("beasley/bqp100-*")),
    )


if __name__ == "__main__":
    main()
