"""The problem: optimize x'Qx + c'x + offset over binary x, under linear constraints."""

import math
import warnings
from collections.abc import Hashable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from os import PathLike
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base import arrays, labels
from quadlin.base.arrays import Bools, Floats, Index, Ints, Sparse, finite, row_indices, some_entries
from quadlin.base.decimals import corrected_entries
from quadlin.base.errors import InputError, counted
from quadlin.base.exact import (
    INTEGER_RANGE,
    Exact,
    addition_error,
    are_integral,
    common_step,
    exact_sum,
    total_size,
)
from quadlin.model.auxiliaries import Auxiliaries
from quadlin.model.constraints import Constraints
from quadlin.model.encoding import Encoding, samples

# Sums of squared coefficients must not overflow.
LARGEST_COEFFICIENT = 1e150


class Problem:
    """An immutable quadratic binary problem: optimize `x'Qx + c'x + offset` over x in {0, 1}ⁿ.

    If it comes from a model with integers, products in rows or a higher degree, x holds the bits of the
    model's variables, then auxiliary ones. Values by name are always those of the model's own variables.

    Args:
        Q: A square array, SciPy sparse matrix or data frame, or a `{(i, j): q}` dict. It counts literally,
            whether triangular, symmetric or neither. Integer keys are positions, and any others are names.
            `(i,)` is a linear term and `()` a constant. The pair `(dict, offset)` works too.
        c: The linear terms: a sequence, or a dict or Series that is matched by label. Zeros by default.
        sense: "max" or "min". It is required.
        offset: A constant.
        constraints: One or several `scipy.optimize.LinearConstraint`.
        names: A distinct label for each variable; x0, x1, ... by default.
        spin: Whether results report each variable as the spin `2x - 1`.
        row_names: A distinct label for each row of the constraints; r0, r1, ... by default.

    Attributes:
        Q: The off-diagonal entries as given.
        c: The linear terms, with the diagonal added.
        A, row_lower, row_upper: The constraints `row_lower <= A x <= row_upper`.

    Raises:
        InputError: Shapes differ, a number is not finite or is beyond 1e150, a name repeats, or the sense
            is missing.
    """

    Q: Sparse
    c: Floats
    offset: float
    sense: str
    A: Sparse
    row_lower: Floats
    row_upper: Floats
    rows: Constraints
    spin: bool
    given_names: tuple[Hashable, ...] | None
    given_row_names: Sequence[Hashable] | None = None  # those of a file may repeat, be None, or end early
    encoding: Encoding | None = None
    _rounding = 0.0  # what doubles lost of long integers, of c with the diagonal, or of spins as bits
    _given_c: Floats | None = None  # without the diagonal, if Q came with one

    def __init__(
        self,
        Q: Any,
        c: Any = None,
        sense: str | None = None,
        offset: float = 0.0,
        constraints: Any = None,
        names: Iterable[Hashable] | None = None,
        *,
        spin: bool = False,
        row_names: Iterable[Hashable] | None = None,
    ) -> None:
        if not isinstance(spin, int | np.bool_ | np.integer | None):
            raise InputError(f"spin must be True or False, not {spin!r}")
        given, matrix, linear, constant, rows = checked_arguments(Q, c, sense, offset, constraints, names)
        diagonal, largest = matrix.diagonal(), arrays.largest_size(matrix.data)
        if diagonal.any():
            matrix.data[matrix.indices == row_indices(matrix)] = 0
            matrix.eliminate_zeros()
            vars(self).update(_given_c=np.zeros(len(diagonal)) if linear is None else linear)
        rounding = given.rounding + (0.0 if linear is None else addition_error(linear, diagonal))
        linear = diagonal if linear is None else linear + diagonal
        if max(largest, abs(float(constant)), arrays.largest_size(linear)) >= INTEGER_RANGE:
            parts = Q if isinstance(Q, tuple) and labels.is_keyed(Q[0]) else [Q]
            rounding += sum(arrays.lost_digits(part) for part in (*parts, c, offset) if part is not None)
        arrays.freeze(matrix, linear)
        vars(self).update(Q=matrix, c=linear, offset=float(constant + given.constant), sense=sense)
        vars(self).update(rows=rows, A=rows.A, row_lower=rows.sides[0], row_upper=rows.sides[1])
        vars(self).update(spin=bool(spin) or given.spin, given_names=given.names, _rounding=rounding)
        vars(self).update(given_row_names=labels.checked_row_names(row_names, len(rows)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Problem is immutable; use replace() for a changed copy")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        sizes = map(counted, (self.n, self.couplings.nnz, self.m), ("variable", "pair", "constraint"))
        return f"<Problem: {self.sense}, {', '.join(sizes)}>"

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.c)

    @property
    def m(self) -> int:
        """The number of linear constraints."""
        return len(self.row_lower)

    @property
    def sign(self) -> float:
        """The factor that turns the objective into one to maximize."""
        return 1.0 if self.sense == "max" else -1.0

    @cached_property
    def names(self) -> tuple[Hashable, ...]:
        """The given names, or x0, x1, ..."""
        return self.given_names or labels.default_names(self.n)

    @cached_property
    def row_names(self) -> tuple[Hashable, ...]:
        """The given names of the rows, or r0, r1, ..."""
        return labels.unique_names(self.given_row_names, self.m)

    def row_label(self, row: Index) -> str:
        return labels.row_label(self.given_row_names, int(row))

    @cached_property
    def symmetric(self) -> Sparse:
        """Q + Q': entry (i, j) is the whole coefficient of x_i x_j."""
        matrix = self.Q + self.Q.T
        matrix.sum_duplicates()
        arrays.freeze(matrix)
        return matrix

    @cached_property
    def couplings(self) -> Sparse:
        """The upper triangle of `symmetric`: one entry for each product in the objective."""
        if (is_above := self.Q.indices > row_indices(self.Q)).all():
            return self.Q
        matrix = some_entries(self.Q, ~is_above).T.tocsr() + some_entries(self.Q, is_above)
        matrix.sum_duplicates()
        arrays.freeze(matrix)
        return matrix

    @cached_property
    def degrees(self) -> Ints:
        """The number of each variable's products."""
        pairs = self.couplings
        return np.asarray(np.diff(pairs.indptr) + np.bincount(pairs.indices, minlength=self.n))

    @property
    def auxiliaries(self) -> Auxiliaries:
        return self.encoding.auxiliaries if self.encoding else Auxiliaries.none(self.n)

    @property
    def rounding(self) -> float:
        """No point's value is further than this from its value in the user's own terms."""
        return self._rounding + (self.encoding.rounding if self.encoding else 0.0)

    @property
    def constraints(self) -> tuple[Any, ...]:
        """The constraints in the form that the constructor takes."""
        from scipy.optimize import LinearConstraint

        return (LinearConstraint(self.A, self.row_lower, self.row_upper),) if self.m else ()

    @cached_property
    def coefficients(self) -> Floats:
        """The linear terms, then those of `couplings`."""
        return np.concatenate([self.c, self.couplings.data])

    @cached_property
    def integral(self) -> bool:
        """Whether all the `coefficients` are integers."""
        return are_integral(self.c, self.couplings.data)

    @cached_property
    def step(self) -> float:
        """The greatest common divisor of the `coefficients`, or 0 if they are not all integers."""
        if not self.integral:
            return 0.0
        step = 0
        for values in (self.c[self.c != 0], self.couplings.data):
            step = math.gcd(step, int(common_step(values))) if len(values) and step != 1 else step
        return float(step or 1)

    @cached_property
    def adds_exactly(self) -> bool:
        """Whether Q and c are integers of which doubles hold every sum."""
        return are_integral(self.c, self.Q.data) and total_size(self.c, self.Q.data) < INTEGER_RANGE

    def replace(self, **changes: Any) -> "Problem":
        """A changed copy.

        Args:
            **changes: Any of the constructor's arguments. The others stay as they are. The diagonal of a new
                `Q` takes the place of the old one. Where the old `Q` had a diagonal, a new `c` alone replaces
                that too, and a new `Q` without one keeps it. Both give a warning: pass `Q` and `c` together.
                New `constraints` do not keep the old `row_names`.

        Returns:
            The new problem. It keeps a model's own variables, and the rows that tie its bits to them.

        Raises:
            InputError: As for the constructor.
        """
        arguments = {name: getattr(self, name) for name in ("Q", "c", "sense", "offset", "spin")}
        arguments |= {"constraints": self.rows, "names": self.given_names}
        changed, encoding = self._with_changes(arguments, changes), self.encoding
        if not changes.keys() & {"constraints", "row_names"}:
            vars(changed).update(given_row_names=self.given_row_names)
        if encoding is None or changed.n != self.n:
            return changed
        has_new_values = changes.keys() & {"Q", "c", "offset"}
        return with_encoding(changed, replace(encoding, denominator=0) if has_new_values else encoding)

    def _with_changes(self, arguments: dict[str, Any], changes: dict[str, Any]) -> "Problem":
        """The member `c` holds the old diagonal, and the argument `c` did not."""
        new, given_c = changes.keys() & {"Q", "c"}, self._given_c
        if new == {"Q"} and given_c is not None:
            apart: dict[str, Any] = {"c": given_c}
            changed = Problem(**(arguments | changes | apart))
            if changed._given_c is not None:
                return changed
        changed = Problem(**(arguments | changes))
        if len(new) < 2:
            vars(changed).update(_rounding=self._rounding)
        if not new:
            vars(changed).update(_given_c=given_c)
        elif len(new) == 1 and given_c is not None:
            fate = "stays among the linear terms" if new == {"Q"} else "is replaced along with c"
            warnings.warn(
                f"the diagonal of the old Q {fate}; pass both Q and c to say what you mean", stacklevel=3
            )
        return changed

    def vector(self, x: Any, name: str = "x") -> Ints:
        """A solution as 0/1 integers, from a sequence, a `{name: value}` mapping or a Series."""
        if (encoding := self.encoding) and not self._are_bits(x, encoding, name):
            return encoding.bits(labels.in_order(name, x, encoding.names, len(encoding.names)), name)
        x = labels.in_order(name, x, self.given_names, self.n)
        if self.spin:
            x = finite(name, x)
            x[x == -1] = 0
        return arrays.binary_vector(name, x, self.n)

    def _are_bits(self, x: Any, encoding: Encoding, name: str) -> bool:
        """Whether `x` gives the bits, and not the model's own variables."""
        if labels.is_keyed(x):
            keys = set(x.keys())
            return keys == set(self.names) != set(encoding.names)
        return finite(name, x).size != len(encoding.names) or len(encoding.names) == self.n

    def sample(self, x: Any) -> dict[Hashable, int]:
        """The model's own variables at a point.

        Args:
            x: As for `evaluate`.

        Returns:
            Each one's value by name: a bit, a spin of ±1, an integer or a case.

        Raises:
            InputError: `x` has the wrong length, names or values.
        """
        return samples(self.names, self.spin, self.encoding, self.vector(x)[None])[0]

    def evaluate(self, x: Any) -> float:
        """The objective at a point. Constraints are not checked.

        Args:
            x: A sequence of n bits, or a dict or Series by name. An Ising problem also takes -1 for 0.
                A sequence of another length may give a model's own variables in their order.

        Returns:
            The value in the problem's sense: summed exactly, and then rounded once.

        Raises:
            InputError: `x` has the wrong length, names or values.
        """
        return self.rounded(self.exact_value(self.vector(x)))

    def rounded(self, value: Exact) -> float:
        """An `exact_value` as users get it: without the noise that an encoding added to their decimals."""
        denominator = self.encoding.denominator if self.encoding else 0
        return round(Fraction(value) * denominator) / denominator if denominator else float(value)

    def exact_value(self, x: Ints) -> Fraction:
        """The objective at the 0/1 vector `x`, without any rounding."""
        Q, ones = self.Q, x != 0
        if self.adds_exactly:
            return int((Q @ ones.astype(float) + self.c)[ones].sum()) + Fraction(self.offset)
        terms = np.concatenate([self.c[ones], Q.data[ones[row_indices(Q)] & ones[Q.indices]]])
        return exact_sum(terms) + Fraction(self.offset)

    def is_feasible(self, x: Any) -> bool:
        """Whether a point meets every constraint. All of quadlin goes by this test.

        Each row is summed exactly. It may miss a side by 1e-9 of its largest coefficient, and by 1e-3 at
        most, so that 0.1 + 0.2 <= 0.3 holds.

        Args:
            x: As for `evaluate`.

        Returns:
            True if no row is violated.

        Raises:
            InputError: `x` has the wrong length, names or values.
        """
        return not self.rows.violated(self.vector(x)).any()

    def write(self, path: str | PathLike[str], format: str | None = None, *, portable: bool = False) -> None:
        """Write the problem to a file.

        Args:
            path: The file. It is replaced only once the new one is complete.
            format: "qplib", "lp", "mps", "biqmac", "qbsolv" or "matrix"; by default what the extension names.
            portable: Write an MPS maximization as the minimization of its negative, for CBC and GLPK.

        Raises:
            InputError: The format is unknown or cannot hold the constraints, or the file cannot be written.
        """
        from quadlin.formats import write

        write(self, path, format, portable)


class PlainConstraint:
    """`lb <= A x <= ub`: what a Problem reads of a LinearConstraint, without importing scipy.optimize."""

    def __init__(self, A: Any, lb: Any, ub: Any) -> None:
        self.A, self.lb, self.ub = A, lb, ub


def maximization(couplings: Sparse, c: Floats, rows: Constraints) -> Problem:
    """Of parts that a Problem has checked already. Unlike the constructor, this does not copy them."""
    problem = object.__new__(Problem)
    arrays.freeze(couplings, c)
    vars(problem).update(
        Q=couplings, couplings=couplings, c=c, offset=0.0, sense="max", spin=False, given_names=None
    )
    vars(problem).update(rows=rows, A=rows.A, row_lower=rows.sides[0], row_upper=rows.sides[1])
    return problem


def with_encoding(problem: Problem, encoding: Encoding | None) -> Problem:
    """Invariant: the last rows of a problem with an encoding are its definitions."""
    rows = encoding.with_definitions(problem.rows) if encoding else problem.rows
    changed, (lower, upper) = copy(problem), rows.sides
    vars(changed).update(encoding=encoding, rows=rows, A=rows.A, row_lower=lower, row_upper=upper)
    return with_row_names(changed, problem.given_row_names)


def with_row_names(problem: Problem, names: Sequence[Hashable] | None) -> Problem:
    changed = copy(problem)
    vars(changed).pop("row_names", None)
    vars(changed).update(given_row_names=names)
    return changed


def with_rounding(problem: Problem, rounding: float) -> Problem:
    changed = copy(problem)
    vars(changed).update(_rounding=rounding)
    return changed


def check_problem(problem: object, job: str = "this") -> Problem:
    if cause := getattr(problem, "why_not_binary", None):
        raise InputError(f"{job} needs a binary Problem, and this is a MixedProblem: {cause}")
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem, not {type(problem).__name__}; see Problem() and read()")
    return problem


def used_variables(problem: Problem) -> Bools:
    """The variables that are in some term or row. Any value suits the others, and users expect 0."""
    used: Bools = (problem.c != 0) | (problem.Q.indptr[1:] > problem.Q.indptr[:-1])
    if not used.all():
        used[problem.Q.indices] = used[problem.A.indices] = True
    return used


def checked_arguments(
    Q: Any, c: Any, sense: object, offset: float, constraints: Any, names: Iterable[Hashable] | None
) -> tuple[labels.Objective, Sparse, Floats | None, Floats, Constraints]:
    """What the labels say, and then Q, c, the offset and the rows as arrays."""
    if not isinstance(sense, str) or sense not in ("max", "min"):
        raise InputError(f'sense is required and must be "max" or "min", not {sense!r}')
    given = labels.objective(Q, c, None if names is None else labels.distinct(names))
    if given.spin and constraints is not None:
        raise InputError("Q is a model on spins, but constraints are on bits; convert it to bits first")
    matrix = arrays.sparse_matrix("Q", given.Q)
    n = matrix.shape[0]
    if matrix.shape != (n, n):
        raise InputError(f"Q must be square, but its shape is {matrix.shape}")
    if given.names is not None and len(given.names) != n:
        entries = counted(len(given.names), "entry", "entries")
        raise InputError(f"names has {entries} for {counted(n, 'variable')}")
    linear = None if given.c is None else finite("c", labels.in_order("c", given.c, given.names, n, 0.0))
    if linear is not None and linear.shape != (n,):
        entries = counted(n, "entry", "entries")
        raise InputError(f"c must have {entries} to match Q, but its shape is {linear.shape}")
    constant = finite("offset", offset)
    if constant.ndim:
        raise InputError(f"offset must be one number, but its shape is {constant.shape}")
    rows = checked_rows(constraints, n)
    for name, values in (("Q", matrix.data), ("c", linear), ("the constraint matrix", rows.A.data)):
        if values is not None:
            check_sizes(name, values)
    return given, matrix, linear, constant, rows


def check_sizes(name: str, values: Floats) -> None:
    if not arrays.largest_size(values) <= LARGEST_COEFFICIENT:
        raise InputError(f"{name} has a coefficient beyond {LARGEST_COEFFICIENT:g}; scale it down")


@lru_cache(maxsize=64)
def _no_rows(n: int) -> Constraints:
    return Constraints.strict(sp.csr_array((0, n)), 0, 0)


def checked_rows(constraints: Any, n: int) -> Constraints:
    if isinstance(constraints, Constraints):
        if constraints.A.shape[1] == n:
            return constraints
        constraints = PlainConstraint(constraints.A, *constraints.sides)
    if constraints is None:
        constraints = []
    elif not np.iterable(constraints) or sp.issparse(constraints):
        constraints = [constraints]
    blocks, lowers, uppers = [], [], []
    for k, constraint in enumerate(constraints):
        if not all(hasattr(constraint, field) for field in ("A", "lb", "ub")):
            raise InputError(f"constraint {k} must be a scipy.optimize.LinearConstraint, not {constraint!r}")
        A = arrays.sparse_matrix(f"constraint {k}: A", constraint.A)
        if sp.issparse(constraint.A) and constraint.A.nnz > A.nnz:
            terms = constraint.A.tocoo()
            A = arrays.sparse_matrix("A", corrected_entries(A, terms.row, terms.col, terms.data))
        if A.shape[1] != n:
            columns = counted(A.shape[1], "column")
            raise InputError(f"constraint {k} has {columns} for {counted(n, 'variable')}")
        lower = arrays.numbers(f"constraint {k}: lb", constraint.lb)
        upper = arrays.numbers(f"constraint {k}: ub", constraint.ub)
        if np.isposinf(lower).any() or np.isneginf(upper).any():
            raise InputError(f"constraint {k} has a lower limit of +infinity or an upper one of -infinity")
        if {lower.shape, upper.shape} - {(), (1,), (A.shape[0],)}:
            count = counted(A.shape[0], "row")
            raise InputError(f"constraint {k} has {count}, but its limits have another shape")
        blocks.append(A)
        lowers.append(np.broadcast_to(lower, A.shape[0]))
        uppers.append(np.broadcast_to(upper, A.shape[0]))
    if not blocks:
        return _no_rows(n)
    A = blocks[0] if len(blocks) == 1 else sp.vstack(blocks, format="csr")
    return Constraints.given(A, np.concatenate(lowers), np.concatenate(uppers))
