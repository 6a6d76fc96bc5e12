"""The semidefinite method on the binary variables, with Benders cuts in the place of the continuous ones.

Any convex combination of optimality cuts, with multiples of feasibility cuts, is a linear bound on what the
continuous variables add. So with one in its objective, a node's semidefinite bound holds for the whole model.
The rounds at a node improve that combination too, by steps of a proximal bundle method.
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.base.exact import EPS
from quadlin.base.parameters import ParameterSet
from quadlin.methods.enumeration.small import spin_values
from quadlin.methods.mixed.master import Master
from quadlin.methods.mixed.subproblem import Cuts
from quadlin.methods.sdp.ascent import Ascent
from quadlin.methods.sdp.bounding import Bounder, Branch
from quadlin.methods.sdp.dual import Dual
from quadlin.methods.sdp.node import Multipliers, Node
from quadlin.methods.sdp.relaxation import Relaxation
from quadlin.model.spins import to_binary
from quadlin.rows.integer import IntegerRows
from quadlin.search.tree import Expansion

# Keeps the matrix of a bundle step definite, and makes the weights of its optimality cuts add up to 1.
_RIDGE, _STIFF = 1e-7, 1e3


class BendersParameters(ParameterSet):
    step: float = 0.5  # of the bundle method, times the typical force on a spin
    bundle: int = 20  # cuts of each kind that a step combines with the last combination
    decoding_steps: int = 1000  # as for the semidefinite method
    lp_seconds: float = 1.5e-3  # the work of a round's LP and step


class _Node(NamedTuple):
    """`constant` and `slope` are the combination of cuts that its parent ended with."""

    bound: float
    branch: Branch
    constant: float
    slope: Floats


class _WithCuts(Relaxation):
    """The `cut` is in the last row and column of C, and in `_shift`."""

    def begin(self, master: Master, node: Node, unit: float, cut: Cuts) -> None:
        self._master, self._unit, self._bare, n = master, unit, self.C, len(node.literal_of) - 1
        self._options = master.search.parameters[BendersParameters]
        signs, vertices = 1 - 2 * (node.literal_of[:-1] & 1), node.literal_of[:-1] >> 1
        # A point is `_base + _to_point @ s`, for the spins s of the node but its reference.
        whole = from_entries(range(n), vertices, signs / 2, (n, node.size)).toarray()
        self._base, self._to_point = 0.5 + whole[:, -1], whole[:, :-1]
        self._spread: Floats = np.zeros(node.size)
        self._use(cut)

    def _on_spins(self, cuts: Cuts) -> tuple[Floats, Floats]:
        return cuts.at(self._base) / self._unit, cuts.slopes @ self._to_point / self._unit

    def _use(self, cut: Cuts) -> None:
        (constant,), (fields,) = self._on_spins(cut)
        size = (abs(cut.constants[0]) + abs(cut.slopes).sum()) / self._unit + abs(self._bare[-1]).sum()
        self.cut, self._shift, self.C = cut, constant + 4 * EPS * len(self._base) * size, self._bare.copy()
        self.C[-1, :-1] += fields / 2
        self.C[:-1, -1] += fields / 2
        self._ascent.aim_at(self._priced())

    def advance(self) -> float:
        if self.estimates:
            self._step()
        self.estimates[-1] = super().advance() + self._shift
        return self.estimates[-1]

    def _step(self) -> None:
        """The combination that is least at the relaxation's point, plus a price for moving its slopes."""
        lean = (self.V[:-1] @ self.V[-1]).astype(float).clip(-1, 1)
        x, subproblem = self._base + self._to_point @ lean, self._master.subproblem
        subproblem.separate(x)
        cuts = self.cut.joined(subproblem.pool.nearest(x, self._options.bundle))
        constants, fields = self._on_spins(cuts)
        values, optimal = constants + fields @ lean, cuts.of_optimality
        moves = (fields - np.outer(optimal, fields[0])) / math.sqrt(self._options.step * math.sqrt(len(lean)))
        norms = np.where(optimal, 1, 1 / np.linalg.norm(moves, axis=1).clip(1e-9))
        moves, values = moves * norms[:, None], (values - optimal * values[0]) * norms
        gram = moves @ moves.T
        scale = max(gram.max(), abs(values).max(), 1e-9)
        gram = gram / scale + _STIFF * np.outer(optimal, optimal) + _RIDGE * np.eye(len(values))
        root = np.linalg.cholesky(gram)
        try:
            weights = nnls(root.T, np.linalg.solve(root, _STIFF * optimal - values / scale))[0] * norms
        except RuntimeError:  # it did not converge, and the old combination is as valid
            return
        if weights[optimal].sum() > 0:
            self._spread[:-1] += abs(fields - np.outer(optimal, fields[0])).T @ weights
            self._use(cuts.combined(weights))

    def _settle(self, ascent: Ascent, length: int = 1) -> tuple[float, Multipliers]:
        estimate, multipliers = super()._settle(ascent, length)
        return estimate + self._shift, multipliers

    def _dual(self, C: Floats, multipliers: Multipliers, V: Floats) -> Dual:
        dual = super()._dual(C, multipliers, V)
        dual.estimate += self._shift + EPS * (abs(self._shift) + abs(dual.estimate))
        return dual

    def pressure(self) -> Floats:
        """The variables on which the cuts disagree are fixed first."""
        return np.asarray(super().pressure() + self._spread)


