"""Discrete models from applications: plain `solve` beside the free peers, and on public files.

The parts are `generated`, `hubs`, `groups`, `frontier` and `formulations`. By default all of them run.
"""

import csv
import json
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks import fields, peers
from benchmarks.harness import APPLICATIONS, ROOT, Log, Run, frontier, print_table
from quadlin.solving.compiling import load_all
from quadlin.study.ranking import shifted_mean

LIMIT, FORMULATION_LIMIT, SEEDS = 20, 6, (1, 2, 3)


def ours(path: Path, limit: float, threads: int = 1) -> Run:
    return peers.quadlin(ql.read(path), limit, threads)


def highs(path: Path, limit: float) -> Run:
    return peers.highs(ql.read(path), limit, "ORSTD")


def cp_sat(problem: ql.MixedProblem, limit: float) -> Run:
    model = {"Q": problem.Q, "c": problem.c, "offset": problem.offset, "sign": problem.sign, "A": problem.A}
    model |= {"sides": [problem.row_lower, problem.row_upper], "bounds": [problem.lower, problem.upper]}
    command = [sys.executable, "-m", "benchmarks.cp_sat"]
    output = subprocess.check_output(command, input=pickle.dumps((model, limit)), cwd=ROOT)
    return dict(json.loads(output))


def best_peer(log: Log, key: str, problem: ql.MixedProblem, path: Path) -> Run:
    """Each peer gets only as long as the best before it took."""
    best: Run = {"proved": False, "seconds": LIMIT, "peer": "none"}
    for name, peer, model in (
        ("HiGHS", highs, path),
        ("CP-SAT", cp_sat, problem),
        ("SCIP", peers.scip_file, path),
    ):
        if (run := log.run(f"{name} {key}", peer, model, best["seconds"]))["proved"]:
            best = run | {"peer": name}
    return best


def generated(log: Log, path: Path) -> None:
    rows, times = [], list[tuple[float, float]]()
    for kind in fields.KINDS:
        own, theirs = list[Run](), list[Run]()
        for seed in SEEDS:
            (problem := kind(np.random.default_rng(seed))).write(path)
            own.append(log.run(f"ours {kind.__name__} {seed}", ours, path, LIMIT))
            theirs.append(best_peer(log, f"{kind.__name__} {seed}", problem, path))
            values = [run["objective"] for run in (own[-1], theirs[-1]) if run["proved"]]
            assert np.allclose(values, values[:1], rtol=0, atol=0.01), (kind.__name__, seed, values)
            times.append((own[-1]["seconds"], theirs[-1]["seconds"]))
        best = (f"{run['peer']} {peers.outcome(run)}" if run["proved"] else "none" for run in theirs)
        methods = ", ".join(dict.fromkeys(run["method"] for run in own))
        rows.append((kind.__name__, ", ".join(map(peers.outcome, own)), methods, ", ".join(best)))
    print_table(("model", "quadlin", "its method", "the best free peer"), rows)
    means = [shifted_mean(column) for column in zip(*times, strict=True)]
    print(f"\nIn the mean, quadlin takes {means[0]:.2g} s and the best peer {means[1]:.2g} s.")
    print(f"It takes over twice that peer's time plus 1 s on {sum(a > 2 * b + 1 for a, b in times)} models.")


def _large_hubs(sites: int, seed: int, limit: float) -> Run:
    """In a process of its own, for the peak memory."""
    command = [sys.executable, "-m", "benchmarks.applications", "--hubs", str(sites), str(seed), str(limit)]
    return dict(json.loads(subprocess.check_output(command, cwd=ROOT)))


def _solve_hubs(sites: int, seed: int, limit: int) -> None:
    import resource

    given = fields.hubs(np.random.default_rng(seed), sites)
    rows = LinearConstraint(given.A, given.row_lower, given.row_upper)
    run = peers.quadlin(ql.Problem(given.Q, given.c, "min", constraints=rows), limit)
    print(json.dumps(run | {"megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10}))


def hubs(log: Log, _: Path) -> None:
    cases = [(40, seed, 30) for seed in SEEDS] + [(75, SEEDS[0], 120)]
    runs = {case: log.run(f"hubs {case}", _large_hubs, *case) for case in cases}
    rows = [(*case[:2], peers.outcome(run), run["megabytes"]) for case, run in runs.items()]
    print_table(("sites", "seed", "quadlin", "peak MB"), rows)


def groups(log: Log, _: Path) -> None:
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        known = [row for row in csv.DictReader(stream) if row["file"].startswith("groups/")]
    runs = [log.run(row["file"], ours, APPLICATIONS / row["file"], 60) for row in known]
    rows = [
        (row["file"], row["value"], f"{run['objective']:.9g}", peers.outcome(run))
        for row, run in zip(known, runs, strict=True)
    ]
    print_table(("file", "best known", "found", "in 60 s"), rows)


def hard_files(log: Log, _: Path) -> None:
    rows, names = [], ("quadratic-rows/", "constrained/QPLIB_3614", "constrained/QPLIB_3587")
    for name, (problem, value) in (item for prefix in names for item in frontier(prefix).items()):
        short = log.run(f"{name} 30 s", peers.quadlin, problem, 30)
        long = log.run(f"{name} on two threads", peers.quadlin, problem, 600, 2)
        assert not long["proved"] or np.isclose(long["objective"], value, rtol=1e-9), name
        off = "no solution" if short["objective"] is None else f"{abs(short['objective'] / value - 1):.2%}"
        rows.append((name, off, peers.outcome(long)))
    print_table(("file", "off the optimum after 30 s", "in 600 s on two threads"), rows)


def formulations(log: Log, path: Path) -> None:
    """HiGHS on the compact model, and on two of the paper's."""

    def measure(name: str, weights: str) -> Run:
        model = ql.linearize(problem := ql.read(path), name, weights)
        bound = ql.relax(model, time_limit=FORMULATION_LIMIT).bound
        run = peers.highs(problem, FORMULATION_LIMIT, name, weights)
        return run | {"rows": model.matrix.shape[0], "lp": bound}

    rows = []
    for kind, sizes in ((fields.hubs, (12,)), (fields.roster, ()), (fields.segmentation, ())):
        kind(np.random.default_rng(SEEDS[0]), *sizes).write(path)
        for name, weights in (("COMPACT", "unit"), ("ORGW", "unit"), ("ORGW-g-d", "tight")):
            run = log.run(f"{name} {kind.__name__}", measure, name, weights)
            rows.append((kind.__name__, name, run["rows"], f"{run['lp']}", peers.outcome(run)))
    print_table(("model", "formulation", "rows", "LP bound", "HiGHS"), rows)


PARTS: dict[str, Callable[[Log, Path], None]] = {
    "generated": generated,
    "hubs": hubs,
    "groups": groups,
    "frontier": hard_files,
    "formulations": formulations,
}


def main(arguments: list[str]) -> None:
    load_all()
    peers.warm_up()
    if arguments[:1] == ["--hubs"]:
        return _solve_hubs(*map(int, arguments[1:]))
    log = Log("applications")
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments or PARTS:
            PARTS[part](log, Path(folder) / "model.lp")


if __name__ == "__main__":
    main(sys.argv[1:])
