"""Every way to list, alone, against exact arithmetic on hostile numbers, and with no neighbours to help."""

import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.base.parameters import Parameters
from quadlin.heuristics.neighbours import NeighbourParameters
from quadlin.methods.enumeration.original_variables import OriginalVariablesParameters
from quadlin.methods.interface import Stage
from quadlin.methods.partition import PartitionParameters
from quadlin.methods.registry import METHODS, SelectionParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.solving.kbest.api import KBestSolve
from tests.conformance.problems import WITH_SIDE_ROWS, case, feasible, integers
from tests.conformance.test_methods import COUNT, FRESH, weakened
from tests.helpers import assignment_rows, new_search, points
from tests.parameters import changed

SIZE, BATCH = 10, 50


def ranked(problem):
    """The exact value of each feasible point, to be maximized."""
    X = points(problem.n) if problem.n == SIZE else np.eye(5)[list(itertools.permutations(range(5)))]
    X = X.reshape(len(X), -1).astype(int).astype(object)
    X = X[feasible(problem, X)]
    Q, denominator = integers(int(problem.sign) * np.r_[problem.Q.toarray(), problem.c[None]])
    values = ((X @ Q[:-1] + Q[-1]) * X).sum(axis=1)
    offset = int(problem.sign) * Fraction(problem.offset)
    return {tuple(x): Fraction(value, denominator) + offset for x, value in zip(X, values, strict=True)}


def smaller(problem):
    """The first variables alone, or an assignment with its lines in the form that the method takes."""
    if problem.n == 25:
        side = LinearConstraint(problem.A[10:], problem.row_lower[10:], problem.row_upper[10:])
        return problem.replace(constraints=[LinearConstraint(assignment_rows(5), 1, 1), side])
    rows = [LinearConstraint(r.A[:, :SIZE], r.lb, r.ub) for r in problem.constraints]
    return problem.replace(Q=problem.Q[:SIZE, :SIZE], c=problem.c[:SIZE], constraints=rows)


def check(found, truth, count, within, example):
    sign, noise = int(example.problem.sign), 2 * Fraction(example.noise)
    listed = [tuple(x) for x in found.x.tolist()]
    values = [truth[x] for x in listed]
    assert len(set(listed)) == len(listed) <= (count or len(truth))
    assert found.objectives.tolist() == [sign * float(value) for value in values]
    assert (np.diff(sign * found.objectives) <= 0).all()
    assert (found.status == "infeasible") <= (not truth)
    rest = max((truth[x] for x in truth.keys() - listed), default=None)
    if rest is not None and found.bound is not None:
        assert float(rest - noise) <= sign * found.bound
    if found.status != "optimal":
        return
    tolerance = sign * (Fraction(found.bound) - Fraction(found.objectives[-1]))
    # The limits on the tolerance are for the optimum, so a value far below it may round by more.
    most = Fraction(example.most_tolerance) and Fraction(example.most_tolerance + 1e-7 * abs(values[-1]))
    assert tolerance <= most + 4 * Fraction(np.spacing(float(abs(values[-1])))) * (abs(values[-1]) > 2**45)
    least = -np.inf if within is None else max(truth.values()) - Fraction(within)
    assert within is None or min(values) >= least - most - noise - Fraction(within) / 10**9
    assert rest is None or len(listed) == count or rest < least


def ways(search, rng):
    """Each way to list, with parameters under which it is the only one."""
    sets = [
        *weakened(rng, search.problem.n),
        NeighbourParameters(most_batches=0),
        OriginalVariablesParameters(table_bits=int(rng.choice([3, 16]))),
        PartitionParameters(leaf_size=search.problem.n - 6),
        SemidefiniteParameters(
            leaf_size=rng.choice([2, 6]),
            rounding=False,
            most_rounds=rng.choice([4, 30]),
            decoding_steps=int(rng.choice([1, 2000, 2000])),
        ),
    ]
    for method in METHODS:
        too_slow = search.problem.n > SIZE and method.name in ("own bits", "partition")
        if Stage.POOL in method.stages and method.accepts(search) and not too_slow:
            yield method.step or method.name, changed(sets, SelectionParameters, forced=method.name, small=20)


class Interrupted(KBestSolve):
    """At the `last` change of its solutions or its bound."""

    def __init__(self, last, *arguments, **options):
        self.changes, self.last = itertools.count(), last
        super().__init__(*arguments, **options)

    def on_change(self):
        if next(self.changes) == self.last:
            self.control.stop(ql.Status.INTERRUPTED)


@pytest.mark.slow
@pytest.mark.parametrize(
    "first", [k + s for k in range(FRESH, FRESH + COUNT // 8, BATCH) for s in (WITH_SIDE_ROWS, 0)]
)
def test_no_list_is_wrong(first):
    statuses = Counter()
    for seed in range(first, first + BATCH):
        example, rng = case(seed), np.random.default_rng([seed, 2])
        problem = smaller(example.problem)
        truth, count, within = ranked(problem), [1, 2, 7, 25, None][rng.integers(5)], None
        if count is None or rng.random() < 0.3:
            values = sorted(truth.values(), reverse=True)[: rng.integers(1, 20)] or [0]
            within = float(values[0] - values[-1])
        for way, sets in ways(new_search(problem), rng):
            last = rng.integers(2, 12) if rng.random() < 0.2 else None
            solve = Interrupted(
                last, problem, count, within, threads=1 + seed % 2, parameters=Parameters(*sets)
            )
            try:
                check(found := solve.solutions(), truth, count, within, example)
            except Exception as error:
                error.add_note(f"{example.name}; {way}, count {count}, within {within}")
                raise
            statuses[way, found.status.value] += way in found.best.steps or found.status != "optimal"
    statuses = +statuses
    assert {status for _, status in statuses} == {"optimal", "infeasible", "interrupted"}
    proved = {way for way, status in statuses if status == "optimal"}
    assert proved >= {"enumeration", "semidefinite", "groups", "partition", "branch and cut"}
    assert "assignment" in proved or first > 0
