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

from quadlin.arrays import Ints
from quadlin.digest import digest
from quadlin.errors import InputError
from quadlin.exact import Exact, exact_sum, plus
from quadlin.files import check_path, check_target, replacing, writing_errors
from quadlin.heuristics.annealing import Annealer
from quadlin.methods.semidefinite.bounding import Tuning
from quadlin.methods.semidefinite.driver import semidefinite_tree
from quadlin.methods.semidefinite.pool import MOST_VERTICES
from quadlin.methods.semidefinite.scribe import lines
from quadlin.methods.semidefinite.statement import Statement, step_of
from quadlin.methods.table import SEMIDEFINITE
from quadlin.problem import Problem, used_variables
from quadlin.search.control import Stopped
from quadlin.search.journal import Entry, Journal, open_bound
from quadlin.search.memory import Record
from quadlin.search.state import Search
from quadlin.search.units import Units
from quadlin.spins import SpinGraph, spin_error

_VERSION = 1


def check_certifiable(problem: Problem, method: str) -> None:
    if method == "milp":
        raise InputError(
            "a MILP solver's proof cannot be certified; leave out the certificate, or else the formulation, "
            "the solver, its options, the protocol and the method milp"
        )
    if problem.n >= MOST_VERTICES:
        raise InputError(
            f"a certificate takes fewer than {MOST_VERTICES} variables, and this has {problem.n}"
        )


class Certifier:
    """The search gets no bound but `_termwise` and the tree's, for the file could not justify it."""

    def __init__(self, path: str | os.PathLike[str], units: Units) -> None:
        self.path, self._units = check_path(path), units
        check_target(self.path)
        with writing_errors(self.path):
            self.journal = Journal(Path(os.path.realpath(self.path)).parent)
        graph = SpinGraph.of(units.problem)
        self._termwise = plus(graph.constant, exact_sum(abs(graph.w)), 2 * spin_error(units.problem))
        self.written: tuple[Ints | None, Exact] | None = None  # the solution and the bound in the file

    def solve(self, search: Search, record: Record) -> None:
        problem = search.problem
        search.offer(np.zeros(problem.n, np.int64))
        search.tighten(self._termwise)
        if search.done:
            return
        annealer = Annealer(search)
        if problem.n and SEMIDEFINITE.name not in record.trees:
            search.run.begin("annealing")
            annealer.run(SEMIDEFINITE.effort(problem), threads=search.run.threads)
        search.run.begin(SEMIDEFINITE.name)
        try:
            statement = Statement.of(self._units, lambda: search.control.stopped)
        except Stopped:
            return
        semidefinite_tree(search, annealer, Tuning(), record, statement).grow()

    def record(self, entries: Sequence[Entry]) -> None:
        with writing_errors(self.path):
            self.journal.add(entries)

    def write(self, search: Search) -> None:
        """The search may still be running. The steps are read first, so its solution covers them."""
        places, x, precision = self.journal.places.copy(), search.x, search.precision
        value = -math.inf if x is None else search.value_of(x)
        termwise = precision.round_bound(self._termwise)
        bound = max(min(termwise, precision.round_bound(open_bound(places))), precision.reach(value))
        steps: Iterable[bytes] = [lines(["bound", {}])]
        if bound < termwise:
            steps = self.journal.steps(places, precision.highest_rounding_to(bound))
        hasher = hashlib.sha256()
        with replacing(self.path) as stream:
            for chunk in chain([lines(self._header(x, value, bound))], steps):
                hasher.update(chunk)
                stream.write(chunk)
            stream.write(lines(["end", hasher.hexdigest()]))
        self.written = x, bound

    def _header(self, x: Ints | None, value: Exact, bound: Exact) -> dict[str, Any]:
        units, step = self._units, step_of(self._units)
        header = {"quadlin_certificate": _VERSION, "problem": digest(units.original)}
        header["unit"] = (units.unit * step).as_integer_ratio()
        # A checker adds the halves of a product exactly, so two of its values may differ by this much more.
        bound = plus(bound, 4 * Fraction(units.error) / units.unit)
        if x is None:
            return header | {"solution": None, "bound": None if bound == -math.inf else bound // step}
        return header | {
            "solution": (x * used_variables(units.original)).tolist(),
            "gap": plus(bound, -value) // step,
        }
