"""The compact model with its root cuts, as a MILP that needs no further cuts.

As with the paper's aggregations, simple rows make it valid, and rows from the duals give it its bound. The
former are Glover's. One more row holds their sum below that of the compact model's columns.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, row_indices, widened
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters, SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation, Start
from quadlin.linearization.glover import glover_rows
from quadlin.linearization.pairs import assemble
from quadlin.model.linear import Block, LinearModel
from quadlin.model.problem import Problem
from quadlin.modeling.general import Products
from quadlin.rows.arrays import RowArrays
from quadlin.runtime.control import Control, Stopped


def _root_rows(model: CompactModel, given: int, control: Control) -> RowArrays:
    """The rows after the `given` ones that define columns, and those that the root's LP has needed lately."""
    tuning, box = SeparationParameters(oldest=2, stall_share=1e-5, most_root_rounds=60), model.milp.box
    relaxation = Relaxation(model, Start.of(model, tuning), tuning, control)
    while relaxation.separate_root(relaxation.solve(box), box, -math.inf):
        pass
    if control.stopped:
        raise Stopped
    pool, held, _ = relaxation.start()
    rows = np.r_[held, np.flatnonzero(model.milp.sides[0] == model.milp.sides[1])]
    return pool.rows.select(np.sort(rows[rows >= given]))


class _Further:
    def __init__(self, model: CompactModel) -> None:
        self.model = model

    def __call__(self, x: Floats) -> Floats:
        return self.model.lifted(x)[len(x) :]


def compact(problem: Problem, linear_terms: Floats, control: Control) -> LinearModel:
    """The cuts are chosen for these linear terms, which a mixed model keeps outside its `problem`."""
    n, pairs, given, (sums, blocks) = problem.n, problem.couplings, Milp.of(problem), glover_rows(problem)
    costs, lower, upper, integer = (
        np.full(n, problem.sign),
        np.full(n, -np.inf),
        np.full(n, np.inf),
        np.zeros(n, bool),
    )
    if not pairs.nnz:
        return assemble(
            problem, "COMPACT", costs, (lower, upper, integer), blocks, np.empty((0, 2), int), sums
        )
    products = Products.of(np.zeros(pairs.nnz), row_indices(pairs), pairs.indices, problem.sign * pairs.data)
    given = given._replace(costs=problem.sign * linear_terms)
    model = CompactModel.of(given, products, CompactParameters(auxiliaries=False))
    milp, rows, width = (
        model.milp,
        _root_rows(model, len(given.tolerance), control),
        n + len(model.milp.costs),
    )
    columns = rows.columns + n * (rows.columns >= n)  # Glover's come in between
    link = np.r_[given.costs - milp.costs[:n], np.ones(n), -milp.costs[n:]]
    blocks = [
        *(block._replace(matrix=widened(block.matrix, width)) for block in blocks),
        Block.at_most("sum", sp.csr_array(link[None]), milp.offset),
        Block("cuts", rows._replace(columns=columns).matrix(width).sorted_indices(), rows.lower, rows.upper),
    ]
    domains = np.r_[lower, milp.box[0, n:]], np.r_[upper, milp.box[1, n:]], np.r_[integer, milp.integer[n:]]
    linear = assemble(
        problem, "COMPACT", np.pad(costs, (0, width - 2 * n)), domains, blocks, np.empty((0, 2), int), sums
    )
    return replace(linear, further=_Further(model))
