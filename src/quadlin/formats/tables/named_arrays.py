"""Several arrays under names, as .npz, .mat and JSON hold them: a matrix with its linear terms and offset."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import finite
from quadlin.formats.remarks import word_for
from quadlin.formats.skipped import listed, quoted
from quadlin.formats.source import Source

# By what each stands for. H is missing on purpose: as a Hessian, it would count half.
_NAMES = {
    "matrix": ("q", "qubo", "j", "matrix", "q_matrix", "qubo_matrix", "quadratic"),
    "linear": ("b", "c", "h", "linear"),
    "offset": ("offset", "constant", "const", "c0", "energy_offset", "shift"),
    "names": ("names", "labels", "variables"),
    "sense": ("sense",),
    "type": ("vartype", "type", "domain"),
}
# Numbers that the matrix shows by itself.
_SIZES = ("n", "N", "size", "num_variables")
# These keys only describe a model.
DESCRIPTIVE = ("version", "id", "name", "description", "metadata", "meta", "info", "solution", "solutions")


class Content(NamedTuple):
    """A Table, an array or a dict of terms; the `text` in which notes may stand; and what came beside it."""

    table: Any
    text: bytes = b""
    linear: Any = None
    offset: float = 0.0
    names: list[Any] | None = None


def is_matrix_name(name: str) -> bool:
    return name.lower() in _NAMES["matrix"]


def read(source: Source, what: str, names: Sequence[str], load: Callable[[str], Any]) -> Content:
    """All the arrays together, if their names say how. Otherwise the one that `--instance` chooses."""
    has_roles = source.request.instance is None and source.request.format != "maxcut"
    roles = _roles(names, load) if has_roles else {}
    if "matrix" not in roles:
        name = names[source.choose(what, names)]
        source.skipped.labels.append(name)
        return Content(load(name))
    known = (*roles.values(), *DESCRIPTIVE, *_SIZES)
    source.skipped.parts(what, (name for name in names if name not in known))
    source.skipped.labels.append(roles["matrix"])
    return _combined(source, roles, {role: load(name) for role, name in roles.items()})


def _roles(names: Sequence[str], load: Callable[[str], Any]) -> dict[str, str]:
    """The name for each role. There are none if one is claimed twice, or it is open what belongs together."""
    roles: dict[str, str] = {}
    if (matrix := next(filter(is_matrix_name, names), None)) is None:
        return roles
    for name in names:
        role = next((role for role, known in _NAMES.items() if name.lower() in known and name != "H"), None)
        is_single = _is_single(load(name))
        if name.lower() in ("b", "c") and is_single and not _is_single(load(matrix)):
            role = "offset"
        if role in roles or (role is None and not is_single and name.lower() not in DESCRIPTIVE):
            return {}
        if role is not None:
            roles[role] = name
    # Beside a lone matrix, an array of one number may be its offset. JSON tends to hold facts of all kinds.
    others = set(names) - {*roles.values(), *_SIZES}
    return {} if len(roles) == 1 and any(hasattr(load(name), "shape") for name in others) else roles


def _is_single(value: Any) -> bool:
    """One number or text. MATLAB has a number as a 1 × 1 array."""
    return math.prod(value.shape) == 1 if hasattr(value, "shape") else not isinstance(value, list | dict)


def _combined(source: Source, roles: dict[str, str], arrays: dict[str, Any]) -> Content:
    content, formula = Content(arrays["matrix"]), ["x'Qx"]
    if "linear" in arrays:
        if not isinstance(linear := arrays["linear"], dict):
            linear = finite(roles["linear"], linear)
            if linear.size != max(linear.shape, default=1):
                raise source.error(f"{quoted(roles['linear'])} must be a vector of linear terms")
            linear = linear.ravel()
        content = content._replace(linear=linear)
        formula.append("c'x")
    if "offset" in arrays:
        if (offset := finite(roles["offset"], arrays["offset"])).size != 1:
            raise source.error(f"{quoted(roles['offset'])} must be one number")
        content = content._replace(offset=offset.item())
        formula.append("offset")
    if "names" in arrays:
        names = arrays["names"]
        content = content._replace(names=names if isinstance(names, list) else np.ravel(names).tolist())
    for key in arrays.keys() & {"sense", "type"}:
        text = str(arrays[key])
        if not (word := word_for(key, text)):
            raise source.error(f"{quoted(roles[key])} is {quoted(text)}, which is no known {key}")
        source.statements[key] = word
    is_ising = (roles["matrix"].lower(), roles.get("linear")) == ("j", "h")
    if is_ising and source.request.spin is not False:
        source.statements.setdefault("type", "spin")
    if len(formula) > 1:
        shown = listed(roles[role] for role in ("matrix", "linear", "offset") if role in roles)
        source.guesses.append(f"{shown} are read as {' + '.join(formula)}")
    return content
