"""Weak duality, which holds for any duals, with a margin for its rounding. No LP solver is trusted."""

import math

import numpy as np

from quadlin.base.arrays import Floats, Ints
from quadlin.base.exact import EPS
from quadlin.base.kernels import kernel, subroutine
from quadlin.rows.arrays import RowArrays

# Where a variable has no bound below `FAR`, a reduced cost up to `NOISE` times its terms counts as 0.
NOISE, FAR = 1e-11, 1e6
_SUM, _LOST, _SIZE = range(3)


@subroutine(inline=True)
def _add(total: Floats, term: float) -> None:
    """Neumaier's summation, whose error does not grow with the number of terms."""
    before = total[_SUM]
    total[_SUM] = after = before + term
    total[_LOST] += (before - after) + term if abs(before) >= abs(term) else (term - after) + before
    total[_SIZE] += abs(term)


@subroutine()
def weak_duality(rows: RowArrays, chosen: Ints, duals: Floats, box: Floats, work: Floats) -> float:
    """`work` has four lines, three entries wider than the box. The first turns costs into reduced ones."""
    reduced, sizes, additions, total, largest, error = work[0], work[1], work[2], work[3], 0.0, 0.0
    total[_SUM] = total[_LOST] = total[_SIZE] = 0.0
    for j in range(box.shape[1]):
        sizes[j], additions[j] = abs(reduced[j]), 2.0
    for y in duals:
        largest = max(largest, abs(y))
    for k in range(len(chosen)):
        row, y = chosen[k], duals[k]
        side = rows.upper[row] if y > 0 else rows.lower[row]
        if abs(y) > 64 * EPS * largest and abs(side) < math.inf:
            _add(total, y * side)
            _add(total, abs(y) * rows.tolerance[row])
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                j, term = rows.columns[entry], y * rows.values[entry]
                reduced[j] -= term
                sizes[j] += abs(term)
                additions[j] += 1
    for j in range(box.shape[1]):
        reach = max(abs(box[0, j]), abs(box[1, j]))
        if reach > FAR and abs(reduced[j]) <= NOISE * sizes[j]:
            reduced[j] = 0.0
        end = box[1, j] if reduced[j] > 0 else box[0, j] if reduced[j] < 0 else 0.0
        if abs(end) == math.inf:
            return math.inf
        _add(total, reduced[j] * end)
        error += additions[j] * sizes[j] * (abs(end) if reach > FAR else reach)
    bound = total[_SUM] + total[_LOST] + EPS * (error + 32 * total[_SIZE])
    return math.inf if math.isnan(bound) else float(bound)


_weak_duality = kernel()(weak_duality)


def dual_bound(
    rows: RowArrays, chosen: Ints, duals: Floats, costs: Floats, box: Floats
) -> tuple[float, Floats]:
    """A bound on `costs @ x` within the box, from the duals of the `chosen` rows. And the reduced costs.

    Invariant: the bound still holds once each reduced cost's loss from its best end of the box is subtracted.
    """
    work = np.empty((4, len(costs) + 3))
    work[0, :-3] = costs
    evaluate = _weak_duality.repeated(4 * len(costs) + len(rows.values))
    return evaluate(rows, chosen, duals, np.ascontiguousarray(box), work), work[0, :-3]
