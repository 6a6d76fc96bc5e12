"""Reading and writing problems."""

import os
from collections.abc import Callable, Iterator
from typing import NamedTuple

from quadlin.errors import InputError, check_count, unknown
from quadlin.files import extension, write_lines
from quadlin.formats import (
    bqm,
    lp_reader,
    lp_writer,
    matrices,
    notes,
    qbsolv,
    qplib,
    structured,
    tables,
    triplets,
)
from quadlin.formats.cells import Table
from quadlin.formats.detect import EXTENSIONS, detect
from quadlin.formats.source import FileError, Limits, Source
from quadlin.problem import Problem

_READERS: dict[str, Callable[[Source], Problem]] = {
    "biqmac": triplets.read_biqmac,
    "mqlib": triplets.read_mqlib,
    "maxcut": triplets.read_maxcut,
    "qbsolv": qbsolv.read,
    "qplib": qplib.read,
    "lp": lp_reader.read_lp,
    "mps": lp_reader.read_mps,
    "qap": structured.read_qap,
    "qkp": structured.read_qkp,
    "dimod": bqm.read,
}
FORMATS = (*_READERS, "orlib", "matrix", "terms")

_WRITERS: dict[str, Callable[[Problem], Iterator[str]]] = {
    "biqmac": triplets.write_biqmac,
    "qbsolv": qbsolv.write,
    "qplib": qplib.write,
    "lp": lambda problem: lp_writer.lp_lines(lp_writer.from_problem(problem)),
    "mps": lambda problem: lp_writer.mps_lines(lp_writer.from_problem(problem)),
}
WRITABLE = (*_WRITERS, "matrix")


class Contents(NamedTuple):
    format: str
    problems: list[Problem]


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    sense: str | None = None,
    instance: int | None = None,
    *,
    max_variables: int | None = None,
    max_terms: int | None = None,
) -> Problem:
    """Read a problem from a file.

    Args:
        path: The file, which may be compressed, or "-" for standard input.
        format: "biqmac", "orlib", "mqlib", "maxcut", "qbsolv", "qplib", "lp", "mps", "qap", "qkp", "matrix",
            "terms" or "dimod". By default it is detected.
        sense: "max" or "min". It overrides the file's and changes no coefficient.
        instance: Which problem of a file with several, from 1.
        max_variables: Refuse a file that declares more. By default QUADLIN_MAX_VARIABLES says how many.
        max_terms: The same for terms, and QUADLIN_MAX_TERMS.

    Returns:
        The problem.

    Raises:
        InputError: The file is missing, malformed or over a limit, or it needs a `sense` or an `instance`.
            The message names the file and, where it can, the line.
    """
    return pick(path, load(path, format, sense, Limits.of(max_variables, max_terms)).problems, instance)


def pick(path: str | os.PathLike[str], problems: list[Problem], instance: int | None) -> Problem:
    count = len(problems)
    if instance is None and count > 1:
        raise InputError(f"{path}: it holds {count} instances; choose one with --instance 1 to {count}")
    if instance is not None and check_count("instance", instance) > count:
        raise InputError(f"{path}: there is no instance {instance}; it holds {count}")
    return problems[(instance or 1) - 1]


def load(
    path: str | os.PathLike[str],
    format: str | None = None,
    sense: str | None = None,
    limits: Limits | None = None,
) -> Contents:
    """Every problem in a file, and the format that was used."""
    if format is not None and str(format).lower() not in FORMATS:
        raise unknown("format", format, FORMATS)
    if sense not in (None, "max", "min"):
        raise unknown("sense", sense, ("max", "min"))
    with Source(path, limits or Limits.of()) as source:
        source.format_given = format is not None
        try:
            if len(source.raw_head) < 1024 and not source.data.strip():
                raise source.error("the file is empty")
            name, problems = _parse(source, format.lower() if format else detect(source), sense)
        except FileError:
            raise
        except InputError as error:
            raise source.error(str(error)) from None
        except MemoryError:
            raise source.error("there is not enough memory to read it") from None
    return Contents(name, [p if sense in (None, p.sense) else p.replace(sense=sense) for p in problems])


def _parse(source: Source, name: str, sense: str | None) -> Contents:
    if name == "orlib":
        return Contents(name, triplets.read_orlib(source))
    if name in _READERS:
        return Contents(name, [_READERS[name](source)])
    names = None
    if source.raw_head.startswith((matrices.NPY, matrices.NPZ)) or source.extension in (".npy", ".npz"):
        Q, text = matrices.read_numpy(source)
    elif any(
        line.lower().startswith(matrices.MTX) for line in map(bytes.strip, source.head.split(b"\n", 20))
    ):
        Q, text = matrices.read_market(source), source.data
    else:
        table, text = Table(source), source.data
        if not source.format_given and tables.is_terms(table):
            name = "terms"
        Q, names = tables.read_terms(table) if name == "terms" else tables.read_matrix(table)
    sense = sense or notes.sense(source, text)
    problem = Problem(Q, sense=sense or "min", names=names)
    if sense is None:
        raise source.error(f"the {name} format has no sense; pass --sense min or --sense max")
    return Contents(name, [notes.restore(source, problem, text)])


def write(problem: Problem, path: str | os.PathLike[str], format: str | None = None) -> None:
    suffix = extension(path)
    name = str(format).lower() if format else EXTENSIONS.get(suffix)
    if name not in WRITABLE:
        raise InputError(
            f"{path}: cannot write {name or 'a file with this extension'}; "
            f"the formats are {', '.join(WRITABLE)}"
        )
    if problem.m and name not in ("qplib", "lp", "mps"):
        raise InputError(f"{path}: {name} cannot hold the problem's constraints; write qplib, lp or mps")
    if name in _WRITERS:
        write_lines(path, _WRITERS[name](problem))
    elif suffix == ".npz":
        matrices.write_npz(problem, path)
    elif suffix == ".npy":
        matrices.write_npy(problem, path)
    elif suffix == ".mtx":
        write_lines(path, matrices.write_market(problem))
    else:
        write_lines(path, tables.write_matrix(problem, "\t" if suffix == ".tsv" else ","))
