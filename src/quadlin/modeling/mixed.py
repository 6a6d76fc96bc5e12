"""The problem with binary, integer and continuous variables, as users hold it."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from quadlin.base import arrays, labels
from quadlin.base.arrays import Floats, Sparse, finite, from_entries, numbers
from quadlin.base.errors import InputError, counted
from quadlin.model.encoding import INTEGER, is_encodable
from quadlin.model.logic import SemiContinuous
from quadlin.model.problem import PlainConstraint, Problem, check_problem, check_sizes, checked_arguments
from quadlin.model.result import mixed_sample
from quadlin.modeling.evaluation import Evaluator
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Origins, Products

_NO_SIDES = np.array([[-np.inf], [np.inf]])


class MixedProblem:
    """An immutable problem `x'Qx + c'x + offset` over binary, integer and continuous variables.

    One from a file, dimod or Pyomo may also have products in rows, indicator constraints, special ordered
    sets and soft constraints. To be solved, its objective must be convex in the continuous variables. Any
    product outside that convex part needs a discrete factor, and bounds on both.

    Args:
        Q: As for `Problem`, or None. Here the diagonal holds squares, and only `(i,)` is a linear term.
        c, sense, offset, constraints, names, row_names: As for `Problem`.
        integrality: As in `scipy.optimize.milp`, for each variable or for all: 0 is continuous, which is the
            default, 1 is an integer, and 2 and 3 are the same but may also be 0 outside their bounds.
        bounds: A `scipy.optimize.Bounds`, or a pair of the lower and the upper bounds. By default every
            variable is at least 0. None means no bound. A binary variable is an integer from 0 to 1.

    Attributes:
        Q, c: The objective's products and squares, and its linear terms.
        A, row_lower, row_upper: The linear terms of the rows, and their sides. These are infinite for a row
            that is soft, has products, or belongs to an indicator constraint.
        integrality, lower, upper: The variables' types and bounds.

    Raises:
        InputError: As for `Problem`, or `integrality` or `bounds` does not fit the variables.
    """

    model: GeneralModel  # its names are a full list, for the variables and for the rows
    spin, encoding = False, None

    def __init__(
        self,
        Q: Any,
        c: Any = None,
        sense: str | None = None,
        offset: float = 0.0,
        constraints: Any = None,
        names: Iterable[Hashable] | None = None,
        integrality: Any = None,
        bounds: Any = None,
        row_names: Iterable[Hashable] | None = None,
    ) -> None:
        names = None if names is None else labels.distinct(names)
        Q, linear_keys = _without_linear_keys({} if Q is None else Q)
        given, matrix, linear, constant, rows = checked_arguments(Q, c, sense, offset, constraints, names)
        n, m = matrix.shape[0], len(rows)
        costs = np.zeros(n) if linear is None else linear
        if linear_keys:
            keyed = labels.from_terms(linear_keys, None, given.names or labels.default_names(n))
            costs = costs + keyed.Q.diagonal()
        types = _for_each("integrality", 0 if integrality is None else integrality, given.names, n)
        for k in np.flatnonzero(~np.isin(types, range(4)))[:1]:
            raise InputError(f"integrality[{k}] is {types[k]:g}; it must be 0, 1, 2 or 3")
        model = GeneralModel(
            str(sense),
            np.where(types % 2 == 1, INTEGER, CONTINUOUS),
            _checked_bounds(bounds, given.names, n),
            sp.vstack([sp.csr_array(costs[None]), rows.A], format="csr"),
            Products.in_objective(matrix),
            np.r_[constant + given.constant, np.zeros(m)],
            np.c_[_NO_SIDES, rows.sides],
            Origins(given.names),
            Origins([None, *(labels.checked_row_names(row_names, m) or [None] * m)]),
        )
        vars(self).update(vars(self._of(with_semi_continuous(model, np.flatnonzero(types > 1)))))

    @staticmethod
    def _of(model: GeneralModel) -> "MixedProblem":
        model, problem = model.with_arrays(), MixedProblem.__new__(MixedProblem)
        names = labels.distinct(model.variables.kept_names() or labels.default_names(model.n))
        check_sizes("the model", np.r_[model.linear.data, model.products.q, model.constants])
        for what, ends, origins in (
            ("variable", model.bounds, Origins(names)),
            ("row", model.stated_sides, model.rows),
        ):
            for k in np.flatnonzero((ends == _NO_SIDES[::-1]).any(axis=0))[:1]:
                cause = "has a lower limit of +infinity or an upper one of -infinity"
                raise origins.error(what, k, cause, first=int(what == "row"))
        rows = model.rows.extended(len(model.constants), ())
        vars(problem).update(model=replace(model, variables=Origins(names), rows=rows))
        return problem

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a MixedProblem is immutable; use replace() for a changed copy")

    def __repr__(self) -> str:
        return f"<MixedProblem: {self.sense}, {self.sizes}>"

    @property
    def sizes(self) -> str:
        model = self.model
        counts = model.bits.sum(), (~model.bits & ~model.continuous).sum(), model.continuous.sum()
        kinds = zip(counts, ("binary", "integer", "continuous"), strict=True)
        variables = f"{counted(self.n, 'variable')} ({', '.join(f'{k} {kind}' for k, kind in kinds if k)})"
        products = counted(len(model.products.summed().q) + len(model.terms), "product")
        return f"{variables}, {products}, {counted(self.m, 'constraint')}"

    @property
    def why_not_binary(self) -> str:
        model = self.model
        for k in np.flatnonzero(model.continuous)[:1]:
            return f"the variable {self.names[k]!r} is continuous"
        if model.logic or model.soft:
            return "it has indicator or soft constraints, special ordered sets or semi-continuous variables"
        for k in np.flatnonzero(~is_encodable(model.bounds))[:1]:
            return f"the integer {self.names[k]!r} lacks bounds that are narrow enough for its bits"
        return "its integers are not encoded in bits"

    @property
    def n(self) -> int:
        """The number of variables."""
        return self.model.n

    @property
    def m(self) -> int:
        """The number of rows."""
        return len(self.model.constants) - 1

    @property
    def sense(self) -> str:
        return self.model.sense

    @property
    def sign(self) -> float:
        return self.model.sign

    @property
    def offset(self) -> float:
        return float(self.model.constants[0])

    @property
    def names(self) -> tuple[Hashable, ...]:
        return tuple(self.model.variables.names or ())

    @property
    def given_row_names(self) -> list[Hashable]:
        return [*(self.model.rows.names or ())][1:]

    @cached_property
    def row_names(self) -> tuple[Hashable, ...]:
        return labels.unique_names(self.given_row_names, self.m)

    @property
    def Q(self) -> Sparse:
        _, i, j, q = self.model.products.select(self.model.products.row == 0)
        return from_entries(i, j, q, (self.n, self.n))

    @property
    def c(self) -> Floats:
        return self.model.costs

    @property
    def A(self) -> Sparse:
        return self.model.linear[1:]

    @property
    def row_lower(self) -> Floats:
        return self._linear_sides[0]

    @property
    def row_upper(self) -> Floats:
        return self._linear_sides[1]

    @cached_property
    def _linear_sides(self) -> tuple[Floats, Floats]:
        nonlinear = self.model.has_products
        nonlinear[[term.row for term in self.model.terms]] = True
        sides = np.where(nonlinear, _NO_SIDES, self.model.shifted_sides)[:, 1:]
        arrays.freeze(sides)
        return sides[0], sides[1]

    @property
    def integrality(self) -> arrays.Ints:
        types = (~self.model.continuous).astype(np.int64)
        types[self.model.logic.semi.variable] += 2
        return types

    @property
    def lower(self) -> Floats:
        return np.asarray(self.model.logic.stated_bounds(self.model.bounds)[0])

    @property
    def upper(self) -> Floats:
        return np.asarray(self.model.logic.stated_bounds(self.model.bounds)[1])

    @cached_property
    def evaluator(self) -> Evaluator:
        return Evaluator(self.model)

    def replace(self, **changes: Any) -> "MixedProblem":
        """A changed copy.

        Args:
            **changes: Any of the constructor's arguments. The others stay as they are. New `constraints`
                take the place of all the rows, and of their names.

        Returns:
            The new problem.

        Raises:
            InputError: As for the constructor.
        """
        model, new_rows = self.model, "constraints" in changes
        kept = ("Q", "c", "sense", "offset", "names", "integrality")
        arguments: dict[str, Any] = {name: getattr(self, name) for name in kept}
        arguments["bounds"] = self.lower, self.upper
        arguments["constraints"] = PlainConstraint(self.A, -np.inf, np.inf)
        new = MixedProblem(**(arguments | changes)).model
        if new.n != model.n:
            return MixedProblem._of(new)
        if "integrality" not in changes:  # a spin stays one
            new = replace(new, kinds=model.kinds)
        old = model.restricted(np.ones(model.n, bool), (np.arange(self.m + 1) == 0) | (not new_rows))
        for k in np.flatnonzero(~new.bits[old.logic.indicators.variable])[:1]:
            raise new.variables.error("variable", old.logic.indicators.variable[k], "must stay binary")
        new = replace(new, terms=old.terms, logic=old.logic._replace(semi=new.logic.semi), soft=old.soft)
        if not new_rows:
            products = new.products.joined(old.products.select(old.products.row > 0))
            constants = np.r_[new.constants[0], old.constants[1:]]
            rows = new.rows if "row_names" in changes else old.rows
            new = replace(new, products=products, constants=constants, sides=old.sides, rows=rows)
        return MixedProblem._of(new)

    def vector(self, x: Any, name: str = "x") -> Floats:
        """A point as floats, from a sequence, a `{name: value}` mapping or a Series."""
        values = finite(name, labels.in_order(name, x, self.names, self.n))
        if values.shape != (self.n,):
            entries = counted(self.n, "entry", "entries")
            raise InputError(f"{name} must have {entries}, but its shape is {values.shape}")
        return self.evaluator.rounded(values)

    def sample(self, x: Any) -> dict[Hashable, Any]:
        """The variables at a point.

        Args:
            x: As for `evaluate`.

        Returns:
            Each one's value by name: an int for a discrete variable, and a float for a continuous one.

        Raises:
            InputError: `x` has the wrong length or names, or a value is not finite.
        """
        return mixed_sample(self.names, ~self.model.continuous, self.vector(x))

    def evaluate(self, x: Any) -> float:
        """The objective at a point, with the penalties of soft constraints. Nothing else is checked.

        Args:
            x: A sequence of n numbers, or a dict or Series by name. For a discrete variable, a value within
                1e-6 of an integer is that integer.

        Returns:
            The value in the problem's sense.

        Raises:
            InputError: `x` has the wrong length or names, or a value is not finite.
        """
        return self.evaluator.objective(self.vector(x))

    def is_feasible(self, x: Any) -> bool:
        """Whether a point meets every bound, type and constraint. All of quadlin goes by this test.

        A row of discrete variables is judged as in a `Problem`. Any other row, and a continuous variable's
        bound, may be missed by 1e-6. docs/exactness.md has the details.

        Args:
            x: As for `evaluate`.

        Returns:
            True if nothing is violated.

        Raises:
            InputError: `x` has the wrong length or names, or a value is not finite.
        """
        return self.evaluator.fault(self.vector(x)) is None

    def write(self, path: str | PathLike[str], format: str | None = None, *, portable: bool = False) -> None:
        """Write the problem to a file.

        Args:
            path: The file. It is replaced only once the new one is complete.
            format: "lp", "mps" or "qplib"; by default what the extension names.
            portable: Write an MPS maximization as the minimization of its negative, for CBC and GLPK.

        Raises:
            InputError: The format is unknown or cannot hold the problem, or the file cannot be written.
        """
        from quadlin.formats import write

        write(self, path, format, portable)


AnyProblem: TypeAlias = Problem | MixedProblem


def check_any_problem(problem: object) -> AnyProblem:
    return problem if isinstance(problem, MixedProblem) else check_problem(problem)


def with_semi_continuous(model: GeneralModel, variables: arrays.Ints) -> GeneralModel:
    """These variables may also be 0, wherever their bounds are."""
    semi, bounds = SemiContinuous(variables, model.bounds[:, variables]), model.bounds.copy()
    bounds[:, variables] = semi.bounds[0].clip(max=0), semi.bounds[1].clip(0)
    return replace(model, bounds=bounds, logic=model.logic._replace(semi=semi))


def _without_linear_keys(Q: Any) -> tuple[Any, dict[Any, Any]]:
    """A Problem takes `(i,)` for `(i, i)`, which here is a square. Its key stays, to keep its place."""
    if isinstance(Q, tuple) and len(Q) == 2 and labels.is_keyed(Q[0]):
        terms, linear = _without_linear_keys(Q[0])
        return (terms, Q[1]), linear
    if not labels.is_keyed(Q):
        return Q, {}
    lengths = {key: len(key) for key, _ in Q.items() if isinstance(key, tuple | frozenset)}
    if labels.on_spins(Q) or max(lengths.values(), default=0) > 2:
        raise InputError("Q of a MixedProblem takes no spins, and no terms of a degree above 2")
    linear = {key: value for key, value in Q.items() if lengths.get(key) == 1}
    return dict(Q.items()) | dict.fromkeys(linear, 0), linear


def _for_each(what: str, values: Any, names: labels.Names | None, n: int) -> Floats:
    array = numbers(what, labels.in_order(what, values, names, n))
    if array.shape not in ((), (1,), (n,)):
        raise InputError(f"{what} must be one number or {n}, but its shape is {array.shape}")
    return np.broadcast_to(array, n)


def _checked_bounds(bounds: Any, names: labels.Names | None, n: int) -> Floats:
    if labels.has(bounds, "lb", "ub"):
        bounds = bounds.lb, bounds.ub
    if not (bounds is None or (isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2)):
        raise InputError(
            "bounds must be a scipy.optimize.Bounds, or a pair of the lower and the upper bounds"
        )
    lower, upper = (0, np.inf) if bounds is None else bounds
    ends = ("the lower bound", lower, -np.inf), ("the upper bound", upper, np.inf)
    return np.stack([_for_each(what, _without_none(end, far), names, n) for what, end, far in ends])


def _without_none(end: Any, infinity: float) -> Any:
    """As in `scipy.optimize.linprog`, None stands for no bound."""
    if isinstance(end, list | tuple):
        return [infinity if value is None else value for value in end]
    return infinity if end is None else end
