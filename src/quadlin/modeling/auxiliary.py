"""Restates parts of a general model with auxiliary variables. They follow the model's own, which stay.

Invariant: each function keeps the best value that every point of the old variables can reach.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from quadlin.base.arrays import Floats, Ints, runs
from quadlin.base.decimals import decimal_steps
from quadlin.model.encoding import INTEGER, SPIN
from quadlin.model.logic import Indicators, Logic
from quadlin.modeling.general import CONTINUOUS, GeneralModel, Products, SoftRow, Term, product_ranges


def named_after(model: GeneralModel, variables: Ints, suffix: str) -> list[Hashable]:
    names = model.variables.kept_names() or range(model.n)
    return [f"{names[k]}.{suffix}" for k in variables.tolist()]


def quadratic(model: GeneralModel) -> GeneralModel:
    """As an LP file can state it: without soft rows, spins and terms of a degree above 2."""
    return _without_spins(_without_long_terms(_without_soft_rows(model)))


def with_two_values(model: GeneralModel, variables: Ints) -> GeneralModel:
    """Each of these variables is at one of its bounds, and a new binary one says at which."""
    (lower, upper), rows = model.bounds[:, variables], np.arange(len(variables))
    wider = model.with_variables(INTEGER, 0, 1, named_after(model, variables, "up"))
    return wider.with_rows([(rows, variables, 1), (rows, model.n + rows, lower - upper)], lower, lower)


def _without_spins(model: GeneralModel) -> GeneralModel:
    spins = model.kinds == SPIN
    if not spins.any():
        return model
    return with_two_values(replace(model, kinds=np.where(spins, INTEGER, model.kinds)), np.flatnonzero(spins))


def _without_long_terms(model: GeneralModel) -> GeneralModel:
    """The discrete factors are multiplied first, two at a time. Equal pairs share their variable."""
    if not model.terms:
        return model
    continuous, bounds, pairs = model.continuous.tolist(), [*model.bounds.T], dict[tuple[int, int], int]()
    short = []
    for row, factors, value in model.terms:
        first, *others, last = sorted(factors, key=lambda k: (continuous[k], k))
        for other in others:
            if (first, other) not in pairs:
                pairs[first, other] = len(bounds)
                continuous.append(continuous[other])
                ends = np.stack([bounds[first], bounds[other]], axis=1)
                bounds.append(product_ranges(ends, np.array([0]), np.array([1]))[:, 0])
            first = pairs[first, other]
        short.append(Term(row, (first, last), value))
    rows, (lower, upper) = np.arange(len(pairs)), np.transpose(bounds[model.n :])
    kinds = np.where(continuous[model.n :], CONTINUOUS, INTEGER)
    wider = replace(model, terms=short).with_variables(kinds, lower, upper, [f"product{k}" for k in rows])
    i, j = np.transpose(list(pairs))
    products = Products.of(rows, i, j, np.ones(len(rows)))
    return wider.with_rows([(rows, model.n + rows, -1)], 0 * rows, 0, products).with_arrays()


def _without_soft_rows(model: GeneralModel) -> GeneralModel:
    """Each side gets a variable for the amount by which it is missed. A squared equation needs only one."""
    if not model.soft:
        return model
    sides, names = model.sides.copy(), model.rows.kept_names() or range(len(model.constants))
    amounts: list[tuple[SoftRow, float, float]] = []  # with the coefficient in the row, and the lower bound
    for soft in model.soft:
        sides[:, soft.row] = soft.lower, soft.upper
        if soft.power == 2 and soft.lower == soft.upper:
            amounts.append((soft, -1, -np.inf))
        else:
            amounts += [(soft, a, 0) for a, side in ((1, soft.lower), (-1, soft.upper)) if np.isfinite(side)]
    labels = [f"{names[soft.row]}.{'under' if a > 0 else 'over'}" for soft, a, _ in amounts]
    hard = replace(model, sides=sides, soft=())
    hard = hard.with_variables(CONTINUOUS, [lower for *_, lower in amounts], np.inf, labels)
    terms, steps = [*model.terms], _row_steps(hard)
    for v, (soft, a, lower) in enumerate(amounts, model.n):
        terms.append(Term(soft.row, (v,), a))
        if soft.power == 1 or lower < 0 or steps[soft.row]:
            terms.append(Term(0, (v,) * soft.power, -model.sign * soft.weight))
        else:
            terms += _square_as_products(model, soft, v, a, hard.n, len(hard.constants))
            hard = hard.with_variables(INTEGER, 0, 1, [f"{names[soft.row]}.violated"])
            hard = hard.with_rows([(0, v, -1)], [0], 0)
    return replace(hard, terms=terms).with_arrays()


def _row_steps(model: GeneralModel) -> Floats:
    """A decimal step of all the numbers in each row, or 0."""
    linear, m = model.linear.tocoo(), len(model.constants)
    finite = np.nan_to_num(model.sides, posinf=0, neginf=0)
    values = np.r_[linear.data, model.products.q, model.constants, finite.ravel()]
    return decimal_steps(np.r_[linear.row, model.products.row, :m, :m, :m], values, m)


def _square_as_products(model: GeneralModel, soft: SoftRow, v: int, a: float, z: int, tie: int) -> list[Term]:
    """With d for the row's signed distance from its side, the row `tie` says v = z d. Then v² is v d."""
    own, (_, i, j, q) = model.linear[[soft.row]], model.products.select(model.products.row == soft.row)
    side = soft.lower if a > 0 else soft.upper
    distance: list[tuple[tuple[int, ...], float]] = [((), model.constants[soft.row] - side)]
    distance += [((k,), value) for k, value in zip(own.indices.tolist(), own.data.tolist(), strict=True)]
    distance += zip(zip(i.tolist(), j.tolist(), strict=True), q.tolist(), strict=True)
    multipliers = (tie, z, -a), (0, v, model.sign * soft.weight * a)
    return [Term(row, (*key, k), scale * value) for row, k, scale in multipliers for key, value in distance]


