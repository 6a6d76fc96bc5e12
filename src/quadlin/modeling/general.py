"""A model as another program states it: variables with types and bounds, and products in any row."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Index, Ints, Sparse, from_entries, row_indices, sum_by, widened
from quadlin.base.decimals import corrected_entries, corrected_sums, difference
from quadlin.base.errors import InputError
from quadlin.base.labels import unique_names
from quadlin.model.constraints import Constraints, largest_entries
from quadlin.model.encoding import INTEGER
from quadlin.model.linear import LinearModel, named_rows
from quadlin.model.logic import Logic

# The other kinds of variables are those of `encoding`.
CONTINUOUS = 0
_FACTORS_SHOWN = 8


class Term(NamedTuple):
    """Adds `value` times the product of these variables to a row."""

    row: int
    factors: tuple[int, ...]
    value: float


class Products(NamedTuple):
    """Each adds `q x[i] x[j]` to a row."""

    row: Ints
    i: Ints
    j: Ints
    q: Floats

    @staticmethod
    def of(row: Any, i: Any, j: Any, q: Any) -> "Products":
        """Without the zeros."""
        values = np.asarray(q, float)
        row, i, j = (np.asarray(part, np.int64)[values != 0] for part in (row, i, j))
        return Products(row, i, j, values[values != 0])

    @staticmethod
    def in_objective(Q: Sparse) -> "Products":
        return Products.of(np.zeros(Q.nnz), row_indices(Q), Q.indices, Q.data)

    def select(self, chosen: Any) -> "Products":
        return Products(*(part[chosen] for part in self))

    def joined(self, *others: "Products") -> "Products":
        return Products(*map(np.concatenate, zip(self, *others, strict=True)))

    def summed(self) -> "Products":
        """Sorted, with i <= j, and each pair once in each row."""
        keys = np.stack([self.row, np.minimum(self.i, self.j), np.maximum(self.i, self.j)])
        if (np.sign(np.diff(keys)).T @ [4, 2, 1] > 0).all():  # as after an earlier call
            return Products.of(keys[0], keys[1], keys[2], self.q)
        order = np.lexsort(keys[::-1])
        first = np.diff(keys[:, order], prepend=-1).any(axis=0)
        row, i, j = keys[:, order[first]]
        return Products.of(row, i, j, sum_by(np.cumsum(first) - 1, self.q[order], 0))


NO_PRODUCTS = Products.of((), (), (), ())


class SoftRow(NamedTuple):
    """The objective pays `weight` times a `power` of the row's distance from these sides."""

    row: int
    lower: float
    upper: float
    weight: float
    power: int


class Origins(NamedTuple):
    """The variables or rows as the user knows them: by name, line and place, of which some are `kept`."""

    names: Sequence[Hashable] | None = None
    lines: Sequence[int] | None = None
    kept: Ints | None = None

    def select(self, chosen: Bools) -> "Origins":
        return self._replace(kept=np.flatnonzero(chosen) if self.kept is None else self.kept[chosen])

    def kept_names(self) -> Sequence[Hashable] | None:
        return self.names if self.kept is None or not self.names else [self.names[k] for k in self.kept]

    def extended(self, count: int, names: Sequence[Hashable]) -> "Origins":
        """The `count` present ones, and more."""
        known = [*(self.kept_names() or ())][:count]
        return Origins(known + [None] * (count - len(known)) + [*names])

    def place(self, k: Index) -> int:
        return int(k if self.kept is None else self.kept[k])

    def label(self, k: Index, first: int = 0) -> str:
        """Without a name, it goes by its place, in which the one at `first` is number 1."""
        name = self.names[self.place(k)] if self.names else None
        return f"number {self.place(k) + 1 - first}" if name in (None, "") else repr(name)

    def product(self, factors: Sequence[int]) -> str:
        more = " * ..." if len(factors) > _FACTORS_SHOWN else ""
        return " * ".join(map(self.label, factors[:_FACTORS_SHOWN])) + more

    def error(
        self, what: str, k: Index, cause: str, first: int = 0, kind: type[InputError] = InputError
    ) -> InputError:
        line = self.lines[self.place(k)] if self.lines else None
        return kind(f"the {what} {self.label(k, first)} {cause}", line=line)