class _Bounder(Bounder):
    """A copy of it works on each node, and keeps that node's combination of cuts."""

    def __init__(self, master: Master) -> None:
        super().__init__(master.search, master.problem, master.polish)
        self.master, self._floor = master, -math.inf
        tuning = master.search.parameters[BendersParameters]
        self.parameters = replace(self.parameters, decodes=True, decoding_steps=tuning.decoding_steps)
        self.constant += master.offset + EPS * abs(master.offset)
        self.cut, self.relaxation = master.subproblem.pool, list[_WithCuts]()

    def _offer(self, x: Ints) -> None:
        self.master.offer(x)

    def _relaxation(
        self, node: Node, rows: IntegerRows | None, C: Floats, rng: np.random.Generator
    ) -> Relaxation:
        relaxation = _WithCuts(C / self.unit, node.V, node.multipliers, rows, rng, self._rounds)
        relaxation.begin(self.master, node, self.unit, self.cut)
        self.relaxation = [relaxation]
        return relaxation

    def _enumerate(self, node: Node, rows: IntegerRows | None, C: Floats, offset: float) -> None:
        spins, values = spin_values(C)
        points = to_binary(node.expand(spins))
        is_open = offset + values + self.cut.at(points)[:, 0] > self.search.cutoff
        self._offer_all(points[is_open])

    def _offer_all(self, points: Ints) -> int:
        self.master.offer_all(points)
        return 0


class BendersBrancher:
    """Invariant: a point that was offered is worth at most the cutoff, or `master.unsettled` bounds it."""

    def __init__(self, master: Master) -> None:
        self.master, self.search, self._bounder = master, master.search, _Bounder(master)

    def root(self) -> _Node:
        """It needs a first optimality cut."""
        pool = self.master.subproblem.pool
        last = np.flatnonzero(pool.of_optimality)[-1]
        return _Node(math.inf, self._bounder.root(), float(pool.constants[last]), pool.slopes[last])

    def fits(self, node: _Node) -> bool:
        return self._bounder.fits(node.branch) and node.slope.shape == (self.master.problem.n,)

    def expand(self, node: _Node, rng: np.random.Generator) -> Expansion[_Node]:
        bounder = copy(self._bounder)
        bounder.cut = Cuts(np.array([node.constant]), node.slope[None], np.ones(1, bool))
        found = bounder.expand(node.branch._replace(bound=node.bound), rng)
        cut, rounds = bounder.cut, 1
        for relaxation in bounder.relaxation:
            cut, rounds = relaxation.cut, len(relaxation.estimates)
        children = [
            _Node(child.bound, child, float(cut.constants[0]), cut.slopes[0]) for child in found.children
        ]
        work = found.work + rounds * self.search.parameters[BendersParameters].lp_seconds
        unsettled = min(self.master.take_unsettled(), node.bound)
        return Expansion(
            children, 1, work, parked=[node._replace(bound=unsettled)] * (unsettled > self.search.cutoff)
        )
