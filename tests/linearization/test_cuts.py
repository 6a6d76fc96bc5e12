import itertools

import networkx as nx
import numpy as np
import pytest

import quadlin as ql
from quadlin.linearization.cuts.separation import Separator
from quadlin.methods.lp.cycles import CycleRelaxation, with_pooled_cuts
from tests.helpers import all_values, new_search, noise, optimum, points, random_problem, varied_problems


@pytest.mark.slow
@pytest.mark.parametrize("family", ["triangles", "cycles"])
def test_separated_cuts_are_violated_and_hold_at_every_point(family):
    found = 0
    for seed in range(1000):
        rng, n = np.random.default_rng(seed), 4 + seed % 6
        i, j = np.nonzero(np.triu(rng.random((n, n)) < 0.6, 1))
        X = rng.choice([-1, 1], len(i)) * rng.choice([1, 1, 0.9, 0.5, 0], len(i))
        cuts, rhs = Separator(n, i, j).separate(X, family, lambda: False)
        spins = 2 * points(n) - 1
        assert (cuts @ X > rhs).all()
        assert (cuts @ (spins[:, i] * spins[:, j]).T <= rhs[:, None]).all()
        found += len(rhs)
    assert found > 1000


def test_a_violated_cycle_is_never_missed():
    for seed in range(200):
        rng, graph = np.random.default_rng(seed), nx.gnm_random_graph(6, 8, seed)
        i, j = np.array(graph.edges).T
        X = rng.uniform(-1, 1, 8).round(2)
        nx.set_edge_attributes(graph, dict(zip(graph.edges, X, strict=True)), "X")
        worst = max(
            np.dot(signs, [graph.edges[e]["X"] for e in nx.utils.pairwise(cycle, cyclic=True)])
            - len(cycle)
            + 2
            for cycle in nx.simple_cycles(graph)
            for signs in itertools.product((1, -1), repeat=len(cycle))
            if np.prod(signs) < 0
        )
        assert bool(len(Separator(6, i, j).separate(X, "cycles", lambda: False)[1])) == (worst > 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("family", [True, "triangles", "cycles"])
def test_a_strengthened_model_keeps_every_solution(family):
    names, strengthened = itertools.cycle(["ORSTD", "GW", "ORPK", "GW-a-g+d", "RLT"]), 0
    for problem in varied_problems(210, range(4, 9), constrained=0.3):
        model = ql.linearize(problem, next(names), cuts=family)
        rows = list(model.blocks.get("cuts", ()))
        strengthened += bool(rows)
        for x in points(problem.n)[~np.isnan(all_values(problem))] if rows else ():
            assert (model.matrix[rows] @ model.lift(x) <= model.row_upper[rows] + 1e-9).all()
    assert strengthened > 20


def test_cycles_close_a_planar_max_cut_that_has_no_triangle():
    problem = ql.from_networkx(nx.dodecahedral_graph())
    bounds = [ql.relax(ql.linearize(problem, cuts=cuts)).bound for cuts in (False, "triangles", "cycles")]
    assert bounds == pytest.approx([30, 30, 24])


@pytest.mark.slow
def test_the_cycle_bound_is_valid_and_carries_over_to_the_model():
    for seed, data in itertools.product(range(20), ["integer", "float", "tiny", "huge", "penalty"]):
        search = new_search(random_problem(seed, 11, data, density=0.6))
        CycleRelaxation(search, cuts := []).tighten(lambda _: None, lambda: False)
        assert search.bound >= optimum(search.problem) - noise(search.problem)
        if data == "float":
            assert ql.relax(
                with_pooled_cuts(ql.linearize(search.problem), search.problem, cuts)
            ).bound == pytest.approx(float(search.bound))
