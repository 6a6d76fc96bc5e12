"""A worker's side of a tree on a cluster: it searches some subtrees for a time, and returns what is left."""

import hashlib
import io
import math
import pickle
import threading
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, cast

from quadlin.base.errors import SolverError
from quadlin.base.exact import Exact, round_down
from quadlin.base.parameters import Parameters
from quadlin.model.precision import Precision
from quadlin.model.problem import Problem
from quadlin.modeling.general import GeneralModel
from quadlin.runtime.blas import single_threaded
from quadlin.runtime.control import Control
from quadlin.search.mixed import MixedSearch
from quadlin.search.proof_log import LogEntry
from quadlin.search.run import Run
from quadlin.search.state import Search, SearchState
from quadlin.search.tree import Brancher, Expansion, Tree, TreeParameters

# A worker keeps the methods of so many trees.
_KEPT = 4
_methods: dict[str, "TreeData"] = {}
_own, _lock = threading.local(), threading.Lock()


class TreeData(NamedTuple):
    """What stays the same for all tasks of a tree, pickled, and the source that it needs."""

    source: str
    search: bytes  # how to make one, and the parameters
    brancher: bytes

    @staticmethod
    def of(search: SearchState, brancher: Brancher[Any]) -> "TreeData":
        import cloudpickle  # which comes with Dask, and takes the closures that undo presolve

        class WithoutSearch(cloudpickle.Pickler):  # type: ignore[misc]
            def persistent_id(self, part: object) -> str | None:
                return "search" if part is search else None

        WithoutSearch(stream := io.BytesIO()).dump(brancher)
        own = search.model if isinstance(search, MixedSearch) else cast(Search, search).problem
        return TreeData(_source_digest(), pickle.dumps((own, search.parameters)), stream.getvalue())

    def unpacked(self) -> tuple[SearchState, Brancher[Any]]:
        if self.source != _source_digest():
            raise SolverError("a worker has another version of quadlin; install the same one everywhere")
        own, parameters = pickle.loads(self.search)
        search = _new_search(own, Run(parameters=parameters))

        class WithSearch(pickle.Unpickler):
            def persistent_load(self, _: object) -> SearchState:
                return search

        return search, WithSearch(io.BytesIO(self.brancher)).load()


class Task(NamedTuple):
    nodes: list[Any]
    x: Any
    cutoff: float
    exact_cutoff: Exact
    seconds: float  # no node is begun after these,
    limit: float  # and none goes on after these
    memory: int  # for its queue of open nodes
    seed: int


class Outcome(NamedTuple):
    expansion: Expansion[Any]
    x: Any  # if it is better than the task's
    seconds: float


class _Strict(Precision):
    """Only the whole solve knows what tolerance a value has. Allowing none, a worker never drops too much."""

    def exact_cutoff(self, value: Exact) -> Exact:
        return value

    def cutoff(self, value: Exact) -> float:
        return round_down(value)


def _new_search(own: Problem | GeneralModel, run: Run) -> SearchState:
    if isinstance(own, GeneralModel):
        return MixedSearch(own, run)
    search = Search(own, run)
    search.precision = _Strict(own)
    return search


def _begin(search: SearchState, task: Task, log: list[LogEntry]) -> None:
    """The brancher keeps its one search, which each task begins afresh."""
    parameters = Parameters(
        *search.parameters.sets.values(), replace(search.parameters[TreeParameters], memory=task.memory)
    )
    search.reset(Run(Control(task.limit), task.seed, 1, parameters, log_proof=log.extend))
    if task.x is not None:
        search.offer(task.x)
    search.cutoff, search.exact_cutoff = task.cutoff, task.exact_cutoff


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
    # A method may remember what a cutoff has ruled out, so it starts anew if that cutoff's solution was lost.
    if getattr(_own, "key", None) != key or _own.unpacked[0].cutoff > own_task.cutoff:
        if known is None:
            return None
        _own.unpacked, _own.key = known.unpacked(), key
    search, brancher = _own.unpacked
    return pickle.dumps(_search(search, brancher, own_task))


def _search(search: SearchState, brancher: Brancher[Any], task: Task) -> Outcome:
    """It ends early with a better solution, so that all the others get that."""
    began, entries = time.perf_counter(), list[LogEntry]()
    _begin(search, task, entries)
    tree, known = Tree(search, brancher), search.value
    tree.begin(task.nodes)
    with single_threaded():
        while tree.grow(math.ulp(tree.work + 1)) and search.value == known and not search.done:
            if time.perf_counter() > began + task.seconds:
                break
    children = [node for node in tree.open_nodes()[len(tree.parked) :] if node.bound > search.cutoff]
    expansion = Expansion(children, search.stats.nodes, search.stats.work, entries, tree.parked)
    return Outcome(expansion, search.x if search.value > known else None, time.perf_counter() - began)
