"""How good the solutions are after a few seconds, on one thread and over five seeds.

The parts are `memory`, `plain`, `peers`, `chart` and `tiny`. By default all of them run.
"""

import csv
import json
import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import quadlin as ql
from benchmarks.annealers import LARGEST_FOR_TABU, Samplers
from benchmarks.harness import APPLICATIONS, FRONTIER, ROOT, Log, Run, best_time, frontier_rows, print_table
from quadlin.solving.compiling import load_all

CASES = Path(os.environ.get("QUADLIN_CASES", ROOT.parent / "shared" / "cases" / "files"))
SEEDS, LIMITS, CHART_LIMITS = range(5), (1, 10), (0.1, 0.3, 1, 3, 10)
PEERS = {"annealing": "dwave-samplers' annealer", "tabu": "dwave-samplers' tabu search"}


def _draw(Q: Any, density: int, seed: int) -> None:
    for i in range(len(Q)):
        for j in range(i, len(Q)):
            if i < j:
                seed = seed * 16807 % (2**31 - 1)
                if 100 * seed / 2**31 > density:
                    continue
            seed = seed * 16807 % (2**31 - 1)
            Q[i, j] = Q[j, i] = int(201 * seed / 2**31) - 100


def palubeckis(n: int, density: int, seed: int) -> ql.Problem:
    """By G. Palubeckis's generator."""
    import numba

    numba.njit(_draw)(Q := np.zeros((n, n), np.int8), density, seed)
    return ql.Problem(Q, sense="max")


def colouring(vertices: int, colours: int, degree: float, penalty: float) -> ql.Problem:
    """A random graph with a planted colouring. A clash costs 1, and a vertex the penalty for its square."""
    rng = np.random.default_rng(0)
    planted = rng.permutation(vertices) % colours
    chance = degree / (vertices - vertices / colours)
    edges = np.triu((rng.random((vertices, vertices)) < chance) & (planted[:, None] != planted), 1)
    one_each = penalty * (np.ones((colours, colours)) - 2 * np.eye(colours))
    Q = sp.kron(sp.csr_array(1.0 * edges), sp.eye_array(colours)) + sp.kron(sp.eye_array(vertices), one_each)
    return ql.Problem(Q, sense="min", offset=penalty * vertices)


class Instance:
    """The peers get its rows with a `penalty`. `known` is the best value that is published."""

    def __init__(self, name: str, build: Callable[[], Any], known: float, penalty: float = 0.0) -> None:
        self.name, self._build, self.known, self._penalty = name, build, known, penalty

    @cached_property
    def problem(self) -> Any:
        return self._build()

    @cached_property
    def _samplers(self) -> Samplers:
        return Samplers(self.problem, self._penalty)

    def _run(self, solver: str, limit: float, seed: int) -> Run:
        problem = self.problem
        if solver in PEERS:
            is_refused = solver == "tabu" and problem.n > LARGEST_FOR_TABU
            objective, seconds = None if is_refused else getattr(self._samplers, solver)(limit, seed), limit
        else:
            # The target only spares the rest of the limit. The published values have three decimals.
            options = {"method": solver, "target": self.known - problem.sign * 1e-3, "seed": seed}
            result = ql.solve(problem.replace(), time_limit=limit, **options)
            assert result.bound is None or problem.sign * (result.bound - self.known) >= -1e-3, self.name
            objective, seconds = result.objective, result.seconds
        short = math.inf if objective is None else round(problem.sign * (self.known - objective), 2)
        return {"short": short, "seconds": seconds}

    def runs(self, log: Log, solver: str, limit: float, seeds: range = SEEDS) -> list[Run]:
        return [
            log.run(f"{self.name} {solver} {limit} {seed}", self._run, solver, limit, seed) for seed in seeds
        ]

    def shortfalls(self, log: Log, solver: str, limit: float, seeds: range = SEEDS) -> list[float]:
        return [run["short"] for run in self.runs(log, solver, limit, seeds)]


