"""A model as another program states it: variables with types and bounds, and products in any row."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Index, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.base.decimals import corrected_entries, corrected_sums, difference
from quadlin.base.errors import InputError
from quadlin.model.constraints import largest_entries
from quadlin.model.encoding import INTEGER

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


class Origins(NamedTuple):
    """The variables or rows as the user knows them: by name, line and place, of which some are `kept`."""

    names: Sequence[Hashable] | None = None
    lines: Sequence[int] | None = None
    kept: Ints | None = None

    def select(self, chosen: Bools) -> "Origins":
        return self._replace(kept=np.flatnonzero(chosen) if self.kept is None else self.kept[chosen])

    def kept_names(self) -> Sequence[Hashable] | None:
        return self.names if self.kept is None or not self.names else [self.names[k] for k in self.kept]

    def place(self, k: Index) -> int:
        return int(k if self.kept is None else self.kept[k])

    def label(self, k: Index, first: int = 0) -> str:
        """Without a name, it goes by its place, in which the one at `first` is number 1."""
        name = self.names[self.place(k)] if self.names else None
        return f"number {self.place(k) + 1 - first}" if name in (None, "") else repr(name)

    def product(self, factors: Sequence[int]) -> str:
        more = " * ..." if len(factors) > _FACTORS_SHOWN else ""
        return " * ".join(map(self.label, factors[:_FACTORS_SHOWN])) + more

    def error(self, what: str, k: Index, cause: str, first: int = 0) -> InputError:
        line = self.lines[self.place(k)] if self.lines else None
        return InputError(f"the {what} {self.label(k, first)} {cause}", line=line)


@dataclass(frozen=True, eq=False)
class GeneralModel:
    """Row 0 is the objective, and has no sides. Row r is `constants[r] + linear[r] @ x` plus its products.

    `bounds` and `sides` have the lower ends in their first row, and the upper ones in their second.
    Terms of any degree go in `terms`, which no method here sees: their model has no continuous variable.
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
        nothing = sp.csr_array((m, n)), Products.of((), (), (), ()), np.zeros(m)
        kinds, bounds, sides = np.array(kinds, np.int64), np.array(bounds, float), np.array(sides, float)
        return GeneralModel(sense, kinds, bounds, *nothing, sides, variables, rows, terms)

    def __post_init__(self) -> None:
        self.linear.eliminate_zeros()  # so that an entry means that the variable is in the row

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
        """Only some variables and rows. The other variables count as 0."""
        (row, i, j, q), column = self.products, np.cumsum(variables) - 1
        q = q * (rows[row] & variables[i] & variables[j])
        return GeneralModel(
            self.sense,
            self.kinds[variables],
            self.bounds[:, variables],
            self.linear[np.flatnonzero(rows)][:, np.flatnonzero(variables)],
            Products.of((np.cumsum(rows) - 1)[row], column[i], column[j], q),
            self.constants[rows],
            self.sides[:, rows],
            self.variables.select(variables),
            self.rows.select(rows),
        )

    def row_ranges(self) -> Floats:
        """No row's value lies outside these two rows of numbers, at any point within the bounds."""
        (row, i, j, q), linear, m = self.products, self.linear, len(self.constants)
        with np.errstate(invalid="ignore"):
            corners = (self.bounds[:, None, i] * self.bounds[None, :, j]).reshape(4, -1) * q
        corners[np.isnan(corners)] = 0  # 0 times infinity
        ends = self.bounds[:, linear.indices] * linear.data
        of_products = [sum_by(row, pick(corners, axis=0), m) for pick in (np.min, np.max)]
        of_linear = [sum_by(row_indices(linear), pick(ends, axis=0), m) for pick in (np.min, np.max)]
        return self.constants + (np.stack(of_products) + np.stack(of_linear))
