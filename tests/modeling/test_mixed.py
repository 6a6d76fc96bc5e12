"""`MixedProblem` as users build and query it."""

import itertools
import pickle

import dimod
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import quadlin as ql
from quadlin.interop.dimod import QuadlinSampler


def switched(big_m=1e9):
    rows = LinearConstraint([[-big_m, 1], [0, 1]], ub=[0, 4.5])
    return ql.MixedProblem(
        None, [-3, 1], "max", 0, rows, "zx", [1, 0], Bounds(0, [1, np.inf]), ["link", "cap"]
    )


@pytest.mark.parametrize("seed", range(12))
def test_integrality_and_bounds_mean_what_they_do_in_scipy(seed):
    rng = np.random.default_rng(seed)
    c, rows = rng.normal(size=6), LinearConstraint(rng.integers(1, 9, (2, 6)), 11, 40)
    options = {"integrality": rng.integers(0, 4, 6), "bounds": Bounds(rng.integers(0, 3, 6), 7)}
    for given in (options, {}, {"integrality": 1}, {"bounds": (0.25, 2)}):
        theirs = milp(c, constraints=rows, options={"mip_rel_gap": 0}, **given)
        problem = ql.MixedProblem(None, c, "min", constraints=rows, **given)
        assert ql.solve(problem).objective == pytest.approx(theirs.fun)
        assert milp(**ql.linearize(problem).to_scipy()).fun == pytest.approx(theirs.fun, rel=1e-4)


def test_the_diagonal_holds_squares():
    problem = ql.MixedProblem(
        {("k", "k"): 1, ("k",): -7, ("k", "t"): 2, (): 1},
        sense="min",
        integrality={"k": 1, "t": 0},
        bounds=(-1, 9),
    )
    assert problem.evaluate({"k": 3, "t": 0.5}) == 9 - 21 + 3 + 1
    result = ql.solve(problem)
    assert (result.objective, result.sample["t"], type(result.sample["k"])) == (-19, -1, int)
    assert ql.MixedProblem({(0, 0): 2, (1,): 3}, sense="min").evaluate([2, 2]) == 14


@pytest.mark.parametrize(
    ("x", "feasible"),
    [
        ([1, 4.5], True),
        ([1 - 1e-7, 4.5 + 5e-7], True),
        ([1, 4.50001], False),
        ([0, 1e-5], False),
        ([1e-7, 4], False),  # the binary variable is 0, and not a switch that is just open
        ([0.5, 0], False),
        ([2, 0], False),
        ([1, -1e-5], False),
    ],
)
def test_a_big_m_does_not_widen_the_tolerance(x, feasible):
    assert switched().is_feasible(x) == feasible


def test_it_is_immutable_and_replace_keeps_the_rest():
    problem = pickle.loads(pickle.dumps(switched()))
    with pytest.raises(AttributeError, match="immutable"):
        problem.sense = "min"
    cheaper = problem.replace(c=[-1, 1], offset=2)
    assert (cheaper.row_names, ql.solve(cheaper).objective, ql.solve(problem).objective) == (
        ("link", "cap"),
        5.5,
        1.5,
    )
    assert ql.solve(problem.replace(integrality=1)).sample == {"z": 1, "x": 4}
    assert ql.solve(problem.replace(constraints=None)).status == "unbounded"


def test_none_is_no_bound():
    problem = ql.MixedProblem(None, [1, 1], "min", bounds=(None, [3, None]))
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-np.inf, -np.inf], [3, np.inf])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"integrality": [0, 4]}, r"integrality\[1\] is 4"),
        ({"integrality": [0, 1, 1]}, "integrality must be one number or 2"),
        ({"bounds": [0, 1, 2]}, "bounds must be a scipy.optimize.Bounds, or a pair"),
        ({"bounds": (np.nan, 1)}, "NaN"),
        ({"bounds": (np.inf, np.inf)}, r"'x0' has a lower limit of \+infinity"),
        ({"sense": None}, "sense is required"),
        ({"Q": {(0, 1, 1): 1}}, "no terms of a degree above 2"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.MixedProblem(**{"Q": np.zeros((2, 2)), "sense": "min"} | arguments)


@pytest.mark.parametrize("seed", range(16))
def test_soft_constraints_cost_what_they_do_in_dimod(seed, tmp_path):
    rng, cqm = np.random.default_rng(seed), dimod.CQM()
    x = [*dimod.Binaries("abc"), dimod.Spin("s")]

    def terms(products):
        values = rng.normal(size=6) * 3
        values = [np.rint(values), values.round(1), values, values][seed % 4]
        return sum(a * v for a, v in zip(values, x, strict=False)) + products * values[5] * x[0] * x[3]

    cqm.set_objective(terms(True))
    for k, sense in enumerate(("<=", ">=", "==")):
        penalty = ("linear", "quadratic")[(seed // 4 + k) % 2]
        cqm.add_constraint_from_model(terms(k < 2 and seed >= 8), sense, 1, weight=0.7, penalty=penalty)
    problem, every = (
        ql.from_dimod(cqm),
        [dict(zip("abcs", v, strict=True)) for v in itertools.product((0, 1), (0, 1), (0, 1), (-1, 1))],
    )
    truth = dimod.SampleSet.from_samples_cqm(every, cqm)
    assert [problem.evaluate(sample) for sample in every] == pytest.approx(truth.record.energy)
    found = QuadlinSampler().sample_cqm(cqm)
    assert (found.info["status"], found.first.energy) == ("optimal", pytest.approx(truth.first.energy))
    for written in (problem, ql.linearize(problem, "GW")):
        written.write(tmp_path / "p.lp")
        assert ql.solve(ql.read(tmp_path / "p.lp")).objective == pytest.approx(truth.first.energy)
