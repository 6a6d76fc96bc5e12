"""Rows that a MILP solver can be trusted with: small integers, which no tolerance can blur.

Any other row is relaxed to such rows. Writing it out exactly, as digits with carries, is no way round: the LP
is then as ill-conditioned as before, and Gurobi and SCIP lose the optimum of about one such model in 300.

Invariant: nothing here loses a feasible point.
"""

import numpy as np

from quadlin.base.arrays import Bools, widened
from quadlin.model.constraints import Constraints
from quadlin.model.linear import Block, LinearModel
from quadlin.rows import integer
from quadlin.rows.tightening import without_big_ms

# Against such coefficients, a violation of 1 is well above the solvers' tolerances of 1e-6.
_LARGEST_BITS = 16


def unsafe(rows: Constraints) -> Bools:
    return integer.needs_rounding(rows, _LARGEST_BITS)


def is_safe_as_given(rows: Constraints) -> bool:
    """Whether a user's rows are small integers with integer sides, on which their tolerance has no effect."""
    return not unsafe(Constraints.strict(rows.A, *rows.sides)).any()


def rounded(rows: Constraints) -> Constraints:
    """Trusted rows that lose no feasible point."""
    return integer.rounded(rows, _LARGEST_BITS)


def with_finer_rows(model: LinearModel, rows: Constraints) -> LinearModel:
    """`model`, with trusted rows on its first columns for the small parts that `rounded` loses."""
    finer = rounded(without_big_ms(rows.select(np.flatnonzero(unsafe(rows)))))
    if not len(finer):
        return model
    return model.with_rows(Block.at_most("finer", widened(finer.A, len(model.objective)), finer.sides[1]))
