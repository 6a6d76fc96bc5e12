"""Writing a file so that it is either complete or untouched, and labels as JSON."""

import bz2
import gzip
import lzma
import os
import secrets
import shutil
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from quadlin.errors import InputError

COMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


def check_path(path: object) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or "\0" in text:
        raise InputError(
            f"expected the path of a file, not {text if isinstance(text, str) else type(text)!r}"
        )
    return text


def extension(path: str | os.PathLike[str]) -> str:
    """The lower-case extension under any compression suffix."""
    name = Path(Path(check_path(path)).name.lower())
    return Path(name.stem).suffix if name.suffix in COMPRESSORS else name.suffix


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` once it is complete, compressed as the suffix says."""
    target = Path(os.path.realpath(check_path(path)))
    special = Path(path).exists() and not Path(path).is_file()  # a pipe or device cannot be renamed over
    draft = Path(path) if special else target.with_name(f".quadlin-{secrets.token_hex(8)}")
    try:
        with COMPRESSORS.get(Path(path).suffix.lower(), open)(draft, "wb") as stream:
            yield stream
        if not special:
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from None
    finally:
        if not special and draft.exists():
            draft.unlink()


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
