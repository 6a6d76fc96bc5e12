"""Integers, products in rows and higher degrees, from each source and in each job."""

import itertools
import json
import math

import dimod
import gurobipy as gp
import highspy
import numpy as np
import pytest

import quadlin as ql
from quadlin.interop.pyomo_models import translated
from quadlin.methods.registry import SelectionParameters
from quadlin.modeling.binarization import to_problem
from tests.helpers import FRONTIER, cli, cli_json, needs_frontier
from tests.modeling import models
from tests.modeling.models import random_model
from tests.parameters import best_with, solve_with

INTEGERS = """Maximize
 3 k - 3 m + [ 2 k * m - 2 k ^ 2 ] / 2
Subject To
 area: [ k * m ] <= 6
Bounds
 -3 <= k <= 7
 1 <= m <= 5
Generals
 k m
End
"""


def written(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


def assert_ranks(problem, model, seed, *sets):
    """Every solution, and then some of the best."""
    truth, sign = model.ranking(), 1 if model.sense == "max" else -1
    values = sorted(truth.values(), key=lambda value: -sign * value)
    count, within = [(len(truth) + 1, None), (3, None), (None, 0), (None, 1.3)][seed % 4]
    found = best_with(sets, problem, count, within)
    assert found.status == ("optimal" if truth else "infeasible")
    wanted = [v for v in values[:count] if within is None or 10 * abs(v - values[0]) <= round(10 * within)]
    points = [model.point(sample) for sample in found.samples]
    assert len(set(points)) == len(points)
    assert [truth[point] for point in points] == wanted
    assert found.objectives.tolist() == pytest.approx([float(value) for value in wanted], abs=1e-11)
    return values[0] if truth else None


@pytest.mark.slow
def test_quadratic_files_agree_with_enumeration_and_with_gurobi(tmp_path):
    infeasible = 0
    with gp.Env(params={"OutputFlag": 0, "MIPGap": 0, "Threads": 1}) as env:
        for seed in range(48):
            model = random_model(seed, 2)
            lp = written(tmp_path, "p.lp", models.as_lp(model))
            best = assert_ranks(ql.read(lp), model, seed)
            with gp.read(str(lp), env) as theirs:
                theirs.write(str(tmp_path / "p.mps"))
                theirs.optimize()
                assert theirs.ObjVal == pytest.approx(best, abs=1e-6) if theirs.SolCount else best is None
            assert_ranks(ql.read(tmp_path / "p.mps"), model, seed + 1)
            assert_ranks(ql.read(written(tmp_path, "p.qplib", models.as_qplib(model))), model, seed + 2)
            infeasible += best is None
    assert 2 < infeasible < 20


def test_dimod_models_with_integers_and_spins_agree_with_enumeration(tmp_path):
    for seed in range(40):
        model = random_model(seed, 2, spins=True)._replace(sense="min")
        cqm = models.as_cqm(model)
        assert_ranks(ql.from_dimod(cqm), model, seed)
        assert_ranks(ql.read(written(tmp_path, "p.cqm", cqm.to_file().read())), model, seed + 1)


def test_a_discrete_model_gives_its_cases(tmp_path):
    rng, dqm = np.random.default_rng(0), dimod.DQM()
    for label, cases in (("a", 3), (("b", 1), 1), (7, 4), ("d", 2)):
        dqm.add_variable(cases, label)
        dqm.set_linear(label, rng.integers(-3, 4, cases))
    for u, v in itertools.combinations(dqm.variables, 2):
        dqm.set_quadratic(u, v, rng.integers(-3, 4, (dqm.num_cases(u), dqm.num_cases(v))).astype(float))
    dqm.offset = 1.5
    truth = dimod.ExactDQMSolver().sample_dqm(dqm)
    for problem in (ql.from_dimod(dqm), ql.read(written(tmp_path, "p.dqm", dqm.to_file().read()))):
        found = ql.best_solutions(problem, 99)
        assert found.objectives.tolist() == sorted(truth.record.energy)
        assert found.objectives.tolist() == [dqm.energy(sample) for sample in found.samples]


@pytest.mark.slow
def test_higher_degrees_agree_with_enumeration(tmp_path):
    for seed in range(40):
        model = random_model(seed, 3)
        assert_ranks(to_problem(translated(models.as_pyomo(model))[0]), model, seed)
        model = random_model(seed, 5, variables=7, bits=True)
        assert_ranks(ql.read(written(tmp_path, "p.opb", models.as_opb(model))), model, seed)
        spin, terms = bool(seed % 3), {key: float(size) for key, size in model.objective.items()}
        model = model._replace(ranges=dict.fromkeys(model.ranges, range(-spin, 2, 1 + spin)), rows=[])
        assert_ranks(ql.from_polynomial(terms, model.sense, spin), model, seed)
        polynomial = dimod.BinaryPolynomial(terms, "SPIN" if spin else "BINARY")
        assert_ranks(ql.from_dimod(polynomial), model._replace(sense="min"), seed)


@pytest.mark.parametrize(
    "options", [{}, {"method": "milp"}, {"method": "semidefinite"}, {"formulation": "ORGW-g-d"}], ids=str
)
def test_the_other_methods_respect_the_auxiliary_variables(options):
    for seed in range(12):
        model = random_model(seed, 3, variables=3)
        problem, truth = to_problem(translated(models.as_pyomo(model))[0]), model.ranking()
        result = solve_with([SelectionParameters(enumerable_originals=0)], problem, **options)
        assert result.status == ("optimal" if truth else "infeasible")
        if truth:
            best = {"min": min, "max": max}[model.sense](truth.values())
            assert (truth[model.point(result.sample)], result.objective) == (best, float(best))
            assert problem.sign * (ql.relax(ql.linearize(problem, "PK")).bound - result.objective) > -1e-6


def test_a_list_is_the_same_without_enumeration():
    without = SelectionParameters(enumerable_originals=0)
    for seed in (1, 2, 3, 5, 6, 7):
        model = random_model(seed, 4, variables=9, bits=True)
        assert_ranks(to_problem(translated(models.as_pyomo(model))[0]), model, seed, without)


def test_terms_share_their_auxiliary_variables():
    terms = {("a", "b", k, k + 1): k + 1 for k in range(10)} | {("a", "b", k): -2 for k in range(11)}
    assert ql.from_polynomial(terms).n <= 13 + 1 + 5
    assert ql.solve(ql.from_polynomial({(0, 5, 2): -1, (): 2})).sample == {0: 1, 5: 1, 2: 1}


def test_values_go_in_and_out_by_the_users_names(tmp_path, caplog):
    problem = ql.read(written(tmp_path, "p.lp", INTEGERS))
    for k, m in itertools.product(range(-3, 8), range(1, 6)):
        assert problem.evaluate({"m": m, "k": k}) == problem.evaluate([k, m]) == 3 * k - 3 * m + k * m - k * k
        assert problem.is_feasible({"k": k, "m": m}) == (k * m <= 6)
    result = ql.solve(problem, initial={"k": -3, "m": 5})
    result.save(tmp_path / "best.json")
    assert ql.read_solution(tmp_path / "best.json") == result.sample == {"k": 2, "m": 1}
    for name in ("again.lp", "again.mps", "again.qplib"):
        problem.write(tmp_path / name)
        assert ql.solve(ql.read(tmp_path / name)).sample == result.sample
    with pytest.raises(ql.InputError, match="has 8 for 'k'; it must be a whole number from -3 to 7"):
        problem.evaluate({"k": 8, "m": 1})
    assert ql.solve(problem, initial={"k": 7, "m": 1}).sample == result.sample
    assert "initial breaks constraint 'area'" in caplog.text


@pytest.mark.slow
def test_the_commands_work_in_the_users_variables(tmp_path):
    path = written(tmp_path, "p.lp", INTEGERS)
    assert "not 0      k = 2, m = 1" in cli("solve", path).stdout
    document = cli_json("solve", path, "--solutions", 2)
    assert document["values"] == document["solutions"][0]["values"] == [["k", 2], ["m", 1]]
    assert ql.read_solution(written(tmp_path, "out.json", json.dumps(document))) == {"k": 2, "m": 1}
    cli("linearize", path, "-o", tmp_path / "linear.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "linear.mps"))
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    assert (highs.getObjectiveValue(), values["k"], values["m"]) == pytest.approx((1, 2, 1))
    (run,) = ql.compare([path], tmp_path / "study", "GW")
    assert (run.status, run.objective) == ("optimal", 1)


@pytest.mark.parametrize("bounds", ["k >= -3", "0 <= k <= 1e10", "999999999 <= k <= 2e9"])
def test_a_range_that_bits_cannot_hold_gives_a_mixed_problem(tmp_path, bounds):
    problem = ql.read(written(tmp_path, "p.lp", INTEGERS.replace("-3 <= k <= 7", bounds)))
    result = ql.solve(problem)
    assert isinstance(problem, ql.MixedProblem)
    assert result.sample == (None if bounds.startswith("999") else {"k": 2, "m": 1})


def test_an_empty_range_is_refused_by_name(tmp_path):
    with pytest.raises(ql.InputError, match="'k' is an integer from 4 to 3, so it has no value"):
        ql.read(written(tmp_path, "p.lp", INTEGERS.replace("-3 <= k <= 7", "4 <= k <= 3")))


@pytest.mark.parametrize(
    ("terms", "spin", "cause"),
    [
        ({tuple(range(101)): 1}, False, r"the term 0 \* 1 .* has degree 101; the limit is 100"),
        ({tuple("abcdefghijklm"): 1}, True, r"the term 'a' \* 'b' .* has degree 13, .* 12 spins"),
        ({"ab": 1}, False, r"tuples of labels, such as \('ab',\)"),
        ({("a",): math.nan}, False, "NaN"),
        ([1], False, "terms must be a dict"),
    ],
)
def test_a_bad_term_is_refused_by_name(terms, spin, cause):
    with pytest.raises(ql.InputError, match=cause):
        ql.from_polynomial(terms, spin=spin)


@needs_frontier
@pytest.mark.parametrize(("name", "value"), [("hmittelman", 13), ("autocorr_bern20-10", -2936)])
def test_public_polynomials_have_their_published_values(name, value):
    result = ql.solve(ql.read(FRONTIER / "opb" / f"{name}.opb.xz"))
    assert (result.status, result.objective) == ("optimal", value)
