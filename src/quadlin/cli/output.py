"""Results on standard output, and everything else on standard error."""

import ctypes
import json
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from quadlin.errors import InputError, QuadlinError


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
            c.rjust(w) if k in right else c.ljust(w)
            for k, (c, w) in enumerate(zip(line, widths, strict=True))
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
        sys.stdout.flush()
        with suppress(OSError, TypeError):
            (ctypes.CDLL("ucrtbase") if os.name == "nt" else ctypes.CDLL(None)).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def print_error(error: QuadlinError | MemoryError, file: str | None = None) -> int:
    """One line, which starts with the `file` if one is given. Returns the exit code."""
    cause = "there is not enough memory for this problem" if isinstance(error, MemoryError) else str(error)
    start = "" if file is None or cause.startswith(file) else f"{file}: "
    print(f"quadlin: {printable(' '.join((start + cause).splitlines()))}", file=sys.stderr)
    return 2 if isinstance(error, InputError) else 1


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(f"quadlin: {printable(record.getMessage())}", file=sys.stderr)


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
