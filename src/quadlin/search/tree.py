"""The one tree: best bound first on several threads, and depth first once open nodes fill their memory."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from quadlin.search.blas import single_threaded
from quadlin.search.state import Search
from quadlin.search.supervision import on_threads

# Bytes of open nodes in the shared queue. Beyond them, each thread holds one path of the tree at most.
MEMORY = 256 << 20
# What Python spends on a node beside its arrays.
_NODE_OVERHEAD = 600
# Each time the work has grown this many times over, the heuristic gets another turn.
_GROWTH = 4
# No call is quicker than this. So a turn also ends if each call returns at once with a rejected point.
_LEAST_WORK = 1e-4


class Node(Protocol):
    """Plain data: some of the solutions, none of which is worth more than `bound`."""

    @property
    def bound(self) -> float: ...

    @property
    def bytes(self) -> int: ...


N = TypeVar("N", bound=Node)


class Expansion(NamedTuple, Generic[N]):
    """The open `children` of a node, most promising last; the `nodes` searched; and the work that took.

    Work is an estimate of seconds from counted steps. A clock would make runs differ.
    """

    children: Sequence[N]
    nodes: int
    work: float


class Brancher(Protocol[N]):
    """What a method gives the tree."""

    def root(self) -> N: ...

    def expand(self, node: N, rng: np.random.Generator) -> Expansion[N]:
        """Any thread may call this, and it must not change `node`.

        Invariant: each feasible point of `node` is in a child, was offered, or is worth at most the cutoff.
        """


class Tree(Generic[N]):
    """`improve` is a heuristic, which first runs after `first_turn` of work."""

    def __init__(
        self,
        search: Search,
        brancher: Brancher[N],
        improve: Callable[[], None] = lambda: None,
        first_turn: float = math.inf,
    ) -> None:
        self.search, self.brancher, self._improve, self._next_turn = search, brancher, improve, first_turn
        self.work, self.bytes, self.peak_bytes = 0.0, 0, 0
        self._queue: list[tuple[float, int, N]] = []
        # What each thread holds: its own nodes, with the one under way last.
        self._stacks: list[list[N]] = [[] for _ in range(search.run.threads)]
        self._rngs = search.run.rng.spawn(search.run.threads)
        self._changed, self._order = threading.Condition(), itertools.count()
        self._pause_at = math.inf
        self._stacks[0].append(brancher.root())

    def grow(self, work: float = math.inf) -> bool:
        """Search until the search is done, or for this much more work. Returns whether nodes are left."""
        self._pause_at = self.work + work
        on_threads(self._work, len(self._stacks))
        return not self.search.closed

    def pause(self) -> None:
        """Let `grow` return once the nodes under way are finished."""
        with self._changed:
            self._pause_at = -math.inf
            self._changed.notify_all()

    def _work(self, thread: int) -> None:
        stack = self._stacks[thread]
        try:
            with single_threaded():
                while (node := self._take(stack)) is not None:
                    expansion: Expansion[N] = Expansion((), 0, 0.0)
                    if node.bound > self.search.cutoff:
                        expansion = self.brancher.expand(node, self._rngs[thread])
                    if self._replace(stack, expansion):
                        self._improve()
        finally:  # also after an error, which the other threads must not wait out
            self.pause()

    def _take(self, stack: list[N]) -> N | None:
        """The node to expand. It stays on the stack, so that its bound still counts."""
        with self._changed:
            while not self.search.done and self.work < self._pause_at:
                if self._queue and not stack:
                    stack.append(heapq.heappop(self._queue)[2])
                    self.bytes -= stack[0].bytes + _NODE_OVERHEAD
                if stack:
                    return stack[-1]
                self._changed.wait()
        return None

    def _replace(self, stack: list[N], expansion: Expansion[N]) -> bool:
        """Put a node's children in its place. Returns whether it is the heuristic's turn."""
        search = self.search
        with self._changed:
            stack.pop()
            for child in expansion.children:
                self._keep(stack, child)
            search.run.nodes += expansion.nodes
            search.run.work += expansion.work
            self.work += max(expansion.work, _LEAST_WORK)
            held = (node.bound for own in self._stacks for node in own)
            highest = max([-self._queue[0][0] if self._queue else -math.inf, *held])
            # The closing rule: what is not in an open node is worth at most the cutoff.
            if highest > search.cutoff:
                search.tighten(max(highest, search.value))
            else:
                search.close()
            self._changed.notify_all()
            turn = self.work >= self._next_turn
            if turn:
                self._next_turn = _GROWTH * self.work
            return turn and not search.done

    def _keep(self, stack: list[N], node: N) -> None:
        size = node.bytes + _NODE_OVERHEAD
        if self._queue and self.bytes + size > MEMORY:  # an empty queue would leave the other threads idle
            stack.append(node)
            return
        heapq.heappush(self._queue, (-node.bound, -next(self._order), node))
        self.bytes += size
        self.peak_bytes = max(self.peak_bytes, self.bytes)
