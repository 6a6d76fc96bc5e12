"""Every method, alone and through the route, against exact arithmetic, with nothing to hide a bad prune.

QUADLIN_CONFORMANCE sets the number of problems, and QUADLIN_FIRST_SEED moves all their seeds on.
"""

import os
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import quadlin as ql
from quadlin.heuristics.annealing import Annealer
from quadlin.methods import registry
from quadlin.methods.combinatorial.assignment import Assignment
from quadlin.methods.combinatorial.groups import Groups
from quadlin.methods.combinatorial.knapsack import Knapsack
from quadlin.methods.combinatorial.packing import Packing
from quadlin.methods.enumeration import exhaustive, small
from quadlin.methods.sdp.bounding import Tuning
from quadlin.reductions.penalties import cases
from quadlin.search import tree
from quadlin.search.run import Run
from quadlin.solving import decomposition, formulation
from quadlin.solving.scheduler import Scheduler
from quadlin.solving.supervisor import Solve
from tests.clocks import limit_work
from tests.conformance import penalized
from tests.conformance.problems import WITH_SIDE_ROWS, case, exact_value, feasible
from tests.helpers import SOLVERS, new_search

COUNT, BATCH = int(os.environ.get("QUADLIN_CONFORMANCE", 300)), 50
FRESH = int(os.environ.get("QUADLIN_FIRST_SEED", 0))
FORMULATIONS = [
    ("ORSTD", "unit"),
    ("RLT", "unit"),
    ("GLOVER", "unit"),
    ("ORPK", "unit"),
    ("ORGW-g-d", "tight"),
]
INCOMPLETE = [method.name for method in registry.METHODS if not method.complete]
# Counted work, and only a safeguard: a run that reaches it still has its bound checked.
WORK_LIMIT = 10
# Without the reductions, huge terms leave two methods little but enumeration. They are stopped then.
HUGE_TERMS_LIMIT = 0.25


def weaken(patch, rng):
    """No heuristic finds anything, and the trees hand small pieces of work around."""
    patch.setattr(Annealer, "run", lambda *_, **__: None)
    patch.setattr(Annealer, "polish", lambda self, x: self.search.offer(x))
    patch.setattr(formulation, "cross_check", lambda _: None)
    patch.setattr(small, "MOST_VARIABLES", rng.spawn(1)[0].choice([4, 12, 20]))
    patch.setattr(exhaustive, "MOST_VARIABLES", rng.spawn(1)[0].choice([0, 0, 0, 16, 42]))
    patch.setattr(tree, "MEMORY", rng.choice([0, 20_000, 1 << 28]))
    tuning = Tuning(rng.choice([9, 14]), rng.random() < 0.5, rng.choice([4, 12, 120]))
    patch.setattr(registry, "Tuning", lambda: tuning)
    budget = int(rng.choice([1, 2000, 10**6]))
    branchers = {
        "packing": partial(Packing, budget=budget),
        "knapsack": partial(Knapsack, budget=budget),
        "groups": partial(Groups, budget=budget),
        "enumeration": lambda search: exhaustive.Exhaustive(search, max(1, search.problem.n - budget % 3)),
        "assignment": partial(Assignment, most_passes=int(rng.choice([1, 100]))),
    }
    methods = [
        m._replace(start=registry._on_tree(m.name, branchers[m.name])) if m.name in branchers else m
        for m in registry.METHODS
    ]
    patch.setattr("quadlin.solving.scheduler.METHODS", methods)
    return methods


def check_claims(example, status, x, bound, tolerance):
    problem, best = example.problem, example.best
    sign, noise = int(problem.sign), Fraction(example.noise)
    if x is not None:
        assert feasible(problem, np.array([x.tolist()], object))[0]
    if status == "infeasible":
        assert best is None
    if status == "optimal":
        assert sign * (best - exact_value(problem, x)) <= Fraction(tolerance) + noise
        assert tolerance <= example.most_tolerance
    elif bound is not None and best is not None:
        assert sign * (Fraction(bound) - best) >= 0


def run(example, rng, formulation=None, weights="unit", work=WORK_LIMIT, **options):
    """Check the result, and also what would have been reported had the solve stopped at a change."""
    options = {"solver": None, "time_limit": None, "protocol": "default", "seed": 0} | options
    solve, changes = Solve(example.problem, formulation, weights, **options), []
    last = rng.integers(1, 12) if rng.random() < 0.1 else None

    def watch():
        changes.append(None)
        if options["threads"] == 1 and (len(changes) < 12 or len(changes).bit_count() == 1):
            check_claims(example, *solve._verdict())
        if len(changes) == last:
            solve.control.stop(ql.Status.INTERRUPTED)

    solve.run.on_change = watch
    with pytest.MonkeyPatch.context() as patch:
        limit_work(patch, work)
        result = solve.result()
    check_claims(example, result.status, result.x, result.bound, result.tolerance)
    if result.x is not None:
        assert result.objective == float(exact_value(example.problem, result.x))
    return "stopped" if result.status == "time_limit" and work < WORK_LIMIT else result.status.value


