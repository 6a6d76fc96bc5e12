"""Takes the fixed columns out of a MILP and its products. The margins cover what that rounds."""

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, from_entries, row_indices, sum_by
from quadlin.base.exact import EPS
from quadlin.linearization.compact.milp import Milp
from quadlin.modeling.general import Products


def without_fixed(milp: Milp, products: Products, box: Floats, kept: Ints) -> tuple[Milp, Products]:
    """For the points of a finite box, in which all but the `kept` columns are fixed. Redundant rows go too."""
    n, m = len(milp.costs), len(milp.tolerance)
    place = np.full(n, -1)
    place[kept] = np.arange(len(kept))
    # Line 0 is the objective. The column n is the constant 1.
    is_used = (place >= 0) | (box[0] != 0)
    row, i, j, q = products.select(is_used[products.i] & is_used[products.j])
    stays, A = (place[i] >= 0) & (place[j] >= 0), sp.vstack([sp.csr_array(milp.costs[None]), milp.A], format="csr")
    lines, columns = np.r_[row_indices(A), row[~stays]], np.r_[A.indices, np.where(place[i] >= 0, i, j)[~stays]]
    values = np.r_[A.data, q[~stays]] * np.where(place[columns] >= 0, 1, box[0, columns])
    sizes = sum_by(lines, abs(values) * np.where(place >= 0, abs(box).max(axis=0), 1)[columns], m + 1)
    sizes += np.r_[abs(milp.offset), abs(np.where(np.isfinite(milp.sides), milp.sides, 0)).max(axis=0)]
    is_exact = (sum_by(lines, values % 1 != 0, m + 1) == 0) & (sizes < 2.0**50)
    is_exact &= np.r_[milp.offset % 1 == 0, (np.rint(milp.sides) == milp.sides).all(axis=0)]
    margins = EPS * sizes * (2 + np.bincount(lines, (place[columns] < 0) | (np.arange(len(lines)) >= A.nnz), m + 1)) * ~is_exact
    is_open = place[columns] >= 0
    constants = sum_by(lines, values * ~is_open, m + 1)
    A = from_entries(lines[is_open], place[columns[is_open]], values[is_open], (m + 1, len(kept)))
    A.eliminate_zeros()
    box, sides, row, q = np.ascontiguousarray(box[:, kept]), milp.sides - constants[1:], row[stays], q[stays]
    ends = A.data * box[:, A.indices]
    least, most = (
        sum_by(row_indices(A), end, m + 1) + sum_by(row, part, m + 1)
        for end, part in ((ends.min(axis=0), q.clip(max=0)), (ends.max(axis=0), q.clip(0)))
    )
    # To drop a side only relaxes the model. An equation stays one, so that its group is found again.
    is_needed = np.stack([least[1:] < sides[0], most[1:] > sides[1]])
    rows = np.flatnonzero(is_needed.any(axis=0))
    new_row = np.r_[0, np.where(is_needed.any(axis=0), np.cumsum(is_needed.any(axis=0)), -1)][row]
    smaller = Milp(
        A[:1].toarray()[0],
        milp.offset + constants[0] + margins[0],
        A[1 + rows],
        sides[:, rows],
        (milp.tolerance + margins[1:])[rows],
        milp.is_switched[rows],
        box,
        box,
        milp.integer[kept],
    )
    return smaller, Products(new_row, place[i[stays]], place[j[stays]], q).select(new_row >= 0)
