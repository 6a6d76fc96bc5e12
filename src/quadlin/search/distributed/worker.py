"""A worker's side of a tree on a cluster: it searches some subtrees for a time, and returns what is left."""

import hashlib
import io
import math
import pickle
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from quadlin.base.arrays import Ints
from quadlin.base.errors import SolverError
from quadlin.base.exact import Exact, round_down
from quadlin.base.parameters import Parameters
from quadlin.model.precision import Precision
from quadlin.model.problem import Problem
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.control import Control
from quadlin.search.proof_log import LogEntry
from quadlin.search.run import Run
from quadlin.search.state import Search
from quadlin.search.tree import Brancher, Expansion, Tree, TreeParameters

# A worker keeps the methods of so many trees.
_KEPT = 4
_methods: dict[str, "TreeData"] = {}
_own, _lock = threading.local(), threading.Lock()


class TreeData(NamedTuple):
    """What stays the same for all tasks of a tree, pickled, and the source that it needs."""

    source: str
    problem: bytes  # with the parameters
    brancher: bytes

    @staticmethod
    def of(search: Search, brancher: Brancher[Any]) -> "TreeData":
        class WithoutSearch(pickle.Pickler):
            def persistent_id(self, part: object) -> str | None:
                return "search" if part is search else None

        WithoutSearch(stream := io.BytesIO()).dump(brancher)
        problem = pickle.dumps((search.problem, search.parameters))
        return TreeData(_source_digest(), problem, stream.getvalue())

    def unpacked(self) -> tuple["_WorkerSearch", Brancher[Any]]:
        if self.source != _source_digest():
            raise SolverError("a worker has another version of quadlin; install the same one everywhere")
        search = _WorkerSearch(*pickle.loads(self.problem))

        class WithSearch(pickle.Unpickler):
            def persistent_load(self, _: object) -> Search:
                return search

        return search, WithSearch(io.BytesIO(self.brancher)).load()


class Task(NamedTuple):
    nodes: list[Any]
    x: Ints | None
    cutoff: float
    exact_cutoff: Exact
    seconds: float  # no node is begun after these,
    limit: float  # and none goes on after these
    depth_first: bool
    seed: int


class Outcome(NamedTuple):
    expansion: Expansion[Any]
    x: Ints | None  # if it is better than the task's
    seconds: float


class _Strict(Precision):
    """Only the whole solve knows what tolerance a value has. Allowing none, a worker never drops too much."""

    def exact_cutoff(self, value: Exact) -> Exact:
        return value

    def cutoff(self, value: Exact) -> float:
        return round_down(value)


class _WorkerSearch(Search):
    """The brancher keeps this one search, which each task begins afresh."""

    def __init__(self, problem: Problem, parameters: Parameters) -> None:
        super().__init__(problem, Run(parameters=parameters))
        self._sets = list(parameters.sets.values())

    def begin(self, task: Task, log: list[LogEntry]) -> None:
        parameters = Parameters(*self._sets, *[TreeParameters(memory=0)] * task.depth_first)
        run = Run(Control(task.limit), task.seed, 1, parameters, log_proof=log.extend)
        super().__init__(self.problem, run)
        self.precision = _Strict(self.problem)
        if task.x is not None:
            self.offer(task.x)
        self.cutoff, self.exact_cutoff = task.cutoff, task.exact_cutoff


@cache
def _source_digest() -> str:
    """Nodes mean the same only to the same code, and a version number does not tell commits apart."""
    texts = sorted(path.read_text("utf-8") for path in Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256("".join(texts).encode()).hexdigest()


def work_on(key: str, method: bytes | None, task: bytes) -> bytes | None:
    """The `Outcome`, or None if this worker lacks the `TreeData` of that key. All three are pickled."""
    with _lock:
        if method is not None:
            _methods[key] = pickle.loads(method)
        known = _methods.get(key)
        for old in list(_methods)[:-_KEPT]:
            del _methods[old]
    own_task: Task = pickle.loads(task)
    # A method may remember what an earlier cutoff has ruled out. If that task's solution was lost, so is the method.
    if getattr(_own, "key", None) != key or _own.unpacked[0].cutoff > own_task.cutoff:
        if known is None:
            return None
        _own.unpacked, _own.key = known.unpacked(), key
    search, brancher = _own.unpacked
    return pickle.dumps(_search(search, brancher, own_task))


def _search(search: _WorkerSearch, brancher: Brancher[Any], task: Task) -> Outcome:
    """It ends early with a better solution, so that all the others get that."""
    began, entries = time.perf_counter(), list[LogEntry]()
    search.begin(task, entries)
    tree, known = Tree(search, brancher), search.value
    tree.begin(task.nodes)
    with single_threaded():
        while tree.grow(math.ulp(tree.work + 1)) and search.value == known and not search.done:
            if time.perf_counter() > began + task.seconds:
                break
    children = [node for node in tree.open_nodes()[len(tree.parked) :] if node.bound > search.cutoff]
    expansion = Expansion(children, search.stats.nodes, search.stats.work, entries, tree.parked)
    return Outcome(expansion, search.x if search.value > known else None, time.perf_counter() - began)
