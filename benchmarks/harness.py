"""What the benchmarks share: the public instances, a resumable log of runs, and tables."""

import csv
import json
import math
import os
import time
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

import quadlin as ql

ROOT = Path(__file__).resolve().parents[1]
INSTANCES = Path(os.environ.get("QUADLIN_INSTANCES", ROOT.parent / "shared" / "instances"))
FRONTIER = Path(os.environ.get("QUADLIN_FRONTIER", ROOT.parent / "shared" / "frontier"))
APPLICATIONS = Path(os.environ.get("QUADLIN_APPLICATIONS", ROOT.parent / "shared" / "applications"))
RESULTS = ROOT / "benchmarks" / "results"

Run = dict[str, Any]


def published() -> dict[str, dict[str, str]]:
    """The rows of optima.csv for the files that hold one instance."""
    if not INSTANCES.is_dir():
        raise SystemExit(f"{INSTANCES} is missing; docs/development.md says where to get the instances")
    with open(INSTANCES / "optima.csv", newline="") as stream:
        return {row["file"]: row for row in csv.DictReader(stream) if not row["instance"]}


def files(*patterns: str) -> list[str]:
    return [name for pattern in patterns for name in published() if fnmatch(name, pattern)]


def load(name: str) -> ql.Problem:
    format = "mqlib" if name.startswith("mqlib/") else None
    return ql.read(INSTANCES / name, format, sense=published()[name]["sense"])


def frontier_rows(*prefixes: str) -> dict[str, dict[str, str]]:
    """The rows of the harder files' optima.csv, by each file's bare name."""
    if not FRONTIER.is_dir():
        raise SystemExit(f"{FRONTIER} is missing; docs/development.md says where to get the instances")
    with open(FRONTIER / "optima.csv", newline="") as stream:
        rows = [row for row in csv.DictReader(stream) if row["file"].startswith(prefixes)]
    return {Path(row["file"]).with_suffix("").stem: row for row in rows}


def frontier(prefix: str) -> dict[str, tuple[ql.Problem, float]]:
    """Those problems, each with its known value."""
    rows = frontier_rows(prefix)
    return {name: (ql.read(FRONTIER / row["file"]), float(row["value"])) for name, row in rows.items()}


def known_value(name: str) -> float:
    return float(published()[name]["value"])


def reaches(run: Run, name: str) -> bool:
    """Whether a run proved the published value, which has at most ten digits."""
    return bool(run["proved"]) and math.isclose(run["objective"], known_value(name), rel_tol=1e-9)


class Log:
    """Runs by key in results/NAME.jsonl. Delete the file, or some of its lines, to measure again."""

    def __init__(self, name: str) -> None:
        RESULTS.mkdir(exist_ok=True)
        self.path = RESULTS / f"{name}.jsonl"
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        self.runs: dict[str, Run] = {run["key"]: run for run in map(json.loads, lines)}

    def run(self, key: str, measure: Callable[..., Run], *arguments: Any) -> Run:
        if key not in self.runs:
            self.runs[key] = {"key": key} | measure(*arguments)
            with open(self.path, "a") as stream:
                print(json.dumps(self.runs[key]), file=stream)
        return self.runs[key]


def best_time(work: Callable[[], object], repeats: int = 7) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(
            f"| {' | '.join(f'{cell:.3g}' if isinstance(cell, float) else str(cell) for cell in row)} |",
            flush=True,
        )
