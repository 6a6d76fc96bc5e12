"""Plain `solve` on dense problems. Name the parts to run: proofs, gurobi, others, bqp500."""

import sys
from statistics import median

import quadlin as ql
from benchmarks import peers
from benchmarks.harness import Log, Run, files, known_value, load, print_table, reaches

LIMIT, GUROBI_LIMIT = 600, 240
PAPER = ("be100", "be120.3", "be120.8", "be150.3", "be150.8", "be200.3", "be200.8", "be250")
OTHERS = (
    "gka/gka*[de].*",
    "maxcut/g05_60*",
    "maxcut/g05_80*",
    "maxcut/g05_100*",
    "maxcut/pm1s*",
    "maxcut/ising*",
)
HEADER = ["Files", "Proved", "Median s", "Longest s", "Total s", "Median nodes"]


def ours(log: Log, name: str, threads: int) -> Run:
    return log.run(f"quadlin {name} {threads}", peers.quadlin, load(name), LIMIT, threads)


def _row(title: str, runs: list[Run], proved: int) -> list[object]:
    times = [run["seconds"] for run in runs]
    return [
        title,
        f"{proved}/{len(runs)}",
        median(times),
        max(times),
        sum(times),
        round(median(r["nodes"] for r in runs)),
    ]


def _sets(log: Log, patterns: list[str]) -> list[list[object]]:
    rows = []
    for pattern in patterns:
        runs = {name: ours(log, name, 2) for name in files(pattern)}
        rows.append(_row(pattern, list(runs.values()), sum(reaches(run, name) for name, run in runs.items())))
    return rows


def proofs(log: Log) -> None:
    print_table(HEADER, _sets(log, [*(f"be/{name}.*" for name in PAPER), "beasley/bqp250-*"]))


def others(log: Log) -> None:
    rows = _sets(log, list(OTHERS))
    for n in range(60, 101, 10):
        problems = ql.generate("balanced", n, count=5)
        runs = [
            log.run(f"quadlin balanced {n} {k}", peers.quadlin, p, LIMIT, 2) for k, p in enumerate(problems)
        ]
        rows.append(_row(f"balanced, n = {n}", runs, sum(run["proved"] for run in runs)))
    print_table(HEADER, rows)


def gurobi(log: Log) -> None:
    rows = []
    for name in files("be/be100.[123].sparse", "be/be120.3.[123].sparse", "maxcut/g05_60.*"):
        own, other = (
            ours(log, name, 1),
            log.run(f"gurobi {name} {GUROBI_LIMIT}", peers.gurobi, load(name), GUROBI_LIMIT),
        )
        rows.append(
            [name, peers.outcome(own), peers.outcome(other), round(other["seconds"] / own["seconds"])]
        )
    print_table(["File", "quadlin", f"Gurobi, {GUROBI_LIMIT} s", "Times faster"], rows)


def bqp500(log: Log) -> None:
    runs = {name: ours(log, name, 2) for name in files("beasley/bqp500-1.*")}
    rows = [
        [n, f"{known_value(n):.0f}", f"{r['objective']:.0f}", f"{r['bound']:.0f}", peers.outcome(r)]
        for n, r in runs.items()
    ]
    print_table(["File", "Best known", "Found", "Bound", f"After {LIMIT} s"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (proofs, gurobi, others, bqp500)}
    peers.warm_up()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("dense"))
