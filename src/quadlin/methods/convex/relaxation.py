"""The arrays on which the convex method's kernel works, for one box of a model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.duality import FAR
from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.linearization.convex.diagonal import Roles, convex_split
from quadlin.linearization.convex.on_off import NO_SWITCH
from quadlin.linearization.convex.part import blocks
from quadlin.methods.convex.envelope import Squares
from quadlin.methods.convex.model import ConvexModel
from quadlin.rows.arrays import RowArrays

# A row's penalty is this many times the objective's curvature across the row.
_PENALTY = 1e5


class Relaxation(NamedTuple):
    """Minimize x'Rx + `costs` and the `squares`. The variables that R has are followed by their switches.

    The first rows each have a slack variable and a penalty. The others hold switches, and are dualized.
    Invariant: R is positive semidefinite on the variables that are not fixed.
    """

    R: Floats
    sizes: Floats  # no |R[i, j]| is above sizes[i] * sizes[j]
    costs: Floats
    squares: Squares
    rows: RowArrays
    condition: Ints  # as in `ConvexRows`
    value: Floats
    penalties: Floats
    hessian: Floats  # of x'Rx and the penalties, in the variables and the slacks
    scales: Floats  # the inverse roots of their curvatures


def relaxation_of(model: ConvexModel, time_is_up: Callable[[], bool]) -> Relaxation | None:
    """For the points within the model's box. None if the objective cannot be made convex there."""
    if (found := _split(model, time_is_up)) is None:
        return None
    (R, d), n, m, (A, sides, tolerance, condition, value) = found, model.n, model.slacks, model.rows
    curvatures = _curvatures(model, np.maximum(R.diagonal(), model.Q.diagonal()))
    with_slacks = np.c_[A[:m].toarray()[:, :n], -np.eye(m)]
    across = with_slacks[:, :n] ** 2 @ (1 / curvatures)
    penalties = _PENALTY / np.where(across > 0, across, np.median(1 / curvatures))
    hessian = with_slacks.T * penalties @ with_slacks
    hessian[:n, :n] += 2 * R
    rows = RowArrays.of(A, sides, tolerance)
    squares, scales = model.squares._replace(diagonal=d), np.r_[curvatures, penalties / _PENALTY] ** -0.5
    return Relaxation(R, _sizes(R), model.costs, squares, rows, condition, value, penalties, hessian, scales)


def _split(model: ConvexModel, time_is_up: Callable[[], bool]) -> tuple[Floats, Floats] | None:
    """Each connected block of the open variables on its own."""
    R, d, box, (_, is_integer, switch, _) = model.Q.copy(), np.zeros(model.n), model.box, model.squares
    is_switched = (switch != NO_SWITCH) & (box[0, switch] == 0)
    roles = Roles.for_branching(R, box[:, : model.n], is_integer, is_switched)
    alone, connected = blocks(sp.csr_array(R), roles.spans > 0)
    d[alone], R[alone, alone] = R[alone, alone], 0
    for members in connected:
        block = np.ix_(members, members)
        if (found := convex_split(R[block], roles.select(members), time_is_up)) is None:
            return None
        R[block], d[members] = found
    return None if ((d < 0) & (roles.spans == np.inf)).any() else (R, d)


def _inverted(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > 0)


def _curvatures(model: ConvexModel, diagonal: Floats) -> Floats:
    """A variable without a square gets one that suits its rows, or its cost and its range."""
    n, found = model.n, diagonal.clip(0)
    A = model.rows.A.toarray()[:, :n] ** 2
    for _ in range(3):
        found = np.where(found > 0, found, _inverted(A @ _inverted(found)) @ A)
    spans = (model.box[1, :n] - model.box[0, :n]).clip(max=FAR)
    found = np.maximum(found, abs(model.costs[:n]) * _inverted(spans) * (diagonal <= 0))
    return np.where(found > 0, found, np.median(found[found > 0]) if found.any() else 1.0)


def _sizes(R: Floats) -> Floats:
    roots = np.sqrt(np.where(R.diagonal() > 0, R.diagonal(), abs(R).max(axis=1, initial=0)))
    largest = (abs(R) * _inverted(roots) * _inverted(roots)[:, None]).max(initial=0)
    return np.asarray(roots * np.sqrt(largest) * (1 + 8 * EPS))
