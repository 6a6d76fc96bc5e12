import numpy as np
import pytest

import quadlin as ql
from quadlin.reductions.elimination import eliminate
from quadlin.reductions.fixing import fix
from quadlin.reductions.penalties import forbidden_pairs
from quadlin.reductions.roof import roof_duality
from tests.helpers import all_values, maximization, noise, optimum, points, random_problem, varied_problems


def never():
    return False


# Each rule, and the share of constrained problems that it is tried on.
RULES = {
    "roof duality": (lambda problem: roof_duality(problem, never)[0], 0),
    "elimination": (lambda problem: eliminate(problem, never), 0),
    "fixing": (fix, 1),
    "orientation": (forbidden_pairs.orient, 0.7),
    "cliques": (lambda problem: forbidden_pairs.forbid(problem, never), 0.5),
    "softening": (forbidden_pairs.soften, 0.3),
}


def assert_way_back(problem, reduced, restore, every_point=True):
    best, values = optimum(problem), all_values(reduced)
    if best is None:
        assert np.isnan(values).all()
        return
    assert abs(optimum(reduced) - best) <= noise(problem)
    chosen = [
        np.nanargmax(reduced.sign * values),
        *np.flatnonzero(~np.isnan(values))[:: len(values) // 3 + 1],
    ]
    for k in chosen if every_point else chosen[:1]:
        x = restore(points(reduced.n)[k].astype(np.int64))
        assert problem.is_feasible(x)
        assert abs(problem.evaluate(x) - values[k]) <= noise(problem)


@pytest.mark.slow
@pytest.mark.parametrize("name", RULES)
def test_each_rule_alone_keeps_the_optimum(name):
    (rule, constrained), applied = RULES[name], 0
    for problem in map(maximization, varied_problems(1050, range(2, 11), constrained)):
        if step := rule(problem):
            applied += 1
            assert_way_back(
                problem,
                step.problem.replace(offset=float(step.constant)),
                step.restore,
                every_point=name != "softening",
            )
    assert applied > 50


@pytest.mark.slow
def test_presolve_keeps_sense_offset_and_optimum():
    for problem in varied_problems(700, range(12), constrained=0.4):
        presolved = ql.presolve(problem)
        assert presolved.problem.sense == problem.sense
        assert_way_back(problem, presolved.problem, presolved.restore)
        if optimum(problem) is not None:
            solutions = [
                points(part.n)[np.nanargmax(part.sign * all_values(part))] for part in presolved.parts
            ]
            assert abs(problem.evaluate(presolved.restore_parts(solutions)) - optimum(problem)) <= noise(
                problem
            )


def test_the_flow_gives_the_lp_bound():
    for seed in range(30):
        problem = maximization(random_problem(seed, 25, "float"))
        assert float(roof_duality(problem, never)[1]) == pytest.approx(
            ql.relax(ql.linearize(problem, "ORSTD")).bound
        )


def test_roof_duality_solves_a_supermodular_problem_with_huge_floats():
    rng = np.random.default_rng(0)
    problem = ql.Problem(rng.random((14, 14)) * 1e12, -14e12 * rng.random(14), "max")
    assert roof_duality(problem, never)[0].problem.n == 0


def test_forbidding_pairs_merge_into_one_clique():
    problem = ql.Problem(np.triu(np.full((9, 9), -1e6), 1), np.arange(1, 10), "max")
    assert ql.presolve(problem).problem.A.toarray().tolist() == [[1] * 9]
    assert ql.presolve(problem, cliques=False).problem.m == 0
