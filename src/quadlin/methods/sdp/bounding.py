"""The work at a node: rounds until it closes, or until branching is the quicker way."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.heuristics.registry import Heuristics
from quadlin.methods.enumeration.small import spin_values
from quadlin.methods.sdp.branching import Count, merging_pairs
from quadlin.methods.sdp.certificate_model import CertificateModel
from quadlin.methods.sdp.certificate_writer import CertificateWriter, NoCertificate
from quadlin.methods.sdp.decoding import Decoder
from quadlin.methods.sdp.dual import Dual
from quadlin.methods.sdp.equations import Equations
from quadlin.methods.sdp.node import Multipliers, Node, equating, renamed
from quadlin.methods.sdp.parameters import RelaxationParameters, SemidefiniteParameters
from quadlin.methods.sdp.relaxation import Relaxation, whole_vectors
from quadlin.model.problem import Problem
from quadlin.model.spins import SpinGraph, to_binary
from quadlin.reductions.symmetry import interchangeable_values, with_values_in_order
from quadlin.rows.integer import IntegerRows
from quadlin.rows.propagation import admitted, equal_literals, renamed_rows
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search, SearchState
from quadlin.search.tree import Expansion, Tree
from quadlin.search.validation import are_indices

# A pair that merges nothing.
_SAME = (0, 0)


class Branch(NamedTuple):
    """An open node: `parent` with a pair of literals made equal. The root has no pair."""

    bound: float
    parent: Node
    pair: tuple[int, int] | None = None
    path: str = ""  # its name in a certificate's proof log


class _Proved(NamedTuple):
    """A bound on a node's solutions, which is -inf if none of them beats the incumbent."""

    bound: float = math.inf
    dual: Dual | None = None


