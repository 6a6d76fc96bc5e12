from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks.fields import roster
from tests.helpers import assert_optimal, varied_problems


@pytest.mark.slow
@pytest.mark.parametrize("name", ["GLOVER", "RLT", "COMPACT"])
def test_the_optimum_is_kept_under_all_kinds_of_constraints(name):
    for problem in varied_problems(210, range(3, 9), constrained=0.9):
        result = ql.solve(problem, name)
        assert_optimal(problem, result)


@pytest.mark.parametrize("name", ["GLOVER", "RLT"])
def test_the_constraints_tighten_the_bound(name):
    problem = ql.Problem([[1] * 8] * 8, sense="max", constraints=LinearConstraint([[1] * 8], ub=3))
    assert ql.relax(ql.linearize(problem, name)).bound == pytest.approx(9)
    assert ql.relax(ql.linearize(problem, "GW")).bound == pytest.approx(24)


def test_the_compact_model_has_its_cuts_on_a_thread_where_highs_has_run_with_more_threads():
    def bound():
        earlier = highspy.Highs()
        earlier.silent()
        earlier.setOptionValue("threads", 3)
        earlier.run()
        return ql.relax(ql.linearize(problem, "COMPACT")).bound

    problem = roster(np.random.default_rng(0), 8, 7)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(bound).result() > ql.solve(problem).objective - 2