@dataclass(frozen=True, eq=False)
class GeneralModel:
    """Row 0 is the objective, and has no sides. Row r is `constants[r] + linear[r] @ x` plus its products.

    `bounds` and `sides` have the lower ends in their first row, and the upper ones in their second.
    Terms of any degree go in `terms`, which no method here sees until `with_arrays` has moved them.
    A row that is `soft`, or belongs to an indicator constraint, has infinite `sides` here.
    """

    sense: str
    kinds: Ints
    bounds: Floats
    linear: Sparse
    products: Products
    constants: Floats
    sides: Floats
    variables: Origins
    rows: Origins
    terms: Sequence[Term] = ()
    logic: Logic = Logic()  # noqa: RUF009 (it is a tuple)
    soft: tuple[SoftRow, ...] = ()

    @staticmethod
    def of_terms(
        sense: str,
        kinds: Any,
        bounds: Any,
        terms: Sequence[Term],
        sides: Any,
        variables: Origins,
        rows: Origins,
    ) -> "GeneralModel":
        """For terms of any degree."""
        n, m = len(kinds), len(sides[0])
        nothing = sp.csr_array((m, n)), NO_PRODUCTS, np.zeros(m)
        kinds, bounds, sides = np.array(kinds, np.int64), np.array(bounds, float), np.array(sides, float)
        return GeneralModel(sense, kinds, bounds, *nothing, sides, variables, rows, terms)

    @staticmethod
    def of_integers(Q: Sparse, c: Floats, offset: float, rows: Constraints, upper: Floats) -> "GeneralModel":
        """A maximization in integers from 0 to their upper bounds. The rows' sides are rounded outward."""
        return GeneralModel(
            "max",
            np.full(len(c), INTEGER),
            np.stack([np.zeros(len(c)), upper]),
            sp.vstack([sp.csr_array(c[None]), rows.A], format="csr"),
            Products.in_objective(Q),
            np.r_[offset, np.zeros(len(rows))],
            np.c_[[-np.inf, np.inf], rows.outer],
            Origins(),
            Origins(),
        )

    @staticmethod
    def of_linear(model: LinearModel) -> "GeneralModel":
        (m, n), no_sides = model.matrix.shape, [[-np.inf], [np.inf]]
        return GeneralModel(
            model.sense,
            np.where(model.integrality, INTEGER, CONTINUOUS),
            np.stack([model.lower, model.upper]),
            sp.vstack([sp.csr_array(model.objective[None]), model.matrix], format="csr"),
            NO_PRODUCTS,
            np.r_[model.offset, np.zeros(m)],
            np.c_[no_sides, np.stack([model.row_lower, model.row_upper])],
            Origins(),
            Origins(),
            logic=model.logic.renumbered(np.arange(n), 1 + np.arange(m)),
        )

    def __post_init__(self) -> None:
        self.linear.eliminate_zeros()  # so that an entry means that the variable is in the row

    def with_arrays(self) -> "GeneralModel":
        """With only those of degree 3 and more left in `terms`."""
        if not self.terms:
            return self
        constants, linear, products = (
            np.reshape(
                [(t.row, *t.factors, t.value) for t in self.terms if len(t.factors) == d], (-1, d + 2)
            ).T
            for d in range(3)
        )
        return replace(
            self,
            linear=self.linear + from_entries(linear[0], linear[1], linear[2], self.linear.shape),
            products=self.products.joined(Products.of(*products)),
            constants=self.constants + sum_by(constants[0].astype(int), constants[1], len(self.constants)),
            terms=[term for term in self.terms if len(term.factors) > 2],
        )

    @property
    def n(self) -> int:
        return len(self.kinds)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to maximize."""
        return 1.0 if self.sense == "max" else -1.0

    @property
    def costs(self) -> Floats:
        return np.asarray(self.linear[[0]].toarray()[0])

    @property
    def continuous(self) -> Bools:
        return np.asarray(self.kinds == CONTINUOUS)

    @property
    def equations(self) -> Bools:
        return np.asarray((self.sides[0] == self.sides[1]) & np.isfinite(self.sides[0]))

    @property
    def stated_sides(self) -> Floats:
        return self.logic.stated_sides(self.sides)

    def linear_part(self) -> LinearModel:
        """Without the products. Its rows count from 0, and have their constants in their sides."""
        m, indicators = len(self.constants) - 1, self.logic.indicators
        lower, upper = self.shifted_sides[:, 1:]
        sides = difference(self.stated_sides, self.constants, self.scales)[:, indicators.row]
        return LinearModel(
            self.costs,
            float(self.constants[0]),
            self.sense,
            self.linear[1:],
            lower,
            upper,
            self.bounds[0],
            self.bounds[1],
            ~self.continuous,
            np.empty((0, 2), np.int64),
            self.n,
            names=unique_names(self.variables.kept_names(), self.n),
            row_names=named_rows([*(self.rows.kept_names() or ())][1:], m),
            logic=self.logic._replace(indicators=indicators._replace(row=indicators.row - 1, sides=sides)),
        )

    def with_variables(self, kinds: Any, lower: Any, upper: Any, names: Sequence[Hashable]) -> "GeneralModel":
        """More variables at the end, one for each name."""
        kinds, lower, upper = (np.broadcast_to(part, len(names)) for part in (kinds, lower, upper))
        return replace(
            self,
            kinds=np.r_[self.kinds, kinds],
            bounds=np.c_[self.bounds, np.stack([lower, upper])],
            linear=widened(self.linear, self.n + len(names)),
            variables=self.variables.extended(self.n, names),
        )

    def with_rows(
        self,
        entries: Sequence[tuple[Any, Any, Any]],
        lower: Any,
        upper: Any,
        products: Products = NO_PRODUCTS,
    ) -> "GeneralModel":
        """More rows at the end, one for each of `lower`. `entries` and `products` count them from 0.

        Each of the `entries` is rows, columns and values, which are broadcast against each other.
        """
        first, count = len(self.constants), len(lower)
        parts = zip(*(np.broadcast_arrays(*map(np.atleast_1d, entry)) for entry in entries), strict=True)
        i, j, values = map(np.concatenate, parts)
        return replace(
            self,
            linear=sp.vstack([self.linear, from_entries(i, j, values, (count, self.n))], format="csr"),
            products=self.products.joined(products._replace(row=products.row + first)),
            constants=np.r_[self.constants, np.zeros(count)],
            sides=np.c_[self.sides, np.stack([lower, np.broadcast_to(upper, count)])],
            rows=self.rows.extended(first, [None] * count),
        )

    @property
    def bits(self) -> Bools:
        return np.asarray((self.kinds == INTEGER) & (self.bounds[0] >= 0) & (self.bounds[1] <= 1))

    @property
    def in_products(self) -> Bools:
        found = np.zeros(len(self.kinds), bool)
        found[self.products.i] = found[self.products.j] = True
        return found

    @property
    def has_products(self) -> Bools:
        return np.bincount(self.products.row, minlength=len(self.constants)) > 0

    @property
    def scales(self) -> Floats:
        """The largest coefficient of each row that has any."""
        largest = largest_entries(self.linear) * (np.diff(self.linear.indptr) > 0)
        np.maximum.at(largest, self.products.row, abs(self.products.q))
        return np.asarray(np.where(largest > 0, largest, 1.0))

    @property
    def shifted_sides(self) -> Floats:
        """The sides, with the constants moved over to them."""
        return difference(self.sides, self.constants, self.scales)

    def substituted(self, shift: Floats, scale: Floats) -> "GeneralModel":
        """The same terms in y, where x = shift + scale * y. The bounds stay as they are."""
        (row, i, j, q), shape = self.products, self.linear.shape
        own_row, own_column, a = row_indices(self.linear), self.linear.indices, self.linear.data
        crossed = np.r_[q * scale[i] * shift[j], q * scale[j] * shift[i]]
        from_products = from_entries(np.r_[row, row], np.r_[i, j], crossed, shape)
        linear = sp.csr_array(self.linear @ sp.diags_array(scale) + from_products)
        if crossed.any():
            places = np.r_[own_row, row, row], np.r_[own_column, i, j]
            scaled = np.r_[a * scale[own_column], q * scale[i], q * scale[j]]
            linear = corrected_entries(linear, *places, scaled, np.r_[np.ones(len(a)), shift[j], shift[i]])
        moved = replace(self, linear=linear, products=Products.of(row, i, j, q * scale[i] * scale[j]))
        constants = corrected_sums(
            self.constants + self.linear @ shift + sum_by(row, q * shift[i] * shift[j], shape[0]),
            moved.scales,
            np.r_[: shape[0], own_row, row],
            np.r_[self.constants, a, q],
            np.r_[np.ones(shape[0]), shift[own_column], shift[i]],
            np.r_[np.ones(shape[0] + len(a)), shift[j]],
        )
        return replace(moved, constants=constants)

    def restricted(self, variables: Bools, rows: Bools) -> "GeneralModel":
        """Only some variables and rows. The other variables count as 0, and no `logic` may speak of them."""
        (row, i, j, q), column = self.products, np.cumsum(variables) - 1
        place = np.where(rows, np.cumsum(rows) - 1, -1)
        q = q * (rows[row] & variables[i] & variables[j])
        return GeneralModel(
            self.sense,
            self.kinds[variables],
            self.bounds[:, variables],
            self.linear[np.flatnonzero(rows)][:, np.flatnonzero(variables)],
            Products.of(place[row], column[i], column[j], q),
            self.constants[rows],
            self.sides[:, rows],
            self.variables.select(variables),
            self.rows.select(rows),
            [Term(place[r], tuple(column[[*factors]]), value) for r, factors, value in self.terms if rows[r]],
            self.logic.renumbered(column, place),
            tuple(soft._replace(row=place[soft.row]) for soft in self.soft if rows[soft.row]),
        )

    def row_ranges(self) -> Floats:
        """No row's value lies outside these two rows of numbers, at any point within the bounds."""
        (row, i, j, q), linear, m = self.products, self.linear, len(self.constants)
        corners = product_ranges(self.bounds, i, j) * q
        ends = self.bounds[:, linear.indices] * linear.data
        of_products = [sum_by(row, pick(corners, axis=0), m) for pick in (np.min, np.max)]
        of_linear = [sum_by(row_indices(linear), pick(ends, axis=0), m) for pick in (np.min, np.max)]
        return self.constants + (np.stack(of_products) + np.stack(of_linear))


def product_ranges(bounds: Floats, i: Ints, j: Ints) -> Floats:
    """The least and the most of each x[i] x[j] within the bounds. A square may get a negative least."""
    with np.errstate(invalid="ignore"):
        corners = (bounds[:, None, i] * bounds[None, :, j]).reshape(4, -1)
    corners[np.isnan(corners)] = 0  # 0 times infinity
    return np.stack([corners.min(axis=0), corners.max(axis=0)])
