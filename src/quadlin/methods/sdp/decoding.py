"""Lists the points of a node that may beat the cutoff, depth first, as a sphere decoder does.

A dual shows that a feasible s is worth at most its bound less a loss: s'Zs plus the slack of each cut.
With Z = L'L, that is a sum of terms of which none is negative, and each needs only the first few spins.
"""

from typing import Any, NamedTuple

import numpy as np

from quadlin.base.arrays import Floats, Ints, from_entries
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.methods.sdp.cut_pool import NONE, CutPool
from quadlin.rows.integer import IntegerRows, KnapsackForm

# A call finds at most so many points.
_MOST_POINTS = 2048
# In the order of the spins, a cut counts for this share less with each other spin that it still lacks.
_LACKING = 0.25
# Far above the relative error of a sum of the losses.
_SUM_ERROR = 1e-9


class _Cuts(NamedTuple):
    """Those whose last spin has depth d are `starts[d]:starts[d + 1]`. It stands first, not negated."""

    starts: Ints
    literals: Any  # 2·depth + (negated); the padding has the value 0
    weights: Floats  # of (b's)² - 1


class _Loads(NamedTuple):
    """The entries of the rows' sides, by depth. Each adds its weight if the spin has its sign."""

    starts: Ints
    signs: Floats
    weights: Floats
    rooms: Floats  # of the entry's side
    earlier: Ints  # the entry before it in its side, or -1


class _Path(NamedTuple):
    """Where the search stands, so that it can go on."""

    spins: Floats
    values: Floats  # of each literal
    loads: Floats  # of each entry's side, up to that entry; the last is 0
    losses: Floats  # before each depth
    other: Floats  # the loss with the spin's other value, or infinity once that was tried
    depth: Ints  # of the next spin to set; 0 at the end


@subroutine(reorder=True, inline=True)
def _losses(line: Floats, cuts: _Cuts, loads: _Loads, path: _Path, depth: int, room: float) -> Any:
    """Up to this depth, if its spin is +1 and if it is -1; and the steps taken."""
    centre, steps = 0.0, 8 + depth // 8
    for k in range(depth):
        centre += line[k] * path.spins[k]
    up = path.losses[depth] + (centre + line[depth]) ** 2
    down = path.losses[depth] + (centre - line[depth]) ** 2
    for entry in range(loads.starts[depth], loads.starts[depth + 1]):
        if path.loads[loads.earlier[entry]] + loads.weights[entry] > loads.rooms[entry]:
            up, down = (np.inf, down) if loads.signs[entry] > 0 else (up, np.inf)
        steps += 1
    for cut in range(cuts.starts[depth], cuts.starts[depth + 1]):
        if up > room and down > room:
            break
        rest = 0.0
        for place in range(1, cuts.literals.shape[1]):
            rest += path.values[cuts.literals[cut, place]]
        up += cuts.weights[cut] * rest * (rest + 2)
        down += cuts.weights[cut] * rest * (rest - 2)
        steps += 2
    return up, down, steps


@subroutine(reorder=True, inline=True)
def _set(loads: _Loads, path: _Path, depth: int, spin: float) -> None:
    path.spins[depth], path.values[2 * depth], path.values[2 * depth + 1] = spin, spin, -spin
    for entry in range(loads.starts[depth], loads.starts[depth + 1]):
        added = loads.weights[entry] * (spin == loads.signs[entry])
        path.loads[entry] = path.loads[loads.earlier[entry]] + added


@kernel(reorder=True)
def _decoding(
    L: Floats, cuts: _Cuts, loads: _Loads, path: _Path, room: float, budget: int, found: Any
) -> tuple[int, int]:
    """Put points that lose at most `room` into `found`. Returns their number, and the steps taken."""
    depth, count, steps = path.depth[0], 0, 0
    while depth and steps < budget and count < len(found):
        spin, loss = 0.0, np.inf
        if depth == len(L):
            for k in range(depth):
                found[count, k] = path.spins[k]
            count += 1
        else:
            up, down, taken = _losses(L[depth], cuts, loads, path, depth, room)
            spin, loss, path.other[depth] = (1.0, up, down) if up <= down else (-1.0, down, up)
            steps += taken
        while loss > room and depth:
            depth -= 1
            spin, loss, path.other[depth] = -path.spins[depth], path.other[depth], np.inf
        if depth:
            _set(loads, path, depth, spin)
            depth += 1
            path.losses[depth] = loss
    path.depth[0] = depth
    return count, steps


