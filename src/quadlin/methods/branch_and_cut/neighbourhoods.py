"""Searches for solutions in small boxes: around the LP's point, around the incumbent, or between the two."""

import numpy as np

from quadlin.base.arrays import Bools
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
            points = [model.given(point)] * (kind != _NEAR_THE_INCUMBENT) + [incumbent] * (kind != _NEAR_THE_LP)
            values, box = np.array([model.own_values(given) for given in points]), whole.bounds.copy()
            is_confined = model.milp.integer & ~_some_rows(model, self._free_shares[kind], rng)
            confined = np.flatnonzero(is_confined[: values.shape[1]])
            ends = np.floor(values.min(axis=0) + FRACTIONAL), np.ceil(values.max(axis=0) - FRACTIONAL)
            box[:, confined] = np.clip(np.array(ends)[:, confined], *box[:, confined])
            is_finished = own.search_within(whole, box, tuning.neighbourhood_work + total_work / 100)
            self._free_shares[kind] = np.clip(self._free_shares[kind] + (_STEP if is_finished else -_STEP), 0, _MOST_FREE)
            self._wasted[kind] += (own.work - before) * (search.value == value)


def _some_rows(model: CompactModel, share: float, rng: np.random.Generator) -> Bools:
    """About this share of the columns. They are those of whole rows of one length, as far as there are any."""
    A, n = model.linear.A, len(model.origin)
    is_free, lengths = np.zeros(len(model.milp.costs), bool), np.diff(A.indptr)
    is_short = (lengths > 0) & (lengths <= share * n)
    if is_short.any():
        length = rng.choice(lengths[is_short], p=lengths[is_short] / lengths[is_short].sum())
        is_free[A[rng.permutation(np.flatnonzero(lengths == length))[: round(share * n / length)]].indices] = True
    is_free[:n] |= rng.random(n) < share - is_free.sum() / n
    return is_free
