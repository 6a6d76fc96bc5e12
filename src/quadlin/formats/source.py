"""The one text layer under every reader: compression, encodings, line ends, numbers and size limits."""

import io
import json
import lzma
import math
import os
import re
import sys
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from operator import itemgetter
from typing import IO, Any, NamedTuple

from bs4.dammit import UnicodeDammit

from quadlin.base.errors import InputError
from quadlin.base.files import COMPRESSORS, check_path, extension
from quadlin.base.size_limits import MOST_RATIO, SizeLimits
from quadlin.formats.skipped import Fields, Skipped, quoted

# Headers are read from this much of a file, so that a size is refused before the rest is unpacked.
HEAD_BYTES = 1 << 20
_SNIFFED_BYTES = 1 << 16
_EMPTY = (b"", *("\ufeff".encode(f"utf-{form}") for form in ("8", "16-le", "16-be", "32-le", "32-be")))
COMMENTS = ("#", "%", "!", "//")

_MAGIC = {b"\x1f\x8b": ".gz", b"BZh": ".bz2", b"\xfd7zXZ": ".xz"}
_NUMBER = re.compile(r"[-+−]?((\d++\.?\d*+|\.\d++)([ed][-+]?\d+)?|nan|inf|infinity)", re.I | re.A)
_BLANK_LINES = re.compile(rb"\s*\n")


class Request(NamedTuple):
    """What the user said about the file."""

    format: str | None = None
    sense: str | None = None
    instance: int | None = None
    spin: bool | None = None


class FileError(InputError):
    """An input error whose message already names the file."""


class Line(NamedTuple):
    number: int
    text: str
    end: int  # where the next line starts in Source.data

    @property
    def fields(self) -> list[str]:
        return self.text.partition("#")[0].split()

    @property
    def numeric(self) -> bool:
        return all(map(is_number, self.fields))


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def decode(piece: bytes) -> str:
    """A piece of `Source.data`, which may end within a character."""
    return piece.decode(errors="replace")


