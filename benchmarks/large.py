"""Large problems without constraints. Name the parts to run: gset, huge, mittelmann."""

import json
import subprocess
import sys

import numpy as np
import scipy.sparse as sp

import quadlin as ql
from benchmarks import harness, peers
from benchmarks.harness import ROOT, Log, Run, print_table

QUICK_LIMIT, PROOF_LIMIT, MITTELMANN_LIMIT = 10, 60, 600


def _checked(log: Log, name: str, problem: ql.Problem, known: float, limit: float, threads: int = 1) -> Run:
    run = log.run(f"{name} {limit}", peers.quadlin, problem, limit, threads)
    assert problem.sign * (run["bound"] - known) >= 0, name
    return run


def gset(log: Log) -> None:
    rows, graphs = [], harness.frontier("gset/")
    for name, (problem, known) in graphs.items():
        run = _checked(log, name, problem, known, QUICK_LIMIT)
        values = (f"{value:.0f}" for value in (known, run["objective"], run["bound"]))
        short, gap = 1 - run["objective"] / known, run["bound"] / run["objective"] - 1
        rows.append([name, f"{problem.n:,}", *values, f"{short:.2%}", f"{gap:.2%}"])
    print_table(["Graph", "n", "Best known", "Found", "Bound", "Short of the best", "Gap"], rows)
    print(f"\nG32 with {PROOF_LIMIT} s: {peers.outcome(_checked(log, 'G32', *graphs['G32'], PROOF_LIMIT))}")


def _lattice(side: int) -> ql.Problem:
    ring, rng = sp.eye_array(side, k=1) + sp.eye_array(side, k=1 - side), np.random.default_rng(0)
    couplings = sp.csr_array(sp.kron(ring, sp.eye_array(side)) + sp.kron(sp.eye_array(side), ring))
    couplings.data = rng.choice([-1.0, 1.0], couplings.nnz)
    return ql.from_ising(None, couplings)


def _chimera(side: int) -> ql.Problem:
    """Cells of two shores with four spins each. One shore is coupled down the grid, and the other across."""
    path, cells, shores = sp.eye_array(side, k=1), sp.eye_array(side), np.eye(2)
    inside = sp.kron(sp.eye_array(side**2), np.kron([[0, 1], [0, 0]], np.ones((4, 4))))
    down, across = (
        sp.kron(grid, np.kron(np.diag(shore), np.eye(4)))
        for grid, shore in zip((sp.kron(path, cells), sp.kron(cells, path)), shores, strict=True)
    )
    couplings = sp.csr_array(inside + down + across)
    couplings.eliminate_zeros()
    couplings.data = np.random.default_rng(0).choice([-1.0, 1.0], couplings.nnz)
    return ql.from_ising(None, couplings)


def _scattered(n: int) -> ql.Problem:
    return ql.generate("beasley", n, density=10 / n)[0]


HUGE = {
    "100,000 variables with 500,000 random products": lambda: _scattered(100_000),
    "A ±1 spin glass on a Chimera graph with 2,048 spins": lambda: _chimera(16),
    "A ±1 spin glass on a torus of 317 × 317": lambda: _lattice(317),
}


def measure_here(title: str, limit: float) -> None:
    import resource

    peers.warm_up()
    run = peers.quadlin(HUGE[title](), limit)
    unit = 1 if sys.platform == "darwin" else 1024
    print(json.dumps(run | {"GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9}))


def _in_new_process(title: str, limit: float) -> Run:
    code = f"from benchmarks.large import measure_here; measure_here({title!a}, {limit})"
    return json.loads(
        subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, check=True).stdout
    )


def huge(log: Log) -> None:
    rows = []
    for title in HUGE:
        runs = [
            log.run(f"{title} {limit}", _in_new_process, title, limit) for limit in (QUICK_LIMIT, PROOF_LIMIT)
        ]
        rows.append([title, *(f"{peers.outcome(run)}, {run['GB']:.2f} GB" for run in runs)])
    print_table(["Problem", f"{QUICK_LIMIT} s", f"{PROOF_LIMIT} s"], rows)


def mittelmann(log: Log) -> None:
    """On two threads."""
    rows, proved, listed = [], 0, harness.frontier_rows("mittelmann-qubo/")
    for name, (problem, known) in harness.frontier("mittelmann-qubo/").items():
        run = _checked(log, name, problem, known, MITTELMANN_LIMIT, threads=2)
        proved += run["proved"]
        values = (f"{value:.0f}" for value in (known, run["objective"]))
        rows.append([name, *values, peers.outcome(run), f"{listed[name]['published_seconds']} s"])
    print_table(["File", "Best known", "Found", "Proof", "Published"], rows)
    print(f"\n{proved} of {len(rows)} are proved.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (gset, huge, mittelmann)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("large"))
