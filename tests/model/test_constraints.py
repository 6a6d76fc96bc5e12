"""However rows are restated, they admit the points that exact arithmetic admits."""

import numpy as np
import pytest
import scipy.sparse as sp

import quadlin as ql
from quadlin.methods.lp import safe_rows
from quadlin.rows.integer import IntegerRows
from tests.conformance.problems import CORE, ROWS, SIZE, constraints, feasible
from tests.helpers import points

X = np.pad(points(CORE), ((0, 0), (0, SIZE - CORE))).astype(int)


def examples(kind, count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        problem = ql.Problem(np.zeros((SIZE, SIZE)), None, "max", 0, constraints(rng, "rows", kind))
        yield rng, problem, feasible(problem, X.astype(object)).tolist()


def admitted(rows, points):
    return [not rows.violated(x).any() for x in points]


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ROWS)
def test_restated_and_complemented_rows_agree_at_the_last_bit(kind):
    for rng, problem, truth in examples(kind, 40):
        base = rng.integers(0, 2, SIZE)
        turned = problem.rows.shifted(base, problem.A @ sp.diags_array(1.0 - 2 * base, format="csr"))
        assert admitted(problem.rows, X) == admitted(problem.rows.in_integers(), X) == truth
        assert admitted(turned.in_integers().without_redundant_sides(), X ^ base) == truth


@pytest.mark.sweep
@pytest.mark.parametrize("kind", ROWS)
def test_a_solver_gets_small_integers_that_lose_no_point(kind):
    false_points = np.zeros(2)
    for _, problem, truth in examples(kind, 60):
        rows = problem.rows.in_integers()
        rough = ql.linearize(problem.replace(constraints=safe_rows.rounded(rows)))
        for k, model in enumerate((rough, safe_rows.with_finer_rows(rough, rows))):
            assert abs(model.matrix.data).max(initial=0) <= 2**16
            assert np.array_equal(model.matrix.data, np.rint(model.matrix.data))
            sums = X @ model.matrix.T
            taken = ((model.row_lower <= sums) & (sums <= model.row_upper)).all(axis=1)
            assert taken[truth].all()
            false_points[k] += taken.sum() - sum(truth)
    if kind in ("big-M", "near 1e9"):
        assert false_points[1] < false_points[0] / 5


@pytest.mark.parametrize("kind", ROWS)
def test_the_methods_integer_rows_lose_no_point(kind):
    for _, problem, truth in examples(kind, 60):
        rows = IntegerRows.of(problem.rows.in_integers())
        sums = X @ rows.dense(np.arange(len(rows.lower)), SIZE).T
        assert ((rows.lower <= sums) & (sums <= rows.upper)).all(axis=1)[truth].all()
