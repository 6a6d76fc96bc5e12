"""What a solve has learnt about each of its subproblems, so that another solve can go on from there.

The other one reduces and splits the problem again, and knows each subproblem by its digest. So all that is
kept here is true of a subproblem however it was reached, and one that never comes up again does no harm.
"""

import hashlib
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from quadlin.arrays import Ints
from quadlin.digest import digest
from quadlin.exact import Exact
from quadlin.search.state import Search
from quadlin.search.tree import Tree


@dataclass
class Record:
    """`x` and `bound` hold in any case. The rest holds for a search whose cutoff is at least `cutoff`."""

    x: Ints | None = None
    bound: Exact = math.inf
    cutoff: float = -math.inf
    closed: bool = False
    trees: dict[str, Any] = field(default_factory=dict)  # by method: a Tree, or its saved work and nodes
    notes: dict[str, Any] = field(default_factory=dict)  # plain data that steers the work, and proves nothing

    def grown(self, name: str, tree: Tree[Any]) -> Tree[Any]:
        """The tree, which goes on from the saved one of this name, and is saved in its place."""
        if saved := self.trees.get(name):
            root = tree.brancher.root()
            tree.begin([_like(root, node) for node in saved["nodes"]], saved["work"])
        self.trees[name] = tree
        return tree


def _like(model: Any, data: Any) -> Any:
    """A NamedTuple comes back from a file as a dict."""
    if not isinstance(data, dict):
        return data
    return type(model)(**{name: _like(getattr(model, name), part) for name, part in data.items()})


def _key(search: Search) -> str:
    slack = search.problem.rows.slack.tolist()
    return hashlib.sha256(f"{digest(search.problem)}{slack}".encode()).hexdigest()


class Memory:
    """Without `records` it keeps nothing, and costs nothing."""

    def __init__(self, records: dict[str, Record] | None = None) -> None:
        self._records = records
        self._searches: dict[str, Search] = {}  # those under way

    @contextmanager
    def of(self, search: Search) -> Iterator[Record]:
        """Give the search what is known of its problem, and keep what it finds."""
        if self._records is None:
            yield Record()
            return
        key, lock = _key(search), search.run.lock
        if key in self._searches:  # an outer stage keeps it already
            yield self._records[key] if self._searches[key] is search else Record()
            return
        with lock:
            self._records[key] = record = _recalled(self._records.get(key, Record()), search)
            self._searches[key] = search
        yield record
        with lock:  # after an error or a stop, it is still under way
            if search.closed or not search.control.stopped:
                self._records[key] = _as_it_stands(replace(record, trees={}), self._searches.pop(key))

    def snapshot(self) -> dict[str, Record]:
        """As plain data. The caller holds the run's lock, so that no tree changes meanwhile."""
        assert self._records is not None
        under_way = {key: _as_it_stands(self._records[key], search) for key, search in self._searches.items()}
        return self._records | under_way


def _recalled(record: Record, search: Search) -> Record:
    if record.x is not None:
        search.offer(record.x)
    if search.cutoff < record.cutoff:  # its trees have dropped points that are of use now
        record = Record(record.x, record.bound)
    (search.conclude if record.closed else search.tighten)(max(record.bound, search.value))
    return record


def _as_it_stands(record: Record, search: Search) -> Record:
    trees = {
        name: {"work": tree.work, "nodes": tree.open_nodes()} if isinstance(tree, Tree) else tree
        for name, tree in record.trees.copy().items()
        if not isinstance(tree, Tree) or tree.begun
    }
    # In this order: the cutoff covers what the trees have dropped, and the solution justifies the cutoff.
    closed, bound, cutoff = search.closed, search.standing(with_claims=False)[1], search.cutoff
    return Record(search.solution(), bound, cutoff, closed, {} if closed else trees, record.notes.copy())
