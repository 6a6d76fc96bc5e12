"""Public files of a higher degree, or with products in rows: plain `solve` beside SCIP on the same file."""

import lzma
import math
import tempfile
import time
from pathlib import Path

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import FRONTIER, Log, Run, frontier_rows, print_table

LIMIT = 60


def ours(path: Path) -> Run:
    """With the time to read and encode it."""
    start = time.perf_counter()
    problem = ql.read(path)
    reading = time.perf_counter() - start
    run = peers.quadlin(problem, LIMIT)
    return run | {"seconds": run["seconds"] + reading}


def scip(path: Path) -> Run:
    """SCIP reads OPB itself. It has no reader for QPLIB, so it gets those files' own terms."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / path.stem).write_bytes(lzma.decompress(path.read_bytes()))
        if plain.suffix == ".opb":
            model.readProblem(str(plain))
        else:
            peers.state_in_scip(model, ql.read(plain))
    return peers.scip_run(model, LIMIT)


def shown(run: Run, value: float) -> str:
    if run["objective"] is None:
        return "no solution"
    if math.isclose(run["objective"], value, rel_tol=1e-9):
        return peers.outcome(run)
    return f"{peers.outcome(run)}, at {run['objective']:.10g}"


def main() -> None:
    log, rows = Log("polynomials"), []
    peers.warm_up()
    ql.solve(ql.from_polynomial({(k, k + 1, k + 2): 1 - k % 3 for k in range(18)}))
    for name, row in frontier_rows("opb/autocorr", "opb/hmittelman", "quadratic-rows").items():
        path, value = FRONTIER / row["file"], float(row["value"])
        own, auxiliaries = ql.read(path).auxiliaries
        runs = [log.run(f"{solver.__name__} {name}", solver, path) for solver in (ours, scip)]
        rows.append((name, own, len(auxiliaries), row["value"], *(shown(run, value) for run in runs)))
    print_table(("file", "variables", "auxiliary", "optimum", "quadlin", "SCIP"), rows)


if __name__ == "__main__":
    main()
