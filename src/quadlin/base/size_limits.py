"""The sizes beyond which input is refused, before anything of that size is allocated."""

import os
from dataclasses import dataclass

from quadlin.base.errors import InputError, check_count

MAX_VARIABLES = 10_000_000
MAX_TERMS = 100_000_000
# Any compressed file may unpack to this size. Beyond it, it must be no more compressible than real data is.
FREE_BYTES, MOST_RATIO = 256_000_000, 50
# Two indices and a number in full precision fit, so a file may be this large for each term.
_BYTES_PER_TERM, _HEADER_BYTES = 48, 1 << 20


@dataclass(frozen=True)
class SizeLimits:
    variables: int
    terms: int
    bytes: int | None

    @staticmethod
    def of(variables: int | None = None, terms: int | None = None, bytes: int | None = None) -> "SizeLimits":
        """The given limits, else the environment's, else the defaults."""
        variables = _setting("variables", variables) or MAX_VARIABLES
        return SizeLimits(variables, _setting("terms", terms) or MAX_TERMS, _setting("bytes", bytes))

    def check(self, variables: int, terms: int) -> None:
        for what, size, limit in (("variables", variables, self.variables), ("terms", terms, self.terms)):
            if size > limit:
                raise _too_large(f"{size:,} {what} exceed", what, limit)

    def check_bytes(self, unpacked: int, packed: int) -> None:
        """`packed` bytes of a file have given `unpacked` ones."""
        if self.bytes is None and unpacked > _HEADER_BYTES + _BYTES_PER_TERM * self.terms:
            raise _too_large("its text is too long for", "terms", self.terms)
        limit = self.bytes or max(FREE_BYTES, MOST_RATIO * packed)
        if unpacked > limit:
            raise _too_large("its unpacked size exceeds", "bytes", limit)


def _setting(what: str, given: int | None) -> int | None:
    if given is not None:
        return check_count(f"max_{what}", given)
    name = f"QUADLIN_MAX_{what.upper()}"
    text = os.environ.get(name)
    return None if text is None else check_count(name, int(text) if text.isdecimal() else text)


def _too_large(start: str, what: str, limit: int) -> InputError:
    advice = f"raise it with QUADLIN_MAX_{what.upper()} or max_{what}="
    return InputError(f"{start} the limit of {limit:,} {what}; {advice}")
