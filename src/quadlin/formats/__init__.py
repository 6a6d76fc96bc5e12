"""Reading and writing problems."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import has_long_integers
from quadlin.base.errors import InputError, check_count, notice, unknown
from quadlin.base.files import extension, write_lines
from quadlin.base.size_limits import SizeLimits
from quadlin.formats import (
    dimod_files,
    documents,
    graphs,
    model_writer,
    mps,
    opb,
    qbsolv,
    qplib,
    remarks,
    structured,
    triplets,
)
from quadlin.formats.detect import EXTENSIONS, detect
from quadlin.formats.document import Document
from quadlin.formats.lp import reader
from quadlin.formats.source import Request, Source
from quadlin.formats.tables import array_files, matrix_table, tabular
from quadlin.model.problem import Problem
from quadlin.modeling.mixed import AnyProblem, MixedProblem

_READERS: dict[str, Callable[[Source], AnyProblem]] = {
    "biqmac": triplets.read_biqmac,
    "qs": triplets.read_biqmac,
    "mqlib": triplets.read_mqlib,
    "qubist": triplets.read_qubist,
    "maxcut": graphs.read,
    "qbsolv": qbsolv.read,
    "qplib": qplib.read,
    "lp": reader.read,
    "mps": mps.read,
    "opb": opb.read,
    "qap": structured.read_qap,
    "qkp": structured.read_qkp,
    "dimod": dimod_files.read,
    "bqpjson": documents.read_bqpjson,
    "biqbin": documents.read_biqbin,
}
FORMATS = (*_READERS, "orlib", "matrix", "terms", "coo")
_MAY_BE_BINARY = ("dimod", "maxcut", "matrix", "terms", "coo")
_LONG_INTEGER = re.compile(rb"(?<![\w.])\d{16,200}(?![\w.])")

_WRITERS: dict[str, Callable[[Problem], Iterator[str]]] = {
    "biqmac": triplets.write_biqmac,
    "qbsolv": qbsolv.write,
}
WRITABLE = (*_WRITERS, "qplib", "lp", "mps", "matrix")


class Contents(NamedTuple):
    """`instances` has the problems by their number in the file. That is None where a file has only one."""

    format: str
    instances: dict[int | None, AnyProblem]

    def only(self, path: str | os.PathLike[str]) -> AnyProblem:
        if (count := len(self.instances)) > 1:
            raise InputError(f"{path}: it holds {count} instances; choose one with --instance 1 to {count}")
        return next(iter(self.instances.values()))


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    sense: str | None = None,
    instance: int | None = None,
    *,
    spin: bool | None = None,
    max_variables: int | None = None,
    max_terms: int | None = None,
    max_bytes: int | None = None,
) -> AnyProblem:
    """Read a problem from a file.

    Args:
        path: The file, which may be compressed, or "-" for standard input.
        format: "biqmac", "qs", "orlib", "mqlib", "maxcut", "qbsolv", "qubist", "coo", "qplib", "lp", "mps",
            "opb", "qap", "qkp", "matrix", "terms", "dimod", "bqpjson" or "biqbin". By default it is detected.
        sense: "max" or "min". It overrides the file's and changes no coefficient.
        instance: Which problem, sheet or array of a file with several, from 1.
        spin: Whether a matrix or a list of terms is on spins ±1, with the fields on its diagonal. By default
            it is on bits, unless the file states a type. It is required if a title or header speaks of spins.
        max_variables: Refuse a file that declares more. By default QUADLIN_MAX_VARIABLES says how many.
        max_terms: The same for terms, and QUADLIN_MAX_TERMS.
        max_bytes: The same for the unpacked size, and QUADLIN_MAX_BYTES.

    Returns:
        A Problem wherever one can hold the model, and otherwise a MixedProblem.

    Raises:
        InputError: The file is missing, malformed or over a limit, or it needs `sense`, `instance` or `spin`.
            The message names the file and, where it can, the line.
    """
    limits = SizeLimits.of(max_variables, max_terms, max_bytes)
    return load(path, format, sense, instance, spin, limits).only(path)


def check_request(format: str | None, sense: str | None, instance: int | None, spin: bool | None) -> Request:
    if not isinstance(spin, bool | np.bool_ | None):
        raise InputError(f"spin must be True or False, not {spin!r}")
    if format is not None and str(format).lower() not in FORMATS:
        raise unknown("format", format, FORMATS)
    if sense is not None and str(sense) not in ("max", "min"):
        raise unknown("sense", sense, ("max", "min"))
    number = None if instance is None else check_count("instance", instance)
    name = None if format is None else str(format).lower()
    return Request(name, sense, number, None if spin is None else bool(spin))


def load(
    path: str | os.PathLike[str],
    format: str | None = None,
    sense: str | None = None,
    instance: int | None = None,
    spin: bool | None = None,
    limits: SizeLimits | None = None,
) -> Contents:
    """The chosen problem of a file, or else all of them, and the format that was used."""
    request = check_request(format, sense, instance, spin)
    # A sum that overflows is refused as infinite, and needs no warning too.
    limits = limits or SizeLimits.of()
    with Source(path, limits, request) as source, source.naming_errors(), np.errstate(all="ignore"):
        if len(source.raw_head) < 1024 and not source.data.strip():
            raise source.error("the file is empty")
        name = request.format or detect(source)
        source.skipped.forget_lines()  # detection knows neither the format's comments nor its titles
        name, problems = _parse(source, name)
        instances = {k: remarks.honour(source, name, p) for k, p in _chosen(source, problems).items()}
        messages = [*_notices(source, name, list(instances.values()))]
    for message in dict.fromkeys(messages):
        notice(f"{source.name}: {message}")
    return Contents(
        name, {k: p if sense in (None, p.sense) else p.replace(sense=sense) for k, p in instances.items()}
    )


def _notices(source: Source, format: str, problems: list[AnyProblem]) -> Iterator[str]:
    kind = "spins, -1 or 1" if problems[0].spin else "bits, 0 or 1"
    advice = ". For spins, pass --spin" * (not problems[0].spin and source.request.spin is None)
    yield from (f"{guess}, and its variables are taken for {kind}{advice}" for guess in source.guesses)
    yield from source.notices
    honoured = [remark.line for remark in remarks.stated(source, format).values()]
    yield from source.skipped.notices(honoured, takes_titles=format not in remarks.WHOLE_MODELS)
    numbers = (part for p in problems for part in (p.Q.data, p.c, p.A.data, np.array([p.offset])))
    if format != "opb" and any(map(has_long_integers, numbers)):  # OPB has a notice of its own
        yield from _rounded_integers(source)


def _rounded_integers(source: Source) -> Iterator[str]:
    for match in _LONG_INTEGER.finditer(source.data if b"\0" not in source.head else b""):
        if float(match[0]) != int(match[0]):
            yield f"{match[0].decode()} and any others of its length are rounded to 16 digits"
            return


def _parse(source: Source, name: str) -> tuple[str, Sequence[AnyProblem]]:
    if name not in _MAY_BE_BINARY:
        source.require_text()
    if name == "orlib":
        return name, triplets.read_orlib(source)
    name, problem = (name, _READERS[name](source)) if name in _READERS else tabular.read(source, name)
    return name, [problem]


def _chosen(source: Source, problems: Sequence[AnyProblem]) -> dict[int | None, AnyProblem]:
    instance = source.request.instance
    if source.has_chosen:
        return {None: problems[0]}
    if (instance or 1) > len(problems):
        raise source.error(f"there is no instance {instance}; it holds {len(problems)}")
    if len(problems) == 1:
        return {None: problems[0]}
    return {k: problem for k, problem in enumerate(problems, 1) if instance in (None, k)}


def write(
    problem: AnyProblem, path: str | os.PathLike[str], format: str | None = None, portable: bool = False
) -> None:
    suffix = extension(path)
    name = str("" if format is None else format).lower() or EXTENSIONS.get(suffix)
    if name not in WRITABLE:
        what = name or "a file with this extension"
        raise InputError(f"{path}: cannot write {what}; the formats are {', '.join(WRITABLE)}")
    if name in ("lp", "mps"):
        model_writer.write(Document.of_problem(problem), path, name, portable)
    elif name == "qplib":
        if (document := Document.of_problem(problem)).model.logic:
            kinds = "indicator constraints, special ordered sets or semi-continuous variables"
            raise InputError(f"{path}: qplib cannot hold {kinds}; write lp or mps")
        write_lines(path, qplib.write(document))
    elif isinstance(problem, MixedProblem):
        raise InputError(
            f"{path}: {name} holds only binary problems, and {problem.why_not_binary}; write lp or mps"
        )
    elif problem.m:
        raise InputError(
            f"{path}: {name} cannot hold the problem's constraints; write qplib, lp or mps, "
            "or turn them into penalties with --penalty or to_qubo()"
        )
    elif name in _WRITERS:
        write_lines(path, _WRITERS[name](problem))
    elif suffix == ".npz":
        array_files.write_npz(problem, path)
    elif suffix == ".npy":
        array_files.write_npy(problem, path)
    elif suffix == ".mtx":
        write_lines(path, array_files.write_market(problem))
    else:
        write_lines(path, matrix_table.write_matrix(problem, "\t" if suffix == ".tsv" else ","))
