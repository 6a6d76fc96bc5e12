"""A ranking in words: what to use, and what to keep in mind."""

from quadlin.base.errors import counted
from quadlin.study.ranking import TIE_SHARE, Ranking, Standing
from quadlin.study.records import FAILURES, PLAIN, PLAIN_VARIANT


def answer(ranking: Ranking) -> str:
    if all(run.status in FAILURES for run in ranking.runs):
        return "No run has given a result yet."
    standings = ranking.standings
    models = [standing for standing in standings if standing.variant != PLAIN_VARIANT]
    return " ".join(_lead(*standings[:2]) + _plain_behind(standings) + _nearest(models))


def _lead(best: Standing, second: Standing | None = None) -> list[str]:
    plain = best.variant == PLAIN_VARIANT
    lines = ["Use plain solve: name no formulation." if plain else f"Use {best.variant}."]
    if not best.solved:
        rival = f", against {second.gap:.1%} for {second.variant}" if second else ""
        return [*lines, f"No variant solved a case, and it left the least mean gap: {best.gap:.1%}{rival}."]
    cases_run = counted(best.cases, "case")
    lines.append(f"It solved {best.solved} of {cases_run}, in {best.seconds:.3g} s on average.")
    if second is None:
        return lines
    rival = f"{'The best formulation is' if plain else 'Next is'} {second.variant}"
    if not second.solved:
        return [*lines, f"{rival}, which solved none and left a mean gap of {second.gap:.1%}."]
    ratio = second.seconds / max(best.seconds, 1e-9)
    lines.append(f"{rival}, which solved {second.solved} and took {ratio:.2f} times as long.")
    return lines + ["That is too close to call."] * (second.solved == best.solved and ratio < 1 + TIE_SHARE)


def _plain_behind(standings: list[Standing]) -> list[str]:
    return [
        f"Plain solve has rank {rank}: it solved {standing.solved}, in {standing.seconds:.3g} s on average."
        for rank, standing in enumerate(standings[2:], 3)
        if standing.variant == PLAIN_VARIANT
    ]


def _nearest(models: list[Standing]) -> list[str]:
    """Where even the best formulation leaves cases open, the one to take depends on what is wanted."""
    if len(models) < 2 or models[0].solved == models[0].cases:
        return []
    lines = []
    solutions = [(s.distances.solution, s.variant) for s in models]
    for what, means in (
        ("solutions", solutions),
        ("bounds", [(s.distances.bound, s.variant) for s in models]),
    ):
        if known := [(mean, variant) for mean, variant in means if mean]:
            mean, variant = min(known, key=lambda pair: pair[0])
            lines.append(f"Of the formulations, {variant} had the {what} nearest to the optimum: {mean} off.")
    return lines


def caveats(ranking: Ranking) -> list[str]:
    notes, runs = [], ranking.runs
    if failed := [run for run in runs if run.status in FAILURES]:
        runs_failed = counted(len(failed), "run failed and counts", "runs failed and count")
        notes.append(f"{runs_failed} as unsolved. The first: {failed[0].message}.")
    if numerical := sum(run.status == "numerical" for run in runs):
        notes.append(
            f"In {counted(numerical, 'run')} the solver's claim failed its check, which counts as unsolved."
        )
    if left := len(set(runs) - {run for case in ranking.cases for run in case.values()}):
        notes.append(
            f"{counted(left, 'run is', 'runs are')} not ranked, because not every variant ran on every case."
        )
    limits = {(run.time_limit, run.threads) for run in runs}
    protocols = {run.protocol for run in runs if not run.is_plain}
    changed = len({run.digest for run in runs}) > len({run.instance for run in runs})
    if len(limits) > 1 or len(protocols) > 1 or changed:
        notes.append(
            "The folder holds several limits, protocols or versions of a file; each is a case of its own."
        )
    if any(run.protocol == "paper" and run.solver == "highs" for run in runs):
        notes.append("The paper's protocol turns cuts off, but HiGHS cannot turn off its root cuts.")
    return notes + _missing_optima(ranking)


def _missing_optima(ranking: Ranking) -> list[str]:
    optima = [next(iter(case.values())).optimum for case in ranking.cases]
    notes = []
    if zeros := optima.count(0):
        notes.append(f"The distances leave out {zeros} of the cases, where the optimum is 0.")
    infeasible = sum(any(run.status == "infeasible" for run in case.values()) for case in ranking.cases)
    if (unknown := optima.count(None) - infeasible) <= 0:
        return notes
    if any(run.is_plain for run in ranking.runs):
        notes.append(f"The distances leave out {unknown} of the cases, where plain solve proved no optimum.")
    elif ranking.standings[0].solved < len(optima):
        notes.append(f"To compare with plain solve, and with the optima that it proves, add `-f {PLAIN}`.")
    return notes
