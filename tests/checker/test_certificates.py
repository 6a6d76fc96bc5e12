"""Every solve's certificate passes, and no damaged one proves anything false."""

import gzip
import hashlib
import json
import math
import os
import tracemalloc
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint

import quadlin as ql
from quadlin.methods.sdp.parameters import SemidefiniteParameters
from quadlin.model.digest import digest
from tests.clocks import count_looks_as_time, stop_after
from tests.conformance.problems import WITH_SIDE_ROWS, case
from tests.conformance.test_methods import check_claims
from tests.helpers import (
    CONSTRAINTS,
    ROOT,
    all_values,
    assignment_rows,
    hard_problem,
    needs_instances,
    optimum,
    points,
    public,
    random_problem,
    side_rows,
)
from tests.long_runs.trees import example
from tests.parameters import NO_HEURISTICS, solve_with

COUNT = int(os.environ.get("QUADLIN_CONFORMANCE", 300))


def branching_early(rounds):
    return [NO_HEURISTICS, SemidefiniteParameters(most_rounds=rounds)]


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()[:-1]]


def mended(path, lines, problem):
    """Write these lines with both digests right."""
    text = "".join(json.dumps(line) + "\n" for line in [lines[0] | {"problem": digest(problem)}, *lines[1:]])
    path.write_bytes((text + json.dumps(["end", hashlib.sha256(text.encode()).hexdigest()])).encode())
    return path


def assert_true(checked, problem, best):
    if checked.x is not None:
        assert problem.is_feasible(checked.x)
        assert checked.objective == problem.evaluate(checked.x)
    if best is not None:
        assert problem.sign * (Fraction(checked.bound) - Fraction(float(best))) >= 0
    assert not checked.optimal or checked.objective == float(best)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, WITH_SIDE_ROWS])
