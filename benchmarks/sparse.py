"""Plain `solve` against HiGHS, SCIP and Gurobi on sparse and constrained problems, on one thread."""

from benchmarks import peers
from benchmarks.harness import Log, Run, files, load, print_table, reaches
from quadlin.study.ranking import shifted_mean

# A peer that hits its limit is charged only the limit, so a short one understates its time.
LIMIT, REPORT_LIMIT = 20, 10
GROUPS = {
    "bqp50, bqp100, gka a and c": ("beasley/bqp50-*", "beasley/bqp100-*", "gka/gka?[ac].*"),
    "t2g, t3g5, t3g6, gka b, lp": ("maxcut/t2g*", "maxcut/t3g[56]*", "gka/gka*b.*", "lp/*"),
    "jeu_100, chr12a/b, chr15a, scr12": ("qkp/jeu_100_*", "qap/chr*", "qap/scr12*"),
}
REPORTED = ("qap/had12*", "qap/nug12*", "qap/tai12b*", "qplib/*", "qplib-2018/QPLIB_[35]*")
PEERS = {"HiGHS": peers.highs, "SCIP": peers.scip, "Gurobi": peers.gurobi}


def measure(log: Log, name: str, limit: float) -> dict[str, Run]:
    solvers = {"quadlin": peers.quadlin} | PEERS
    return {s: log.run(f"{s} {name} {limit}", solve, load(name), limit) for s, solve in solvers.items()}


def _summary(runs: dict[str, Run]) -> str:
    taken = {name: run for name, run in runs.items() if not run.get("refused")}
    proved = sum(reaches(run, name) for name, run in taken.items())
    return f"{shifted_mean(run['seconds'] for run in taken.values()):.3g} s ({proved}/{len(taken)})"


def main() -> None:
    log = Log("sparse")
    peers.warm_up()
    summary, losses = [], []
    for title, patterns in GROUPS.items():
        runs = {name: measure(log, name, LIMIT) for name in files(*patterns)}
        summary.append(
            [title, *(_summary({n: run[s] for n, run in runs.items()}) for s in ("quadlin", *PEERS))]
        )
        for name, run in runs.items():
            if min(run[peer].get("seconds", LIMIT) for peer in PEERS) < run["quadlin"]["seconds"]:
                losses.append([name, *map(peers.outcome, run.values())])
    print_table(["Files: mean time (proved)", "quadlin", *PEERS], summary)
    print_table(["Where a peer was faster", "quadlin", *PEERS], losses)
    rows = [
        [name, *map(peers.outcome, measure(log, name, REPORT_LIMIT).values())] for name in files(*REPORTED)
    ]
    print_table([f"Harder files, {REPORT_LIMIT} s", "quadlin", *PEERS], rows)


if __name__ == "__main__":
    main()
