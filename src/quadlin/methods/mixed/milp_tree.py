"""Gives a MILP solver the rows that it can be trusted with, and branches on the switches of the others.

A model without big-Ms and open indicators is one node.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from quadlin import backends
from quadlin.backends.base import Outcome, Settings
from quadlin.base.arrays import Floats
from quadlin.base.errors import SolverError
from quadlin.methods.lp.milp import MilpParameters
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.mixed.milp_form import MilpForm, Node, split
from quadlin.methods.mixed.rows import SwitchedRows
from quadlin.model.linear import LinearModel
from quadlin.model.result import Status
from quadlin.modeling.bounds import LinearizedRows
from quadlin.runtime.control import Control
from quadlin.search.tree import Expansion

# A solver takes an integer for whole within 1e-6, so with a larger big-M, 0 and 1 mean the same to it.
_WIDEST = 2.0**20
# Larger sides and bounds are left out, which is a relaxation.
_LARGEST = 1e8
# A solver's bound may be off by this share of itself or of the largest cost, and by this share of a step.
_MARGIN, _STEP_MARGIN = 2e-9, 0.005
_LIMITS = (Status.TIME_LIMIT, Status.INTERRUPTED)
_OUTWARD = np.array([[-1], [1]])


class MilpBrancher:
    """A node on which the solver's answer proves nothing, and violates no switch, is parked."""

    def __init__(self, form: MilpForm, milp: MilpSolver, yields: bool) -> None:
        """If it `yields`, the solver stops once another method has closed the search."""
        self._control = form.search.control.until(lambda: yields and form.search.closed)
        self.form, self.milp, self.root, self.fits = form, milp, form.root, form.fits
        self.most_work = math.inf  # of one run; a node that it leaves open comes back
        self._value_at_root = -math.inf  # of the solution, when the root's big-Ms were last looked at

    def expand(self, node: Node, rng: np.random.Generator) -> Expansion[Node]:
        form, tuning = self.form, self.form.search.parameters[MilpParameters]
        self.milp.formulation, per_node = form.linear.formulation, tuning.node_seconds * (1 + form.rows.A.nnz)
        limit = tuning.slice_share * self.most_work / per_node
        settings = replace(
            self.milp.settings, heuristics=True, node_limit=math.ceil(limit) if limit < 1e9 else None
        )
        runs = _Runs(form, self.milp, self._control, form.root() if self._restarts(node) else node)
        children, parked = runs.solve(settings)
        if runs.node is not node:  # the tree stays as it is, and gets the bound of the whole
            form.search.tighten(max([form.search.cutoff, *(left.bound for left in children + parked)]))
            form.search.settle()
            children, parked = [node], []
        is_cut_short = len(children) == 1 and self.most_work < math.inf
        work = self.most_work if is_cut_short else form.parameters.milp_seconds + per_node * runs.nodes
        return Expansion(children, runs.nodes, work, parked=parked)

    def _restarts(self, node: Node) -> bool:
        """Whether a better solution has made all the big-Ms of the root small. That is tried only once."""
        value = float(self.form.search.value)
        if not len(node.columns) or value <= self._value_at_root:
            return False
        is_plain = not _has_switches(_Runs(self.form, self.milp, self._control, self.form.root()).trusted())
        self._value_at_root = math.inf if is_plain else value
        return is_plain


def _has_switches(found: tuple[SwitchedRows, Floats] | None) -> bool:
    return found is not None and len(found[0].open_switches(found[1])) > 0


