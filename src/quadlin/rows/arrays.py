"""Linear rows as the plain arrays that kernels take."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Ints, Sparse, runs


class RowArrays(NamedTuple):
    """Row r has the entries `starts[r]:starts[r + 1]`. A point may miss it by its `tolerance`."""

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

    @staticmethod
    def empty(rows: int, entries: int) -> "RowArrays":
        """With room for so many."""
        return RowArrays(
            np.zeros(rows + 1, np.int64), np.empty(entries, np.int32), np.empty(entries), *np.empty((3, rows))
        )

    def first(self, count: int) -> "RowArrays":
        entries, sides = slice(self.starts[count]), (part[:count] for part in self[3:])
        return RowArrays(self.starts[: count + 1], self.columns[entries], self.values[entries], *sides)

    def select(self, chosen: Ints) -> "RowArrays":
        lengths = self.starts[chosen + 1] - self.starts[chosen]
        entries, starts = runs(self.starts[chosen], lengths)[0], np.concatenate([[0], np.cumsum(lengths)])
        return RowArrays(
            starts, self.columns[entries], self.values[entries], *(part[chosen] for part in self[3:])
        )

    def matrix(self, width: int) -> Sparse:
        return sp.csr_array((self.values, self.columns, self.starts), (len(self.upper), width))