def test_hostile_problems_get_certificates_of_what_the_result_says(first, tmp_path):
    statuses = Counter()
    for seed in range(first, first + COUNT // 5):
        hostile, rng = case(seed), np.random.default_rng([seed, 3])
        with pytest.MonkeyPatch.context() as patch:
            sets = branching_early(rng.choice([4, 12, 120]))
            stop_after(patch, rng.choice([1, 3, 20, 20]))
            result = solve_with(sets, hostile.problem, certificate=tmp_path / "proof", threads=1 + seed % 2)
        check_claims(hostile, result.status, result.x, result.bound, result.tolerance)
        checked = ql.check(hostile.problem, tmp_path / "proof")
        assert_true(checked, hostile.problem, hostile.best)
        assert checked.objective == result.objective
        if checked.bound is not None:  # a stopped run's bound may be below every point's value already
            allowed = 2 * (result.tolerance + hostile.noise + math.ulp(result.bound))
            allowed += 1e-15 * abs(hostile.problem.Q).sum()
            assert hostile.problem.sign * (checked.bound - result.bound) <= allowed, hostile.name
        statuses[result.status] += 1
    assert set(statuses) == {"optimal", "infeasible", "interrupted"}


def small_problems():
    """Together, their proofs use every kind of step and multiplier."""
    rng = np.random.default_rng(0)
    for seed, kind in enumerate((None, *CONSTRAINTS)):
        yield random_problem(seed, 12, "integer", kind, density=1)
    for seed in range(4):
        yield random_problem(seed, 12, density=1).replace(
            constraints=side_rows(rng, rng.integers(2, size=12), 3)
        )
    yield random_problem(0, 9, "float", density=1).replace(
        constraints=LinearConstraint(assignment_rows(3), 1, 1)
    )
    yield random_problem(0, 16, density=1).replace(constraints=LinearConstraint(assignment_rows(4), 1, 1))
    dense = random_problem(1, 12, "huge", density=1)
    yield dense.replace(Q=dense.Q * 1e5 + sp.eye_array(12, k=1))
    yield random_problem(0, 12).replace(constraints=LinearConstraint(np.full(12, 2), 7, 7))
    for seed in range(3):  # the relaxation would leave half a unit of the row's room
        halfway = ql.Problem(rng.integers(9, size=(14, 14)) - 50, np.full(14, 50 * 9), "max")
        yield halfway.replace(constraints=LinearConstraint(np.ones(14), ub=5 + seed // 2))
    yield example("semidefinite")[0]
    yield example("knapsack")[0]


@pytest.fixture(scope="module")
def proofs(tmp_path_factory):
    """Each problem with its optimum and the lines of its proof."""
    path, found = tmp_path_factory.mktemp("proofs") / "proof", []
    for place, problem in enumerate(small_problems()):
        sets = branching_early((120, 1, 2)[place % 3])
        assert solve_with(sets, problem, certificate=path).status in ("optimal", "infeasible")
        found.append((problem, optimum(problem), read(path)))
    return found


def test_the_proofs_pass_and_use_every_rule(proofs, tmp_path):
    used = set()
    for problem, best, lines in proofs:
        checked = ql.check(problem, mended(tmp_path / "proof", lines, problem))
        assert checked.objective == checked.bound is best is None or checked.bound == pytest.approx(
            best, rel=1e-8
        )
        used |= {step[0] for step in lines[1:]}.union(*(step[1] for step in lines[1:] if step[0] == "bound"))
    steps = {"row", "merge", "force", "split", "empty", "bound"}
    assert used == steps | {
        "weight",
        "cuts",
        "tight",
        "factors",
        "products",
        "steps",
        "equations",
        "except",
        "diagonal",
    }


def leaves(lines, part):
    return [step[1] for step in lines[1:] if step[0] == "bound" and part in step[1]]


def drop_leaf(lines, problem):
    del lines[max(k for k, step in enumerate(lines) if k and step[0] in ("bound", "empty"))]


def negative_multiplier(lines, problem):
    leaves(lines, "cuts")[0]["cuts"].append([-1, 1, 2, 3])


def negative_product(lines, problem):
    leaves(lines, "products")[0]["products"][0][0] = -1e-300


def even_cut(lines, problem):
    leaves(lines, "cuts")[0]["cuts"].append([1, 1, 2, 3, 4])


def loose_triangle(lines, problem):
    leaves(lines, "cuts")[0]["tight"] = [[-1, 1, 1, 2, 3]]


def false_equation(lines, problem):
    leaf = leaves(lines, "diagonal")[0]
    leaf["equations"] = [[1, [0] * len(leaf["diagonal"])]]


def false_force(lines, problem):
    lines.insert(1, ["force", 1, 2, 1])


def false_empty(lines, problem):
    lines[1:] = [["empty", 1]]


def infeasible_solution(lines, problem):
    lines[0]["solution"] = [1] * problem.n


def extra_leaf(lines, problem):
    lines.append(["bound", {}])


def later_version(lines, problem):
    lines[0]["quadlin_certificate"] = 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (drop_leaf, "do not cover"),
        (negative_multiplier, "multiplier is negative"),
        (negative_product, "multiplier is negative"),
        (even_cut, "even number"),
        (loose_triangle, "does not make a triangle tight"),
        (false_equation, "no equation"),
        (false_force, "does not force"),
        (false_empty, "does not rule"),
        (infeasible_solution, "breaks a constraint"),
        (extra_leaf, "no node left"),
        (later_version, "version 2"),
    ],
)
def test_a_false_step_is_refused_with_the_digests_mended(proofs, damage, message, tmp_path):
    problem, _, lines = next(proof for proof in proofs[::-1] if len(leaves(proof[2], "products")))
    damage(lines := json.loads(json.dumps(lines)), problem)
    with pytest.raises(ql.InputError, match=message):
        ql.check(problem, mended(tmp_path / "proof", lines, problem))


@pytest.mark.slow
def test_a_solution_one_step_short_is_refused(tmp_path):
    path, refused = tmp_path / "proof", 0
    for seed in range(12):
        problem = random_problem(seed, 12, "ties", (None, "knapsack")[seed % 2], density=1)
        problem = problem.replace(c=np.rint(problem.c))
        result = ql.solve(problem, certificate=path)
        lines = read(path)
        for x in points(12)[all_values(problem) == result.objective - problem.sign][:1]:
            lines[0]["solution"] = x.astype(int).tolist()
            with pytest.raises(ql.InputError, match=r"do not prove the bound|beats the bound"):
                ql.check(problem, mended(path, lines, problem))
            refused += 1
    assert refused > 6


def test_a_changed_coefficient_is_refused_wherever_it_changes_the_best_solution(proofs, tmp_path):
    rng, refused = np.random.default_rng(0), Counter()
    for problem, _, lines in proofs[:10]:
        for _ in range(10):
            Q, A, (i, j) = problem.Q.toarray(), problem.A.toarray(), rng.integers(problem.n, size=2)
            if problem.m and rng.random() < 0.5:
                A[i % problem.m, j] += rng.choice([-1, 1]) * abs(A).max()
                changed = problem.replace(
                    constraints=LinearConstraint(A, problem.row_lower, problem.row_upper)
                )
            else:
                Q[i, j] += problem.sign * rng.choice([1, 30, 100])
                changed = problem.replace(Q=Q)
            with pytest.raises(ql.InputError, match="another problem"):
                ql.check(changed, mended(tmp_path / "proof", lines, problem))
            try:
                assert_true(
                    ql.check(changed, mended(tmp_path / "proof", lines, changed)), changed, optimum(changed)
                )
            except ql.InputError:
                refused[(changed.A != problem.A).nnz > 0] += 1
    assert min(refused[True], refused[False]) > 10


def mutate(part, rng):
    """Change, drop or repeat one thing somewhere inside."""
    key = rng.choice(list(part)).item() if isinstance(part, dict) else rng.integers(len(part))
    if isinstance(part[key], list | dict) and part[key] and rng.random() < 0.85:
        return mutate(part[key], rng)
    old = part[key]
    if isinstance(old, int | float) and rng.random() < 0.8:
        choices = [-old, old + 1, old - 1, 0, old * 1000, old * -1000, old / 2, old + 0.5, -1e300, 10**30]
        part[key] = choices[rng.integers(len(choices))]
    elif rng.random() < 0.3:
        part[key] = [None, "lower", "upper", [], {}, True, math.nan, math.inf][rng.integers(8)]
    elif isinstance(part, list) and rng.random() < 0.5:
        part.insert(key, json.loads(json.dumps(old)))
    else:
        del part[key]


@pytest.mark.slow
def test_no_damaged_certificate_proves_a_false_bound(proofs, tmp_path):
    """Half of them claim a step more than is true, so that only the damage could make them pass."""
    outcomes, rng = Counter(), np.random.default_rng(0)
    # Only about one in forty passes, and which ones depends on how the processor rounded the proofs.
    for trial in range(7 * COUNT):
        problem, best, lines = proofs[trial % len(proofs)]
        lines = json.loads(json.dumps(lines))
        if rng.random() < 0.5 and "gap" in lines[0]:
            lines[0]["gap"] = -1
        for _ in range(rng.integers(1, 4)):
            if lines:
                mutate(lines, rng)
        if not lines or not isinstance(lines[0], dict):
            continue
        try:
            checked = ql.check(problem, mended(tmp_path / "proof", lines, problem))
        except ql.InputError:
            outcomes["refused"] += 1
        else:
            outcomes["passed"] += 1
            assert best is None or problem.sign * (checked.bound - best) >= -1e-14 * abs(best)
            assert checked.x is None or problem.is_feasible(checked.x)
    assert min(outcomes["refused"], outcomes["passed"]) > COUNT // 10


def test_damaged_bytes_and_other_files_get_one_message(tmp_path):
    problem, path, rng = random_problem(0, 12, density=1), tmp_path / "proof", np.random.default_rng(0)
    for name in ("proof", "proof.gz"):
        ql.solve(problem, certificate=(path := tmp_path / name))
        assert ql.check(problem, path).objective == optimum(problem)
        whole = path.read_bytes()
        for place in [0, *rng.integers(50, len(whole) - 2, 30)]:
            for damaged in (whole[:place], whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]):
                path.write_bytes(damaged)
                with pytest.raises(ql.InputError, match=name):
                    ql.check(problem, path)
    with pytest.raises(ql.InputError, match="cannot read"):
        ql.check(problem, tmp_path / "missing")
    with pytest.raises(ql.InputError, match="not a quadlin certificate"):
        ql.check(problem, ROOT / "README.md")


