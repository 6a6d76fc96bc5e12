"""The paper's experiment on instances that no model solves: how far each ends from the proved optimum."""

import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean, median

from scipy.stats import binomtest

import quadlin as ql
from benchmarks.harness import INSTANCES, RESULTS, load, print_table
from quadlin.linearization.catalog import CATALOG, is_precise
from quadlin.study import advice
from quadlin.study.checks import conflicts, read_optima
from quadlin.study.contrasts import Pair, Score, questions
from quadlin.study.distances import distance
from quadlin.study.plotting import COLOURS, new_panels
from quadlin.study.ranking import Case, Ranking, winners
from quadlin.study.records import FAILURES, PLAIN_VARIANT, StudyRun

FOLDER, LIMIT = RESULTS / "paper-large", 40
SIZES, FILES = (60, 100), ("be/be100.{}.sparse", "be/be150.8.{}.sparse", "beasley/bqp250-{}.sparse")
TYPE_2 = ["ORGW-g-d", "ORGW-g+d", "ORPK-b", "GW-g-d", "PK-b"]
ENTRANTS = ((["solve", "basic", "ORSTD", *TYPE_2], ["unit", "dual", "tight"]), (["ORGW-a"], ["unit"]))
MEASURES = ("objective", "bound")
# How the names of each kind's instances start.
KINDS = {"all": "", "balanced": "balanced", "be": "be/", "bqp250": "beasley/"}


def instances() -> dict[str, ql.Problem]:
    drawn = {f"balanced-{n}-{k}": p for n in SIZES for k, p in enumerate(ql.generate("balanced", n, 2), 1)}
    return drawn | {name: load(name) for pattern in FILES for name in map(pattern.format, (1, 2))}


def run_all() -> list[StudyRun]:
    problems = instances()
    for names, weights in ENTRANTS:
        runs = ql.compare(
            problems,
            FOLDER,
            names,
            weights,
            solvers="scip",
            time_limit=LIMIT,
            protocol="paper",
            retry_failed=True,
            callback=lambda progress: print(f"{progress.done}/{progress.total}", end="\r", flush=True),
        )
    return runs


def off(runs: Iterable[StudyRun], measure: str) -> float:
    """The mean distance from the optimum, in percent. Without constraints, every run has both values."""
    return 100 * fmean(distance(getattr(run, measure), run.optimum) for run in runs)


def of_kind(runs: Iterable[StudyRun], kind: str) -> list[StudyRun]:
    return [run for run in runs if run.instance.startswith(KINDS[kind])]


def print_variants(by_variant: dict[str, list[StudyRun]]) -> None:
    rows = [
        [name, *("{:.0f}; {:.0f}".format(*(off(of_kind(own, kind), m) for m in MEASURES)) for kind in KINDS)]
        for name, own in by_variant.items()
    ]
    print_table(["% off: solution; bound", *KINDS], rows)


def print_models(by_variant: dict[str, list[StudyRun]]) -> None:
    rows = [
        [
            name,
            "unsolved" if any(run.lp_bound is None for run in own) else f"{off(own, 'lp_bound'):.0f}",
            *(round(median(getattr(run, field) for run in own)) for field in ("rows", "nodes")),
            max(run.weight_seconds for run in own),
        ]
        for name, own in by_variant.items()
    ]
    print_table(["Variant", "LP bound, % off", "Median rows", "Median nodes", "Most s for weights"], rows)


def print_winners(cases: Sequence[Case]) -> None:
    rows, tested = [], ql.formulations("paper")
    for case in cases:
        models = [run for run in case.values() if not run.is_plain]
        groups = models, [run for run in models if run.formulation in tested]
        best = [winners({run.variant: run for run in group}) for group in groups]
        rows.append([models[0].instance, *(", ".join(won[by]) for won in best for by in won)])
    print_table(["Instance", "Best solution", "Best bound", "Of the paper's models: solution", "Bound"], rows)


