"""Depth-first branch and cut in one kernel, for a node whose LP fits a small dense tableau.

It takes the same steps as `Subtree`, in microseconds. It hands a node back if it cannot close or split it.
"""

import math
from typing import NamedTuple

import numpy as np

from quadlin.backends.duality import weak_duality
from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.pool import CutPool, violation
from quadlin.linearization.compact.relaxation import Start
from quadlin.linearization.compact.separator import CutSeparator, separation
from quadlin.linearization.compact.squares import SquareColumns
from quadlin.linearization.compact.transport import Aggregator
from quadlin.methods.branch_and_cut import branching, tableau
from quadlin.methods.branch_and_cut.branching import Candidates, Pseudocosts
from quadlin.methods.branch_and_cut.parameters import BranchAndCutParameters
from quadlin.methods.branch_and_cut.tableau import INFEASIBLE, LINES, OPTIMAL, Scratch, Tableau, at_level
from quadlin.rows.arrays import RowArrays
from quadlin.rows.domain import Domain, propagate

# Why the kernel returns. The last two concern the node on top of the stack.
_PAUSED, _INTEGRAL, _STUCK = range(3)
_TOP, _NODES = range(2)
_LEAST_VIOLATION = 1e-6
# A node has at most so many rounds of cuts, and the pool has room for as many full ones.
_ROUNDS_OF_ROOM = 60


class _Model(NamedTuple):
    costs: Floats
    offset: float  # with the margin for adding it
    unit: float  # of the tableau's costs
    rows: RowArrays  # the pool: first the lasting rows, then the cuts on the path to the node
    lasting: int
    squares: SquareColumns
    aggregator: Aggregator
    domain: Domain
    pseudocosts: Pseudocosts


class _Rules(NamedTuple):
    rounds: int
    least_gain: float
    reliable: float
    strong_candidates: int
    strong_iterations: int
    round_steps: int


class _Nodes(NamedTuple):
    """The open ones by level. Level 0 is no node, but the LP from which each search starts."""

    tableaus: Tableau
    boxes: Floats  # propagated
    bounds: Floats
    rows: Ints  # in the pool
    origins: Floats  # the branching's key, side and distance, and the LP's value before it
    counts: Ints  # by the names above


class _Work(NamedTuple):
    scratch: Scratch
    points: Floats  # the LP's, twice
    before: Floats  # a box
    dual_rows: Ints
    duals: Floats
    duality: Floats  # the reduced costs come first
    candidates: Candidates


@subroutine()
def _safe_bound(own: Tableau, status: int, model: _Model, box: Floats, work: _Work) -> float:
    is_ray = status == INFEASIBLE
    count = tableau.read_duals(own, is_ray, model.rows, box, work.dual_rows, work.duals)
    for k in range(count):
        work.duals[k] *= model.unit
    for j in range(len(model.costs)):
        work.duality[0, j] = 0.0 if is_ray else model.costs[j]
    bound = weak_duality(model.rows, work.dual_rows[:count], work.duals[:count], box, work.duality)
    return (-math.inf if bound < 0 else math.inf) if is_ray else bound + model.offset


@subroutine()
def _separate(own: Tableau, level: int, model: _Model, nodes: _Nodes, work: _Work) -> bool:
    """Add the violated rows of the pool, and new cuts. Returns whether there were any."""
    x, box, first, before = work.points[0], nodes.boxes[level], nodes.rows[level], own.sizes[LINES]
    for row in range(model.lasting if level else first):
        if violation(model.rows, row, x) > _LEAST_VIOLATION:
            tableau.add_row(own, model.rows, row, x, work.scratch)
    if level or own.sizes[LINES] == before:
        for j in range(len(x)):
            work.points[1, j] = x[j]
        nodes.rows[level] = separation(
            model.squares, model.aggregator, work.points, box, _LEAST_VIOLATION, model.rows, first
        )
        for row in range(first, nodes.rows[level]):
            tableau.add_row(own, model.rows, row, x, work.scratch)
    return bool(own.sizes[LINES] > before)


@subroutine()
def _relax(
    level: int, cutoff: float, model: _Model, rules: _Rules, nodes: _Nodes, work: _Work
) -> tuple[int, int]:
    """Rounds of the simplex method and of separation. Returns the status, and the number of candidates."""
    own, box, before, x = at_level(nodes.tableaus, level), nodes.boxes[level], math.inf, work.points[0]
    target, status, count = (cutoff - model.offset) / model.unit, tableau.UNFINISHED, 0
    target -= 10 * tableau.PERTURBATION * abs(target)
    tableau.move_into(own, box)
    for done in range(_ROUNDS_OF_ROOM):
        status = tableau.dual_simplex(own, model.rows, box, target, 100 + 10 * len(own.basic), work.scratch)
        if status != OPTIMAL:
            break
        tableau.read_point(own, box, x, work.scratch)
        count = branching.find_candidates(model.pseudocosts, x, level > 0, work.candidates)
        value = own.objective[0]
        work.scratch.steps[0] += rules.round_steps
        is_slow = done >= rules.rounds or before - value < rules.least_gain * min(value - target, abs(value))
        if count and is_slow and level:
            break
        if 4 * own.sizes[LINES] > 3 * len(own.basic):
            tableau.copy(own, own, model.rows, box, work.scratch)
            tableau.read_point(own, box, x, work.scratch)
        if not _separate(own, level, model, nodes, work):
            break
        before, status = value, tableau.UNFINISHED
    return status, count


