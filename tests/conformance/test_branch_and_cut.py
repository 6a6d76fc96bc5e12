"""Branch and cut, and each of its cuts, against all the points of small problems with its structures."""

from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog

import quadlin as ql
from quadlin.heuristics.neighbours import NeighbourParameters
from quadlin.linearization.compact.hulls import Hulls
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters, SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation, Start
from quadlin.linearization.compact.separator import CutSeparator
from quadlin.methods.branch_and_cut.binary import BinaryHost
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.registry import SelectionParameters
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.model.constraints import feasibility_tolerance
from quadlin.modeling.general import Products
from quadlin.reductions.symmetry import interchangeable_values
from quadlin.runtime.control import Control
from quadlin.search.tree import TreeParameters
from quadlin.solving.decomposition import DecompositionParameters
from tests.clocks import limit_work
from tests.conformance.structured import SHAPES, structured
from tests.conformance.test_methods import BATCH, COUNT, FRESH, WORK_LIMIT
from tests.helpers import all_values, maximization, new_search, noise, optimum, points
from tests.parameters import NO_HEURISTICS, alone, best_with, changed, forced_branching, solve_with

BARE = [NO_HEURISTICS, SelectionParameters(small=0, enumerable=0)]


def check_optimal(problem, result):
    if (best := optimum(problem)) is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal" and problem.is_feasible(result.x)
        assert best - result.objective <= result.tolerance + noise(problem)
        assert result.tolerance <= 1e-4 * np.median(abs(problem.coefficients[problem.coefficients != 0]))


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(FRESH, FRESH + 2 * COUNT, 2 * BATCH))
def test_no_optimum_is_lost(first, monkeypatch):
    limit_work(monkeypatch, WORK_LIMIT)
    nodes = 0
    for seed in range(first, first + 2 * BATCH):
        problem, rng = structured(seed), np.random.default_rng([seed, 1])
        sets = [*BARE, *forced_branching(rng), TreeParameters(memory=int(rng.choice([0, 1 << 28])))]
        sets = changed(sets, BranchAndCutParameters, heuristics=seed % 5 == 0)
        try:
            result = solve_with(alone(sets, "branch and cut"), problem, threads=1 + seed % 3 // 2)
            check_optimal(problem, result)
        except Exception as error:
            error.add_note(f"seed {seed}")
            raise
        nodes += result.nodes
    assert nodes > 8 * BATCH


@pytest.mark.sweep
@pytest.mark.parametrize("first", range(FRESH, FRESH + COUNT // 2, BATCH))
def test_the_k_best_are_all_listed_with_their_mirror_images(first, monkeypatch):
    limit_work(monkeypatch, WORK_LIMIT)
    for seed in range(first, first + BATCH):
        problem, rng = structured(seed), np.random.default_rng([seed, 2])
        sets = [*BARE, *forced_branching(rng), NeighbourParameters(most_batches=0)]
        found = best_with(changed(sets, SelectionParameters, forced="branch and cut"), problem, 12, threads=1)
        values = all_values(problem)
        best = np.sort(values[~np.isnan(values)])[::-1][:12]
        assert found.status == ("optimal" if len(best) else "infeasible"), seed
        assert len({tuple(x) for x in found.x}) == len(best), seed
        assert found.objectives == pytest.approx(best, rel=0, abs=100 * noise(problem)), seed


@pytest.mark.parametrize("method", ["branch and cut", "semidefinite"])
def test_interchangeable_values_are_branched_on_once(method):
    nodes, found = Counter(), 0
    for seed in range(SHAPES.index(next(s for s in SHAPES if s.__name__ == "symmetric")), 200, len(SHAPES)):
        problem = structured(seed)
        is_symmetric = interchangeable_values(maximization(problem)) is not None
        for uses in (False, True):
            semidefinite = SemidefiniteParameters(leaf_size=2, rounding=False, most_rounds=2, symmetry=uses)
            sets = [
                *BARE,
                semidefinite,
                BranchAndCutParameters(heuristics=False, probing_share=0, symmetry=uses),
            ]
            check_optimal(problem, result := solve_with(alone(sets, method), problem, threads=1))
            nodes[uses] += result.nodes * is_symmetric
        found += is_symmetric
    assert found >= 8 and nodes[True] < 0.7 * nodes[False]


def compact(problem, **options):
    products = Products.in_objective(problem.couplings)
    return CompactModel.of(Milp.of(problem), products, CompactParameters(shortest_product_row=2, **options))


def assert_met(rows, lifted):
    """Exactly, but for each row's tolerance and the rounding of the lifted point itself."""
    A = rows.matrix(lifted.shape[1]).toarray()
    excess = np.maximum(lifted @ A.T - rows.upper, rows.lower - lifted @ A.T) - rows.tolerance
    for point, row in zip(*np.nonzero(excess > 0), strict=True):
        total = sum(Fraction(a) * Fraction(v) for a, v in zip(A[row], lifted[point], strict=True))
        assert (
            rows.lower[row] - rows.tolerance[row] - 1e-15
            <= total
            <= rows.upper[row] + rows.tolerance[row] + 1e-15
        )


def test_every_cut_holds_at_every_solution():
    """The cuts are those of random points, and of the root's own."""
    counts, tuning = Counter(), SeparationParameters()
    for seed in range(FRESH, FRESH + 112):
        problem, rng = maximization(structured(seed)), np.random.default_rng([seed, 3])
        model, feasible = compact(problem, most_blocks=8 * (seed % 3 > 0)), points(problem.n)
        feasible = feasible[problem.rows.met(feasible)]
        if not len(feasible):
            continue
        feasible = feasible[rng.permutation(len(feasible))[:150]]
        lifted, box = np.array([model.lifted(x) for x in feasible]), model.milp.box
        values = [problem.evaluate(x) for x in feasible]
        assert lifted @ model.milp.costs + model.milp.offset == pytest.approx(
            values, rel=0, abs=noise(problem)
        )
        assert (box[0] <= lifted).all() and (lifted <= box[1]).all()
        assert_met(model.milp.rows(), lifted)
        separator, hulls = CutSeparator(model), Hulls(model.linear, model.products, tuning, Control())
        for _ in range(4):
            x, centre = rng.uniform(*box, (2, box.shape[1]))
            assert_met(
                cuts := separator.separate(x, centre, np.where(rng.random(len(x)) < 0.2, box[0], box), 0.0),
                lifted,
            )
            assert_met(hull_cuts := hulls.separate(x), lifted)
            columns = cuts.columns
            counts.update(secants=np.isin(columns, model.squares.squares).sum(), hulls=len(hull_cuts.upper))
            counts.update(aggregated=np.isin(columns, model.terms.columns).sum())
        relaxation = Relaxation(model, Start.of(model, tuning), tuning, Control())
        while relaxation.separate_root(lp := relaxation.solve(box), box, -np.inf):
            counts.update(cycles=relaxation._separate_cycles(lp.x))
        assert_met(relaxation.pool.rows.first(relaxation.pool.count), lifted)
        counts.update(
            auxiliaries=len(model.auxiliaries.y),
            counts=len(model.origin) - len(model.kept) - 2 * len(model.squares.sums),
        )
        counts.update(
            cliques=len(model.linear.tolerance) > len(Milp.of(problem).tolerance)
            and not len(model.squares.sums)
        )
    assert len(counts) == 7 and min(counts.values()) >= 5, counts


@pytest.mark.parametrize("seed", range(20))
def test_an_aggregated_row_is_as_tight_as_the_transport_problem(seed):
    rng, (height, width) = np.random.default_rng(seed), [(3, 7), (6, 6), (9, 2)][seed % 3]
    table, n = rng.normal(size=(height, width)), height + width
    groups = np.arange(n) < height
    rows = ql.Problem({}, np.zeros(n), "max").replace(constraints=LinearConstraint([groups, ~groups], 1, 1))
    model = compact(rows.replace(Q=np.pad(table, ((0, width), (height, 0))), c=np.zeros(n)), squares=False)
    first, second = (rng.dirichlet(np.full(size, 0.5)) for size in (height, width))
    x = np.r_[first, second, model.milp.box[1, n]]
    cut = CutSeparator(model).separate(x, x, model.milp.box, 0.0)
    allowed = model.milp.costs[n] * (cut.upper[0] - cut.matrix(n + 1).toarray()[0, :n] @ x[:n])
    marginals = np.r_[np.kron(np.eye(height), np.ones(width)), np.kron(np.ones(height), np.eye(width))]
    assert allowed == pytest.approx(-linprog(-table.ravel(), A_eq=marginals, b_eq=x[:n]).fun, abs=1e-5)


@pytest.mark.parametrize(
    ("table", "is_symmetric"),
    [
        (np.eye(4), True),
        (np.diag([1, 1, 1, 2]), False),  # the first two values can be swapped
        (np.eye(4) + 2 * np.roll(np.eye(4), 1, axis=1), False),  # all can be rotated
    ],
)
def test_values_are_interchangeable_only_under_every_permutation(table, is_symmetric):
    rows = LinearConstraint(np.kron(np.eye(2), np.ones(4)), 1, 1)
    problem = ql.Problem(np.kron([[0, 1], [0, 0]], table), None, "max", 0, rows)
    assert (interchangeable_values(maximization(problem)) is not None) == is_symmetric


def test_the_buffers_for_a_large_group_grow_only_with_its_table():
    size = 5000
    Q = {(k, size): 1 + k % 7 for k in range(size)}
    rows = LinearConstraint(np.arange(size + 1) < size, 1, 1)
    model = compact(ql.Problem(Q, np.zeros(size + 1), "max", 0, rows))
    assert len(model.terms.columns) == 1
    assert sum(part.size for part in CutSeparator(model).aggregator.work) < 40 * size


@pytest.mark.parametrize("beyond", [0.5, 1.0001])
def test_a_point_that_barely_violates_a_row_leads_to_branching_in_that_row(beyond, monkeypatch):
    limit_work(monkeypatch, WORK_LIMIT)
    weights = np.pad(np.sqrt([2, 3, 5]), (30, 0))
    side = weights[-3] + weights[-2]
    miss = beyond * feasibility_tolerance(weights.max())
    problem = ql.Problem({}, np.ones(33), "max", 0, LinearConstraint(weights, side + miss, side + miss))
    sets = [*BARE, DecompositionParameters(presolve=False), BranchAndCutParameters(heuristics=False)]
    result = solve_with(alone(sets, "branch and cut"), problem, threads=1)
    assert (result.status, result.objective) == (("optimal", 32) if beyond < 1 else ("infeasible", None))
    assert result.nodes < 20


def test_a_broken_lp_point_gives_the_search_nothing_but_bits():
    search = new_search(ql.Problem({}, [-1, 1, 1], "max"))
    BinaryHost(search, np.zeros(3, np.int64), search.offer).complete(np.array([np.nan, 7.0, 1.0]))
    assert search.x.tolist() == [0, 1, 1]
