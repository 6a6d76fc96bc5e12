"""The one tree: best bound first on several threads, and depth first once open nodes fill their memory."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from quadlin.base.parameters import ParameterSet
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.threads import on_threads
from quadlin.search.proof_log import LogEntry
from quadlin.search.state import SearchState

# What Python spends on a node beside its arrays.
_NODE_OVERHEAD = 600
# No call is quicker than this. So a time slice also ends if each call returns at once with a rejected point.
_LEAST_WORK = 1e-4


class TreeParameters(ParameterSet):
    memory: int = 256 << 20  # bytes of open nodes in the queue; the others go on a stack, depth first
    local_work: float = 0.2  # before a cluster takes part: the root, and all of a small tree
    heuristic_growth: float = 4  # the heuristic runs again each time the work has grown by this factor


class Node(Protocol):
    """A NamedTuple of plain data: some of the solutions, none of which is worth more than `bound`.

    Checkpoints store it field by field, so its fields and their meaning are part of that format.
    """

    @property
    def bound(self) -> float: ...


N = TypeVar("N", bound=Node)


class Expansion(NamedTuple, Generic[N]):
    """The open `children` of a node, most promising last; the `nodes` searched; and the work that took.

    Work is an estimate of seconds from counted steps. A clock would make runs differ.
    """

    children: Sequence[N]
    nodes: int
    work: float
    entries: Sequence[LogEntry] = ()  # for a certificate
    parked: Sequence[N] = ()  # nodes that it can neither close nor split; they stay open


class Brancher(Protocol[N]):
    """What a method gives the tree. Workers of a cluster get a pickled copy, with a search of their own."""

    def root(self) -> N: ...

    def expand(self, node: N, rng: np.random.Generator) -> Expansion[N]:
        """Any thread may call this, and it must not change `node`.

        Invariant: each feasible point of `node` is in a child, was offered, or is worth at most the cutoff.
        """


def _array_bytes(part: object) -> int:
    return sum(map(_array_bytes, part)) if isinstance(part, tuple) else getattr(part, "nbytes", 0)


class Tree(Generic[N]):
    """`improve` is a heuristic, which first runs after `first_heuristic` of work.
    A cluster has no part in a tree that `is_local`. One that `settles` ends once its bound is within the
    search's error budget. Any other does so only if a parked node has that bound.

    Invariant: while the run's lock is free, each feasible point is in an open node or worth at most the
    cutoff. A node that is lent to a thread or a task stays open until its expansion has come back.
    """

    def __init__(
        self,
        search: SearchState,
        brancher: Brancher[N],
        improve: Callable[[], None] = lambda: None,
        first_heuristic: float = math.inf,
        is_local: bool = False,
        settles: bool = False,
    ) -> None:
        self.search, self.brancher = search, brancher
        self._distribute = None if is_local else search.run.distribute
        self._settles = settles
        self.improve, self._next_heuristic = improve, first_heuristic
        self.work, self.nodes, self.bytes, self.peak_bytes = 0.0, 0, 0, 0
        self._parameters = search.parameters[TreeParameters]
        self._queue: list[tuple[float, int, N]] = []
        self._stack: list[N] = []
        self.parked: list[N] = []
        self._lent: dict[int, list[N]] = {}
        self._rngs = search.run.rng.spawn(search.run.threads)
        self._changed, self._order = threading.Condition(search.stats.lock), itertools.count()
        self._pause_at, self.begun = math.inf, False
        self.bound = math.inf  # of its open nodes

    def begin(self, nodes: Iterable[N], work: float = 0.0) -> None:
        """Start from these open nodes, which took this much work, and not from the root."""
        with self._changed:
            self.begun, self.work = True, work
            if work >= self._next_heuristic:
                self._next_heuristic = self._parameters.heuristic_growth * work
            self._add(nodes)

    def open_nodes(self) -> list[N]:
        """The parked ones come first."""
        with self._changed:
            queued = (entry[2] for entry in sorted(self._queue, reverse=True))
            return [*self.parked, *queued, *self._stack, *itertools.chain(*self._lent.values())]

    def open_bounds(self) -> list[float]:
        with self._changed:
            return [-entry[0] for entry in self._queue] + self._unqueued_bounds()

    @property
    def waiting(self) -> int:
        return len(self._queue) + len(self._stack)

    @property
    def is_full(self) -> bool:
        return bool(self._stack)

    def __call__(self, work: float) -> bool:
        return self.grow(work)

    def grow(self, work: float = math.inf, threads: int = 0) -> bool:
        """Search until the search is done, or for this much more work. Returns whether nodes are left.

        By default it has all the threads.
        """
        if not self.begun:
            self.begin([self.brancher.root()])
        run, end = self.search.run, self.work + work
        run.stats.tree = self
        self._pause_at = min(end, self._parameters.local_work) if self._distribute else end
        on_threads(self._work, threads or len(self._rngs))
        if self._distribute and self.work < end and not self.search.done:
            self._distribute(self, end)
        run.stats.tree = None if run.stats.tree is self else run.stats.tree
        return not (self.search.closed or (self.parked and not self.waiting))

    def pause(self) -> None:
        """Let the threads return once the nodes under way are finished."""
        with self._changed:
            self._pause_at = -math.inf
            self._changed.notify_all()

    def lend(self, count: int) -> list[N]:
        """The next nodes to expand, the first one last. There are none if none is waiting."""
        with self._changed:
            nodes = [self._pop() for _ in range(min(count, self.waiting))][::-1]
            if nodes:
                self._lent[id(nodes)] = nodes
            return nodes

    def replace(self, lent: list[N], expansion: Expansion[N]) -> bool:
        """Put their children in the place of lent nodes. Returns whether the heuristic is due."""
        run = self.search.run
        with self._changed:
            if expansion.entries:  # first, for if this fails, the nodes must stay open
                run.log_proof(expansion.entries)
            del self._lent[id(lent)]
            run.stats.nodes += expansion.nodes
            self.nodes += expansion.nodes
            run.stats.work += expansion.work
            self.work += max(expansion.work, _LEAST_WORK)
            self.parked += expansion.parked
            self._add(expansion.children)
            is_due = self.work >= self._next_heuristic
            if is_due:
                self._next_heuristic = self._parameters.heuristic_growth * self.work
            return is_due and not self.search.done

    def _work(self, thread: int) -> None:
        try:
            with single_threaded():
                while lent := self._wait_for_node():
                    expansion: Expansion[N] = Expansion((), 0, 0.0)
                    if lent[0].bound > self.search.cutoff:
                        expansion = self.brancher.expand(lent[0], self._rngs[thread])
                    if self.replace(lent, expansion):
                        self.improve()
        finally:  # also after an error, which the other threads must not wait out
            self.pause()

    def _wait_for_node(self) -> list[N]:
        with self._changed:
            while not self.search.done and self.work < self._pause_at and (self.waiting or self._lent):
                if lent := self.lend(1):
                    return lent
                self._changed.wait()
        return []

    def _pop(self) -> N:
        if self._stack:
            return self._stack.pop()
        node = heapq.heappop(self._queue)[2]
        self.bytes -= _array_bytes(node) + _NODE_OVERHEAD
        return node

    def _add(self, nodes: Iterable[N]) -> None:
        search = self.search
        for node in nodes:
            size = _array_bytes(node) + _NODE_OVERHEAD
            if self.bytes + size > self._parameters.memory:
                self._stack.append(node)
            else:
                heapq.heappush(self._queue, (-node.bound, -next(self._order), node))
                self.bytes += size
        self.peak_bytes = max(self.peak_bytes, self.bytes)
        self.bound = highest = max(
            [-self._queue[0][0] if self._queue else -math.inf, *self._unqueued_bounds()]
        )
        # The closing rule: what is not in an open node is worth at most the cutoff.
        if highest > search.cutoff:
            search.tighten(max(highest, search.value))
            if self._settles or any(node.bound == highest for node in self.parked):
                search.settle()
        else:
            search.close()
        self._changed.notify_all()

    def _unqueued_bounds(self) -> list[float]:
        return [node.bound for node in itertools.chain(self._stack, self.parked, *self._lent.values())]
