"""Results on standard output, and everything else on standard error."""

import ctypes
import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from quadlin.base.errors import InputError, QuadlinError


def hold_closed_streams() -> None:
    """A closed stream becomes one that refuses all output, so that no file of ours takes its number."""
    for number, name in ((1, "stdout"), (2, "stderr")):
        if getattr(sys, name) is None:
            if (opened := os.open(os.devnull, os.O_RDONLY)) != number:
                os.dup2(opened, number)
            setattr(sys, name, open(number, "w", closefd=False))  # noqa: SIM115


def say(line: str) -> None:
    """On standard error. A log that is full or closed must not end the work."""
    try:
        print(line, file=sys.stderr, flush=True)
    except OSError:
        _discard(sys.stderr)


def _discard(stream: TextIO) -> None:
    """What is left in its buffer would fail again, as Python exits."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextmanager
def printing() -> Iterator[None]:
    """What standard output refuses in this block becomes one message."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        _discard(sys.stdout)
        what = error.filename or "cannot write the output"
        raise InputError(f"{what}: {error.strerror or error}") from None


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def printable(text: object) -> str:
    """Users' text, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], right: Sequence[int] = ()) -> None:
    """Aligned columns that are never cut short; those in `right` hold numbers."""
    lines = [[printable(cell) for cell in row] for row in ([header] if header else []) + list(rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.rjust(widths[k]) if k in right else cell.ljust(widths[k]) for k, cell in enumerate(line)
        )
        print("  ".join(cells).rstrip())


@contextmanager
def guarded_stdout() -> Iterator[None]:
    """Send whatever a solver's C code prints to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        with suppress(OSError, TypeError):
            (ctypes.CDLL("ucrtbase") if os.name == "nt" else ctypes.CDLL(None)).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def print_error(error: QuadlinError | MemoryError, file: str | None = None) -> int:
    """One line, which starts with the `file` if one is given. Returns the exit code."""
    cause = "there is not enough memory for this problem" if isinstance(error, MemoryError) else str(error)
    start = "" if file is None or cause.startswith(file) else f"{file}: "
    say(f"quadlin: {printable(' '.join((start + cause).splitlines()))}")
    return 2 if isinstance(error, InputError) else 1


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"quadlin: {printable(record.getMessage())}")


def show_notices() -> None:
    log = logging.getLogger("quadlin")
    log.setLevel(logging.INFO)
    log.addHandler(_Notices())


@contextmanager
def status_line() -> Iterator[Callable[[str], None] | None]:
    """Guard standard output, and on a terminal give a function that rewrites one line of progress."""
    with guarded_stdout():
        if not sys.stderr.isatty():
            yield None
            return
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        with Live(console=Console(stderr=True), transient=True, refresh_per_second=5) as live:
            yield lambda line: live.update(Text(line, no_wrap=True))
