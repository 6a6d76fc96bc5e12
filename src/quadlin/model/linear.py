"""A mixed-integer linear model as plain arrays, independent of any solver."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, binary_vector, finite
from quadlin.base.errors import InputError, counted
from quadlin.base.labels import unique_names
from quadlin.model.encoding import Encoding
from quadlin.model.logic import Logic


class Block(NamedTuple):
    """Rows `lower <= matrix @ columns <= upper` under one name."""

    name: str
    matrix: Sparse
    lower: Floats
    upper: Floats

    @staticmethod
    def at_most(name: str, matrix: Sparse, upper: Floats | float) -> "Block":
        rows = matrix.shape[0]
        return Block(name, matrix, np.broadcast_to(-np.inf, rows), np.broadcast_to(upper, rows))


@dataclass(frozen=True, eq=False, repr=False)
class LinearModel:
    """Optimize `objective @ v + offset` with `row_lower <= matrix @ v <= row_upper`, `lower <= v <= upper`.

    The first `n` columns are x. Column `n + k` stands for the product of the variables `pairs[k]`. In
    Glover's model there are no pairs, and column `n + i` stands for `x[i] * (sums @ x)[i]`. `COMPACT` has
    those columns too, and then more.
    `blocks` gives the rows of each family, and `row_names` the names of the user's rows by their numbers.

    For a MixedProblem, columns with the `last_names` may follow: the bits of its integers, and its other
    products. `logic` has its indicator constraints, whose rows have no sides here, and the like.
    If its objective has a convex part, that stays as `v @ products @ v`, with an upper triangular matrix.
    """

    objective: Floats
    offset: float
    sense: str
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integrality: Bools
    pairs: Ints
    n: int
    blocks: Mapping[str, range] = field(default_factory=dict)
    sums: Sparse | None = None
    names: tuple[Hashable, ...] | None = None
    formulation: str | None = None
    weights: str | None = None
    encoding: Encoding | None = None
    row_names: Mapping[int, Hashable] = field(default_factory=dict)
    last_names: tuple[Hashable, ...] = ()
    logic: Logic = Logic()  # noqa: RUF009 (it is a tuple)
    lifting: Callable[[Floats], Floats] | None = None  # `lift`, for a MixedProblem
    further: Callable[[Floats], Floats] | None = None  # the values of any columns after Glover's
    products: Sparse | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"row_names": {}} | state)  # earlier releases pickled none

    def __repr__(self) -> str:
        rows, columns = self.matrix.shape
        sizes = counted(rows, "row"), counted(columns, "column"), counted(self.matrix.nnz, "nonzero")
        return f"<LinearModel {self.formulation}: {', '.join(sizes)}>"

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to maximize."""
        return 1.0 if self.sense == "max" else -1.0

    def lift(self, x: Any) -> Floats:
        """The value of every column at a solution.

        Args:
            x: n values. For a Problem, each is 0 or 1.

        Returns:
            `x`, followed by its products.

        Raises:
            InputError: `x` has the wrong length or values.
        """
        if self.lifting:
            if (point := finite("x", x)).shape != (self.n,):
                raise InputError(
                    f"x must have {counted(self.n, 'entry', 'entries')}, not the shape {point.shape}"
                )
            return self.lifting(point)
        point = binary_vector("x", x, self.n).astype(float)
        products = point[self.pairs[:, 0]] * point[self.pairs[:, 1]]
        products = products if self.sums is None else point * (self.sums @ point)
        return np.concatenate([point, products, self.further(point) if self.further else []])

    def project(self, values: Any) -> Any:
        """The solution within a solver's values.

        Args:
            values: One number for each column. Those that a written file adds may follow: the model's own
                integers, and the 1 of `Constant`.

        Returns:
            The first n, rounded to 0 or 1. For a MixedProblem they are floats, with the integers rounded.

        Raises:
            InputError: The length is wrong, or a value is not finite.
        """
        columns = finite("values", values)
        written = len(self.objective) + (int((~self.encoding.is_bit).sum()) if self.encoding else 0)
        if columns.shape == (written + 1,) and round(columns[-1]) == 1:
            columns = columns[:-1]
        if columns.shape not in (self.objective.shape, (written,)):
            size = counted(len(self.objective), "entry", "entries")
            raise InputError(f"values must have {size}, not the shape {columns.shape}")
        if self.lifting:
            return np.where(self.integrality[: self.n], np.rint(columns[: self.n]), columns[: self.n]) + 0.0
        return (columns[: self.n] > 0.5).astype(np.int64)

    def with_rows(self, *blocks: Block) -> "LinearModel":
        """A copy with more rows at the end."""
        spans, start = dict(self.blocks), len(self.row_upper)
        for block in blocks:
            name = block.name
            while name in spans:
                name += "'"
            spans[name] = range(start, start + len(block.upper))
            start += len(block.upper)
        return replace(
            self,
            matrix=sp.vstack([self.matrix, *(block.matrix for block in blocks)], format="csr"),
            row_lower=np.concatenate([self.row_lower, *(block.lower for block in blocks)]),
            row_upper=np.concatenate([self.row_upper, *(block.upper for block in blocks)]),
            blocks=spans,
        )

    def one_sided(self) -> tuple[Ints, Any, Floats]:
        """The rows as equations and single inequalities: each one's row, its "=", ">" or "<", its side."""
        lower, upper = self.row_lower, self.row_upper
        equal = lower == upper
        row, side = np.nonzero(np.c_[equal, np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal])
        return row, np.array(["=", ">", "<"])[side], np.where(side == 1, lower[row], upper[row])

    def to_scipy(self) -> dict[str, Any]:
        """The arguments of `scipy.optimize.milp`, which minimizes: the optimum is `offset - sign * fun`."""
        from scipy.optimize import Bounds, LinearConstraint

        if self.logic.sets or len(self.logic.indicators.row):
            raise InputError(
                "SciPy takes no indicator constraints or special ordered sets; write a file instead"
            )
        if self.products is not None:
            raise InputError("SciPy takes no convex part in an objective; write a file instead")
        integrality = self.integrality.astype(int)
        integrality[self.logic.semi.variable] += 2
        return {
            "c": -self.sign * self.objective,
            "integrality": integrality,
            "bounds": Bounds(*self.logic.stated_bounds(np.stack([self.lower, self.upper]))),
            "constraints": LinearConstraint(self.matrix, self.row_lower, self.row_upper),
        }

    def write(self, path: str | PathLike[str], *, portable: bool = False) -> None:
        """Write the model to a file.

        Args:
            path: Its extension, .mps or .lp, gives the format.
            portable: Write an MPS maximization as the minimization of its negative, for CBC and GLPK.

        Raises:
            InputError: The extension is another, or the file cannot be written.
        """
        from quadlin.formats.model_writer import write_model

        write_model(self, path, portable)


def named_rows(given: Sequence[Hashable] | None, m: int, first: int = 0) -> dict[int, Hashable]:
    """The distinct names of those of m rows that were given one, by their numbers from `first`."""
    names = zip(given or (), unique_names(given, min(m, len(given or ()))), strict=False)
    return {k: name for k, (own, name) in enumerate(names, first) if own not in (None, "")}
