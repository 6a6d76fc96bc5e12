"""Every method, alone and through the scheduler, against exact arithmetic, with nothing to hide a bad prune.

QUADLIN_CONFORMANCE sets the number of problems, and QUADLIN_FIRST_SEED moves all their seeds on.
"""

import os
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import quadlin as ql
from quadlin.base.parameters import Parameters
from quadlin.methods import registry
from quadlin.methods.enumeration.exhaustive import ExhaustiveParameters
from quadlin.methods.interface import Stage
from quadlin.methods.registry import SelectionParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.reductions.penalties.cases import PenaltyParameters
from quadlin.search.tree import TreeParameters
from quadlin.solving.binary_solve import Solve
from quadlin.solving.formulation import CrossCheckParameters
from tests.clocks import limit_work
from tests.conformance import penalized
from tests.conformance.problems import WITH_SIDE_ROWS, case, exact_value, feasible
from tests.helpers import SOLVERS, new_search
from tests.parameters import NO_HEURISTICS, alone, changed, forced_branching, small_steps

COUNT, BATCH = int(os.environ.get("QUADLIN_CONFORMANCE", 300)), 50
FRESH = int(os.environ.get("QUADLIN_FIRST_SEED", 0))
FORMULATIONS = [
    ("ORSTD", "unit"),
    ("RLT", "unit"),
    ("GLOVER", "unit"),
    ("COMPACT", "unit"),
    ("ORPK", "unit"),
    ("ORGW-g-d", "tight"),
]
INCOMPLETE = [method.name for method in registry.METHODS if not method.complete]
# Counted work, and only a safeguard: a run that reaches it still has its bound checked.
WORK_LIMIT = 10
# Without the reductions, huge terms leave three methods little but enumeration. They are stopped then.
# So is the convex method, whose bound is not made for these objectives.
HUGE_TERMS_LIMIT = 0.25
TOO_WIDE_FOR_AN_LP = ("near 2^53", "levels", "cancelling")


def weakened(rng, n):
    """No heuristic finds anything, and the trees hand small pieces of work around."""
    small, enumerable = (int(rng.spawn(1)[0].choice(sizes)) for sizes in ([4, 12, 20], [0, 0, 0, 16, 42]))
    memory, leaf_size, rounding = (
        int(rng.choice([0, 20_000, 1 << 28])),
        rng.choice([9, 14]),
        rng.random() < 0.5,
    )
    most_rounds, steps = rng.choice([4, 12, 120]), int(rng.choice([1, 2000, 10**6]))
    return [
        NO_HEURISTICS,
        CrossCheckParameters(enabled=False),
        SelectionParameters(small=small, enumerable=enumerable),
        TreeParameters(memory=memory),
        SemidefiniteParameters(leaf_size=leaf_size, rounding=rounding, most_rounds=most_rounds),
        ExhaustiveParameters(table_bits=max(1, n - steps % 3)),
        *small_steps(steps, int(rng.choice([1, 100]))),
        *forced_branching(rng.spawn(1)[0]),
    ]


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


def run(example, rng, sets, formulation=None, weights="unit", work=WORK_LIMIT, steps=None, **options):
    """Check the result, and also what would have been reported had the solve stopped at a change."""
    changes, last = [], rng.integers(1, 12) if rng.random() < 0.1 else None

    class Watched(Solve):
        def on_change(self):
            changes.append(None)
            if options["threads"] == 1 and (len(changes) < 12 or len(changes).bit_count() == 1):
                check_claims(example, *self.verdict())
            if len(changes) == last:
                self.control.stop(ql.Status.INTERRUPTED)

    with pytest.MonkeyPatch.context() as patch:
        limit_work(patch, work)
        result = Watched(
            example.problem, formulation, weights, parameters=Parameters(*sets), **options
        ).result()
    if steps is not None:
        steps.update({step.split(" (")[0] for step in result.steps})
    check_claims(example, result.status, result.x, result.bound, result.tolerance)
    if result.x is not None:
        assert result.objective == float(exact_value(example.problem, result.x))
    return "stopped" if result.status == "time_limit" and work < WORK_LIMIT else result.status.value


