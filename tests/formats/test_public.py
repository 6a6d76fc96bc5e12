import numpy as np
import pytest

import quadlin as ql
from quadlin import formats
from tests.helpers import FRONTIER, INSTANCES, assert_same, needs_frontier, needs_instances, public, published

pytestmark = needs_instances
FILES = sorted(path for path in INSTANCES.glob("*/*") if path.is_file())


def test_every_instance_is_read_in_its_published_sense():
    senses = {row["file"]: row["sense"] for row in published()}
    for path in (path for path in FILES if path.suffix not in (".sln", ".sol")):
        folder = path.parent.name
        contents = formats.load(path, "mqlib" if path.name == "sampleQUBO.txt" else None)
        assert all(problem.couplings.nnz for problem in contents.instances.values())
        first = next(iter(contents.instances.values()))
        if folder != "qbsolv":  # those files say nothing of their sense
            assert senses.get(f"{folder}/{path.name}", first.sense) == first.sense


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.suffix == ".sln"], ids=lambda path: path.name
)
def test_published_assignments_have_their_values(path):
    size, value, *order = map(int, path.read_text().replace(",", " ").split())
    problem, x = ql.read(path.with_suffix(".dat")), np.eye(size)[np.array(order) - 1].ravel()
    assert (problem.evaluate(x), problem.is_feasible(x)) == (value, True)


@pytest.mark.parametrize(
    "path", [path for path in FILES if path.suffix == ".sol"], ids=lambda path: path.name
)
def test_published_qplib_solutions_have_their_values(path):
    problem, value = public(f"qplib/{path.stem}.qplib")
    x = np.zeros(problem.n)
    for name, text in map(str.split, path.read_text().strip().splitlines()):
        if name != "objvar":
            x[int(name[1:]) - 2] = round(float(text))  # the objective is their variable 1
    assert problem.evaluate(x) == pytest.approx(value, rel=1e-9)
    assert problem.is_feasible(x)


def test_bqp50_1_is_the_same_in_three_formats():
    problems = [
        ql.read(INSTANCES / "beasley/bqp50-1.sparse"),
        ql.read(next((INSTANCES / "orlib").glob("bqp50.*")), instance=1),
        ql.read(INSTANCES / "qbsolv/bqp50_1.qubo", sense="max"),
    ]
    assert [ql.solve(problem).objective for problem in problems] == [-2098, 2098, 2098]


def test_the_two_qplib_dialects_agree():
    new, old = (ql.read(INSTANCES / folder / "QPLIB_0067.qplib") for folder in ("qplib", "qplib-2018"))
    assert_same(new, old)
    assert np.array_equal(new.A.toarray(), old.A.toarray())
    assert (new.row_lower, new.row_upper) == (old.row_lower, old.row_upper)


def test_the_mqlib_sample_has_its_value():
    assert ql.solve(ql.read(INSTANCES / "mqlib/sampleQUBO.txt", "mqlib")).objective == 6


@pytest.mark.sweep
@needs_frontier
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("qoblib/karate.qs.xz", -20),
        ("qoblib/ms_03_050_009.qs.xz", 0),
        ("opb/autocorr_bern20-03.opb.xz", -72),
        ("opb/graphpart_3g-0333-0333.opb.xz", -1882389),
    ],
)
def test_qs_and_opb_files_reach_their_published_values(name, value):
    result = ql.solve(ql.read(FRONTIER / name))
    assert (result.status, result.objective) == ("optimal", value)
