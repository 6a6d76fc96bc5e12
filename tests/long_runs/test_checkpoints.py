"""A solve that is stopped or killed goes on from its checkpoint, and never from a wrong one."""

import hashlib
import io
import os
import shutil
import signal
from copy import copy

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.enumeration import exhaustive
from quadlin.methods.registry import SelectionParameters
from quadlin.search.checkpoint_state import CheckpointState
from quadlin.search.tree import Tree
from quadlin.solving import plain_data
from tests import processes
from tests.clocks import before_each_expansion, stop_after
from tests.conformance import penalized
from tests.conformance.problems import case
from tests.conformance.test_methods import check_claims, weakened
from tests.helpers import hard_problem, new_search, random_problem
from tests.long_runs.trees import METHODS, example, in_small_steps
from tests.parameters import changed, solve_with


def in_stages(problem, path, sets=(), most=1000, **options):
    """Each result of the same call, on one thread and two in turn, until one is not interrupted."""
    for stage in range(most):
        yield (result := solve_with(sets, problem, checkpoint=path, **{"threads": 1 + stage % 2} | options))
        if result.status != "interrupted":
            return


@pytest.mark.parametrize("method", METHODS)
def test_every_tree_goes_on_where_it_was_stopped(method, tmp_path, monkeypatch):
    problem, best = example(method)
    sets = in_small_steps(method)
    whole = solve_with(sets, problem)
    stop_after(monkeypatch, 3)
    *stopped, last = in_stages(problem, tmp_path / "saved", sets, threads=1)
    assert len(stopped) > 1
    assert all(result.bound is None or result.bound >= best for result in stopped)
    assert (last.status, last.objective) == ("optimal", best)
    if method not in ("semidefinite", "branch and cut"):  # random nodes; pseudocosts that are not saved
        assert last.nodes == whole.nodes


