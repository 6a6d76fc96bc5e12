"""The steps that justify a tree: kept on disk as they come, and put in order for a certificate."""

import math
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from quadlin.base.exact import Exact
from quadlin.search.validation import require, typed_like

_CHUNK = 1 << 20


class LogEntry(NamedTuple):
    """What became of one node, as lines of a certificate. Its child k has its `path` with the digit k added.

    After the `opening`, either `closing` proves `bound` for the node, or `branching` makes its children.
    """

    path: str
    children: int
    bound: float  # -inf if that is at most the cutoff, and inf without a closing
    opening: bytes
    closing: bytes
    branching: bytes


class Place(NamedTuple):
    """An entry, with the offsets at which its three texts start and the last ends."""

    path: str
    children: int
    bound: float
    offsets: tuple[int, ...]


class ProofLog:
    """Only ever appended to, so its first so many `places` are the tree as it once stood."""

    def __init__(self, folder: Path) -> None:
        self._file: IO[bytes] = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._lock = threading.Lock()
        self.places: list[Place] = []

    def close(self) -> None:
        with self._lock, suppress(OSError):  # on a full disk, it would try its last write again
            self._file.close()

    def add(self, entries: Iterable[LogEntry]) -> None:
        """All of them, or after an error none."""
        with self._lock:
            self._file.seek(length(self.places))
            places = []
            for path, children, bound, *texts in entries:
                offsets = [self._file.tell()]
                for text in texts:
                    offsets.append(offsets[-1] + self._file.write(text))
                places.append(Place(path, children, bound, tuple(offsets)))
            self._file.flush()
            self.places += places

    def restore(self, places: list[Place], chunks: Iterable[bytes]) -> None:
        self._file.writelines(chunks)
        self.places = places

    def chunks(self, start: int, end: int) -> Iterator[bytes]:
        for first in range(start, end, _CHUNK):
            with self._lock:
                self._file.seek(first)
                chunk = self._file.read(min(_CHUNK, end - first))
            yield chunk

    def steps(self, places: list[Place], claim: Exact) -> Iterator[bytes]:
        """Depth first, and no deeper than to a node that proves the claim, which `open_bound` must allow."""
        by_path, paths = {place.path: place for place in places}, [""]
        while paths:
            path, children, bound, offsets = by_path[paths.pop()]
            if bound <= claim:
                yield from self.chunks(offsets[0], offsets[2])
            else:
                yield from self.chunks(*offsets[:2])
                yield from self.chunks(*offsets[2:])
                paths += [f"{path}{k}" for k in reversed(range(children))]


def checked_places(saved: list[Any]) -> list[Place]:
    """From a checkpoint, which has the fields of each in one list."""
    places, start = [], 0
    for path, children, bound, *offsets in saved:
        typed_like([0], [children, *offsets])
        require(len(offsets) == 4 and offsets == sorted(offsets) and offsets[0] == start)
        require(0 <= children < 10)
        places.append(Place(typed_like("", path), children, typed_like(0.0, bound), tuple(offsets)))
        start = offsets[-1]
    open_bound(places)  # it fails on a node that is no child of an earlier one
    return places


def length(places: list[Place]) -> int:
    return places[-1].offsets[-1] if places else 0


def open_bound(places: list[Place]) -> float:
    """What the entries prove: a node without one has the least bound of the nodes above it."""
    bounds = {"": math.inf}
    for path, children, bound, _ in places:  # a parent comes before its children
        bound = min(bound, bounds.pop(path))
        bounds |= {f"{path}{k}": bound for k in range(children)}
    return max(bounds.values(), default=-math.inf)
