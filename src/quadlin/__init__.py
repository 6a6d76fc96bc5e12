"""Proved optima and explicit linearizations for quadratic binary optimization."""

import sys
from types import ModuleType

import lazy_loader

__version__ = "0.1.0"

# The names in __init__.pyi load on first use, so that `quadlin --help` pays for neither SciPy nor a solver.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# A pickle names each class by the module that it had in its release. These have moved since.
for _old, _new, _names in (
    ("constraints", "model.constraints", ["Constraints"]),
    ("encoding", "model.encoding", ["Encoding"]),
    ("errors", "base.errors", ["InputError", "SolverError", "WriteError"]),
    ("helper_bits", "model.auxiliaries", ["Helpers"]),
    ("listing", "solving.kbest", []),
    ("listing.solutions", "solving.kbest.solutions", ["Solutions"]),
    ("problem", "model.problem", ["Problem"]),
    ("result", "model.result", ["Progress", "Result", "Status"]),
):
    sys.modules[f"quadlin.{_old}"] = _module = ModuleType(f"quadlin.{_old}")
    vars(_module).update(__getattr__=lazy_loader.attach(__name__, submod_attrs={_new: _names})[0])
