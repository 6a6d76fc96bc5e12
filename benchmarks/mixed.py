"""Models with continuous variables: plain `solve` beside SCIP and Gurobi, each on the same MPS file."""

import csv
import lzma
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import APPLICATIONS, Log, Run, print_table
from quadlin.study.ranking import shifted_mean

PUBLIC = "mixed/", "integer/ms_", "integer/network"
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
    costs = np.r_[rng.integers(-50, 51, n), rng.uniform(2, 8, 2)]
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
    return peers.scip_file(path, LIMIT)


def gurobi(path: Path) -> Run:
    return peers.gurobi_file(path, LIMIT)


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
    means = [shifted_mean(run["seconds"] for run in everything[solver]) for solver in (ours, scip)]
    print(f"\nIn the mean, quadlin takes {means[0]:.2g} s and SCIP {means[1]:.2g} s.")


def _with_value(run: Run) -> str:
    if "cause" in run:
        return f"refused: {run['cause']}"
    return "no solution" if run["objective"] is None else f"{peers.outcome(run)}, at {run['objective']:.8g}"


def public(log: Log, folder: Path) -> None:
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        known = [row for row in csv.DictReader(stream) if row["file"].startswith(PUBLIC)]
    rows = []
    for row in known:
        plain = for_scip = folder / Path(row["file"]).stem
        plain.write_bytes(lzma.decompress((APPLICATIONS / row["file"]).read_bytes()))
        if plain.suffix == ".qplib":  # which SCIP does not read
            ql.read(plain).write(for_scip := plain.with_suffix(".mps"))
        runs = log.run(f"ours {plain.stem}", ours, plain), log.run(f"scip {plain.stem}", scip, for_scip)
        rows.append((plain.stem, row["value"], *map(_with_value, runs)))
    print_table(("file", "best known", "quadlin", "SCIP"), rows)


def hidden_conflict(
    rng: np.random.Generator, is_binary: bool, n: int = 1000, m: int = 2000
) -> tuple[ql.Problem | ql.MixedProblem, list[int]]:
    """With its only minimal conflict, which is five rows on a cycle of five variables.

    Binary neighbours must differ, which the LP can meet. A continuous variable must exceed the next one.
    """
    A = sp.random_array((m, n), density=5 / n, rng=rng, data_sampler=lambda size: rng.integers(1, 9, size))
    A = A.toarray() * rng.choice([-1, 1], A.shape)
    rows, cycle = rng.choice(m, 5, replace=False), rng.choice(n, 5, replace=False)
    # The other rows hold at a planted point, whatever values the cycle has.
    planted = np.where(np.isin(range(n), cycle), 0, rng.integers(0, 2, n))
    lower, upper = np.full(m, -np.inf), A @ planted + A[:, cycle].clip(0).sum(axis=1) + rng.integers(0, 6, m)
    own, following = np.eye(n)[cycle], np.eye(n)[np.roll(cycle, 1)]
    A[rows], lower[rows], upper[rows] = (own + following, 1, 1) if is_binary else (own - following, 0.1, 1)
    integrality = is_binary | (~np.isin(range(n), cycle) & (rng.random(n) < 0.5))
    arguments = np.zeros(n), "min", 0, LinearConstraint(A, lower, upper), None
    problem = (
        ql.Problem({}, *arguments) if is_binary else ql.MixedProblem({}, *arguments, integrality, (0, 1))
    )
    return problem, sorted(rows.tolist())


def explained(is_binary: bool, seed: int) -> Run:
    problem, rows = hidden_conflict(np.random.default_rng(seed), is_binary)
    start = time.perf_counter()
    conflict = ql.explain_infeasibility(problem)
    assert list(conflict.rows) == rows and conflict.minimal
    return {"seconds": time.perf_counter() - start}


def conflicts(log: Log) -> None:
    rows = []
    for kind in ("binary", "mixed"):
        runs = [log.run(f"conflict {kind} {seed}", explained, kind == "binary", seed) for seed in SEEDS]
        rows.append((kind, ", ".join(f"{run['seconds']:.2g} s" for run in runs)))
    print_table(("a conflict of 5 among 2,000 rows", "found in"), rows)


def main() -> None:
    log = Log("mixed")
    peers.warm_up()
    with tempfile.TemporaryDirectory() as folder:
        generated(log, Path(folder) / "model.mps")
        if APPLICATIONS.is_dir():
            public(log, Path(folder))
    conflicts(log)


if __name__ == "__main__":
    main()
