"""The work at a node: rounds until it closes, or until branching is the quicker way."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from quadlin.arrays import Floats, Ints
from quadlin.methods.enumeration import best_point
from quadlin.methods.semidefinite.node import Node
from quadlin.methods.semidefinite.pool import Pool
from quadlin.methods.semidefinite.relaxation import Relaxation, whole_vectors
from quadlin.search.state import Search
from quadlin.spins import SpinGraph, to_binary, to_spins

# Branch if this many rounds at the latest rate would not close the node, but not before a few.
_PATIENCE, _LEAST_ROUNDS = 10, 3
_ROOT_PATIENCE, _LEAST_ROOT_ROUNDS = 30, 8
# Nor while a round gains this much for each spin: both children would have to repeat that work.
_BRISK = 0.002
_MOST_FAILED_PROOFS = 5
# After a failed proof, wait until the estimate has made up for more than what settling lost; less each round.
_CAUTION, _FORGETTING = 1.3, 0.9
# X counts as nearly ss' if every spin is this well aligned with the reference.
_ALIGNED = 0.9
_HYPERPLANES = 8
# A root this large takes long enough for a time limit to end there, so it proves bounds on the way.
_SLOW_ROOT = 300


@dataclass(frozen=True)
class Tuning:
    """Any values give right answers; the tests choose some that force branching."""

    leaf: int = 14  # a node of this many spins is enumerated
    rounding: bool = True  # round V into incumbents
    most_rounds: int = 120
    memory: int = 256 << 20  # bytes of open nodes, beyond which the search goes depth first


class Branch(NamedTuple):
    """An open node: `parent` with two spins merged, as opposite or not. The root has no pair."""

    bound: float
    parent: Node
    pair: tuple[int, int, int] | None = None


class Bounder:
    """The search's objective is `constant + s'Cs`. Relaxations get C in multiples of `unit`."""

    def __init__(self, search: Search, polish: Callable[[Ints], None], tuning: Tuning) -> None:
        self.search, self.polish, self.tuning = search, polish, tuning
        size, i, j, w, self.constant = SpinGraph.of(search.problem)
        norms = np.sqrt(np.bincount(np.r_[i, j], np.r_[w, w] ** 2, size) / size) / 2
        # The floor keeps the largest entries within the range of single precision.
        self.unit = max(float(np.median(norms[norms > 0])), 1e-9 * norms.max()) if norms.any() else 1.0
        self.C = np.zeros((size, size))
        self.C[i, j] = self.C[j, i] = w / 2
        # Covers the rounding of the scaling, and of the sums that merge spins.
        self.constant += 2 * size * float(np.finfo(float).eps * abs(w).sum())

    def root(self) -> Branch:
        size = len(self.C)
        V = self.search.run.rng.standard_normal((size, whole_vectors(2 * math.sqrt(size))), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        return Branch(self.search.bound, Node(2 * np.arange(size), V, Pool.empty()))

    def root_bound(self) -> float:
        """With no incumbent to aim at, the rounds go on until they stall."""
        root, control = self.root().parent, self.search.control
        relaxation = Relaxation(self.C / self.unit, root.V, root.pool, self.search.run.rng)
        for rounds in range(self.tuning.most_rounds):
            estimate = relaxation.advance()
            if control.stopped or (rounds > _LEAST_ROOT_ROUNDS and 0 <= relaxation.rate < 2e-5 * estimate):
                break
        return self.constant + self.unit * relaxation.bound(settlings=1 if control.stopped else 5)

    def process(self, branch: Branch, rng: np.random.Generator) -> list[Branch]:
        """What is left open of `branch`."""
        node = branch.parent if branch.pair is None else branch.parent.merged(*branch.pair)
        C, constant = node.costs(self.C)
        if node.size <= self.tuning.leaf:
            i, j = np.triu_indices(node.size, 1)
            best = best_point(SpinGraph(node.size, i, j, C[i, j], 0.0).to_problem())
            assert best is not None
            self.search.offer(to_binary(node.expand(to_spins(best))))
            return []
        relaxation = Relaxation(C / self.unit, node.V, node.pool, rng)
        bound = self._bound(branch, node, relaxation, self.constant + constant, rng)
        if self.search.precision.round_bound(bound) <= self.search.cutoff:
            return []
        node = node._replace(V=relaxation.V.copy(), pool=relaxation.pool)
        kept, gone, likely = _branching_pair(C, node.V)
        return [Branch(bound, node, (kept, gone, opposite)) for opposite in (1 - likely, likely)]

    def _bound(
        self, branch: Branch, node: Node, relaxation: Relaxation, offset: float, rng: np.random.Generator
    ) -> float:
        """A valid bound on the node's solutions, or -inf if none of them beats the incumbent."""
        search, is_root = self.search, branch.pair is None
        patience, least = (_ROOT_PATIENCE, _LEAST_ROOT_ROUNDS) if is_root else (_PATIENCE, _LEAST_ROUNDS)
        loss, failures = 0.0, 0
        for rounds in range(1, self.tuning.most_rounds + 1):
            estimate, lean = relaxation.advance(), relaxation.V @ relaxation.V[-1]
            aligned = abs(lean).min() > _ALIGNED
            if aligned or (is_root and rounds % 4 == 0):
                self._round(node, relaxation, rng)
            target = (search.cutoff - offset) / self.unit
            if aligned and relaxation.proves_at(np.where(lean > 0, 1, -1), target):
                return -math.inf
            gap, loss = estimate - target, loss * _FORGETTING
            if gap + max(loss, relaxation.rate / 2) < 0:
                proved, settled = relaxation.try_to_prove(target)
                if proved:
                    return -math.inf
                loss, failures = _CAUTION * (settled - estimate), failures + 1
            if is_root and node.size > _SLOW_ROOT and rounds.bit_count() == 1:
                search.tighten(offset + self.unit * relaxation.bound(settlings=int(rounds > 2)))
            slow = (
                rounds >= least
                and gap > max(0, patience * relaxation.rate)
                and relaxation.rate < _BRISK * node.size
            )
            if slow or failures >= _MOST_FAILED_PROOFS or search.done:
                break
        self._round(node, relaxation, rng)
        if search.done:
            return (
                min(branch.bound, offset + self.unit * relaxation.bound(0))
                if node.size <= _SLOW_ROOT
                else branch.bound
            )
        # A node that is nearly closed keeps its parent's bound: its children will soon be gone.
        if is_root or gap > 2 * patience * relaxation.rate:
            return min(branch.bound, offset + self.unit * relaxation.bound(settlings=2))
        return branch.bound

    def _round(self, node: Node, relaxation: Relaxation, rng: np.random.Generator) -> None:
        """Cut V by hyperplanes near the reference's, and polish the best spins."""
        if self.tuning.rounding:
            V = relaxation.V
            normals = V[-1][:, None] + rng.standard_normal((V.shape[1], _HYPERPLANES)) / 4
            sides = np.where(V @ normals > 0, 1, -1)
            best = sides[:, ((relaxation.C @ sides) * sides).sum(axis=0).argmax()]
            self.polish(to_binary(node.expand(best)))


def _branching_pair(C: Floats, V: Floats) -> tuple[int, int, int]:
    """The weightiest spin, an undecided one that would decide many others, and whether they lean apart."""
    X = V @ V.T
    hub = int(abs(C * X).sum(axis=1).argmax())
    lean = X[hub]
    score = ((X - np.outer(lean, lean)) ** 2).sum(axis=1) / (1 + abs(lean))
    score[hub] = -1
    other = int(score.argmax())
    return hub, other, int(lean[other] < 0)
