"""Where huge numbers cancel, no claim is false, and the tolerance covers every error."""

import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import quadlin as ql
from tests.conformance import cancelling
from tests.conformance.problems import exact_value
from tests.conformance.test_methods import COUNT, FRESH, run, weakened

BATCH = 60
every_batch = pytest.mark.parametrize(
    "first", range(cancelling.CANCELLING + FRESH, cancelling.CANCELLING + FRESH + COUNT, BATCH)
)


def solved_weakly(example, seed):
    rng = np.random.default_rng([seed, 1])
    try:
        return run(example, rng, weakened(rng, example.problem.n), threads=1)
    except Exception as error:
        error.add_note(example.name)
        raise


@pytest.mark.sweep
@every_batch
def test_fractional_penalties(first):
    statuses = Counter()
    for seed in range(first, first + BATCH):
        example = cancelling.penalty_case(seed)
        statuses[solved_weakly(example, seed)] += 1
        found, sign = ql.best_solutions(example.problem, 3), int(example.problem.sign)
        shortfall = sign * (example.best - exact_value(example.problem, found.x[0]))
        assert shortfall <= Fraction(found.best.tolerance) + Fraction(example.noise), example.name
    assert statuses["optimal"] > 0.8 * BATCH


@pytest.mark.sweep
@every_batch
def test_huge_couplings_of_spins(first):
    """The tolerance also covers what is lost on the way to bits."""
    for seed in range(first, first + BATCH):
        problem, energies = cancelling.spin_case(seed)
        result, best = ql.solve(problem), min(energies.values())
        allowed = Fraction(result.tolerance) + abs(best) / 10**14 + Fraction(2e-9)
        assert result.status == "optimal"
        assert energies[tuple(result.x.tolist())] - best <= allowed, seed
        assert abs(Fraction(result.objective) - best) <= allowed + Fraction(math.ulp(result.objective)), seed


@pytest.mark.sweep
@every_batch
def test_rows_with_large_constants_and_repeated_terms(first, tmp_path):
    statuses = Counter()
    for seed in range(first, first + BATCH):
        example, feasible = cancelling.row_case(seed, tmp_path)
        assert (example.problem.rows.met(cancelling.POINTS.astype(int)) == feasible).all(), example.name
        statuses[solved_weakly(example, seed)] += 1
    assert statuses["optimal"] > 0.8 * BATCH