def _rows(path: Path, prefix: str = "") -> list[dict[str, str]]:
    with open(path, newline="") as stream:
        return [row for row in csv.DictReader(stream) if row.get("file", "").startswith(prefix)]


def _dense() -> Iterator[Instance]:
    for row in _rows(APPLICATIONS / "palubeckis.csv"):
        build = partial(palubeckis, *(int(row[key]) for key in ("n", "density", "seed")))
        yield Instance(row["name"], build, float(row["best_known"]))


def _gset() -> Iterator[Instance]:
    for name, row in frontier_rows("gset/").items():
        yield Instance(name, partial(ql.read, FRONTIER / row["file"]), float(row["value"]))


def files(prefix: str, penalty: Callable[[str, float], float] = lambda *_: 0) -> Iterator[Instance]:
    for row in _rows(APPLICATIONS / "optima.csv", prefix):
        name, known = Path(row["file"]).name.partition(".")[0], float(row["value"])
        yield Instance(name, partial(ql.read, APPLICATIONS / row["file"]), known, penalty(name, known))


def _assignments() -> Iterator[Instance]:
    """The penalty is twice what an item costs in the optimum, on average."""
    return files("qap/", lambda name, known: 4 * known / int("".join(filter(str.isdigit, name))))


def _schedule() -> Iterator[Instance]:
    for path in CASES.glob("schedule_penalties.coo"):
        yield Instance(path.stem, partial(ql.read, path), 37)


def _colourings() -> Iterator[Instance]:
    for sizes in ((125, 5, 13, 1), (125, 5, 13, 4), (250, 8, 27, 1), (500, 12, 45, 2)):
        yield Instance("colouring {} {} {} {}".format(*sizes), partial(colouring, *sizes), 0)


CLASSES: dict[str, Callable[[], Iterator[Instance]]] = {
    "Palubeckis": _dense,
    "Gset": _gset,
    "spin glasses": partial(files, "spins/"),
    "QAPLIB": _assignments,
    "QPLIB_6757": partial(files, "groups/QPLIB_6757", lambda *_: 3),
    "schedule": _schedule,
    "colouring": _colourings,
}


def _shown(shortfalls: list[list[float]], known: list[float]) -> str:
    """The mean over the instances that got a solution with every seed."""
    is_relative = all(abs(value) > 50 for value in known)
    means = np.array([np.mean(own) for own in shortfalls]) / (np.abs(known) if is_relative else 1)
    if not len(found := means[np.isfinite(means)]):
        return "no solution"
    missing = f" ({len(means) - len(found)} unsolved)" * (len(found) < len(means))
    return (f"{found.mean():.3%}" if is_relative else f"{found.mean():.1f}") + missing


def plain(log: Log) -> None:
    """Plain `solve`, file by file."""
    rows = []
    for title, limits in (
        ("Palubeckis", (1, 3)),
        ("Gset", (1,)),
        ("spin glasses", (10,)),
        ("colouring", LIMITS),
    ):
        for instance in CLASSES[title]():
            for limit in limits:
                found, known = instance.shortfalls(log, "auto", limit), [instance.known]
                longest = max(run["seconds"] for run in instance.runs(log, "auto", limit))
                rows.append(
                    [instance.name, limit, _shown([found], known), _shown([[max(found)]], known), longest]
                )
    print_table(["File", "Limit", "Mean shortfall", "Worst", "Longest run"], rows)


def peers(log: Log) -> None:
    """Where the heuristic reaches the known value with every seed, no peer is run with more than one."""
    rows, classes = [], []
    for title, instances in CLASSES.items():
        known, found = [], dict[tuple[float, str], list[list[float]]]()
        for instance in instances():
            known.append(instance.known)
            for limit in LIMITS:
                own = instance.shortfalls(log, "heuristic", limit)
                seeds = SEEDS if max(own) > 0 else SEEDS[:1]
                cells = {"heuristic": own} | {
                    peer: instance.shortfalls(log, peer, limit, seeds) for peer in PEERS
                }
                for solver, shortfalls in cells.items():
                    found.setdefault((limit, solver), []).append(shortfalls)
                shown = (_shown([shortfalls], known[-1:]) for shortfalls in (*cells.values(), [max(own)]))
                rows.append([instance.name, limit, *shown, sum(short <= 0 for short in own)])
        for limit in LIMITS if known else ():
            classes.append(
                [title, limit, *(_shown(found[limit, solver], known) for solver in ("heuristic", *PEERS))]
            )
    print_table(["File", "Limit", "quadlin", *PEERS.values(), "quadlin's worst", "Its hits"], rows)
    print_table(["Class", "Limit", "quadlin", *PEERS.values()], classes)


