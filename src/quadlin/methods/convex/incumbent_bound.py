"""A bound on a binary problem that is convex around its incumbent."""

import math

import numpy as np
import scipy.sparse as sp

from quadlin.base.exact import EPS, Exact, plus
from quadlin.search.state import Search

# An objective that misses convexity by this share of its largest coefficient is convex but for rounding.
ROUNDING = 1e-6
# The most variables, for the matrix is held in full.
_LARGEST = 2000


def bound_at_incumbent(search: Search) -> Exact:
    """With y for the bits that differ from the incumbent, the objective loses y'My.

    The diagonal of M has the losses of single flips. If M is positive semidefinite after a shift, no point
    gains more than that shift. So this proves the minimum of a sum of squares that can all be 0.
    """
    problem, x = search.problem, search.x
    if x is None or problem.n > _LARGEST or not (S := problem.symmetric).nnz:
        return math.inf
    signs = 1 - 2.0 * x
    losses, slack = -signs * (problem.c + S @ x), ROUNDING * abs(S.data).max()
    if (losses < -slack).any():
        return math.inf
    roots = np.sqrt(losses + 2 * slack)
    if (abs(S.data) > 2 * np.repeat(roots, np.diff(S.indptr)) * roots[S.indices]).any():
        return math.inf
    from quadlin.linearization.convex.diagonal import Roles, convex_split

    M = (sp.diags_array(losses) - sp.diags_array(signs) @ S @ sp.diags_array(signs / 2)).toarray()
    if (found := convex_split(M, Roles(np.zeros(problem.n, bool), np.ones(problem.n), 0 * signs))) is None:
        return math.inf
    rounding = EPS * problem.n * (abs(S) @ x).sum() + EPS * abs(losses) @ (S @ x != 0)
    return plus(search.value, float((rounding - found[1].clip(max=0).sum()) * (1 + EPS * problem.n)))
