"""What branch and cut needs to know of the search that it works for."""

from abc import ABC, abstractmethod

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints
from quadlin.base.exact import Exact
from quadlin.search.state import SearchState


class Host(ABC):
    """It takes and gives solutions on the given columns. Only a model with all those columns has switches."""

    search: SearchState
    is_discrete: bool  # whether all of them are integers
    orientation: Ints = np.empty(0, np.int64)  # 1 for each that is the complement of the search's variable

    @property
    @abstractmethod
    def incumbent(self) -> Floats | None: ...

    @abstractmethod
    def complete(self, x: Floats) -> Exact:
        """Offer the best point with these integers. Returns its value, or -inf."""

    @abstractmethod
    def improve(self, x: Floats) -> None:
        """Look for a solution near a fractional point."""

    def round_quickly(self, x: Floats) -> None:  # noqa: B027 (most hosts have no such way)
        """The same in next to no time, while the root is still under way."""

    def open_in_violated_row(self, x: Floats, is_open: Bools) -> Bools | None:
        """If the integral point violates a row of the search itself, the open columns of such a row."""
        return None

    def upper_sides(self, box: Floats) -> Floats | None:
        """Of the model's rows, if they depend on the box."""
        return None

    def violations(self, x: Floats) -> Floats | None:
        """For each value and column, how far the point violates the rows that this value switches on."""
        return None

    def unbounded(self, box: Floats) -> tuple[Floats, int | None]:
        """For a box whose LP may be unbounded: a point to branch at, and perhaps the column for that."""
        return np.clip(0, *box), None

    @abstractmethod
    def is_settled(self, bound: float) -> bool:
        """Whether a node with a solution and this bound had better be parked than split."""
