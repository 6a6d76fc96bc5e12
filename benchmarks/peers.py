"""The solvers that users have today, each with a zero gap on one thread. Only the solve is timed."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import LinearConstraint

import quadlin as ql
from benchmarks.harness import Run

if TYPE_CHECKING:  # `against` runs this module on earlier commits too, which have the same public names only
    from quadlin.model.constraints import Constraints

_GUROBI_OPTIMAL = 2


def _run(proved: bool, seconds: float, limit: float, objective: float | None, bound: float | None) -> Run:
    proved = proved and seconds <= limit
    return {
        "proved": proved,
        "seconds": seconds if proved else limit,
        "objective": objective,
        "bound": bound,
    }


def _rows(rows: "Constraints") -> Any:
    for k in range(len(rows)):
        columns, values = rows.entries(k)
        yield columns.copy(), values.copy(), *rows.sides[:, k]


def _in_gurobi(problem: ql.Problem, settings: dict[str, float], report: Callable[[Any, float], Run]) -> Run:
    """`report` gets the solved model, and the seconds."""
    import gurobipy as gp

    settings = {"OutputFlag": 0, "Threads": 1, "MIPGap": 0} | settings
    with gp.Env(params=settings) as env, gp.Model(env=env) as model:
        x = model.addMVar(problem.n, vtype="B")
        Q, c = problem.couplings.copy(), problem.c.copy()  # Gurobi takes no read-only arrays
        model.setMObjective(Q, c, problem.offset, x, x, x, -int(problem.sign))
        for columns, values, lower, upper in _rows(problem.rows):
            row = values @ x[columns]
            if lower == upper:
                model.addConstr(row == upper)
                continue
            if np.isfinite(lower):
                model.addConstr(row >= lower)
            if np.isfinite(upper):
                model.addConstr(row <= upper)
        return _optimized(model, report)


def _optimized(model: Any, report: Callable[[Any, float], Run]) -> Run:
    import gurobipy as gp

    start = time.perf_counter()
    try:
        model.optimize()
    except gp.GurobiError as error:
        if error.errno != gp.GRB.Error.SIZE_LIMIT_EXCEEDED:
            raise
        return {"refused": True}
    return report(model, time.perf_counter() - start)


def _report(limit: float, model: Any, seconds: float) -> Run:
    objective = model.ObjVal if model.SolCount else None
    return _run(model.Status == _GUROBI_OPTIMAL, seconds, limit, objective, model.ObjBound)


def gurobi(problem: ql.Problem, limit: float) -> Run:
    """Gurobi on the quadratic model."""
    return _in_gurobi(problem, {"TimeLimit": limit}, partial(_report, limit))


def gurobi_file(path: Path, limit: float) -> Run:
    """Gurobi on a file."""
    import gurobipy as gp

    with gp.Env(params={"OutputFlag": 0, "Threads": 1, "MIPGap": 0, "TimeLimit": limit}) as env:
        return _optimized(gp.read(str(path), env), partial(_report, limit))


def gurobi_pool(problem: ql.Problem, count: int, limit: float, form: str) -> Run:
    """Its search for the best solutions: on the quadratic model, or on the precise linearization of it."""

    def report(model: Any, seconds: float) -> Run:
        values = []
        for number in range(model.SolCount):
            model.Params.SolutionNumber = number
            values.append(model.PoolObjVal)
        return {"proved": model.Status == _GUROBI_OPTIMAL, "seconds": seconds, "values": values}

    if form == "linear":
        linear = ql.linearize(problem, "STD")
        rows = LinearConstraint(linear.matrix, linear.row_lower, linear.row_upper)
        problem = ql.Problem({}, linear.objective, linear.sense, linear.offset, rows)
    return _in_gurobi(problem, {"TimeLimit": limit, "PoolSearchMode": 2, "PoolSolutions": count}, report)


def state_in_scip(model: Any, problem: ql.Problem) -> None:
    """Each helper bit is its product again. SCIP takes a nonlinear objective as a constraint on its value."""
    from pyscipopt import ExprCons, quicksum

    x = [model.addVar(vtype="B") for _ in range(problem.auxiliaries.originals)]
    for a, b in problem.auxiliaries.factors:
        x.append(x[a] * x[b])
    value, own = model.addVar(lb=None), problem.auxiliaries.originals
    pairs = problem.couplings.tocoo()
    products = quicksum(q * x[i] * x[j] for i, j, q in zip(pairs.row, pairs.col, pairs.data, strict=True))
    products += quicksum(c * product for c, product in zip(problem.c[own:], x[own:], strict=True) if c)
    model.addCons(value <= products if problem.sense == "max" else value >= products)
    linear = quicksum(c * variable for c, variable in zip(problem.c[:own], x[:own], strict=True))
    model.setObjective(value + linear + problem.offset, f"{problem.sense}imize")
    for columns, values, lower, upper in _rows(problem.auxiliaries.without_definitions(problem.rows)):
        row = quicksum(a * x[j] for j, a in zip(columns, values, strict=True))
        model.addCons(
            ExprCons(row, lower if np.isfinite(lower) else None, upper if np.isfinite(upper) else None)
        )


def scip_run(model: Any, limit: float) -> Run:
    model.setParams({"limits/time": limit, "limits/gap": 0.0})
    start = time.perf_counter()
    model.optimize()
    seconds = time.perf_counter() - start
    objective = model.getObjVal() if model.getNSols() else None
    return _run(model.getStatus() == "optimal", seconds, limit, objective, model.getDualbound())


def scip(problem: ql.Problem, limit: float) -> Run:
    """SCIP on the quadratic model."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    state_in_scip(model, problem)
    return scip_run(model, limit)


