import math

import numpy as np
import pytest
import scipy.sparse as sp

import quadlin as ql
from quadlin.methods.sdp.sparse import dual
from quadlin.methods.sdp.sparse.definite import Factoring, FactoringParameters
from quadlin.methods.sdp.sparse.relaxation import SparseParameters, SparseRelaxation
from quadlin.model.scaling import Scaling
from tests.helpers import FRONTIER, needs_frontier, new_search, optimum, spin_glass, varied_problems


def never():
    return False


@pytest.mark.parametrize("entry_seconds", [0, 5e-11, 1], ids=["rounds alone", "both", "one full matrix"])
def test_the_factorization_agrees_with_the_least_eigenvalue(entry_seconds):
    parameters = FactoringParameters(seconds_per_entry=entry_seconds, seconds_per_flop=1e-12)
    for seed in range(5):
        M = sp.triu(sp.random_array((60, 60), density=0.07, random_state=seed), 1)
        M = sp.csr_array(M + M.T)
        factoring, least = Factoring(M, parameters, never), np.linalg.eigvalsh(M.toarray())[0]
        for shift in (-1e-9, 1e-9):
            assert factoring.is_definite(M + (shift - least) * sp.eye_array(60), never) == (shift > 0)


@pytest.mark.slow
@pytest.mark.parametrize("careless", [False, True])
def test_bounds_hold_with_no_incumbent_and_however_poor_the_vectors_are(careless, monkeypatch):
    sets, finite = [SparseParameters(settling_sweeps=1)] * careless, 0
    if careless:  # the eigenvalue is wrong too
        monkeypatch.setattr(dual, "eigsh", lambda *_, **__: ([1.002], None))
    for problem in varied_problems(42, range(4, 13)):
        SparseRelaxation(search := new_search(problem, *sets)).tighten()
        assert search.bound >= optimum(search.problem)
        finite += search.bound < math.inf
    assert finite > 35


def test_cycle_cuts_nearly_close_a_lattice():
    problem = spin_glass(15)
    SparseRelaxation(search := new_search(problem)).tighten()
    best = search.value_of(ql.solve(problem).x)
    assert best <= search.bound <= best + 0.02 * abs(best)


def test_the_public_bound_takes_a_large_problem_whether_or_not_its_factor_fits():
    ends = np.arange(5001), (np.arange(5001) + 1) % 5001
    odd_cycle = ql.Problem(sp.csr_array((np.full(5001, -2), ends)), np.full(5001, 2), "max")
    rings = ql.Problem(sp.kron(sp.eye(1700), np.triu(np.full((3, 3), -2), 1)), np.full(5100, 2), "max")
    assert 5000 <= ql.semidefinite_bound(odd_cycle) <= 5002
    assert 3400 <= ql.semidefinite_bound(rings) <= 3410
    # Here it does not fit: the plan gives up at once, and leaves more than a full matrix may have.
    SparseRelaxation(
        search := new_search(rings, FactoringParameters(largest_core=100, low_share=0))
    ).tighten()
    assert 3400 <= Scaling.of(rings).outward_bound(search.bound) < 5100  # the number of edges


@needs_frontier
def test_g22_gets_below_its_published_plain_bound():
    assert 13359 <= ql.semidefinite_bound(ql.read(FRONTIER / "gset" / "G22.xz")) < 14135
