"""Saved solutions: a JSON document with the value of each variable by name."""

import json
import os
from collections.abc import Hashable
from typing import Any

from quadlin.base.errors import InputError
from quadlin.base.files import label_from_json, write_lines
from quadlin.base.size_limits import SizeLimits
from quadlin.formats.source import Source
from quadlin.model.result import Result, by_name

VERSION = 1


def write_solution(result: Result, path: str | os.PathLike[str]) -> None:
    if (pairs := by_name(result.sample)) is None:
        raise InputError(f"{path}: there is no solution to save; the status is {result.status}")
    head = {"quadlin_solution": VERSION, "status": result.status, "objective": result.objective}
    values = ",\n".join(f"  {json.dumps(pair)}" for pair in pairs)
    write_lines(path, [json.dumps(head)[:-1] + ', "values": [', values, "]}"])


def read_solution(path: str | os.PathLike[str]) -> dict[Hashable, Any]:
    """Read a saved solution.

    Args:
        path: A file from `Result.save`, or the output of `quadlin solve --json`.

    Returns:
        `{name: value}`, as `initial` and `Problem.evaluate` take it.

    Raises:
        InputError: The file is missing, holds no solution, or comes from a newer quadlin.
    """
    with Source(path, SizeLimits.of()) as source, source.naming_errors():
        document = source.json
        try:
            version = document.get("quadlin_solution", VERSION)
            by_name = "values" in document
            values = document["values"] if by_name else zip(document["names"], document["x"], strict=True)
            pairs = [(label_from_json(name), value) for name, value in values]
        except (KeyError, TypeError, ValueError, AttributeError, RecursionError):
            raise source.error("not a saved solution: expected 'values', a list of [name, value]") from None
        if str(version) != str(VERSION):
            raise source.error(f"the solution has version {version}, which needs a newer quadlin")
        if len(dict(pairs)) < len(pairs):
            raise source.error("a variable is listed twice")
    return dict(pairs)
