import ctypes
import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from threadpoolctl import threadpool_info, threadpool_limits

import quadlin as ql
from quadlin.methods.sdp.bounding import Bounder
from quadlin.methods.sdp.cut_pool import NONE, WIDTH, CutPool
from quadlin.methods.sdp.dual import Dual
from quadlin.methods.sdp.equations import Equations
from quadlin.methods.sdp.factors import Factors, Products, tight_triangles
from quadlin.methods.sdp.gemm import Product, sgemm
from quadlin.methods.sdp.node import Multipliers
from quadlin.methods.sdp.parameters import RelaxationParameters, SemidefiniteParameters
from quadlin.methods.sdp.relaxation import Relaxation
from quadlin.model.result import Status
from quadlin.rows.integer import IntegerRows, KnapsackForm
from quadlin.search.tree import Tree
from tests.helpers import (
    CONSTRAINTS,
    DATA,
    all_values,
    assert_closed_at_optimum,
    assert_optimal,
    hard_problem,
    new_search,
    noise,
    optimum,
    points,
    random_problem,
    side_rows,
)

# No incumbent but from leaves of two spins, and too little work at a node to converge.
BLIND = SemidefiniteParameters(leaf_size=2, rounding=False, most_rounds=2)


def blind_tree(problem, tuning=BLIND, **options):
    search = new_search(problem, tuning, **options)
    return Tree(search, Bounder(search, search.problem, None))


@pytest.mark.slow
@pytest.mark.parametrize("data", DATA)
def test_forced_branching_without_heuristics_matches_enumeration(data):
    for seed in range(300):
        n = 14 + DATA.index(data) if seed == 2 else 3 + seed % 6
        tree = blind_tree(random_problem(seed, n, data), replace(BLIND, most_rounds=1 + seed % 3))
        tree.grow()
        assert tree.search.stats.nodes >= n - 1
        assert_closed_at_optimum(tree.search)


