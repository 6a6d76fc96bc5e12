"""A search of another problem, whose solutions go to an outer search as they come. Its bounds do not."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

from quadlin.base.exact import Exact
from quadlin.runtime.control import Control
from quadlin.search.run import Run
from quadlin.search.state import SearchState

S = TypeVar("S", bound=SearchState)


def relaying(
    outer: SearchState, create: Callable[[Run], S], restore: Callable[[Any], Any], control: Control
) -> S:
    """It has a run of its own on one thread. `restore` takes its points to those of the `outer` search."""
    relayed: Exact = -math.inf

    def relay() -> None:
        nonlocal relayed
        if (value := inner.value_and_bound()[0]) != relayed and (x := inner.solution()) is not None:
            relayed = value
            outer.offer(restore(x))

    inner = create(Run(control, int(outer.run.rng.integers(2**30)), 1, outer.parameters, on_change=relay))
    return inner
