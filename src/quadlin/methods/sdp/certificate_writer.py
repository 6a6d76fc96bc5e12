"""Writes what happens at a node as the steps of a certificate. docs/certificates.md defines them."""

import json
import math
from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.methods.sdp.certificate_model import CertificateModel
from quadlin.methods.sdp.cut_pool import NONE, keys, sizes
from quadlin.methods.sdp.dual import GRID, Dual
from quadlin.methods.sdp.factors import Factors, Products, tight_triangles
from quadlin.methods.sdp.node import Node, equating
from quadlin.model.problem import Problem
from quadlin.model.spins import to_binary
from quadlin.rows.integer import IntegerRows, KnapsackForm
from quadlin.search.proof_log import LogEntry

# A relaxation counts each cut half. Times this, its multipliers are the certificate's.
_SCALE = 2 / GRID


def lines(*steps: Any) -> bytes:
    return "".join(json.dumps(step, separators=(",", ":")) + "\n" for step in steps).encode()


class NoCertificate:
    """Is told each step at one node, and writes nothing."""

    def rows(self, count: Floats) -> None:
        """The search has these rows, and as its last the count with these signs."""

    def force(self, literal_of: Ints, pairs: Ints, reasons: Ints) -> None:
        """Each pair of literals is equal because of its row. That may be a contradiction."""

    def empty(self, row: int) -> None:
        """This row cannot be met."""

    def point(self, node: Node, spins: Ints) -> None:
        """The node is just this point, or all its points violate the first true row that this one does."""

    def bound(self, bound: float, node: Node, rows: IntegerRows | None, dual: Dual) -> None:
        """The dual proves this bound."""

    def merge(self, literal_of: Ints, pair: tuple[int, int]) -> None:
        """These literals are equal in the first child, and opposite in the second."""

    def split(self, row: int, ends: list[float]) -> None:
        """The children's ranges of this row end here, but for the last one."""

    def entries(self, path: str, children: int) -> list[LogEntry]:
        return []


