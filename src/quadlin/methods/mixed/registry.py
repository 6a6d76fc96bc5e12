"""The methods for a presolved general model, and the rules that say which ones get it."""

import hashlib
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.base.errors import InputError
from quadlin.base.parameters import ParameterSet
from quadlin.linearization.build import Builder
from quadlin.linearization.mixed import BinaryProducts
from quadlin.linearization.rlt import factors
from quadlin.methods.interface import Advance, Job, Method, Stage
from quadlin.methods.lp.runs import MilpSolver
from quadlin.methods.mixed.lp_tree import LpBrancher
from quadlin.methods.mixed.milp_form import MilpForm, MixedParameters
from quadlin.methods.mixed.milp_tree import MilpBrancher
from quadlin.model.linear import LinearModel
from quadlin.modeling.digest import model_digest
from quadlin.modeling.general import GeneralModel
from quadlin.search.state import SearchState
from quadlin.search.tree import Brancher, Tree

LP_TREE, MILP, BENDERS = "branch and bound", "milp", "benders"


class MixedSelectionParameters(ParameterSet):
    forced: str = ""  # if the method of this name accepts the model, no other gets it
    widest_in_bits: int = 15  # an integer with a wider range, and in no product, stays an integer
    few_bits: int = 24  # unless the whole model has at most so many bits, and is enumerated
    dense_degree: float = 4  # products for each binary variable, from which the semidefinite bound pays
    least_for_benders: int = 16  # binary variables
    most_for_benders: int = 1000
    most_on_a_grid: int = 2  # continuous variables beside one-hot groups
    grid_degree: float = 1  # if there are so many products for each binary variable
    most_bounding_lps: int = 200  # for variables that gain from a bound, but do not need one
    largest_rlt: int = 50_000  # entries in the matrix

    def prefers_bits(self, model: GeneralModel, bounds: Floats) -> bool:
        spans, products = bounds[1] - bounds[0], np.count_nonzero(model.products.row == 0)
        is_wide, bits = (spans > self.widest_in_bits) & ~model.in_products, np.ceil(np.log2(spans + 1))
        is_dense = (
            products > self.dense_degree * model.in_products.sum() and 2 * bits[is_wide].sum() <= bits.sum()
        )
        return bool(not is_wide.any() or bits.sum() <= self.few_bits or is_dense)

    def suits_a_grid(self, model: GeneralModel) -> bool:
        is_large = len(model.products.q) >= self.grid_degree * model.n and model.n > self.least_for_benders
        return bool(is_large and model.continuous.sum() <= self.most_on_a_grid)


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
        self.search, self.products, self.restore, self.milp, self.builder = (
            search,
            products,
            restore,
            milp,
            builder,
        )
        self.rules, self._trees = search.parameters[MixedSelectionParameters], dict[str, Tree[Any]]()

    def select(self, choice: str) -> list[Method[SearchState]]:
        """In the order in which they get their time, under the user's `choice`."""
        quick = Method[SearchState](
            "first nodes", Stage.MIXED, self._first_nodes, annealing=lambda _: 0, step=LP_TREE
        )
        by_name = {
            name: quick._replace(name=name, start=start, step="")
            for name, start in ((BENDERS, self._benders), (MILP, self._milp), (LP_TREE, self._lp_tree))
        }
        benders = by_name[BENDERS]._replace(step="semidefinite")
        if self.rules.forced in (MILP, LP_TREE):
            return [by_name[self.rules.forced]]
        if choice == "semidefinite" and not self._accepts_benders:
            raise InputError(
                "the semidefinite method needs products of binary variables, and no integer outside them"
            )
        if choice == "semidefinite" or (self._accepts_benders and self.rules.forced == BENDERS):
            return [benders, by_name[LP_TREE]]
        if choice == "auto" and self._suits_benders:
            return [benders, by_name[MILP], by_name[LP_TREE]]
        return [quick] * (choice == "auto") + [by_name[MILP], by_name[LP_TREE]]

    @property
    def _accepts_benders(self) -> bool:
        model, problem = self.products.model, self.products.problem
        is_binary = (model.continuous | model.bits | self.products.in_bits).all()
        return bool(is_binary and problem.Q.nnz and problem.n <= self.rules.most_for_benders)

    @property
    def _suits_benders(self) -> bool:
        problem = self.products.problem
        is_dense = (
            problem.Q.nnz > self.rules.dense_degree * problem.n and problem.n >= self.rules.least_for_benders
        )
        return self._accepts_benders and is_dense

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

    def _form_of(self, linear: LinearModel) -> MilpForm:
        box, known = np.stack([linear.lower, linear.upper]), self.products.bounds[:, : self.products.n]
        box[:, : known.shape[1]] = known
        return MilpForm(self.search, linear, self.restore, box)

    def _tree(
        self, job: Job[SearchState], name: str, form: MilpForm, brancher: Callable[[], Brancher[Any]]
    ) -> Tree[Any]:
        """A checkpoint's nodes are of use only on the very same model."""
        if name not in self._trees:
            key = hashlib.sha256(model_digest(form.model).encode() + form.box.tobytes()).hexdigest()[:16]
            self._trees[name] = job.record.resumed(f"{name} {key}", Tree(self.search, brancher()))
        return self._trees[name]

    def _lp_tree(self, job: Job[SearchState]) -> Advance:
        return self._tree(job, LP_TREE, self._form, lambda: LpBrancher(self._form)).grow

    def _first_nodes(self, job: Job[SearchState]) -> Advance:
        grow, work = self._lp_tree(job), self.search.parameters[MixedParameters].quick_work
        return lambda _: grow(work) and False

    def _milp(self, job: Job[SearchState]) -> Advance:
        return self._tree(job, MILP, self._form, lambda: MilpBrancher(self._form, self.milp)).grow

    def _benders(self, job: Job[SearchState]) -> Advance:
        from quadlin.methods.mixed.benders import BendersBrancher
        from quadlin.methods.mixed.master import Master

        form = self._form_of(self.products.model.linear_part())
        master = Master(form, self.products.problem, self.products.columns)
        if form.is_infeasible or len(form.rows.open_switches(form.box)) or not master.begin():
            return lambda _: False
        tree = self._tree(job, BENDERS, form, lambda: BendersBrancher(master))
        return lambda _: tree.grow()
