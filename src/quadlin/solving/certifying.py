"""A solve with a certificate: the semidefinite tree on the whole problem, and the file that it leaves."""

import hashlib
import math
import os
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from quadlin.base.arrays import Ints
from quadlin.base.errors import InputError
from quadlin.base.exact import Exact, exact_sum, plus
from quadlin.base.files import check_path, check_target, replacing, writing_errors
from quadlin.heuristics.registry import Heuristics
from quadlin.methods.registry import SEMIDEFINITE
from quadlin.methods.sdp.bounding import semidefinite_tree
from quadlin.methods.sdp.certificate_model import CertificateModel, step_of
from quadlin.methods.sdp.certificate_writer import lines
from quadlin.methods.sdp.cut_pool import MOST_VERTICES
from quadlin.model.digest import digest
from quadlin.model.problem import Problem, used_variables
from quadlin.model.scaling import Scaling
from quadlin.model.spins import SpinGraph, spin_error
from quadlin.runtime.control import Stopped
from quadlin.search.checkpoint_state import Record
from quadlin.search.proof_log import LogEntry, ProofLog, open_bound
from quadlin.search.state import Search

_VERSION = 1


def check_certifiable(problem: Problem, method: str) -> None:
    if method == "milp":
        raise InputError(
            "a MILP solver's proof cannot be certified; leave out the certificate, or else the formulation, "
            "the solver, its options, the protocol and the method milp"
        )
    if problem.n >= MOST_VERTICES:
        rule = f"a certificate takes fewer than {MOST_VERTICES} variables"
        raise InputError(f"{rule}, and this has {problem.n}")


class Certifier:
    """The search gets no bound but `_termwise` and the tree's, for the file could not justify it."""

    def __init__(self, path: str | os.PathLike[str], scaling: Scaling) -> None:
        self.path, self._scaling = check_path(path), scaling
        check_target(self.path)
        with writing_errors(self.path):
            self.proof_log = ProofLog(Path(os.path.realpath(self.path)).parent)
        graph = SpinGraph.of(scaling.problem)
        self._termwise = plus(graph.constant, exact_sum(abs(graph.w)), 2 * spin_error(scaling.problem))
        self.written: tuple[Ints | None, Exact] | None = None  # the solution and the bound in the file

    def solve(self, search: Search, record: Record) -> None:
        problem = search.problem
        search.offer(np.zeros(problem.n, np.int64))
        search.tighten(self._termwise)
        if search.done:
            return
        heuristics = Heuristics(search)
        if problem.n and SEMIDEFINITE.name not in record.trees:
            search.stats.begin("annealing")
            heuristics.run(SEMIDEFINITE.effort(search), threads=search.run.threads)
        search.stats.begin(SEMIDEFINITE.name)
        try:
            certified = CertificateModel.of(self._scaling, lambda: search.control.stopped)
        except Stopped:
            return
        semidefinite_tree(search, heuristics, record, certified).grow()

    def record(self, entries: Sequence[LogEntry]) -> None:
        with writing_errors(self.path):
            self.proof_log.add(entries)

    def write(self, search: Search) -> None:
        """The search may still be running. The steps are read first, so its solution covers them."""
        places, x, precision = self.proof_log.places.copy(), search.x, search.precision
        value = -math.inf if x is None else search.value_of(x)
        termwise = precision.round_bound(self._termwise)
        bound = max(min(termwise, precision.round_bound(open_bound(places))), precision.exact_cutoff(value))
        steps: Iterable[bytes] = [lines(["bound", {}])]
        if bound < termwise:
            steps = self.proof_log.steps(places, precision.highest_rounding_to(bound))
        hasher = hashlib.sha256()
        with replacing(self.path) as stream:
            for chunk in chain([lines(self._header(x, value, bound))], steps):
                hasher.update(chunk)
                stream.write(chunk)
            stream.write(lines(["end", hasher.hexdigest()]))
        self.written = x, bound

    def _header(self, x: Ints | None, value: Exact, bound: Exact) -> dict[str, Any]:
        scaling, step = self._scaling, step_of(self._scaling)
        header = {"quadlin_certificate": _VERSION, "problem": digest(scaling.original)}
        header["unit"] = (scaling.unit * step).as_integer_ratio()
        # A checker adds the halves of a product exactly, so two of its values may differ by this much more.
        bound = plus(bound, 4 * Fraction(scaling.error) / scaling.unit)
        if x is None:
            return header | {"solution": None, "bound": None if bound == -math.inf else bound // step}
        solution = (x * used_variables(scaling.original)).tolist()
        return header | {"solution": solution, "gap": plus(bound, -value) // step}
