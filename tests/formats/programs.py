"""Seeded models with their true values, and the other programs that write and solve them."""

import itertools
import re
import shutil
import subprocess
from typing import NamedTuple

import dimod
import gurobipy as gp
import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
import pyscipopt
import pytest

from tests.helpers import HANG

KEYWORDS = [
    "end",
    "End",
    "bin",
    "Binaries",
    "Bounds",
    "st",
    "max",
    "free",
    "inf",
    "nan",
    "gen",
    "RHS",
    "ROWS",
]
PLAIN = ["x", "y_1", "e1", "E", "x(1,2)", "a.b", "x#1", "MARKER", "obj", "scenario", "Rgr0"]
SIGNS = [
    "x[0]",
    "x[1,a]",
    "x[-1]",
    "a-b",
    "a+b",
    "a*b",
    "3x",
    "2",
    "17",
    "é",
    "a^2",
    "[a]",
    "a<b",
    "$x",
    "*x",
]


class Model(NamedTuple):
    """Small integers and halves, so that floats are exact."""

    names: list
    sense: str
    constant: float
    linear: list
    products: list
    rows: list  # (lower or None, coefficients, upper or None)
    fixed: dict

    def objective(self, x):
        pairs = sum(q * x[i] * x[j] for i, j, q in self.products)
        return sum(a * v for a, v in zip(self.linear, x, strict=True)) + pairs + self.constant

    def sums(self, x):
        for lower, row, upper in self.rows:
            yield lower, sum(a * v for a, v in zip(row, x, strict=True) if a), upper

    def values(self):
        """The objective at each feasible point."""
        return sorted(
            self.objective(x)
            for x in itertools.product((0, 1), repeat=len(self.names))
            if all(x[k] == value for k, value in self.fixed.items())
            and all((lo is None or lo <= s) and (up is None or s <= up) for lo, s, up in self.sums(x))
        )


def random_model(seed, pool, quadratic=True):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 7))
    names = [pool[k] for k in rng.choice(len(pool), n, replace=False)]

    def numbers(size):
        return (rng.integers(1, 19, size) * rng.choice([-0.5, 0.5, 1], size)).tolist()

    count = int(rng.integers(0, 6)) * quadratic
    products = list(zip(*rng.integers(n, size=(2, count)).tolist(), numbers(count), strict=True))
    rows, point = [], rng.integers(2, size=n)
    for _ in range(rng.integers(0, 4)):
        row = np.array(numbers(n)) * ((rng.random(n) < 0.6) | (np.arange(n) == rng.integers(n)))
        lower, upper = (row @ point + [-rng.integers(5), rng.integers(5)]).tolist()
        lower, upper = [(lower, None), (None, upper), (lower, upper), (upper, upper)][rng.integers(4)]
        rows.append((lower, row.tolist(), upper))
    fixed = {0: int(point[0])} if rng.random() < 0.2 else {}
    constant = numbers(1)[0] * (rng.random() < 0.7)
    return Model(names, rng.choice(["min", "max"]).item(), constant, numbers(n), products, rows, fixed)


def _one_sided(model, x):
    for lower, total, upper in model.sums(x):
        if lower == upper:
            yield total == lower
        else:
            yield from [total >= lower] if lower is not None else []
            yield from [total <= upper] if upper is not None else []


def _gurobi(model, lazy_levels=4):
    """SCIP and HiGHS do not read the levels 2 and 3."""
    built = gp.Model("a model", gp.Env(params={"OutputFlag": 0}))
    x = [built.addVar(vtype="B", name=name) for name in model.names]
    for k, value in model.fixed.items():
        x[k].LB = x[k].UB = value
    built.setObjective(model.objective(x), gp.GRB.MAXIMIZE if model.sense == "max" else gp.GRB.MINIMIZE)
    for k, (lower, total, upper) in enumerate(model.sums(x)):
        if lower is None or upper is None or lower == upper:
            row = total <= upper if lower is None else total >= lower if upper is None else total == upper
            built.addConstr(row, model.names[k % len(x)] if k < len(x) else "").Lazy = k % lazy_levels
        else:
            built.addRange(total, lower, upper, f"range[{k}]-a")
    return built


def write_with_gurobi(model, path):
    _gurobi(model).write(path)


def _scip():
    built = pyscipopt.Model()
    built.hideOutput()
    return built


