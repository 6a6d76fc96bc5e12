"""Dicts, Series and data frames as arrays, matched by label. Neither pandas nor its like is imported."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.base.arrays import Floats, Sparse, finite, from_entries
from quadlin.base.errors import InputError, counted, notice
from quadlin.base.exact import spins_to_bits
from quadlin.base.size_limits import SizeLimits

Names = tuple[Hashable, ...]


class Objective(NamedTuple):
    """`x'Qx + c'x + constant`, in which `Q` and `c` have no labels any more."""

    Q: Any
    c: Any
    names: Names | None
    constant: float = 0.0
    spin: bool = False
    rounding: float = 0.0


def has(value: Any, *attributes: str) -> bool:
    """How objects of packages that we do not import are told. A class is none of its objects."""
    return not isinstance(value, type) and all(hasattr(value, name) for name in attributes)


def is_frame(value: Any) -> bool:
    return has(value, "columns", "reindex", "index") and value.ndim == 2


def is_series(value: Any) -> bool:
    return has(value, "reindex", "index", "items") and value.ndim == 1


def is_keyed(value: Any) -> bool:
    """A dict or a Series. SciPy's DOK matrices are dicts too, but mean their positions."""
    return not sp.issparse(value) if isinstance(value, Mapping) else is_series(value)


def _is_numbered(value: Any) -> bool:
    """A Series with pandas' own numbering, 0 to n - 1."""
    return is_series(value) and list(value.index) == list(range(len(value)))


def distinct(names: Iterable[Hashable], what: str = "names") -> Names:
    try:
        labels = tuple(name.item() if isinstance(name, np.generic) else name for name in names)
        repeated = len(set(labels)) < len(labels)
    except TypeError as error:
        raise InputError(f"{what} must be a sequence of hashable labels: {error}") from None
    if repeated:
        commonest = Counter(labels).most_common(1)[0][0]
        raise InputError(f"the name {commonest!r} is used more than once in {what}")
    return labels


def default_names(n: int) -> Names:
    return tuple(f"x{i}" for i in range(n))


def unique_names(given: Sequence[Hashable] | None, m: int) -> Names:
    """Distinct names for m rows. One without a name is r0, r1, ..., and a repeated one gets #2, #3, ..."""
    known = [*(given or ())][:m]
    taken, times, names = set(known), Counter[Hashable](), dict[Hashable, None]()
    for k, name in enumerate(known + [None] * (m - len(known))):
        fresh = stem = f"r{k}" if name in (None, "") else name
        while fresh in names or (fresh != name and fresh in taken):
            times[stem] += 1
            fresh = f"{stem}#{times[stem] + 1}"
        names[fresh] = None
    return tuple(names)


def checked_row_names(given: Iterable[Hashable] | None, m: int) -> Names | None:
    names = None if given is None else distinct(given, "row_names")
    if names is not None and len(names) != m:
        raise InputError(f"row_names has {counted(len(names), 'entry', 'entries')} for {counted(m, 'row')}")
    return names


def row_label(given: Sequence[Hashable] | None, k: int) -> str:
    """Such as "constraint 'budget'", or "constraint 3" for one without a name."""
    is_named = given is not None and k < len(given) and given[k] not in (None, "")
    return f"constraint {unique_names(given, len(given or ()))[k]!r}" if is_named else f"constraint {k}"


def objective(Q: Any, c: Any, names: Names | None) -> Objective:
    """The arguments of a Problem, in whatever form they came."""
    if isinstance(Q, tuple) and len(Q) == 2 and is_keyed(Q[0]) and not is_keyed(Q[1]):
        terms, constant = from_terms(Q[0], c, names), finite("the offset beside Q", Q[1])  # from `to_qubo`
        if constant.ndim:
            raise InputError("a pair for Q must be a dict of terms and an offset")
        return terms._replace(constant=terms.constant + float(constant))
    if is_keyed(Q):
        return from_terms(Q, c, names)
    if is_frame(Q):
        Q, names = _from_frame(Q, names)
    elif hasattr(Q, "quadratic") or hasattr(Q, "constraints"):
        raise InputError(f"Q must be a matrix or a dict, not a {type(Q).__name__}; see from_dimod()")
    return Objective(Q, c, names)


def in_order(what: str, values: Any, names: Names | None, n: int, missing: float | None = None) -> Any:
    """A value for each of n variables. Whatever has no labels to match is in their order already."""
    if not is_keyed(values):
        return values
    known, labels = names or default_names(n), distinct(values.keys(), what)
    place: dict[Hashable, int] = {name: k for k, name in enumerate(known)}
    strangers = [label for label in labels if label not in place]
    if strangers:
        positions = all(isinstance(label, Integral) and 0 <= int(label) < n for label in labels)
        unmatched = is_series(values) and names is None and len(strangers) == len(labels) and not positions
        if _is_numbered(values) or unmatched:
            return values.to_numpy()
        if not positions or any(isinstance(name, Integral) for name in known):
            raise InputError(f"{what} has {strangers[0]!r}, which is not a variable of the problem")
        place = {k: k for k in range(n)}
    given = {place[label]: value for label, value in values.items()}
    if missing is None and len(given) < n:
        absent = next(name for k, name in enumerate(known) if k not in given)
        raise InputError(f"{what} has no value for the variable {absent!r}")
    return [given.get(k, missing) for k in range(n)]