@pytest.mark.parametrize("name", ["proof", "proof.gz"])
@pytest.mark.parametrize(
    ("lines", "flood", "cause"),
    [
        (0, b"\0" * (1 << 24), "line 1: it is not a quadlin certificate"),
        (1, b" " * (1 << 24), "line 2: it is longer than"),
        (None, b"\n" * (1 << 24), "goes on after its end"),
        (1, json.dumps(["bound", {"cuts": [[1, *[1] * 2001]]}]).encode(), "more literals"),
        (1, json.dumps(["bound", {"factors": [1] * 2001}]).encode(), "more factors"),
        (1, b'["row", [], []]\n' * 9999, "too many rows"),
        (1, json.dumps(["merge", "x" * 50_000, 1]).encode(), "is no literal"),
    ],
    ids=range(7),
)
def test_a_flood_gets_a_short_refusal_and_is_not_kept(name, lines, flood, cause, tmp_path):
    problem, path = ql.Problem([[1, -3], [0, 1]], sense="max"), tmp_path / name
    ql.solve(problem, certificate=tmp_path / "good")
    text = b"".join((tmp_path / "good").read_bytes().splitlines(keepends=True)[:lines]) + flood
    path.write_bytes(gzip.compress(text, 1) if name.endswith(".gz") else text)
    tracemalloc.start()
    with pytest.raises(ql.InputError, match=cause) as refusal:
        ql.check(problem, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 1 << 22, len(str(refusal.value)) < len(str(path)) + 140) == (True, True)