def ways(seed):
    """Each way to solve one problem, with its status."""
    example, rng = case(seed), np.random.default_rng([seed, 1])
    sets, threads = weakened(rng, example.problem.n), 1 + int(rng.integers(2))
    search = new_search(example.problem)
    for method in registry.METHODS:
        if Stage.COMPONENT in method.stages and method.accepts(search):
            options = {"solver": rng.choice(SOLVERS).item()} if method.name == "milp" else {}
            huge_terms = "dominant" in example.name or "penalty" in example.name
            too_wide = huge_terms or any(kind in example.name for kind in TOO_WIDE_FOR_AN_LP)
            is_slow = {"semidefinite": huge_terms, "groups": huge_terms, "branch and cut": too_wide}
            if is_slow.get(method.name) or method.name == "convex":
                options = {"work": HUGE_TERMS_LIMIT}
            yield (
                method.name,
                partial(run, example, rng, alone(sets, method.name), threads=threads, **options),
            )
    yield "scheduler", partial(run, example, rng, sets, threads=3 - threads)
    if seed % 2:  # the slowest way, most of all with aggregation on an assignment
        formulation = FORMULATIONS[rng.integers(len(FORMULATIONS) - ("assignment" in example.name))]
        yield (
            "named",
            partial(run, example, rng, sets, *formulation, threads=1, solver=rng.choice(SOLVERS).item()),
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "first",
    [k + start for k in range(FRESH, FRESH + COUNT // 2, BATCH) for start in (WITH_SIDE_ROWS, 0)],
)
def test_no_claim_is_false(first, record_property):
    statuses = Counter()
    for seed in range(first, first + BATCH):
        for way, solve in ways(seed):
            try:
                statuses[way, solve()] += 1
            except Exception as error:
                error.add_note(f"{case(seed).name}; {way} with {solve.args[3:]} {solve.keywords}")
                raise
    record_property("statuses", {f"{way}: {status}": count for (way, status), count in statuses.items()})
    # Claiming nothing would pass the checks above. Only the incomplete methods may give up as a rule.
    assert {way for way, status in statuses if status == "optimal"} >= {
        "scheduler",
        "named",
        "milp",
        "semidefinite",
        "branch and cut",
        "convex",
    }
    undecided = [
        n
        for (way, status), n in statuses.items()
        if status in ("numerical", "time_limit") and way not in INCOMPLETE
    ]
    assert sum(undecided) <= 2


@pytest.mark.parametrize("seed", [3844, 7232, 14893, 18555, 19269, 19838])
def test_problems_that_mislead_a_solver_or_hide_their_small_terms(seed):
    assert "optimal" in [solve() for _, solve in ways(seed)]


@pytest.mark.parametrize(
    "first", range(penalized.PENALIZED + FRESH, penalized.PENALIZED + FRESH + COUNT // 2, 5 * BATCH)
)
@pytest.mark.slow
def test_no_claim_on_a_penalized_problem_is_false(first, record_property):
    statuses, steps = Counter(), Counter()
    for seed in range(first, first + 5 * BATCH):
        example, rng = penalized.case(seed), np.random.default_rng([seed, 1])
        sets = weakened(rng, example.problem.n)
        sets += [SelectionParameters(small=rng.choice([4, 12]), enumerable=penalized.SIZE, quick=0)]
        # Enumeration takes over from the cases soon, or only once they are stuck.
        seconds = rng.choice([0.01, 1, 1, 1]) / 2**penalized.SIZE
        sets = changed(sets, ExhaustiveParameters, seconds_per_point=seconds)
        sets += [PenaltyParameters(most_growth=rng.choice([1, 3]))]
        try:
            statuses[run(example, rng, sets, steps=steps, threads=1 + seed % 11 // 10)] += 1
        except Exception as error:
            error.add_note(example.name)
            raise
    record_property("statuses", {f"penalized: {key}": count for key, count in (statuses + steps).items()})
    assert set(statuses) <= {"optimal", "interrupted"}
    assert min(steps["squared penalties"], 3 * steps["broken rows"]) > 3 * BATCH