@pytest.mark.parametrize("make", [case, lambda seed: penalized.case(penalized.PENALIZED + seed)])
@pytest.mark.slow
def test_no_claim_is_false_after_any_number_of_stops(make, tmp_path):
    stops = 0
    for seed in range(int(os.environ.get("QUADLIN_CONFORMANCE", 300)) // 6):
        hostile, rng = make(seed), np.random.default_rng([seed, 2])
        with pytest.MonkeyPatch.context() as patch:
            sets = changed(weakened(rng, hostile.problem.n), SelectionParameters, enumerable=0)
            stop_after(patch, rng.integers(1, 4))
            for result in in_stages(hostile.problem, tmp_path / str(seed), sets, most=8):
                check_claims(hostile, result.status, result.x, result.bound, result.tolerance)
                assert result.status != "numerical", hostile.name
                stops += result.status == "interrupted"
    assert stops > 20


def test_finished_components_are_not_searched_again(tmp_path, monkeypatch):
    graphs = [nx.gnp_random_graph(45, 0.5, seed) for seed in range(4)]
    problem = ql.from_networkx(nx.disjoint_union_all(graphs))
    whole = ql.solve(problem)
    stop_after(monkeypatch, 1)
    *stopped, last = in_stages(problem, tmp_path / "saved")
    assert len(stopped) >= 3
    assert (last.status, last.objective, last.nodes) == ("optimal", whole.objective, whole.nodes)


def test_a_tree_is_not_used_by_a_search_that_needs_what_it_dropped():
    problem, memory = random_problem(0, 12), CheckpointState({})
    first, second, third = (new_search(problem) for _ in range(3))
    first.set_objective_limit(10**6)
    third.set_objective_limit(10**6)
    for search, closes in ((first, True), (third, True), (second, False)):
        with memory.of(search) as record:
            if search is first:
                record.resumed("all", Tree(search, exhaustive.Exhaustive(search))).grow()
            assert search.closed == closes


def test_a_finished_proof_returns_at_once_with_the_same_result(tmp_path, monkeypatch):
    problem = hard_problem(60)
    first = ql.solve(problem, checkpoint=tmp_path / "saved.gz")
    monkeypatch.delattr(Tree, "grow")
    again = ql.solve(problem, checkpoint=tmp_path / "saved.gz")
    for name in ("status", "objective", "tolerance", "nodes", "method", "steps"):
        assert getattr(again, name) == getattr(first, name)


def test_a_solver_keeps_its_solution(tmp_path):
    problem = hard_problem(80)
    first = ql.solve(
        problem, "ORSTD", time_limit=0.3, initial=ql.solve(problem).x, checkpoint=tmp_path / "saved"
    )
    assert (
        ql.solve(problem, "ORSTD", time_limit=0.1, checkpoint=tmp_path / "saved").objective == first.objective
    )


def test_ten_kills_at_random_moments_leave_a_proof_that_checks(tmp_path):
    problem, rng = ql.from_networkx(nx.gnp_random_graph(80, 0.5, 1)), np.random.default_rng(0)
    options, nodes = {"checkpoint": tmp_path / "saved", "certificate": tmp_path / "proof"}, [0]
    for kill in range(10):
        saved_at = rng.integers(3, 6)
        moment = saved_at, saved_at + rng.integers(1, 4), rng.choice([0, 1, 5, 10**6])
        process = processes.start(
            processes.solve_until_killed, problem, options | {"threads": 1 + kill % 2}, *moment
        )
        process.join()
        assert process.exitcode not in (0, 1)
        copy = shutil.copy(options["checkpoint"], tmp_path / "copy")
        nodes.append(ql.solve(problem, time_limit=0, **options | {"checkpoint": copy}).nodes)
        os.remove(copy)
    result = ql.solve(problem, **options)
    assert (np.diff([*nodes, result.nodes]) > 0).all()
    checked = ql.check(problem, options["certificate"])
    assert (result.status, checked.optimal, checked.objective) == ("optimal", True, result.objective)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["proof", "saved"]


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process without a signal")
def test_sigterm_saves_and_then_ends_the_process(tmp_path):
    problem, path = hard_problem(400), tmp_path / "saved"
    process = processes.start(processes.solve_saving_at_the_end, problem, path, tmp_path / "begun")
    processes.wait_for((tmp_path / "begun").exists)
    process.terminate()
    process.join()
    assert process.exitcode == -signal.SIGTERM
    assert ql.solve(problem, time_limit=0, checkpoint=path).objective > 0


@pytest.fixture
def saved(tmp_path, monkeypatch):
    problem, path = example("knapsack")[0], tmp_path / "saved"
    stop_after(monkeypatch, 3)
    solve_with(in_small_steps("knapsack"), problem, checkpoint=path)
    return problem, path


def assert_refused(problem, path, message, **options):
    before = path.read_bytes()
    with pytest.raises(ql.InputError, match=message):
        ql.solve(problem, checkpoint=path, **options)
    assert path.read_bytes() == before


def test_the_checkpoint_of_another_solve_is_refused_and_untouched(saved, tmp_path):
    problem, path = saved
    for other in (
        problem.replace(sense="min"),
        problem.replace(Q=problem.Q, c=problem.c + 1),
        problem.replace(constraints=None),
    ):
        assert_refused(other, path, "another problem")
    assert_refused(problem, path, "began without a certificate", certificate=tmp_path / "proof")
    assert_refused(problem, path, "a file each", certificate=path)
    path.write_bytes(path.read_bytes().replace(b"checkpoint 1", b"checkpoint 2", 1))
    assert_refused(problem, path, "later quadlin")


def test_any_damage_is_refused_and_untouched(saved):
    (problem, path), rng = saved, np.random.default_rng(0)
    whole = path.read_bytes()
    for place in [0, 10, 21, len(whole) - 1, *rng.integers(22, len(whole), 30)]:
        flipped = whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :]
        for damaged in (flipped, whole[:place], whole[:place] + b"?" + whole[place:]):
            path.write_bytes(damaged)
            assert_refused(problem, path, "damaged|not a quadlin checkpoint")


def test_a_path_that_cannot_be_written_is_refused_at_once_and_later_costs_no_result(
    tmp_path, caplog, monkeypatch
):
    problem, folder = hard_problem(60), tmp_path / "folder"
    with pytest.raises(ql.InputError, match="cannot write"):
        ql.solve(problem, checkpoint=folder / "saved")
    folder.mkdir()
    before_each_expansion(monkeypatch, lambda _: shutil.rmtree(folder, True))
    result = ql.solve(problem, checkpoint=folder / "saved")
    assert result.status == "optimal"
    assert "the last checkpoint stays" in caplog.text


