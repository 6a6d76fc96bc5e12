"""Every way to list, alone, against exact arithmetic on hostile numbers, and with no neighbours to help."""

import itertools
from collections import Counter
from fractions import Fraction
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods import partition
from quadlin.methods.enumeration import original_variables
from quadlin.methods.sdp.bounding import Tuning
from quadlin.solving.kbest import api, completion
from tests.conformance.problems import WITH_SIDE_ROWS, case, feasible, integers
from tests.conformance.test_methods import COUNT, FRESH, weaken
from tests.helpers import assignment_rows, new_search, points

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


def ways(search, methods, patch, rng):
    """Each is the only way to list, for as long as the caller is in its turn."""
    patch.setattr(completion, "offer_neighbours", lambda _: None)
    patch.setattr(
        original_variables,
        "OwnBits",
        partial(original_variables.OriginalVariables, table_bits=rng.choice([3, 16])),
    )
    if search.problem.n == SIZE:
        yield "enumeration"
    patch.setattr(original_variables, "MOST_BITS", 0)
    tuning = Tuning(
        int(rng.choice([2, 6])), False, int(rng.choice([4, 30])), int(rng.choice([1, 2000, 2000]))
    )
    patch.setattr("quadlin.methods.registry.Tuning", lambda: tuning)
    for method in (method for method in methods if method.lists and method.accepts(search)):
        patch.setattr(completion, "listing_methods", lambda *_, method=method: [method])
        patch.setattr(completion, "_OTHERS_SHARE", 0)
        yield method.name
    patch.setattr(completion, "listing_methods", lambda *_: [])
    patch.setattr(completion, "Partition", partial(partition.Partition, leaf=search.problem.n - 6))
    if search.problem.n == SIZE:
        yield "partition"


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
        with pytest.MonkeyPatch.context() as patch:
            methods = weaken(patch, rng)
            patch.setattr("quadlin.methods.enumeration.small.MOST_VARIABLES", 20)
            for way in ways(new_search(problem), methods, patch, rng):
                solve = api.KBestSolve(problem, count, within, time_limit=None, threads=1 + seed % 2, seed=0)
                changes, last = itertools.count(), rng.integers(2, 12) if rng.random() < 0.2 else None
                solve.run.on_change = partial(interrupt, solve, changes, last)
                try:
                    check(found := solve.solutions(), truth, count, within, example)
                except Exception as error:
                    error.add_note(f"{example.name}; {way}, count {count}, within {within}")
                    raise
                statuses[way, found.status.value] += 1
    assert {status for _, status in statuses} == {"optimal", "infeasible", "interrupted"}
    proved = {way for way, status in statuses if status == "optimal"}
    assert proved >= {"enumeration", "semidefinite", "groups", "partition"}
    assert "assignment" in proved or first > 0


def interrupt(solve, changes, last):
    if next(changes) == last:
        solve.control.stop(ql.Status.INTERRUPTED)
