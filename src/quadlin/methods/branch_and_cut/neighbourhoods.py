"""Searches for solutions in small boxes: around the LP's point, around the incumbent, or between the two."""

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.linearization.compact.model import CompactModel
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.branch_and_cut.subtree import Box
from quadlin.methods.branch_and_cut.worker import Worker

# The first two are known as RENS and RINS.
_NEAR_THE_LP, _BETWEEN, _NEAR_THE_INCUMBENT = range(3)
# The share of the integers that a kind leaves free moves by this much after each search.
_STEP, _MOST_FREE = 0.05, 0.9


class Neighbourhoods:
    """The kind that has wasted the least work is next. The threads share this."""

    def __init__(self) -> None:
        self._wasted, self._free_shares = np.zeros(3), np.array([0.0, 0.0, 2 * _STEP])

    def search(self, own: Worker, whole: Box, total_work: float, rng: np.random.Generator) -> None:
        """Until the searches that found nothing have had their share of the total work."""
        search, tuning, model, point = own.search, own.tuning, own.model, own.subtree.point
        while point is not None and self._wasted.sum() < tuning.heuristic_share * total_work:
            if search.done or whole.bound <= search.cutoff:
                return
            incumbent, value, before = own.subtree.host.incumbent, search.value, own.work
            kind = _NEAR_THE_LP if incumbent is None else int(self._wasted.argmin())
            points = [] if kind == _NEAR_THE_INCUMBENT else [model.given(point)]
            points += [] if kind == _NEAR_THE_LP or incumbent is None else [incumbent]
            choose = _some_sums if len(_added_sums(model)) > 2 and rng.random() < 0.5 else _some_rows
            box = _confined(model, whole.bounds, points, choose(model, self._free_shares[kind], rng))
            is_finished = own.search_within(whole, box, tuning.neighbourhood_work + total_work / 100)
            share = self._free_shares[kind] + (_STEP if is_finished else -_STEP)
            self._free_shares[kind] = min(max(share, 0), _MOST_FREE)
            self._wasted[kind] += (own.work - before) * (search.value == value)


def _confined(model: CompactModel, box: Floats, points: list[Floats], is_free: Bools) -> Floats:
    """Each integer that is not free gets the range of its values at these points."""
    values, box = np.array([model.own_values(point) for point in points]), box.copy()
    confined = np.flatnonzero((model.milp.integer & ~is_free)[: values.shape[1]])
    ends = np.floor(values.min(axis=0) + FRACTIONAL), np.ceil(values.max(axis=0) - FRACTIONAL)
    box[:, confined] = np.clip(np.array(ends)[:, confined], *box[:, confined])
    return box


def _added_sums(model: CompactModel) -> Ints:
    """Those of integers, whose squares were recovered from products."""
    return model.squares.sums[model.origin[model.squares.sums] >= len(model.kept)]


def _some_sums(model: CompactModel, share: float, rng: np.random.Generator) -> Bools:
    """The columns in this share of the squared sums, and in two at least."""
    sums, A = _added_sums(model), abs(model.linear.A)
    is_free = np.isin(np.arange(A.shape[1]), rng.permutation(sums)[: max(2, round(share * len(sums)))])
    for _ in range(2):  # through the counts to the bits
        is_free |= (A @ (is_free & (model.origin >= len(model.kept))) > 0) @ A > 0
    return np.pad(is_free, (0, len(model.terms.columns)))


def _some_rows(model: CompactModel, share: float, rng: np.random.Generator) -> Bools:
    """About this share of the columns: those of whole rows of one length, as far as there are any."""
    A, n = model.linear.A, len(model.origin)
    is_free, lengths = np.zeros(len(model.milp.costs), bool), np.diff(A.indptr)
    if len(short := lengths[(lengths > 0) & (lengths <= share * n)]):
        length = rng.choice(short, p=short / short.sum())
        rows = rng.permutation(np.flatnonzero(lengths == length))[: round(share * n / length)]
        is_free[A[rows].indices] = True
    is_free[:n] |= rng.random(n) < share - is_free.sum() / n
    return is_free
