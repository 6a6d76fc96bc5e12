"""Convex models: plain `solve` beside SCIP and Gurobi, each on the same MPS file.

The parts are `generated`, `public` and `features`. By default all of them run.
"""

import csv
import lzma
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import quadlin as ql
from benchmarks import convex_models, peers
from benchmarks.harness import APPLICATIONS, Log, Run, print_table
from quadlin.solving.compiling import load_all
from quadlin.study.ranking import shifted_mean

LIMIT, FILE_LIMIT, SEEDS = 20, 30, (1, 2, 3)
PUBLIC = "convex/", "integer/smallinv", "integer/st_", "zero/"
LEAST_SQUARES = APPLICATIONS.parent / "cases" / "files" / "integer_least_squares.lp"


def ours(path: Path, limit: float) -> Run:
    return peers.quadlin(ql.read(path), limit)


SOLVERS = {"quadlin": ours, "SCIP": peers.scip_file, "Gurobi": peers.gurobi_file}


def _check_agreement(runs: list[Run], label: object) -> None:
    """The peers may use their rows' tolerance."""
    values = [run["objective"] for run in runs if run.get("proved")]
    assert np.allclose(values, values[:1], rtol=2e-5), (label, values)


def generated(log: Log, folder: Path) -> None:
    rows, path, everything = [], folder / "model.mps", list[list[Run]]()
    for kind in convex_models.KINDS:
        for seed in SEEDS:
            kind(np.random.default_rng(seed)).write(path)
            keys = {f"{name} {kind.__name__} {seed}": solver for name, solver in SOLVERS.items()}
            everything.append([log.run(key, solver, path, LIMIT) for key, solver in keys.items()])
            _check_agreement(everything[-1], (kind.__name__, seed))
        by_solver = zip(*everything[-len(SEEDS) :], strict=True)
        rows.append((kind.__name__, *(", ".join(map(peers.outcome, own)) for own in by_solver)))
    print_table(("model", *SOLVERS), rows)
    for k, name in list(enumerate(SOLVERS))[1:]:
        both = [(runs[0]["seconds"], runs[k]["seconds"]) for runs in everything if "seconds" in runs[k]]
        own, theirs = (shifted_mean(column) for column in zip(*both, strict=True))
        print(
            f"On the {len(both)} models that {name} takes, its mean is {theirs:.2g} s, and ours {own:.2g} s."
        )


def public(log: Log, folder: Path) -> None:
    """The peers get only the LP files. SCIP cannot read the last one, which Gurobi wrote."""
    with open(APPLICATIONS / "optima.csv", newline="") as stream:
        known = {
            row["file"]: row["value"] for row in csv.DictReader(stream) if row["file"].startswith(PUBLIC)
        }
    paths = {folder / Path(name).stem: value for name, value in known.items()}
    for name, path in zip(known, paths, strict=True):
        path.write_bytes(lzma.decompress((APPLICATIONS / name).read_bytes()))
    rows, extra = [], {LEAST_SQUARES: "3834"} if LEAST_SQUARES.exists() else {}
    for path, value in (paths | extra).items():
        runs = {
            name: log.run(f"{name} {path.stem}", solver, path, FILE_LIMIT)
            for name, solver in SOLVERS.items()
            if name == "quadlin" or (path.suffix == ".lp" and (name, path) != ("SCIP", LEAST_SQUARES))
        }
        _check_agreement(list(runs.values()), path.stem)
        found = "none" if (objective := runs["quadlin"]["objective"]) is None else f"{objective:.9g}"
        rows.append(
            (path.stem, value, found, *(peers.outcome(runs[k]) if k in runs else "" for k in SOLVERS))
        )
    print_table(("file", "best known", "found", *SOLVERS), rows)


def features(log: Log, _: Path) -> None:
    """Best subset with 10 chosen features, of which 15 matter. The last case has more samples."""

    def measure(n: int, samples: int, seed: int) -> Run:
        return peers.quadlin(convex_models.best_subset(np.random.default_rng(seed), n, samples, 10, 15), 60)

    rows = []
    for n, samples in ((100, 500), (150, 500), (200, 500), (300, 500), (1000, 500), (1000, 5000)):
        seeds = SEEDS if n < 200 else SEEDS[:1]
        runs = [log.run(f"features {n} {samples} {seed}", measure, n, samples, seed) for seed in seeds]
        rows.append((n, samples, ", ".join(map(peers.outcome, runs))))
    print_table(("features", "samples", "quadlin in 60 s"), rows)


PARTS: dict[str, Callable[[Log, Path], None]] = {
    "generated": generated,
    "public": public,
    "features": features,
}


def main(arguments: list[str]) -> None:
    load_all()
    log = Log("convex")
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments or PARTS:
            PARTS[part](log, Path(folder))


if __name__ == "__main__":
    main(sys.argv[1:])
