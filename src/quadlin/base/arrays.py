"""Array types, and the conversion of users' arrays with one wording for their faults."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from quadlin.base.errors import InputError, counted, notice

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = int | np.integer[Any]
Sparse: TypeAlias = Any  # scipy.sparse.csr_array, which has no types

# Doubles hold every integer below this.
INTEGER_RANGE = 2.0**53
# So many doubles stay in the processor's cache.
_CHUNK = 1 << 15


def numbers(name: str, value: Any) -> Floats:
    """A fresh float array of `value`. Infinities pass; NaN does not."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if _has_masked_entries(value):
            raise TypeError("some entries are masked; say what they mean, as with filled(0)")
        array = np.array(value.toarray() if sp.issparse(value) else value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers in a regular shape: {error}") from None
    _refuse(name, array, np.isnan(array))
    _notice_lost_digits(name, value, array)
    return array


def _has_masked_entries(value: Any) -> bool:
    """NumPy would drop the mask, also that of a row in a list."""
    rows = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in rows)


def lost_digits(given: Any) -> float:
    """What doubles lose in all of these valid numbers, as beyond 2^53 they do not hold every integer."""
    if isinstance(given, Mapping) and not sp.issparse(given):
        given = list(given.values())
    exact = np.array(given.tocoo().data if sp.issparse(given) else given, object)
    doubles = exact.astype(float)
    large = _are_long(doubles)
    pairs = zip(exact[large].tolist(), doubles[large].tolist(), strict=True)
    lost = (abs(int(number) - int(double)) for number, double in pairs if not isinstance(number, str | bytes))
    return float(sum(lost))


def _are_long(doubles: Floats) -> Bools:
    return np.asarray((abs(doubles) >= INTEGER_RANGE) & np.isfinite(doubles))


def has_long_integers(doubles: Floats) -> bool:
    return largest_size(doubles) >= INTEGER_RANGE and bool(_are_long(doubles).any())


def largest_size(values: Floats) -> float:
    """Without a copy. It is NaN if any value is."""
    return float(max(values.max(), -values.min())) if values.size else 0.0


def chunks(values: Floats) -> Iterator[Floats]:
    """Arithmetic on these is several times as fast as on one huge array, and needs no memory."""
    return (values[first : first + _CHUNK] for first in range(0, len(values), _CHUNK))


def _notice_lost_digits(name: str, given: Any, doubles: Floats) -> None:
    are_doubles = str(getattr(given, "dtype", "")) == "float64"
    if not are_doubles and has_long_integers(doubles) and (lost := lost_digits(given)):
        notice(f"{name} has numbers that are rounded to 16 digits, which can change a sum by {lost:.2g}")


def finite(name: str, value: Any) -> Floats:
    """A fresh float array of `value`, with neither NaN nor infinity."""
    array = numbers(name, value)
    _refuse(name, array, np.isinf(array))
    return array


def _refuse(name: str, array: Floats, bad: Bools) -> None:
    if bad.any():
        at = np.argwhere(bad)[0].tolist()
        raise InputError(f"{name}{at or ''} is {array[tuple(at)]}: NaN and infinity are not allowed")


def sparse_matrix(name: str, value: Any) -> Sparse:
    """A fresh, finite CSR array with sorted indices and no repeated or zero entries."""
    if not (sp.issparse(value) or (type(value) is np.ndarray and value.dtype.kind in "biuf")):
        value = finite(name, value)
    if value.ndim != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {value.shape}")
    if value.dtype.kind == "c":
        raise InputError(f"{name} must hold real numbers: it is complex")
    matrix = _from_sparse(value) if sp.issparse(value) else _from_dense(value)
    if not (largest := largest_size(matrix.data)) < np.inf:
        k = np.isfinite(matrix.data).argmin()
        place = f"{name}[{row_indices(matrix)[k]}, {matrix.indices[k]}]"
        raise InputError(f"{place} is {matrix.data[k]}: NaN and infinity are not allowed")
    if largest >= INTEGER_RANGE and value.dtype.kind in "iu":
        _notice_lost_digits(name, value, matrix.data)
    return matrix


