"""The checkpoint's file: when it is saved, and which ones are refused. docs/long-runs.md has its layout."""

import hashlib
import os
import time
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, cast

from quadlin.digest import digest
from quadlin.errors import InputError, notice
from quadlin.files import check_path, reading, remove_drafts, replacing
from quadlin.problem import Problem
from quadlin.search.journal import Journal, Place, length
from quadlin.search.memory import Memory, Record
from quadlin.search.state import Run
from quadlin.solving import plain_data

_TITLE, _VERSION = b"quadlin checkpoint ", b"1\n"
_CHUNK, _SUM_BYTES = 1 << 20, hashlib.sha256().digest_size
# A save comes after this share of the time so far, within these limits,
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.1, 1.0, 60.0
# but not before this many times as long as the last one took.
_PATIENCE = 20
# The fields of the run that go on.
_COUNTS = ("nodes", "work", "method", "steps")


class _Summed:
    """A stream that keeps the checksum of what is written to it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.hasher = stream, hashlib.sha256()

    def write(self, data: bytes) -> None:
        self.hasher.update(data)
        self.stream.write(data)


class Checkpoint:
    """Reads the file into `memory`, the run and the journal, or makes it if there is none yet."""

    def __init__(
        self, path: str | os.PathLike[str], problem: Problem, run: Run, journal: Journal | None
    ) -> None:
        self.path, self._digest, self._run, self._journal = check_path(path), digest(problem), run, journal
        self._due, is_new = _LEAST_SECONDS, not os.path.exists(self.path)
        self.memory = Memory({} if is_new else self._load())
        remove_drafts(self.path)
        if is_new:  # so that a path that cannot be written shows now
            self._write()

    def save_if_due(self) -> None:
        control = self._run.control
        if control.elapsed >= self._due and not control.stopped:
            began = time.perf_counter()
            self.save()
            wait = min(max(_SHARE * control.elapsed, _LEAST_SECONDS), _MOST_SECONDS)
            self._due = control.elapsed + max(wait, _PATIENCE * (time.perf_counter() - began))

    def save(self) -> None:
        """A full disk must not end the search, nor take its result."""
        try:
            self._write()
        except InputError as error:
            notice(f"{error}; the last checkpoint stays as it was")

    def _write(self) -> None:
        run, journal = self._run, self._journal
        with run.lock:
            state: dict[str, Any] = {"problem": self._digest, "records": self.memory.snapshot()}
            state |= {name: getattr(run, name) for name in _COUNTS}
            places = journal.places.copy() if journal else []
        state["journal"] = [[*place[:-1], *place.offsets] for place in places] if journal else None
        with replacing(self.path, durable=True) as stream:
            summed = _Summed(stream)
            summed.write(_TITLE + _VERSION)
            plain_data.dump(state, cast("IO[bytes]", summed))
            for chunk in journal.chunks(0, length(places)) if journal else ():
                summed.write(chunk)
            stream.write(summed.hasher.digest())

    def _load(self) -> dict[str, Record]:
        with reading(self.path) as stream:
            self._verify(stream)
            stream.seek(len(_TITLE + _VERSION))
            state = plain_data.load(stream)
            if state["problem"] != self._digest:
                raise self._refusal("it is the checkpoint of another problem")
            if (state["journal"] is None) != (self._journal is None):
                without = "without" if self._journal else "with"
                raise self._refusal(f"its solve began {without} a certificate, and must go on {without} one")
            if self._journal:
                places = [Place._make([*place[:3], tuple(place[3:])]) for place in state["journal"]]
                self._journal.restore(places, _chunks(stream, length(places)))
        vars(self._run).update({name: state[name] for name in _COUNTS})
        return {key: Record(**record) for key, record in state["records"].items()}

    def _verify(self, stream: IO[bytes]) -> None:
        title = stream.readline(len(_TITLE) + 10)
        if not title.startswith(_TITLE):
            raise self._refusal("it is not a quadlin checkpoint")
        if title != _TITLE + _VERSION and title.removeprefix(_TITLE).strip().isdigit():
            raise self._refusal("it is from a later quadlin, which it takes to go on from it")
        hasher, tail = hashlib.sha256(title), b""
        for chunk in iter(partial(stream.read, _CHUNK), b""):
            hasher.update((tail := tail + chunk)[:-_SUM_BYTES])
            tail = tail[-_SUM_BYTES:]
        if tail != hasher.digest():
            raise self._refusal("it is damaged")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}; to start afresh, name another file or delete this one")


def _chunks(stream: IO[bytes], count: int) -> Iterator[bytes]:
    return (stream.read(min(_CHUNK, count - first)) for first in range(0, count, _CHUNK))