class Bounder:
    """Invariant: no point is worth more than `constant + s'Cs`, as computed at any node.

    Relaxations get C in multiples of `unit`. With `certified`, each step is written down for a certificate.
    """

    def __init__(
        self,
        search: SearchState,
        problem: Problem,
        polish: Callable[[Ints], None],
        certified: CertificateModel | None = None,
    ) -> None:
        self.search, self.problem, self.polish, self.certified = search, problem, polish, certified
        self.parameters = search.parameters[SemidefiniteParameters]
        self._rounds = search.parameters[RelaxationParameters]
        size, i, j, w, self.constant = SpinGraph.of(problem)
        self.C = np.zeros((size, size))
        self.C[i, j] = self.C[j, i] = w / 2
        self.unit = _typical_entry(self.C)
        rows = (certified.rows if certified else IntegerRows.of(problem.rows)) if problem.m else None
        equations = Equations(rows, size) if rows and len(rows.equations) else None
        self.count = Count(rows, size, equations) if rows else None
        if equations:  # they may leave little of the objective, or nothing
            projected = equations.projected(self.C)
            np.fill_diagonal(projected, 0)
            self.unit = max(2 * _typical_entry(projected), self.unit / 100)
        # Covers the rounding of the change to spins, of the scaling, and of the sums at a node.
        total = float(abs(problem.coefficients).sum())
        self.constant += EPS * ((size + 32) * total + 4 * size * float(abs(w).sum()))
        # Every point is worth more than this, so a node whose bound is no higher has no feasible one.
        self._floor = -1.001 * total - self.unit

    @property
    def _cutoff(self) -> float:
        return max(self.search.cutoff, self._floor)

    def round_work(self, size: int) -> float:
        seconds = size**2 * self.parameters.entry_seconds + self.parameters.rows_seconds * bool(self.count)
        return max(seconds, self.parameters.least_seconds)

    def root(self) -> Branch:
        size = len(self.C)
        V = self.search.run.rng.standard_normal((size, whole_vectors(2 * math.sqrt(size))), np.float32)
        V /= np.linalg.norm(V, axis=1, keepdims=True)
        return Branch(math.inf, Node(2 * np.arange(size), V, Multipliers.none()))

    def fits(self, node: Branch) -> bool:
        parent = node.parent
        return (
            len(parent.literal_of) == len(self.C)
            and parent.V.size > 0
            and len(node.pair or _SAME) == 2
            and are_indices([*parent.literal_of, *(node.pair or ())], 2 * parent.size)
            and parent.multipliers.fit(parent.size)
        )

    def root_bound(self) -> float:
        """With no incumbent to aim at, the rounds go on until they stall."""
        if (found := self._propagated(self.root(), NoCertificate())) is None:
            return -math.inf
        (root, rows), control = found, self.search.control
        C, constant = root.costs(self.C)
        rng = self.search.run.rng
        relaxation = Relaxation(C / self.unit, root.V, root.multipliers, rows, rng, self._rounds)
        for rounds in range(self.parameters.most_rounds):
            estimate = relaxation.advance()
            stalled = 0 <= relaxation.rate < 2e-5 * abs(estimate)
            if control.stopped or (stalled and rounds > self.parameters.least_root_rounds):
                break
        bound = self.constant + constant + self.unit * relaxation.dual(1 if control.stopped else 5).bound()
        return bound if bound > self._floor else -math.inf

    def expand(self, branch: Branch, rng: np.random.Generator) -> Expansion[Branch]:
        model = self.certified
        writer = CertificateWriter(model, self.problem, self.unit) if model else NoCertificate()
        if self.count and not branch.path:
            writer.rows(self.count.signs)
        children, work = self._expand(branch, writer, rng)
        return Expansion(children, 1, work, writer.entries(branch.path, len(children)))

    def _expand(
        self, branch: Branch, writer: NoCertificate, rng: np.random.Generator
    ) -> tuple[list[Branch], float]:
        """The open children, and the work."""
        if (found := self._propagated(branch, writer)) is None:
            return [], self.round_work(branch.parent.size)
        node, rows = found
        C, constant = node.costs(self.C)
        if node.size <= (1 if self.certified else self.parameters.leaf_size):  # no certificate enumerates
            self._enumerate(node, rows, C, self.constant + constant)
            writer.point(node, np.ones(node.size, np.int64))
            return [], self.round_work(node.size)
        relaxation = self._relaxation(node, rows, C, rng)
        own = self._bound(branch, node, relaxation, self.constant + constant, rng)
        bound, work = min(branch.bound, own.bound), len(relaxation.estimates) * self.round_work(node.size)
        closed = bound <= self._cutoff
        if own.dual and own.bound < branch.bound:
            writer.bound(-math.inf if closed else bound, node, rows, own.dual)
        decodes = (self.search.is_pool or self.parameters.decodes) and self._cutoff > -math.inf
        if decodes and not closed and not self.search.done:
            rest, steps = self._decode(node, rows, relaxation.dual(settlings=2), self.constant + constant)
            bound = min(bound, rest)
            work = work + steps * self.parameters.step_seconds + 3 * self.round_work(node.size)
            closed = bound <= self._cutoff
        if closed and (own.bound < branch.bound or not self.certified):
            return [], work
        node = node._replace(V=relaxation.V.copy(), multipliers=relaxation.multipliers)
        # A node that was stopped goes on from here. One that only an ancestor's bound closes is left to the
        # tree to drop, so that a certificate has that ancestor as its leaf.
        if closed or self.search.done:
            return [Branch(bound, node, branch.pair and _SAME, branch.path + "0")], work
        return self._children(Branch(bound, node, _SAME, branch.path), rows, C, relaxation, writer), work

    def _relaxation(
        self, node: Node, rows: IntegerRows | None, C: Floats, rng: np.random.Generator
    ) -> Relaxation:
        return Relaxation(C / self.unit, node.V, node.multipliers, rows, rng, self._rounds)

    def _offer(self, x: Ints) -> None:
        self.search.offer(x)

    def _offer_all(self, points: Ints) -> int:
        return self.search.offer_all(points)

    def _children(
        self, own: Branch, rows: IntegerRows | None, C: Floats, relaxation: Relaxation, writer: NoCertificate
    ) -> list[Branch]:
        """Invariant: each feasible point of the node lies in one of them."""
        node = own.parent
        point = np.where(node.V @ node.V[-1] > 0, 1, -1)
        if rows and admitted(rows, point[None])[0] and len(vertices := self._violated_row(node, point)):
            # No bound sees what is wrong with this point, so the row's variables are fixed, one by one.
            vertex, reference = int(vertices.min()), node.size - 1
            if vertex == reference:  # all are fixed already, so every point of the node violates the row
                writer.point(node, point)
                return []
            pairs = [(2 * reference, 2 * vertex + opposite) for opposite in (0, 1)]
        elif self.count and rows and (ranges := self.count.ranges(node, rows, self.parameters)):
            rising = sorted(ranges)
            writer.split(len(rows.lower) - 1, [upper for _, upper in rising[:-1]])
            parts = {f"{own.path}{rising.index(sides)}": node._replace(limits=sides) for sides in ranges}
            return [own._replace(parent=part, path=path) for path, part in parts.items()]
        else:
            pairs = merging_pairs(C, node.V, relaxation.pressure())
        writer.merge(node.literal_of, pairs[0])
        return [own._replace(pair=pair, path=f"{own.path}{k}") for k, pair in enumerate(pairs)]

    def _propagated(self, branch: Branch, writer: NoCertificate) -> tuple[Node, IntegerRows | None] | None:
        """The branch's node, with all that the rows force, and its rows. None if they cannot be met."""
        parent, rows = branch.parent, None
        renaming = 2 * np.arange(parent.size)
        pairs = np.array([branch.pair or _SAME])
        while len(pairs):
            if (step := equating((renaming[-1] >> 1) + 1, pairs)) is None:
                return None
            renaming = renamed(renaming, step)
            if self.count is None:
                break
            literal_of = renamed(parent.literal_of, renaming)
            rows = renamed_rows(self.count.rows(parent), literal_of)
            if rows.unreachable:
                writer.empty(int((rows.lower > rows.upper).argmax()))
                return None
            pairs, reasons = equal_literals(rows, (renaming[-1] >> 1) + 1)
            writer.force(literal_of, pairs, reasons)
        return parent.merged(renaming), rows

    def _enumerate(self, node: Node, rows: IntegerRows | None, C: Floats, offset: float) -> None:
        """Offer all points that may beat the cutoff: the top one may be infeasible, or top by rounding."""
        spins, values = spin_values(C)
        bounds = offset + values
        candidates = np.flatnonzero(bounds > self.search.cutoff)
        if rows is not None:
            candidates = candidates[admitted(rows, spins[candidates])]
        candidates = candidates[np.argsort(-bounds[candidates])]
        while len(candidates) and bounds[candidates[0]] > self.search.cutoff:
            point, candidates = spins[candidates[0]], candidates[1:]
            if len(vertices := self._violated_row(node, point)):
                candidates = candidates[(spins[np.ix_(candidates, vertices)] != point[vertices]).any(axis=1)]
            else:
                self._offer(to_binary(node.expand(point)))

    def _decode(self, node: Node, rows: IntegerRows | None, dual: Dual, offset: float) -> tuple[float, int]:
        """Offer the points above the cutoff if that is quick. Returns a bound on the rest, and the steps."""
        search, top, steps = self.search, dual.bound(), 0
        try:
            decoder = Decoder(dual.Z, dual.multipliers.pool, rows) if top < math.inf else None
        except np.linalg.LinAlgError:
            decoder = None
        budget = self.parameters.decoding_steps * node.size**2
        while decoder and not decoder.finished and steps < budget and not search.done:
            room = top - (self._cutoff - offset) / self.unit
            spins, taken = decoder.more(room, min(budget - steps, self.parameters.decoder_call))
            steps += taken + self.parameters.point_steps * len(spins)
            budget += 3 * self.parameters.point_steps * self._offer_all(to_binary(node.expand(spins)))
        return -math.inf if decoder and decoder.finished else offset + self.unit * top, steps

    def _violated_row(self, node: Node, point: Ints) -> Ints:
        """The vertices of a true row that `point` violates, as do all that agree with it there; or none.

        The integer rows admit such a point only where they were rounded.
        """
        true_rows = self.problem.rows
        violated = np.flatnonzero(true_rows.violated(to_binary(node.expand(point))))
        return node.literal_of[true_rows.entries(violated[0])[0]] >> 1 if len(violated) else violated

    def _bound(
        self, branch: Branch, node: Node, relaxation: Relaxation, offset: float, rng: np.random.Generator
    ) -> _Proved:
        search, tuning, is_root = self.search, self.parameters, branch.pair is None
        patience = tuning.root_patience if is_root else tuning.patience
        least = tuning.least_root_rounds if is_root else tuning.least_rounds
        loss, failures, best = 0.0, 0, _Proved()
        for rounds in range(1, tuning.most_rounds + 1):
            estimate, lean = relaxation.advance(), relaxation.V @ relaxation.V[-1]
            aligned = abs(lean).min() > tuning.aligned
            if aligned or (is_root and rounds % 4 == 0):
                self._round(node, relaxation, rng)
            target = (self._cutoff - offset) / self.unit
            if aligned and (dual := relaxation.proves_at(spins := np.where(lean > 0, 1, -1), target)):
                self._offer(to_binary(node.expand(spins)))  # the one point that the proof leaves out
                return _Proved(-math.inf, dual)
            gap, loss = estimate - target, loss * tuning.forgetting
            if gap + max(loss, relaxation.rate / 2) < 0:
                dual, settled = relaxation.try_to_prove(target)
                if dual:
                    return _Proved(-math.inf, dual)
                loss, failures = tuning.caution * (settled - estimate), failures + 1
            if is_root and node.size > tuning.slow_root and rounds.bit_count() == 1:
                best = self._better(best, relaxation.dual(settlings=int(rounds > 2)), offset)
                if best.bound <= self._cutoff:
                    return best
                if self.certified:  # it is not in the proof log yet
                    search.show_unverified(best.bound)
                else:
                    search.tighten(best.bound)
            far = rounds >= least and gap > max(0, patience * relaxation.rate)
            slow = far and relaxation.rate < tuning.fast_gain * node.size
            if slow or failures >= tuning.most_failures or search.done:
                break
        self._round(node, relaxation, rng)
        if search.done:
            is_quick = node.size <= tuning.slow_root
            return self._better(best, relaxation.dual(settlings=0), offset) if is_quick else best
        # A node that is nearly closed keeps its parent's bound: its children will soon be gone.
        fallen = (branch.bound - offset) / self.unit - estimate
        if is_root or (gap > 2 * patience * relaxation.rate and fallen > tuning.notable_share * gap):
            return self._better(best, relaxation.dual(settlings=2), offset)
        return best

    def _better(self, best: _Proved, dual: Dual, offset: float) -> _Proved:
        bound = offset + self.unit * dual.bound()
        return _Proved(bound, dual) if bound < best.bound else best

    def _round(self, node: Node, relaxation: Relaxation, rng: np.random.Generator) -> None:
        """Cut V by hyperplanes near the reference's, and polish the best spins."""
        if self.parameters.rounding:
            V = relaxation.V
            normals = V[-1][:, None] + rng.standard_normal((V.shape[1], self.parameters.hyperplanes)) / 4
            sides = np.where(V @ normals > 0, 1, -1)
            best = sides[:, ((relaxation.C @ sides) * sides).sum(axis=0).argmax()]
            self.polish(to_binary(node.expand(best)))


def _typical_entry(C: Floats) -> float:
    """The floor keeps the largest entries within the range of single precision."""
    norms = np.sqrt((C**2).mean(axis=1))
    return max(float(np.median(norms[norms > 0])), 1e-9 * norms.max()) if norms.any() else 1.0


def semidefinite_tree(
    search: Search, heuristics: Heuristics, record: Record, certified: CertificateModel | None = None
) -> Tree[Branch]:
    """With the heuristics beside it."""
    problem, name = search.problem, "semidefinite"
    may_order = search.parameters[SemidefiniteParameters].symmetry and not (
        search.is_pool or certified or name in record.trees
    )
    if may_order and (table := interchangeable_values(problem)) is not None:
        problem, name = with_values_in_order(problem, table), "semidefinite with values in order"
    bounder, size = Bounder(search, problem, heuristics.polish, certified), problem.n + 1
    first_heuristic = bounder.parameters.heuristic_rounds * bounder.round_work(size)
    tree = record.resumed(name, Tree(search, bounder, heuristics.run_harder, first_heuristic))
    if not tree.begun and size > bounder.parameters.slow_root:
        heuristics.run_harder()  # the root alone may take all the time there is
    return tree
