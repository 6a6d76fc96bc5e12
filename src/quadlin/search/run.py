"""What one solve shares across its subproblems."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from quadlin.base.parameters import Parameters
from quadlin.runtime.control import Control
from quadlin.search.proof_log import LogEntry


@dataclass
class Statistics:
    """What a solve has done so far."""

    nodes: int = 0
    work: float = 0.0  # of the trees, in seconds that are estimated from counted steps
    heuristic_seconds: float = 0.0  # by the clock
    splits: int = 0  # of problems on which a MILP solver's bound could not be verified
    stage: str = "starting"  # for the progress
    method: str = "presolve"
    steps: list[str] = field(default_factory=list)
    tree: Any = None  # the one that is growing
    lock: Any = field(default_factory=threading.RLock)  # no tree changes while it is held

    def note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)

    def begin(self, method: str) -> None:
        self.stage = self.method = method
        self.note(method)


@dataclass(frozen=True)
class Run:
    """The settings of a solve, and where its events go."""

    control: Control = field(default_factory=Control)
    seed: int = 0
    threads: int = 1
    parameters: Parameters = field(default_factory=Parameters)
    stats: Statistics = field(default_factory=Statistics)
    on_change: Callable[[], None] = lambda: None  # of the incumbent or the bound
    log_proof: Callable[[Sequence[LogEntry]], None] = lambda entries: None  # for a certificate
    distribute: Callable[[Any, float], None] | None = None  # grows a tree on a cluster, up to so much work

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)