def chart(log: Log) -> None:
    from quadlin.study.plotting import COLOURS, new_panels

    instances = {"p3000.1, a dense QUBO": next(_dense()), "P16_1, a spin glass": next(files("spins/P16"))}
    for axes, (title, instance) in zip(new_panels(2, 3.4), instances.items(), strict=True):
        solvers = {"heuristic": "quadlin's heuristic"} | PEERS
        for (solver, label), colour, marker in zip(solvers.items(), COLOURS, "os^", strict=False):
            means = [np.mean(instance.shortfalls(log, solver, limit)) for limit in CHART_LIMITS]
            axes.plot(
                CHART_LIMITS,
                100 * np.array(means) / abs(instance.known),
                marker=marker,
                color=colour,
                label=label,
                clip_on=False,
            )
        axes.set(title=title, xscale="log", xlabel="Time limit, seconds")
        axes.set_xticks(CHART_LIMITS, [f"{limit:g}" for limit in CHART_LIMITS])
        axes.set_yscale("symlog", linthresh=0.01)
        axes.yaxis.set_major_formatter("{x:g}%")
    axes.set_ylim(0, 30)
    axes.figure.axes[0].set_ylabel("Short of the best known value")
    axes.figure.axes[0].legend(frameon=False)
    axes.figure.savefig(ROOT / "docs" / "solutions.png", dpi=110, metadata={"Software": None})


def measure_here(name: str) -> None:
    import resource

    result = ql.solve(next(own for own in _dense() if own.name == name).problem, time_limit=30)
    unit = 1 if sys.platform == "darwin" else 1024
    print(
        json.dumps({"gap": result.gap, "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9})
    )


def _in_new_process(name: str) -> Run:
    code = f"from benchmarks.solutions import measure_here; measure_here({name!a})"
    return dict(json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)))


def memory(log: Log) -> None:
    """It must come first, for on Linux a new process inherits its parent's peak."""
    runs = {own.name: log.run(f"memory {own.name}", _in_new_process, own.name) for own in _dense()}
    print_table(
        ["File", "Gap after 30 s", "GB"],
        [[name, f"{run['gap']:.1%}", run["GB"]] for name, run in runs.items()],
    )


def tiny(_: Log) -> None:
    """Building and solving, in milliseconds. Each is the mean over the seeds of the best of 50 calls."""
    import dimod

    def ours(Q: Any) -> object:
        return ql.solve(ql.Problem(Q, sense="min")).objective

    def theirs(Q: Any) -> object:
        return dimod.ExactSolver().sample(dimod.BQM(Q, "BINARY")).first.energy

    rows, rngs = [], [np.random.default_rng(seed) for seed in SEEDS]
    for n, solvers in ((8, (ours, theirs)), (30, (ours,))):
        for kind, matrices in (
            ("integers", [rng.integers(-100, 101, (n, n)) for rng in rngs]),
            ("floats", [rng.normal(size=(n, n)) for rng in rngs]),
        ):
            times = [
                1e3 * np.mean([best_time(partial(solver, Q), 50) for Q in matrices]) for solver in solvers
            ]
            rows.append([n, kind, *times, *[""] * (2 - len(times))])
    print_table(["Variables", "Data", "quadlin", "dimod's ExactSolver"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, plain, peers, chart, tiny)}
    load_all()
    for chosen in sys.argv[1:] or parts:
        parts[chosen](Log("solutions"))
