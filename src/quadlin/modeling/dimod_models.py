"""dimod's quadratic, constrained and discrete models, from its objects or from the arrays in its files."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from quadlin.base import labels
from quadlin.base.arrays import Floats, finite, from_entries, numbers, positions
from quadlin.base.errors import InputError
from quadlin.model.encoding import CHOICE, INTEGER, SPIN, Encoding
from quadlin.model.problem import Problem, with_encoding
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Origins, Products, SoftRow

# In the order of their codes in dimod's files.
KINDS = {"BINARY": INTEGER, "SPIN": SPIN, "INTEGER": INTEGER, "REAL": CONTINUOUS}
_POWERS = {"linear": 1, "quadratic": 2}
# What dimod puts for a bound that is not given.
_LARGEST_REAL, _LARGEST_INTEGER = 1e30, 2**53 - 1
_OUTWARD = np.array([[-1], [1]])


class Expression(NamedTuple):
    """`offset + Σ a x[columns] + Σ q x[i] x[j]`. A constraint compares it with `rhs`."""

    offset: float
    columns: Any
    a: Any
    i: Any
    j: Any
    q: Any
    label: Hashable = None
    relation: str = ""
    rhs: float = 0.0
    weight: float | None = None  # of a soft one
    penalty: str | None = None


def from_object(model: Any) -> GeneralModel:
    names = list(model.variables)
    place = {name: k for k, name in enumerate(names)}

    def expression(terms: Any, *comparison: Any) -> Expression:
        linear, pairs = dict(terms.linear), dict(terms.quadratic)
        i, j = ([place[pair[end]] for pair in pairs] for end in (0, 1))
        columns = [place[name] for name in linear]
        a, q = list(linear.values()), list(pairs.values())
        return Expression(terms.offset, columns, a, i, j, q, *comparison)

    rows = [expression(getattr(model, "objective", model))]
    for label, row in getattr(model, "constraints", {}).items():
        soft = (row.lhs.weight(), row.lhs.penalty()) if row.lhs.is_soft() else ()
        rows.append(expression(row.lhs, label, row.sense.value, row.rhs, *soft))
    kinds = [KINDS[model.vartype(name).name] for name in names]
    bounds = [[bound(name) for name in names] for bound in (model.lower_bound, model.upper_bound)]
    return assemble(names, kinds, bounds, rows)


def assemble(names: Sequence[Hashable], kinds: Any, bounds: Any, rows: Sequence[Expression]) -> GeneralModel:
    """`rows` start with the objective."""
    offsets, columns, a, i, j, q, row_names, *_ = zip(*rows, strict=True)
    in_linear, in_products = (np.repeat(np.arange(len(rows)), list(map(len, part))) for part in (a, q))
    a, q = (finite("the biases", np.concatenate(part)) for part in (a, q))
    lower = [row.rhs if row.relation in (">=", "==") else -np.inf for row in rows]
    upper = [row.rhs if row.relation in ("<=", "==") else np.inf for row in rows]
    bounds, sides = numbers("the bounds", bounds), numbers("the right sides", [lower, upper])
    soft = tuple(_soft(k, row, sides) for k, row in enumerate(rows) if row.weight is not None)
    sides[:, [row.row for row in soft]] = [[-np.inf], [np.inf]]
    largest = np.where(np.equal(kinds, CONTINUOUS), _LARGEST_REAL, _LARGEST_INTEGER)
    return GeneralModel(
        "min",
        np.array(kinds, np.int64),
        np.where(_OUTWARD * bounds >= largest, _OUTWARD * np.inf, bounds),
        from_entries(in_linear, np.concatenate(columns), a, (len(rows), len(names))),
        Products.of(in_products, np.concatenate(i), np.concatenate(j), q),
        finite("the offsets", offsets),
        sides,
        Origins(names),
        Origins(row_names),
        soft=soft,
    )


def _soft(k: int, row: Expression, sides: Floats) -> SoftRow:
    if row.penalty not in _POWERS or not 0 < (weight := float(row.weight or 0)) < np.inf:
        raise InputError(f"the soft constraint {row.label!r} needs a linear or quadratic penalty above 0")
    return SoftRow(k, sides[0, k], sides[1, k], weight, _POWERS[row.penalty])


def discrete(names: Sequence[Hashable], starts: Any, c: Any, pairs: Sequence[Any], offset: Any) -> Problem:
    """A DQM's vectors. Its cases are bits, and those of variable k begin at `starts[k]`."""
    n, variables = len(c), labels.distinct(names)
    counts = np.diff(positions("the starts of the cases", starts, n + 1), append=n)
    if len(counts) != len(variables) or counts.sum() != n or (counts < 1).any():
        raise InputError("each variable must have at least one case, and each case one variable")
    encoding = Encoding(variables, np.full(len(counts), CHOICE), np.stack([0 * counts, counts - 1]))
    i, j = (positions("a product", ends, n) for ends in pairs[:2])
    Q = from_entries(i, j, finite("the biases", pairs[2]), (n, n))
    return with_encoding(Problem(Q, c, "min", offset, names=encoding.bit_names()), encoding)
