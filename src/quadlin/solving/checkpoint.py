"""The checkpoint's file: when it is saved, and which ones are refused. docs/long-runs.md has its layout."""

import hashlib
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, cast

from quadlin.base.errors import InputError, notice
from quadlin.base.files import check_path, reading, remove_drafts, replacing
from quadlin.base.parameters import ParameterSet
from quadlin.model.digest import form_with_digest, row_forms
from quadlin.model.problem import Problem
from quadlin.model.scaling import Scaling
from quadlin.modeling.digest import problem_digest
from quadlin.modeling.mixed import AnyProblem
from quadlin.search.checkpoint_state import CheckpointState, Record
from quadlin.search.proof_log import Place, ProofLog, checked_places, length
from quadlin.search.run import Run
from quadlin.search.state import key_of
from quadlin.search.validation import Malformed, typed_like
from quadlin.solving import plain_data

_TITLE, _VERSION = b"quadlin checkpoint ", b"1\n"
_CHUNK, _SUM_BYTES = 1 << 20, hashlib.sha256().digest_size
# The fields of the run that go on, with a value of each one's type.
_COUNTS: dict[str, Any] = {"nodes": 0, "work": 0.0, "method": "", "steps": [""]}
_MALFORMED = (Malformed, ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


class CheckpointParameters(ParameterSet):
    share: float = 0.1  # a save comes after this share of the time so far,
    least_seconds: float = 1.0  # but not sooner than this,
    most_seconds: float = 60.0  # nor later than this,
    patience: float = 20  # and in any case after this many times as long as the last one took


class _Summed:
    """A stream that keeps the checksum of what is written to it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.hasher = stream, hashlib.sha256()

    def write(self, data: bytes) -> None:
        self.hasher.update(data)
        self.stream.write(data)


class Checkpoint:
    """Reads any file into `state` and the statistics. `scaling` has a Problem as that solve had it."""

    def __init__(self, path: str | os.PathLike[str], problem: AnyProblem, run: Run, certified: bool) -> None:
        self.path, self._run, self._is_damaged = check_path(path), run, False
        self._proof_log: ProofLog | None = None
        self._due = run.parameters[CheckpointParameters].least_seconds
        self._is_new = not os.path.exists(self.path)
        self._places: list[Place] = []
        self.scaling: Scaling | None = None
        records: dict[str, Record] = {}
        if not self._is_new:
            self.scaling, records = self._load(problem, certified)
        elif isinstance(problem, Problem):  # a certificate counts the rows as they are given
            self.scaling = Scaling.of(problem if certified else next(row_forms(problem)))
        self._digest = problem_digest(self.scaling.original if self.scaling else problem)
        self.is_empty, self.state = not records, CheckpointState(records)

    def begin(self, proof_log: ProofLog | None) -> None:
        """Give the proof log its saved steps. Make a new file, so that a bad path shows now."""
        self._proof_log = proof_log
        if proof_log and self._places:
            with reading(self.path) as stream:
                stream.seek(self._steps_start)
                proof_log.restore(self._places, _chunks(stream, length(self._places)))
        remove_drafts(self.path)
        if self._is_new:
            self._write()

    def save_if_due(self) -> None:
        control, tuning = self._run.control, self._run.parameters[CheckpointParameters]
        if control.elapsed >= self._due and not control.stopped:
            began = time.perf_counter()
            self.save()
            wait = min(max(tuning.share * control.elapsed, tuning.least_seconds), tuning.most_seconds)
            self._due = control.elapsed + max(wait, tuning.patience * (time.perf_counter() - began))

    def save(self) -> None:
        """A full disk must not end the search, nor take its result."""
        try:
            if not self._is_damaged:
                self._write()
        except InputError as error:
            notice(f"{error}; the last checkpoint stays as it was")

    def _write(self) -> None:
        run, proof_log = self._run, self._proof_log
        with run.stats.lock:
            state: dict[str, Any] = {"problem": self._digest, "records": self.state.snapshot()}
            state |= {name: getattr(run.stats, name) for name in _COUNTS}
            places = proof_log.places.copy() if proof_log else []
        state["journal"] = [[*place[:-1], *place.offsets] for place in places] if proof_log else None
        with replacing(self.path, durable=True) as stream:
            summed = _Summed(stream)
            summed.write(_TITLE + _VERSION)
            plain_data.dump(state, cast("IO[bytes]", summed))
            for chunk in proof_log.chunks(0, length(places)) if proof_log else ():
                summed.write(chunk)
            stream.write(summed.hasher.digest())

    def _load(self, problem: AnyProblem, certified: bool) -> tuple[Scaling | None, dict[str, Record]]:
        with reading(self.path) as stream:
            end = self._verify(stream)
            stream.seek(len(_TITLE + _VERSION))
            with self.refusing_damage(_MALFORMED):
                state = plain_data.load(stream, end)
                records = {key: Record.of(record) for key, record in state["records"].items()}
                counts = {name: typed_like(example, state[name]) for name, example in _COUNTS.items()}
                self._places, self._steps_start = checked_places(state["journal"] or []), stream.tell()
                if self._steps_start + length(self._places) != end:
                    raise ValueError
                form: AnyProblem | None = problem if problem_digest(problem) == state["problem"] else None
                form = form_with_digest(problem, state["problem"]) if isinstance(problem, Problem) else form
        if form is None:
            raise self._refusal("it is the checkpoint of another problem")
        if (state["journal"] is not None) != certified:
            without = "without" if certified else "with"
            raise self._refusal(f"its solve began {without} a certificate, and must go on {without} one")
        if not isinstance(form, Problem):
            vars(self._run.stats).update(counts)
            return None, records
        # Earlier releases found no step in the halves of products, and their searches go on as they began.
        for scaling in (Scaling.of(form, halves) for halves in (True, False)):
            if key_of(scaling.problem) in records:
                vars(self._run.stats).update(counts)
                return scaling, records
        if records:
            notice(
                f"{self.path}: its search took small terms of the objective for rounding, so it starts afresh"
            )
        self._places = []
        return Scaling.of(form), {}

    @contextmanager
    def refusing_damage(self, errors: tuple[type[Exception], ...] = (Malformed,)) -> Iterator[None]:
        """Only a search knows the shapes of its points and nodes, so some damage shows as it goes on."""
        try:
            yield
        except errors:
            self._is_damaged = True
            raise self._refusal("it is damaged") from None

    def _verify(self, stream: IO[bytes]) -> int:
        """Returns where the checksum starts."""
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
        return stream.tell() - _SUM_BYTES

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}; to start afresh, name another file or delete this one")


def _chunks(stream: IO[bytes], count: int) -> Iterator[bytes]:
    return (stream.read(min(_CHUNK, count - first)) for first in range(0, count, _CHUNK))
