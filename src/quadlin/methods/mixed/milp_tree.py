"""Gives a MILP solver the rows that it can be trusted with, and branches on the switches of the others.

A model without big-Ms and open indicators is one node.
"""

import math
from dataclasses import replace

import numpy as np

from quadlin import backends
from quadlin.backends.base import Outcome, Settings
from quadlin.base.arrays import Floats
from quadlin.base.errors import SolverError
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.mixed.milp_form import MilpForm, Node, split
from quadlin.methods.mixed.rows import SwitchedRows
from quadlin.model.result import Status
from quadlin.modeling.bounds import LinearizedRows
from quadlin.search.tree import Expansion

# A solver takes an integer for whole within 1e-6, so with a larger big-M, 0 and 1 mean the same to it.
_WIDEST = 2.0**20
# Larger sides and bounds are left out, which is a relaxation.
_LARGEST = 1e8
# A solver's bound may be off by this share of itself or of the largest cost.
_MARGIN = 2e-9
# The work of a run, and of each of its nodes for each entry of the matrix.
_RUN_SECONDS, _NODE_SECONDS = 0.02, 1e-6
_LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED)


class MilpBrancher:
    """A node on which the solver's answer proves nothing, and violates no switch, is parked."""

    def __init__(self, form: MilpForm, milp: MilpSolver) -> None:
        self.form, self.search, self.milp, self.root, self.fits = (
            form,
            form.search,
            milp,
            form.root,
            form.fits,
        )
        self._nodes = self._runs = 0

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        form, bounds, is_root = self.form, self.form.bounds_of(node), not len(node.columns)
        nodes, runs, self.milp.formulation = self._nodes, self._runs, form.linear.formulation
        found = self._trusted(bounds)
        if found and is_root and len(found[0].open_switches(found[1])):
            # Any solution helps: better ones have tighter bounds, and so smaller big-Ms.
            settings = replace(self.milp.settings, node_limit=form.parameters.heuristic_nodes)
            self._run(
                SwitchedRows.of(form.model, found[1], _LARGEST * 100), found[1], settings, is_heuristic=True
            )
            found = self._trusted(bounds)
        children, parked = self._solve(node, *found) if found else ([], [])
        work = _RUN_SECONDS * (self._runs - runs) + _NODE_SECONDS * (self._nodes - nodes) * form.rows.A.nnz
        return Expansion(children, self._nodes - nodes, work, parked=parked)

    def _trusted(self, bounds: Floats) -> tuple[SwitchedRows, Floats] | None:
        """The rows and the bounds for the node's points that are no worse than the solution, if it has any."""
        form, value = self.form, float(self.search.value)
        least = (
            value - self.search.precision.error_budget(value) - _MARGIN * abs(value)
            if value > -math.inf
            else value
        )
        if (box := LinearizedRows(form.model, least).propagated(form.within_box(bounds))) is None:
            return None
        return SwitchedRows.of(form.model, box, _WIDEST).without_wide_rows(form.integer, _WIDEST), box

    def _solve(self, node: Node, rows: SwitchedRows, box: Floats) -> tuple[list[Node], list[Node]]:
        """The children and the parked nodes."""
        form, search, settings = self.form, self.search, self.milp.settings
        outcome, bound = self._checked(rows, box, settings, node)
        if settings.presolve and outcome.status not in _LIMITS and bound in (math.inf, -math.inf):
            search.stats.note("solved again with safer settings")
            again, second = self._checked(rows, box, replace(settings, presolve=False), node)
            outcome, bound = again, second
        bound, bounds = min(bound, node.bound), form.bounds_of(node)
        if bound <= search.cutoff:
            return [], []
        if outcome.status in _LIMITS:
            search.control.stop(outcome.status)
            return [node._replace(bound=bound)], []
        switches = rows.open_switches(box)
        is_near = bound <= search.value + search.precision.error_budget(search.value)
        if outcome.values is not None and len(switches) and not is_near:
            violations = rows.violations(outcome.values)[:, switches]
            own = np.where(outcome.values[switches] > 0.5, violations[1], violations[0])
            if own.any():
                variable = int(switches[((own > 0) * (violations.min(axis=0) + 1e-6 * own)).argmax()])
                return [form.node(bound, part) for part in split(bounds, variable, 0)], []
        return [], [node._replace(bound=bound)]

    def _checked(
        self, rows: SwitchedRows, box: Floats, settings: Settings, node: Node
    ) -> tuple[Outcome, float]:
        """The solver's answer, and its bound with a margin: infinite if there is none, or a solution refutes it."""
        form, search = self.form, self.search
        outcome = self._run(rows, box, settings)
        bound = -math.inf if outcome.status == Status.INFEASIBLE else math.inf
        if outcome.bound is not None:
            margin = _MARGIN * max(abs(outcome.bound), abs(form.costs).max(initial=0))
            bound = outcome.bound + form.offset + margin + 0.005 * search.precision.step
        best, bounds = form.best, form.bounds_of(node)
        is_inside = not len(node.columns) or (best is not None and (np.clip(best, *bounds) == best).all())
        least = search.value - search.precision.error_budget(search.value)
        return outcome, math.inf if is_inside and bound < least else bound

    def _run(
        self, rows: SwitchedRows, box: Floats, settings: Settings, is_heuristic: bool = False
    ) -> Outcome:
        """One run, whose solutions are completed and offered as they come."""
        form, search, seen = self.form, self.search, list[Floats]()
        sides, bounds = (_within_reach(ends) for ends in (rows.sides_at(box), form.for_solver(box)))
        model = replace(
            form.linear,
            offset=0.0,
            matrix=rows.A,
            row_lower=sides[0] - rows.tolerance * (sides[0] < sides[1]),
            row_upper=sides[1] + rows.tolerance * (sides[0] < sides[1]),
        )
        model = replace(model, lower=bounds[0], upper=bounds[1])
        is_whole = (
            not is_heuristic
            and np.array_equal(
                form.for_solver(box)[:, rows.switches.variable], form.bounds[:, rows.switches.variable]
            )
            and self._runs < 3
        )

        def follow(live: Outcome) -> None:
            if live.values is not None and not any(np.array_equal(live.values, x) for x in seen):
                seen[:] = [live.values]
                form.complete(live.values)
            if is_whole and live.bound is not None:
                search.show_unverified(live.bound + form.offset)
            search.run.on_change()

        search.stats.stage, start = self.milp.solver, form.best
        start = start if start is not None and (np.clip(start, *bounds) == start).all() else None
        try:
            outcome = backends.run(
                self.milp.solver, model, settings, search.control, start, search.precision.resolution, follow
            )
        except SolverError:
            if (
                self.milp.solver != "highs"
            ):  # such as a licence that is too small, which the user must hear of
                raise
            outcome = Outcome(Status.NUMERICAL)
        follow(outcome)
        search.show_unverified(math.inf)
        self._nodes, self._runs = self._nodes + outcome.nodes, self._runs + 1
        if outcome.objective is not None and not is_heuristic:
            self.milp.objective = outcome.objective + form.offset
        return outcome


def _within_reach(ends: Floats) -> Floats:
    outward = np.array([[-1], [1]])
    return np.where(outward * ends > _LARGEST, outward * np.inf, ends)