def write_with_scip(model, path):
    built = _scip()
    x = [
        built.addVar(name, "B", model.fixed.get(k, 0), model.fixed.get(k, 1))
        for k, name in enumerate(model.names)
    ]
    objective = model.objective(x)
    if objective.degree() > 1:
        carrier = built.addVar("carrier", lb=None)
        built.addCons(carrier <= objective if model.sense == "max" else carrier >= objective)
        objective = carrier
    built.setObjective(objective, f"{model.sense}imize")
    for lower, total, upper in model.sums(x):
        built.addCons(pyscipopt.ExprCons(total, lower, upper))
    built.writeProblem(path, verbose=False)


def rewrite_with_scip(model, path):
    """SCIP adds a variable of its own for the objective, and keeps Gurobi's slacks."""
    _gurobi(model, lazy_levels=2).write(f"{path}.mps")
    built = _scip()
    built.readProblem(f"{path}.mps")
    built.writeProblem(path, verbose=False)


def write_with_pyomo(model, path):
    built, x = pyo.ConcreteModel(), [pyo.Var(domain=pyo.Binary) for _ in model.names]
    for name, variable in zip(model.names, x, strict=True):
        built.add_component(name, variable)
    built.goal = pyo.Objective(
        expr=model.objective(x), sense=pyo.maximize if model.sense == "max" else pyo.minimize
    )
    built.limits = pyo.ConstraintList()
    for row in [*model.sums(x), *((value, x[k], value) for k, value in model.fixed.items())]:
        built.limits.add(row)
    built.write(path, io_options={"symbolic_solver_labels": True})


def write_with_pulp(model, path):
    """PuLP leaves the objective's constant out of its files, so a fixed variable carries it."""
    built = pulp.LpProblem("p", pulp.LpMaximize if model.sense == "max" else pulp.LpMinimize)
    x = [built.add_variable(name, cat="Binary") for name in model.names]
    built += model._replace(constant=0).objective(x) + model.constant * built.add_variable("one", 1, 1)
    for row in [
        *_one_sided(model, x),
        *(x[k] == value for k, value in model.fixed.items()),
        pulp.lpSum([]) <= 1,
    ]:
        built += row
    if path.endswith("lp"):
        built.writeLP(path)
    else:
        built.writeMPS(path, with_objsense=len(x) % 2)


def as_cqm(model):
    """dimod only minimizes."""
    built, x = dimod.CQM(), list(dimod.Binaries(model.names))
    built.set_objective(model.objective(x) * (1 if model.sense == "min" else -1))
    for row in [*_one_sided(model, x), *(x[k] == value for k, value in model.fixed.items())]:
        built.add_constraint(row)
    return built


def write_with_dimod(model, path):
    with open(path, "wb") as stream:
        built = as_cqm(model)
        stream.write(
            dimod.lp.dumps(built).encode() if path.endswith("lp") else built.to_file(compress=True).read()
        )


def rewrite_with_highs(model, path):
    _gurobi(model, lazy_levels=2).write(f"{path}.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(f"{path}.mps")
    highs.writeModel(path)


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(path) != highspy.HighsStatus.kError
    highs.run()
    return highs.getObjectiveValue()


def by_scip(path):
    model = _scip()
    model.readProblem(path)
    model.optimize()
    return model.getObjVal()


def by_gurobi(path):
    model = gp.read(path, gp.Env(params={"OutputFlag": 0}))
    model.optimize()
    return model.ObjVal


def _run(program, package, *arguments):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed; Debian has it in {package}")
    return subprocess.run([program, *arguments], capture_output=True, text=True, timeout=HANG).stdout


def by_cbc(path):
    """The preprocessing of CBC 2.10 loses the optimum of some of these models, in either format."""
    log = _run("cbc", "coinor-cbc", path, "preprocess", "off", "solve", "solution", f"{path}.out")
    assert "errors on input" not in log, log
    with open(f"{path}.out") as stream:
        return float(re.match(r"Optimal - objective value (\S+)", stream.read())[1])


def by_glpk(path):
    log = _run(
        "glpsol", "glpk-utils", "--lp" if path.endswith("lp") else "--freemps", path, "-w", f"{path}.out"
    )
    assert "OPTIMAL" in log, log
    with open(f"{path}.out") as stream:
        return float(re.search(r"^s .* (\S+)$", stream.read(), re.M)[1])


SOLVERS = (by_highs, by_scip, by_gurobi, by_cbc, by_glpk)
