"""A mixed model with some of its integers fixed, for large neighbourhood search."""

from dataclasses import replace
from functools import partial

import numpy as np

from quadlin.base.arrays import Bools, Floats, from_entries
from quadlin.model.encoding import INTEGER
from quadlin.runtime.control import Control
from quadlin.search.mixed import MixedSearch
from quadlin.search.relay import relaying
from quadlin.search.state import SearchState
from quadlin.solving import decomposition, mixed
from quadlin.solving.neighbourhoods import Restrictions


class MixedRestrictions(Restrictions):
    """Continuous variables are always free."""

    search: MixedSearch

    def __init__(self, search: MixedSearch) -> None:
        model, (_, i, j, q) = search.model, search.model.products
        super().__init__(
            search, model.linear[1:], from_entries(i, j, abs(q), (model.n, model.n)), model.kinds == INTEGER
        )

    def _solved(self, x: Floats, is_fixed: Bools, control: Control) -> SearchState:
        model, (lower, upper) = self.search.model, self.search.model.bounds
        # Invariant: the bounds only narrow, so the whole is unbounded if this model is.
        model = replace(
            model, bounds=np.where(is_fixed, [np.maximum(x, lower), np.minimum(x, upper)], model.bounds)
        )
        inner = relaying(self.search, partial(MixedSearch, model), np.asarray, control)
        inner.offer(x)
        mixed.solve(inner, model, decomposition.plain_scheduler(inner.run.seed))
        return inner

    def violated(self, x: Floats) -> Bools:
        return self.search.evaluator.violated(x)[1:]
