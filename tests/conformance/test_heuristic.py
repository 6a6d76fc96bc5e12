"""The claims of the method "heuristic", of repaired starts and of tiny solves, against exact arithmetic."""

import math

import gurobipy as gp
import numpy as np
import pytest

import quadlin as ql
from quadlin.methods.registry import SelectionParameters
from quadlin.solving.heuristic import HeuristicMethodParameters
from quadlin.solving.neighbourhoods import NeighbourhoodParameters
from tests.conformance import mixed, penalized
from tests.conformance.problems import WITH_SIDE_ROWS, case
from tests.conformance.test_methods import BATCH, COUNT, FRESH, check_claims
from tests.helpers import varied_problems
from tests.parameters import solve_with

# Small problems then get the neighbourhoods of large ones.
SETS = [HeuristicMethodParameters(exact_seconds=0), NeighbourhoodParameters(first_size=3, growth=2.5)]
FIRSTS = range(FRESH, FRESH + COUNT // 2, BATCH // 2)


def flawed(rng, values):
    return [None if rng.random() < 0.3 else value for value in values]


@pytest.mark.sweep
@pytest.mark.parametrize("first", FIRSTS)
def test_no_claim_on_a_binary_problem_is_false(first):
    """The time limit only decides how many of the claims are proofs."""
    for seed in range(first, first + BATCH // 2):
        rng = np.random.default_rng(seed)
        example = (case(seed), case(WITH_SIDE_ROWS + seed), penalized.case(penalized.PENALIZED + seed))[
            seed % 3
        ]
        start = flawed(rng, rng.integers(0, 2, example.problem.n))
        result = solve_with(
            SETS, example.problem, method="heuristic", time_limit=0.3, initial=start, threads=1 + seed % 2
        )
        check_claims(example, result.status, result.x, result.bound, result.tolerance)


@pytest.mark.sweep
@pytest.mark.parametrize("first", FIRSTS)
def test_the_heuristic_ends_with_the_truth_on_a_small_mixed_model(first, tmp_path):
    with gp.Env(params={"OutputFlag": 0}) as env:
        for seed in range(first, first + BATCH // 2):
            mixed.in_gurobi(model := mixed.generate(seed), env).write(str(tmp_path / "p.lp"))
            problem, rng = ql.read(tmp_path / "p.lp"), np.random.default_rng(seed)
            start = flawed(rng, rng.integers(0, 2, problem.n)) if seed % 2 else None
            if start and getattr(problem, "encoding", None):
                start = dict(zip(problem.encoding.names, start, strict=False))
            result = solve_with(SETS, problem, method="heuristic", time_limit=math.inf, initial=start)
            assert mixed.agree(mixed.claim(result), mixed.exact_optimum(model)), (seed, result)


@pytest.mark.sweep
@pytest.mark.parametrize("first", FIRSTS)
def test_a_tiny_solve_is_exact_and_says_so_where_a_search_does(first):
    for seed in range(4 * first, 4 * first + 2 * BATCH):
        result = ql.solve((example := case(seed)).problem) if seed % 7 != 5 else None  # no assignment is tiny
        if result:
            assert result.status in ("optimal", "infeasible")
            check_claims(example, result.status, result.x, result.bound, result.tolerance)
    for problem in varied_problems(BATCH, range(1, 12), constrained=0.3, first=first):
        tiny, searched = (
            ql.solve(problem),
            solve_with([SelectionParameters(forced="small enumeration")], problem),
        )
        assert tiny.objective == (searched.objective and pytest.approx(searched.objective, rel=1e-14))
        assert (tiny.status, tiny.method) == (searched.status, searched.method)
        assert searched.tolerance or not tiny.tolerance
