"""Models with continuous variables: plain `solve` beside SCIP and Gurobi, each on the same MPS file."""

import csv
import lzma
import math
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import ROOT, Log, Run, print_table

APPLICATIONS = Path(os.environ.get("QUADLIN_APPLICATIONS", ROOT.parent / "shared" / "applications"))
LIMIT, SEEDS = 20, (1, 2, 3)


def _minimization(Q: np.ndarray, c: np.ndarray, rows: list[LinearConstraint]) -> ql.MixedProblem:
    """The variables of Q are binary, and any further ones are continuous and at least 0."""
    is_binary = np.arange(len(c)) < len(Q)
    whole = sp.block_diag([Q, sp.csr_array((len(c) - len(Q),) * 2)])
    return ql.MixedProblem(whole, c, "min", 0, rows, None, is_binary, (0, np.where(is_binary, 1, np.inf)))


def plants(rng: np.random.Generator, sites: int = 40, customers: int = 30) -> ql.MixedProblem:
    """Open plants of limited capacity supply every customer. Each pair of them costs or saves something."""
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    demands, capacities = rng.integers(10, 40, customers), rng.integers(60, 160, sites)
    costs = np.r_[rng.integers(100, 300, sites), 1 + np.rint(20 * distances).ravel()]
    supplied = np.c_[np.zeros((customers, sites)), np.kron(np.ones(sites), np.eye(customers))]
    loads = np.c_[-np.diag(capacities), np.kron(np.eye(sites), np.ones(customers))]
    rows = [LinearConstraint(supplied, demands, demands), LinearConstraint(loads, ub=0)]
    return _minimization(np.triu(rng.integers(-15, 16, (sites, sites)), 1), costs, rows)


def budgets(rng: np.random.Generator, n: int = 70) -> ql.MixedProblem:
    """A dense signed objective, and two budgets that may be exceeded at a price."""
    weights = rng.uniform(5, 50, (2, n))
    rows = LinearConstraint(np.c_[weights, -np.eye(2)], ub=weights.sum(axis=1) / 3)
    costs = np.r_[rng.integers(-100, 20, n), rng.uniform(2, 8, 2)]
    return _minimization(np.triu(rng.integers(-50, 51, (n, n)), 1), costs, [rows])


def makespan(
    rng: np.random.Generator, jobs: int = 18, machines: int = 4, alike: bool = False
) -> ql.MixedProblem:
    """Each unit of the makespan costs, and each pair of jobs on one machine earns a reward."""
    times = np.broadcast_to(rng.integers(5, 30, (jobs, 1 if alike else machines)), (jobs, machines))
    rewards = np.triu(rng.integers(1, 10, (jobs, jobs)), 1)
    placed = np.c_[np.kron(np.eye(jobs), np.ones(machines)), np.zeros(jobs)]
    loads = np.c_[np.kron(np.ones(jobs), np.eye(machines)) * times.ravel(), -np.ones(machines)]
    rows = [LinearConstraint(placed, 1, 1), LinearConstraint(loads, ub=0)]
    return _minimization(-np.kron(rewards, np.eye(machines)), np.r_[np.zeros(jobs * machines), 10], rows)


KINDS: dict[str, Callable[[np.random.Generator], ql.MixedProblem]] = {
    "plants, 40 × 30": plants,
    "budgets, 70": budgets,
    "makespan, 18 × 4": makespan,
    "makespan on like machines, 18 × 4": lambda rng: makespan(rng, alike=True),
}


def ours(path: Path) -> Run:
    try:
        return peers.quadlin(ql.read(path), LIMIT)
    except ql.InputError as error:
        return {"cause": str(error)}


def scip(path: Path) -> Run:
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    return peers.scip_run(model, LIMIT)


def gurobi(path: Path) -> Run:
    return peers.gurobi_file(path, LIMIT)


