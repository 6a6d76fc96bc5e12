import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import quadlin as ql


def test_ising_results_are_spins_by_label():
    h, J = {"a": 1, ("b", 2): -0.5}, {("a", ("b", 2)): -2, ("a", 7): 1.5}
    truth = dimod.ExactSolver().sample_ising(h, J).first
    result = ql.solve(ql.from_ising(h, J, offset=3))
    assert (result.objective, result.sample) == (truth.energy + 3, dict(truth.sample))


def test_an_ising_matrix_means_sJs():
    J, h, s = np.array([[2, 1, 0], [3, 0, -1], [0, 0, 1]]), np.array([1, -2, 0.5]), np.array([1, -1, -1])
    assert ql.from_ising(h, J).evaluate(s) == s @ J @ s + h @ s


def test_a_graph_gives_its_maximum_cut():
    graph = nx.relabel_nodes(nx.petersen_graph(), lambda v: f"v{v}")
    result = ql.solve(ql.from_networkx(graph))
    assert result.objective == nx.cut_size(graph, [v for v, side in result.sample.items() if side]) == 12


def test_parallel_edges_add_up_and_loops_do_not_count():
    graph = nx.MultiGraph([(0, 1, {"weight": 2}), (0, 1, {"weight": 3}), (1, 1)])
    assert ql.solve(ql.from_networkx(graph)).objective == 5


def test_a_frame_is_matched_by_label():
    frame = pd.DataFrame([[5, 1], [-2, 0]], index=["a", "b"], columns=["b", "a"])
    problem = ql.from_pandas(frame, pd.Series({"b": 10, "a": 20}), "max")
    assert [problem.evaluate({"a": a, "b": b}) for a, b in ((1, 0), (0, 1), (1, 1))] == [21, 8, 34]
    with pytest.raises(ql.InputError, match="'b'"):
        ql.from_pandas(frame.rename(columns={"b": "c"}), sense="max")


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_bqm_keeps_its_energies(vartype):
    bqm = dimod.generators.gnp_random_bqm(list("abcdef"), 0.7, vartype, random_state=1)
    problem = ql.from_dimod(bqm)
    for sample, energy in dimod.ExactSolver().sample(bqm).data(["sample", "energy"]):
        assert problem.evaluate(dict(sample)) == pytest.approx(energy)


def test_a_cqm_must_be_binary_and_linear():
    x, y = dimod.Binaries("xy")
    cqm = dimod.ConstrainedQuadraticModel()
    cqm.add_constraint(x * y <= 0, label="both")
    with pytest.raises(ql.InputError, match="'both' is quadratic"):
        ql.from_dimod(cqm)
    cqm.set_objective(dimod.Integer("k") + x)
    with pytest.raises(ql.InputError, match="'k' is a general integer"):
        ql.from_dimod(cqm)
