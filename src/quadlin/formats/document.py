"""What the writers of LP, MPS and QPLIB files get: a model in plain arrays, with names that are safe."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, from_entries, widened
from quadlin.base.labels import unique_names
from quadlin.formats import notes
from quadlin.model.encoding import Encoding
from quadlin.model.linear import Block, LinearModel, named_rows
from quadlin.modeling.auxiliary import quadratic
from quadlin.modeling.general import NO_PRODUCTS, Products
from quadlin.modeling.mixed import AnyProblem, MixedProblem


class Rows(NamedTuple):
    """One-sided rows and equations: a range becomes two rows, since RANGES would round a side."""

    origins: Ints  # the model's rows, in rising order
    relations: list[str]
    sides: list[float]
    names: list[str]
    labels: dict[str, Hashable]  # the user's own names, where they are not those


class Document(NamedTuple):
    """With `original_offset`, it is the negative of a maximization that had this offset."""

    model: LinearModel
    products: Sparse | None = None  # of the objective, in the upper triangle
    row_products: Products = NO_PRODUCTS  # the same, sorted by row
    spin: bool = False
    original_offset: float | None = None
    encoding: Encoding | None = None

    @staticmethod
    def of_problem(problem: AnyProblem) -> "Document":
        if isinstance(problem, MixedProblem):
            general = quadratic(problem.model)
            products = general.products.summed()
            (_, i, j, q), in_rows = products.select(products.row == 0), products.select(products.row > 0)
            Q = from_entries(i, j, q, (general.n, general.n))
            return Document(general.linear_part(), Q, in_rows._replace(row=in_rows.row - 1))
        n, rows = problem.n, (problem.A, problem.row_lower, problem.row_upper)
        bits, pairs = (np.zeros(n), np.ones(n), np.ones(n, bool)), np.empty((0, 2), int)
        model = LinearModel(problem.c, problem.offset, problem.sense, *rows, *bits, pairs, n)
        model = replace(
            model, names=problem.given_names, row_names=named_rows(problem.given_row_names, problem.m)
        )
        return Document(model, problem.couplings, spin=problem.spin, encoding=problem.encoding)

    @staticmethod
    def of_model(model: LinearModel) -> "Document":
        return Document(_with_integers(model, model.encoding) if model.encoding else model, model.products)

    def negated(self) -> "Document":
        model = self.model
        negative = replace(model, objective=-model.objective, offset=-model.offset, sense="min")
        products = None if self.products is None else -self.products
        return self._replace(model=negative, products=products, original_offset=model.offset)

    @property
    def bounds(self) -> Floats:
        """As a file states them."""
        return self.model.logic.stated_bounds(np.stack([self.model.lower, self.model.upper]))

    def columns(self) -> list[str]:
        model = self.model
        own = list(model.names or (f"x{i}" for i in range(model.n)))
        added = [f"y{i}_{j}" for i, j in model.pairs.tolist()]
        added += [f"z{i}" for i in range(len(model.objective) - model.n - len(added) - len(model.last_names))]
        safe = notes.safe_names([*own, *model.last_names])
        taken, prefix = set(safe), ""
        while any(prefix + name in taken for name in added):
            prefix += "q_"
        return safe[: model.n] + [prefix + name for name in added] + safe[model.n :]

    def rows(self, columns: list[str], split: bool = True) -> Rows:
        """Without `split`, each of the model's rows is one row, whatever its sides are."""
        model = self.model
        lower, upper = model.logic.stated_sides(np.stack([model.row_lower, model.row_upper]))
        origins, relations, sides = replace(model, row_lower=lower, row_upper=upper).one_sided()
        origins = origins if split else np.arange(len(lower))
        given = {name for name in model.row_names.values() if notes.is_safe(name)}
        prefix, names, labels = _prefix(columns), [], {}
        for k, (origin, is_second) in enumerate(
            zip(origins.tolist(), np.diff(origins, prepend=-1) == 0, strict=True)
        ):
            label = model.row_names.get(origin)
            label = f"{label}.upper" if is_second and label is not None else label
            if label in given and not is_second:
                names.append(str(label))
                continue
            name = str(label) if notes.is_safe(label) else f"{prefix}{k}"
            while name in given:
                name += "_"
            names.append(name)
            if label not in (None, name):
                labels[name] = label
        return Rows(origins, relations.tolist(), sides.tolist(), names, labels)

    def notes(self, mark: str, columns: list[str], rows: Rows) -> list[str]:
        model, negated = self.model, self.original_offset is not None
        names = [*(model.names or ())]
        if model.last_names:
            names += [*columns[len(names) : -len(model.last_names)], *model.last_names]
        facts = {
            "negated": negated,
            "offset": self.original_offset,
            "spin": self.spin,
            "encoding": self.encoding,
        }
        return notes.lines(mark, names, columns, rows.labels, **facts)

    def products_of(self, row: int) -> Products:
        return self.row_products.select(slice(*np.searchsorted(self.row_products.row, [row, row + 1])))

    def conditions(self, columns: list[str]) -> dict[int, tuple[str, int]]:
        """For each row of an indicator constraint, its variable and that one's value."""
        rows, variables, values, _ = (part.tolist() for part in self.model.logic.indicators)
        return {row: (columns[k], value) for row, k, value in zip(rows, variables, values, strict=True)}

    def sets(self, columns: list[str], rows: Rows) -> Iterator[tuple[str, int, list[tuple[str, float]]]]:
        """Each one's name and order, and its members with their weights."""
        sets = self.model.logic.sets
        wanted = [sos.name if notes.is_safe(sos.name) else f"set{k}" for k, sos in enumerate(sets)]
        taken = [*dict.fromkeys([*rows.names, *columns])] if sets else []
        for sos, name in zip(
            sets, unique_names(taken + wanted, len(taken + wanted))[len(taken) :], strict=True
        ):
            members = zip(sos.members.tolist(), sos.weights.tolist(), strict=True)
            yield str(name), sos.order, [(columns[k], weight) for k, weight in members]


def _prefix(names: list[str]) -> str:
    """A start for row names that no column name has."""
    prefix = "r"
    while any(name.startswith(prefix) and name[len(prefix) :].isdecimal() for name in names):
        prefix += "_"
    return prefix


def _with_integers(model: LinearModel, encoding: Encoding) -> LinearModel:
    """A column for each variable that is no bit, so that another solver reports it by its name."""
    chosen = np.flatnonzero(~encoding.is_bit)
    lower, upper = encoding.bounds[:, chosen].astype(float)
    count, columns = len(chosen), len(model.objective)
    wider = replace(
        model,
        objective=np.r_[model.objective, np.zeros(count)],
        matrix=widened(model.matrix, columns + count),
        lower=np.r_[model.lower, lower],
        upper=np.r_[model.upper, upper],
        integrality=np.r_[model.integrality, np.ones(count, bool)],
        last_names=tuple(encoding.names[k] for k in chosen),
    )
    ties = sp.hstack([-widened(encoding.weights[chosen], columns), sp.eye_array(count)], format="csr")
    ties.eliminate_zeros()
    return wider.with_rows(Block("integers", ties, lower, lower))
