"""Solve the LP, add the violated cuts, drop the idle ones, and again."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from quadlin.backends.base import Backend, Outcome, Settings
from quadlin.backends.scaling import ModelScaling
from quadlin.base.arrays import Floats, Ints, Sparse, from_entries
from quadlin.base.errors import InputError, unknown
from quadlin.base.parameters import ParameterSet
from quadlin.linearization.catalog import WITHOUT_PAIRS
from quadlin.linearization.cuts.separation import FAMILIES, LEAST_VIOLATION, Separator
from quadlin.model.linear import Block, LinearModel
from quadlin.model.result import Status
from quadlin.runtime.control import Control, Stopped
from quadlin.runtime.threads import supervise


class CutParameters(ParameterSet):
    most_rounds: int = 200  # of separation
    stall_rounds: int = 5  # they end when so many in a row
    stall_share: float = 1e-3  # bring less than this share of all the progress so far
    idle_rounds: int = 2  # a cut is dropped when it was slack for so many
    entry_seconds: float = 1e-8  # the work of a simplex step, for each entry of the matrix


class SpinProducts(NamedTuple):
    """The spin product of the edge (i[e], j[e]) is `(matrix @ columns + shift)[e]`."""

    size: int
    i: Ints
    j: Ints
    matrix: Sparse
    shift: Floats

    @staticmethod
    def of(model: LinearModel) -> "SpinProducts":
        bits = np.unique(model.pairs) if model.lifting else np.arange(model.n)  # a mixed model has others too
        count = len(model.pairs)
        return SpinProducts.on(
            bits, model.pairs, model.n + np.arange(count), np.ones(count), len(model.objective)
        )

    @staticmethod
    def on(bits: Ints, pairs: Ints, ys: Ints, signs: Floats, width: int) -> "SpinProducts":
        """s_i s_j = 4 y_ij - 2 x_i - 2 x_j + 1 for the pairs, in order, then s_i s_n = 2 x_i - 1.

        Each y is one of the columns `ys`, times its sign.
        """
        n, ends = len(bits), np.searchsorted(bits, np.sort(pairs, axis=1))
        keys, edge, copies = np.unique(ends[:, 0] * n + ends[:, 1], return_inverse=True, return_counts=True)
        i, j, count, own = keys // max(n, 1), keys % max(n, 1), len(keys), np.arange(n)
        rows = np.concatenate([edge, np.arange(count), np.arange(count), count + own])
        columns = np.concatenate([ys, bits[i], bits[j], bits])
        values = np.concatenate([4 * signs / copies[edge], np.full(2 * count, -2.0), np.full(n, 2.0)])
        matrix = from_entries(rows, columns, values, (count + n, width))
        shift = np.r_[np.ones(count), -np.ones(n)]
        return SpinProducts(n + 1, np.r_[i, own], np.r_[j, np.full(n, n)], matrix, shift)

    def rows(self, cuts: Sparse, rhs: Floats) -> Block:
        """Cuts on the products as rows on the columns."""
        return Block.at_most("cuts", cuts @ self.matrix, rhs - cuts @ self.shift)


class Round(NamedTuple):
    """An LP optimum with its spin products, and the binding cuts `cuts @ X <= rhs` with their duals.

    `work` estimates the seconds that the LP took, from its steps.
    """

    work: float
    X: Floats
    cuts: Sparse
    rhs: Floats
    duals: Floats


def rounds(
    model: LinearModel,
    products: SpinProducts,
    families: Sequence[str],
    control: Control,
    time_is_up: Callable[[], bool],
    tuning: CutParameters,
) -> Iterator[Round]:
    from quadlin.backends.highs import Solver

    scaling = ModelScaling(replace(model, offset=0.0), np.inf)
    lp = Solver(scaling.model, Settings(relaxed=True, presolve=False), None)
    separator, base = Separator(products.size, products.i, products.j), len(model.row_upper)
    cuts, rhs, idle = sp.csr_array((0, len(products.i))), np.empty(0), np.empty(0, int)
    bounds: list[float] = []
    while len(bounds) < tuning.most_rounds and not time_is_up():
        hurry = partial(_hurry, lp, time_is_up)
        outcome = supervise(lambda: lp.run(control.remaining), lp.cancel, control, hurry) or Outcome()
        if outcome.status != Status.OPTIMAL or outcome.values is None or outcome.duals is None:
            return
        X = products.matrix @ outcome.values + products.shift
        duals = model.sign * outcome.duals[base:] / scaling.factor
        binding = np.flatnonzero(duals > 0)
        bounds.append(model.sign * float(model.objective @ outcome.values))
        work = tuning.entry_seconds * outcome.iterations * cuts.nnz
        yield Round(work, X, cuts[binding], rhs[binding], duals[binding])
        least_gain = tuning.stall_share * (bounds[0] - bounds[-1])
        if len(bounds) > tuning.stall_rounds and bounds[-1 - tuning.stall_rounds] - bounds[-1] < least_gain:
            return
        new, new_rhs = _violated(separator, X, families, time_is_up)
        if not len(new_rhs):
            return
        idle = np.where(cuts @ X < rhs - LEAST_VIOLATION, idle + 1, 0)
        lp.delete_rows(base + np.flatnonzero(idle >= tuning.idle_rounds))
        block, keep = products.rows(new, new_rhs), np.flatnonzero(idle < tuning.idle_rounds)
        lp.add_rows(block.matrix, block.upper)
        cuts, rhs = sp.vstack([cuts[keep], new], format="csr"), np.r_[rhs[keep], new_rhs]
        idle = np.r_[idle[keep], np.zeros(len(new_rhs), int)]


def _hurry(lp: Backend, time_is_up: Callable[[], bool]) -> None:
    if time_is_up():
        lp.cancel()


def _violated(
    separator: Separator, X: Floats, families: Sequence[str], time_is_up: Callable[[], bool]
) -> tuple[Sparse, Floats]:
    """Cuts of the first family, and of the next too unless there is already one for each vertex."""
    matrices, rhs = [], []
    for family in families:
        cuts, rhs_part = separator.separate(X, family, time_is_up)
        violated = np.flatnonzero(cuts @ X > rhs_part + LEAST_VIOLATION)
        matrices.append(cuts[violated])
        rhs.append(rhs_part[violated])
        if len(violated) >= separator.size:
            break
    return sp.vstack(matrices, format="csr"), np.concatenate(rhs)


def with_cuts(
    model: LinearModel,
    cuts: bool | str,
    control: Control,
    time_is_up: Callable[[], bool],
    tuning: CutParameters,
) -> LinearModel:
    """The model with the cuts that bind its LP: of one family, or of both for True."""
    if cuts is not True and cuts not in FAMILIES:
        raise unknown("family of cuts", cuts, FAMILIES)
    if model.formulation in WITHOUT_PAIRS:
        raise InputError(f"cuts need a variable for each product, and {model.formulation} has none")
    if not len(model.pairs) or (model.row_lower > model.row_upper).any():
        return model
    products, last = SpinProducts.of(model), None
    families = FAMILIES if cuts is True else (str(cuts),)
    for last in rounds(model, products, families, control, time_is_up, tuning):  # noqa: B007
        pass
    if control.stopped:
        raise Stopped
    return model.with_rows(products.rows(last.cuts, last.rhs)) if last and len(last.rhs) else model
