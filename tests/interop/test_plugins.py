import math
import unittest

import dimod
import dimod.testing
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.solvers.tests.models.base import all_models
from scipy.optimize import milp

import quadlin as ql
from quadlin.interop.dimod import QuadlinSampler
from quadlin.interop.pyomo import linearize_objective
from tests.helpers import optimum, random_problem
from tests.modeling import models


@dimod.testing.load_sampler_bqm_tests(QuadlinSampler)
class TestDimodKit(unittest.TestCase):
    def test_api(self):
        dimod.testing.assert_sampler_api(QuadlinSampler())


def test_the_sampler_gives_a_ground_state_and_warns_if_it_cannot_prove_one():
    bqm = dimod.generators.ran_r(5, 12, seed=1)
    with pytest.warns(dimod.exceptions.SamplerUnknownArgWarning):
        found = QuadlinSampler().sample(bqm, num_reads=100)
    assert (found.first.energy, found.info["status"]) == (
        dimod.ExactSolver().sample(bqm).first.energy,
        "optimal",
    )
    with pytest.warns(UserWarning, match="not proved"):
        QuadlinSampler().sample(dimod.generators.ran_r(5, 200, seed=1), time_limit=0)


def test_the_plug_ins_take_the_heuristic_and_a_target():
    options = {"method": "heuristic", "time_limit": math.inf}
    with pytest.warns(UserWarning, match="the status is target"):
        found = QuadlinSampler().sample(dimod.generators.ran_r(5, 250, seed=1), target=-5000, **options)
    assert found.first.energy <= -5000
    model, Q = pyo.ConcreteModel(), np.random.default_rng(0).integers(-9, 10, (40, 40)).tolist()
    model.x = pyo.Var(range(40), domain=pyo.Binary)
    model.cost = pyo.Objective(
        expr=sum(Q[i][j] * model.x[i] * model.x[j] for i in range(40) for j in range(i))
    )
    model.x[0].value = 0.9999999
    results = pyo.SolverFactory("quadlin").solve(model, warmstart=True, options=options | {"target": -100})
    assert str(results.solver.termination_condition) == "feasible"
    assert pyo.value(model.cost) <= -100 and model.x[0].value == 1


@pytest.mark.parametrize("stale", [3, -1])
def test_a_warm_start_may_lie_outside_bounds_that_have_changed(stale):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Integers, initialize=stale)
    model.cost = pyo.Objective(expr=3 * model.x[0] * model.x[1] - model.x[0] - 2 * model.x[1])
    model.x.setlb(0)
    model.x.setub(1)
    pyo.SolverFactory("quadlin").solve(model, warmstart=True)
    assert (model.x[0].value, model.x[1].value) == (0, 1)


def test_the_sampler_takes_a_constrained_model():
    cqm = dimod.generators.random_knapsack(9, seed=2)
    truth = dimod.ExactCQMSolver().sample_cqm(cqm).filter(lambda row: row.is_feasible).first.energy
    assert QuadlinSampler().sample_cqm(cqm).first.energy == truth


@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_model_gives_the_arguments_of_scipys_milp(sense):
    problem = random_problem(1, 7, constraints="knapsack").replace(sense=sense)
    model = ql.linearize(problem, "PK")
    assert problem.evaluate(model.project(milp(**model.to_scipy()).x)) == optimum(problem)


@pytest.mark.parametrize("name", ["ORSTD", "DW", "ORGW-g-d", "GLOVER"])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_highs_solves_a_pyomo_model_with_its_objective_replaced(name, sense):
    problem = random_problem(2, 6, constraints="knapsack", density=1).replace(sense=sense)
    Q, weights, model = problem.Q.toarray(), problem.A.toarray()[0], pyo.ConcreteModel()
    model.x, model.z = pyo.Var(range(6), domain=pyo.Binary), pyo.Var(bounds=(-2, 2))
    x = model.x
    value = sum(Q[i, j] * x[i] * x[j] for i in x for j in x) + sum(problem.c[i] * x[i] ** 2 for i in x)
    model.worth = pyo.Objective(expr=value + model.z + problem.offset, sense=getattr(pyo, f"{sense}imize"))
    model.fits = pyo.Constraint(expr=sum(weights[i] * x[i] for i in x) <= problem.row_upper[0])
    block = linearize_objective(model, name, "tight")
    pyo.SolverFactory("highs").solve(model)
    assert [pyo.value(block.objective), pyo.value(model.worth)] == pytest.approx(
        [optimum(problem) + 2 * problem.sign] * 2
    )


