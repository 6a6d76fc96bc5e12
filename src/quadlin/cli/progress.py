"""What `solve` shows and keeps while it runs."""

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from quadlin.cli.output import say, status_line
from quadlin.cli.results import percent

if TYPE_CHECKING:
    from quadlin.model.result import Progress

# In a log, a line comes after this share of the time so far, within these limits.
_SHARE, _LEAST_SECONDS, _MOST_SECONDS = 0.2, 5.0, 300.0
_UNITS = (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60), ("s", 1))


def progress_line(progress: "Progress") -> str:
    from quadlin.model.result import show

    left = "" if progress.seconds_left is None else f"  about {_rough(progress.seconds_left)} left"
    return (
        f"{progress.seconds:6.1f} s  best {show(progress.objective)}  bound {show(progress.bound)}  "
        f"gap {percent(progress.gap)}  nodes {progress.nodes}  {progress.stage}{left}"
    )


def _rough(seconds: float) -> str:
    name, length = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return f"{float(f'{max(seconds / length, 1):.1g}'):g} {name}"


class Watcher:
    """The callback of a solve. `history` has each change of the objective or the bound, and the end."""

    def __init__(self, show: Callable[[str], None] | None) -> None:
        self.history: list[Progress] = []
        self.terminated = False
        self._show, self._due = show, _LEAST_SECONDS

    def __call__(self, progress: "Progress") -> bool:
        last, done = self.history[-1] if self.history else None, progress.stage == "done"
        if done or not last or (last.objective, last.bound) != (progress.objective, progress.bound):
            self.history.append(progress)
        if self._show:
            self._show(progress_line(progress))
        elif progress.seconds >= self._due and not done:
            say(progress_line(progress))
            self._due = progress.seconds + min(max(_SHARE * progress.seconds, _LEAST_SECONDS), _MOST_SECONDS)
        return self.terminated


@contextmanager
def watching(catch_termination: bool) -> Iterator[Watcher]:
    """SIGTERM may then end the solve as Ctrl-C does, with its result."""
    with status_line() as show:
        watcher, before = Watcher(show), signal.getsignal(signal.SIGTERM)
        if catch_termination:
            signal.signal(signal.SIGTERM, lambda *_: setattr(watcher, "terminated", True))
        try:
            yield watcher
        finally:
            if catch_termination:
                signal.signal(signal.SIGTERM, before)
