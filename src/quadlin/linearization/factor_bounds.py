"""Finite bounds for the variables that need them, from the rows: by propagation, and then by LP."""

import numpy as np

from quadlin.base.arrays import Bools, Floats
from quadlin.base.errors import InputError
from quadlin.modeling.bounds import LinearizedRows
from quadlin.modeling.general import GeneralModel
from quadlin.runtime.control import Control, Stopped

# A bound beyond this is as bad as none for a linearization, so the LP is asked for a better one.
_WIDE = 1e6


def with_lp_bounds(
    model: GeneralModel, bounds: Floats, wanted: Bools, control: Control, wide: float = _WIDE
) -> Floats | None:
    """These implied bounds, tighter where a `wanted` variable's are wide. None if no point is feasible."""
    if not (wanted & (abs(bounds) >= wide)).any():
        return bounds
    from quadlin.backends.simplex import Simplex

    linearized = LinearizedRows(model)
    rows = linearized.rows
    lp, box = Simplex(rows.G, linearized.tolerances, control), linearized.with_products(bounds)
    sides = np.stack([np.full(len(rows.rhs), -np.inf), np.where(rows.applies(bounds), rows.rhs, np.inf)])
    for end, k in zip(*np.nonzero(wanted & (abs(bounds) >= wide)), strict=True):
        outward = 2.0 * end - 1
        reach = lp.solve(outward * (np.arange(box.shape[1]) == k), sides, box).bound
        if control.stopped:
            raise Stopped
        reach = min(reach if model.continuous[k] else np.floor(reach + 1e-6), outward * box[end, k])
        if reach == -np.inf:
            return None
        if reach >= outward * box[1 - end, k]:  # bounds that cross may do so by rounding
            box[end, k] = outward * reach
    return linearized.propagated(box[:, : model.n])


def require_factor_bounds(model: GeneralModel, bounds: Floats) -> None:
    _, i, j, _ = model.products
    for k in np.flatnonzero(np.isinf(bounds).any(axis=0) & model.in_products)[:1]:
        term = np.flatnonzero((i == k) | (j == k))[0]
        missing = " and ".join(np.array(["a lower", "an upper"])[np.isinf(bounds[:, k])])
        raise InputError(
            f"the variable {model.variables.label(k)} needs {missing} bound for the product "
            f"{model.variables.product([i[term], j[term]])}, and the constraints imply none; give it one"
        )
