"""The paper's experiment on its three kinds of instances: small by default, at its own scale with --full."""

import argparse

import quadlin as ql
from benchmarks.harness import RESULTS, files, load, print_table
from quadlin.linearization.catalog import CATALOG, is_precise
from quadlin.study import advice
from quadlin.study.contrasts import contrasts
from quadlin.study.ranking import Ranking

SMALL_LIMIT, FULL_LIMIT = 5, 3600
# Sizes and densities: of each kind, some that most models solve within the limit, and some that few do.
SMALL = {
    "balanced": [(10, None), (15, None), (20, None), (30, None)],
    "beasley": [(50, None), (60, None), (80, None), (150, None)],
    "be": [(20, 0.8), (30, 0.3), (40, 0.3), (50, 1.0)],
}
HEADER = ["A", "B", "A wins : ties : B wins", "Time of B / A", "Solutions", "Bounds"]


def instances(kind: str, full: bool) -> dict[str, ql.Problem]:
    if full and kind != "balanced":
        return {name: load(name) for name in files(f"{kind}/*")}
    shapes, count = ([(n, None) for n in range(10, 101, 10)], 5) if full else (SMALL[kind], 1)
    drawn = ((n, ql.generate(kind, n, count, density=density)) for n, density in shapes)
    return {f"{kind}-{n}-{k + 1}": problem for n, problems in drawn for k, problem in enumerate(problems)}


def print_tables(ranking: Ranking) -> None:
    print_table(ranking.columns, [standing.cells() for standing in ranking.standings[:12]])
    print_table(HEADER, contrasts(ranking.cases))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    parser.add_argument("--solver", default="highs")
    parser.add_argument("--scheduler")
    options = parser.parse_args()
    root, every_run = RESULTS / ("paper-full" if options.full else "paper"), []
    for kind in SMALL:
        runs = ql.compare(
            instances(kind, options.full),
            root / kind,
            ["solve", "paper", "ORSTD"],
            ["unit", "dual", "tight"],
            solvers=options.solver,
            time_limit=FULL_LIMIT if options.full else SMALL_LIMIT,
            protocol="paper",
            scheduler=options.scheduler,
            callback=lambda progress, kind=kind: print(
                f"{kind}: {progress.done}/{progress.total}", end="\r", flush=True
            ),
        )
        ranking = Ranking(runs)
        print(f"\n{ql.report(root / kind)}", advice.answer(ranking), *advice.caveats(ranking), sep="\n")
        print_tables(ranking)
        every_run += runs
    print("\nAll three kinds")
    print_tables(Ranking(every_run))
    models = [run for run in every_run if not run.is_plain]
    for title, precise in (("Precise", True), ("Restricted", False)):
        cases = Ranking([run for run in models if is_precise(CATALOG[run.formulation]) == precise]).cases
        print_table([f"{title} only: A", *HEADER[1:]], [c for c in contrasts(cases) if "weights" in c.first])


if __name__ == "__main__":
    main()
