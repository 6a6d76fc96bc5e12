"""What one solve shares across its subproblems."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quadlin.runtime.control import Control
from quadlin.search.proof_log import LogEntry


@dataclass
class Run:
    """What one solve shares across its subproblems."""

    control: Control = field(default_factory=Control)
    seed: int = 0
    threads: int = 1
    on_change: Callable[[], None] = lambda: None
    nodes: int = 0
    work: float = 0.0  # of the trees
    splits: int = 0
    stage: str = "starting"
    method: str = "presolve"
    steps: list[str] = field(default_factory=list)
    tree: Any = None  # the one that is growing
    record: Callable[[Sequence[LogEntry]], None] = lambda entries: None  # for a certificate
    spread: Callable[[Any, float], None] | None = None  # grows a tree on a cluster, up to so much work

    def __post_init__(self) -> None:
        self.rng = np.random.default_rng(self.seed)
        self.lock = threading.RLock()  # no tree changes while it is held

    def note(self, step: str) -> None:
        if step not in self.steps:
            self.steps.append(step)

    def begin(self, method: str) -> None:
        self.stage = self.method = method
        self.note(method)
