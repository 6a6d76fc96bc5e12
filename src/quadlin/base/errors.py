"""The errors that quadlin raises, its notices, and the checks that several layers word alike."""

import logging
import math
from collections.abc import Iterable
from difflib import get_close_matches
from importlib import import_module
from numbers import Integral, Real
from typing import Any

_log = logging.getLogger("quadlin")
_log.addHandler(logging.NullHandler())  # the library prints nothing


class QuadlinError(Exception):
    """Base class of every error that quadlin raises on purpose.

    Attributes:
        result: The `Result` of a solve that could not write its certificate, or lost its cluster. Else None.
    """

    result: Any = None


class InputError(QuadlinError, ValueError):
    """A problem, file or argument is wrong. The message names the cause."""

    def __init__(self, *args: object, line: int | None = None) -> None:
        super().__init__(*args)
        self._line = line  # for the reader of a file, which puts it into the message


class WriteError(InputError):
    """The system refused to write a file."""


class SolverError(QuadlinError, RuntimeError):
    """A solver failed or refused the model."""


def notice(message: str) -> None:
    """Tell the user of something that is no error, but may not be what they expect."""
    _log.warning("%s", message)


def counted(number: int, noun: str, plural: str | None = None) -> str:
    """Such as "1 run" or "2 runs"."""
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


def unknown(kind: str, given: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest names."""
    by_lower = {name.lower(): name for name in known}
    if len(by_lower) <= 15:
        return InputError(f"unknown {kind} {given!r}; choose from {', '.join(by_lower.values())}")
    near = get_close_matches(str(given).lower(), by_lower, n=4, cutoff=0.0)
    return InputError(f"unknown {kind} {given!r}; the nearest are {', '.join(by_lower[n] for n in near)}")


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        packages = "jinja2 matplotlib" if extra == "study" else module.partition(".")[0]
        raise InputError(
            f"this needs the '{extra}' extra: run `pip install {packages}`, "
            f"or `pip install '.[{extra}]'` in a clone of quadlin"
        ) from error


def check_count(name: str, value: object, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def check_amount(name: str, value: object) -> float:
    """`value` as a float, if it is zero or more."""
    if not isinstance(value, Real) or math.isnan(value) or float(value) < 0:
        raise InputError(f"{name} must be a number of at least 0, not {value!r}")
    return float(value)
