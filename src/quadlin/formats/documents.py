"""Problems in JSON: dimod's `to_serializable`, bqpjson and BiqBin's. A list of lists is a matrix."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from quadlin.base.arrays import Sparse, finite, from_entries, positions
from quadlin.base.errors import InputError
from quadlin.base.files import label_from_json
from quadlin.base.labels import distinct, pair_matrix
from quadlin.formats.remarks import scaled
from quadlin.formats.source import Source
from quadlin.formats.tables.named_arrays import DESCRIPTIVE, is_matrix_name
from quadlin.model.problem import Problem
from quadlin.modeling.constructors import as_spins

# With those that dimod writes of its own arrays.
_DESCRIPTIVE = (*DESCRIPTIVE, "use_bytes", "index_type", "bias_type", "num_variables", "num_interactions")


def format_of(source: Source) -> str:
    document = source.json
    if isinstance(document, list):
        return "matrix"
    keys = document.keys() if isinstance(document, dict) else ()
    if "quadlin_solution" in keys:
        raise source.error("this is a saved solution, and not a problem; --initial takes it")
    if "variable_domain" in keys:
        return "bqpjson"
    if isinstance(qubo := dict(document).get("qubo") if keys else None, dict) and "row" in qubo:
        return "biqbin"
    if "type" in keys and not any(map(is_matrix_name, keys)):
        return "dimod"
    if any(is_matrix_name(key) or key.startswith("(") for key in keys):
        return "matrix"
    raise source.error("this JSON is not a dimod model, bqpjson, a matrix 'Q' or a list of rows")


@contextmanager
def _fields(source: Source, kind: str) -> Iterator[Any]:
    """A key that the block does not ask for gets a notice, unless it only describes the model."""
    document = source.json
    with source.library(kind):
        try:
            yield document
        except KeyError as error:
            raise source.error(f"not a {kind}: it has no field {error}") from None
    source.skipped.parts("keys", dict.fromkeys(document.unused(_DESCRIPTIVE)))


def _matrix(i: Any, j: Any, q: Any, n: int) -> Sparse:
    i, j, q = positions("a product", i, n), positions("a product", j, n), finite("the coefficients", q)
    if not i.shape == j.shape == q.shape:
        raise InputError("the lists of indices and of coefficients differ in length")
    return from_entries(i, j, q, (n, n))


def binary_quadratic(
    vartype: str, names: Iterable[Hashable], offset: Any, c: Any, i: Any, j: Any, q: Any
) -> Problem:
    if vartype not in ("SPIN", "BINARY"):
        raise InputError(f"the variable type must be SPIN or BINARY, not {vartype!r}")
    problem = Problem(_matrix(i, j, q, len(c)), finite("the linear biases", c), "min", offset, names=names)
    return as_spins(problem) if vartype == "SPIN" else problem


def read_dimod(source: Source) -> Problem:
    with _fields(source, "dimod model") as model:
        if model["type"] != "BinaryQuadraticModel":
            raise source.error(f"expected a dimod BinaryQuadraticModel, found {model['type']!r}")
        c, pairs = model["linear_biases"], [model[f"quadratic_{part}"] for part in ("head", "tail", "biases")]
        source.check_size(len(c), len(pairs[2]))
        names = map(label_from_json, model["variable_labels"])
        return binary_quadratic(model["variable_type"], names, model["offset"], c, *pairs)


def read_bqpjson(source: Source) -> Problem:
    with _fields(source, "bqpjson document") as model:
        domain, scale = model["variable_domain"], float(finite("the scale", model["scale"]))
        if domain not in ("spin", "boolean"):
            raise source.error(f"variable_domain must be 'spin' or 'boolean', not {domain!r}")
        if scale < 0:
            raise source.error("the scale must not be negative")
        names = distinct(model["variable_ids"], "variable_ids")
        fields = [((term["id"], term["id"]), term["coeff"]) for term in model["linear_terms"]]
        pairs = [((term["id_tail"], term["id_head"]), term["coeff"]) for term in model["quadratic_terms"]]
        source.check_size(len(names), len(fields) + len(pairs))
        if unknown := {end for ends, _ in fields + pairs for end in ends} - set(names):
            name = min(unknown, key=str)
            raise source.error(f"a term has the variable {name!r}, which is not in variable_ids")
        if any(u == v for (u, v), _ in pairs):
            raise source.error("a quadratic term has the same variable twice")
        Q = pair_matrix(fields + pairs, names, "the coefficients")
        problem = Problem(Q, None, "min", model["offset"], names=names)
    problem = as_spins(problem) if domain == "spin" else problem
    return scaled(problem, scale)


def read_biqbin(source: Source) -> Problem:
    with _fields(source, "BiqBin document") as model:
        qubo = model["qubo"]
        i, j, q = qubo["row"], qubo["col"], qubo["data"]
        n, columns = finite("shape", qubo.get("shape") or [max([-1, *i, *j]) + 1] * 2).tolist()
        if n != columns or n % 1 or qubo.get("nnz", len(q)) != len(q):
            raise source.error("'shape' must give one size twice, and 'nnz' the length of 'data'")
        source.check_size(int(n), len(q))
        offset = model["offset"] if "offset" in model else qubo.get("offset", 0)
        return Problem(_matrix(i, j, q, int(n)), None, "min", offset)