def test_the_bound_holds_for_the_users_own_integers(tmp_path):
    (tmp_path / "p.lp").write_text(
        "Maximize\n 0.7 k + 0.1 y\nSubject To\n k + y <= 1\n"
        "Bounds\n -1003 <= k <= 3\nGenerals\n k\nBinaries\n y\nEnd\n"
    )
    for problem, best in (
        (ql.read(tmp_path / "p.lp"), Fraction(7, 10)),
        (ql.Problem(np.diag([2.0**60, 3]), sense="max"), 2**60 + 3),
    ):
        ql.solve(problem, certificate=tmp_path / "proof")
        assert best <= Fraction(ql.check(problem, tmp_path / "proof").bound) < best * (1 + 1e-9)


def test_the_line_ends_of_windows_do_no_harm(tmp_path):
    problem, path = random_problem(0, 12, density=1), tmp_path / "proof"
    ql.solve(problem, certificate=path)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n") + b"\r\n")
    assert ql.check(problem, path).objective == optimum(problem)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"time_limit": 0.2}, {"gap": 0.05}])
def test_a_stopped_run_certifies_its_bound(limit, tmp_path, monkeypatch):
    count_looks_as_time(monkeypatch, 0.004)
    problem = hard_problem(200)
    result = solve_with(
        [SemidefiniteParameters(slow_root=100)], problem, certificate=tmp_path / "proof", **limit
    )
    checked = ql.check(problem, tmp_path / "proof")
    assert result.status == ("gap_limit" if "gap" in limit else "time_limit")
    assert (checked.objective, checked.bound, checked.optimal) == (result.objective, result.bound, False)


@pytest.mark.parametrize(
    ("problem", "best"),
    [
        (ql.Problem(np.empty((0, 0)), sense="max", offset=3), 3),
        (ql.Problem(np.empty((0, 0)), sense="max", constraints=LinearConstraint(np.empty((1, 0)), 1)), None),
        (ql.Problem(np.zeros((3, 3)), sense="min", constraints=LinearConstraint([[2, 2, 2]], 3, 3)), None),
        (
            ql.Problem(
                np.zeros((3, 3)), sense="min", constraints=LinearConstraint([[0, 0, 0], [1, 1, 1]], [0, 2], 2)
            ),
            0,
        ),
        (ql.Problem([[-1.5]], sense="min"), -1.5),
        (ql.from_polynomial({(0, 1, 2): 3, (0,): -1, (1, 3): -2, (): 1}, sense="max"), 3),
    ],
)
def test_the_smallest_problems(problem, best, tmp_path):
    assert ql.solve(problem, certificate=tmp_path / "proof").objective == best
    checked = ql.check(problem, tmp_path / "proof")
    assert (checked.objective, checked.bound, checked.optimal) == (best, best, best is not None)


def test_what_cannot_be_certified_is_refused_before_any_work(tmp_path):
    problem, path = hard_problem(30), tmp_path / "proof"
    for options in ({"formulation": "GW"}, {"method": "milp"}, {"solver": "scip"}):
        with pytest.raises(ql.InputError, match="cannot be certified"):
            ql.solve(problem, certificate=path, **options)
    with pytest.raises(ql.InputError, match="fewer than 4096"):
        ql.solve(ql.Problem(sp.eye_array(5000), sense="max"), certificate=path)
    for nowhere in (tmp_path, tmp_path / "missing" / "proof"):
        with pytest.raises(ql.InputError, match="cannot write"):
            ql.solve(problem, certificate=nowhere, callback=lambda _: 1 / 0)
    assert not list(tmp_path.iterdir())


@needs_instances
def test_a_published_optimum(tmp_path):
    problem, value = public("be/be120.8.1.sparse")
    ql.solve(problem, certificate=tmp_path / "proof")
    checked = ql.check(problem, tmp_path / "proof")
    assert (checked.optimal, checked.bound) == (True, value)
