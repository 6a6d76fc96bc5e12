"""The bound that a leaf's multipliers prove. Any multipliers of the right sign give a valid one.

Each literal a has a spin s[a] = 2x - 1, so s[n + 1] = 1 and twice the literal is s[n + 1] + s[a].
Invariant: at each point of the node, weight · 4F <= s'Ms + constant.
"""

from fractions import Fraction
from typing import Any

import numpy as np

from quadlin.checker.model import Model, Node, integer, positive_fraction, require

# Multipliers are cut off this many bits after the point, and the objective's weight has at least as many.
_BITS = 160
# A cut takes time for each pair of its literals. Only so short a one may repeat many.
_SHORT_CUT = 15


def objective_matrix(model: Model) -> Any:
    """The matrix W with s'Ws = 4F. Its row and column 0 are unused."""
    W, true = np.zeros((model.true + 1, model.true + 1), object).tolist(), model.true
    for (i, j), q in model.objective.items():
        W[i][j] += q
        W[i][true] += q
        W[j][true] += q
        W[true][true] += q
    return np.array(W, object)


class Leaf:
    def __init__(self, node: Node, W: Any, weight: Fraction) -> None:
        self.node, self.free = node, node.free
        self._place = {v: k for k, v in enumerate(self.free)}
        self._shift = _BITS + weight.denominator.bit_length()
        self.weight, self.constant, M = int(weight * 2**self._shift), 0, W.copy()
        for v in node.equal:  # its spin is that of a free variable, or the opposite
            literal = node.resolved(v)
            M[abs(literal)] += M[v] if literal > 0 else -M[v]
            M[:, abs(literal)] += M[:, v] if literal > 0 else -M[:, v]
        self.M = self.weight * M[np.ix_(self.free, self.free)]

    def _number(self, number: float) -> int:
        numerator, denominator = number.as_integer_ratio()
        return (numerator << self._shift) // denominator

    def _multiplier(self, number: float) -> int:
        require(number >= 0, "a multiplier is negative")
        return self._number(number)

    def _vector(self, numbers: list[float]) -> Any:
        require(len(numbers) == len(self.free), "a vector does not have one entry for each free variable")
        return np.array([self._number(number) for number in numbers], object)

    def _doubled(self, terms: dict[int, int], constant: int) -> Any:
        """The vector g for which g's is twice the sum of these terms and this constant."""
        g = np.zeros(len(self.free), object)
        g[[self._place[v] for v in terms]] = np.array(list(terms.values()), object)
        g[-1] += sum(terms.values()) + 2 * constant
        return g

    def _add_product(self, sparse: Any, dense: Any) -> None:
        used = np.flatnonzero(sparse)
        self.M[used] += np.outer(sparse[used], dense)

    def add_cuts(self, cuts: list[list[int]], tight: list[list[int]]) -> None:
        """An odd number of spins has (Σ s)² >= 1. Three that are never all equal have (Σ s)² = 1."""
        for multiplier, *literals in cuts:
            require(integer(multiplier) >= 0, "a multiplier is negative")
            require(len(literals) % 2, "a cut has an even number of literals")
            longest = max(self.node.model.true, _SHORT_CUT)
            require(len(literals) <= longest, "a cut has more literals than there are variables")
        for multiplier, row, a, b, c in tight:
            require(self.node.rules_out(row, a, b, c), f"row {row} does not make a triangle tight")
            cuts.append([integer(multiplier), a, b, c])
        spins = {}  # the place of each literal's free variable, and whether they are equal
        for literal in {literal for cut in cuts for literal in cut[1:]}:
            resolved = self.node.resolved(literal)
            spins[literal] = self._place[abs(resolved)], resolved > 0
        # (Σ s)² - 1 is twice the sum over all pairs, plus the number of spins less 1.
        sums, squares = [[0] * len(self.free) for _ in self.free], 0
        for multiplier, *literals in cuts:
            squares += multiplier * (len(literals) - 1)
            earlier: list[tuple[int, bool]] = []
            for u, sign in map(spins.__getitem__, literals):
                line = sums[u]
                for v, other in earlier:
                    line[v] += multiplier if sign == other else -multiplier
                earlier.append((u, sign))
        self.M += np.array(sums, object) << (self._shift + 1)
        self.constant += squares << self._shift

    def _factor(self, name: Any) -> Any:
        """Twice a whole number that is never negative: a literal, or the slack of one side of a row."""
        if not isinstance(name, list):
            literal = self.node.resolved(name)
            return self._doubled({abs(literal): 1 if literal > 0 else -1}, literal < 0)
        row, sign = self.node.row(name[0]), {"lower": 1, "upper": -1}[name[1]]
        # The literals that move the sum to the allowed side must make up the need. None counts for more.
        need = int(row.lower - row.least if sign > 0 else row.most - row.upper)
        terms = {v: max(-need, min(need, sign * a)) for v, a in row.terms.items()}
        return self._doubled(terms, -need - sum(a for a in terms.values() if a < 0))

    def add_products(self, names: list[Any], products: list[Any], steps: list[Any]) -> None:
        """Any two factors have f · h >= 0, and each has f · (f - 1) >= 0."""
        model = self.node.model
        require(len(names) <= 4 * (model.true + len(model.rows)), "it names more factors than there are")
        factors = dict(enumerate(map(self._factor, names)))
        partners: dict[int, Any] = {}
        for multiplier, f, h in products:
            partners[f] = partners.get(f, 0) + self._multiplier(multiplier) * factors[h]
        for multiplier, f in steps:
            less_one = factors[f] - self._doubled({}, 1)
            partners[f] = partners.get(f, 0) + self._multiplier(multiplier) * less_one
        for f, partner in partners.items():
            self._add_product(factors[f], partner)

    def add_equation(self, number: int, prices: list[float]) -> None:
        """Zero times anything is zero."""
        row = self.node.row(number)
        require(row.lower == row.upper, f"row {number} is no equation")
        self._add_product(self._doubled(row.terms, -int(row.upper)), self._vector(prices))

    def leave_out(self, multiplier: float, literals: list[int]) -> set[int]:
        """All but one point have |Σ s| <= their number - 2. Returns the variables that are 1 at that one."""
        variables = [abs(integer(a)) for a in literals]
        require(variables == self.free and literals[-1] > 0, "that is not one point")
        signs, weight = np.array([1 if a > 0 else -1 for a in literals], object), self._multiplier(multiplier)
        self._add_product(signs, -weight * signs)
        self.constant += weight * (len(literals) - 2) ** 2
        ones = set(literals)
        return {v for v in range(1, self.node.model.true) if self.node.resolved(v) in ones}

    def bound(self, diagonal: list[float] | None) -> int:
        """On F. With any matrix L, 2 s'Ms <= s'(M + M' + LL')s, and no product of two spins is beyond ±1."""
        total = self.M + self.M.T
        if diagonal is not None:
            Z = -total
            np.fill_diagonal(Z, 2 * self._vector(diagonal))
            total += _square_near(Z)
        most = total.trace() + abs(total).sum() - abs(total.diagonal()).sum()
        return int((most + 2 * self.constant) // (8 * self.weight))


def _square_near(Z: Any) -> Any:
    """LL' for a matrix L of integers, times a power of two. Floats only choose L, so that this is near Z."""
    # Each half of an entry of L has so few bits that no sum of their products overflows 64 bits.
    bits = (62 - len(Z).bit_length()) // 2
    shift = int(abs(Z).max()).bit_length()
    values, vectors = np.linalg.eigh((Z / (1 << shift)).astype(float))
    suggested = vectors * np.sqrt(values.clip(0))
    spare = 2 * bits - int(np.frexp(abs(suggested).max())[1])
    L = np.rint(np.ldexp(suggested, spare)).astype(np.int64).clip(-(4**bits), 4**bits)
    high, low = L >> bits, L & (2**bits - 1)
    tops, mixed, bottoms = (np.einsum("ik,jk->ij", a, b) for a, b in ((high, high), (high, low), (low, low)))
    tops, mixed, bottoms = (part.astype(object) for part in (tops, mixed + mixed.T, bottoms))
    square = (tops << 2 * bits) + (mixed << bits) + bottoms
    # If Z is too small to be worth a factor, the shift is cut off at 0. That still leaves a square.
    return square << max(shift - 2 * spare, 0)


def leaf_bound(node: Node, W: Any, proof: dict[str, Any]) -> tuple[int, set[int] | None]:
    """A bound on F at the node, and the one point for which it may not hold, if there is one."""
    leaf = Leaf(node, W, positive_fraction(proof.get("weight", (1, 1))))
    leaf.add_cuts(proof.get("cuts", []), proof.get("tight", []))
    leaf.add_products(proof.get("factors", []), proof.get("products", []), proof.get("steps", []))
    for number, prices in proof.get("equations", []):
        leaf.add_equation(number, prices)
    point = leaf.leave_out(*proof["except"]) if "except" in proof else None
    return leaf.bound(proof.get("diagonal")), point
