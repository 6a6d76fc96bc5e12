"""Writing a file so that it is either complete or untouched, reading it back, and labels as JSON."""

import bz2
import gzip
import lzma
import os
import shutil
import stat
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from quadlin.base.errors import InputError, WriteError, notice

COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def check_path(path: object) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or "\0" in text:
        given = text if isinstance(text, str) else type(text)
        raise InputError(f"expected the path of a file, not {given!r}")
    return text


def extension(path: str | os.PathLike[str]) -> str:
    """The lower-case extension under any compression suffix."""
    name = Path(Path(check_path(path)).name.lower())
    return Path(name.stem).suffix if name.suffix in COMPRESSORS else name.suffix


def _opener(path: str | os.PathLike[str]) -> Any:
    return COMPRESSORS.get(Path(path).suffix.lower(), open)


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """What `replacing` wrote."""
    try:
        with _opener(check_path(path))(path, "rb") as stream:
            yield stream
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', None) or error}") from None


def _draft_prefix(target: Path) -> str:
    """The target's own name may be too long to add to."""
    return f".quadlin-{zlib.crc32(os.fsencode(target.name)):08x}-"


def remove_drafts(path: str | os.PathLike[str]) -> None:
    """Those that a process left behind when it was killed in the midst of `replacing`."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f"{_draft_prefix(target)}*"):
        with suppress(OSError):
            draft.unlink()


@contextmanager
def writing_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    """What the system refuses in this block becomes one message about `path`."""
    try:
        yield
    except OSError as error:
        raise WriteError(f"{path}: cannot write it: {error.strerror or error}") from None


def _put_in_place(draft: Path, target: Path, durable: bool) -> None:
    if durable:
        with open(draft, "r+b") as written:
            os.fsync(written.fileno())
    if target.exists():
        shutil.copymode(target, draft)
    draft.replace(target)


@contextmanager
def replacing(path: str | os.PathLike[str], durable: bool = False) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` once it is complete, compressed as the suffix says.

    If `durable`, it is on the disk before that, so that a loss of power also leaves one of the two whole.
    """
    target = Path(os.path.realpath(check_path(path)))
    with writing_errors(path):
        special = Path(path).exists() and not Path(path).is_file()  # a pipe or device cannot be renamed over
    draft = Path(path) if special else target.with_name(_draft_prefix(target) + os.urandom(8).hex())
    try:
        with writing_errors(path):
            with _opener(path)(draft, "wb") as stream:
                yield stream
            if not special:
                _put_in_place(draft, target, durable)
    finally:
        if not special:
            with suppress(OSError):
                draft.unlink()


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse, before any work, a path at which no file can be."""
    with writing_errors(path), suppress(FileNotFoundError):
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"{path}: cannot write it: it is a folder")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"{path}: cannot write it: no such folder")


@contextmanager
def exclusive(path: str | os.PathLike[str]) -> Iterator[None]:
    """No other thread or process gets into this block for the same file. A lock ends with its process."""
    import filelock

    target = Path(os.path.realpath(path))
    lock_file = target.with_name(_draft_prefix(target).removesuffix("-") + ".lock")
    lock = filelock.FileLock(lock_file, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another solve is using it; let that end, or name another file") from None
    except (OSError, NotImplementedError) as error:
        cause = getattr(error, "strerror", error)
        notice(f"{path}: cannot lock it ({cause}), so run only one solve on it at a time")
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):  # while it is held: whoever has it open then sees that it is gone
                lock_file.unlink()
            lock.release()


def write_lines(path: str | os.PathLike[str], lines: Iterable[str]) -> None:
    with replacing(path) as stream:
        stream.writelines(f"{line}\n".encode() for line in lines)


def label_to_json(label: Hashable) -> Any:
    """Strings, integers, finite floats and tuples of them survive; other labels become their text."""
    if isinstance(label, tuple):
        return [label_to_json(part) for part in label]
    if isinstance(label, str | int) or (isinstance(label, float) and abs(label) < float("inf")):
        return label
    return str(label)


def label_from_json(value: Any) -> Hashable:
    if isinstance(value, list):
        return tuple(map(label_from_json, value))
    return value if isinstance(value, Hashable) else str(value)


def make_folder(path: str | os.PathLike[str]) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder: {error.strerror or error}") from None
    return Path(path)