def test_a_second_solve_on_one_checkpoint_is_refused(tmp_path, monkeypatch):
    problem, path, refusals = hard_problem(60), tmp_path / "saved", []
    (tmp_path / "link").symlink_to(path)

    def intrude(_):
        for name in () if refusals else (path, tmp_path / "link"):
            with pytest.raises(ql.InputError, match="another solve is using it") as refusal:
                ql.solve(problem, checkpoint=name)
            refusals.append(refusal)

    before_each_expansion(monkeypatch, intrude)
    assert ql.solve(problem, checkpoint=path).objective == ql.solve(problem, checkpoint=path).objective
    assert len(refusals) == 2


@pytest.mark.parametrize("certified", [False, True])
@pytest.mark.parametrize(("suffix", "from_file_first"), [("lp", False), ("mps", False), ("lp", True)])
def test_a_ranged_row_resumes_from_our_own_file(suffix, from_file_first, certified, tmp_path, monkeypatch):
    A = np.stack([np.ones(40), np.arange(40) % 7, np.arange(40) % 3])
    rows = LinearConstraint(A, [12, 20.5, -np.inf], [16, 50, 20 if certified else np.inf])
    problem = hard_problem(40).replace(constraints=rows)
    problem.write(file := tmp_path / f"p.{suffix}")
    first, second = (problem, ql.read(file))[:: -1 if from_file_first else 1]
    files = {"checkpoint": tmp_path / "saved", "certificate": tmp_path / "proof" if certified else None}
    done = ql.solve(first, **files)
    monkeypatch.delattr(Tree, "grow")
    again = ql.solve(second, **files)
    assert (again.status, again.objective, again.nodes) == ("optimal", done.objective, done.nodes)
    assert not certified or ql.check(second, files["certificate"]).optimal


def types(part):
    """Of everything in nested data, with the dimensions of arrays."""
    if isinstance(part, dict | list):
        return [types(inner) for inner in (part.values() if isinstance(part, dict) else part)]
    return (part.ndim, part.dtype) if isinstance(part, np.ndarray) else type(part)


def misshapen(part):
    """Copies of nested data, each with one thing of another type or size."""
    if isinstance(part, np.ndarray):
        yield from (part[None], part.astype(complex), part[1:])
    elif isinstance(part, dict | list):
        for key in list(part) if isinstance(part, dict) else range(min(len(part), 1)):
            for wrong in ("text" if not isinstance(part[key], str) else 7, *misshapen(part[key])):
                changed = copy(part)
                changed[key] = wrong
                yield changed


@pytest.mark.parametrize("method", METHODS)
def test_a_wrong_shape_under_a_right_checksum_is_refused_and_untouched(method, tmp_path, monkeypatch):
    (problem, _), path = example(method), tmp_path / "saved"
    stop_after(monkeypatch, 3)
    solve_with(in_small_steps(method), problem, checkpoint=path)
    with path.open("rb") as stream:
        title, state = stream.readline(), plain_data.load(stream, path.stat().st_size)
    for wrong in ([], {}, *misshapen(state)):
        plain_data.dump(wrong, stream := io.BytesIO())
        path.write_bytes((data := title + stream.getvalue()) + hashlib.sha256(data).digest())
        try:
            solve_with(in_small_steps(method), problem, checkpoint=path)
        except ql.InputError as error:
            assert "damaged" in str(error) or "another problem" in str(error)
            assert path.read_bytes().startswith(data)
        else:  # only an array that may have any length can get by
            assert types(wrong) == types(state)


@pytest.mark.parametrize("option", ["checkpoint", "certificate"])
def test_a_name_that_is_too_long_is_refused_before_any_work(option, tmp_path):
    with pytest.raises(ql.InputError, match="cannot write it"):
        ql.solve(hard_problem(9), callback=lambda _: 1 / 0, **{option: tmp_path / ("n" * 300)})
