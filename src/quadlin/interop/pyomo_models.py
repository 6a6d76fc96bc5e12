"""A Pyomo model as a general model. Its expressions are multiplied out without rounding."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

from quadlin.base.errors import InputError, require
from quadlin.base.exact import as_written
from quadlin.model.encoding import INTEGER
from quadlin.model.logic import Logic, Sos
from quadlin.model.problem import LARGEST_COEFFICIENT
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Origins, Term
from quadlin.modeling.polynomials import MOST_DEGREE, MOST_PRODUCTS, Polynomial, add, multiply

pyo = require("pyomo.environ", "pyomo")
nodes = require("pyomo.core.expr", "pyomo")


# Any other active component, such as a disjunction, would be lost.
_KNOWN = (
    "Block BuildAction BuildCheck Constraint Expression Objective Param Port RangeSet Set SetOf Suffix Var "
    "Piecewise SOSConstraint "
    "IBlock IConstraint IExpression IObjective IParameter ISOS ISuffix IVariable"  # those of pyomo.kernel
)


_Exact = Polynomial[Fraction | int]


class Unconstructed(InputError, RuntimeError):
    """Pyomo's own solvers raise a RuntimeError for an abstract model."""


class Translated(NamedTuple):
    """`variables` are Pyomo's, in the order of `model`. The `pinned` ones have equal bounds: constants."""

    model: GeneralModel
    variables: list[Any]
    pinned: list[Any]
    objectives: list[Any]


def translated(model: Any) -> Translated:
    """A model or one of its blocks. Fixed variables count as constants."""
    if not hasattr(model, "component_data_objects"):
        raise InputError(f"expected a Pyomo model or block, not {type(model).__name__}")
    if hasattr(model, "is_constructed") and not model.is_constructed():
        raise Unconstructed(
            f"the model {model.name!r} is not constructed; solve what create_instance() returns"
        )
    for kind in sorted({kind.__name__ for kind in model.collect_ctypes(active=True)} - set(_KNOWN.split())):
        raise InputError(f"the model has an active {kind}, which is not supported")
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise InputError(f"the model must have one active objective at most, not {len(objectives)}")
    rows, expander = list(model.component_data_objects(pyo.Constraint, active=True)), _Expander()
    terms = [term for objective in objectives for term in expander.terms(0, objective, objective.expr)]
    for k, row in enumerate(rows, 1):
        terms += expander.terms(k, row, row.body)
    sets = tuple(
        expander.ordered_set(sos) for sos in model.component_data_objects(pyo.SOSConstraint, active=True)
    )
    variables = expander.variables
    sense = "max" if objectives and not objectives[0].is_minimizing() else "min"
    origins = Origins([variable.name for variable in variables]), Origins([None, *(row.name for row in rows)])
    kinds = [INTEGER if variable.is_integer() else CONTINUOUS for variable in variables]
    found = GeneralModel.of_terms(sense, kinds, _ends(variables), terms, _ends([None, *rows]), *origins)
    found = replace(found, bounds=found.bounds.reshape(2, -1), logic=Logic(sets=sets))
    for k in expander.fixed:
        found.bounds[:, k] = variables[k].value
    return Translated(found, variables, list(expander.pinned.values()), objectives)


def _ends(items: list[Any]) -> list[list[float]]:
    lower = [-math.inf if item is None or item.lb is None else item.lb for item in items]
    return [lower, [math.inf if item is None or item.ub is None else item.ub for item in items]]


class _Expander:
    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.pinned: dict[int, Any] = {}
        self.fixed: list[int] = []  # members of sets, which keep their places there
        self._places: dict[int, int] = {}
        self._non_binary: set[int] = set()
        self._visitor = nodes.StreamBasedExpressionVisitor(beforeChild=self._before, exitNode=self._combined)

    def terms(self, row: int, owner: Any, expression: Any) -> list[Term]:
        try:
            descend, polynomial = self._before(None, expression, 0)
            polynomial = self._visitor.walk_expression(expression) if descend else polynomial
            if any(abs(value) > LARGEST_COEFFICIENT for value in polynomial.values()):
                raise InputError(f"a coefficient is beyond {LARGEST_COEFFICIENT:g}; scale it down")
        except InputError as error:
            raise InputError(f"in {owner.name!r}, {error}") from None
        return [Term(row, key, float(value)) for key, value in polynomial.items() if value]

    def ordered_set(self, sos: Any) -> Sos:
        items = [*(sos.get_items() if hasattr(sos, "get_items") else sos.items())]
        members, weights = [member for member, _ in items], [weight for _, weight in items]
        if sos.level not in (1, 2):
            raise InputError(f"the special ordered set {sos.name!r} has the level {sos.level}, not 1 or 2")
        places = [self._place(member) for member in members]
        self.fixed += [place for place, member in zip(places, members, strict=True) if member.fixed]
        return Sos.of(sos.name, sos.level, places, [pyo.value(weight) for weight in weights])

    def _before(self, _: Any, node: Any, __: int) -> tuple[bool, _Exact]:
        """Whether to descend into a node, and its polynomial otherwise."""
        if not nodes.is_potentially_variable(node):
            return False, _constant(node)
        if node.is_expression_type():
            return True, {}
        if node.fixed:
            return False, _constant(node)
        if not node.is_integer() and node.has_lb() and node.lb == node.ub:
            self.pinned[id(node)] = node
            return False, _constant(node.lb)
        return False, {(self._place(node),): 1}

    def _place(self, variable: Any) -> int:
        if id(variable) not in self._places:
            if not (variable.is_integer() or variable.is_continuous()):
                raise InputError(
                    f"the variable {variable.name!r} has gaps in its domain, which is not supported"
                )
            if not variable.is_binary():
                self._non_binary.add(len(self.variables))
            self._places[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return self._places[id(variable)]

    def _combined(self, node: Any, parts: list[_Exact]) -> _Exact:
        if node.is_named_expression_type() or isinstance(node, nodes.SumExpression):
            return add(parts)
        if isinstance(node, nodes.NegationExpression):
            return self._product(parts[0], {(): -1})
        if isinstance(node, nodes.ProductExpression):
            return self._product(*parts)
        number = None if any(parts[-1]) else parts[-1].get((), 0)
        if isinstance(node, nodes.DivisionExpression) and number:
            return self._product(parts[0], {(): 1 / Fraction(number)})
        if not any(key for part in parts for key in part):
            return _constant(node)
        if isinstance(node, nodes.PowExpression) and number is not None and number >= 0 == number % 1:
            if number > MOST_DEGREE:
                raise InputError(f"the term {_shown(node)} has degree {number}; the limit is {MOST_DEGREE}")
            power: _Exact = {(): 1}
            for _ in range(int(number)):
                power = self._product(power, parts[0])
            return power
        raise InputError(f"the term {_shown(node)} is no polynomial")

    def _product(self, left: _Exact, right: _Exact) -> _Exact:
        if len(left) * len(right) > MOST_PRODUCTS:
            raise InputError(f"a product multiplies out to more than the limit of {MOST_PRODUCTS:,} terms")
        return multiply(left, right, self._non_binary)


def _constant(node: Any) -> _Exact:
    try:
        value = float(pyo.value(node, exception=False))
    except (TypeError, ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{_shown(node)} has no finite value")
    return {(): as_written(value) if value % 1 else int(value)}


def _shown(node: Any) -> str:
    text = str(node)
    return repr(text if len(text) <= 60 else text[:60] + "...")
