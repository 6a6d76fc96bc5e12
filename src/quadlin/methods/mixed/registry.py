"""The methods for a presolved general model, and the rules that say which ones get it."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError
from quadlin.base.parameters import ParameterSet
from quadlin.linearization.build import Builder
from quadlin.linearization.factor_bounds import with_lp_bounds
from quadlin.linearization.mixed import BinaryProducts
from quadlin.linearization.rlt import factors
from quadlin.methods.interface import Advance, Job, Method, Stage
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.mixed.convex_form import ConvexForm
from quadlin.methods.mixed.lp_tree import branch_and_cut
from quadlin.methods.mixed.milp_form import MilpForm
from quadlin.methods.mixed.milp_tree import MilpBrancher
from quadlin.methods.registry import BRANCH_AND_CUT, CONVEX, SelectionParameters, has_small_lp, lp_patience
from quadlin.model.linear import LinearModel
from quadlin.modeling.digest import model_digest
from quadlin.modeling.general import NO_PRODUCTS, GeneralModel
from quadlin.rows.implied_bounds import implied_bound_rows
from quadlin.rows.structure import one_hot_rows
from quadlin.search.state import SearchState
from quadlin.search.tree import Tree

if TYPE_CHECKING:
    from quadlin.methods.convex.model import ConvexModel

MILP, BENDERS, GRID, LATTICE = "milp", "benders", "grid", "lattice"

# A cluster gets only the trees of branch and cut and of the convex method.
_Tree = partial(Tree, is_local=True, settles=True)


class MixedSelectionParameters(ParameterSet):
    forced: str = ""  # if the method of this name accepts the model, no other gets it
    small: int = 3000  # up to this many entries, branch and cut comes before HiGHS in any case
    widest_in_bits: int = 15  # an integer with a wider range, and in no product, stays an integer
    few_bits: int = 24  # unless the whole model has at most so many bits, and is enumerated
    dense_degree: float = 4  # products for each binary variable, from which the semidefinite bound pays
    least_for_benders: int = 16  # binary variables
    most_for_benders: int = 1000  # the method holds full matrices
    semidefinite_slice: float = 4.0  # the work that it gets before a MILP solver may try
    most_on_a_grid: int = 2  # continuous variables beside one-hot groups
    grid_degree: float = 1  # if there are so many products for each binary variable
    most_bounding_lps: int = 200  # for variables that gain from a bound, but do not need one
    most_implied_bounds: int = 20_000  # implied bound cuts; with more, the LP gets too slow, and gets none
    largest_rlt: int = 50_000  # entries in the matrix
    largest_convex: int = 2500  # variables and rows; the convex method holds full matrices
    convex_rows: float = 0.25  # for each variable, up to which it comes before branch and cut,
    few_rows: int = 20  # with so many more
    first_look: float = 0.03  # the work that it gets before the enumeration of a lattice
    convex_rival: int = 400  # variables and rows, up to which it gets some time in any case

    def keeps_integers(self, model: GeneralModel, bounds: Floats) -> bool:
        """Whether convex integers are better off without bits. Many binary products speak against it."""
        spans, in_products = bounds[1] - bounds[0], model.in_products
        if self.forced:
            return True
        if 2 * (in_products & model.bits).sum() > max(in_products.sum(), 2 * self.few_bits):
            return False
        if model.continuous.any() or np.isinf(spans).any():
            return True
        if np.ceil(np.log2(spans + 1)).sum() <= self.few_bits or model.has_products[1:].any():
            return False
        is_light = len(model.constants) <= self.few_rows + self.convex_rows * model.n
        return bool(is_light or (spans[in_products] > self.widest_in_bits).any())

    def prefers_bits(self, model: GeneralModel, bounds: Floats) -> bool:
        spans, products = bounds[1] - bounds[0], np.count_nonzero(model.products.row == 0)
        is_wide, bits = (spans > self.widest_in_bits) & ~model.in_products, np.ceil(np.log2(spans + 1))
        is_dense = products > self.dense_degree * model.in_products.sum()
        is_dense &= 2 * bits[is_wide].sum() <= bits.sum()
        return bool(not is_wide.any() or bits.sum() <= self.few_bits or is_dense)


class MixedMethods:
    """Each builds its model when it starts. `builder` has a formulation that the user named."""

    def __init__(
        self,
        search: SearchState,
        products: BinaryProducts,
        restore: Callable[[Floats], Any],
        milp: MilpSolver,
        builder: Builder | None = None,
    ) -> None:
        self.search, self.products, self.restore = search, products, restore
        self.milp, self.builder = milp, builder
        self.rules = search.parameters[MixedSelectionParameters]
        self._own_tree: Tree[Any] | None = None
        self._convex: Tree[Any] | None = None

    def select(self, choice: str) -> list[list[Method[SearchState]]]:
        """Groups of methods that share the time, under the user's `choice`. A later one gets the rest."""
        milp = Method[SearchState](MILP, Stage.MIXED, self._milp, effort=lambda _: 0)
        lp_tree = milp._replace(name=BRANCH_AND_CUT, start=self._lp_tree)
        if len(self.products.convex.q):
            return self._for_convex_part(choice, lp_tree)
        benders = milp._replace(name=BENDERS, start=self._benders, step="semidefinite")
        benders = benders._replace(least_work=lambda _: self.rules.semidefinite_slice)
        grid = benders._replace(name=GRID, start=self._grid)
        accepted = [milp, lp_tree] + [benders] * self._accepts_benders + [grid] * self._accepts_grid
        if forced := [method for method in accepted if method.name == self.rules.forced]:
            return [forced] + [[lp_tree]] * (self.rules.forced == BENDERS)
        if choice == "semidefinite" and not self._accepts_benders:
            raise InputError(
                "the semidefinite method needs products of binary variables, and bounds on all integers"
            )
        if choice == "milp":
            return [[milp, lp_tree]]
        problem, rules = self.products.problem, self.search.parameters[SelectionParameters]
        in_slices = milp._replace(
            name="milp in slices", start=partial(self._milp, in_slices=True), step=MILP, restarts=True
        )
        first = lp_tree._replace(patience=lambda _: lp_patience(problem, rules))
        has_few_blocks = problem.Q.nnz > 0 and has_small_lp(problem, rules)
        if choice == "semidefinite" or self._suits_grid or self._suits_benders:
            rivals = [grid if self._suits_grid else benders] + [in_slices] * (choice == "auto")
            is_rival = choice == "auto" and has_few_blocks and problem.n > rules.quick_tree
            return [[first] * is_rival + rivals, [lp_tree]]
        if has_few_blocks or self.search.run.distribute:
            return [[first, in_slices]]
        return [[first, milp] if self.products.size <= self.rules.small else [milp, lp_tree]]

    def _for_convex_part(self, choice: str, lp_tree: Method[SearchState]) -> list[list[Method[SearchState]]]:
        """Branch and cut also ends what the others leave open, and it alone finds a model unbounded."""
        if choice == "semidefinite":
            raise InputError("the semidefinite method takes no objective with a convex part; choose another")
        rules, convex = self.rules, lp_tree._replace(name=CONVEX, start=self._convex_tree)
        if choice == "milp" or rules.forced == BRANCH_AND_CUT or (model := self._convex_model) is None:
            return [[lp_tree]]
        if rules.forced != CONVEX and model.is_lattice:
            lattice = convex._replace(name=LATTICE, start=self._lattice, least_weight=lambda _: 0.5)
            return [[lattice, convex], [lp_tree]]
        # Beside integers in other products, the convex method needs a shift that may ruin its bound.
        is_dense = (
            len(self.products.convex.q) > rules.dense_degree * model.n and not self.products.has_new_bits
        )
        if rules.forced == CONVEX or (is_dense and model.slacks <= rules.few_rows):
            return [[convex], [lp_tree]]
        if model.slacks <= rules.few_rows + rules.convex_rows * model.n:
            return [[convex, lp_tree]]
        return [[lp_tree] + [convex] * (model.n + model.slacks <= rules.convex_rival)]

    @cached_property
    def _convex_model(self) -> "ConvexModel | None":
        from quadlin.methods.convex.model import ConvexModel

        return ConvexModel.of(self.products.quadratic, self.products.bounds, self.rules.largest_convex)

    def _convex_tree(self, job: Job[SearchState]) -> Advance:
        from quadlin.methods.convex.tree import ConvexBrancher

        assert self._convex_model
        if self._convex is None:
            brancher = ConvexBrancher(self.search, self._convex_model, self.restore)
            key = _key(CONVEX, self.products.quadratic, self.products.bounds)
            self._convex = job.record.resumed(key, _Tree(self.search, brancher, is_local=False))
        return self._convex

    def _lattice(self, job: Job[SearchState]) -> Advance:
        """The convex method has a first look, for a solution that tells how long this one will take."""
        from quadlin.methods.convex.lattice import Lattice, LatticeBrancher

        assert self._convex_model
        self.search.stats.begin(CONVEX)
        if self.rules.forced != LATTICE:
            self._convex_tree(job)(self.rules.first_look)
        if self.search.done or (lattice := Lattice.of(self._convex_model)) is None:
            return lambda _: False
        brancher = LatticeBrancher(self.search, lattice, self._convex_model.offset, self.restore)
        if self.rules.forced != LATTICE and brancher.expected_work > brancher.tuning.longest_lattice:
            return lambda _: False
        self.search.stats.begin(LATTICE)
        key = _key(LATTICE, self.products.quadratic, np.c_[lattice.change, lattice.start])
        return job.record.resumed(key, _Tree(self.search, brancher))

    @cached_property
    def _accepts_grid(self) -> bool:
        model, problem = self.products.model, self.products.problem
        if model.continuous.sum() > self.rules.most_on_a_grid or problem.n > self.rules.most_for_benders:
            return False
        if not problem.Q.nnz or model.n != self.products.n or self.builder:
            return False
        from quadlin.methods.mixed.grid import fits_a_grid

        return fits_a_grid(model, self.products.bounds)

    @property
    def _suits_grid(self) -> bool:
        """Beside one-hot groups, Benders cuts let the relaxation mix solutions that each overload a row."""
        problem, rules = self.products.problem, self.rules
        is_large = problem.Q.nnz >= rules.grid_degree * problem.n and problem.n >= rules.least_for_benders
        return bool(is_large and self._accepts_grid and one_hot_rows(problem.rows).any())

    @property
    def _accepts_benders(self) -> bool:
        problem = self.products.problem
        return bool(problem.Q.nnz and problem.n + self.products.further_bits <= self.rules.most_for_benders)

    @property
    def _suits_benders(self) -> bool:
        problem, rules = self.products.problem, self.rules
        is_dense = problem.Q.nnz > rules.dense_degree * problem.n and problem.n >= rules.least_for_benders
        return self._accepts_benders and is_dense and self.products.further_bits <= problem.n

    @cached_property
    def _form(self) -> MilpForm:
        problem, began = self.products.problem, time.perf_counter()
        has_equations = (problem.row_lower == problem.row_upper).any()
        rlt = (
            has_equations
            and 0 < np.diff(problem.A.indptr)[factors(problem)[0]].sum() <= self.rules.largest_rlt
        )
        builder = self.builder or Builder(problem, "RLT" if rlt else "ORSTD")
        try:
            return self._form_of(builder.within(self.products, self.search.control))
        finally:
            self.milp.build_seconds += time.perf_counter() - began

    @cached_property
    def _linear_form(self) -> MilpForm:
        """Without the objective's products of bits."""
        return self._form_of(self.products.linear_part())

    def _form_of(self, linear: LinearModel) -> MilpForm:
        """A formulation that the user named gets no further rows."""
        box, known = np.stack([linear.lower, linear.upper]), self.products.bounds[:, : self.products.n]
        box[:, : known.shape[1]] = known
        if self.builder is None:
            linear = linear.with_rows(implied_bound_rows(linear, box, self.rules.most_implied_bounds))
        return (MilpForm if linear.products is None else ConvexForm)(self.search, linear, self.restore, box)

    def _lp_tree(self, job: Job[SearchState]) -> Advance:
        """A formulation that the user named is the only one that it gets."""
        if self._own_tree is None:
            model = self.products.model
            form = self._form if self.builder else self._linear_form
            brancher = branch_and_cut(form, NO_PRODUCTS if self.builder else model.products)
            whole = replace(model, products=model.products.joined(self.products.convex))
            key = _key(BRANCH_AND_CUT, whole, form.box)
            # A worker of a cluster could not end the solve on finding the model unbounded.
            tree = _Tree(self.search, brancher, is_local=bool(np.isinf(form.box[:, form.costs != 0]).any()))
            self._own_tree = job.record.resumed(f"{key} {brancher.key}", tree)
            if form.is_infeasible:
                self.search.tighten(-math.inf)
        return self._own_tree

    def _milp(self, job: Job[SearchState], in_slices: bool = False) -> Advance:
        """A solver cannot be paused, so `in_slices` it starts again each time, with a limit on its nodes."""
        form, brancher = self._form, MilpBrancher(self._form, self.milp, yields=not self.builder)
        tree = job.record.resumed(_key(MILP, form.model, form.box), _Tree(self.search, brancher))

        def advance(work: float) -> bool:
            brancher.most_work = work if in_slices else math.inf
            if self._own_tree and not self.builder and (best := self._linear_form.best) is not None:
                form.offer(form.linear.lift(best[: self.products.n]))
            return tree.grow(work)

        return advance

    def _benders(self, job: Job[SearchState]) -> Advance:
        from quadlin.methods.mixed.benders import BendersBrancher
        from quadlin.methods.mixed.master import Master

        products = self.products.with_all_in_bits()
        form = self._form_of(products.model.linear_part())
        master = Master(form, products.problem, products.columns)
        if form.is_infeasible or len(form.rows.open_switches(form.box)) or not master.begin():
            return lambda _: False
        tree = _Tree(self.search, BendersBrancher(master))
        return job.record.resumed(_key(BENDERS, products.model, form.box), tree)

    def _grid(self, job: Job[SearchState]) -> Advance:
        from quadlin.methods.mixed.grid import GridBounder

        model, search = self.products.model, self.search
        bounds = with_lp_bounds(model, self.products.bounds, model.continuous, search.control, wide=0)
        if bounds is None:
            return lambda _: False
        search.stats.note("continuous variables on a grid")
        bounder = GridBounder(search, model, bounds, self.restore)
        bounder.anneal()
        tree = _Tree(search, bounder, bounder.anneal, search.parameters[SelectionParameters].first_heuristic)
        return job.record.resumed(_key(GRID, model, bounds), tree)


def _key(method: str, model: GeneralModel, bounds: Floats) -> str:
    """A checkpoint's nodes are of use only on the very same model."""
    return f"{method} {hashlib.sha256(model_digest(model).encode() + bounds.tobytes()).hexdigest()[:16]}"