def _from_sparse(value: Any) -> Sparse:
    """It converts the entries first, as repeated ones would overflow a small integer type."""
    matrix = sp.csr_array(value.astype(float, copy=value.format == "csr"))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _from_dense(value: Any) -> Sparse:
    """SciPy's own way goes through coordinates, which takes three times the memory and the time."""
    nonzero, index = value != 0, index_type(value.size)
    starts = np.zeros(len(value) + 1, index)
    nonzero.sum(axis=1).cumsum(out=starts[1:])
    data, columns = np.empty(starts[-1]), np.empty(starts[-1], index)
    for first in range(0, len(value), rows := 1 + _CHUNK // (1 + value.shape[1])):
        block, places = value[first : first + rows], nonzero[first : first + rows].ravel().nonzero()[0]
        span = slice(starts[first], starts[first + len(block)])
        data[span], columns[span] = block.ravel()[places], places % value.shape[1]
    return sp.csr_array((data, columns, starts), shape=value.shape)


def some_entries(matrix: Sparse, chosen: Bools) -> Sparse:
    """A CSR array with the stored entries that are chosen."""
    counts = np.zeros(len(chosen) + 1, matrix.indptr.dtype)
    chosen.cumsum(out=counts[1:], dtype=counts.dtype)
    starts = counts[matrix.indptr]
    del counts
    return sp.csr_array((matrix.data[chosen], matrix.indices[chosen], starts), shape=matrix.shape)


def row_indices(matrix: Sparse) -> Ints:
    """The row of each stored entry of a CSR array."""
    starts = matrix.indptr
    return np.arange(len(starts) - 1, dtype=matrix.indices.dtype).repeat(starts[1:] - starts[:-1])


def all_points(n: int) -> Floats:
    """Row k has the bits of k, lowest first."""
    return ((np.arange(1 << n)[:, None] >> np.arange(n)) & 1).astype(float)


def runs(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The numbers of each run in turn, and for each number its run."""
    run = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(run)) + (starts - np.cumsum(lengths) + lengths)[run], run


def from_entries(i: Any, j: Any, values: Any, shape: tuple[int, int]) -> Sparse:
    """A CSR array in which repeated entries add up."""
    index = index_type(max(*shape, len(values)))
    places = np.asarray(i, index), np.asarray(j, index)
    return sp.csr_array((np.asarray(values, float), places), shape=shape)


def widened(matrix: Sparse, columns: int) -> Sparse:
    """A CSR array with empty columns added at the end. It shares the entries of `matrix`."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def first_repeat(i: Ints, j: Ints) -> int | None:
    """The first place whose pair (i, j) also stands at an earlier one."""
    keys = i.astype(np.int64) * (int(j.max(initial=0)) + 1) + j
    if np.diff(np.sort(keys)).all():
        return None
    order = np.argsort(keys, kind="stable")
    return int(order[1:][np.diff(keys[order]) == 0].min())


def index_type(largest: int) -> type[np.signedinteger[Any]]:
    return np.int32 if largest < 2**31 else np.int64


def sum_by(index: Ints, values: Floats | Bools, size: int) -> Floats:
    """The sum of `values` for each index below `size`."""
    return np.bincount(index, values, size).astype(float, copy=False)


def freeze(*arrays: Any) -> None:
    """Make dense and CSR arrays read-only."""
    for array in arrays:
        for part in (array.data, array.indices, array.indptr) if sp.issparse(array) else (array,):
            part.flags.writeable = False


def positions(name: str, value: Any, n: int) -> Ints:
    """`value` as a list of integers, each from 0 to n - 1."""
    k = finite(name, value)
    if k.ndim != 1:
        raise InputError(f"{name} must be a list of indices")
    for bad in k[(k < 0) | (k >= n) | (k != np.rint(k))][:1]:
        raise InputError(f"{name} has the index {bad:g}, which is no whole number from 0 to {n - 1}")
    return k.astype(np.int64)


def binary_vector(name: str, value: Any, n: int) -> Ints:
    """`value` as n integers, each 0 or 1."""
    x = finite(name, value)
    if x.shape != (n,):
        raise InputError(f"{name} must have {counted(n, 'entry', 'entries')}, but its shape is {x.shape}")
    bad = np.flatnonzero((x != 0) & (x != 1))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {x[bad[0]]:g}; it must be 0 or 1")
    return x.astype(np.int64)