def alone(patch, method):
    """Let `solve` give the whole problem to this method, with no reduction or enumeration before it."""
    patch.setattr(Scheduler, "methods", lambda *_: [method])
    patch.setattr(decomposition, "solve", decomposition.by_methods)


def ways(seed, patch):
    """Each way to solve one problem, with its status."""
    example, rng = case(seed), np.random.default_rng([seed, 1])
    methods, threads = weaken(patch, rng), 1 + int(rng.integers(2))
    search = new_search(example.problem)
    for method in (method for method in methods if method.accepts(search)):
        with pytest.MonkeyPatch.context() as inner:
            alone(inner, method)
            options = {"solver": rng.choice(SOLVERS).item()} if method.name == "milp" else {}
            huge_terms = "dominant" in example.name or "penalty" in example.name
            if huge_terms and method.name in ("semidefinite", "groups"):
                options = {"work": HUGE_TERMS_LIMIT}
            yield method.name, partial(run, example, rng, threads=threads, **options)
    yield "route", partial(run, example, rng, threads=3 - threads)
    if seed % 2:  # the slowest way, most of all with aggregation on an assignment
        formulation = FORMULATIONS[rng.integers(len(FORMULATIONS) - ("assignment" in example.name))]
        yield "named", partial(run, example, rng, *formulation, threads=1, solver=rng.choice(SOLVERS).item())


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [k + start for k in range(FRESH, FRESH + COUNT // 2, BATCH) for start in (WITH_SIDE_ROWS, 0)],
)
def test_no_claim_is_false(first, record_property):
    statuses = Counter()
    for seed in range(first, first + BATCH):
        with pytest.MonkeyPatch.context() as patch:
            for way, solve in ways(seed, patch):
                try:
                    statuses[way, solve()] += 1
                except Exception as error:
                    error.add_note(f"{case(seed).name}; {way} with {solve.args[2:]} {solve.keywords}")
                    raise
    record_property("statuses", {f"{way}: {status}": count for (way, status), count in statuses.items()})
    # Claiming nothing would pass the checks above. Only the incomplete methods may give up as a rule.
    assert {way for way, status in statuses if status == "optimal"} >= {
        "route",
        "named",
        "milp",
        "semidefinite",
    }
    undecided = [
        n
        for (way, status), n in statuses.items()
        if status in ("numerical", "time_limit") and way not in INCOMPLETE
    ]
    assert sum(undecided) <= 2


@pytest.mark.parametrize("seed", [3844, 7232, 14893, 18555, 19269, 19838])
def test_problems_that_mislead_a_solver_or_hide_their_small_terms(seed, monkeypatch):
    assert "optimal" in [solve() for _, solve in ways(seed, monkeypatch)]


@pytest.mark.parametrize(
    "first", range(penalized.PENALIZED + FRESH, penalized.PENALIZED + FRESH + COUNT // 2, 5 * BATCH)
)
@pytest.mark.slow
def test_no_claim_on_a_penalized_problem_is_false(first, record_property):
    statuses, steps = Counter(), Counter()
    for seed in range(first, first + 5 * BATCH):
        example, rng, noted = penalized.case(seed), np.random.default_rng([seed, 1]), set()
        with pytest.MonkeyPatch.context() as patch:
            weaken(patch, rng)
            patch.setattr(small, "MOST_VARIABLES", rng.choice([4, 12]))
            # Enumeration takes over from the cases soon, or only once they are stuck.
            patch.setattr(exhaustive, "MOST_VARIABLES", penalized.SIZE)
            patch.setattr(exhaustive, "_QUICK", 0)
            patch.setattr(exhaustive, "_SECONDS_PER_POINT", rng.choice([0.01, 1, 1, 1]) / 2**penalized.SIZE)
            patch.setattr(cases, "_GROWTH", rng.choice([1, 3]))
            patch.setattr(Run, "note", lambda _, step, noted=noted: noted.add(step.split(" (")[0]))
            try:
                statuses[run(example, rng, threads=1 + seed % 11 // 10)] += 1
            except Exception as error:
                error.add_note(example.name)
                raise
        steps.update(noted)
    record_property("statuses", {f"penalized: {key}": count for key, count in (statuses + steps).items()})
    assert set(statuses) <= {"optimal", "interrupted"}
    assert min(steps["squared penalties"], 3 * steps["broken rows"]) > 3 * BATCH