def with_rows(seed, n, data):
    rng = np.random.default_rng(seed)
    problem = random_problem(seed, n, data, (None, *CONSTRAINTS)[seed % 6], density=0.7)
    rows = side_rows(rng, rng.random(n) < 0.4, 1 + seed % 4 // 2)
    return problem.replace(constraints=[*problem.constraints, rows])


@pytest.mark.sweep
@pytest.mark.parametrize("data", DATA)
def test_forced_branching_under_rows_matches_enumeration(data):
    feasible = []
    for seed in range(90):
        variance = (0, math.inf)[seed // 6 % 2]  # never or always by count
        tree = blind_tree(
            with_rows(seed, 5 + seed % 5, data),
            replace(BLIND, most_rounds=1 + seed % 7, decided_variance=variance),
        )
        tree.grow()
        assert_closed_at_optimum(tree.search)
        feasible.append(tree.search.x is not None)
    assert 40 < sum(feasible) < 85


@pytest.mark.sweep
@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("data", DATA)
def test_the_second_best_solution_does_not_hide_the_best(data, rows):
    for seed in range(25):
        problem = with_rows(seed, 12, data) if rows else random_problem(seed, 12, data, density=0.7)
        tree = blind_tree(problem, SemidefiniteParameters(leaf_size=2, rounding=False))
        values = np.nan_to_num(all_values(tree.search.problem), nan=-np.inf)
        tree.search.offer(points(12)[np.where(values < values.max(), values, -np.inf).argmax()].astype(int))
        tree.grow()
        assert_closed_at_optimum(tree.search)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_the_bound_is_on_the_right_side_whenever_the_search_stops(threads):
    def watch():
        bounds.append(search.bound)
        if len(bounds) > seed:
            search.control.stop(Status.INTERRUPTED)

    for seed in range(42):
        problem, bounds = random_problem(seed, 12, DATA[seed % len(DATA)], density=0.8), []
        search = (tree := blind_tree(problem, threads=threads, on_change=watch)).search
        tree.grow()
        assert min(bounds) >= optimum(search.problem) - noise(search.problem)


@pytest.mark.sweep
@pytest.mark.parametrize("slow_root", [0, 300])
def test_a_stop_in_the_midst_of_a_node_closes_nothing(slow_root, monkeypatch):
    advance, open_ = Relaxation.advance, 0
    for seed in range(42):
        problem = random_problem(seed, 12, DATA[seed % len(DATA)], density=0.8)
        tree, rounds = (
            blind_tree(problem, replace(BLIND, slow_root=slow_root), threads=1 + seed % 2),
            itertools.count(-seed),
        )

        def stopping(relaxation, control=tree.search.control, rounds=rounds):
            if not next(rounds):
                control.stop(Status.TIME_LIMIT)
            return advance(relaxation)

        monkeypatch.setattr(Relaxation, "advance", stopping)
        open_ += tree.grow()
        assert tree.search.bound >= optimum(tree.search.problem) - noise(tree.search.problem)
    assert open_ > 20


def test_any_multipliers_give_a_valid_bound():
    for seed in range(300):
        rng, size = np.random.default_rng(seed), 9
        C = np.triu(rng.normal(size=(size, size)), 1) * 10.0 ** rng.integers(-6, 10)
        C += C.T
        literals = np.full((12, WIDTH), NONE, np.int16)
        for cut in literals:
            width = rng.choice([3, 5, 7])
            cut[:width] = 2 * rng.choice(size, width, replace=False) + rng.integers(0, 2, width)
        pool = CutPool.of(literals, rng.random(12) * abs(C).mean() / 10)
        spins = 2 * points(size) - 1
        values = ((spins @ C) * spins).sum(axis=1)
        V = spins[values.argmax()][:, None] + rng.normal(size=(size, 3)) / 5
        dual = Dual(C, Multipliers.none()._replace(pool=pool), V / np.linalg.norm(V, axis=1, keepdims=True))
        assert values.max() <= dual.bound() < np.inf
        assert not dual.proves(values.max() * (1 - 1e-12))


def test_every_cut_from_the_rows_holds_at_every_feasible_point():
    checked = 0
    for seed in range(300):
        rng, problem = np.random.default_rng(seed), with_rows(seed, 8, "integer")
        spins = np.c_[2 * points(8) - 1, np.ones(256)][~np.isnan(all_values(problem))]
        if not len(spins):
            continue
        rows = IntegerRows.of(problem.rows)
        sides, equations = KnapsackForm.of(rows), Equations(rows, 9) if len(rows.equations) else None
        literals = tight_triangles(rows, sides, 9)[0][:, :3]
        assert (abs((spins[:, literals >> 1] * (1 - 2 * (literals & 1))).sum(axis=2)) == 1).all()
        factors, V = Factors(rows, sides, 9, equations), rng.normal(size=(9, 3))
        names = factors.violated(V / np.linalg.norm(V, axis=1, keepdims=True))
        for name in names:
            cut, error = factors.added(np.zeros((9, 9)), Products.of(name[None], np.ones(1)))
            assert ((spins @ cut) * spins).sum(axis=1).min() >= -error > -1e-9
        checked += len(names)
    assert checked > 1000


def test_a_larger_search_does_not_close_just_below_the_optimum():
    problem = hard_problem(50)
    best = ql.solve(problem).objective
    tree = blind_tree(problem, SemidefiniteParameters(rounding=False))
    tree.search.value, tree.search.cutoff = best - 1, tree.search.precision.cutoff(best - 1)
    tree.grow()
    assert (tree.search.value, tree.search.closed) == (best, True)


@pytest.mark.sweep
@pytest.mark.parametrize("data", DATA)
def test_cardinality_equations_match_enumeration(data):
    for seed in range(25):
        rng, n = np.random.default_rng(seed), 6 + seed % 11
        A = (rng.integers(0, 3, n) == np.arange(2)[:, None]) * rng.choice([1, 1, -1], n)
        counts = A @ rng.integers(0, 2, n) + (seed % 8 == 0) * n  # some are infeasible
        problem = random_problem(seed, n, data, density=0.8).replace(
            constraints=LinearConstraint(A, counts, counts)
        )
        result = ql.solve(problem, method="semidefinite")
        assert_optimal(problem, result)
        assert result.solver == "quadlin"


def test_the_last_margin_needs_no_branching():
    """With 15 digits in the objective, the factorization's margin is many steps wide."""
    plain = hard_problem(40)
    noise = np.random.default_rng(0).integers(10**11, size=(40, 40))
    result = ql.solve(plain.replace(Q=plain.Q * 1e11 + noise, c=plain.c * 1e11))
    assert (result.status, result.tolerance, result.method) == ("optimal", 0, "semidefinite")
    assert result.nodes < 10


def test_leaving_one_point_out_hides_no_other():
    proved = 0
    for seed in range(200):
        rng, size = np.random.default_rng(seed), 7
        C = np.triu(rng.uniform(1, 2, (size, size)), 1)
        C[0] *= rng.choice([0, 1e-16, 1e-14, 1e-12, 1])  # spin 0 may barely matter
        C += C.T
        ones, V = np.ones(size, int), rng.standard_normal((size, 8), np.float32)
        target = C.sum() - rng.choice([0, 1e-13, 1e-12])
        if Relaxation(C, V, Multipliers.none(), None, rng, RelaxationParameters()).proves_at(ones, target):
            assert math.fsum([*C[1:, 1:].ravel(), *(-2 * C[0])]) <= target
            proved += 1
    assert proved > 20


def test_the_product_works_with_a_blas_of_64_bit_integers():
    """NumPy's wheels bring one."""
    found = [i["filepath"] for i in threadpool_info() if "openblas64_" in i["filepath"]]
    if not found:
        pytest.skip("no BLAS with 64-bit integers is loaded")
    a, b = (np.random.default_rng(0).random(shape, np.float32) for shape in ((5, 3), (3, 4)))
    for function in (ctypes.CDLL(found[0]).scipy_sgemm_64_, sgemm()):
        function.argtypes, out = [ctypes.c_size_t] * 13, np.zeros((5, 4), np.float32)
        product = Product(a, b, out)
        assert all(size.itemsize == 8 for size in product._kept_alive[2:5])
        function(*product.arguments.tolist())
        assert out == pytest.approx(a @ b)


def test_one_thread_is_reproducible_and_two_agree_with_it():
    problem = ql.from_networkx(nx.gnp_random_graph(85, 0.5, seed=0))
    first, again, parallel = (ql.solve(problem, seed=3, threads=threads) for threads in (1, 1, 2))
    assert first.nodes == again.nodes > 1
    assert np.array_equal(first.x, again.x)
    assert (parallel.status, parallel.objective) == ("optimal", first.objective)


def test_the_callers_blas_threads_come_back():
    ql.solve(hard_problem(40))
    with threadpool_limits(2):
        before = threadpool_info()
        assert ql.solve(hard_problem(40)).method == "semidefinite"
        assert threadpool_info() == before


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_root_bound_lies_between_the_optimum_and_the_lp_bound(sense):
    problem = hard_problem(60).replace(sense=sense, offset=1000)
    best, lp = ql.solve(problem).objective, ql.relax(ql.linearize(problem)).bound
    assert 0 <= (ql.semidefinite_bound(problem) - best) / (lp - best) < 0.01
    assert problem.sign * (ql.semidefinite_bound(problem, time_limit=0) - best) >= 0


@pytest.mark.sweep
@pytest.mark.parametrize("data", DATA)
def test_the_root_bound_holds_under_any_rows(data):
    refuted = 0
    for seed in range(30):
        problem = with_rows(seed, 11, data)
        best, bound = optimum(problem), ql.semidefinite_bound(problem)
        assert best is None or problem.sign * (bound - best) >= -noise(problem)
        refuted += bound == -problem.sign * math.inf
    assert refuted


def test_the_root_bound_is_nearly_tight_under_a_knapsack():
    problem, weights = hard_problem(50), np.random.default_rng(0).integers(1, 51, 50)
    free = ql.solve(problem).objective
    problem = problem.replace(constraints=LinearConstraint(weights, ub=weights.sum() // 5))
    best = ql.solve(problem).objective
    assert 0 <= (ql.semidefinite_bound(problem) - best) / (free - best) < 0.1


def test_the_relaxation_refutes_rows_that_propagation_cannot():
    """Of five variables in a ring, no two neighbours may both be 1, but three must."""
    rows = [
        LinearConstraint(np.eye(5) + np.roll(np.eye(5), 1, axis=1), ub=1),
        LinearConstraint(np.ones(5), 3),
    ]
    assert ql.semidefinite_bound(ql.Problem(np.ones((5, 5)), sense="min", constraints=rows)) == math.inf


@pytest.mark.sweep
@pytest.mark.parametrize("big", [1e12, 1e15, 1e20])
@pytest.mark.parametrize("switches", [[-1], [1, -1]])
@pytest.mark.parametrize("whole", [True, False])
def test_a_big_m_does_not_wipe_out_the_rest_of_its_row(big, switches, whole):
    rng = np.random.default_rng(0)
    weights, Q = rng.uniform(1, 20, 40 - len(switches)), rng.integers(-50, 51, (40, 40))
    Q[-1, -1] = -1000  # lifting the limit is dear

    def solved(m):
        row = np.r_[np.rint(weights) if whole else weights, m * np.array(switches)]
        return ql.solve(ql.Problem(Q, sense="max", constraints=LinearConstraint(row, ub=100)))

    huge, modest = solved(big), solved(1000)
    assert (huge.status, huge.objective) == ("optimal", modest.objective)
    assert huge.nodes < 50


@pytest.mark.parametrize("leaf", [2, 14])
def test_a_point_that_only_rounding_admits_is_not_tried_with_every_other_variable(leaf):
    """The first three variables together would gain most, and miss their limit by one bit."""
    problem, weights = random_problem(0, 18, "integer"), np.sqrt([2.0, 3.0, 5.0])
    limit = weights.sum() - 1e-9 * weights.max() - 1e-15
    problem = problem.replace(
        c=problem.c + problem.sign * 1000 * (np.arange(18) < 3),
        constraints=LinearConstraint(np.pad(weights, (0, 15)), ub=limit),
    )
    assert not problem.is_feasible(np.ones(18)) and not IntegerRows.of(problem.rows).binding.any()
    tree = blind_tree(problem, SemidefiniteParameters(leaf_size=leaf, rounding=False))
    tree.grow()
    assert_closed_at_optimum(tree.search)
    assert tree.search.stats.nodes < 200