def pair_matrix(terms: Iterable[tuple[Any, Any]], names: Sequence[Hashable], what: str) -> Sparse:
    """The matrix of `((u, v), q)`, in which repeats add up."""
    place = {name: k for k, name in enumerate(names)}
    entries = [(place[u], place[v], q) for (u, v), q in terms]
    i, j, q = zip(*entries, strict=True) if entries else ((), (), ())
    return from_entries(i, j, coefficients(what, q), (len(names), len(names)))


def unused_positions(used: int, n: int) -> str | None:
    """The notice for numbers that are positions, but were probably meant as labels."""
    if 2 * used >= n:
        return None
    return (
        f"the variables' numbers are positions, and only {used:,} of the {n:,} positions are used; "
        "the others are variables too, and stay at 0"
    )


def coefficients(what: str, values: Sequence[Any]) -> Floats:
    array = finite(what, values)
    if array.ndim != 1:
        raise InputError(f"each of {what} must be one number")
    return array


def _from_frame(frame: Any, names: Names | None) -> tuple[Any, Names | None]:
    """The columns in the order of the rows. pandas' own numbering, 0 to n - 1, names nothing."""
    rows, columns = distinct(frame.index, "the rows of Q"), distinct(frame.columns, "the columns of Q")
    numbering = tuple(range(len(rows)))
    if len(rows) != len(columns):
        raise InputError(f"Q must be square, but its shape is {frame.shape}")
    if set(rows) != set(columns):
        if numbering not in (rows, columns):
            odd = min(set(rows) ^ set(columns), key=str)
            raise InputError(f"the label {odd!r} must be in both the rows and the columns of Q")
        rows = columns = columns if rows == numbering else rows
    order = names if names is not None and rows != numbering and set(names) == set(rows) else rows
    i, j = ({label: k for k, label in enumerate(labels)} for labels in (rows, columns))
    matrix = frame.to_numpy()[np.ix_([i[name] for name in order], [j[name] for name in order])]
    return matrix, rows if names is None and rows != numbering else names


def on_spins(terms: Any) -> bool:
    """dimod's polynomials say so, and qubovert's classes for spins all derive from one."""
    vartype = getattr(getattr(terms, "vartype", None), "name", None)
    return vartype == "SPIN" or any(kind.__name__ == "PUSOMatrix" for kind in type(terms).__mro__)


def simplified(key: Any, spin: bool) -> tuple[Hashable, ...]:
    """The variables of a product, each once: x x = x for a bit, and s s = 1 for a spin."""
    return tuple(label for label, count in Counter(ordered(key)).items() if count % 2 or not spin)


def ordered(key: Any) -> Any:
    """A set has no order of its own that would be the same in each run."""
    return key if isinstance(key, tuple) else sorted(key, key=repr)


def _factors(key: Any, spin: bool) -> tuple[Hashable, ...]:
    """At most two variables."""
    if not isinstance(key, tuple | frozenset):
        raise InputError(f"the keys of Q must be pairs (i, j), or (i,) or (), not {key!r}")
    if isinstance(key, tuple) and len(key) <= 2 and not spin:
        return key
    factors = simplified(key, spin)
    if len(factors) > 2:
        raise InputError(f"the term {key!r} has degree {len(factors)}; use from_polynomial()")
    return factors


def from_terms(terms: Any, c: Any = None, names: Names | None = None) -> Objective:
    """Integer keys are positions, unless some other key is a name."""
    spin = on_spins(terms)
    if spin and c is not None:
        raise InputError("Q is a model on spins, so its linear terms belong in it, and not in c")
    keys = [_factors(key, spin) for key, _ in terms.items()]
    values = coefficients("the values of Q", [value for _, value in terms.items()])
    ends: list[Any] = [end for key in keys if key for end in (key[0], key[-1])]
    own = distinct(c.keys(), "c") if is_keyed(c) and not _is_numbered(c) else ()
    if all(isinstance(label, Integral) for label in ends or own):
        n = len(names) if names is not None else _count(ends, c, own)
        for end in ends:
            if not 0 <= end < n:
                raise InputError(f"Q uses the index {end}, outside the range of its {counted(n, 'variable')}")
    else:
        names = distinct(dict.fromkeys([*ends, *own])) if names is None else names
        n, place = len(names), {name: k for k, name in enumerate(names)}
        try:
            ends = [place[end] for end in ends]
        except KeyError as error:
            raise InputError(f"Q uses {error.args[0]!r}, which is not in names") from None
    variable = np.array([bool(key) for key in keys], bool)
    Q, constant = from_entries(ends[::2], ends[1::2], values[variable], (n, n)), values[~variable].sum()
    if not spin:
        return Objective(Q, c, names, constant)
    Q, c, constant, rounding = spins_to_bits(Q - sp.diags_array(Q.diagonal()), Q.diagonal(), constant)
    return Objective(Q, c, names, constant, True, rounding)


def _count(ends: list[Any], c: Any, own: Names) -> int:
    """As many variables as a sequence `c` has, or as the positions in Q and among c's `own` keys need."""
    positions: list[Any] = [label for label in own if isinstance(label, Integral)]
    if c is not None and not positions and not isinstance(c, Mapping):
        return finite("c", c).size
    used = {*ends, *positions}
    n = max(int(max(used, default=-1)) + 1, 0)
    SizeLimits.of().check(n, 0)
    if message := unused_positions(len(used), n):
        notice(f"{message}. Keys such as strings are names")
    return n
