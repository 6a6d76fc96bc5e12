"""The weights of aggregated rows. Each weighting gives, for each family, one weight for each pair."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, finite, sparse_matrix
from quadlin.base.errors import InputError, unknown
from quadlin.linearization.formulation import FAMILIES, Formulation
from quadlin.linearization.pairs import Pairs, entries_at

WEIGHTINGS = ("unit", "dual", "tight")
# Within solvers' tolerances, a row whose weight is a much smaller share of its sum is not enforced.
SMALLEST_SHARE = 1e-4

Weights = dict[str, Floats]


def weighting_name(weights: Any) -> str:
    if not isinstance(weights, str):
        return "custom"
    if weights not in WEIGHTINGS:
        raise unknown("weights", weights, WEIGHTINGS)
    return weights


def unit(formulation: Formulation, pairs: Pairs) -> Weights:
    return dict.fromkeys(formulation.aggregated, np.ones(pairs.count))


def from_duals(formulation: Formulation, pairs: Pairs, duals: Weights, zero_weight: float | None) -> Weights:
    """The paper's rule: the duals, with `zero_weight` for the zeros.

    By default that is 1, and all weights are kept within SMALLEST_SHARE of the largest.
    """
    largest = max(values.max(initial=0) for values in duals.values()) or 1.0
    floor = 0.0
    if zero_weight is None:
        zero_weight = min(1.0, largest / SMALLEST_SHARE**0.5)
        floor = SMALLEST_SHARE * max(largest, zero_weight)
    weights = {name: np.where(values > 0, values, zero_weight).clip(floor) for name, values in duals.items()}
    if formulation.symmetric_theta and "S" in weights:
        weights["S"] = (weights["S"] + weights["S"][pairs.reverse]) / 2
    return weights


def custom(formulation: Formulation, pairs: Pairs, given: Any) -> Weights:
    """From one n × n matrix for all the families, or a dict with one for each."""
    if not isinstance(given, Mapping):
        given = dict.fromkeys(formulation.aggregated, given)
    family_of = {key: name for name in formulation.aggregated for key in (name, *FAMILIES[name].weight_names)}
    weights = {}
    for key, value in given.items():
        if key not in family_of:
            raise unknown(f"weight of {formulation.name}", key, family_of)
        weights[family_of[key]] = _at_pairs(f"the weights {key!r}", value, pairs)
    for name in formulation.aggregated:
        if name not in weights:
            needed = (*FAMILIES[name].weight_names, name)[0]
            raise InputError(f"{formulation.name} also needs the weights {needed!r}")
    if formulation.symmetric_theta and "S" in weights and (weights["S"] != weights["S"][pairs.reverse]).any():
        raise InputError(f"{formulation.name} is valid only with symmetric weights 't' (θ)")
    return weights


def _at_pairs(name: str, value: Any, pairs: Pairs) -> Floats:
    matrix = sparse_matrix(name, value) if sp.issparse(value) else finite(name, value)
    if matrix.shape != (pairs.n, pairs.n):
        raise InputError(f"{name} must have the shape {(pairs.n, pairs.n)}, not {matrix.shape}")
    weights = entries_at(matrix, pairs.i, pairs.j)
    for k in np.flatnonzero(weights <= 0):
        raise InputError(f"{name} must be positive, but entry ({pairs.i[k]}, {pairs.j[k]}) is {weights[k]:g}")
    return weights