def blocks(text: bytes, first: int = 1) -> Iterator[tuple[int, bytes]]:
    """About a megabyte of whole lines at a time, with the number of the first. None is all blank."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + HEAD_BYTES) + 1 or len(text)
        if not (block := text[start:end]).isspace():
            yield first, block
        start, first = end, first + block.count(b"\n")


def numbered(text: bytes, first: int = 1) -> Iterator[tuple[int, bytes]]:
    """The lines that are not empty, with their numbers. It does less than `Source.lines`, and is faster."""
    for number, block in blocks(text, first):
        yield from filter(itemgetter(1), enumerate(block.split(b"\n"), number))


class Source:
    """An open file, or standard input for "-". Text is served as UTF-8 with LF line ends and no BOM.

    Attributes:
        skipped: All that the reader has not used.
        notices: What to tell the user, once the file is known to be good.
        guesses: The same, for a convention that was guessed. Each gets the type of the variables added.
        statements: A "sense" or a "type" that the file gives as data, and not in a comment.
        has_chosen: Whether the request's instance has been used to `choose` a sheet or an array.
    """

    def __init__(
        self, path: str | os.PathLike[str], limits: SizeLimits, request: Request | None = None
    ) -> None:
        piped = check_path(path) == "-"
        self.name = "standard input" if piped else os.fspath(path)
        self.extension = extension(path)
        self.limits, self.request = limits, request or Request()
        self.skipped = Skipped()
        self.guesses: list[str] = []
        self.statements: dict[str, str] = {}
        self.notices: list[str] = []
        self.has_chosen = False
        with self.naming_errors():
            try:
                self._file: IO[bytes] = self._drained(sys.stdin.buffer) if piped else open(path, "rb")  # noqa: SIM115
                if not self._file.seekable():
                    with self._file as pipe:
                        self._file = self._drained(pipe)
                self._size = self._file.seek(0, os.SEEK_END)
                self._file.seek(0)
                magic = self._file.read(6)
                self._file.seek(0)
            except OSError as error:
                raise self.error(f"cannot read it: {error.strerror or error}") from None
        suffix = next((suffix for start, suffix in _MAGIC.items() if magic.startswith(start)), None)
        self._stream = COMPRESSORS[suffix](self._file) if suffix else self._file

    def __enter__(self) -> "Source":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def error(self, cause: str, line: Line | int | None = None) -> FileError:
        number = line.number if isinstance(line, Line) else line
        return FileError(f"{self.name}{'' if number is None else f', line {number}'}: {cause}")

    @contextmanager
    def naming_errors(self, line: Line | int | None = None) -> Iterator[None]:
        """Put the file's name before the errors of code that knows nothing of files."""
        try:
            yield
        except FileError:
            raise
        except InputError as error:
            raise self.error(str(error), error._line or line) from None
        except RecursionError:
            raise self.error("its JSON is nested too deeply") from None
        except MemoryError:
            raise self.error("there is not enough memory to read it") from None

    @contextmanager
    def library(self, kind: str) -> Iterator[None]:
        """Around another library's reader. Each raises a dozen types of error for a damaged file."""
        try:
            yield
        except (InputError, MemoryError, RecursionError):
            raise
        except Exception as error:
            cause = " ".join(str(error.__cause__ or error).split())  # openpyxl wraps it in lines of advice
            raise self.error(f"not a readable {kind}: {cause}") from None

    def _drained(self, pipe: IO[bytes]) -> IO[bytes]:
        whole = io.BytesIO()
        while chunk := pipe.read(HEAD_BYTES):
            whole.write(chunk)
            self.limits.check_bytes(whole.tell(), whole.tell())
        return whole

    def _read(self, size: int) -> bytes:
        try:
            return bytes(self._stream.read(size))
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(f"cannot read or unpack it: {error}") from None

    @cached_property
    def raw_head(self) -> bytes:
        return self._read(HEAD_BYTES)

    @cached_property
    def raw(self) -> bytes:
        """The whole unpacked file. One that unpacks suspiciously well is measured before it is kept."""
        self.limits.check_bytes(self._size, self._size)
        whole, size, chunk, keeping = io.BytesIO(), 0, self.raw_head, True
        while chunk:
            size += len(chunk)
            self.limits.check_bytes(size, packed := self._file.tell())
            keeping = keeping and size <= HEAD_BYTES + MOST_RATIO * packed
            if keeping:
                whole.write(chunk)
            chunk = self._read(HEAD_BYTES)
        if keeping:
            return whole.getvalue()
        self._stream.seek(0)
        return self._read(size)

    def check_unpacked(self, size: int) -> None:
        """For what the file holds in a packing of its own."""
        self.limits.check_bytes(size, self._size)

    @cached_property
    def archive(self) -> zipfile.ZipFile:
        """The file as a zip archive."""
        return self.unzipped(self.raw)

    def unzipped(self, data: bytes) -> zipfile.ZipFile:
        """No member gives more bytes than the directory says."""
        with self.library("zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(data))
        # zipfile would unpack the other methods all at once, whatever their size.
        if any(m.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for m in archive.infolist()):
            raise self.error("the zip archive uses another compression than 'deflate'")
        self.check_unpacked(sum(member.file_size for member in archive.infolist()))
        return archive

    def unusual(self, what: str, line: int) -> None:
        """For what has one plain meaning, but is no part of the format. It is often a slip of the hand."""
        self.notice_once(what, f"line {line} has {what}; other solvers refuse that or read it otherwise")

    def notice_once(self, words: str, message: str) -> None:
        """Of all the messages with these words, only the first is given."""
        if not any(words in earlier for earlier in self.notices):
            self.notices.append(message)

    def require_text(self) -> None:
        cuts = _SNIFFED_BYTES, _SNIFFED_BYTES - 2  # one of the two splits no character of UTF-16
        if all(b"\0" in _plain(self.raw_head[:cut]) for cut in cuts):
            raise self.error("this is neither text nor a binary format that quadlin reads")

    @cached_property
    def json(self) -> Any:
        def fields(pairs: list[tuple[str, Any]]) -> Fields:
            if len(found := Fields(pairs)) < len(pairs):
                key = Counter(key for key, _ in pairs).most_common(1)[0][0]
                raise self.error(f"the key {quoted(key)} stands twice in one object")
            return found

        self.require_text()
        try:
            return json.loads(decode(self.data), object_pairs_hook=fields)
        except FileError:
            raise
        except json.JSONDecodeError as error:
            raise self.error(f"not valid JSON: {error.msg}", error.lineno) from None
        except ValueError:
            raise self.error("a number in the JSON has too many digits") from None

    @cached_property
    def head(self) -> bytes:
        """The first whole lines of `data`."""
        if len(self.raw_head) < HEAD_BYTES:
            return self.data
        if not (text := _plain(self.raw_head)).isascii():  # the rest may show another encoding
            text = self.data[:HEAD_BYTES]
        return text[: text.rfind(b"\n") + 1]

    @cached_property
    def data(self) -> bytes:
        plain = _plain(self.raw)
        return self.raw if plain == self.raw else plain  # most files need no second copy in memory

    def lines(self, comments: tuple[str, ...] = COMMENTS, after: Line | None = None) -> Iterator[Line]:
        """The stripped lines that are neither blank nor comments."""
        number, start = (after.number, after.end) if after else (0, 0)
        while start < len(data := self.head if start < len(self.head) else self.data):
            end = data.find(b"\n", start) + 1 or len(data)
            number, text, start = number + 1, decode(data[start:end]).strip(), end
            if not text:
                if blank := _BLANK_LINES.match(data, start):
                    number, start = number + data.count(b"\n", start, blank.end()), blank.end()
            elif text.startswith(comments):
                self.skipped.comment(number, text)
            else:
                if "#" in text:
                    self.skipped.comment(number, text.partition("#")[2])
                yield Line(number, text, end)

    def body(
        self, starts: Callable[[Line], bool] = lambda line: line.numeric, comments: tuple[str, ...] = COMMENTS
    ) -> Iterator[Line]:
        """The lines from the first that `starts` the content on; any above it are titles."""
        lines = self.lines(comments)
        for line in lines:
            if starts(line):
                yield line
                yield from lines
            else:
                self.skipped.title(line.number, line.text)

    def skip_titles(self, text: bytes, comments: tuple[str, ...] = COMMENTS) -> int:
        """For the start of the file, above its content. Returns the number of the line that follows."""
        for number, line in numbered(text):
            title = decode(line).strip()
            (self.skipped.comment if title.startswith(comments) else self.skipped.title)(number, title)
        return text.count(b"\n") + 1

    def skip_comments(self, comment: re.Pattern[bytes]) -> None:
        """For readers that do not go through `lines`."""
        number, start = 1, 0
        for match in comment.finditer(self.data):
            number, start = number + self.data.count(b"\n", start, match.start()), match.start()
            self.skipped.comment(number, decode(match[0]))

    def choose(self, what: str, names: Sequence[str]) -> int:
        """Which of several sheets or arrays the user wants."""
        instance = self.request.instance
        listed = ", ".join(f"{k} for {quoted(name)}" for k, name in enumerate(names[:20], 1))
        if not names:
            raise self.error(f"it holds no {what}")
        if instance is None and len(names) > 1:
            advice = f"choose one with --instance: {listed}. The others are then left out"
            raise self.error(f"it holds {len(names)} {what}; {advice}")
        if instance is not None and instance > len(names):
            raise self.error(f"there is no instance {instance}; --instance is {listed}")
        self.has_chosen = True
        self.skipped.parts(what, (name for k, name in enumerate(names, 1) if k != (instance or 1)))
        return (instance or 1) - 1

    def number(self, text: str, line: Line | int, infinite: bool = False) -> float:
        if not is_number(text):
            raise self.error(f"{quoted(text)} is not a number", line)
        value = float(text.lower().replace("−", "-").replace("d", "e"))
        if math.isnan(value) or (math.isinf(value) and not infinite):
            raise self.error(f"{quoted(text)} is not finite: NaN and infinity are not allowed", line)
        return value

    def count(self, text: str, line: Line | int, what: str) -> int:
        value = self.number(text, line)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number of at least 0, not {quoted(text)}", line)
        return int(value)

    def index(self, text: str, line: Line | int, first: int, size: int) -> int:
        """A position from 0, for an index that counts from `first`."""
        value = self.number(text, line)
        if not value.is_integer():
            raise self.error(f"the index {quoted(text)} is not a whole number", line)
        if not first <= value < first + size:
            raise self.error(f"the index {text[:40]} is out of the range {first} to {first + size - 1}", line)
        return int(value) - first

    def check_size(self, variables: int, terms: int, line: Line | int | None = None) -> None:
        with self.naming_errors(line):
            self.limits.check(variables, terms)


def _plain(raw: bytes) -> bytes:
    """UTF-8 with LF line ends. Latin-1 takes any bytes, so the result is the same on every machine."""
    if raw in _EMPTY:
        return b""  # the library would warn that it could not decode this
    text = UnicodeDammit(raw, user_encodings=[json.detect_encoding(raw), "cp1252", "latin-1"]).unicode_markup
    data = (text or "").encode().removesuffix(b"\x1a")  # DOS tools end a file with Ctrl-Z
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data
