"""Problems from Ising models, graphs, data frames and dimod models. None of those packages is imported."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.arrays import Floats, Ints, finite, from_entries, sum_by
from quadlin.errors import InputError
from quadlin.problem import Problem, Rows


def from_ising(h: Any, J: Any, offset: float = 0.0, sense: str = "min") -> Problem:
    """The problem of optimizing `s'Js + h's + offset` over spins s = ±1.

    Args:
        h: The fields: a sequence, a `{label: bias}` dict, or None.
        J: The couplings: a matrix, or a `{(u, v): coupling}` dict. It must be a dict if `h` is one.
        offset: A constant.
        sense: "min" or "max".

    Returns:
        A problem on x = (s + 1) / 2 with the same values. Its results give spins in `sample`.

    Raises:
        InputError: The shapes differ, a key is no pair, or a number is not finite.
    """
    names = None
    if isinstance(h, Mapping) or isinstance(J, Mapping):
        fields = dict(h) if isinstance(h, Mapping) else dict(enumerate(() if h is None else h))
        if not isinstance(J, Mapping):
            raise InputError("J must be a dict of pairs when h is a dict")
        for key in J:
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"the keys of J must be pairs (u, v), not {key!r}")
        names = list(dict.fromkeys([*fields, *(end for key in J for end in key)]))
        h, J = [fields.get(name, 0.0) for name in names], _matrix(J.items(), names, "J")
    if not sp.issparse(J):
        J = finite("J", J)
    spins = Problem(J, None, sense, offset, names=names)
    fields_vector = np.zeros(spins.n) if h is None else finite("h", h)
    if fields_vector.shape != (spins.n,):
        raise InputError(f"h must have {spins.n} entries to match J, but its shape is {fields_vector.shape}")
    # s_i s_i = 1, so the diagonal of J, which Problem moved into c, is a constant.
    return as_spins(spins.replace(c=fields_vector, offset=spins.offset + spins.c.sum()))


def as_spins(problem: Problem) -> Problem:
    """Read the objective's variables as spins, and substitute s = 2x - 1."""
    J, h = problem.Q, problem.c
    c = 2 * h - 2 * (J.sum(axis=0) + J.sum(axis=1))
    return problem.replace(Q=4 * J, c=c, offset=problem.offset + J.sum() - h.sum(), spin=True)


def max_cut(n: int, i: Ints, j: Ints, w: Floats, names: Iterable[Hashable] | None = None) -> Problem:
    """Maximize Σ w (x_i + x_j - 2 x_i x_j), the weight of the edges whose ends differ."""
    w = np.where(i == j, 0.0, w)
    Q = sp.coo_array((-2 * w, (i, j)), shape=(n, n))
    return Problem(Q, sum_by(i, w, n) + sum_by(j, w, n), "max", names=names)


def from_networkx(graph: Any, weight: str | None = "weight") -> Problem:
    """The maximum cut of a NetworkX graph.

    Args:
        graph: An undirected graph. Parallel edges add up, and loops do not count.
        weight: The edges' attribute that holds their weight. An edge without it weighs 1.

    Returns:
        A maximization with one variable for each node, named by it, which says on which side it is.

    Raises:
        InputError: `graph` is no graph or is directed, or a weight is no finite number.
    """
    if not hasattr(graph, "edges"):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    if graph.is_directed():
        raise InputError("max-cut needs an undirected graph; pass graph.to_undirected()")
    names = list(graph)
    edges = (((u, v), data.get(weight, 1)) for u, v, data in graph.edges(data=True))
    matrix = _matrix(edges, names, "the edge weights").tocoo()
    return max_cut(len(names), matrix.row, matrix.col, matrix.data, names)