def shifted_mean(runs: list[Run]) -> float:
    return math.exp(np.mean([math.log(run["seconds"] + 0.1) for run in runs])) - 0.1


def generated(log: Log, path: Path) -> None:
    rows, everything = [], {solver: list[Run]() for solver in (ours, scip, gurobi)}
    for name, kind in KINDS.items():
        runs = {solver: list[Run]() for solver in everything}
        for seed in SEEDS:
            kind(np.random.default_rng(seed)).write(path)
            for solver, own in runs.items():
                own.append(log.run(f"{solver.__name__} {name} {seed}", solver, path))
                everything[solver].append(own[-1])
            values = [own[-1]["objective"] for own in runs.values() if own[-1].get("proved")]
            assert np.allclose(values, values[:1], rtol=1e-6), (name, seed, values)
        rows.append((name, *(", ".join(map(peers.outcome, own)) for own in runs.values())))
    print_table(("model", "quadlin", "SCIP", "Gurobi"), rows)
    print(f"\nIn the mean, quadlin takes {shifted_mean(everything[ours]):.2g} s", end=" ")
    print(f"and SCIP {shifted_mean(everything[scip]):.2g} s.")


def public(log: Log, folder: Path) -> None:
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        known = [
            row
            for row in csv.DictReader(stream)
            if row["file"].startswith(("mixed", "integer/ms", "integer/net"))
        ]
    rows = []
    for row in known:
        (plain := folder / Path(row["file"]).stem).write_bytes(
            lzma.decompress((APPLICATIONS / row["file"]).read_bytes())
        )
        if plain.suffix == ".qplib":  # which SCIP does not read
            ql.read(plain).write(plain.with_suffix(".mps"))
        paths = plain, plain.with_suffix(".mps") if plain.suffix == ".qplib" else plain
        runs = [
            log.run(f"{solver.__name__} {plain.stem}", solver, path)
            for solver, path in zip((ours, scip), paths, strict=True)
        ]
        shown = (run.get("cause") or f"{peers.outcome(run)}, at {run['objective'] or 0:.8g}" for run in runs)
        rows.append((plain.stem, row["value"], *shown))
    print_table(("file", "optimum", "quadlin", "SCIP"), rows)


def hidden_conflict(rng: np.random.Generator, n: int = 1000, m: int = 2000) -> ql.Problem:
    """Rows that a planted point meets, and among them an odd cycle of five equations, which the LP can meet."""
    A = sp.random_array(
        (m, n), density=5 / n, rng=rng, data_sampler=lambda size: rng.integers(1, 9, size)
    ).toarray()
    A *= rng.choice([-1, 1], A.shape)
    lower, upper = np.full(m, -np.inf), A @ rng.integers(0, 2, n) + rng.integers(0, 6, m)
    rows, cycle = rng.choice(m, 5, replace=False), rng.choice(n, 5, replace=False)
    A[rows], lower[rows], upper[rows] = np.eye(n)[cycle] + np.eye(n)[np.roll(cycle, 1)], 1, 1
    return ql.Problem({}, np.zeros(n), "min", constraints=LinearConstraint(A, lower, upper))


def explained(seed: int) -> Run:
    problem, start = hidden_conflict(np.random.default_rng(seed)), time.perf_counter()
    conflict = ql.explain_infeasibility(problem)
    return {"seconds": time.perf_counter() - start, "rows": len(conflict.rows), "minimal": conflict.minimal}


def main() -> None:
    log = Log("mixed")
    peers.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        generated(log, Path(folder) / "model.mps")
        if APPLICATIONS.is_dir():
            public(log, Path(folder))
    runs = [log.run(f"conflict {seed}", explained, seed) for seed in SEEDS]
    print_table(
        ("a conflict among 2,000 rows", "minimal", "seconds"),
        [(f"{run['rows']} rows", run["minimal"], run["seconds"]) for run in runs],
    )


if __name__ == "__main__":
    main()
