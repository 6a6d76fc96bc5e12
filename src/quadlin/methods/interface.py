"""What the scheduler and a method expect of each other."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from quadlin.base.exact import Exact
from quadlin.heuristics.registry import Heuristics
from quadlin.linearization.cuts.rounds import Round
from quadlin.methods.lp.runs import MilpSolver
from quadlin.model.problem import Problem
from quadlin.search.checkpoint_state import Record
from quadlin.search.state import Search, SearchState

S = TypeVar("S", bound=SearchState)

# Works on until the search is done, or for about so many seconds. Returns whether it has more to try.
# It is a `Tree`, or may have the `bound` that it has proved by itself.
Advance = Callable[[float], bool]
# Solves another problem for a search, to which solutions of at most the given value are of no use.
Subsolver = Callable[[Problem, Search, Exact, np.random.Generator], Search]


class Stage(Flag):
    """The points of a solve at which methods are chosen."""

    BEFORE_PRESOLVE = auto()  # of the whole problem, and of each subproblem
    COMPONENT = auto()  # a presolved, connected problem
    MIXED = auto()  # a presolved general model that is not binary
    POOL = auto()  # the k best; such a method offers every point above the cutoff, without dominance rules


@dataclass(frozen=True)
class Job(Generic[S]):
    """What the methods share on one problem. The incumbent and the bound are the search's."""

    search: S
    milp: MilpSolver
    subsolver: Subsolver
    record: Record  # what a checkpoint keeps of this problem
    names: tuple[str, ...] = ()  # of the methods that share the time
    cut_pool: list[Round] = field(default_factory=list)  # the last round of cycle cuts, if there was one

    @cached_property
    def heuristics(self) -> Heuristics:
        assert isinstance(self.search, Search)
        return Heuristics(self.search)


class Method(NamedTuple, Generic[S]):
    """A method is right on whatever it `accepts`, and likely to be quick on what it also `suits`."""

    name: str  # checkpoints store it
    stages: Stage
    start: Callable[[Job[S]], Advance]
    accepts: Callable[[S], bool] = lambda search: True
    suits: Callable[[S], bool] = lambda search: True
    effort: Callable[[S], float] = lambda search: 1.0  # the heuristics' effort before its first slice
    step: str = ""  # its name in a result, if that is another
    chosen_by: str = ""  # the user's `method` that asks for it
    complete: bool = True  # given time, it proves the optimum
    least_work: Callable[[S], float] = lambda search: 0.0  # that one time slice takes
    least_weight: Callable[[S], float] = lambda search: 0.0  # of its work, against that of the best method
    starts_quickly: bool = False  # whether its root takes next to no time
    restarts: bool = False  # whether each time slice begins anew
    # Only if its root is cheap: the work that it may have before the others, if that root is tight.
    patience: Callable[[S], float] = lambda search: 0.0
    waits: Callable[[S], bool] = lambda search: False  # until all the others have had a time slice
    needed: Callable[[S], bool] = lambda search: True  # still, as the search stands
    once: bool = False  # all that it leaves is its bound, so a resumed solve does not repeat it
    instant: bool = False  # so quick that it needs no checkpoint, and runs even after the deadline
    # A fallback shares no time. It runs to the end once all else has had this much work.
    delay: Callable[[S], float] | None = None
