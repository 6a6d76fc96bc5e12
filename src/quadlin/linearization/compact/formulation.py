"""The compact model with its root cuts, as a MILP that needs no further cuts.

As with the paper's aggregations, simple rows make it valid, and rows from the duals give it its bound. The
former are Glover's. One more row holds their sum below that of the compact model's columns.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, widened
from quadlin.linearization.compact.milp import Milp
from quadlin.linearization.compact.model import CompactModel
from quadlin.linearization.compact.parameters import CompactParameters, SeparationParameters
from quadlin.linearization.compact.relaxation import Relaxation, Start
from quadlin.linearization.glover import glover, glover_rows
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
    pool, held = relaxation.start()[:2]
    rows = np.r_[held, np.flatnonzero(model.milp.sides[0] == model.milp.sides[1])]
    return pool.rows.select(np.sort(rows[rows >= given]))


def _further_columns(model: CompactModel, x: Floats) -> Floats:
    return model.lifted(x)[len(x) :]


def compact(problem: Problem, linear_terms: Floats, control: Control) -> LinearModel:
    """The cuts are chosen for these linear terms, which a mixed model keeps outside its `problem`."""
    if not problem.couplings.nnz:
        return replace(glover(problem), formulation="COMPACT")
    n, given = problem.n, Milp.of(problem)._replace(costs=problem.sign * linear_terms)
    products = Products.in_objective(problem.sign * problem.couplings)
    model = CompactModel.of(given, products, CompactParameters(auxiliaries=False))
    milp, rows = model.milp, _root_rows(model, len(given.tolerance), control)
    (sums, blocks), width = glover_rows(problem), n + len(milp.costs)
    columns = rows.columns + n * (rows.columns >= n)  # Glover's come in between
    link = np.r_[given.costs - milp.costs[:n], np.ones(n), -milp.costs[n:]]
    # The cuts' own tolerances are rounding errors, far within a solver's, and would spoil whole sides.
    blocks = [
        *(block._replace(matrix=widened(block.matrix, width)) for block in blocks),
        Block.at_most("sum", sp.csr_array(link[None]), milp.offset),
        Block("cuts", rows._replace(columns=columns).matrix(width).sorted_indices(), rows.lower, rows.upper),
    ]
    costs = np.pad(np.full(n, problem.sign), (0, width - 2 * n))
    lower, upper = np.c_[np.repeat([[-np.inf], [np.inf]], n, axis=1), milp.box[:, n:]]
    domains = lower, upper, np.r_[np.zeros(n, bool), milp.integer[n:]]
    linear = assemble(problem, "COMPACT", costs, domains, blocks, np.empty((0, 2), int), sums)
    return replace(linear, further=partial(_further_columns, model))
