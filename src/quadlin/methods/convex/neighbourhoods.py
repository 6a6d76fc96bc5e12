"""Small boxes in which to look for solutions: between the incumbent and another point."""

from typing import NamedTuple

import numpy as np

from quadlin.base.arrays import Floats
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.methods.branch_and_cut.branching import FRACTIONAL
from quadlin.methods.convex.model import ConvexModel
from quadlin.methods.convex.node import Start


class Solution(NamedTuple):
    """The variables without their switches, and the multipliers of the rows at that point."""

    x: Floats
    y: Floats


def after_single_steps(model: ConvexModel, solution: Solution) -> Floats:
    """Each variable where it would be best if it moved alone, as in forward selection."""
    (x, y), curvature = solution, model.Q.diagonal()
    slopes = 2 * model.Q @ x + (model.costs - y[: model.slacks] @ model.rows.A[: model.slacks])[: model.n]
    steps = np.divide(slopes, 2 * curvature, out=np.zeros(model.n), where=curvature > 0)
    return np.asarray(np.clip(x - steps, *model.box[:, : model.n]))


def box_between(model: ConvexModel, start: Start, best: Floats | None, most_new: int) -> Floats:
    """Each integer lies between its two values. Of the on-off variables that `best` has at 0, only the
    largest ones of the start may be on.
    """
    (_, is_integer, switch, _), box, x = model.squares, model.box.copy(), start.x[: model.n]
    points = np.array([x, x if best is None else best])
    ends = np.floor(points.min(axis=0) + FRACTIONAL), np.ceil(points.max(axis=0) - FRACTIONAL)
    box[:, : model.n][:, is_integer] = np.clip(ends, *box[:, : model.n])[:, is_integer]
    new = np.flatnonzero((switch != NO_SWITCH) & (True if best is None else best == 0))
    sizes = x[new] ** 2 * model.Q.diagonal()[new]
    is_unused = (x[new] == 0) | (np.argsort(np.argsort(-sizes, kind="stable")) >= most_new)
    box[1, switch[new[is_unused]]] = box[0, switch[new[is_unused]]]
    return box