@subroutine()
def _copy_box(box: Floats, to: Floats) -> None:
    for side in range(2):
        line, new = box[side], to[side]
        for j in range(len(line)):
            new[j] = line[j]


@subroutine()
def _child(level: int, to: int, k: int, side: int, model: _Model, nodes: _Nodes, work: _Work) -> bool:
    """Make a child of the node on this level or the next. Returns whether it may have a feasible point."""
    own, box, found = at_level(nodes.tableaus, level), nodes.boxes[to], work.candidates
    nodes.origins[to, 0], nodes.origins[to, 1] = found.keys[k], side
    nodes.origins[to, 2], nodes.origins[to, 3] = found.distances[side, k], own.objective[0]
    nodes.bounds[to], nodes.rows[to] = nodes.bounds[level], nodes.rows[level]
    _copy_box(work.before, box)
    branching.restrict(model.pseudocosts, found.keys[k], found.values[k], side, box)
    if not propagate(model.domain, work.before, box):
        nodes.bounds[to] = -math.inf
        return False
    if to > level:
        tableau.copy(own, at_level(nodes.tableaus, to), model.rows, work.before, work.scratch)
    return True


@subroutine()
def _choose(
    level: int, count: int, cutoff: float, model: _Model, rules: _Rules, nodes: _Nodes, work: _Work
) -> int:
    """Strong branching only steers the choice, so its values need no proof."""
    costs, found, child = model.pseudocosts, work.candidates, at_level(nodes.tableaus, level + 1)
    value, target = nodes.tableaus.objective[level, 0], (cutoff - model.offset) / model.unit
    branching.estimate(costs, found, count)
    for _ in range(rules.strong_candidates):
        k = branching.best(costs, found, count, rules.reliable)
        for side in range(2 if k >= 0 else 0):
            after = target
            if _child(level, level + 1, k, side, model, nodes, work):
                tableau.move_into(child, nodes.boxes[level + 1])
                status = tableau.dual_simplex(
                    child, model.rows, nodes.boxes[level + 1], target, rules.strong_iterations, work.scratch
                )
                after = target if status == INFEASIBLE else max(target, child.objective[0])
            branching.note_probe(costs, found, k, side, model.unit * (value - after))
            if after == target:
                return k
        if k < 0:
            break
    return branching.best(costs, found, count, math.inf)


@subroutine(inline=True)
def _is_cut_off(integers: Ints, x: Floats, box: Floats) -> bool:
    for j in integers:
        if not box[0, j] - branching.FRACTIONAL <= x[j] <= box[1, j] + branching.FRACTIONAL:
            return True
    return False


@kernel()
def _dense_branch_and_cut(
    model: _Model, rules: _Rules, nodes: _Nodes, work: _Work, cutoff: float, budget: int
) -> int:
    """Invariant: a node leaves the stack only for its children, or by a bound from `weak_duality`."""
    counts, costs, found = nodes.counts, model.pseudocosts, work.candidates
    if counts[_TOP] == 0:  # a new search, whose box is on level 1
        own = at_level(nodes.tableaus, 0)
        if _relax(counts[_TOP], -math.inf, model, rules, nodes, work)[0] == INFEASIBLE:
            return _STUCK
        tableau.copy(own, at_level(nodes.tableaus, 1), model.rows, nodes.boxes[0], work.scratch)
        counts[_TOP], nodes.rows[1], nodes.origins[1, 2] = 1, nodes.rows[0], 0.0
    while 0 < counts[_TOP] < len(nodes.bounds) - 1 and (work.scratch.steps[0] < budget or not counts[_NODES]):
        level = counts[_TOP]
        own, box = at_level(nodes.tableaus, level), nodes.boxes[level]
        if nodes.bounds[level] <= cutoff:
            counts[_TOP] -= 1
            continue
        status, count = _relax(level, cutoff, model, rules, nodes, work)
        bound, origin = _safe_bound(own, status, model, box, work), nodes.origins[level]
        loss = model.unit * origin[3] + model.offset - max(bound, cutoff)
        branching.learn(costs, int(origin[0]), int(origin[1]), origin[2], loss)
        nodes.bounds[level], origin[2] = min(nodes.bounds[level], bound), 0.0  # it is learnt from once
        counts[_NODES] += 1
        work.scratch.steps[0] += rules.round_steps
        if bound <= cutoff:
            continue
        if status != OPTIMAL or not count:
            return _INTEGRAL if status == OPTIMAL else _STUCK
        _copy_box(box, work.before)
        branching.fix_by_reduced_costs(costs.integers, work.duality[0], bound - cutoff, box)
        if not propagate(model.domain, work.before, box):
            nodes.bounds[level] = -math.inf
        elif not _is_cut_off(costs.integers, work.points[0], box):
            tableau.move_into(own, box)
            _copy_box(box, work.before)
            k = _choose(level, count, cutoff, model, rules, nodes, work)
            first = int(found.losses[1, k] <= found.losses[0, k])
            _child(level, level + 1, k, first, model, nodes, work)
            _child(level, level, k, 1 - first, model, nodes, work)
            counts[_TOP] += 1
    return _PAUSED


