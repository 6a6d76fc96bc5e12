"""The tree: best bound first on several threads, and depth first once the open nodes fill their memory."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from quadlin.arrays import Ints
from quadlin.methods.semidefinite.blas import single_threaded
from quadlin.methods.semidefinite.bounding import Bounder, Branch, Tuning
from quadlin.search.state import Search

# Each time the tree has grown this many times over, the heuristic gets another turn.
_GROWTH = 4
_FIRST_TURN = 8


class Tree:
    def __init__(
        self, search: Search, polish: Callable[[Ints], None], improve: Callable[[], None], tuning: Tuning
    ) -> None:
        self.search, self.improve, self.tuning = search, improve, tuning
        self.bounder = Bounder(search, polish, tuning)
        self.nodes = self.bytes = self.peak_bytes = 0
        self._heap: list[tuple[float, int, Branch]] = []
        # What each thread holds: its own nodes, with the one under way last.
        self._stacks: list[list[Branch]] = [[] for _ in range(search.run.threads)]
        self._changed, self._order = threading.Condition(), itertools.count()
        self._next_turn, self._failed = _FIRST_TURN, False

    def solve(self) -> None:
        run = self.search.run
        with single_threaded():
            run.nodes += 1
            self._finish(self._stacks[0], self.bounder.process(self.bounder.root(), run.rng))
            if self.search.done:
                return
            with ThreadPoolExecutor(run.threads, "quadlin-node") as pool:
                list(pool.map(self._work, self._stacks, run.rng.spawn(run.threads)))

    def _work(self, stack: list[Branch], rng: np.random.Generator) -> None:
        try:
            while branch := self._take(stack):
                is_open = branch.bound > self.search.cutoff
                children = self.bounder.process(branch, rng) if is_open else []
                with self._changed:
                    stack.pop()
                    self.nodes += is_open
                    self.search.run.nodes += is_open
                    self._finish(stack, children)
                    turn = self.nodes >= self._next_turn
                    self._next_turn *= _GROWTH if turn else 1
                if turn:
                    self.improve()
        except BaseException:
            self._failed = True
            raise
        finally:
            with self._changed:
                self._changed.notify_all()

    def _take(self, stack: list[Branch]) -> Branch | None:
        with self._changed:
            while not (self.search.done or self._failed):
                if self._heap and not stack:
                    stack.append(heapq.heappop(self._heap)[2])
                    self.bytes -= stack[0].parent.bytes
                if stack:
                    return stack[-1]
                self._changed.wait()
        return None

    def _finish(self, stack: list[Branch], children: list[Branch]) -> None:
        with self._changed:
            for child in children:
                if self.bytes + child.parent.bytes > self.tuning.memory:
                    stack.append(child)
                    continue
                heapq.heappush(self._heap, (-child.bound, -next(self._order), child))
                self.bytes += child.parent.bytes
                self.peak_bytes = max(self.peak_bytes, self.bytes)
            held = (branch.bound for own in self._stacks for branch in own)
            highest = max([-self._heap[0][0] if self._heap else -math.inf, *held])
            self.search.tighten(highest if highest > self.search.cutoff else self.search.value)
            self._changed.notify_all()