def _order(Z: Floats, pool: CutPool) -> Ints:
    """The reference is first. Next is always the spin that is likely to lose most, given those before it."""
    size, (cut, place) = len(Z), np.nonzero(pool.literals < NONE)
    members = from_entries(pool.literals[cut, place] >> 1, cut, np.ones(len(cut)), (size, len(pool.keys)))
    weights = pool.multipliers * _LACKING ** (members.sum(axis=0) - 1)
    # Were the spins real numbers, the inverse would say how freely each can move, given those that are set.
    spread, factor, order = np.linalg.inv(Z), np.zeros((size, size)), [size - 1]
    freedom = spread.diagonal().copy()
    for depth in range(size - 1):
        vertex = order[-1]
        factor[depth] = (spread[vertex] - factor[:depth, vertex] @ factor[:depth]) / freedom[vertex] ** 0.5
        freedom = np.fmax(freedom - factor[depth] ** 2, 1 / Z.diagonal())
        weights[members.indices[members.indptr[vertex] : members.indptr[vertex + 1]]] /= _LACKING
        scores = 1 / freedom + members @ weights
        scores[order] = -np.inf
        order.append(int(scores.argmax()))
    return np.array(order)


def _cuts(pool: CutPool, depths: Ints) -> _Cuts:
    size, table = len(depths), np.full(NONE + 1, -1)
    table[: 2 * size] = (2 * depths[:, None] + (0, 1)).ravel()
    literals = -np.sort(-table[pool.literals], axis=1)
    literals = np.where(literals < 0, 2 * size, literals ^ (literals[:, :1] & 1))  # -b is the same cut
    order = np.lexsort((-pool.multipliers, literals[:, 0]))
    starts = np.searchsorted(literals[order, 0], 2 * np.arange(size + 1))
    return _Cuts(starts, literals[order].astype(np.uint16), pool.multipliers[order].astype(float) / 2)


def _loads(rows: IntegerRows | None, depths: Ints) -> _Loads:
    if rows is None:
        nothing = np.empty(0)
        return _Loads(np.zeros(len(depths) + 1, np.int64), nothing, nothing, nothing, np.empty(0, np.int64))
    sides = KnapsackForm.of(rows)
    order = np.argsort(depths[sides.literals >> 1], kind="stable")
    side, literals = sides.side[order], sides.literals[order]
    by_side, earlier = np.argsort(side, kind="stable"), np.full(len(side), -1)
    earlier[by_side[1:]] = np.where(np.diff(side[by_side]) == 0, by_side[:-1], -1)
    starts = np.searchsorted(depths[literals >> 1], np.arange(len(depths) + 1))
    return _Loads(starts, 1.0 - 2 * (literals & 1), sides.weights[order], sides.room[side], earlier)


class Decoder:
    """Invariant: once it is `finished`, it has given each point that meets the rows and fits the last room.

    For that, the room must not grow. Raises LinAlgError if Z is not positive definite.
    """

    def __init__(self, Z: Floats, pool: CutPool, rows: IntegerRows | None) -> None:
        size = len(Z)
        # For each spin, this covers a factorization's backward error, or that of the kernel's squares.
        shift = 4 * EPS * (size + 2) * float(Z.trace())
        Z, self._margin = Z + shift * np.eye(size), 3 * size * shift
        with np.errstate(all="ignore"):  # any order is right
            order = _order(Z, pool)
        backward, self._depths = order[::-1], np.argsort(order)
        self._L = np.ascontiguousarray(np.linalg.cholesky(Z[np.ix_(backward, backward)]).T[::-1, ::-1])
        self._cuts, self._loads = _cuts(pool, self._depths), _loads(rows, self._depths)
        self._path = _Path(
            spins=np.ones(size),
            values=np.r_[1.0, -1.0, np.zeros(2 * size - 1)],
            loads=np.zeros(len(self._loads.signs) + 1),
            losses=np.full(size + 1, self._L[0, 0] ** 2),
            other=np.full(size + 1, np.inf),
            depth=np.ones(1, np.int64),
        )

    @property
    def finished(self) -> bool:
        return not self._path.depth[0]

    def more(self, room: float, budget: int) -> tuple[Ints, int]:
        """The spins of further points whose loss may be within the finite `room`, and the steps taken."""
        found = np.empty((_MOST_POINTS, len(self._L)), np.int8)
        room += _SUM_ERROR * abs(room) + self._margin
        count, steps = _decoding(self._L, self._cuts, self._loads, self._path, room, budget, found)
        return found[:count, self._depths], steps
