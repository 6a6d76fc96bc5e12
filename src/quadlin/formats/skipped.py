"""The record of all input that a reader does not turn into the problem.

A reader has four things that it may do with a line, a cell, a key or an array: use it, refuse the file, or
enter it here as a comment or as something left out. It drops nothing by itself. `load` then honours or
refuses the comments that speak of the problem, and gives a notice of the rest, unless that is harmless.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

# Text without one of these words says nothing that `remarks` could act on.
_TELLING = re.compile(
    r"offset|const|scal|sense|max|min|type|domain|spin|variable|ising|qubo|binary|bool|bit|(?-i:J)|±|\+/-",
    re.I,
)
# A message names so many things, each with so many characters.
_MOST_NAMED, _LONGEST = 5, 40


def quoted(text: str) -> str:
    return repr(text if len(text) <= _LONGEST else text[:_LONGEST] + "...")


def listed(names: Iterable[str]) -> str:
    """Such as 'a', 'b' and 3 more."""
    names = iter(names)
    shown = ", ".join(map(quoted, islice(names, _MOST_NAMED)))
    return f"{shown} and {more} more" if (more := sum(1 for _ in names)) else shown


class Skipped:
    """By line number: the `comments` that may speak of the problem, and the `titles`, which have no mark.

    `labels` are other words of the file that may speak of it, such as a header or the name of an array.
    """

    def __init__(self) -> None:
        self.comments: dict[int, str] = {}
        self.titles: dict[int, str] = {}
        self.labels: list[str] = []
        self._parts: list[str] = []

    def comment(self, line: int, text: str) -> None:
        if _TELLING.search(text):
            self.comments[line] = text

    def title(self, line: int, text: str) -> None:
        self.comment(line, text)
        if text.strip():
            self.titles[line] = text.strip()

    def forget_lines(self) -> None:
        """For a reader that starts again, and may see content where another one saw titles."""
        self.comments.clear()
        self.titles.clear()

    def parts(self, what: str, names: Iterable[str]) -> None:
        """Arrays, sheets, columns or keys that are left out."""
        if shown := listed(names):
            self._parts.append(f"these {what} are left out: {shown}")

    def notices(self, honoured: Iterable[int | None], takes_titles: bool) -> Iterator[str]:
        """A title is harmless if it has no number, and the format is one above which people put titles."""
        lines = sorted(self.titles.keys() - set(honoured))
        if lines := [k for k in lines if not takes_titles or re.search(r"\d", self.titles[k])]:
            which = f"line {lines[0]} is" if len(lines) == 1 else f"lines {lines[0]} to {lines[-1]} are"
            texts = listed(self.titles[k] for k in lines)
            yield f"{which} taken for a title or a remark, and left out: {texts}"
        yield from self._parts


class Fields(dict[str, Any]):
    """A JSON object that knows which of its keys a reader has asked for."""

    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self._used: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self._used.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401 (it marks the key)

    def unused(self, harmless: Iterable[str]) -> Iterator[str]:
        """Its own, and those of the objects within what was used."""
        for key, value in self.items():
            if key not in self._used:
                yield from [key] * (key not in harmless)
                continue
            for part in value if isinstance(value, list) else [value]:
                if isinstance(part, Fields):
                    yield from part.unused(harmless)