@dataclass
class _Runs:
    """The solver's runs on one node."""

    form: MilpForm
    milp: MilpSolver
    control: Control
    node: Node
    nodes: int = 0

    @property
    def _is_root(self) -> bool:
        return not len(self.node.columns)

    @property
    def _least(self) -> float:
        """No best point is worth less."""
        value, precision = float(self.form.search.value), self.form.search.precision
        return float(value - precision.error_budget(value) - _MARGIN * abs(value))

    def solve(self, settings: Settings) -> tuple[list[Node], list[Node]]:
        """The children and the parked nodes."""
        search, node, found = self.form.search, self.node, self.trusted()
        if self._is_root and _has_switches(found):
            self._look_for_solutions(settings)
            found = self.trusted()
        if found is None:
            return [], []
        outcome, bound = self._checked(*found, settings)
        if settings.presolve and outcome.status not in _LIMITS and math.isinf(bound):
            search.stats.note("solved again with safer settings")
            outcome, bound = self._checked(*found, replace(settings, presolve=False))
        node = node._replace(bound=min(bound, node.bound))
        if node.bound <= search.cutoff or search.closed:
            return [], []
        if outcome.status in _LIMITS:
            if outcome.status == Status.TIME_LIMIT or settings.node_limit is None:
                search.control.stop(outcome.status)
            return [node], []
        children = self._children(node, *found, outcome.values)
        return children, [] if children else [node]

    def _look_for_solutions(self, settings: Settings) -> None:
        """Among the points of modest size, whose big-Ms are small. This run's bound proves nothing.

        Any solution helps the proof: the better ones have tighter bounds, and so smaller big-Ms too.
        """
        form, sides = self.form, abs(self.form.rows.sides)
        reach = min(max(float(sides[sides < _WIDEST].sum()), _WIDEST**0.5), _WIDEST / 10)
        box = form.box.clip(np.minimum(-reach, form.box[1] - 1), np.maximum(reach, form.box[0] + 1))
        box = np.where(form.integer, np.rint(box), box)
        settings = replace(settings, node_limit=form.parameters.heuristic_nodes)
        self._run(SwitchedRows.of(form.model, box, _WIDEST), box, settings, shows_bound=False)

    def _children(self, node: Node, rows: SwitchedRows, box: Floats, x: Floats | None) -> list[Node]:
        """By the switch whose rows the solver's point violates most, whichever value it takes."""
        form, search, switches = self.form, self.form.search, rows.open_switches(box)
        if x is None or search.is_within_rounding(node.bound):
            return []
        violations = rows.violations(x)[:, switches]
        own = np.where(x[switches] > 0.5, violations[1], violations[0])
        if not own.any():
            return []
        variable = int(switches[((own > 0) * (violations.min(axis=0) + 1e-6 * own)).argmax()])
        return [form.node(node.bound, part) for part in split(form.bounds_of(node), variable, 0)]

    def trusted(self) -> tuple[SwitchedRows, Floats] | None:
        """The rows and the bounds for the node's points that may be best, if it has any."""
        form = self.form
        box = LinearizedRows(form.model, self._least).propagated(form.within_box(form.bounds_of(self.node)))
        if box is None:
            return None
        return SwitchedRows.of(form.model, box, _WIDEST).without_wide_rows(form.integer, _WIDEST), box

    def _checked(self, rows: SwitchedRows, box: Floats, settings: Settings) -> tuple[Outcome, float]:
        """The answer, and its bound with a margin. That is +inf if it has none, or a point refutes it."""
        form, outcome = self.form, self._run(rows, box, settings, self._is_root)
        bound = -math.inf if outcome.status == Status.INFEASIBLE else math.inf
        if outcome.objective is not None:
            self.milp.objective = outcome.objective + form.offset
        if outcome.bound is not None:
            margin = _MARGIN * max(abs(outcome.bound), abs(form.costs).max(initial=0))
            bound = outcome.bound + form.offset + margin + _STEP_MARGIN * form.search.precision.step
        has_solution = self._is_root or self._start(form.bounds_of(self.node)) is not None
        return outcome, math.inf if has_solution and bound < self._least else bound

    def _start(self, bounds: Floats) -> Floats | None:
        best = self.form.best
        return best if best is not None and (np.clip(best, *bounds) == best).all() else None

    def _model(self, rows: SwitchedRows, box: Floats) -> LinearModel:
        sides = rows.sides_at(box)
        sides = sides + _OUTWARD * rows.tolerance * (sides[0] < sides[1])
        (row_lower, row_upper), (lower, upper) = (
            np.where(_OUTWARD * ends > _LARGEST, _OUTWARD * np.inf, ends)
            for ends in (sides, self.form.for_solver(box))
        )
        model = replace(self.form.linear, offset=0.0, matrix=rows.A, row_lower=row_lower, row_upper=row_upper)
        return replace(model, lower=lower, upper=upper)

    def _run(self, rows: SwitchedRows, box: Floats, settings: Settings, shows_bound: bool) -> Outcome:
        """One run, whose solutions are completed and offered as they come."""
        form, search, solver, seen = self.form, self.form.search, self.milp.solver, list[Floats]()

        def follow(live: Outcome) -> None:
            if live.values is not None and not any(np.array_equal(live.values, x) for x in seen):
                seen[:] = [live.values]
                form.complete(live.values)
            if shows_bound and live.bound is not None:
                search.show_unverified(live.bound + form.offset)
            search.run.on_change()

        model, search.stats.stage = self._model(rows, box), solver
        start, resolution = self._start(np.stack([model.lower, model.upper])), search.precision.resolution
        try:
            outcome = backends.run(solver, model, settings, self.control, start, resolution, follow)
        except SolverError:
            if solver != "highs":  # such as a licence that is too small, which the user must hear of
                raise
            outcome = Outcome(Status.NUMERICAL)
        follow(outcome)
        search.show_unverified(math.inf)
        self.nodes += outcome.nodes
        return outcome