class CertificateWriter(NoCertificate):
    """Relaxations count the search's values in multiples of `unit`."""

    def __init__(self, certified: CertificateModel, problem: Problem, unit: float) -> None:
        self._certified, self._problem, self._first_row = certified, problem, certified.first_row
        self._weight = Fraction(_SCALE) * certified.step / (4 * Fraction(unit))
        self._bound, self._opening, self._closing, self._branching = math.inf, b"", b"", b""

    def entries(self, path: str, children: int) -> list[LogEntry]:
        return [LogEntry(path, children, self._bound, self._opening, self._closing, self._branching)]

    def rows(self, count: Floats) -> None:
        terms = [(v + 1, int(sign)) for v, sign in enumerate(count) if sign]
        self._opening += lines(*self._certified.definitions, ["row", terms, []])

    def force(self, literal_of: Ints, pairs: Ints, reasons: Ints) -> None:
        size = (literal_of[-1] >> 1) + 1
        if len(pairs) and equating(size, pairs) is None:  # the step with the contradiction ends the node
            pairs = pairs[: next(k for k in range(1, len(pairs) + 1) if equating(size, pairs[:k]) is None)]
        steps = np.c_[_names(literal_of)[pairs], self._first_row + reasons[: len(pairs)]].tolist()
        self._opening += lines(*(["force", *step] for step in steps))

    def empty(self, row: int) -> None:
        self._branching = lines(["empty", self._first_row + row])

    def point(self, node: Node, spins: Ints) -> None:
        violated = np.flatnonzero(self._problem.rows.violated(to_binary(node.expand(spins))))
        self._branching = lines(["empty", int(violated[0]) + 1] if len(violated) else ["bound", {}])

    def merge(self, literal_of: Ints, pair: tuple[int, int]) -> None:
        self._branching = lines(["merge", *_names(literal_of)[list(pair)].tolist()])

    def split(self, row: int, ends: list[float]) -> None:
        self._branching = lines(["split", self._first_row + row, [int(end) for end in ends]])

    def bound(self, bound: float, node: Node, rows: IntegerRows | None, dual: Dual) -> None:
        names, multipliers = _names(node.literal_of), dual.multipliers
        literals, weights = multipliers.literals, multipliers.weights.astype(float) / GRID
        proof: dict[str, Any] = {"weight": self._weight.as_integer_ratio()}
        proof["cuts"] = _cuts(names, literals[weights > 0], weights[weights > 0])
        if rows is not None:
            proof["tight"] = self._tight(rows, names, literals[weights < 0], weights[weights < 0])
        prices = 2 * multipliers.prices
        if dual.factors and len(multipliers.products.names):
            proof |= self._products(names, dual.factors, multipliers.products)
            if dual.factors.parts.any():
                prices += _hidden_prices(dual.factors, multipliers.products)
        numbers = (self._first_row + multipliers.equations).tolist()
        proof["equations"] = list(zip(numbers, (_SCALE * prices).tolist(), strict=True))
        if dual.left_out:
            spins, weight = dual.left_out
            proof["except"] = _SCALE * weight, (names[: 2 * node.size : 2] * spins * spins[-1]).tolist()
        proof["diagonal"] = (_SCALE * dual.Z.diagonal()).tolist()
        self._bound = bound
        self._closing = lines(["bound", {key: value for key, value in proof.items() if value}])

    def _tight(self, rows: IntegerRows, names: Ints, literals: Any, weights: Floats) -> list[list[int]]:
        if not len(weights):
            return []
        triangles, reasons = tight_triangles(rows, KnapsackForm.of(rows), len(names) // 2)
        reason_of = dict(zip(keys(triangles).tolist(), (self._first_row + reasons).tolist(), strict=True))
        cuts = zip(keys(literals).tolist(), _cuts(names, literals, weights), strict=True)
        return [[weight, reason_of[key], *three] for key, (weight, *three) in cuts]

    def _products(self, names: Ints, factors: Factors, products: Products) -> dict[str, Any]:
        weights = (_SCALE * _unscaled_weights(factors, products)).tolist()
        is_step = ((products.names >= NONE) & (products.names & 1 == 1)).any(axis=1)
        factor_names = np.where(is_step[:, None], products.names & ~1, products.names)
        used, pairs = np.unique(factor_names, return_inverse=True)
        terms = list(zip(weights, *pairs.reshape(-1, 2).T.tolist(), strict=True))
        return {
            "factors": [self._factor(names, name) for name in used.tolist()],
            "products": [term for term, step in zip(terms, is_step, strict=True) if not step],
            "steps": [term[:2] for term, step in zip(terms, is_step, strict=True) if step],
        }

    def _factor(self, names: Ints, name: int) -> Any:
        if name < NONE:
            return int(names[name])
        row, side = divmod((name - NONE) // 2, 2)
        return [self._first_row + row, ("lower", "upper")[side]]


def _names(literal_of: Ints) -> Ints:
    """The certificate's literal for each of a node's. A vertex is named after the last spin that it holds."""
    last = np.zeros((literal_of[-1] >> 1) + 1, np.int64)
    np.maximum.at(last, literal_of >> 1, np.arange(1, len(literal_of) + 1))
    return np.stack([last, -last], axis=1).ravel()


def _cuts(names: Ints, literals: Any, weights: Floats) -> list[list[int]]:
    named, lengths = names.take(literals, mode="clip").tolist(), sizes(literals).tolist()
    return [[int(w), *cut[:length]] for w, cut, length in zip(weights.tolist(), named, lengths, strict=True)]


def _unscaled_weights(factors: Factors, products: Products) -> Floats:
    """The multipliers for the factors as they were before they were divided by their lengths."""
    lengths = factors.lengths[np.searchsorted(factors.names, products.names)]
    return np.asarray(products.multipliers.astype(float) / lengths.prod(axis=1))


def _hidden_prices(factors: Factors, products: Products) -> Floats:
    """A checker's factors keep their parts along the equations. These prices take them out again.

    With f = f₀ + p'E and h = h₀ + q'E, the product f₀h₀ is fh - (p'E)h₀ - (q'E)f.
    """
    first, second = np.searchsorted(factors.names, products.names).T
    W = from_entries(first, second, _unscaled_weights(factors, products), (len(factors.names),) * 2)
    reduced = factors.F * factors.lengths[:, None]
    whole = reduced + factors.parts @ factors.E
    return np.asarray(-factors.parts.T @ (W @ reduced + W.T @ whole))