def with_indicators_only(model: GeneralModel) -> GeneralModel:
    """Special ordered sets and semi-continuous variables become indicator constraints."""
    (indicators, sets, (semi, ranges)), first = model.logic, model.n
    if not sets and not len(semi):
        return model
    sets = tuple(sos for sos in sets if len(sos.members) > sos.order)
    switched = np.concatenate([semi, *(sos.members for sos in sets)])
    model = model.with_variables(INTEGER, 0, 1, named_after(model, switched, "used"))
    # Each of them is 0 unless its switch is on, and a semi-continuous one is then within its range.
    variables, switches = np.r_[switched, semi], first + np.r_[: len(switched), : len(semi)]
    rows, sides = np.arange(len(variables)), np.c_[np.zeros((2, len(switched))), ranges]
    added = Indicators.of(len(model.constants) + rows, switches, rows >= len(switched), sides)
    model = model.with_rows([(rows, variables, 1)], np.full(len(rows), -np.inf), np.inf)
    model = replace(model, logic=Logic(indicators.joined(added)))
    # One window of `order` neighbours is chosen in each set, and the switches of its members are on.
    lengths, orders = np.array([(len(sos.members), sos.order) for sos in sets], int).reshape(-1, 2).T
    windows, owner = runs(np.cumsum(lengths) - lengths, lengths - orders + 1)
    covered, window = runs(windows, orders[owner])
    members, chosen = np.arange(lengths.sum()), model.n + np.arange(len(windows))
    model = model.with_variables(INTEGER, 0, 1, [f"window{k}" for k in range(len(windows))])
    entries = [(members, first + len(semi) + members, 1), (covered, chosen[window], -1)]
    ones = np.r_[0 * members, np.ones(len(sets))]
    return model.with_rows([*entries, (len(members) + owner, chosen, 1)], ones, ones)