def test_a_product_of_continuous_variables_is_refused_and_the_model_is_unchanged():
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, 1))
    model.cost = pyo.Objective(expr=model.x * model.z)
    with pytest.raises(ql.InputError, match="'z' is in a product"):
        linearize_objective(model)
    assert model.cost.active


def test_the_sampler_lists_the_lowest_states():
    triangle, sampler = dimod.BQM.from_ising({}, {"ab": 1, "bc": 1, "ac": 1}), QuadlinSampler()
    found = sampler.sample(triangle, within=0)
    assert (len(found.aggregate()), set(found.record.energy), found.info["status"]) == (6, {-1}, "optimal")
    cqm = models.as_cqm(models.random_model(2, 2))
    truth = dimod.ExactCQMSolver().sample_cqm(cqm).filter(lambda row: row.is_feasible).record.energy
    assert sampler.sample_cqm(cqm, count=5).record.energy.tolist() == pytest.approx(sorted(truth)[:5])
    with pytest.raises(ql.InputError, match="gap is for one sample"):
        sampler.sample(triangle, count=2, gap=0.1)


def test_the_sampler_takes_polynomials_and_discrete_models():
    found = QuadlinSampler().sample_hising({"a": 1}, {"abc": 2}, within=0)
    assert (found.record.energy.tolist(), set(found.variables)) == ([-3, -3], set("abc"))
    dqm = dimod.DQM()
    dqm.set_linear(dqm.add_variable(300, "u"), abs(np.arange(300) - 200))
    assert QuadlinSampler().sample_dqm(dqm).first[:2] == ({"u": 200}, 0)


def test_the_pyomo_solver_agrees_with_enumeration():
    for seed in range(30):
        model = models.random_model(seed, 1 + seed % 3)
        built, truth = models.as_pyomo(model), model.ranking()
        results = pyo.SolverFactory("quadlin").solve(built)
        assert str(results.solver.termination_condition) == ("optimal" if truth else "infeasible")
        if truth:
            best = {"min": min, "max": max}[model.sense](truth.values())
            assert truth[tuple(built.component(name).value for name in model.ranges)] == best
            assert results.problem.lower_bound == results.problem.upper_bound == float(best)


def small_model():
    model = pyo.ConcreteModel()
    model.k, model.b = pyo.Var(domain=pyo.Integers, bounds=(-4, 9)), pyo.Var([0, "a"], domain=pyo.Binary)
    model.z, model.p = pyo.Var(initialize=1), pyo.Param(initialize=2, mutable=True)
    model.z.fix()
    model.off = pyo.Expression(expr=-(model.k - model.p * pyo.exp(model.z - 1)) / 2)
    model.cost = pyo.Objective(expr=model.off**4 - model.b[0] ** 3 * model.b["a"] + model.z)
    return model


def test_the_pyomo_solver_keeps_pyomos_conventions():
    model = small_model()
    with pyo.SolverFactory("quadlin", options={"seed": 1}) as solver:
        results = solver.solve(model, load_solutions=False, warmstart=True, timelimit=60)
        assert (solver.available(), pyo.check_optimal_termination(results), model.k.value) == (
            True,
            True,
            None,
        )
        model.solutions.load_from(results)
        assert (model.k.value, pyo.value(model.cost)) == (2, 0)
        model.p = -3
        solver.solve(model, warmstart=True, options={"method": "milp"})
        assert model.k.value == -3
        solver.options["mipgap"] = 0
        with pytest.raises(ql.InputError, match="unknown option 'mipgap'"):
            solver.solve(model)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.z.unfix(), r"in 'cost', the term 'exp\(z - 1\)' is no polynomial"),
        (lambda m: m.k.setub(None), "the variable 'k' needs an upper bound for the product"),
        (lambda m: m.k.setub(-5), "'k' is an integer from -4 to -5, so it has no value"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=1 / m.k <= 1)), "in 'c', the term '1/k' is no polyn"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=m.k**0.5 <= 1)), "is no polynomial"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=m.k**101 <= 1)), "'k..101' has degree 101"),
        (lambda m: setattr(m, "c", pyo.Constraint(expr=-1e200 * m.k <= 1)), "in 'c', a coefficient is beyo"),
        (lambda m: setattr(m, "s", pyo.SOSConstraint(var=m.b, sos=3)), "'s' has the level 3"),
        (lambda m: setattr(m, "other", pyo.Objective(expr=m.k)), "one active objective at most, not 2"),
    ],
)
def test_the_pyomo_solver_names_what_it_cannot_take(change, cause):
    change(model := small_model())
    with pytest.raises(ql.InputError, match=cause):
        pyo.SolverFactory("quadlin").solve(model)


