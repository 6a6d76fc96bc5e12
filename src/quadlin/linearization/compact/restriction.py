"""Takes the fixed columns out of a MILP and its products. The margins cover what that rounds."""

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Bools, Floats, Ints, Sparse, from_entries, row_indices, sum_by
from quadlin.base.exact import EPS, INTEGER_RANGE, is_integral
from quadlin.linearization.compact.milp import Milp
from quadlin.modeling.general import Products


def _substituted(milp: Milp, products: Products, box: Floats, place: Ints) -> tuple[Sparse, Floats, Floats]:
    """The linear terms on the columns with a `place`, the constants, and their rounding.

    Line 0 is the objective. Each of the products has a factor that is fixed at 1.
    """
    A, count = sp.vstack([sp.csr_array(milp.costs[None]), milp.A], format="csr"), len(milp.tolerance) + 1
    lines = np.r_[row_indices(A), products.row]
    columns = np.r_[A.indices, np.where(place[products.i] >= 0, products.i, products.j)]
    is_open = place[columns] >= 0
    values = np.r_[A.data, products.q] * np.where(is_open, 1, box[0, columns])
    linear = from_entries(lines[is_open], place[columns[is_open]], values[is_open], (count, place.max() + 1))
    linear.eliminate_zeros()
    ends = np.c_[[milp.offset] * 2, np.where(np.isfinite(milp.sides), milp.sides, 0)]
    reach = np.where(is_open, abs(box).max(axis=0)[columns], 1)
    sizes = sum_by(lines, abs(values) * reach, count) + abs(ends).max(axis=0)
    is_exact = (sum_by(lines, ~is_integral(values), count) == 0) & is_integral(ends).all(axis=0)
    additions = 2 + sum_by(lines, ~is_open, count) + np.bincount(products.row, minlength=count)
    rounding = EPS * sizes * additions * ~(is_exact & (sizes < INTEGER_RANGE / 8))
    return linear, sum_by(lines, values * ~is_open, count), rounding


def _can_be_violated(A: Sparse, products: Products, sides: Floats, box: Floats) -> Bools:
    """To drop any other row only relaxes the model, so this needs no margin."""
    ends, row, count = A.data * box[:, A.indices], row_indices(A), A.shape[0]
    least = sum_by(row, ends.min(axis=0), count) + sum_by(products.row, products.q.clip(max=0), count + 1)[1:]
    most = sum_by(row, ends.max(axis=0), count) + sum_by(products.row, products.q.clip(0), count + 1)[1:]
    return np.asarray((least < sides[0]) | (most > sides[1]))


def without_fixed(milp: Milp, products: Products, box: Floats, kept: Ints) -> tuple[Milp, Products]:
    """For a finite box, in which all but the `kept` columns are fixed. Redundant rows go too."""
    place = np.full(len(milp.costs), -1)
    place[kept] = np.arange(len(kept))
    is_used = (place >= 0) | (box[0] != 0)
    products = products.select(is_used[products.i] & is_used[products.j])
    stays = (place[products.i] >= 0) & (place[products.j] >= 0)
    linear, constants, rounding = _substituted(milp, products.select(~stays), box, place)
    products, box = products.select(stays), np.ascontiguousarray(box[:, kept])
    sides = milp.sides - constants[1:]
    rows = np.flatnonzero(_can_be_violated(linear[1:], products, sides, box))
    smaller = Milp(
        costs=linear[:1].toarray()[0],
        offset=float(milp.offset + constants[0] + rounding[0]),
        A=linear[1 + rows],
        sides=sides[:, rows],
        tolerance=(milp.tolerance + rounding[1:])[rows],
        is_switched=milp.is_switched[rows],
        box=box,
        bounds=box,
        integer=milp.integer[kept],
    )
    new_row = np.full(len(constants), -1)
    new_row[np.r_[0, 1 + rows]] = np.arange(len(rows) + 1)
    row, i, j, q = products.select(new_row[products.row] >= 0)
    return smaller, Products(new_row[row], place[i], place[j], q)
