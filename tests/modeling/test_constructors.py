import itertools

import dimod
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import quadlin as ql
from tests.helpers import EXAMPLE, assert_same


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


def test_what_dimod_puts_for_a_missing_bound_is_none():
    for variable in (dimod.Integer("k"), dimod.Real("k")):
        problem = ql.from_dimod(dimod.CQM.from_quadratic_model(dimod.Binary("x") - variable))
        assert (problem.upper.max(), ql.solve(problem).status) == (np.inf, "unbounded")


def test_labels_are_matched_wherever_they_stand():
    truth = ql.Problem([[0, 5], [0, 0]], [-3, -1], "min", names="ab")
    c, frame = pd.Series({"b": -1, "a": -3}), pd.DataFrame([[5, 0], [0, 0]], ["a", "b"], ["b", "a"])
    for Q, linear, names in itertools.product(
        ({("a", "b"): 5}, frame, frame.stack()), (c, dict(c), [-3, -1], pd.Series([-3, -1])), (None, "ab")
    ):
        problem = ql.Problem(Q, linear, "min", names=names)
        assert_same(problem, truth)
        assert problem.names == truth.names
    assert_same(ql.Problem(frame, c, "min", names="ba"), ql.Problem([[0, 5], [0, 0]], [-1, -3], "min"))
    assert_same(ql.Problem(truth.Q, pd.Series({1: -1, 0: -3}), "min"), truth)
    assert ql.Problem({("a", "b"): 5}, {"z": 1}, "min").names == ("a", "b", "z")
    assert truth.evaluate(pd.Series({"b": 0, "a": 1})) == -3
    assert ql.solve(truth, "GW", initial=pd.Series({"b": 1, "a": 0}), time_limit=0).objective <= -1
    for J in ({("a", "b"): 5}, frame, frame.stack()):
        assert ql.from_ising(c, J).evaluate({"a": 1, "b": -1}) == -5 - 3 + 1
    with pytest.raises(ql.InputError, match="'z', which is not a variable"):
        ql.Problem(frame, c.rename({"a": "z"}), "min")


@pytest.mark.parametrize("kind", ["bsr", "coo", "csc", "csr", "dia", "dok", "lil"])
@pytest.mark.parametrize("family", ["array", "matrix"])
def test_every_sparse_class(kind, family):
    Q, convert = np.array([[1, 2], [-5, 0]]), getattr(sp, f"{kind}_{family}")
    assert_same(ql.Problem(convert(Q), sense="max"), ql.Problem(Q, sense="max"))
    assert_same(ql.from_ising([1, 2], convert(Q)), ql.from_ising([1, 2], Q))


def test_the_dicts_of_pyqubo_and_qubovert():
    problem = ql.Problem({(): 2, ("a",): -1, ("b", "a", "b"): 3}, sense="min")
    assert_same(problem, ql.Problem(({("a", "a"): -1, ("a", "b"): 3}, 1.5), sense="min", offset=0.5))
    with pytest.raises(ql.InputError, match="has degree 3"):
        ql.Problem({("a", "b", "c"): 1}, sense="min")


def test_qubovert_on_spins():
    qubovert = pytest.importorskip("qubovert", reason="it needs a C compiler, so only the dev extra has it")
    spins = ql.Problem(qubovert.QUSO({(): 2, ("a",): -1, ("a", "b"): 3}), sense="min")
    result = ql.solve(spins)
    assert (result.objective, result.sample) == (-2, {"a": 1, "b": -1})


@pytest.mark.parametrize("formulation", [None, "GW"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_unused_positions_get_a_notice_and_stay_at_zero(caplog, sense, formulation):
    sign = 1 if sense == "max" else -1
    problem = ql.Problem({(100, 100): 2 * sign, (104, 104): sign, (100, 104): -3 * sign}, sense=sense)
    assert "only 2 of the 105 positions" in caplog.text
    assert ql.solve(problem, formulation).x.nonzero()[0].tolist() == [100]
    with pytest.raises(ql.InputError, match="exceed the limit"):
        ql.Problem({(0, 10**12): 1}, sense=sense)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimods_other_models_keep_their_energies_and_constraints(vartype):
    bqm = dimod.generators.gnp_random_bqm([5, 0, "c", ("d", 1)], 0.9, vartype, random_state=2)
    cqm = dimod.CQM.from_bqm(bqm)
    cqm.add_constraint([(5, 2), ("c", -1), (0, 1)], "<=", 0.5)
    terms = {(): bqm.offset, **{(v,): a for v, a in bqm.linear.items()}, **bqm.quadratic}
    for model in (dimod.QM.from_bqm(bqm), dimod.BinaryPolynomial(terms, vartype), cqm):
        problem = ql.from_dimod(model)
        for sample, energy in dimod.ExactSolver().sample(bqm).data(["sample", "energy"]):
            assert problem.evaluate(sample) == pytest.approx(energy)
            assert problem.is_feasible(sample) == (model is not cqm or cqm.check_feasible(sample))
    assert ql.solve(ql.from_dimod(dimod.Spin("s") * dimod.Binary("b"))).sample == {"s": -1, "b": 1}


def test_any_other_object_gets_an_input_error(tmp_path):
    Q, frame = np.eye(2), pd.DataFrame(np.eye(2), [*"ab"], [*"ab"])
    problem = ql.Problem(Q, sense="min")
    calls = [
        (ql.Problem, {"Q": Q, "c": None, "sense": "min", "offset": 0, "constraints": None, "names": None}),
        (ql.Problem, {"Q": {("a", "b"): 1}, "c": None, "sense": "min", "names": None}),
        (ql.Problem, {"Q": {(0, 1): 1}, "c": None, "sense": "min", "spin": False}),
        (ql.from_ising, {"h": None, "J": Q, "offset": 0, "sense": "min"}),
        (ql.from_ising, {"h": None, "J": {(0, 1): 1}}),
        (ql.from_pandas, {"Q": frame, "c": None, "sense": "min"}),
        (ql.from_networkx, {"graph": nx.path_graph(2), "weight": None}),
        (ql.from_dimod, {"model": None}),
        (problem.evaluate, {"x": None}),
        (ql.read, {"path": EXAMPLE, "format": None, "sense": None, "instance": None}),
        (lambda format: problem.write(tmp_path / "p.lp", format), {"format": None}),
    ]
    objects = [None, 5, "text", b"bytes", 1j, object(), len, dict, pd.DataFrame, nx.Graph, dimod.BQM, {1, 2}]
    objects += [[None], [[None]], [{}], ({}, "x"), ({}, {}, 0), {"a": 1}, {"a": {"b": 1}}, {(0, 1): {}}]
    objects += [{("a", "b"): None}, {("a", "b"): [1, 2]}, np.array(3), Q, np.array([Q]), problem]
    objects += [sp.coo_array(np.ones(2)), sp.dia_array(Q), frame, frame.iloc[:1], frame["a"]]
    objects += [pd.Series([[1], "x"]), pd.Series([1, 2], [[1, 2], [2, 3]]), pd.Series([1, 2], ["a", "a"])]
    objects += [nx.path_graph(2), dimod.Binary("a"), dimod.DQM()]
    refused = 0
    for (function, arguments), value in itertools.product(calls, objects):
        for name in arguments:
            try:
                function(**(arguments | {name: value}))
            except ql.InputError:
                refused += 1
    assert refused > 900
