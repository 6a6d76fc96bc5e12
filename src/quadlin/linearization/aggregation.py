"""Aggregation: a sparse matrix of weights times a block of rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, finite
from quadlin.base.errors import InputError, SolverError, unknown
from quadlin.linearization.relaxation import relax_within
from quadlin.model.linear import Block, LinearModel
from quadlin.model.result import Status
from quadlin.runtime.control import Control, Stopped

# Duals below this share of the largest are the LP solver's noise.
DUAL_NOISE = 1e-9


def weight_matrix(group: Ints, weights: Floats, groups: int) -> Sparse:
    """The matrix that adds row k, times weights[k], into row group[k]; `group` is sorted."""
    starts = np.searchsorted(group, np.arange(groups + 1, dtype=group.dtype)).astype(group.dtype)
    return sp.csr_array((weights, np.arange(len(group), dtype=group.dtype), starts), (groups, len(group)))


def combine(name: str, terms: Sequence[tuple[Sparse, Block]]) -> Block:
    """Σ W · block over `terms`, for W >= 0 and <= rows. Rows that come out empty are left out."""
    matrix, upper = terms[0][0] @ terms[0][1].matrix, terms[0][0] @ terms[0][1].upper
    for weights, block in terms[1:]:
        matrix, upper = matrix + weights @ block.matrix, upper + weights @ block.upper
    keep = np.flatnonzero((np.diff(matrix.indptr) > 0) | (upper < 0))
    return Block.at_most(name, matrix if len(keep) == len(upper) else matrix[keep], upper[keep])


def multipliers(model: LinearModel, solver: str, control: Control) -> Floats:
    """Optimal duals, positive where a row's upper side binds. All zero if the LP has no optimum."""
    relaxation = relax_within(model, solver, control)
    if relaxation.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return np.zeros(len(model.row_upper))
    if relaxation.status == Status.NUMERICAL:
        raise SolverError("the LP that gives the dual weights failed numerically; use unit weights")
    if relaxation.duals is None:
        control.stop(relaxation.status)
        raise Stopped
    duals = model.sign * relaxation.duals
    duals[abs(duals) <= DUAL_NOISE * abs(duals).max(initial=0)] = 0
    duals[np.isinf(np.where(duals > 0, model.row_upper, model.row_lower))] = 0
    return duals


def _rows(model: LinearModel, block: Any) -> Ints:
    if isinstance(block, str):
        if block not in model.blocks:
            raise unknown("block", block, model.blocks)
        block = model.blocks[block]
    rows, count = finite("a block", block), len(model.row_upper)
    if rows.ndim != 1 or (rows != np.floor(rows)).any() or (rows < 0).any() or (rows >= count).any():
        raise InputError(f"each block must be a name or a list of row numbers below {count}")
    return rows.astype(np.int64)


def aggregate(
    model: LinearModel, blocks: Sequence[Any], weights: Any = "unit", solver: str = "highs"
) -> LinearModel:
    """Replace each block of rows by their weighted sum.

    Each row takes part as `<= upper`, or as `>= lower` where that is its only side or its dual says so.

    Args:
        model: Any linear model.
        blocks: Each is a name in `model.blocks` or a list of row numbers.
        weights: "unit", a positive number for each row of the model, or "dual", which keeps the LP bound.
        solver: The solver that computes dual weights.

    Returns:
        A model with the sums after the other rows. It relaxes `model`, and need not be a valid linearization.

    Raises:
        InputError: A block is unknown, or a weight is missing or not positive.
        SolverError: The LP for dual weights failed.
    """
    chosen = [_rows(model, block) for block in ([blocks] if isinstance(blocks, str) else blocks)]
    rows, count = np.concatenate([np.empty(0, np.int64), *chosen]), len(model.row_upper)
    side = np.where(np.isfinite(model.row_upper), 1.0, np.where(np.isfinite(model.row_lower), -1.0, 0.0))
    if not isinstance(weights, str):
        given = finite("weights", weights)
        if given.shape != (count,):
            raise InputError(f"weights must have one entry for each row: {count} in all, not {given.shape}")
        for row in rows[given[rows] <= 0]:
            raise InputError(f"weights must be positive, but row {row} has {given[row]:g}")
        signed = side * given
    elif weights == "dual":
        try:
            signed = multipliers(model, solver, Control())
        except Stopped:
            raise KeyboardInterrupt from None
    elif weights == "unit":
        signed = side
    else:
        raise unknown("weights", weights, ("unit", "dual"))
    sign = np.sign(signed[rows])
    sides = np.where(sign > 0, model.row_upper[rows], np.where(sign < 0, -model.row_lower[rows], 0.0))
    oriented = Block.at_most("", sp.diags_array(sign, format="csr") @ model.matrix[rows], sides)
    group = np.repeat(np.arange(len(chosen)), [len(block) for block in chosen])
    sums = combine("aggregated", [(weight_matrix(group, abs(signed[rows]), len(chosen)), oriented)])
    keep = np.setdiff1d(np.arange(count), rows)
    spans = {name: range(*np.searchsorted(keep, [r.start, r.stop])) for name, r in model.blocks.items()}
    place = np.full(count, -1)
    place[keep] = np.arange(len(keep))
    return replace(
        model,
        row_names={int(place[row]): name for row, name in model.row_names.items() if place[row] >= 0},
        logic=model.logic.renumbered(np.arange(len(model.objective)), place),
        matrix=model.matrix[keep],
        row_lower=model.row_lower[keep],
        row_upper=model.row_upper[keep],
        blocks={name: span for name, span in spans.items() if span},
    ).with_rows(sums)