def scip_file(path: Path, limit: float) -> Run:
    """SCIP on a file."""
    from pyscipopt import Model

    model = Model()
    model.hideOutput()
    model.readProblem(str(path))
    return scip_run(model, limit)


def highs(problem: ql.Problem, limit: float, formulation: str = "STD", weights: str = "unit") -> Run:
    """HiGHS on a linearization, by default the textbook's: one variable and three rows for each product."""
    result = ql.solve(problem, formulation, weights, time_limit=limit, threads=1)
    return _run(result.status == "optimal", result.solve_seconds, limit, result.objective, result.bound)


def quadlin(problem: ql.Problem, limit: float, threads: int = 1) -> Run:
    """Plain `solve`, timed as a whole, on a copy that has cached nothing."""
    fresh = problem.replace()
    start = time.perf_counter()
    result = ql.solve(fresh, time_limit=limit, threads=threads)
    seconds = time.perf_counter() - start
    run = _run(result.status in ("optimal", "infeasible"), seconds, limit, result.objective, result.bound)
    return run | {"wall": seconds, "nodes": result.nodes, "method": result.method}


def assignment_rows(size: int) -> LinearConstraint:
    return LinearConstraint(
        np.r_[np.kron(np.eye(size), np.ones(size)), np.kron(np.ones(size), np.eye(size))], 1, 1
    )


def _torus(rng: np.random.Generator, side: int) -> np.ndarray:
    ring = np.roll(np.eye(side), 1, axis=1)
    return rng.normal(size=(side**2, side**2)) * (np.kron(ring, np.eye(side)) + np.kron(np.eye(side), ring))


def small_problems() -> dict[str, ql.Problem]:
    """One for each method of `solve`."""
    rng, weights = np.random.default_rng(0), 1 + np.arange(100) % 9
    dense, sparse = ql.generate("be", 100)[0], ql.from_ising(None, _torus(rng, 10))

    def positive(n: int, sense: str, rows: LinearConstraint) -> ql.Problem:
        return ql.Problem(rng.integers(9, size=(n, n)), sense=sense, constraints=rows)

    return {
        "semidefinite": dense,
        "semidefinite with rows": dense.replace(constraints=LinearConstraint(weights, 195, 200)),
        "cuts": sparse,
        "packing": ql.Problem(-100 * (rng.random((100, 100)) < 0.2), np.full(100, 1), "max"),
        "assignment": positive(64, "min", assignment_rows(8)),
        "knapsack": positive(100, "max", LinearConstraint(weights, ub=99)),
        "groups": positive(100, "min", LinearConstraint(np.kron(np.eye(5), np.ones(20)), 1, 1)),
        "sparse semidefinite": ql.from_ising(None, _torus(rng, 40)),
        "enumeration": positive(26, "max", LinearConstraint(weights[:26], 50, 50)),
    }


def warm_up() -> None:
    """Load every kernel and solver."""
    for problem in small_problems().values():
        ql.solve(problem, time_limit=60)


def outcome(run: Run) -> str:
    """The time of a proof, or else the gap that was left."""
    if run.get("refused"):
        return "over licence"
    if run["proved"]:
        return f"{run['seconds']:.3g} s"
    if not run["objective"] or run["bound"] is None or abs(run["bound"]) >= 1e20:
        return "no gap"
    return f"gap {abs(run['bound'] / run['objective'] - 1):.1%}"