def _with_room(pool: CutPool, separator: CutSeparator) -> RowArrays:
    """Its lasting rows, then its others, then room for the cuts on a path."""
    ordered = pool.rows.select(np.argsort(~pool.lasting[: pool.count], kind="stable"))
    room = (
        pool.count + _ROUNDS_OF_ROOM * separator.rows,
        len(ordered.values) + _ROUNDS_OF_ROOM * separator.entries,
    )
    larger = CutPool.empty(*room)
    larger.add(ordered, lasting=True)
    return larger.rows


def _new_nodes(depth: int, lines: int, n: int) -> _Nodes:
    return _Nodes(
        tableaus=Tableau.stack(depth, lines, n),
        boxes=np.zeros((depth, 2, n)),
        bounds=np.zeros(depth),
        rows=np.zeros(depth, np.int64),
        origins=np.zeros((depth, 4)),
        counts=np.zeros(2, np.int64),
    )


def _new_work(n: int, pseudocosts: Pseudocosts) -> _Work:
    return _Work(
        scratch=Scratch(np.zeros(n), np.zeros(n + 1, np.int64), np.zeros(n, np.int64), np.zeros(1, np.int64)),
        points=np.zeros((2, n)),
        before=np.zeros((2, n)),
        dual_rows=np.zeros(n + 1, np.int64),
        duals=np.zeros(n + 1),
        duality=np.zeros((4, n + 3)),
        candidates=Candidates.room(pseudocosts),
    )


class DenseSubtree:
    """For one thread, and a model with a finite box."""

    def __init__(
        self,
        model: CompactModel,
        start: Start,
        domain: Domain,
        costs: Pseudocosts,
        tuning: BranchAndCutParameters,
    ) -> None:
        milp, separator, n = model.milp, CutSeparator(model), len(model.milp.costs)
        rows, lasting = _with_room(start.pool, separator), int(start.pool.lasting[: start.pool.count].sum())
        sizes = abs(milp.costs[milp.costs != 0]) if milp.costs.any() else np.ones(1)
        unit, offset = math.ldexp(1, math.frexp(np.median(sizes))[1]), milp.offset + EPS * abs(milp.offset)
        cuts = rows, lasting, separator.squares, separator.aggregator
        self._model = _Model(milp.costs, float(offset), unit, *cuts, domain, costs)
        self._rules = _Rules(
            rounds=tuning.rounds,
            least_gain=float(tuning.least_gain),
            reliable=float(tuning.reliable),
            strong_candidates=tuning.strong_candidates,
            strong_iterations=tuning.strong_iterations,
            round_steps=8 * (separator.steps + int(rows.starts[lasting]) + 4 * n),
        )
        self._nodes = _new_nodes(tuning.depth + 2, 2 * max(n, len(start.held)) + n + 20, n)
        self._work = _new_work(n, costs)
        self._nodes.boxes[0], self._nodes.rows[0] = milp.box, start.pool.count
        tableau.without_rows(at_level(self._nodes.tableaus, 0), milp.costs / unit, milp.box)

    def begin(self, bound: float, box: Floats) -> None:
        """The box must be propagated."""
        nodes = self._nodes
        nodes.boxes[1], nodes.bounds[1], nodes.counts[:], self._work.scratch.steps[0] = box, bound, 0, 0

    def search(self, cutoff: float, budget: int) -> tuple[float, Floats, Floats | None] | None:
        """Until so many steps in all, or until it takes a node off the stack for the caller to finish.

        That comes with its bound, its box, and its LP's point if that is integral.
        """
        nodes = self._nodes
        reason = _dense_branch_and_cut(self._model, self._rules, nodes, self._work, float(cutoff), budget)
        if reason == _PAUSED:
            return None
        level = max(1, nodes.counts[_TOP])
        found = (
            float(nodes.bounds[level]),
            nodes.boxes[level].copy(),
            self.point if reason == _INTEGRAL else None,
        )
        nodes.bounds[level], nodes.counts[_TOP] = -math.inf, level
        return found

    def open_nodes(self) -> list[tuple[float, Floats]]:
        levels = range(1, self._nodes.counts[_TOP] + 1)
        return [(float(self._nodes.bounds[k]), self._nodes.boxes[k].copy()) for k in levels]

    @property
    def point(self) -> Floats:
        """That of the last LP. A tableau that has overflowed still gives one within the model's box."""
        return np.asarray(np.nan_to_num(self._work.points[0]).clip(*self._nodes.boxes[0]))

    @property
    def nodes(self) -> int:
        return int(self._nodes.counts[_NODES])

    @property
    def steps(self) -> int:
        return int(self._work.scratch.steps[0])