def _split(first: str, second: str, pairs: list[Pair]) -> dict[tuple[str, str], list[Pair]]:
    """The paper answers some questions for each weighting, and some for precise and restricted models."""
    parts = defaultdict(list)
    for a, b in pairs:
        parts[first, second].append((a, b))
        if first.endswith("weights"):
            group = "precise" if is_precise(CATALOG[a.formulation]) else "restricted"
            parts[f"{group}, {first}", second].append((a, b))
        elif b.weights and first != "type 1 aggregation":
            parts[first, f"{second}, {b.weights}"].append((a, b))
    return parts


def _verdict(pairs: list[Pair], measure: str) -> str:
    """Both means, and a sign test over the instances: the pairs of one instance are not independent."""
    names = {a.instance for a, _ in pairs}
    sides = [list(zip(*(pair for pair in pairs if pair[0].instance == name), strict=True)) for name in names]
    score = Score.of(off(b, measure) - off(a, measure) for a, b in sides)
    chance = binomtest(score.first, score.first + score.second).pvalue if score.ties < len(names) else 1
    means = " : ".join(f"{off(side, measure):.0f}" for side in zip(*pairs, strict=True))
    return f"{means} ({score.first} : {score.second}, p = {chance:.2g})"


def print_contrasts(runs: Sequence[StudyRun], kind: str) -> None:
    rows = [
        [*sides, *(_verdict(pairs, measure) for measure in MEASURES)]
        for question in questions(Ranking(of_kind(runs, kind)).cases)
        for sides, pairs in _split(*question).items()
    ]
    print_table([f"{kind}: A", "B", "Solution, % off (instances won)", "Bound"], rows)


def _family(run: StudyRun) -> str:
    if not run.weights:
        return "not aggregated"
    return "type 1" if run.formulation.endswith("-a") else f"type 2, {run.weights} weights"


def chart(by_variant: dict[str, list[StudyRun]], path: Path) -> None:
    shown = sorted(by_variant.values(), key=lambda own: -off(own, "objective"))
    families = sorted({_family(own[0]) for own in shown})
    panels = new_panels(2, 6.6)
    for axes, measure, title in zip(panels, MEASURES, ("Best solution", "Bound"), strict=True):
        for place, own in enumerate(shown):
            family, mean = _family(own[0]), off(own, measure)
            axes.barh(place, mean, color=COLOURS[families.index(family)], label=family)
            axes.plot([off([run], measure) for run in own], [place] * len(own), ".", color="#1c2329", ms=3)
            axes.annotate(
                f"{mean:.0f}", (1.06, place), xycoords=("axes fraction", "data"), ha="right", va="center"
            )
        axes.set(title=title, xlabel="% from the optimum: mean, and each instance", xlim=(0, None))
        axes.margins(y=0.01)
    panels[0].set_yticks(range(len(shown)), [own[0].variant.removesuffix(" scip") for own in shown])
    bars = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    figure = panels[0].figure
    figure.legend(
        map(bars.get, families), families, loc="outside lower center", ncols=5, frameon=False, fontsize=9
    )
    figure.savefig(path, dpi=110, metadata={"Software": None})


def main() -> None:
    runs, published = run_all(), INSTANCES / "optima.csv"
    ranking = Ranking(runs)
    print(f"\n{ql.report(FOLDER, published)}", advice.answer(ranking), *advice.caveats(ranking), sep="\n")
    if wrong := list(conflicts(runs, read_optima(published))):
        sys.exit("\n".join(wrong))
    if any(run.optimum is None or run.status in FAILURES for run in runs):
        sys.exit("an optimum is unproved or a run failed, so the tables would mislead")
    print(f"None of the {len(runs)} runs contradicts another, a proved optimum or a published one.")
    by_variant = {
        standing.variant: [case[standing.variant] for case in ranking.cases]
        for standing in ranking.standings
        if standing.variant != PLAIN_VARIANT
    }
    print_variants(by_variant)
    print_models(by_variant)
    print_winners(ranking.cases)
    for kind in KINDS:
        print_contrasts(runs, kind)
    chart(by_variant, FOLDER / "formulations.png")


if __name__ == "__main__":
    main()
