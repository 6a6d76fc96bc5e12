import math

import numpy as np
import pytest

import quadlin as ql
from benchmarks import qubos
from quadlin.base.parameters import Parameters
from quadlin.methods.registry import SelectionParameters
from quadlin.methods.sdp.dense_bound import DenseBound, DenseBoundParameters
from quadlin.reductions.screening import ScreeningParameters, is_irreducible
from tests.helpers import hard_problem, maximization, new_search, optimum, varied_problems
from tests.parameters import solve_with


def matrix_on_spins(problem):
    n, S = problem.n, problem.symmetric.toarray()
    M = np.pad(S / 8, (0, 1))
    M[n, :n] = M[:n, n] = problem.c / 4 + S.sum(axis=1) / 8
    return M


@pytest.mark.parametrize("sweeps", [0, 50])
def test_the_bound_holds_with_no_incumbent_and_however_poor_the_vectors_are(sweeps):
    bounds = []
    for problem in varied_problems(28, range(4, 13)):
        if problem.couplings.nnz:
            DenseBound(search := new_search(problem, DenseBoundParameters(sweeps))).tighten()
            assert search.bound >= optimum(search.problem)
            bounds.append(search.bound)
    assert np.mean(np.array(bounds) < math.inf) > 0.8


@pytest.mark.parametrize("n", [5, 256, 600])
def test_the_factorization_in_blocks_agrees_with_the_least_eigenvalue(n):
    bound = DenseBound(search := new_search(hard_problem(n)))
    largest = np.linalg.eigvalsh(matrix_on_spins(search.problem))[-1]
    for factor in (1 - 1e-9, 1 + 1e-9):
        assert bound._is_definite(np.full(n + 1, factor * largest)) == (factor > 1)


def test_the_bound_is_that_of_the_semidefinite_relaxation():
    """For the complete graph it is n² / 4, which a cut reaches."""
    n = 300
    cut = ql.Problem(np.eye(n) - 1, np.full(n, n - 1), "max")
    DenseBound(search := new_search(cut)).tighten()
    assert n * n / 4 <= search.bound <= 1.002 * n * n / 4


def test_a_large_dense_problem_gets_that_bound_and_no_presolve():
    sets = SelectionParameters(largest_semidefinite=100), ScreeningParameters(least_products=0)
    result = solve_with(sets, ql.generate("be", 400, density=1)[0], gap=0.25)
    assert (result.status, result.steps) == ("gap_limit", ("annealing", "semidefinite"))


def test_presolve_is_spared_only_where_it_would_find_nothing():
    rng, parameters = np.random.default_rng(0), Parameters(ScreeningParameters(least_products=0))
    Q = np.triu(rng.integers(-100, 101, (500, 500)))
    kinds = {
        "random": ql.Problem(Q, sense="max"),
        "balanced": ql.Problem(abs(Q), -abs(Q + Q.T).sum(axis=0) / 2, "max"),
        "large linear terms": ql.Problem(Q, rng.normal(size=500) * 1e4, "max"),
        "penalized": ql.Problem(Q - 1000, np.full(500, 500_000), "max"),
    }
    for name, problem in kinds.items():
        assert is_irreducible(maximization(qubos.disguised(problem, rng)), parameters) == (name == "random")
