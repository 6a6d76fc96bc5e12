"""Proved optima and explicit linearizations for quadratic binary optimization."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from quadlin.base.errors import InputError, QuadlinError, SolverError
    from quadlin.checker.api import check
    from quadlin.formats import read
    from quadlin.formats.solution import read_solution
    from quadlin.linearization.aggregation import aggregate
    from quadlin.linearization.build import linearize
    from quadlin.linearization.catalog import formulations
    from quadlin.linearization.formulation import Formulation
    from quadlin.linearization.relaxation import relax
    from quadlin.linearization.verification import verify
    from quadlin.model.linear import LinearModel
    from quadlin.model.problem import Problem
    from quadlin.model.result import Progress, Result, Status
    from quadlin.modeling.constructors import (
        from_dimod,
        from_ising,
        from_networkx,
        from_pandas,
        from_polynomial,
    )
    from quadlin.qubo.api import to_qubo
    from quadlin.reductions.api import presolve
    from quadlin.solving.api import solve
    from quadlin.solving.kbest.api import best_solutions
    from quadlin.solving.kbest.solutions import Solutions
    from quadlin.solving.root_bound import semidefinite_bound
    from quadlin.study.comparison import compare
    from quadlin.study.generators import generate
    from quadlin.study.reporting import report
    from quadlin.study.store import read_study

__version__ = "0.1.0"

# Names load on first use, so that `quadlin --help` pays for neither SciPy nor a solver.
_HOMES = {
    "base.errors": ("InputError", "QuadlinError", "SolverError"),
    "checker.api": ("check",),
    "formats": ("read",),
    "formats.solution": ("read_solution",),
    "linearization.aggregation": ("aggregate",),
    "linearization.build": ("linearize",),
    "linearization.catalog": ("formulations",),
    "linearization.formulation": ("Formulation",),
    "linearization.relaxation": ("relax",),
    "linearization.verification": ("verify",),
    "model.linear": ("LinearModel",),
    "model.problem": ("Problem",),
    "model.result": ("Progress", "Result", "Status"),
    "modeling.constructors": ("from_dimod", "from_ising", "from_networkx", "from_pandas", "from_polynomial"),
    "qubo.api": ("to_qubo",),
    "reductions.api": ("presolve",),
    "solving.api": ("solve",),
    "solving.kbest.api": ("best_solutions",),
    "solving.kbest.solutions": ("Solutions",),
    "solving.root_bound": ("semidefinite_bound",),
    "study.comparison": ("compare",),
    "study.generators": ("generate",),
    "study.reporting": ("report",),
    "study.store": ("read_study",),
}
__all__ = [
    "Formulation", "InputError", "LinearModel", "Problem", "Progress", "QuadlinError", "Result", "Solutions",
    "SolverError", "Status", "aggregate", "best_solutions", "check", "compare", "formulations", "from_dimod",
    "from_ising", "from_networkx", "from_pandas", "from_polynomial", "generate", "linearize", "presolve",
    "read", "read_solution", "read_study", "relax", "report", "semidefinite_bound", "solve", "to_qubo",
    "verify",
]  # fmt: skip

# A pickle names each class by the module that it had in its release. These have moved since.
_MOVED = {
    "constraints": {"Constraints": "model.constraints.Constraints"},
    "encoding": {"Encoding": "model.encoding.Encoding"},
    "errors": {name: f"base.errors.{name}" for name in ("InputError", "SolverError", "WriteError")},
    "helper_bits": {"Helpers": "model.auxiliaries.Auxiliaries"},
    "listing": {},
    "listing.solutions": {"Solutions": "solving.kbest.solutions.Solutions"},
    "problem": {"Problem": "model.problem.Problem"},
    "result": {name: f"model.result.{name}" for name in _HOMES["model.result"]},
}


def _load(places: dict[str, str], name: str) -> object:
    if name not in places:
        raise AttributeError(f"module 'quadlin' has no attribute {name!r}")
    module, _, own_name = places[name].rpartition(".")
    return getattr(import_module(f"quadlin.{module}"), own_name)


for _old, _places in _MOVED.items():
    sys.modules[f"quadlin.{_old}"] = ModuleType(f"quadlin.{_old}")
    vars(sys.modules[f"quadlin.{_old}"]).update(__getattr__=partial(_load, _places))


def __getattr__(name: str) -> object:
    places = {own: f"{module}.{own}" for module, names in _HOMES.items() for own in names}
    globals()[name] = value = _load(places, name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
