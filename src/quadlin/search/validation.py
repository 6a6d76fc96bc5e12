"""Gives the plain data of a checkpoint its types back, and refuses any that does not have the right form."""

from numbers import Integral, Real
from typing import Any

import numpy as np


class Malformed(Exception):
    """Saved data does not have the form that its place calls for."""


def require(condition: object) -> None:
    if not condition:
        raise Malformed


def typed_like(model: Any, data: Any) -> Any:
    """`data`, with the types of `model`. A NamedTuple comes back from a file as a dict."""
    if hasattr(model, "_fields"):
        require(isinstance(data, dict) and data.keys() == set(model._fields))
        return type(model)(**{name: typed_like(getattr(model, name), part) for name, part in data.items()})
    if isinstance(model, np.ndarray):
        require(isinstance(data, np.ndarray))
        require((data.ndim, data.dtype.kind) == (model.ndim, model.dtype.kind))
    elif isinstance(model, list):
        require(isinstance(data, list))
        return [typed_like(model[0], part) for part in data]
    elif isinstance(model, tuple) or model is None:  # some numbers, or none yet
        require(data is model or (isinstance(data, tuple) and all(isinstance(part, Real) for part in data)))
    else:
        kind = next(kind for kind in (str, Integral, Real) if isinstance(model, kind))
        require(isinstance(data, kind))
    return data


def are_indices(values: Any, end: int, first: int = 0) -> bool:
    return bool(((first <= np.asarray(values)) & (np.asarray(values) < end)).all())
