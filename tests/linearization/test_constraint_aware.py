import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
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
