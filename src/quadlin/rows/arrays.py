"""Linear rows as the plain arrays that kernels take."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse


class RowArrays(NamedTuple):
    """Row r has the entries from `starts[r]` up to `starts[r + 1]`. A point may miss it by its `tolerance`."""

    starts: Ints
    columns: Ints
    values: Floats
    lower: Floats
    upper: Floats
    tolerance: Floats

    @staticmethod
    def of(A: Sparse, sides: Floats, tolerance: Floats) -> "RowArrays":
        floats = (np.array(part, float) for part in (A.data, *sides, tolerance))
        return RowArrays(A.indptr.astype(np.int64), A.indices.astype(np.int32), *floats)

    def matrix(self, width: int) -> Sparse:
        return sp.csr_array((self.values, self.columns, self.starts), (len(self.upper), width))
