"""How fast models are built and the command starts."""

import resource
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import scipy.sparse as sp

import quadlin as ql
from benchmarks.harness import best_time, print_table


def gw_in_numpy(Q: Any, c: Any) -> Any:
    n, (i, j) = len(c), np.nonzero(Q)
    count = len(i)
    y = np.zeros((n, n), np.int64)
    y[i, j] = n + np.arange(count)
    indices = np.concatenate(
        [np.c_[i, j, y[i, j]].ravel(), np.c_[i, y[i, j]].ravel(), np.c_[i, y[j, i]].ravel()]
    )
    data = np.concatenate([np.tile([1.0, 1, -1], count), np.tile([-1.0, 1], 2 * count)])
    starts = np.concatenate([3 * np.arange(count), 3 * count + 2 * np.arange(2 * count + 1)])
    return (
        np.r_[c, Q[i, j]],
        sp.csr_array((data, indices, starts)),
        np.r_[np.ones(count), np.zeros(2 * count)],
    )


def gw_in_pyomo(Q: Any, c: Any) -> Any:
    import pyomo.environ as pyo

    pairs = list(zip(*(side.tolist() for side in np.nonzero(Q)), strict=True))
    model = pyo.ConcreteModel()
    model.pairs = pyo.Set(initialize=pairs)
    model.x = x = pyo.Var(range(len(c)), domain=pyo.Binary)
    model.y = y = pyo.Var(model.pairs, domain=pyo.NonNegativeReals)
    model.L = pyo.Constraint(model.pairs, rule=lambda _, i, j: x[i] + x[j] - y[i, j] <= 1)
    model.U = pyo.Constraint(model.pairs, rule=lambda _, i, j: y[i, j] <= x[i])
    model.V = pyo.Constraint(model.pairs, rule=lambda _, i, j: y[j, i] <= x[i])
    model.total = pyo.Objective(
        expr=sum(Q[p] * y[p] for p in pairs) + sum(c[i] * x[i] for i in x), sense=pyo.maximize
    )
    return model


def dense() -> None:
    problem = ql.generate("be", 400)[0]
    Q, c = problem.Q.toarray(), problem.c

    def ours(name: str) -> float:
        copies = [problem.replace() for _ in range(7)]  # nothing cached
        return best_time(lambda: ql.linearize(copies.pop(), name))

    plain, times = best_time(lambda: gw_in_numpy(Q, c)), {name: ours(name) for name in ql.formulations()}
    slowest = max(times, key=times.__getitem__)
    rows = {"GW in Pyomo": best_time(lambda: gw_in_pyomo(Q, c), 2), "GW's arrays in NumPy": plain}
    rows |= {"GW in quadlin": times["GW"], f"the slowest formulation, {slowest}": times[slowest]}
    print_table(["Dense, n = 400", "Seconds", "Times NumPy's"], [[k, v, v / plain] for k, v in rows.items()])


def _large(n: int, terms: int) -> tuple[float, float]:
    """The time of building GW, and the peak memory of the whole process in GB."""
    rng = np.random.default_rng(0)
    Q = sp.coo_array((rng.normal(size=terms), rng.integers(n, size=(2, terms))), (n, n))
    problem, linearize = ql.Problem(Q, sense="max"), ql.linearize
    del Q
    seconds = best_time(lambda: linearize(problem, "GW"), 1)
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def scaling() -> None:
    rows = []
    for n, terms in ((10**4, 10**5), (10**5, 10**6), (10**6, 5 * 10**6), (10**6, 10**7)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append([f"{n:,}", f"{terms:,}", *pool.submit(_large, n, terms).result()])
    print_table(["Variables", "Terms", "Seconds for GW", "Peak GB"], rows)


def starting() -> None:
    def run(*arguments: str) -> float:
        return best_time(
            lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)
        )

    rows = {
        "quadlin --help": run("-m", "quadlin", "--help"),
        "importing scipy.sparse": run("-c", "import scipy.sparse"),
    }
    print_table(["Task", "Seconds"], rows.items())


if __name__ == "__main__":
    scaling()  # first, since a new process starts from its parent's peak memory
    dense()
    starting()
