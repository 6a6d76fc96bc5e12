"""What a solve has learnt about each of its subproblems, so that another solve can go on from there.

The other one reduces and splits the problem again, and knows each subproblem by its digest. So all that is
kept here is true of a subproblem however it was reached, and one that never comes up again does no harm.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from quadlin.base.exact import Exact
from quadlin.search.state import SearchState
from quadlin.search.tree import Tree
from quadlin.search.validation import require, typed_like


@dataclass
class Record:
    """`x` and `bound` hold in any case. The rest holds for a search whose cutoff is at least `cutoff`."""

    x: Any = None
    bound: Exact = math.inf
    cutoff: float = -math.inf
    closed: bool = False
    trees: dict[str, Any] = field(default_factory=dict)  # by method: a Tree, or its saved work and nodes
    notes: dict[str, Any] = field(default_factory=dict)  # plain data that steers the work, and proves nothing

    @staticmethod
    def of(saved: dict[str, Any]) -> "Record":
        require(saved.keys() == vars(Record()).keys())
        record = Record(**saved)
        typed_like([0.0], [record.bound, record.cutoff, *(tree["work"] for tree in record.trees.values())])
        require(not math.isnan(record.bound) and not math.isnan(record.cutoff))
        require(isinstance(record.closed, bool) and isinstance(record.notes, dict))
        require(all(isinstance(tree["nodes"], list) for tree in record.trees.values()))
        require(record.x is None or (isinstance(record.x, np.ndarray) and record.x.ndim == 1))
        return record

    def resumed(self, name: str, tree: Tree[Any]) -> Tree[Any]:
        """The tree, which goes on from the saved one of this name, and is saved in its place.

        Its brancher's `fits(node)` says whether a saved node has sizes and indices that its kernels can take.
        """
        if saved := self.trees.get(name):
            brancher: Any = tree.brancher
            nodes = typed_like([brancher.root()], saved["nodes"])
            require(all(brancher.fits(node) and not math.isnan(node.bound) for node in nodes))
            tree.begin(nodes, saved["work"])
        self.trees[name] = tree
        return tree

    def note(self, name: str, model: Any) -> Any:
        """The saved note of this name, or else the model."""
        return typed_like(model, self.notes[name]) if name in self.notes else model


class CheckpointState:
    """Without `records` it keeps nothing, and costs nothing."""

    def __init__(self, records: dict[str, Record] | None = None) -> None:
        self._records = records
        self._searches: dict[str, SearchState] = {}  # those under way

    @contextmanager
    def of(self, search: SearchState) -> Iterator[Record]:
        """Give the search what is known of its problem, and keep what it finds."""
        if self._records is None:
            yield Record()
            return
        key, lock = search.key, search.stats.lock
        if key in self._searches:  # an outer stage keeps it already
            yield self._records[key] if self._searches[key] is search else Record()
            return
        with lock:
            self._records[key] = record = _restored(self._records.get(key, Record()), search)
            self._searches[key] = search
        yield record
        with lock:  # after an error or a stop, it is still under way
            if search.closed or not search.control.stopped:
                self._records[key] = _current(replace(record, trees={}), self._searches.pop(key))

    def snapshot(self) -> dict[str, Record]:
        """As plain data. The caller holds the run's lock, so that no tree changes meanwhile."""
        assert self._records is not None
        under_way = {key: _current(self._records[key], search) for key, search in self._searches.items()}
        return self._records | under_way


def _restored(record: Record, search: SearchState) -> Record:
    if record.x is not None:
        require(search.fits(record.x))
        search.offer(record.x)
    if search.cutoff < record.cutoff:  # its trees have dropped points that are of use now
        record = Record(record.x, record.bound)
    (search.conclude if record.closed else search.tighten)(max(record.bound, search.value))
    return record


def _current(record: Record, search: SearchState) -> Record:
    trees = {
        name: {"work": tree.work, "nodes": tree.open_nodes()} if isinstance(tree, Tree) else tree
        for name, tree in record.trees.copy().items()
        if not isinstance(tree, Tree) or tree.begun
    }
    # In this order: the cutoff covers what the trees have dropped, and the solution justifies the cutoff.
    closed, bound, cutoff = search.closed, search.value_and_bound(with_unverified=False)[1], search.cutoff
    return Record(search.solution(), bound, cutoff, closed, {} if closed else trees, record.notes.copy())
