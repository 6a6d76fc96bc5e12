"""The cut pool: the model's rows and the cuts, of which the LP holds only those that it needs."""

import numpy as np

from quadlin.base.arrays import Bools, Floats, Ints, runs
from quadlin.base.kernels import kernel, subroutine
from quadlin.rows.arrays import RowArrays


@subroutine(inline=True)
def violation(rows: RowArrays, row: int, x: Floats) -> float:
    total = 0.0
    for entry in range(rows.starts[row], rows.starts[row + 1]):
        total += rows.values[entry] * x[rows.columns[entry]]
    return float(max(total - rows.upper[row], rows.lower[row] - total))


@kernel()
def _pool_violations(rows: RowArrays, chosen: Ints, x: Floats, violations: Floats) -> None:
    for k in range(len(chosen)):
        violations[k] = violation(rows, chosen[k], x)


@kernel()
def _restricted_rows(rows: RowArrays, chosen: Ints, place: Ints, values: Floats, out: RowArrays) -> None:
    """These rows on the columns that have a `place`. The others have their `values`, and move the sides."""
    end = 0
    for k in range(len(chosen)):
        row, shift = chosen[k], 0.0
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            j = rows.columns[entry]
            if place[j] >= 0:
                out.columns[end], out.values[end], end = place[j], rows.values[entry], end + 1
            else:
                shift += rows.values[entry] * values[j]
        out.starts[k + 1], out.lower[k], out.upper[k] = end, rows.lower[row] - shift, rows.upper[row] - shift


def selected(rows: RowArrays, chosen: Ints) -> RowArrays:
    lengths = rows.starts[chosen + 1] - rows.starts[chosen]
    entries, starts = runs(rows.starts[chosen], lengths)[0], np.r_[0, np.cumsum(lengths)]
    return RowArrays(starts, rows.columns[entries], rows.values[entries], *(part[chosen] for part in rows[3:]))


class CutPool:
    """A row that is not `lasting` is forgotten when it leaves the LP: separating it again is as quick."""

    def __init__(self, rows: RowArrays, lasting: Bools) -> None:
        self.rows, self.lasting, self.count = rows, lasting, len(lasting)

    def copy(self, keep: Ints, room: int = 0, entries: int = 0) -> "CutPool":
        """With the lasting rows and these, in their order, and with room for more. See `places_in_copy`."""
        kept = np.flatnonzero(self._is_kept(keep))
        rows = selected(self.rows, kept)
        more = room + 64, *[entries + len(rows.values) + 1024] * 2
        pool = CutPool(
            RowArrays(*(np.pad(part, (0, size)) for part, size in zip(rows, (*more, *[more[0]] * 3), strict=True))),
            np.pad(self.lasting[kept], (0, more[0])),
        )
        pool.count = len(kept)
        return pool

    def places_in_copy(self, keep: Ints) -> Ints:
        return np.asarray((np.cumsum(self._is_kept(keep)) - 1)[keep])

    def _is_kept(self, keep: Ints) -> Bools:
        is_kept = self.lasting[: self.count].copy()
        is_kept[keep] = True
        return is_kept

    def has_room(self, cuts: RowArrays) -> bool:
        has_entries = self.rows.starts[self.count] + len(cuts.values) <= len(self.rows.values)
        return bool(has_entries and self.count + len(cuts.upper) <= len(self.lasting))

    def add(self, cuts: RowArrays, lasting: bool) -> Ints:
        """Returns their numbers."""
        rows, first, used = self.rows, self.count, self.rows.starts[self.count]
        self.count, entries = first + len(cuts.upper), slice(used, used + len(cuts.values))
        rows.starts[first : self.count + 1] = used + cuts.starts
        rows.columns[entries], rows.values[entries], self.lasting[first : self.count] = *cuts[1:3], lasting
        for own, given in zip(rows[3:], cuts[3:], strict=True):
            own[first : self.count] = given
        return np.arange(first, self.count)

    def violated(self, x: Floats, held: Ints, least: float, most: int) -> Ints:
        """The lasting rows that the point violates the most, of those that are not `held`."""
        is_outside = self.lasting[: self.count].copy()
        is_outside[held] = False
        if not len(outside := np.flatnonzero(is_outside)):
            return outside
        violations = np.empty(len(outside))
        _pool_violations.repeated(self.rows.starts[self.count])(self.rows, outside, x, violations)
        found = np.flatnonzero(violations > least)
        return outside[found if len(found) <= most else np.sort(found[np.argsort(-violations[found])[:most]])]

    def restricted(self, chosen: Ints, place: Ints, values: Floats) -> RowArrays:
        entries, count = int((self.rows.starts[chosen + 1] - self.rows.starts[chosen]).sum()), len(chosen)
        out = RowArrays.empty(count, entries)
        _restricted_rows.repeated(entries)(self.rows, chosen, place, values, out)
        return out
