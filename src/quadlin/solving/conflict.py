"""Finds a minimal set of rows that cannot all hold, which is also called an irreducible infeasible subset."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from quadlin.base.arrays import Bools, Ints, Sparse, from_entries, row_indices
from quadlin.base.errors import InputError, SolverError, check_amount
from quadlin.model.problem import Problem, with_encoding
from quadlin.model.result import Status
from quadlin.modeling.general import Origins
from quadlin.modeling.mixed import AnyProblem, MixedProblem, check_any_problem
from quadlin.runtime.control import Control
from quadlin.solving.api import solve


@dataclass(frozen=True)
class Conflict:
    """Rows that no point meets together, within the variables' bounds and types.

    Attributes:
        rows: Their numbers, from 0 and in rising order.
        names: Their names.
        minimal: Whether it is proved that, without any one of them, some point meets the others.
    """

    rows: tuple[int, ...]
    names: tuple[Hashable, ...]
    minimal: bool


def explain_infeasibility(problem: AnyProblem, time_limit: float | None = None) -> Conflict | None:
    """A minimal set of rows that cannot all hold.

    Args:
        problem: A Problem or a MixedProblem. Its objective does not count. The variables' bounds and types
            and any special ordered sets always hold, so the set is empty if they alone leave no point.
        time_limit: Seconds. After them, or on Ctrl-C, the smallest set so far is returned.

    Returns:
        None if the problem is feasible. Otherwise a conflict with the `rows`, their `names`, and whether it
        is `minimal`. A problem may have other conflicts too.

    Raises:
        InputError: An argument is wrong, or `solve` refuses the rows.
        SolverError: It could not be decided in time whether the problem is feasible.
    """
    rows = _Rows(
        check_any_problem(problem), None if time_limit is None else check_amount("time_limit", time_limit)
    )
    candidates, needed = np.arange(rows.count), np.empty(0, np.int64)
    if (status := rows.test(candidates)[0]) == Status.OPTIMAL:
        return None
    if status == Status.INTERRUPTED:
        raise KeyboardInterrupt
    if status != Status.INFEASIBLE:
        raise SolverError(
            f"it is open whether the problem is feasible: the search ended with the status {status}"
        )
    # Invariant: the needed rows and the candidates conflict.
    with rows.control.catching_interrupts():
        while len(candidates) and not rows.control.stopped:
            candidates = rows.nearest_first(candidates, needed)
            count = _shortest_conflict(rows, needed, candidates)
            needed, candidates = np.r_[needed, candidates[:count][-1:]], candidates[:count][:-1]
    found = np.sort(np.r_[needed, candidates]).tolist()
    names = tuple(problem.row_names[row] for row in found)
    return Conflict(tuple(found), names, rows.is_sure and not len(candidates))


def _shortest_conflict(rows: "_Rows", needed: Ints, candidates: Ints) -> int:
    """How many of the first candidates conflict with the needed rows. The last of them is needed too."""
    least, most, stride = 0, len(candidates), 1 if len(needed) else len(candidates)
    while least < most:
        count, stride = min(least + stride - 1, (least + most) // 2), 4 * stride
        try:
            status, violated = rows.test(np.r_[needed, candidates[:count]])
        except InputError:  # without the other rows, a product lacks a bound
            status, violated = Status.NUMERICAL, None
        if status == Status.INFEASIBLE:
            most = count
        elif violated is not None:  # the point may meet more rows than it was asked to
            least = max(count, int(np.argmax(np.r_[violated[candidates[: most - 1]], True]))) + 1
        else:
            rows.is_sure, least = False, most if rows.control.stopped else count + 1
    return most


class _Rows:
    """Solves for subsets of a problem's rows. Those that define an encoding always hold."""

    def __init__(self, problem: AnyProblem, time_limit: float | None) -> None:
        self.problem, self.control, self.is_sure = problem, Control(time_limit), True
        self.count = problem.m - (len(problem.encoding.definitions) if problem.encoding else 0)
        self._graph = sp.block_array(
            [[None, incidence := self._incidence()], [incidence.T, None]], format="csr"
        )

    def _incidence(self) -> Sparse:
        """Which variables each row has."""
        if isinstance(self.problem, Problem):
            return abs(self.problem.A)
        model = self.problem.model
        (row, i, j, _), (indicator_rows, switches, *_) = model.products, model.logic.indicators
        places = (
            np.r_[row_indices(model.linear), row, row, indicator_rows],
            np.r_[model.linear.indices, i, j, switches],
        )
        return from_entries(*places, np.ones(len(places[0])), model.linear.shape)[1:]

    def nearest_first(self, candidates: Ints, needed: Ints) -> Ints:
        """The rest of a conflict shares variables with its known rows, so near rows often complete it."""
        if not len(needed):
            return candidates
        distances = dijkstra(self._graph, indices=needed, unweighted=True, min_only=True)
        return candidates[np.argsort(distances[candidates], kind="stable")]

    def test(self, rows: Ints) -> tuple[Status, Bools | None]:
        """The status of these rows alone. If a point meets them, also the rows that it violates."""
        problem, remaining = self.problem, self.control.remaining
        result = solve(self._only(np.sort(rows)), time_limit=None if remaining == np.inf else remaining)
        if result.status == Status.INTERRUPTED:
            self.control.stop(result.status)
        if result.x is None:
            return result.status, None
        if isinstance(problem, Problem):
            return Status.OPTIMAL, problem.rows.violated(result.x)
        return Status.OPTIMAL, problem.evaluator.violated(result.x)[1:]

    def _only(self, rows: Ints) -> Any:
        problem = self.problem
        if isinstance(problem, Problem):
            bare = Problem({}, np.zeros(problem.n), "max", constraints=problem.rows.select(rows))
            return with_encoding(bare, problem.encoding and replace(problem.encoding, rounding=0.0))
        model = problem.model
        chosen = np.isin(np.arange(-1, problem.m), np.r_[-1, rows])
        model = replace(
            model,
            linear=sp.vstack([sp.csr_array((1, model.n)), model.linear[1:]], format="csr"),
            products=model.products.select(model.products.row > 0),
            terms=[term for term in model.terms if term.row],
            soft=(),
            rows=Origins(model.rows.names),
        )
        return MixedProblem._of(model.restricted(np.ones(model.n, bool), chosen))
