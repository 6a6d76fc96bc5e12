"""Problems from Ising models, polynomials, graphs, data frames and dimod models, without those packages."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base import labels
from quadlin.base.arrays import Floats, Ints, finite, from_entries, sum_by
from quadlin.base.errors import InputError, counted
from quadlin.base.exact import spins_to_bits
from quadlin.model.encoding import INTEGER, SPIN
from quadlin.model.problem import Problem, with_rounding
from quadlin.modeling import dimod_models
from quadlin.modeling.binarization import binarized, to_problem
from quadlin.modeling.general import GeneralModel, Origins, Term
from quadlin.modeling.mixed import AnyProblem


def from_ising(h: Any, J: Any, offset: float = 0.0, sense: str = "min") -> Problem:
    """The problem of optimizing `s'Js + h's + offset` over spins s = ±1.

    Args:
        h: The fields: a sequence, a `{label: bias}` dict, a Series, or None.
        J: The couplings: a matrix, a data frame, or a `{(u, v): coupling}` dict. All labels are matched.
        offset: A constant.
        sense: "min" or "max".

    Returns:
        A problem on x = (s + 1) / 2 with the same values. Its results give spins in `sample`.

    Raises:
        InputError: The shapes differ, a key is no pair, or a number is not finite.
    """
    names = None
    if labels.is_keyed(J):
        for key, _ in J.items():
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"the keys of J must be pairs (u, v), not {key!r}")
        if not labels.is_keyed(h):
            h = dict(enumerate(np.atleast_1d(finite("h", () if h is None else h))))
        names = list(dict.fromkeys([*h.keys(), *(end for key, _ in J.items() for end in key)]))
        J = labels.pair_matrix(J.items(), names, "the values of J")
    elif not (sp.issparse(J) or labels.is_frame(J)):
        J = finite("J", J)
    spins = Problem(J, None, sense, offset, names=names)
    given = np.zeros(spins.n) if h is None else labels.in_order("h", h, spins.given_names, spins.n, 0.0)
    fields = finite("h", given)
    if fields.shape != (spins.n,):
        entries = counted(spins.n, "entry", "entries")
        raise InputError(f"h must have {entries} to match J, but its shape is {fields.shape}")
    # s_i s_i = 1, so the diagonal of J, which Problem moved into c, is a constant.
    return as_spins(spins.replace(Q=spins.Q, c=fields, offset=spins.offset + spins.c.sum()))


def as_spins(problem: Problem) -> Problem:
    """Read the objective's variables as spins, and substitute s = 2x - 1."""
    Q, c, offset, rounding = spins_to_bits(problem.Q, problem.c, problem.offset)
    return with_rounding(problem.replace(Q=Q, c=c, offset=offset, spin=True), rounding + problem.rounding)


def from_polynomial(terms: Any, sense: str = "min", spin: bool = False) -> Problem:
    """The problem of optimizing a polynomial of any degree over bits or spins.

    Args:
        terms: `{("a", "b", "c"): coefficient}`, with `()` for a constant. The keys are tuples or frozensets
            of labels, and never positions. dimod's and qubovert's polynomials know whether they have spins.
        sense: "min" or "max".
        spin: Whether the variables are spins of ±1.

    Returns:
        A quadratic problem with auxiliary variables. Its results give the labels' values in `sample`.

    Raises:
        InputError: A key is no tuple, a number is not finite, or a term has over 100 bits or 12 spins.
    """
    if not labels.is_keyed(terms):
        raise InputError(f"terms must be a dict such as {{('a', 'b'): 1}}, not {type(terms).__name__}")
    spin = Problem({}, sense=sense, spin=spin).spin or labels.on_spins(terms)
    keys = [key for key, _ in terms.items()]
    for key in keys:
        if not isinstance(key, tuple | frozenset):
            raise InputError(f"the keys of terms must be tuples of labels, such as {(key,)!r}, not {key!r}")
    values = labels.coefficients("the values of terms", [value for _, value in terms.items()]).tolist()
    names = list(dict.fromkeys(label for key in keys for label in labels.ordered(key)))
    place, n = {name: k for k, name in enumerate(names)}, len(names)
    products = [tuple(place[label] for label in labels.simplified(key, spin)) for key in keys]
    kinds, bounds, sides = [SPIN if spin else INTEGER] * n, [[-spin] * n, [1] * n], [[-np.inf], [np.inf]]
    objective = [Term(0, factors, value) for factors, value in zip(products, values, strict=True)]
    model = GeneralModel.of_terms(sense, kinds, bounds, objective, sides, Origins(names), Origins())
    return binarized(model)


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
    if not labels.has(graph, "edges", "is_directed"):
        raise InputError(f"expected a NetworkX graph, not {type(graph).__name__}")
    if graph.is_directed():
        raise InputError("max-cut needs an undirected graph; pass graph.to_undirected()")
    (key,) = labels.distinct([weight], "[weight]")
    names = list(graph)
    edges = (((u, v), data.get(key, 1)) for u, v, data in graph.edges(data=True))
    matrix = labels.pair_matrix(edges, names, "the edge weights").tocoo()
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
    if not labels.is_frame(Q):
        raise InputError(f"expected a pandas DataFrame, not {type(Q).__name__}")
    names = labels.distinct(Q.index, "the rows of Q")
    for what, given in (("the columns of Q", Q.columns), ("c", c.index if labels.is_series(c) else names)):
        if odd := set(names) ^ set(labels.distinct(given, what)):
            raise InputError(f"the label {min(odd, key=str)!r} must be in both the rows of Q and {what}")
    return Problem(Q, c, sense, offset, constraints, names)


def from_dimod(model: Any) -> AnyProblem:
    """A problem from a dimod model.

    Args:
        model: A BinaryQuadraticModel, QuadraticModel, ConstrainedQuadraticModel, DiscreteQuadraticModel or
            BinaryPolynomial. A DQM's cases count from 0.

    Returns:
        The minimization of its energy, with its labels as names. That is a MixedProblem if it has a real
        variable, an integer without bounds or a soft constraint.

    Raises:
        InputError: It is no such model, or a number is not finite.
    """
    if labels.has(model, "to_numpy_vectors", "num_cases"):
        starts, c, pairs, *_ = model.to_numpy_vectors(return_offset=True)
        return dimod_models.discrete(list(model.variables), starts, c, pairs, model.offset)
    if labels.has(model, "to_numpy_vectors", "to_ising"):
        names = list(model.variables)
        c, (i, j, q), offset = model.to_numpy_vectors(variable_order=names)
        problem = Problem(from_entries(i, j, q, (len(names),) * 2), c, "min", offset, names=names)
        return as_spins(problem) if model.vartype.name == "SPIN" else problem
    if labels.has(model, "lower_bound", "variables", "vartype"):
        return to_problem(dimod_models.from_object(model))
    if labels.is_keyed(model) and hasattr(model, "vartype"):
        return from_polynomial(model)
    raise InputError(f"expected a dimod BQM, QM, CQM, DQM or polynomial, not {type(model).__name__}")