def from_pandas(
    Q: Any, c: Any = None, sense: str | None = None, offset: float = 0.0, constraints: Any = None
) -> Problem:
    """The problem `x'Qx + c'x + offset` from a square data frame.

    Args:
        Q: The frame. Its columns are matched to its rows by label.
        c: The linear terms: a Series, which is matched by label, or a sequence in the order of the rows.
        sense: "max" or "min". It is required.
        offset: A constant.
        constraints: As for `Problem`, with columns in the order of the rows of `Q`.

    Returns:
        A problem whose variables are named by the rows' labels.

    Raises:
        InputError: `Q` is no frame, a label is missing or repeated, or `Problem` refuses the data.
    """
    if not hasattr(Q, "columns"):
        raise InputError(f"expected a pandas DataFrame, not {type(Q).__name__}")
    names = list(Q.index)
    _same_labels(names, list(Q.columns), "the columns of Q")
    if hasattr(c, "loc"):
        _same_labels(names, list(c.index), "c")
        c = c.reindex(Q.index).to_numpy()
    return Problem(Q.reindex(columns=Q.index).to_numpy(), c, sense, offset, constraints, names)


def from_dimod(model: Any) -> Problem:
    """A problem from a dimod model.

    Args:
        model: A BinaryQuadraticModel, or a ConstrainedQuadraticModel on binary variables.

    Returns:
        The minimization of its energy, with its labels as names.

    Raises:
        InputError: It is no such model, a variable is not binary, or a constraint is soft or quadratic.
    """
    if hasattr(model, "constraints"):
        return _from_cqm(model)
    if not hasattr(model, "to_numpy_vectors"):
        raise InputError(f"expected a dimod BQM or CQM, not {type(model).__name__}")
    names = list(model.variables)
    c, (i, j, q), offset = model.to_numpy_vectors(variable_order=names)
    problem = Problem(from_entries(i, j, q, (len(names),) * 2), c, "min", offset, names=names)
    return as_spins(problem) if model.vartype.name == "SPIN" else problem


def _from_cqm(model: Any) -> Problem:
    names = list(model.variables)
    for name in names:
        if model.vartype(name).name != "BINARY":
            raise InputError(f"the variable {name!r} is {model.vartype(name).name}, not BINARY")
    position = {name: k for k, name in enumerate(names)}
    i, j, a, lower, upper = [], [], [], [], []
    for row, (label, constraint) in enumerate(model.constraints.items()):
        if any(constraint.lhs.quadratic.values()):
            raise InputError(f"the constraint {label!r} is quadratic; only linear ones are supported")
        if constraint.lhs.is_soft():
            raise InputError(f"the constraint {label!r} is soft; make it hard or move it to the objective")
        for name, coefficient in constraint.lhs.linear.items():
            i.append(row)
            j.append(position[name])
            a.append(coefficient)
        limit = constraint.rhs - constraint.lhs.offset
        lower.append(-np.inf if constraint.sense.value == "<=" else limit)
        upper.append(np.inf if constraint.sense.value == ">=" else limit)
    objective = model.objective
    linear = dict(objective.linear)
    rows = Rows(from_entries(i, j, a, (len(lower), len(names))), lower, upper)
    Q = _matrix(objective.quadratic.items(), names, "the objective")
    return Problem(Q, [linear.get(name, 0.0) for name in names], "min", objective.offset, rows, names)


def _matrix(terms: Iterable[tuple[tuple[Hashable, Hashable], Any]], names: list[Hashable], what: str) -> Any:
    position = {name: k for k, name in enumerate(names)}
    entries = [(position[u], position[v], q) for (u, v), q in terms]
    i, j, q = zip(*entries, strict=True) if entries else ((), (), ())
    return from_entries(i, j, finite(what, q), (len(names), len(names)))


def _same_labels(rows: list[Hashable], labels: list[Hashable], what: str) -> None:
    odd = set(rows) ^ set(labels)
    if odd:
        raise InputError(f"the label {min(odd, key=str)!r} must be in both the rows of Q and {what}")
    if len(set(rows)) != len(rows) or len(labels) != len(rows):
        raise InputError(f"the rows of Q or {what} repeat a label")
