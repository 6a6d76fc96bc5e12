"""Proved optima and explicit linearizations for quadratic binary optimization."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quadlin.checker.api import check
    from quadlin.constructors import from_dimod, from_ising, from_networkx, from_pandas, from_polynomial
    from quadlin.errors import InputError, QuadlinError, SolverError
    from quadlin.formats import read
    from quadlin.formats.solution import read_solution
    from quadlin.linearization.aggregation import aggregate
    from quadlin.linearization.build import linearize
    from quadlin.linearization.catalog import formulations
    from quadlin.linearization.formulation import Formulation
    from quadlin.linearization.relaxation import relax
    from quadlin.linearization.verification import verify
    from quadlin.listing.api import best_solutions
    from quadlin.listing.solutions import Solutions
    from quadlin.model import LinearModel
    from quadlin.problem import Problem
    from quadlin.qubo.api import to_qubo
    from quadlin.reductions.chain import presolve
    from quadlin.result import Progress, Result, Status
    from quadlin.solving.api import solve
    from quadlin.solving.root_bound import semidefinite_bound
    from quadlin.study.comparison import compare
    from quadlin.study.generators import generate
    from quadlin.study.reporting import report
    from quadlin.study.store import read_study

__version__ = "0.1.0"

# Names load on first use, so that `quadlin --help` pays for neither SciPy nor a solver.
_HOMES = {
    "checker.api": ("check",),
    "constructors": ("from_dimod", "from_ising", "from_networkx", "from_pandas", "from_polynomial"),
    "errors": ("InputError", "QuadlinError", "SolverError"),
    "formats": ("read",),
    "formats.solution": ("read_solution",),
    "linearization.aggregation": ("aggregate",),
    "linearization.build": ("linearize",),
    "linearization.catalog": ("formulations",),
    "linearization.formulation": ("Formulation",),
    "linearization.relaxation": ("relax",),
    "linearization.verification": ("verify",),
    "listing.api": ("best_solutions",),
    "listing.solutions": ("Solutions",),
    "model": ("LinearModel",),
    "problem": ("Problem",),
    "qubo.api": ("to_qubo",),
    "result": ("Progress", "Result", "Status"),
    "solving.api": ("solve",),
    "reductions.chain": ("presolve",),
    "solving.root_bound": ("semidefinite_bound",),
    "study.comparison": ("compare",),
    "study.generators": ("generate",),
    "study.reporting": ("report",),
    "study.store": ("read_study",),
}

__all__ = [
    "Formulation",
    "InputError",
    "LinearModel",
    "Problem",
    "Progress",
    "QuadlinError",
    "Result",
    "Solutions",
    "SolverError",
    "Status",
    "aggregate",
    "best_solutions",
    "check",
    "compare",
    "formulations",
    "from_dimod",
    "from_ising",
    "from_networkx",
    "from_pandas",
    "from_polynomial",
    "generate",
    "linearize",
    "presolve",
    "read",
    "read_solution",
    "read_study",
    "relax",
    "report",
    "semidefinite_bound",
    "solve",
    "to_qubo",
    "verify",
]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = value = getattr(import_module(f"quadlin.{module}"), name)
            return value
    raise AttributeError(f"module 'quadlin' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