@pytest.mark.parametrize(
    "name",
    [
        f"{name}{kernel}"
        for name in (
            "MIQCP_simple",
            "MILP_infeasible1",
            "MILP_simple",
            "LP_block",
            "SOS1_simple",
            "SOS2_simple",
        )
        for kernel in ("", "_kernel")
    ],
)
def test_pyomos_own_tests_of_a_solver(name):
    case = all_models(name)()
    case.generate_model()
    case.warmstart_model()
    solver, results = case.solve("quadlin", "python", {}, {}, symbolic_labels=False, load_solutions=False)
    case.post_solve_test_validation(unittest.TestCase(), results)
    if "infeasible" in name:
        assert str(results.solver.termination_condition) == "infeasible"
        return
    if "kernel" in name:
        case.model.load_solution(results.Solution)
    else:
        case.model.solutions.load_from(results, default_variable_value=solver.default_variable_value())
    found = pyo.value(case.model.obj)  # Pyomo's wheel lacks the files with the right values
    assert pyo.check_optimal_termination(pyo.SolverFactory("gurobi_direct").solve(case.model))
    assert found == pytest.approx(pyo.value(case.model.obj))


def filled(block):
    block.x, block.t = pyo.Var([1, 2], within=pyo.Binary), pyo.Var(bounds=(2, 2))
    block.gain = pyo.Objective(rule=lambda b: 3 * b.x[1] + b.x[2] + b.t, sense=pyo.maximize)
    block.fits = pyo.Constraint(rule=lambda b: b.x[1] + b.x[2] <= 1)
    return block


def test_the_pyomo_solver_takes_what_pyomos_own_solvers_take(tmp_path):
    solver, outer = pyo.SolverFactory("quadlin"), pyo.ConcreteModel()
    outer.inner, outer.other = pyo.Block(), pyo.Var()
    outer.impossible = pyo.Constraint(expr=outer.other**2 <= -1)
    solver.set_options("seed=1 method=milp")
    for model in (filled(pyo.ConcreteModel()), filled(outer.inner)):
        model.t.set_value(0, skip_validation=True)
        model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        results = solver.solve(model, logfile=tmp_path / "log", suffixes=["dual"], options_string="gap=0")
        sizes = results.problem.number_of_variables, results.problem.number_of_constraints
        assert (pyo.value(model.gain), results.problem.sense, sizes) == (5, pyo.maximize, (3, 1))
        assert (len(results.solution), len(model.solutions), model.x[1].stale) == (0, 1, False)
    assert ("milp" in (tmp_path / "log").read_text(), "gap" in solver.options) == (True, False)
    assert (solver.has_capability("integer"), solver.has_capability("sos1")) == (True, True)
    with pytest.raises(RuntimeError, match="create_instance"):
        solver.solve(filled(pyo.AbstractModel()))
    block = pmo.block()
    block.x = pmo.variable(domain=pmo.Binary)
    block.gain = pmo.objective(block.x, sense=pmo.maximize)
    solver.solve(block)
    assert block.x.value == 1


def test_a_sample_has_the_real_variables_too():
    (x, y), cqm = dimod.Binaries("xy"), dimod.CQM()
    slack, fixed = dimod.Real("r", upper_bound=1.5), dimod.Real("k", lower_bound=0.5, upper_bound=0.5)
    cqm.set_objective(-2 * x - y + fixed)
    cqm.add_constraint(x + y + 2 * slack + fixed == 2)
    found = QuadlinSampler().sample_cqm(cqm, count=3)
    dimod.testing.assert_sampleset_energies_cqm(found, cqm)
    assert found.first.sample == {"x": 1, "y": 0, "r": 0.25, "k": 0.5}
    assert (found.record.energy.tolist(), found.record.is_feasible.all()) == ([-1.5, -0.5, 0.5], True)
    cqm.add_constraint(x + y >= 3)
    found = QuadlinSampler().sample_cqm(cqm)
    assert (len(found), set(found.variables)) == (0, set("xyrk"))


def test_a_sample_that_dimod_calls_infeasible_comes_with_a_warning():
    (x, y), cqm = dimod.Binaries("xy"), dimod.CQM()
    cqm.set_objective(-y)
    cqm.add_constraint(1e6 * x + 1e-4 * y <= 0)
    with pytest.warns(UserWarning, match="dimod calls a sample infeasible"):
        assert not QuadlinSampler().sample_cqm(cqm).first.is_feasible
